"""Maps sample index to the computer's clock, and knows when that map cannot be trusted."""

import math
import statistics
from collections import deque

_BUCKET_S = 0.25  # each gives one point: its earliest arrival
_KEPT_POINTS, _SLOPE_LAG = 120, 8
_LEVEL_POINTS, _LATE_POINTS = 8, 4
_FIRST_POINTS, _AGAIN_POINTS = 4, 12  # that must lie level, at the start and after a surprise
# A backlog that drains looks like a fast amplifier, so that takes longer to be believed.
_SLOW_POINTS, _FAST_POINTS = 20, 40
_ESTABLISHED_POINTS = 40
_CRYSTAL = 0.0015  # how far a rate may wander unremarked
_MAX_RATE_ERROR = 0.03
_MAX_RISE_S, _FORGIVEN_FALL_S = 0.00005, 0.00012  # in one bucket

Point = tuple[float, float]  # a sample's nominal time, and how much later than that it arrived


class SampleClock:
    """A line under the arrival times: a packet can come late, but never early.

    The line drops at once to an earlier arrival, and rises only as fast as a crystal wanders.
    When arrivals leave it, it is `unsure` until they lie on a line again. Samples that stay over
    `max_step_s` late could be old ones or a step of the clock. Only a loopback can tell which,
    so only with `checked` is such a line adopted.
    """

    def __init__(self, rate_hz: float, max_step_s: float, *, checked: bool = False) -> None:
        self._rate_hz, self._max_step_s, self._checked = rate_hz, max_step_s, checked
        self._tolerance_s = max(max_step_s / 4, 1.5 / rate_hz)
        self.restart()

    def restart(self) -> None:
        self._points: deque[Point] = deque(maxlen=_KEPT_POINTS)
        self._candidate, self._candidate_level_s = (0.0, math.inf), math.inf
        self._bucket_end_s = math.nan
        self._offset_s, self._drift, self._base_drift = math.inf, 0.0, 0.0
        self._fallen_s, self._points_in_state = 0.0, 0
        self._has_line = self._established = self._fell = False
        self.unsure = True
        self.lines = 0  # how many have been adopted
        self.risen_s = 0.0  # by steps that were adopted
        self.late_s = 0.0  # how far above the line the last second's arrivals lie

    @property
    def unsure_for_s(self) -> float:
        return self._points_in_state * _BUCKET_S if self.unsure else 0.0

    @property
    def delivered_hz(self) -> float:
        """The rate at which samples have come in the last seconds."""
        slope = _slope(list(self._points)[-_SLOW_POINTS:]) if self.unsure else self._drift
        return self._rate_hz / max(1 + slope, 1e-3)

    def observe(self, newest_sample: int, arrival_s: float) -> None:
        nominal_s = newest_sample / self._rate_hz
        lag_s = arrival_s - nominal_s
        level_s = lag_s - self._drift * nominal_s
        if level_s < self._offset_s:
            self._fall(self._offset_s - level_s)
            self._offset_s = level_s
        if level_s < self._candidate_level_s:
            self._candidate, self._candidate_level_s = (nominal_s, lag_s), level_s
        if not nominal_s < self._bucket_end_s:
            self._bucket_end_s = nominal_s + _BUCKET_S
            self._points.append(self._candidate)
            self._candidate_level_s = math.inf
            self._points_in_state += 1
            self._refit(nominal_s)

    def time_s(self, sample: float) -> float:
        return self._offset_s + sample / self._rate_hz * (1 + self._drift)

    def _fall(self, by_s: float) -> None:
        self.risen_s = max(0.0, self.risen_s - by_s)
        self._fallen_s += by_s
        if self._fallen_s > self._tolerance_s:  # the samples before were late, and these may be
            self._fell = True
            self._doubt()

    def _doubt(self) -> None:
        if not self.unsure:
            self.unsure, self._points_in_state = True, 0

    def _refit(self, now_s: float) -> None:
        points, line_s = list(self._points), self._offset_s + self._drift * now_s
        self._fallen_s = max(0.0, self._fallen_s - _FORGIVEN_FALL_S)
        self.late_s = _level_s(points[-_LATE_POINTS:], self._drift, now_s) - line_s
        if self.late_s > self._tolerance_s:
            self._doubt()
        if self.unsure:
            self._search(points, now_s, line_s)
            return
        self._established |= self._points_in_state > _ESTABLISHED_POINTS
        if len(points) > _SLOPE_LAG + 3:
            slope, base = _slope(points), self._base_drift
            self._drift = min(max(slope, base - _CRYSTAL), base + _CRYSTAL)
            if slope != self._drift and not self._established:  # the first look was too short
                self._drift, self._has_line = base, False
                self._doubt()
                return
        level_s = _level_s(points[-_LEVEL_POINTS:], self._drift, now_s)
        if self._points_in_state > _ESTABLISHED_POINTS // 2:
            level_s = min(level_s, line_s + _MAX_RISE_S)
        self._offset_s = level_s - self._drift * now_s

    def _search(self, points: list[Point], now_s: float, line_s: float) -> None:
        if self._established and not self._fell and self.late_s <= self._tolerance_s / 2:
            self._trust(points[-1:], self._drift)  # the backlog has gone, and the line was right
            return
        for drift, count in self._candidates(points):
            recent = points[-count:]
            if self._points_in_state < count or not self._lie_on(recent, drift):
                continue
            level_s = _level_s(recent[-_LEVEL_POINTS:], drift, now_s)
            # If the old slope was a backlog's, the old line says nothing about where this one is.
            same_slope = abs(drift - self._drift) < _CRYSTAL / 2
            step_s = max(0.0, level_s - line_s) if self._has_line and same_slope else 0.0
            if self._checked or self.risen_s + step_s <= self._max_step_s:
                self.risen_s += 0.0 if self._checked else step_s
                self._offset_s = level_s - drift * now_s
                self.lines += 1
                self._trust(recent, drift)
                return
        if not self._has_line:
            self._offset_s = _level_s(points[-2:], self._drift, now_s) - self._drift * now_s

    def _candidates(self, points: list[Point]) -> list[tuple[float, int]]:
        """Slopes that the line might have, and how many points it takes to believe each."""
        count = _AGAIN_POINTS if self.lines else _FIRST_POINTS
        lately = _slope(points[-_AGAIN_POINTS:])
        found = [
            (drift, count)
            for drift in (self._drift, 0.0)
            if not self.lines or abs(drift - lately) < _CRYSTAL / 2
        ]
        # An amplifier keeps its rate. A slope that begins later is a backlog that grows or drains.
        if self._checked or not self._established:
            slope = _slope(points[-_SLOW_POINTS:])
            if _CRYSTAL / 2 < abs(slope) < _MAX_RATE_ERROR:
                found.append((slope, _SLOW_POINTS if slope > 0 else _FAST_POINTS))
        return found

    def _lie_on(self, points: list[Point], drift: float) -> bool:
        """By the earliest of each stretch, since any one point may be late."""
        size = max(2, len(points) // 4)
        starts = range(0, len(points), size)
        levels_s = [_level_s(points[start : start + size], drift, 0.0) for start in starts]
        return max(levels_s) - min(levels_s) <= self._tolerance_s / (2 if self.lines else 4)

    def _trust(self, points: list[Point], drift: float) -> None:
        self._points = deque(points, _KEPT_POINTS)
        self._drift = self._base_drift = drift
        self._fallen_s, self._points_in_state, self.late_s = 0.0, 0, 0.0
        self.unsure, self._has_line, self._fell = False, True, False


def _level_s(points: list[Point], drift: float, at_s: float) -> float:
    """The lag at `at_s` of the highest line of this slope that passes under the points."""
    return min(lag_s + drift * (at_s - moment_s) for moment_s, lag_s in points)


def _slope(points: list[Point]) -> float:
    """A median, which ignores a step in the delay. The first point is a single packet's."""
    slopes = [
        (lag_s - earlier_lag_s) / (moment_s - earlier_s)
        for (earlier_s, earlier_lag_s), (moment_s, lag_s) in zip(
            points[1:], points[1 + _SLOPE_LAG :], strict=False
        )
    ]
    return statistics.median(slopes) if slopes else 0.0
