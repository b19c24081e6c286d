"""Lost, stray and doubled markers, as the pulses' artifacts and the markers' rhythm show them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from thetalock.dsp.landing import artifact_rows
from thetalock.model.arrays import Floats, Mask
from thetalock.model.cap_words import listed
from thetalock.store.recordings.recording import Recording

ONE_STIMULUS_S = 0.12  # markers closer than this are never two trials
_NEAR_S, _SAME_S = 0.1, 0.002  # from an artifact: a marker that is off, and one that is on it
_NO_TRIAL_S, _STRETCH_S = 0.5, 2.0
_LEAST_SHOWN, _LEAST_SIZE = 3, 0.4  # of a small marked artifact; a recharge is smaller still
_LEAST_FOR_RHYTHM = 6
_SOON, _LATE = 0.6, 1.3  # times a short interval, and a long one
_APART, _STEADY = 0.7, 0.25  # shares of an interval


class Artifacts:
    """Those at a recording's stimuli. They show what a pulse without a marker looks like."""

    def __init__(self, recording: Recording, onsets_s: Floats) -> None:
        cap, self._recording = recording.montage, recording
        scalp = cap.scalp & ~np.isin(cap.names, recording.bad_channels)
        for in_muscle in (False, True):
            self._in_muscle = in_muscle
            self._channels: Mask = cap.muscles if in_muscle else scalp
            found = [self._within(s - _NEAR_S, s + _NEAR_S)[:1] for s in onsets_s]
            self.shown: Mask = np.array([len(each) > 0 for each in found], bool)
            if self.shown.sum() >= max(_LEAST_SHOWN, len(onsets_s) / 5):
                times_s, sizes_uv = np.concatenate(found).T
                self._offset_s = float(np.median(times_s - onsets_s[self.shown]))
                self._least_uv = _LEAST_SIZE * float(np.percentile(sizes_uv, 20))
                return
        self.shown[:] = False

    def is_at(self, marker_s: float) -> bool:
        reach_s = max(_SAME_S, 1.5 / self._recording.rate_hz)
        at_s = marker_s + (self._offset_s if self.shown.any() else 0.0)
        return bool(self.shown.any() and len(self._within(at_s - reach_s, at_s + reach_s)))

    def between(self, start_s: float, stop_s: float) -> list[float]:
        """Where their markers would be."""
        firsts_s = np.arange(start_s, stop_s, _STRETCH_S) if self.shown.any() else np.zeros(0)
        found = (self._within(s, min(s + _STRETCH_S, stop_s)) for s in firsts_s)
        return [s - self._offset_s for each in found for s, uv in each if uv >= self._least_uv]

    def _within(self, start_s: float, stop_s: float) -> Floats:
        """Rows of a time and a size."""
        rate_hz = self._recording.rate_hz
        first, stop = max(0, round((start_s - 0.03) * rate_hz)), round((stop_s + 0.04) * rate_hz)
        if not self._channels.any() or min(stop, self._recording.samples) - first < 8:
            return np.zeros((0, 2))
        uv, own = self._recording.read(first, stop)[:, self._channels], round(_SAME_S * rate_hz)
        found = [
            (at_s, np.ptp(np.nan_to_num(uv[row - 1 : row + own + 1], False, 0, 0, 0), axis=0).max())
            for row in artifact_rows(uv, rate_hz, in_muscle=self._in_muscle).astype(int)
            if start_s <= (at_s := (first + row) / rate_hz) < stop_s
        ]
        return np.reshape(found, (-1, 2))


@dataclass
class Slips:
    """Seconds in the recording."""

    unmarked_s: list[float] = field(default_factory=list)  # artifacts without a marker
    adjoining_s: list[float] = field(default_factory=list)  # of those, in one run with markers
    lost_s: list[float] = field(default_factory=list)  # of those, where markers leave room
    stray_s: list[float] = field(default_factory=list)  # markers too near a pulse, without one
    crowded_s: list[float] = field(default_factory=list)  # the same, where no artifact can tell
    is_doubled: bool = False  # one of those two kinds is too near to be a trial of any design
    gaps_s: list[tuple[float, float]] = field(default_factory=list)  # of one or two beats
    gaps_are_empty: bool = False  # every pulse leaves an artifact, so none came in them

    def sentences(self, *, gaps: bool) -> list[str]:
        spans = listed(f"from {a:.1f} to {b:.1f} s" for a, b in self.gaps_s) if gaps else ""
        texts = {
            "A pulse's artifact has no marker at {}.": times_text(self.unmarked_s),
            "A marker out of step has no pulse at {}.": times_text(self.stray_s),
            "A marker comes too soon after another at {}.": times_text(self.crowded_s),
            "The markers skip a beat {}, where one may be lost.": spans,
        }
        return [text.format(times) for text, times in texts.items() if times]


