"""Damped oscillators in noise (Wodeyar et al. 2021), fitted by EM and Kalman-filtered."""

import numpy as np

from thetalock.calibrate.fit_data import FitData
from thetalock.loop.estimator_readout import lead_ticks
from thetalock.model.arrays import Complexes, Floats, Indices

_EM_STEPS = 150
_RICCATI_STEPS = 500
_MOST_WINDOWS = 2000
_START_WIDTH_HZ = 1.5
_NOISE_FLOOR = 1e-3  # of the band's density: offline low-passed data has none, which EM chases


def state_space_filters(data: FitData, ticks: Indices) -> Complexes:
    """Leads × ticks × 1: the steady-state Kalman filter, fitted on windows ending at `ticks`."""
    poles, drives, noise = _fit_oscillators(_power(data, ticks), data.rate_hz, data.band_hz)
    weights = _kalman_weights(poles, drives, noise, data.window_ticks)
    # The offset is read from the whole window, so that the filter is blind to it.
    ahead = poles[0] ** lead_ticks(data.rate_hz)
    return np.asarray(np.outer(ahead, weights - weights.mean())[:, :, None])


def _power(data: FitData, ticks: Indices) -> Floats:
    """The source's mean periodogram, on all FFT bins."""
    count = data.window_ticks
    ends = ticks[:: max(count // 8, len(ticks) // _MOST_WINDOWS)]
    windows = data.source_uv[ends[:, None] + np.arange(1 - count, 1)]
    taper = np.hanning(count)
    tapered = (windows - windows.mean(axis=1, keepdims=True)) * taper
    return np.asarray(np.mean(np.abs(np.fft.fft(tapered, 4 * count)) ** 2, 0) / (taper @ taper))


def _fit_oscillators(
    power: Floats, rate_hz: float, band_hz: tuple[float, float]
) -> tuple[Complexes, Floats, float]:
    """Each oscillator's pole and drive variance, the wanted one first, and the noise variance.

    The signal is stationary under the model, so the E step is a Wiener smoother on the spectrum,
    and its cost does not grow with the recording.
    """
    low, high = band_hz
    frequency_hz = np.fft.fftfreq(len(power), 1 / rate_hz)
    turn = np.exp(2j * np.pi * frequency_hz / rate_hz)
    mirror = -np.arange(len(power))
    start_hz = np.array([(low + high) / 2, low / 5, min(1.4 * high, 0.45 * rate_hz)])
    poles = np.exp(2 * np.pi * (1j * start_hz - _START_WIDTH_HZ) / rate_hz)
    at_start = power[np.rint(start_hz / rate_hz * len(power)).astype(int)]
    power = power + _NOISE_FLOOR * at_start[0]
    drives, noise = 4 * at_start * (1 - np.abs(poles)) ** 2, float(np.median(power))
    for _ in range(_EM_STEPS):
        prior = drives[:, None] / np.abs(turn - poles[:, None]) ** 2
        model = (prior + prior[:, mirror]).sum(axis=0) / 4 + noise
        surprise = (power - model) / model**2
        posterior = prior + prior**2 / 4 * surprise
        noise += noise**2 * float(surprise.mean())
        poles = posterior @ turn / posterior.sum(axis=1)
        inside = np.clip(np.angle(poles[0]), *(2 * np.pi * np.array(band_hz) / rate_hz))
        poles[0] = np.abs(poles[0]) * np.exp(1j * inside)
        drives = np.mean(posterior * np.abs(turn - poles[:, None]) ** 2, axis=1)
    return poles, drives, noise


def _kalman_weights(poles: Complexes, drives: Floats, noise: float, count: int) -> Complexes:
    """The weight of each of the last `count` samples in the first oscillator's state."""
    rotate = np.kron(np.diag(poles.real), np.eye(2))
    rotate += np.kron(np.diag(poles.imag), [[0.0, -1.0], [1.0, 0.0]])
    observe = np.tile([1.0, 0.0], len(poles))
    covariance = drive = np.diag(np.repeat(drives / 2, 2))
    for _ in range(_RICCATI_STEPS):
        gain = covariance @ observe / (observe @ covariance @ observe + noise)
        covariance = rotate @ (covariance - np.outer(gain, observe @ covariance)) @ rotate.T + drive
    forget = rotate - np.outer(gain, observe @ rotate)
    weights = np.empty(count, np.complex128)
    for age in range(count):
        weights[-1 - age], gain = complex(gain[0], gain[1]), forget @ gain
    return weights
