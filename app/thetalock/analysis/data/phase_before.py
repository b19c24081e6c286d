"""The rhythm at each real pulse, from samples that the pulse cannot have touched."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.calibrate.data import CalibrationData, dead_channels
from thetalock.calibrate.estimators.fit import FitData, fit_estimator, unfitted_estimator
from thetalock.dsp.decimate import Decimator
from thetalock.loop.estimators.at_pulse import BEFORE_PULSE_S, HEEDED_S, estimate_at, span_before
from thetalock.loop.estimators.base import Estimate, Estimator
from thetalock.model.arrays import Floats
from thetalock.model.errors import CalibrationError

Band = tuple[float, float]
STORED, FITTED, UNFITTED, PUBLISHED = "calibrated", "fitted", "echt", "ar"
_WORDS = {
    STORED: "the subject's own filter, as calibrated in the visit",
    FITTED: "a filter fitted to the subject's EEG between the pulses",
    UNFITTED: "the endpoint-corrected Hilbert transform, where too little clean EEG lay between "
    "the pulses to fit a filter",
    PUBLISHED: "the published autoregressive method",
}
_RESPONSE_S = 0.5  # after a burst, which no fit learns from
_STRETCH_S, _SHORTEST_S, _FIT_S = 6.0, 1.8, 120.0


@dataclass(frozen=True, eq=False)
class WantedRhythm:
    band_hz: Band
    weights: Floats | None = None  # None: the signal that the visit had in use
    published: bool = False  # by `ar`


def phases_before(
    data: Dataset, rows: pd.DataFrame, rhythms: list[WantedRhythm]
) -> list[pd.DataFrame]:
    """For each rhythm, the fields of an `Estimate` at each row's `sample`, and `phase_by`.

    A row is empty if samples are missing, or its second holds an earlier pulse.
    """
    rate_hz, choose = data.eeg.rate_hz, _Estimators(data).choose
    ends = data.burst_ends
    found: list[dict[int, tuple[float | str, ...]]] = [{} for _ in rhythms]
    for row in rows.dropna(subset="sample").itertuples():
        start, stop = span_before(row.sample, rate_hz)
        if ((ends >= stop - HEEDED_S * rate_hz) & (data.burst_samples < stop)).any():
            continue
        stretch = data.eeg.read(start, stop)
        for rhythm, own in zip(rhythms, found, strict=True):
            in_use = (row.part, int(np.nan_to_num(row.setup))) if rhythm.weights is None else None
            estimator, by = choose(rhythm, in_use)
            if estimator and (estimate := estimate_at(estimator, stretch, row.sample, rate_hz)):
                own[row.Index] = (*estimate, by)
    columns, numbers = [*Estimate._fields, "phase_by"], dict.fromkeys(Estimate._fields, float)
    tables = (pd.DataFrame(list(own.values()), list(own), columns) for own in found)
    return [table.astype(numbers).reindex(rows.index) for table in tables]


def rhythm_at(visit: StoredVisit, rows: pd.DataFrame) -> pd.DataFrame:
    """The visit's own rhythm at each row's `sample`, with the signal that its request had."""
    placed = rows.dropna(subset="sample").join(visit.stimuli.set_index(KEY)["setup"], KEY)
    (found,) = phases_before(visit, placed, [WantedRhythm(visit.protocol.signal.band_hz)])
    return found


def phase_methods(phase_by: pd.Series) -> str:
    """A sentence on how these phases were found."""
    ways = [words for by, words in _WORDS.items() if (phase_by == by).any()]
    return bool(ways) * (
        "The phase at each stimulus was estimated from the second that ends "
        f"{1e3 * BEFORE_PULSE_S:g} ms before it, by {', or by '.join(ways)}."
    )


def fit_between_pulses(data: Dataset, weights: Floats, band_hz: Band) -> Estimator:
    """The `calibrated` estimator, of stretches from all over the recording."""
    eeg, parts = data.eeg, []
    rate_hz = Decimator(eeg.rate_hz, 1).tick_rate_hz
    if not (stretches := list(_stretches(data))):
        raise CalibrationError("The pulses are too close together to fit a filter between them.")
    total_s = sum(stop - start for start, stop in stretches) / eeg.rate_hz
    count = round(len(stretches) * min(1.0, _FIT_S / total_s))
    for index in np.linspace(0, len(stretches) - 1, count).round().astype(int):
        frames = Decimator(eeg.rate_hz, len(eeg.montage)).push(eeg.read(*stretches[index]))
        parts += [frames, np.full_like(frames[:1], np.nan)]
    frames = np.concatenate(parts)
    bad = np.isin(eeg.montage.names, data.bad_channels) | dead_channels(frames, rate_hz)
    gates = data.protocol.gates.model_copy(update={"blink_uv": False})  # needs no such electrodes
    seen = CalibrationData(frames, rate_hz, eeg.montage, bad, gates)
    given = FitData(seen.eeg_uv, rate_hz, weights, seen.good, seen.clean, band_hz)
    return fit_estimator(STORED, given).estimator


def _stretches(data: Dataset) -> Iterator[tuple[int, int]]:
    rate_hz, first = data.eeg.rate_hz, 0
    for onset, end in sorted(zip(data.burst_samples, data.burst_ends, strict=True)):
        last = span_before(onset, rate_hz)[1]
        for stop in range(last, first + round(_SHORTEST_S * rate_hz), -round(_STRETCH_S * rate_hz)):
            yield max(first, stop - round(_STRETCH_S * rate_hz)), stop
        first = round(end + _RESPONSE_S * rate_hz)


class _Estimators:
    """The best estimator for a rhythm, with its name. Each is read or fitted once."""

    def __init__(self, data: Dataset) -> None:
        self._data, self.choose, self._made = data, cache(self._choose), cache(self._make)

    def _choose(
        self, rhythm: WantedRhythm, in_use: tuple[int, int] | None
    ) -> tuple[Estimator | None, str]:
        if in_use:
            assert isinstance(self._data, StoredVisit)
            chain = self._data.chain
            stored = None if rhythm.published else chain.calibrated_filter(*in_use)
            if stored and stored.readout.band_hz == rhythm.band_hz:
                return stored, STORED
            rhythm = replace(rhythm, weights=chain.source_weights(*in_use))
        if rhythm.weights is None:
            return None, ""
        return self._made(tuple(rhythm.weights), rhythm.band_hz, rhythm.published)

    def _make(
        self, source: tuple[float, ...], band_hz: Band, published: bool
    ) -> tuple[Estimator, str]:
        weights, rate_hz = np.array(source), Decimator(self._data.eeg.rate_hz, 1).tick_rate_hz
        if published:
            return unfitted_estimator(PUBLISHED, weights, rate_hz, band_hz), PUBLISHED
        try:
            return fit_between_pulses(self._data, weights, band_hz), FITTED
        except CalibrationError:
            return unfitted_estimator(UNFITTED, weights, rate_hz, band_hz), UNFITTED
