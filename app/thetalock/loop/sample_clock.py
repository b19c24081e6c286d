"""Maps sample index to the computer's clock."""

import math
import statistics
from collections import deque

_BUCKET_S = 0.5
_SLOPE_BUCKETS = 60
_SLOPE_LAG = 4
_LEVEL_BUCKETS = 4
_FREE_BUCKETS = 12
_MAX_DRIFT = 0.005
_MAX_RISE_S = 0.0001  # in one bucket


class SampleClock:
    """A line under the arrival times: a packet can come late, but never early.

    The line drops at once to an earlier arrival. Once it has settled it rises only as fast as
    a crystal could wander, and not at all by more than `max_step_s`: samples that suddenly all
    come that much later are old, and must not be taken for new.
    """

    def __init__(self, rate_hz: float, max_step_s: float) -> None:
        self._rate_hz, self._max_step_s = rate_hz, max_step_s
        self.restart()

    def restart(self) -> None:
        # Each point is (the sample's nominal time, how much later than that it arrived).
        self._lowest: deque[tuple[float, float]] = deque(maxlen=_SLOPE_BUCKETS)
        self._candidate = (0.0, math.inf)
        self._candidate_excess_s = math.inf
        self._bucket_end_s = math.nan
        self._offset_s, self._drift = math.inf, 0.0
        self.stuck = False  # arrivals have stepped away from the line

    def observe(self, newest_sample: int, arrival_s: float) -> None:
        nominal_s = newest_sample / self._rate_hz
        lag_s = arrival_s - nominal_s
        level_s = lag_s - self._drift * nominal_s
        self._offset_s = min(self._offset_s, level_s)
        if level_s < self._candidate_excess_s:
            self._candidate, self._candidate_excess_s = (nominal_s, lag_s), level_s
        if not nominal_s < self._bucket_end_s:
            self._bucket_end_s = nominal_s + _BUCKET_S
            self._lowest.append(self._candidate)
            self._candidate_excess_s = math.inf
            self._refit(nominal_s)

    def time_s(self, sample: float) -> float:
        return self._offset_s + sample / self._rate_hz * (1 + self._drift)

    def sample(self, time_s: float) -> float:
        return (time_s - self._offset_s) * self._rate_hz / (1 + self._drift)

    def _refit(self, nominal_s: float) -> None:
        points = list(self._lowest)
        before_s = self._offset_s + self._drift * nominal_s
        slopes = [
            (lag - earlier_lag) / (moment - earlier)
            for (earlier, earlier_lag), (moment, lag) in zip(
                points[1:], points[1 + _SLOPE_LAG :], strict=False
            )
        ]
        if len(slopes) >= 3:  # the median ignores a step in the delay
            self._drift = min(max(statistics.median(slopes), -_MAX_DRIFT), _MAX_DRIFT)
        level_s = min(
            lag + self._drift * (nominal_s - moment) for moment, lag in points[-_LEVEL_BUCKETS:]
        )
        if len(points) > _FREE_BUCKETS:
            self.stuck = level_s - before_s > self._max_step_s
            level_s = before_s if self.stuck else min(level_s, before_s + _MAX_RISE_S)
        self._offset_s = level_s - self._drift * nominal_s
