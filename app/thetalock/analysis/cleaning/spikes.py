"""Finds steep spikes at one latency, as a stimulator's recharge makes, and reads past them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from scipy import ndimage

from thetalock.analysis import cores
from thetalock.analysis.cleaning.medians import median
from thetalock.analysis.data.dataset import Dataset, Eeg
from thetalock.model.arrays import Floats, Indices, Mask, Samples

_LEAST_TURN_UV = 15.0  # within a millisecond; a brain potential turns by a few
_TIMES_AROUND = (2.0, 4.0, 16.0)  # the sharper, the fewer trials prove it
# It is calm around this time before it, and around one of those after: it may have a twin.
_BEFORE_MS, _AFTER_MS, _AROUND_MS = 8.0, (14.0, 30.0), 8.0
_TWIN_SHARE = 0.2
_JITTER_MS, _RINGS_AHEAD_MS, _LONGEST_MS = 2.0, 10.0, 60.0
_CALM_UV_MS = 2.0
_LEAST_TAIL_UV, _PLAIN_UV, _GONE_UV = 10.0, 20.0, 0.5  # under the second, the brain hides a tail
_LONGEST_TAIL_MS = 400.0
_LEAST_TRIALS, _LEAST_SHARE, _CHANCE = 3, 0.05, 1e-7
_MOST_TRIALS, _MOST_SPIKES = 150, 8
_PULSE_UV = 2000.0


@dataclass(frozen=True)
class Spike:
    at_ms: float
    cut_ms: tuple[float, float]
    size_uv: float
    counts: dict[str, tuple[int, int]]  # by condition: the trials with it, and those looked at
    dwarfs_gap: bool  # it is steeper than anything where the pulse should be

    @property
    def is_pulse(self) -> bool:
        """Cutting it out would only hide that the markers are off."""
        return self.dwarfs_gap and self.size_uv >= _PULSE_UV

    def __str__(self) -> str:
        where = " and ".join(f"{n} of {of} '{name}'" for name, (n, of) in self.counts.items() if n)
        at, start, end = (f"{ms:z.0f}".replace("-", "−") for ms in (self.at_ms, *self.cut_ms))
        text = f"In {where} trials a spike of {self.size_uv:,.0f} µV lies at {at} ms"
        if not self.is_pulse:
            text += f", as a stimulator's recharge makes. In every trial {start} to {end} ms was"
            text += " replaced by a line, so read no peak there"
        if self.dwarfs_gap:
            text += (
                f". If it is the pulse, the markers come {'late' if self.at_ms < 0 else 'early'}"
            )
            text += ": give the true times as onset_s in the table of trials, or widen gap_ms"
        return f"{text}."


@dataclass(frozen=True, eq=False, kw_only=True)
class BridgedEeg(Eeg):
    whole: Eeg
    cuts: Indices  # rows of the first sample to replace, and the first to keep

    def read(self, start: int, stop: int) -> Samples:
        cuts = self.cuts[(self.cuts[:, 0] < stop) & (self.cuts[:, 1] > start)]
        flank = math.ceil(self.rate_hz / 1e3)
        first, last = min([start, *(cuts[:, 0] - flank)]), max([stop, *(cuts[:, 1] + flank)])
        uv = self.whole.read(first, last)
        for a, b in cuts - first:
            ends_uv = uv[a - flank : a].mean(axis=0), uv[b : b + flank].mean(axis=0)
            uv[a:b] = np.linspace(*ends_uv, b - a + 2)[1:-1]
        return uv[start - first : stop - first]


def without_spikes(
    data: Dataset,
    rows: pd.DataFrame,
    channels: list[int],
    span_ms: tuple[float, float],
    gap_ms: tuple[float, float],
) -> tuple[Dataset, list[Spike]]:
    """Conditions play no part in the search, and every trial loses the same stretches."""
    spikes, per_ms = _find(data, rows, channels, span_ms, gap_ms), data.eeg.rate_hz / 1e3
    if not (cuts_ms := [spike.cut_ms for spike in spikes if not spike.is_pulse]):
        return data, spikes
    ends = _onsets(data, rows)[:, None, None] + np.multiply(cuts_ms, per_ms)
    cuts = np.c_[np.floor(ends[..., 0]).ravel(), np.ceil(ends[..., 1]).ravel() + 1].astype(int)
    eeg = data.eeg
    bridged = BridgedEeg(eeg.montage, eeg.rate_hz, eeg.pieces, whole=eeg, cuts=cuts)
    return replace(data, eeg=bridged), spikes


def _onsets(data: Dataset, rows: pd.DataFrame) -> Floats:
    """Of the neighbours too, whose spikes reach into an epoch, and of trials without a pulse."""
    return np.unique(np.r_[data.burst_samples, rows["sample"]].round())


def _find(
    data: Dataset,
    rows: pd.DataFrame,
    channels: list[int],
    span_ms: tuple[float, float],
    gap_ms: tuple[float, float],
) -> list[Spike]:
    rows = rows.sample(min(len(rows), _MOST_TRIALS), random_state=0)
    per_ms, onsets = data.eeg.rate_hz / 1e3, rows["sample"].round().to_numpy(int)
    first, stop = (math.floor(ms * per_ms) for ms in span_ms)
    times_ms = np.arange(first, stop) / per_ms
    read = (data.eeg.read(onset + first, onset + stop) for onset in onsets)
    found = cores.each(lambda uv: _sharp(uv.T[channels], per_ms), read)
    sharp, turns_uv = map(np.array, zip(*found, strict=True))

    def forget(samples: Floats, window_ms: tuple[float, float]) -> None:
        for trial, onset in zip(sharp, onsets, strict=True):
            ends = np.add.outer((samples - onset) / per_ms, window_ms)
            for a, b in np.searchsorted(times_ms, ends[np.abs(ends[:, 0]) < 1e4]):
                trial[a : b + 1] = 0.0

    forget(data.burst_samples, (gap_ms[0] - _RINGS_AHEAD_MS, gap_ms[1] - 1 / per_ms))
    in_gap = (gap_ms[0] <= times_ms) & (times_ms <= gap_ms[1])
    spikes, width = list[Spike](), 2 * math.ceil(_JITTER_MS * per_ms) + 1
    while len(spikes) < _MOST_SPIKES:
        near = np.less.outer(_TIMES_AROUND, ndimage.maximum_filter1d(sharp, width))
        # Tense muscles and poor electrodes also spike, but at any time.
        by_chance = scipy.stats.binom.isf(_CHANCE, len(rows), near.mean(axis=(1, 2)).clip(1e-4)) + 1
        least = by_chance.clip(max(_LEAST_TRIALS, _LEAST_SHARE * len(rows)))
        beyond = near.sum(axis=1) >= least[:, None]
        often = beyond.any(axis=0)
        if not (runs := [run for (run,) in ndimage.find_objects(ndimage.label(often)[0])]):
            break
        hits = []
        for run in runs:
            sure = near[beyond[:, run].any(axis=1)][-1, :, run].any(axis=1)
            sizes_uv = turns_uv[:, run].max(axis=1) * sharp[:, run].any(axis=1)
            hits.append(sizes_uv >= np.median(sizes_uv[sure]) / 3)
        # One before the pulse may only be the one after the pulse before, and the other way round.
        ranks = [(-h.sum(), times_ms[r.start] < 0) for h, r in zip(hits, runs, strict=True)]
        hit, run = hits[best := ranks.index(min(ranks))], runs[best]
        at_ms = times_ms[run]
        peak_ms = float(at_ms[np.median(turns_uv[hit, run], axis=0).argmax()])
        cut_ms, size_uv = _extent(data.eeg, onsets, hit, channels, at_ms, span_ms)
        by_condition = pd.Series(hit).groupby(rows["condition"].to_numpy())
        counts = {str(name): (int(own.sum()), len(own)) for name, own in by_condition}
        own_uv, gap_uv = (np.median(turns_uv[hit][:, at].max(1, initial=0)) for at in (run, in_gap))
        spikes.append(Spike(peak_ms, cut_ms, size_uv, counts, bool(0 < gap_uv < own_uv)))
        forget(_onsets(data, rows), cut_ms)
    return spikes


def _sharp(uv: Samples, per_ms: float) -> tuple[Samples, Samples]:
    """How many times more sharply channels × times turn than just before and after; by what µV."""
    lag, turns_uv = max(1, round(per_ms)), np.zeros_like(uv)
    inner = turns_uv[:, lag:-lag]
    with np.errstate(invalid="ignore"):
        np.multiply(uv[:, lag:-lag], -2, out=inner)
        inner += uv[:, 2 * lag :]
        inner += uv[:, : -2 * lag]
    np.abs(turns_uv, out=turns_uv)[~np.isfinite(turns_uv)] = 0.0
    largest_uv = turns_uv.max(axis=0)
    # Against each channel's own noise, so that a poor electrode hides nothing.
    turns_uv /= median(turns_uv[:, :: 4 * lag], axis=1)[:, None] + 1.0
    scores = turns_uv.max(axis=0)
    level = ndimage.maximum_filter1d(scores, max(1, round(_AROUND_MS * per_ms)))
    places = np.arange(len(scores))
    shifts = -max(2, round(_BEFORE_MS * per_ms)), *(max(4, round(ms * per_ms)) for ms in _AFTER_MS)
    before, *after = (level.take(places + shift, mode="clip") for shift in shifts)
    around = np.maximum(before, np.minimum(*after))
    return scores / (around + 0.1) * (largest_uv > _LEAST_TURN_UV * lag / per_ms), largest_uv


def _extent(
    eeg: Eeg,
    onsets: Indices,
    hit: Mask,
    channels: list[int],
    at_ms: Floats,
    span_ms: tuple[float, float],
) -> tuple[tuple[float, float], float]:
    """What to cut, until the average is as calm as before it; and its size in that average."""
    per_ms, lag = eeg.rate_hz / 1e3, max(1, round(eeg.rate_hz / 1e3))
    first = math.floor((at_ms[0] - _BEFORE_MS) * per_ms) - lag
    stop = math.floor(min(at_ms[-1] + _LONGEST_TAIL_MS, span_ms[1]) * per_ms)
    trials_uv = np.array([eeg.read(onset + first, onset + stop)[:, channels] for onset in onsets])
    steps_uv = np.nan_to_num(trials_uv[:, lag:] - trials_uv[:, :-lag], posinf=0.0, neginf=0.0)
    steps_uv, others_uv = steps_uv[hit], steps_uv[~hit]
    times_ms = np.arange(first + lag, stop) / per_ms
    own = (at_ms[0] - 1e-6 <= times_ms) & (times_ms <= at_ms[-1] + 1e-6)
    sizes_uv = np.median(np.abs(steps_uv[:, own]).max(axis=1, initial=0.0), axis=0)
    slopes = np.abs(np.median(steps_uv[..., sizes_uv.argmax()], axis=0)) * per_ms / lag
    steep = slopes > max(_CALM_UV_MS, 1.5 * slopes[times_ms < at_ms[0]].max(initial=0.0))
    twins = steep & (slopes > _TWIN_SHARE * sizes_uv.max()) & (times_ms < at_ms[0] + _AFTER_MS[1])
    last_ms = times_ms[twins].max(initial=at_ms[-1])
    calm = ~ndimage.maximum_filter1d(steep, 3 * lag) & (times_ms > last_ms)
    end_ms = min(times_ms[calm.argmax() if calm.any() else -1], at_ms[-1] + _LONGEST_MS)
    end_ms += (end_ms - last_ms) / 2  # a decay's last part
    levels_uv = np.median(np.cumsum(steps_uv, axis=1), axis=0) / lag  # past lost samples too
    if 2 * len(others_uv) >= len(steps_uv):  # they show what the brain adds
        levels_uv -= np.median(np.cumsum(others_uv, axis=1), axis=0) / lag
    end_ms = max(end_ms, _tail_end_ms(levels_uv, times_ms, at_ms[0], last_ms))
    end_ms = min(end_ms, span_ms[1] - _JITTER_MS)
    return (math.floor(at_ms[0]), math.ceil(max(end_ms, at_ms[-1]))), float(sizes_uv.max())


def _tail_end_ms(levels_uv: Floats, times_ms: Floats, from_ms: float, last_ms: float) -> float:
    """When the level that a spike leaves will be gone, by the pace at which it was last seen to.

    A slow tail is calm long before that, and what is left of it would pass for a potential.
    """
    before_uv, after = levels_uv[times_ms < from_ms], times_ms > last_ms + 1
    if not (len(before_uv) and after.any()):
        return last_ms
    tails_uv, times_ms = levels_uv[after] - before_uv[-1], times_ms[after]
    channel = np.abs(tails_uv[0]).argmax()
    tail_uv = tails_uv[:, channel] * np.sign(tails_uv[0, channel])
    if tail_uv[0] < max(_LEAST_TAIL_UV, 3 * np.ptp(before_uv[:, channel])):
        return last_ms
    low_uv = min(tail_uv[0] / math.e, _PLAIN_UV)
    if tail_uv.min() > low_uv:
        return float(times_ms[-1])
    high_ms, low_ms = times_ms[np.argmax(tail_uv <= [[math.e * low_uv], [low_uv]], axis=1)]
    return float(min(low_ms + (low_ms - high_ms) * math.log(low_uv / _GONE_UV), times_ms[-1]))
