"""Cuts epochs from disk one at a time. Pulses go before anything could smear them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import signal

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
    proper = slice(
        reach - round(recipe.half_s * source_hz), reach + round(recipe.half_s * source_hz)
    )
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
