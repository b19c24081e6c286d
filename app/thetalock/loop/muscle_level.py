"""Measures how tense a muscle is: the target for its gate, or a sentinel in a train."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.model.arrays import Floats, Samples
from thetalock.model.channels import Montage
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.stream import StreamInfo

_WINDOW_S, _STEP_S = 0.1, 0.004
_MAINS_HZ, _HARMONICS = (50.0, 60.0), (1, 2, 3)
_SPIKE_S = 0.0015  # no muscle gives a wave this narrow
_LEAST_SHARE, _RIDGE = 0.25, 1e-4
_DEAD_UV = 0.5  # peak to peak: under any amplifier's own noise


class MuscleLevel:
    """`read` gives the samples from one number up to another."""

    def __init__(
        self,
        settings: MotorSettings,
        stream: StreamInfo,
        read: Callable[[int, int], Samples],
        muscle: str = "",
    ) -> None:
        """Without a `muscle`, it is the target."""
        self._read, self._rate_hz = read, stream.rate_hz
        self._channel = Montage(stream.channels).index(muscle or settings.muscles[0], "[motor]")
        self._rail_uv = stream.rail_uv[self._channel] if stream.rail_uv else math.inf
        self._hum = _hum_and_drift(round(_WINDOW_S * stream.rate_hz), stream.rate_hz)
        self._step = max(1, round(_STEP_S * stream.rate_hz))
        self._stop, self._level_uv = 0, math.nan

    def level_uv(self, newest_sample: float) -> float:
        """Peak to peak, without mains hum. NaN if the lead is dead, railed or lost samples."""
        stop = int(newest_sample + 1) // self._step * self._step
        if stop != self._stop:
            self._stop, self._level_uv = stop, self._measure(stop)
        return self._level_uv

    def level_between_uv(self, newest_sample: float, spans: Iterable[tuple[float, float]]) -> float:
        """Without the samples of these spans, and without spikes. It is 0 if too few are left."""
        stop = int(newest_sample + 1)
        samples = np.arange(stop - len(self._hum), stop)
        kept = np.ones(len(samples), bool)
        for first, last in spans:
            kept &= (samples < first) | (samples > last)
        if samples[0] < 0:
            return math.nan
        if kept.mean() < _LEAST_SHARE:
            return 0.0
        emg_uv = self._read(stop - len(samples), stop)[:, self._channel].astype(np.float64)
        if not (np.abs(emg_uv[kept]).max() < self._rail_uv and np.ptp(emg_uv[kept]) > _DEAD_UV):
            return math.nan
        if half := int(self._rate_hz * _SPIKE_S):  # a pulse's spike may come later than it should
            spans_uv = np.sort(sliding_window_view(emg_uv, 2 * half + 1), axis=1)
            emg_uv = np.pad(spans_uv[:, half], half)
            kept[:half] = kept[-half:] = False
        emg_uv = emg_uv[kept]
        hum, emg_uv = self._hum[kept], emg_uv - emg_uv.mean()
        # Over gaps the waves are no longer independent, hence the ridge.
        weights = np.linalg.solve(hum.T @ hum + _RIDGE * np.eye(hum.shape[1]), emg_uv @ hum)
        return float(np.ptp(emg_uv - hum @ weights))

    def _measure(self, stop: int) -> float:
        if stop < len(self._hum):
            return math.nan
        emg_uv = self._read(stop - len(self._hum), stop)[:, self._channel].astype(np.float64)
        sizes_uv = np.abs(emg_uv)
        if not sizes_uv.item(sizes_uv.argmax()) < self._rail_uv:  # far quicker than `max` and `ptp`
            return math.nan
        emg_uv -= self._hum.dot(emg_uv.dot(self._hum))
        level_uv = emg_uv.item(emg_uv.argmax()) - emg_uv.item(emg_uv.argmin())
        return level_uv if level_uv > _DEAD_UV else math.nan


def _hum_and_drift(count: int, rate_hz: float) -> Floats:
    """An orthonormal basis. One projection is quick enough for every tick, and a search is not."""
    time_s, ramp = np.arange(count) / rate_hz, np.linspace(-1, 1, count)
    waves = [np.ones(count), ramp]
    for mains_hz in _MAINS_HZ:
        for harmonic in (h for h in _HARMONICS if h * mains_hz < 0.48 * rate_hz):
            wave = np.exp(2j * np.pi * harmonic * mains_hz * time_s)
            for each in (wave, wave * ramp) if harmonic == 1 else (wave,):  # mains wanders
                waves += [each.real, each.imag]
    return np.asarray(np.linalg.qr(np.column_stack(waves))[0])
