"""Learns how much noise each electrode may gain before it spoils the phase."""

import numpy as np

from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.fit import Fit
from thetalock.calibrate.estimators.inputs import thin
from thetalock.dsp.fir import project
from thetalock.loop.electrodes import ElectrodeNorms, ShiftNorms
from thetalock.loop.estimators.echt import echt_filters
from thetalock.loop.estimators.linear import LinearEstimator
from thetalock.model.arrays import Complexes, Floats, Mask

_FLOOR = 0.0005  # of the usual variance: cleaned or re-referenced EEG has directions without any
_BLUNTER = 40.0
_MOST_STEPS = 10_000
_MEDIAN_OF_SD = 0.6745
_HARMFUL_SHARE = 0.12  # of the rhythm's usual amplitude, added to its estimate
# In usual surprises. The source's own electrodes also grow with the rhythm.
_LEAST_LIMIT, _LEAST_LIMIT_IN_SOURCE, _MOST_LIMIT = 2.2, 4.0, 10.0
_SOURCE_WEIGHT = 0.5  # of the largest
_ALLOWED_SHIFT = 3.0  # times its usual power
_SHIFT_TICKS = 1000


def learn_norms(
    data: CalibrationData, fit: Fit, watched: Mask, band_hz: tuple[float, float]
) -> ElectrodeNorms:
    ticks = max(1, round(data.rate_hz / (2 * sum(band_hz))))
    # Live blocks begin anywhere, so a short calibration is cut in every way.
    starts = range(0, ticks, 1 + len(data.frames) // _MOST_STEPS)
    steps_uv = np.concatenate([_clean_steps_uv(data, watched, ticks, start) for start in starts])

    covariance = steps_uv.T @ steps_uv / len(steps_uv)
    variances = np.diag(covariance)
    crowding = len(variances) * len(starts) / len(steps_uv)
    floor = _FLOOR * (1 + 12 * crowding) * np.median(variances) + 1e-6
    precision = np.linalg.inv(covariance + floor * np.eye(len(covariance)))
    unexplained = precision / np.diag(precision)
    # With few steps for its channels, a regression explains too much of each by chance.
    seen_share = max(1 - 1.5 * crowding, 0.1)
    seen_uv = np.median(np.abs(steps_uv @ unexplained), axis=0) / seen_share
    usual_uv = np.hypot(seen_uv, _MEDIAN_OF_SD * np.sqrt(floor))

    # White noise of unit SD gives steps of SD √(2 / ticks), and an estimate of RMS `gains`.
    rhythm_uv = float(np.nanmedian(np.abs(fit.predicted[fit.scored])))
    responses = _responses(fit, data.rate_hz, band_hz)[:, watched]
    harmful_uv, gains = _HARMFUL_SHARE * rhythm_uv, _noise_gains(responses, data.rate_hz, band_hz)
    limit_uv = _MEDIAN_OF_SD * np.sqrt(2 / ticks) * harmful_uv / np.maximum(gains, 1e-9)
    weights = np.abs(fit.estimator.spatial[:, 0])
    least = np.where(
        weights[watched] >= _SOURCE_WEIGHT * weights.max(), _LEAST_LIMIT_IN_SOURCE, _LEAST_LIMIT
    )
    headroom = np.clip(np.hypot(limit_uv / usual_uv, 1.0), least, _MOST_LIMIT)
    blunt = np.linalg.inv(covariance + _BLUNTER * floor * np.eye(len(covariance)))
    surprise = unexplained / (ticks * usual_uv * headroom)
    filters = responses / np.diag(surprise)
    usual_uv2 = _shift_power_uv2(project(data.eeg_uv[:, watched], surprise), filters, fit.scored)
    allowed_uv2 = _ALLOWED_SHIFT * usual_uv2 / seen_share**2
    shift = ShiftNorms(np.vstack([filters.real, filters.imag]), allowed_uv2, rhythm_uv)
    return ElectrodeNorms(ticks, surprise, blunt / np.sqrt(np.diag(blunt)), shift)


def _clean_steps_uv(data: CalibrationData, watched: Mask, ticks: int, start: int) -> Floats:
    blocks = (len(data.frames) - start) // ticks
    whole = slice(start, start + blocks * ticks)
    means_uv = data.eeg_uv[whole].reshape(blocks, ticks, -1).mean(1, dtype=np.float64)
    clean = data.clean[whole].reshape(blocks, ticks).min(axis=1)
    return np.asarray(np.diff(means_uv[:, watched], axis=0)[clean[1:] & clean[:-1]])


def _responses(fit: Fit, rate_hz: float, band_hz: tuple[float, float]) -> Complexes:
    """Ticks × channels: each one's weights in the estimate. For `ar`, `echt`'s stand in."""
    estimator = fit.estimator
    if isinstance(estimator, LinearEstimator):
        return np.asarray(estimator.filters[0] @ estimator.spatial.T)
    return np.asarray(echt_filters(rate_hz, band_hz)[0] @ estimator.spatial.T)


def _shift_power_uv2(surprises: Floats, filters: Complexes, scored: Mask) -> Floats:
    ends = thin(np.flatnonzero(scored), _SHIFT_TICKS)
    shifts_uv = sum(taps * surprises[ends - age] for age, taps in enumerate(filters[::-1]))
    return np.asarray(np.mean(np.abs(shifts_uv) ** 2, axis=0))


def _noise_gains(responses: Complexes, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """For each channel, how much of its noise near the band reaches the estimate."""
    hz = np.abs(np.fft.fftfreq(len(responses), 1 / rate_hz))
    power = np.abs(np.fft.fft(responses, axis=0)[hz <= 3 * band_hz[1]]) ** 2
    return np.asarray(np.sqrt(power.sum(axis=0) / len(responses)))
