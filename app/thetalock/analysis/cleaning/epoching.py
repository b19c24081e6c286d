"""Cuts epochs from disk one at a time. Pulses go before anything could smear them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from thetalock.analysis import cores
from thetalock.analysis.cleaning.pulse_gaps import Traces
from thetalock.analysis.cleaning.resampling import resampled
from thetalock.analysis.cleaning.room import room_for
from thetalock.analysis.data.dataset import Dataset
from thetalock.model.arrays import Floats, Indices, Mask, Samples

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

    def mean_of(self, trials: Indices, times: slice = slice(None)) -> Floats:
        """Channels × times. It copies no trial, as there may be gigabytes of them."""
        total = np.zeros(self.uv[0, :, times].shape)
        for trial in trials:
            total += self.uv[trial, :, times]
        return total / len(trials)

    def subtract_baseline(self, window_ms: tuple[float, float]) -> None:
        self.uv -= self.uv[..., self.span(window_ms)].mean(axis=2, keepdims=True)

    def keep_trials(self, kept: Mask) -> None:
        for new, old in enumerate(np.flatnonzero(kept)):  # in place: a copy doubles the memory
            if new < old:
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
    times_ms = np.arange(-half, half) * 1e3 / recipe.rate_hz
    return _gathered(data, rows, picks, recipe, times_ms, cut_epochs(data, rows, picks, recipe))


def cut_epochs(
    data: Dataset, rows: pd.DataFrame, picks: Sequence[int], recipe: Recipe
) -> Iterator[tuple[Samples, Mask]]:
    """Each epoch, and which of its channels had samples missing."""
    half, source_hz = round(recipe.half_s * recipe.rate_hz), data.eeg.rate_hz
    ratio = Fraction(recipe.rate_hz / source_hz).limit_denominator(2000)
    margin = 0 if recipe.taps is None else len(recipe.taps) // 2
    # A whole number of resampling periods, so that the pulse falls on a sample at both rates.
    periods = math.ceil((half + margin + _EDGE_S * recipe.rate_hz) / ratio.numerator)
    reach, centre = periods * ratio.denominator, periods * ratio.numerator
    source_half = round(recipe.half_s * source_hz)
    proper = slice(reach - source_half, reach + source_half)
    baseline = slice(*(reach + round(ms / 1e3 * source_hz) for ms in recipe.baseline_ms))
    size = fft.next_fast_len(2 * (half + margin), real=True)  # what wraps around is not kept
    gains = None if recipe.taps is None else fft.rfft(recipe.taps, size).astype(np.complex64)

    def cut(read: tuple[int, Samples]) -> tuple[Samples, Mask]:
        onset, traces = read[0], read[1].take(picks, axis=1).T
        missing = ~np.isfinite(traces)
        _bridge(traces, missing)
        traces -= traces[:, baseline].mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
        for gap in _gaps(data, onset - reach, 2 * reach, recipe.gap_ms):
            missing[:, gap] = False  # some amplifiers send nothing at a pulse
            recipe.fill(traces, gap, source_hz)
        traces = resampled(traces, ratio)[:, centre - half - margin : centre + half + margin]
        if gains is not None:
            traces = fft.irfft(fft.rfft(traces, size) * gains, size)[:, 2 * margin :][:, : 2 * half]
        return traces, np.asarray(missing[:, proper].any(axis=1))

    return cores.each(cut, _stretches(data, rows["sample"], -reach, reach))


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
        gains[:] = np.abs(scipy.signal.freqz(recipe.taps, worN=np.pi * np.arange(count) / count)[1])

    def cut(read: tuple[int, Samples]) -> tuple[Samples, Mask]:
        onset, traces = read[0], np.ascontiguousarray(read[1].take(picks, axis=1).T)
        missing = ~np.isfinite(traces)
        for gap in _gaps(data, onset + first, stop - first - 1, recipe.gap_ms):
            missing[:, gap] = True  # an earlier pulse
        _bridge(traces, missing)
        traces = resampled(detrended(traces), ratio, "reflect")
        uv = np.asarray(fft.idct(fft.dct(traces[:, :count]) * gains), np.float32)
        return uv, np.asarray(missing.any(axis=1))

    times_ms = np.arange(count) * 1e3 / recipe.rate_hz - 1e3 * recipe.half_s
    cuts = cores.each(cut, _stretches(data, rows["sample"], first, stop))
    return _gathered(data, rows, picks, recipe, times_ms, cuts)


def read_unfiltered(
    data: Dataset, samples: ArrayLike, picks: Sequence[int], times_ms: Floats, before_ms: float
) -> Floats:
    """Channels × whole ms: the trials' plain average, less the 20 ms that end at `before_ms`.

    Zero where most trials have no sample.
    """
    per_ms = data.eeg.rate_hz / 1e3
    first, stop = math.floor((before_ms - 20) * per_ms), math.ceil((times_ms[-1] + 1) * per_ms) + 1
    total, count = np.zeros((2, stop - first, len(picks)))
    for _, stretch in _stretches(data, samples, first, stop):
        uv = stretch.take(picks, axis=1)
        uv -= uv[: max(1, math.floor(20 * per_ms))].mean(axis=0)
        np.add(total, uv, out=total, where=(known := np.isfinite(uv)))
        count += known
    average = np.where(2 * count > np.size(samples), total / np.maximum(count, 1), 0.0)
    average = ndimage.uniform_filter1d(average, max(1, round(per_ms)), axis=0)
    shares, places = np.modf(np.clip(times_ms * per_ms - first, 0, None))
    earlier, later = average[places.astype(int)].T, average[places.astype(int) + 1].T
    return np.asarray(earlier + shares * (later - earlier))


def detrended(traces: Traces) -> Traces:
    """Along the last axis. SciPy's solves a least-squares problem, at many times the cost."""
    line = np.linspace(-1.0, 1.0, traces.shape[-1], dtype=traces.dtype)
    centred = traces - traces.mean(axis=-1, keepdims=True)
    return np.asarray(centred - (centred @ line)[..., None] * (line / (line @ line)))


