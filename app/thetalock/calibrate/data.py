"""Calibration EEG, and what the gates would have measured on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.calibrate.proposals import clean_ticks
from thetalock.dsp import gate_values
from thetalock.dsp.decimate import SMOOTH
from thetalock.dsp.fir import project
from thetalock.loop.setup import blink_pairs
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.channels import Montage
from thetalock.model.design.signals import GateSettings

_CHUNK_TICKS = 2048
_DEAD_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """`frames` is ticks × 3 × channels, from the Decimator. A frame of NaN marks a seam."""

    frames: Samples
    rate_hz: float
    montage: Montage
    bad: Mask
    gates: GateSettings

    @property
    def seconds(self) -> float:
        return len(self.frames) / self.rate_hz

    @cached_property
    def good(self) -> Mask:
        return self.montage.scalp & ~self.bad

    @cached_property
    def eeg_uv(self) -> Samples:
        """Ticks × channels. Where a value is missing, the one before it stands in."""
        eeg = self.frames[:, SMOOTH].copy()
        finite = np.isfinite(eeg)
        for channel in np.flatnonzero(~finite.all(axis=0)):
            known = finite[:, channel]
            latest = np.maximum.accumulate(np.where(known, np.arange(len(eeg)), known.argmax()))
            eeg[:, channel] = eeg[latest, channel] if known.any() else 0.0
        return eeg

    @cached_property
    def noise_uv(self) -> Floats:
        """NaN where a good channel is flat or missing."""
        if not (measured := self.good & ~self.montage.is_reference).any():
            return np.zeros(len(self.frames))
        ranges = channel_ranges_uv(self.frames, self.rate_hz)[:, measured]
        return np.where(ranges.min(axis=1) >= gate_values.FLAT_UV, ranges.max(axis=1), np.nan)

    @cached_property
    def blink_uv(self) -> Floats:
        pairs = project(self.eeg_uv, blink_pairs(self.montage, self.bad, self.gates))
        ticks = gate_values.ticks_in(gate_values.BLINK_WINDOW_S, self.rate_hz)
        return _trailing(pairs, ticks, lambda windows: gate_values.blink_uv(windows.swapaxes(1, 2)))

    @cached_property
    def clean(self) -> Mask:
        """The ticks that a fit may learn from."""
        return clean_ticks(self.blink_uv, self.noise_uv, self.rate_hz)

    def instability(self, source_weights: Floats, band_hz: tuple[float, float]) -> Floats:
        measure = gate_values.Instability(self.rate_hz, band_hz)
        source_uv, ticks = project(self.eeg_uv, source_weights), measure.window_ticks
        return _trailing(source_uv, ticks, measure)


def channel_ranges_uv(frames: Samples, rate_hz: float) -> Samples:
    """Ticks × channels: the range over the noise gate's window."""
    ticks = gate_values.ticks_in(gate_values.NOISE_WINDOW_S, rate_hz)
    ranges = np.full((len(frames), frames.shape[2]), np.nan, np.float32)
    for start in range(0, len(frames) - ticks + 1, _CHUNK_TICKS):
        extremes, span = frames[start : start + _CHUNK_TICKS + ticks - 1, 1:], 1
        while span < ticks:  # each pass doubles the span that a row covers
            shift = min(span, ticks - span)
            extremes, span = np.maximum(extremes[shift:], extremes[:-shift]), span + shift
        with np.errstate(invalid="ignore"):
            ranges[start + ticks - 1 :][: len(extremes)] = gate_values.ranges_uv(extremes)
    ranges[np.isinf(ranges)] = np.nan
    return ranges


def dead_channels(frames: Samples, rate_hz: float) -> Mask:
    """Channels that were flat or missing for most of the time in which others were alive."""
    alive = channel_ranges_uv(frames, rate_hz) >= gate_values.FLAT_UV
    return np.asarray(alive.sum(axis=0) < _DEAD_SHARE * alive.any(axis=1).sum())


def _trailing(values: Floats, ticks: int, measure: Callable[[Floats], Floats]) -> Floats:
    result = np.full(len(values), np.nan)
    if len(values) >= ticks:
        windows = sliding_window_view(values, ticks, axis=0)
        for start in range(0, len(windows), _CHUNK_TICKS):
            part = measure(windows[start : start + _CHUNK_TICKS])
            result[start + ticks - 1 :][: len(part)] = part
    return result
