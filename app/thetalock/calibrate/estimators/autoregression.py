"""A ridge-regularised vector autoregression of the source and the other components."""

import numpy as np

from thetalock.calibrate.estimators.inputs import FOLDS, FitData, Progress, within
from thetalock.dsp.fir import causal_filter, trailing_mean, windows_at
from thetalock.model.arrays import Floats

_MEMORY_S = 0.3
_FADE_S = 0.12
_DETAIL_HZ = 20.0
_LEVEL_S = 0.3
_CHUNK_TICKS = 2048


class Autoregression:
    """Each fold's normal equations for predicting the whitened components one tick ahead.

    Shrinkage pulls towards the source's own short model, the whitener, rather than towards zero.
    """

    def __init__(self, data: FitData, components: Floats, progress: Progress) -> None:
        self._whitener, self._basis = data.whitener, _lag_basis(data)
        white = np.array([causal_filter(each, data.whitener) for each in components.T])
        self._count = len(white)
        span = round(_LEVEL_S * data.rate_hz)
        level = np.roll(trailing_mean(white[0] ** 2, span), -span // 2)
        # Loud stretches would otherwise outvote the quiet ones, in which pulses are given.
        self.trust: Floats = (level + 0.1 * np.median(level[data.training_ticks])) ** -0.5
        size = self._count * (self._basis.shape[1] + 1)
        self._grams = np.zeros((FOLDS, size, size))
        for gram, fold in zip(self._grams, data.folds, strict=True):
            ticks = data.training_ticks[within(data.training_ticks, fold)]
            for ends in np.array_split(ticks, len(ticks) // _CHUNK_TICKS + 1):
                progress(ends[0] / len(components))
                past = [windows_at(each, ends, len(self._basis)) @ self._basis for each in white]
                rows = np.hstack([*past, white[:, ends + 1].T]) * self.trust[ends, None]
                gram += rows.T @ rows

    def weights(self, penalty: float, without_fold: int | None) -> Floats:
        """Ticks (oldest first) × from × to: what predicts the components' next sample."""
        gram = self._grams[np.arange(FOLDS) != without_fold].sum(axis=0)
        count, size = self._count, len(gram) - self._count
        solved = np.linalg.solve(gram[:size, :size] + penalty * np.eye(size), gram[:size, size:])
        on_white = (self._basis @ solved.reshape(count, -1, count)).transpose(1, 0, 2)
        # The error filters of the whitener and of the regression apply one after the other.
        errors = np.concatenate([-on_white, np.eye(count)[None]])
        both = np.zeros((len(errors) + len(self._whitener) - 1, count, count))
        for start, tap in enumerate(self._whitener[::-1]):
            both[start : start + len(errors)] += tap * errors
        return -both[:-1]


def _lag_basis(data: FitData) -> Floats:
    """Ticks (oldest first) × shapes, scaled so that ridge expects smooth, fading weights."""
    age_s = np.arange(round(_MEMORY_S * data.rate_hz))[::-1] / data.rate_hz
    detail_hz = max(_DETAIL_HZ, 1.5 * data.band_hz[1])
    fading = np.exp(-age_s / _FADE_S)
    prior = np.outer(fading, fading) * np.sinc(2 * detail_hz * (age_s[:, None] - age_s))
    powers, shapes = np.linalg.eigh(prior)
    kept = powers > 0.01 * powers[-1]
    return np.ascontiguousarray(shapes[:, kept] * np.sqrt(powers[kept]))
