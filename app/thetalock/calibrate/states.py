"""What calibration says of brain states: the values with which their quantiles begin."""

import numpy as np

from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.fit import Fit
from thetalock.calibrate.proposals import artifact_limits
from thetalock.dsp.fir import any_around
from thetalock.loop.states.watch import HISTORY_STEP_S, StateSetup
from thetalock.model.arrays import Complexes, Floats, Indices
from thetalock.model.errors import CalibrationError
from thetalock.model.moment.states import StateSettings

_SEED_WORTH_S = 20.0  # so that live EEG soon outweighs the calibration
_LEAST_SEEDS_S = 1.0


def learn_states(
    data: CalibrationData, first: Fit, second: Fit | None, settings: StateSettings
) -> StateSetup:
    amplitude_ticks, locking_ticks = (
        max(1, round(span_s * data.rate_hz))
        for span_s in (settings.amplitude_s, settings.locking_s)
    )
    span = max(amplitude_ticks, locking_ticks if second else 0)
    spoilt = ~(first.scored & (second or first).scored)
    ends = np.flatnonzero(~any_around(spoilt, span - 1, outside=True))
    if len(ends) < _LEAST_SEEDS_S * data.rate_hz:
        raise CalibrationError(
            "The calibration has too few clean stretches to measure brain states in. Calibrate "
            "for longer, or shorten amplitude_s and locking_s in [states]."
        )
    count = round(min(_SEED_WORTH_S, settings.history_s) / HISTORY_STEP_S)
    # Shuffled, so that what is left of them as they age stands for the whole calibration.
    spread = ends[np.linspace(0, len(ends) - 1, count, dtype=int)]
    ends = np.random.default_rng(0).permutation(spread)
    seeds = np.full((count, 3), np.nan)
    seeds[:, 0] = _mean_size(np.abs(first.predicted), ends, amplitude_ticks)
    if second:
        differences = np.exp(1j * np.angle(first.predicted * second.predicted.conj()))
        seeds[:, 1] = _mean_size(np.abs(second.predicted), ends, amplitude_ticks)
        seeds[:, 2] = _mean_size(differences, ends, locking_ticks)
    _, noise_limit_uv = artifact_limits(data.blink_uv, data.noise_uv)
    return StateSetup(second.estimator if second else None, seeds, noise_limit_uv)


def _mean_size(values: Floats | Complexes, ends: Indices, ticks: int) -> Floats:
    return np.asarray(np.abs(values[ends[:, None] - np.arange(ticks)].mean(axis=1)))
