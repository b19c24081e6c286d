"""Damped oscillators in noise (Wodeyar et al. 2021), fitted by EM and Kalman-filtered."""

import numpy as np

from thetalock.calibrate.estimators.inputs import DesignMatrix, FitData, Progress, thin, within
from thetalock.dsp.fir import windows_at
from thetalock.loop.estimators.readout import lead_ticks
from thetalock.model.arrays import Complexes, Floats, Mask

_EM_STEPS = 150
_RICCATI_STEPS = 300
_MOST_WINDOWS = 2000
_START_WIDTH_HZ = 1.5
_NOISE_FLOOR = 1e-3  # of the band's density: offline low-passed data has none, which EM chases


def design_state_space(data: FitData, progress: Progress) -> DesignMatrix:
    """The steady-state Kalman filter as weights on the source's window."""
    ticks = thin(np.flatnonzero(data.scored), _MOST_WINDOWS)
    windows = windows_at(data.source_uv, ticks, data.window_ticks)
    windows -= windows.mean(axis=1, keepdims=True)
    taper = np.hanning(data.window_ticks)
    powers = np.abs(np.fft.fft(windows * taper, 2 * len(taper))) ** 2 / (taper @ taper)

    def filters(used: Mask) -> Complexes:
        poles, drives, noise = _fit_oscillators(powers[used].mean(0), data.rate_hz, data.band_hz)
        weights = _kalman_weights(poles, drives, noise, data.window_ticks)
        weights -= weights.mean()
        # A broad oscillator's state is not the band-passed signal; remove the constant offset.
        state = windows[used] @ weights
        weights *= np.exp(1j * np.angle(np.vdot(state, data.truth[ticks[used]])))
        return np.asarray(np.outer(poles[0] ** lead_ticks(data.rate_hz), weights)[:, :, None])

    fold_filters = []
    for index, fold in enumerate(data.folds):
        progress(index / len(data.folds))
        fold_filters.append(filters(~within(ticks, fold)))
    final = filters(np.ones(len(ticks), bool))
    return DesignMatrix(data.source_weights[:, None], final, fold_filters)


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
    neighbours_hz = (0.1 * low, 0.6 * low, 1.3 * high, 2.5 * high)
    start_hz = np.minimum([(low + high) / 2, *neighbours_hz], 0.45 * rate_hz)
    poles = np.exp(2 * np.pi * (1j * start_hz - _START_WIDTH_HZ) / rate_hz)
    at_start = power[np.rint(start_hz / rate_hz * len(power)).astype(int)]
    power = power + _NOISE_FLOOR * at_start[0]
    drives, noise = 4 * at_start * (1 - np.abs(poles)) ** 2, float(np.median(power))
    # Left free, the wanted oscillator spreads over the 1/f background of a weak rhythm.
    least_radius = np.exp(-np.pi * (high - low) / 2 / rate_hz)
    for _ in range(_EM_STEPS):
        prior = drives[:, None] / np.abs(turn - poles[:, None]) ** 2
        model = (prior + prior[:, mirror]).sum(axis=0) / 4 + noise
        surprise = (power - model) / model**2
        posterior = prior + prior**2 / 4 * surprise
        noise += noise**2 * float(surprise.mean())
        poles = posterior @ turn / posterior.sum(axis=1)
        inside = np.clip(np.angle(poles[0]), *(2 * np.pi * np.array(band_hz) / rate_hz))
        poles[0] = max(np.abs(poles[0]), least_radius) * np.exp(1j * inside)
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
