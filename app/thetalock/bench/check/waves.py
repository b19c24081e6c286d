"""Finds a generator's wave in a recording. Mathematics only."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.bench.check.recording import BenchRecording
from thetalock.model.arrays import Floats

_LOWEST_HZ, _HIGHEST_HZ = 0.9, 45.0
_WORKING_RATE_HZ = 500.0
_MAINS_HZ = (50.0, 60.0)
_LEAST_PURITY = 0.7  # three harmonics hold 0.9 of a square wave's power
_LEAST_CYCLES = 2.5
# Peak to peak, over the amplitude of the fundamental.
_HEIGHTS = {"sine": 2.0, "triangle": math.pi**2 / 4, "square": math.pi / 2}


@dataclass(frozen=True)
class Wave:
    channel: str
    frequency_hz: float
    harmonics_uv: tuple[complex, complex, complex]

    @property
    def shape(self) -> str:
        first, second, third = map(abs, self.harmonics_uv)
        if second > 0.15 * first:
            return "uneven"
        return "square" if third > 0.22 * first else "triangle" if third > 0.06 * first else "sine"

    @property
    def peak_to_peak_uv(self) -> float:
        """From the fundamental, which noise and an amplifier's filters hardly touch."""
        return abs(self.harmonics_uv[0]) * _HEIGHTS.get(self.shape, 2.0)

    @property
    def upward(self) -> float:
        """0.7 if it is high for a quarter of each cycle, −0.7 if low for a quarter, 0 if even."""
        first, second, _ = self.harmonics_uv
        return (second * first.conjugate() ** 2).real / abs(first) ** 3


def find_waves(recording: BenchRecording) -> list[Wave]:
    """Of each channel that carries one, the largest first. Hum and drift are no waves."""
    step = max(1, int(recording.rate_hz // _WORKING_RATE_HZ))
    rows = len(recording.samples_uv) // step
    if rows < 32:
        return []
    with np.errstate(all="ignore"):
        blocks = recording.samples_uv[: rows * step].reshape(rows, step, -1)
        traces_uv = blocks.mean(axis=1, dtype=np.float64).T
    waves = [
        _find_wave(name, trace_uv, recording.rate_hz / step)
        for name, trace_uv in zip(recording.channels, traces_uv, strict=True)
    ]
    return sorted(filter(None, waves), key=lambda wave: -abs(wave.harmonics_uv[0]))


def phase_at_deg(trace_uv: Floats, sample: float, rate_hz: float, frequency_hz: float) -> float:
    """From a cycle on either side, so it owes nothing to the estimator. NaN if they are missing."""
    reach = round(max(1 / frequency_hz, 0.25) * rate_hz)
    rows = np.arange(round(sample) - reach, round(sample) + reach + 1)
    if rows[0] < 0 or rows[-1] >= len(trace_uv) or not np.isfinite(trace_uv[rows]).all():
        return math.nan
    time_s = (rows - sample) / rate_hz
    design = np.column_stack([*_tones(time_s, [frequency_hz]), np.ones(len(rows)), time_s])
    taper = np.sqrt(np.hanning(len(rows)))
    cosine, sine = np.linalg.lstsq(design * taper[:, None], trace_uv[rows] * taper)[0][:2]
    return math.degrees(math.atan2(-sine, cosine)) % 360.0


def _find_wave(channel: str, trace_uv: Floats, rate_hz: float) -> Wave | None:
    known = np.isfinite(trace_uv)
    if known.mean() < 0.9 or np.ptp(trace_uv[known]) == 0:
        return None
    time_s = np.arange(len(trace_uv)) / rate_hz
    trend = np.polynomial.Polynomial.fit(time_s[known], trace_uv[known], 1)
    level_uv = np.where(known, trace_uv - trend(time_s), 0.0)
    frequency_hz = _strongest_hz(level_uv, rate_hz)
    if frequency_hz * time_s[-1] < _LEAST_CYCLES:
        return None
    harmonics_hz = [n * frequency_hz for n in (1, 2, 3)]
    mains_hz = [hz for hz in _MAINS_HZ if min(abs(hz - h) for h in harmonics_hz) > 0.5]
    columns = [*_tones(time_s, harmonics_hz + mains_hz), np.ones(len(time_s)), time_s]
    design = np.column_stack(columns)[known]
    weights = np.linalg.lstsq(design, level_uv[known])[0]
    power, rest = np.var(design[:, :2] @ weights[:2]), np.var(level_uv[known] - design @ weights)
    overtones = min(np.var(design[:, 2:6] @ weights[2:6]), power)  # hum can pass for one
    if power + overtones <= _LEAST_PURITY * (power + overtones + rest):
        return None
    first, second, third = (complex(weights[n], -weights[n + 1]) for n in (0, 2, 4))
    return Wave(channel, frequency_hz, (first, second, third))


def _strongest_hz(level_uv: Floats, rate_hz: float) -> float:
    length = 32 * len(level_uv)
    spectrum = np.abs(np.fft.rfft(level_uv * np.hanning(len(level_uv)), length))
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    inside = (frequencies_hz >= _LOWEST_HZ) & (frequencies_hz <= _HIGHEST_HZ)
    return float(frequencies_hz[inside][spectrum[inside].argmax()])


def _tones(time_s: Floats, frequencies_hz: list[float]) -> list[Floats]:
    return [wave(math.tau * hz * time_s) for hz in frequencies_hz for wave in (np.cos, np.sin)]