def _stretches(
    data: Dataset, samples: ArrayLike, first: int, stop: int
) -> Iterator[tuple[int, Samples]]:
    for onset in np.asarray(samples, float).round().astype(int).tolist():
        yield onset, data.eeg.read(onset + first, onset + stop)


def _gathered(
    data: Dataset,
    rows: pd.DataFrame,
    picks: Sequence[int],
    recipe: Recipe,
    times_ms: Floats,
    cuts: Iterator[tuple[Samples, Mask]],
) -> Epochs:
    uv = room_for(len(rows), len(picks), len(times_ms))
    lost = np.zeros(uv.shape[:2], bool)
    for trial, cut in enumerate(cuts):
        uv[trial], lost[trial] = cut
    names = [data.eeg.montage.electrodes[index] for index in picks]
    return Epochs(uv, times_ms, recipe.rate_hz, names, rows, lost)


def _gaps(data: Dataset, first: int, count: int, gap_ms: tuple[float, float]) -> list[slice]:
    """Of every burst in this stretch: a neighbour's pulse would ring through the filter too."""
    per_ms = data.eeg.rate_hz / 1e3
    starts = np.floor(data.burst_samples - first + gap_ms[0] * per_ms).clip(0, count)
    stops = np.ceil(data.burst_samples - first + gap_ms[1] * per_ms + 1e-6).clip(0, count)
    return [slice(int(starts[n]), int(stops[n])) for n in np.flatnonzero(starts < stops)]


def _bridge(traces: Samples, missing: Mask) -> None:
    for channel in np.flatnonzero(missing.any(axis=1)):
        known, wanted = np.flatnonzero(~missing[channel]), np.flatnonzero(missing[channel])
        bridge = np.interp(wanted, known, traces[channel, known]) if len(known) else 0.0
        traces[channel, wanted] = bridge
