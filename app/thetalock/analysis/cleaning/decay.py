"""Takes out a decay by its course in time, where its map is too like the brain's to project out.

The course is fitted where the brain says little: inside the gap, and after the main peaks.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from thetalock.analysis.cleaning.components import sparing_filters
from thetalock.analysis.data.dataset import Eeg
from thetalock.model.arrays import Floats, Indices, Samples

FITTED_MS, ALONE_S = 570.0, 1.5  # past the gap; and from any other stimulus
QUIET_MS = 250  # past the gap: from here on, the fit expects no response
_FIRST_GUESS_MS, _TIME_CONSTANTS_MS, _LASTS = (6.0, 80.0), (1.5, 500.0), 10
_MOST_MISFIT_UV = 3.0  # RMS, inside the gap
_SHRINKAGE = 0.3  # without it, a filter may pass the brain several times over
# What is no decay, in units of the background's SD: noise, and the response from the gap's end.
_BACKGROUND_MS, _BASELINE_AGE_MS, _NOISE = 60.0, 26.0, 0.3
_RESPONSE_MS, _RESPONSE_SIZES, _RESPONSE_LASTS_MS = (-5, 15, 150, QUIET_MS), (0, 30, 30, 0), 50.0


@dataclass(frozen=True, eq=False)
class Decay:
    """Two exponentials. Their derivatives let each trial have time constants of its own."""

    times_ms: Floats
    constants_ms: Floats
    solver: Floats  # waves × times: their sizes in a course

    def waves(self, times_ms: Floats) -> Floats:
        """Waves × times."""
        ages = (times_ms - self.times_ms[0]) / self.constants_ms[:, None]
        return np.vstack([np.exp(-ages), ages * np.exp(-ages)])

    def part_of(self, courses_uv: Floats) -> Floats:
        return np.asarray(courses_uv @ self.solver.T @ self.waves(self.times_ms))


def course_filter(unit_map: Floats, covariance: Floats) -> Floats:
    """It passes the map whole, and little of a background with this covariance."""
    floor = _SHRINKAGE * covariance.diagonal().mean() * np.eye(len(covariance))
    return np.asarray(sparing_filters(unit_map[:, None], covariance + floor, covariance[:, :0])[0])


def fit_decay(course_uv: Floats, times_ms: Floats, gap_end_ms: float) -> Decay | None:
    """By generalised least squares. None if the course is of another kind, such as a ringing."""
    ages_ms, lags_ms = times_ms - times_ms[0], np.abs(times_ms[:, None] - times_ms)
    shared = np.exp(-(ages_ms + _BASELINE_AGE_MS) / _BACKGROUND_MS)  # with the baseline
    background = np.exp(-lags_ms / _BACKGROUND_MS) - shared - shared[:, None] + 1
    sizes = np.interp(times_ms - gap_end_ms, _RESPONSE_MS, _RESPONSE_SIZES)
    response = np.outer(sizes, sizes) * np.exp(-lags_ms / _RESPONSE_LASTS_MS)
    eye = np.eye(len(times_ms))
    root = np.linalg.cholesky(background + response + _NOISE**2 * eye)
    whitening = linalg.solve_triangular(root, eye, lower=True)
    white = whitening @ course_uv

    def misfit(logs: Floats) -> Floats:
        waves = whitening @ np.exp(-ages_ms[:, None] / np.exp(logs))
        return np.asarray(white - waves @ np.linalg.lstsq(waves, white)[0])

    least, most = map(math.log, _TIME_CONSTANTS_MS)
    fit = optimize.least_squares(misfit, np.log(_FIRST_GUESS_MS), bounds=(least, most))
    waves = Decay(times_ms, np.exp(fit.x), eye).waves(times_ms)
    solver = np.linalg.pinv(whitening @ waves.T, rcond=1e-4) @ whitening
    decay = Decay(times_ms, np.exp(fit.x), solver)
    left_uv = (course_uv - decay.part_of(course_uv))[times_ms <= gap_end_ms]
    return decay if np.sqrt((left_uv**2).mean()) < _MOST_MISFIT_UV else None


@dataclass(frozen=True)
class DecaylessEeg(Eeg):
    whole: Eeg
    decay: Decay
    onsets: Indices
    sizes_uv: Floats  # onsets × waves × channels

    def read(self, start: int, stop: int) -> Samples:
        uv, per_ms = self.whole.read(start, stop), self.rate_hz / 1e3
        first = math.ceil(self.decay.times_ms[0] * per_ms)
        last = first + math.ceil(_LASTS * self.decay.constants_ms.max() * per_ms)
        for n in np.flatnonzero((self.onsets + first < stop) & (self.onsets + last > start)):
            low, high = max(self.onsets[n] + first, start), min(self.onsets[n] + last, stop)
            waves = self.decay.waves((np.arange(low, high) - self.onsets[n]) / per_ms)
            uv[low - start : high - start] -= waves.T @ self.sizes_uv[n]
        return uv
