"""The brain's state before each stimulus, measured anew from the raw EEG."""

from functools import cache

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import weighted_sum
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.dsp.decimate import SMOOTH, Decimator
from thetalock.dsp.hindsight import hindsight_analytic
from thetalock.model.arrays import Floats

SPAN_S, GAP_S = 0.5, 0.01
_RUN_UP_S = 0.5
COLUMNS: tuple[str, ...] = (
    "amplitude_uv",
    "second_amplitude_uv",
    "locking",
    "phase_difference_deg",
)
_SIGNALS = ("estimator", "states/second")


def states_before(visit: StoredVisit, stimuli: pd.DataFrame) -> pd.DataFrame:
    """`COLUMNS` over SPAN_S, by a zero-phase filter, and not by the live estimators."""
    protocol, rate_hz = visit.protocol, visit.eeg.rate_hz
    bands_hz = [each.band_hz for each in (protocol.signal, protocol.second_signal) if each]

    @cache
    def weights_of(part: int, setup: int) -> list[Floats]:
        stored = (visit.chain.source_weights(part, setup, signal) for signal in _SIGNALS)
        return [weights for weights in stored if weights is not None]

    found = np.full((len(stimuli), len(COLUMNS)), np.nan)
    for values, row in zip(found, stimuli.itertuples(), strict=True):
        stop = round(row.sample - GAP_S * rate_hz)
        eeg_uv = visit.eeg.read(stop - round((SPAN_S + _RUN_UP_S) * rate_hz), stop)
        analytic, own = [], weights_of(row.part, int(np.nan_to_num(row.setup)))
        for weights, band_hz in zip(own, bands_hz, strict=False):
            decimator, source_uv = Decimator(rate_hz, 1), weighted_sum(eeg_uv, weights)
            slow_uv = decimator.push(source_uv[:, None].astype(np.float32))[:, SMOOTH, 0]
            whole = hindsight_analytic(slow_uv.astype(np.float64), decimator.tick_rate_hz, band_hz)
            analytic.append(whole[-round(SPAN_S * decimator.tick_rate_hz) :])
        values[: len(analytic)] = [np.abs(each).mean() for each in analytic]
        if len(analytic) == 2:
            difference = np.exp(1j * np.angle(analytic[0] * analytic[1].conj())).mean()
            values[2:] = abs(difference), np.angle(difference, deg=True)
    return pd.DataFrame(found, stimuli.index, list(COLUMNS))
