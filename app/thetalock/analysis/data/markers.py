"""Checks where the markers say that the pulses are against the artifacts, and moves them there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN, Dataset
from thetalock.analysis.data.marked_pairs import are_single, as_shown, leads_s, room_ms
from thetalock.analysis.data.sittings import same_sitting
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.dsp.landing import landed_row, pulse_rows
from thetalock.model.arrays import Floats, Mask
from thetalock.store.record.files import UNREADABLE, describe

REACH_MS = 100.0
_MARGIN_MS = 12.0  # for judging a step at the end of the reach
_SCALP_TOLERANCE_MS = 2.5  # some amplifiers hold their output for 2 ms
_MUSCLE_TOLERANCE_MS = 1.0  # a latency is read to the millisecond
_LEAST_SHARE, _LEAST_FOUND = 1 / 3, 3  # of a condition's trials; fewer are chance


@dataclass(frozen=True)
class MarkerCheck:
    data: Dataset
    steady_ms: float = np.nan  # how far all were moved; NaN if no artifact was found


def on_artifacts(datasets: Sequence[Dataset]) -> list[Dataset]:
    """A sham file may have no artifact. It then follows the other files of its sitting."""
    checks, result = list(map(_checked, datasets)), []
    for given, check in zip(datasets, checks, strict=True):
        data = check.data
        moved = (c for c in checks if abs(c.steady_ms) > 0 and same_sitting(c.data, data))
        if np.isnan(check.steady_ms) and len(_pulses(data)) and (other := next(moved, None)):
            data = _moved(data, np.zeros(1), np.array([other.steady_ms]))
            note = f"Its markers were moved {_way(other.steady_ms)}, as in {other.data.label}."
            data = replace(data, notes=[*data.notes, note])
        if data.second_stream and not isinstance(data, StoredVisit):  # a visit has placed its own
            data = _on_second_stream(data)
        if given.blinded:  # which pulses left an artifact, and when, would tell what they were
            data = replace(data, notes=given.notes, understood=given.understood)
        result.append(data)
    return result


def _on_second_stream(data: Dataset) -> Dataset:
    """Another device has a lag of its own. Its place goes into `emg_sample`."""
    emg = data.emg
    stimuli = data.stimuli.assign(sample=emg.from_eeg(data.stimuli["sample"]))
    own = replace(data, eeg=emg, second_stream=None, trials=stimuli, stimuli=stimuli)
    own = replace(own, burst_samples=emg.from_eeg(data.burst_samples), notes=[], understood=[])
    own = _checked(own).data
    return replace(
        data,
        stimuli=own.stimuli.assign(sample=data.stimuli["sample"], emg_sample=own.stimuli["sample"]),
        notes=data.notes + [f"In the muscles' stream: {text}" for text in own.notes],
        understood=data.understood + [f"In the muscles' stream: {text}" for text in own.understood],
    )


def _offset_ms(
    data: Dataset, sample: float, reach_ms: float, lead_s: float, is_single: bool
) -> float:
    """From the marker to the first sample that the stimulus changes. NaN if none shows."""
    per_ms = data.eeg.rate_hz / 1e3
    before, at = max(2, round(reach_ms * per_ms)) + 1, math.ceil(sample - 1e-3)
    after = before + round((1e3 * lead_s + _MARGIN_MS * (reach_ms >= REACH_MS)) * per_ms)
    samples_uv = data.eeg.read(at - before, at + after)
    row = landed_row(samples_uv, data.eeg.rate_hz, *_channels(data), before, lead_s)
    if is_single and row < before:  # a marker on an artifact of its own is right
        rows = pulse_rows(samples_uv, data.eeg.rate_hz, *_channels(data))
        row = next(iter(rows[np.abs(rows - before) <= _tolerance_ms(data) * per_ms]), row)
    return (row - before) / per_ms


def _channels(data: Dataset) -> tuple[Mask, Mask]:
    """The sound scalp channels, and the muscles."""
    cap = data.eeg.montage
    return cap.scalp & ~np.isin(cap.names, data.bad_channels), cap.muscles


def _pulses(data: Dataset) -> pd.DataFrame:
    rows, design = data.stimuli[data.stimuli["used"] & data.stimuli["stimulated"]], data.protocol
    stimuli = (design.stimulus(each) for each in design.conditions.values())
    if data.blinded and any(each and each.test.at_s for each in stimuli):
        rows = rows[rows["condition"] != HIDDEN]  # whose hidden lead would pass for a lag
    return rows[rows["sample"].isin(data.burst_samples)].sort_values("sample")


def _checked(data: Dataset) -> MarkerCheck:
    rows, (scalp, muscles) = _pulses(data), _channels(data)
    if len(rows) < _LEAST_FOUND or not (scalp | muscles).any():
        return MarkerCheck(data)
    try:
        if _has_muscles(data) and not isinstance(data, StoredVisit):  # a visit knows its pulses
            data = as_shown(data, rows, (scalp, muscles), _tolerance_ms(data))
            rows = _pulses(data)
        offsets_ms = _offsets_ms(data, rows)
    except UNREADABLE as error:
        note = f"Its markers could not be checked against the artifacts. {describe(error)}"
        return MarkerCheck(replace(data, notes=[*data.notes, note]))
    found, notes = np.isfinite(offsets_ms), list(data.notes)
    if not found.any() and rows.groupby("condition").size().max() < _LEAST_FOUND:
        said = "No condition has enough pulses to check its markers against their artifacts."
        return MarkerCheck(replace(data, understood=[*data.understood, said]))
    if not found.any():
        said = (
            f"No pulse artifact lies within {REACH_MS:g} ms of the markers, so they could not be "
            "checked."
        )
        return MarkerCheck(replace(data, understood=[*data.understood, said]))
    tolerance_ms = _tolerance_ms(data)

    def steady(values_ms: Floats) -> float:
        median_ms = float(np.nanmedian(values_ms))
        return median_ms if abs(median_ms) > tolerance_ms else 0.0

    # Two stimulators may answer their triggers with different delays.
    shifts_ms = np.full(len(rows), steady(offsets_ms))
    for condition, trials in rows.groupby("condition").indices.items():
        if found[trials].any():
            shifts_ms[trials] = steady(offsets_ms[trials])
            # In a muscle, that of a weak pulse may well be too small to see.
            if scalp.any() and (lacking := (~found[trials]).sum()):
                notes.append(
                    f"{lacking} of {len(trials)} '{condition}' trials lack the artifact that the "
                    "others have. Check that the stimulator fired."
                )
    stray = np.abs(offsets_ms - shifts_ms) > tolerance_ms
    shifts_ms[stray] = offsets_ms[stray]
    low, middle, high = (f"{ms:+z.1f}" for ms in np.nanpercentile(offsets_ms, [0, 50, 100]))
    said = (
        f"The artifact of {found.sum()} of {len(rows)} pulses was found, a median {middle} ms from "
        f"the marker ({low} to {high})."
    ).replace("-", "−")
    if not shifts_ms.any():
        return MarkerCheck(replace(data, notes=notes, understood=[*data.understood, said]), 0.0)
    if not data.settings.cleaning.move_markers:
        notes.append(f"{said} The markers were left there, since cleaning.move_markers is false.")
        return MarkerCheck(replace(data, notes=notes), 0.0)
    if stray.any() or np.ptp(shifts_ms) > tolerance_ms:
        said += " The offsets scatter, so each marker that was off was moved to its own artifact."
        said += "" if found.all() else " Those without one could only be moved by the median."
    else:
        said += f" The markers were moved {_way(steady(offsets_ms))}, to the artifact."
    said += " If that is wrong, set move_markers = false in [analysis.cleaning]."
    data = replace(_moved(data, rows["sample"].to_numpy(float), shifts_ms), notes=[*notes, said])
    return MarkerCheck(data, steady(offsets_ms))


def _has_muscles(data: Dataset) -> bool:
    return bool(data.settings.motor.muscles or data.protocol.muscles)


def _tolerance_ms(data: Dataset) -> float:
    measured = _has_muscles(data) and data.emg is data.eeg
    return max(_MUSCLE_TOLERANCE_MS if measured else _SCALP_TOLERANCE_MS, 1.01e3 / data.eeg.rate_hz)


def _offsets_ms(data: Dataset, rows: pd.DataFrame) -> Floats:
    samples, reaches_ms = rows["sample"].to_numpy(float), np.minimum(room_ms(data, rows), REACH_MS)
    each = zip(samples, reaches_ms, leads_s(data, rows), are_single(data, rows), strict=True)
    offsets_ms = np.array([_offset_ms(data, *own) for own in each])
    for trials in rows.groupby("condition").indices.values():
        if np.isfinite(offsets_ms[trials]).sum() < max(_LEAST_FOUND, _LEAST_SHARE * len(trials)):
            offsets_ms[trials] = np.nan
    return offsets_ms


def _moved(data: Dataset, samples: Floats, shifts_ms: Floats) -> Dataset:
    """Whatever else the same loop marked, such as test pulses and markers, moves by the median."""
    own = dict(zip(samples.tolist(), shifts_ms.tolist(), strict=True))
    usual_ms, per_ms = float(np.median(shifts_ms)), data.eeg.rate_hz / 1e3

    def move(sample: float) -> float:
        return float(sample + own.get(sample, usual_ms) * per_ms)

    return replace(
        data,
        trials=data.trials.assign(sample=data.trials["sample"].map(move).astype(float)),
        stimuli=data.stimuli.assign(sample=data.stimuli["sample"].map(move).astype(float)),
        burst_samples=np.array(list(map(move, data.burst_samples.tolist()))),
        markers_moved=True,
    )


def _way(shift_ms: float) -> str:
    return f"{abs(shift_ms):.1f} ms {'later' if shift_ms > 0 else 'earlier'}"