def times_text(times_s: Iterable[float]) -> str:
    return listed((f"{at_s:.3f} s" for at_s in times_s), 20)


def find_slips(recording: Recording, onsets_s: Floats, artifacts: Artifacts) -> Slips:
    """Breaks and jittered intervals are none. Nor is a pulse with a marker of another name."""
    slips = Slips(gaps_are_empty=bool(len(onsets_s) and artifacts.shown.mean() > 0.95))
    if len(onsets_s) < _LEAST_FOR_RHYTHM:
        return slips
    intervals_s, shown = np.diff(onsets_s), artifacts.shown
    soon_s = _SOON * float(np.percentile(intervals_s, 25))
    # Too soon is what stands apart from all other intervals, and is not just the jitter's low end.
    shortest_s = np.sort(intervals_s)[: 3 + len(intervals_s) // 20]
    apart_s = shortest_s[1:][shortest_s[:-1] < _APART * shortest_s[1:]]
    is_wide = np.percentile(intervals_s, 75) * _SOON > np.percentile(intervals_s, 25)
    early = np.flatnonzero(intervals_s < min(soon_s / (1 + is_wide), apart_s.max(initial=0.0)))
    slips.stray_s = sorted({onsets_s[n + shown[n]] for n in early if shown[n] != shown[n + 1]})
    slips.crowded_s = [onsets_s[n + 1] for n in early if not shown[n : n + 2].any()]
    slips.is_doubled = any(
        intervals_s[n] < _NO_TRIAL_S and not shown[n : n + 2].all() for n in early
    )
    onsets_s = np.setdiff1d(onsets_s, slips.stray_s)
    # A marker that comes with these pulses, as a task's does, does not stand for another pulse.
    others = (at for at in recording.markers().values() if len(at))
    others_s = np.concatenate(
        [[np.inf], *(at for at in others if np.median(_away_s(at, onsets_s)) > soon_s)]
    )
    starts_s, stops_s = np.r_[0, onsets_s + soon_s], np.r_[onsets_s - soon_s, recording.seconds]
    for stretch_s in zip(starts_s, stops_s, strict=True):
        for at_s in artifacts.between(*stretch_s):
            known_s = np.r_[others_s, slips.unmarked_s[-1:]]
            if np.abs(known_s - at_s).min() > soon_s:
                slips.unmarked_s.append(at_s)
    pulses_s = np.sort(np.r_[onsets_s, slips.unmarked_s])
    late_s = _LATE * float(np.percentile(np.diff(pulses_s), 90))
    for run_s in np.split(pulses_s, np.flatnonzero(np.diff(pulses_s) > late_s) + 1):
        if len(marked_s := np.intersect1d(run_s, onsets_s)):
            slips.adjoining_s += np.setdiff1d(run_s, marked_s).tolist()
        for before_s, after_s in pairwise(marked_s):
            if after_s - before_s > late_s:
                slips.lost_s += [at_s for at_s in run_s if before_s < at_s < after_s]
    gaps_s = _gaps_s(np.setdiff1d(pulses_s, slips.crowded_s))
    slips.gaps_s = [(a, b) for a, b in gaps_s if not ((a < others_s) & (others_s < b)).any()]
    return slips


def _away_s(times_s: Floats, onsets_s: Floats) -> Floats:
    after = np.searchsorted(onsets_s, times_s).clip(1, len(onsets_s) - 1)
    return np.asarray(np.abs(onsets_s[[after - 1, after]] - times_s).min(axis=0))


def _gaps_s(pulses_s: Floats) -> list[tuple[float, float]]:
    """Intervals of two or three beats, where there is a beat and they are no regular breaks."""
    intervals_s = np.diff(pulses_s)
    steady = np.abs(intervals_s / np.percentile(intervals_s, 40) - 1) <= _STEADY
    if steady.mean() < 0.6:
        return []
    low_s, high_s = 0.98 * intervals_s[steady].min(), 1.02 * intervals_s[steady].max()
    skips = np.any([(n * low_s <= intervals_s) & (intervals_s <= n * high_s) for n in (2, 3)], 0)
    ragged = ~(steady | skips) & (intervals_s < 2 * high_s)
    places = np.flatnonzero(skips)
    blocks = np.diff(np.r_[-1, places, len(intervals_s)])
    if ragged.mean() > 0.05 or not np.ptp(blocks):
        return []
    return [(pulses_s[n], pulses_s[n + 1]) for n in places]
