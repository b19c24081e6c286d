"""Cuts epochs from disk one at a time. Pulses go before anything could smear them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import fft, ndimage, signal

from thetalock.analysis.cleaning.pulse_gaps import Traces
from thetalock.analysis.data.dataset import Dataset
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.errors import InputError

MAX_EPOCH_BYTES = 2_500_000_000
_EDGE_S = 0.1  # read beyond each end, for the resampler


@dataclass(eq=False)
class Epochs:
    uv: Samples  # trials × channels × times
    times_ms: Floats
    rate_hz: float
    names: list[str]
    rows: pd.DataFrame
    lost: Mask  # trials × channels: some samples were missing

    @property
    def hold_pulse(self) -> bool:
        return bool(self.times_ms[-1] > 0)

    def during(self, window_ms: tuple[float, float]) -> Mask:
        return (self.times_ms >= window_ms[0] - 1e-6) & (self.times_ms <= window_ms[1] + 1e-6)

    def span(self, window_ms: tuple[float, float]) -> slice:
        inside = np.flatnonzero(self.during(window_ms))
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def subtract_baseline(self, window_ms: tuple[float, float]) -> None:
        self.uv -= self.uv[..., self.span(window_ms)].mean(axis=2, keepdims=True)

    def keep_trials(self, kept: Mask) -> None:
        for new, old in enumerate(np.flatnonzero(kept)):  # in place: a copy doubles the memory
            self.uv[new] = self.uv[old]
        self.uv, self.rows, self.lost = self.uv[: kept.sum()], self.rows[kept], self.lost[kept]


@dataclass(frozen=True)
class Recipe:
    half_s: float
    rate_hz: float
    gap_ms: tuple[float, float]
    baseline_ms: tuple[float, float]
    fill: Callable[[Traces, slice, float], None]
    taps: Floats | None = None  # a zero-phase FIR filter at `rate_hz`


def read_epochs(data: Dataset, rows: pd.DataFrame, picks: Sequence[int], recipe: Recipe) -> Epochs:
    half = round(recipe.half_s * recipe.rate_hz)
    if (needed := 4 * len(rows) * len(picks) * 2 * half) > MAX_EPOCH_BYTES:
        raise InputError(
            f"{len(rows)} epochs of {len(picks)} channels need {needed / 1e9:.1f} GB, and the "
            f"limit for one site is {MAX_EPOCH_BYTES / 1e9:g} GB. Split the trials over sites."
        )
    source_hz = data.eeg.rate_hz
    ratio = Fraction(recipe.rate_hz / source_hz).limit_denominator(2000)
    margin = 0 if recipe.taps is None else len(recipe.taps) // 2
    # A whole number of resampling periods, so that the pulse falls on a sample at both rates.
    periods = math.ceil((half + margin + _EDGE_S * recipe.rate_hz) / ratio.numerator)
    reach, centre = periods * ratio.denominator, periods * ratio.numerator
    source_half = round(recipe.half_s * source_hz)
    proper = slice(reach - source_half, reach + source_half)
    baseline = slice(*(reach + round(ms / 1e3 * source_hz) for ms in recipe.baseline_ms))
    uv = np.empty((len(rows), len(picks), 2 * half), np.float32)
    lost = np.zeros(uv.shape[:2], bool)
    for trial, onset in enumerate(rows["sample"].round().astype(int)):
        stretch = data.eeg.read(onset - reach, onset + reach)
        traces: Traces = np.ascontiguousarray(stretch.T[list(picks)])
        gaps = _gaps(data, onset - reach, 2 * reach, recipe.gap_ms)
        missing = ~np.isfinite(traces)
        _bridge(traces, missing)
        traces -= traces[:, baseline].mean(axis=1, keepdims=True)
        for gap in gaps:
            missing[:, gap] = False  # some amplifiers send nothing at a pulse
            recipe.fill(traces, gap, source_hz)
        lost[trial] = missing[:, proper].any(axis=1)
        traces = signal.resample_poly(traces, ratio.numerator, ratio.denominator, axis=1)
        traces = traces[:, centre - half - margin : centre + half + margin]
        if recipe.taps is not None:
            traces = signal.fftconvolve(traces, recipe.taps[None].astype(np.float32), "valid", 1)
        uv[trial] = traces
    times_ms = np.arange(-half, half) * 1e3 / recipe.rate_hz
    names = [data.eeg.montage.electrodes[index] for index in picks]
    return Epochs(uv, times_ms, recipe.rate_hz, names, rows, lost)


def read_before(data: Dataset, rows: pd.DataFrame, picks: Sequence[int], recipe: Recipe) -> Epochs:
    """The `half_s` up to the gap, without its trend. No other sample is read.

    The filter sees the stretch mirrored at both ends, in place of what came before and after.
    """
    source_hz = data.eeg.rate_hz
    ratio = Fraction(recipe.rate_hz / source_hz).limit_denominator(2000)
    first = -round(recipe.half_s * source_hz)
    stop = math.floor(recipe.gap_ms[0] * source_hz / 1e3)
    count = math.floor((stop - first) * ratio)
    gains = np.ones(count, np.float32)
    if recipe.taps is not None:
        gains[:] = np.abs(signal.freqz(recipe.taps, worN=np.pi * np.arange(count) / count)[1])
    uv = np.empty((len(rows), len(picks), count), np.float32)
    lost = np.zeros(uv.shape[:2], bool)
    for trial, onset in enumerate(rows["sample"].round().astype(int)):
        traces = np.ascontiguousarray(data.eeg.read(onset + first, onset + stop).T[list(picks)])
        missing = ~np.isfinite(traces)
        for gap in _gaps(data, onset + first, stop - first - 1, recipe.gap_ms):
            missing[:, gap] = True  # an earlier pulse
        lost[trial] = missing.any(axis=1)
        _bridge(traces, missing)
        traces = signal.resample_poly(
            detrended(traces), ratio.numerator, ratio.denominator, axis=1, padtype="reflect"
        )
        uv[trial] = fft.idct(fft.dct(traces[:, :count]) * gains)
    times_ms = np.arange(count) * 1e3 / recipe.rate_hz - 1e3 * recipe.half_s
    names = [data.eeg.montage.electrodes[index] for index in picks]
    return Epochs(uv, times_ms, recipe.rate_hz, names, rows, lost)


def read_unfiltered(
    data: Dataset, rows: pd.DataFrame, picks: Sequence[int], times_ms: Floats, before_ms: float
) -> Floats:
    """Channels × whole ms: the trials' plain average, less the 20 ms that end at `before_ms`.

    Zero where most trials have no sample.
    """
    per_ms = data.eeg.rate_hz / 1e3
    first, stop = math.floor((before_ms - 20) * per_ms), math.ceil((times_ms[-1] + 1) * per_ms) + 1
    total, count = np.zeros((2, stop - first, len(picks)))
    for onset in rows["sample"].round().astype(int):
        uv = data.eeg.read(onset + first, onset + stop)[:, list(picks)]
        uv -= uv[: max(1, math.floor(20 * per_ms))].mean(axis=0)
        total += np.nan_to_num(uv, posinf=0.0, neginf=0.0)
        count += np.isfinite(uv)
    average = np.where(2 * count > len(rows), total / np.maximum(count, 1), 0.0)
    average = ndimage.uniform_filter1d(average, max(1, round(per_ms)), axis=0)
    source_ms = np.arange(first, stop) / per_ms
    return np.array([np.interp(times_ms, source_ms, channel) for channel in average.T])


def detrended(traces: Traces) -> Traces:
    """Along the last axis. SciPy's solves a least-squares problem, at many times the cost."""
    line = np.linspace(-1.0, 1.0, traces.shape[-1], dtype=traces.dtype)
    centred = traces - traces.mean(axis=-1, keepdims=True)
    return np.asarray(centred - (centred @ line)[..., None] * (line / (line @ line)))


def _gaps(data: Dataset, first: int, count: int, gap_ms: tuple[float, float]) -> list[slice]:
    """Of every burst in this stretch: a neighbour's pulse would ring through the filter too."""
    per_ms = data.eeg.rate_hz / 1e3
    starts = np.floor(data.burst_samples - first + gap_ms[0] * per_ms).clip(0, count)
    stops = np.ceil(data.burst_samples - first + gap_ms[1] * per_ms + 1e-6).clip(0, count)
    return [slice(int(a), int(b)) for a, b in zip(starts, stops, strict=True) if a < b]


def _bridge(traces: Samples, missing: Mask) -> None:
    for channel in np.flatnonzero(missing.any(axis=1)):
        known, wanted = np.flatnonzero(~missing[channel]), np.flatnonzero(missing[channel])
        bridge = np.interp(wanted, known, traces[channel, known]) if len(known) else 0.0
        traces[channel, wanted] = bridge
