"""Turn a one-step predictor into window filters that ignore drift, mains and artifact tails."""

import numpy as np

from thetalock.calibrate.estimators.inputs import FitData, thin
from thetalock.dsp.fir import windows_at
from thetalock.dsp.hindsight import hindsight_kernel
from thetalock.loop.estimators.readout import lead_ticks
from thetalock.model.arrays import Complexes, Floats

_TAIL_DECAYS_S = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_MAINS_HZ = (50.0, 60.0)
# Disturbances to allow for, as multiples of the rhythm's amplitude.
_TAIL_FALL = 10.0  # within the window's first 100 ms
_MAINS = 3.0
_WHITE = 0.001


class Forecaster:
    """Applies the hindsight kernel to the window and to a model's forecast of what follows it."""

    def __init__(self, data: FitData) -> None:
        kernel = hindsight_kernel(data.rate_hz, data.band_hz)[::-1]
        leads, window, half = lead_ticks(data.rate_hz), data.window_ticks, len(kernel) // 2
        self._horizon = half + int(leads[-1])
        margin = window + self._horizon
        offsets = np.arange(1 - window, self._horizon + 1) - leads[:, None]
        centred = np.pad(kernel, margin)[offsets + margin + half]
        # Real and imaginary rows in turn: real products take a quarter of the time.
        parts = np.stack([centred.real, centred.imag], axis=1).reshape(2 * len(leads), -1)
        self._on_window, self._on_forecast = np.hsplit(parts, [window])
        self._hardening = _hardening(data)

    def filters(self, weights: Floats, leads: int) -> Complexes:
        """Leads × ticks × components, for the first `leads` grid leads.

        `weights` (ticks × from × to, oldest first) predict the components' next sample.
        """
        order, count, _ = weights.shape
        # The source's response to a surprise in each component, 0, 1, … ticks later.
        backwards = np.ascontiguousarray(weights.transpose(1, 0, 2)).reshape(count, -1)
        response = np.zeros((order + self._horizon - 1, count))
        response[order - 1, 0] = 1.0
        for tick in range(order, len(response)):
            response[tick] = backwards.dot(response[tick - order : tick].ravel())
        # What a surprise 1, 2, … ticks ahead adds to the result, and how the window feeds those.
        on_forecast, response = self._on_forecast[: 2 * leads], response[order - 1 :]
        on_recent = np.zeros((2 * leads, order, count))
        on_surprise = np.stack(
            [on_forecast[:, ahead:] @ response[: self._horizon - ahead] for ahead in range(order)],
            axis=1,
        )
        newest_first = weights[::-1].transpose(0, 2, 1).reshape(-1, count)
        for tick in range(order):
            feeding = newest_first[-(tick + 1) * count :]
            on_recent[:, tick] = on_surprise[:, : tick + 1].reshape(2 * leads, -1) @ feeding
        parts = self._hardening[:, -order:] @ on_recent
        parts[:, :, 0] += self._on_window[: 2 * leads] @ self._hardening.T
        return np.asarray(parts[::2] + 1j * parts[1::2])


def _hardening(data: FitData) -> Floats:
    """Ticks × ticks: makes a filter ignore disturbances while changing its output on EEG least."""
    count = data.window_ticks
    time_s = np.arange(count) / data.rate_hz
    trends, _ = np.linalg.qr(np.vander(time_s, 2), "complete")
    windows = windows_at(data.source_uv, thin(data.training_ticks, 3000), count)
    windows = windows - windows.mean(axis=1, keepdims=True)
    eeg = windows.T @ windows / len(windows) / np.median(np.abs(data.truth[data.scored])) ** 2
    shapes = [
        _TAIL_FALL * np.exp(-time_s / decay_s) / -np.expm1(-0.1 / decay_s)
        for decay_s in _TAIL_DECAYS_S
    ]
    shapes += [
        _MAINS * wave(2 * np.pi * mains_hz * time_s)
        for mains_hz in _MAINS_HZ
        for wave in (np.cos, np.sin)
        if mains_hz > 1.1 * data.band_hz[1]
    ]
    disturbed = eeg + np.transpose(shapes) @ shapes + _WHITE**2 * np.eye(count)
    blind = trends[:, 2:]  # every filter that gives nothing for an offset or a ramp
    return np.asarray(blind @ np.linalg.solve(blind.T @ disturbed @ blind, blind.T @ eeg))
