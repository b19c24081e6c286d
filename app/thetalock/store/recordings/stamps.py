"""Places a stream's samples on an even grid, from time stamps that jitter and have gaps."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from thetalock.model.arrays import Floats, Indices

_WINDOW_S = 1.0  # samples that are only late have caught up by then
_OWN_RATE_S = 10.0  # a shorter run takes its rate from the whole stream


@dataclass(frozen=True)
class StampedStretch:
    """Samples `start` up to `stop` came without a gap, and lie on the grid from `place` on."""

    start: int
    stop: int
    place: int
    start_s: float
    step_s: float

    @property
    def end(self) -> int:
        return self.place + self.stop - self.start


def find_runs(stamps_s: Floats, rate_hz: float) -> list[StampedStretch]:
    step_s, breaks = _breaks(stamps_s, rate_hz)
    runs: list[StampedStretch] = []
    for start, stop in pairwise([0, *breaks, len(stamps_s)]):
        part_s, own_s = stamps_s[start:stop] - stamps_s[start], step_s
        counts = np.arange(len(part_s)) - (len(part_s) - 1) / 2
        if len(part_s) > max(_OWN_RATE_S * rate_hz, 2) and (slope_s := counts @ part_s) > 0:
            own_s = float(slope_s / (counts @ counts))
        start_s = float(stamps_s[start] + part_s.mean() + counts[0] * own_s)
        place = 0
        if runs:
            last = runs[-1]
            due_s = last.start_s + (last.stop - last.start) * last.step_s
            place = last.end + max(1, round((start_s - due_s) / step_s))
        runs.append(StampedStretch(start, stop, place, start_s, own_s))
    return runs


def places_of(times_s: Floats, runs: list[StampedStretch]) -> Floats:
    """Fractional samples on the grid, for moments on the stamps' clock."""
    starts_s, steps_s, places = np.array([(r.start_s, r.step_s, r.place) for r in runs]).T
    run = np.maximum(np.searchsorted(np.maximum.accumulate(starts_s), times_s, "right") - 1, 0)
    return np.asarray(places[run] + (times_s - starts_s[run]) / steps_s[run])


def carried_over(places: Floats, runs: list[StampedStretch], to: list[StampedStretch]) -> Floats:
    """The same moments on another stream's grid."""
    starts_s, steps_s, firsts = np.array([(r.start_s, r.step_s, r.place) for r in runs]).T
    run = np.maximum(np.searchsorted(firsts, places, "right") - 1, 0)
    return places_of(starts_s[run] + (places - firsts[run]) * steps_s[run], to)


def _breaks(stamps_s: Floats, rate_hz: float) -> tuple[float, list[int]]:
    """The usual step, and the samples from which on the stamps stay late, or start anew."""
    width = max(4, round(_WINDOW_S * rate_hz))
    step_s, noise_s = 1 / rate_hz, 0.0
    if (windows := len(stamps_s) // width) >= 4:
        late_s = stamps_s[: windows * width] - np.arange(windows * width) * step_s
        rises_s = np.diff(late_s.reshape(windows, width).min(axis=1))
        noise_s = float(np.median(np.abs(rises_s - np.median(rises_s))))
        step_s = max(step_s + float(np.median(rises_s)) / width, step_s / 100)
    late_s = stamps_s - np.arange(len(stamps_s)) * step_s
    ahead_s = minimum_filter1d(late_s, width, mode="nearest", origin=-(width // 2))
    behind_s = minimum_filter1d(late_s, width, mode="nearest", origin=(width - 1) // 2)
    least_s = max(0.75 * step_s, 12 * noise_s)
    jumps_s = np.diff(late_s)
    stays_late = (jumps_s > least_s / 2) & (ahead_s[1:] - behind_s[:-1] > least_s)
    candidates: Indices = np.flatnonzero(stays_late | (jumps_s < -_WINDOW_S)) + 1
    breaks, rises = [0], []
    for at in candidates.tolist():  # one gap makes all its neighbours look late
        rise_s = ahead_s[at] - late_s[max(breaks[-1], at - width) : at].min()
        if rise_s > least_s or jumps_s[at - 1] < -_WINDOW_S:
            breaks.append(at)
            rises.append(abs(rise_s))
    # Just before a gap or the end, late samples have no time to catch up.
    jitter_s = 2 * min((late_s - ahead_s).max(), _WINDOW_S / 2)
    spans = zip(pairwise([*breaks[1:], len(stamps_s)]), rises, strict=True)
    return step_s, [at for (at, end), rise_s in spans if end - at >= width or rise_s > jitter_s]
