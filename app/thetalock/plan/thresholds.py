"""Two ways to find the intensity that gives a response half the time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.stages import Method

_COARSE_STEP = 5
_SILENT_AT_CEILING, _MISSES_AT_CEILING = 3, 6  # in a row
_SPREAD = 0.07
_SEEDS = ((10.0, False), (110.0, True))  # one miss low and one hit high
_CANDIDATES = np.arange(5.0, 130.0, 0.1)
_SCREENING_STEP, _TRIES_AT_HIGHEST, _CONTROL_SHARE = 5, 3, 0.6
_LAPSE = 1e-6  # keeps one impossible response from ruling a threshold out altogether
_LEAST_PERCENT = 5.5  # no coil excites a cortex below this
# Near its threshold an MEP grows about as the tenth power of the intensity, and an artifact at
# most as the first.
_LEAST_POWER, _NEAR, _LEAST_TRIALS = 2.0, 1.5, 8


class ThresholdSearch(Protocol):
    @property
    def next_percent(self) -> int | None:
        """None once the search is over."""

    @property
    def threshold_percent(self) -> float | None:
        """None until it is found, and if it lies above the highest intensity."""

    def record(self, percent: float, responded: bool) -> None:
        """`percent` is what was really delivered."""


def make_search(
    method: Method, start_percent: float, max_percent: float, pulses: int
) -> ThresholdSearch:
    highest = math.floor(max_percent)
    start = max(1, min(round(start_percent), highest))
    if method == "five-of-ten":
        return _UnderCeiling(FiveOfTen(start, highest), highest)
    return _UnderCeiling(MaximumLikelihood(start, highest, pulses), highest)


def fails_to_grow(threshold: float, percents: Sequence[float], sizes_uv: Sequence[float]) -> bool:
    """Whether a motor search has surely measured something other than an MEP.

    Only pulses near the threshold are judged, since an MEP too is flat far above and below it.
    """
    if threshold < _LEAST_PERCENT:
        return True
    levels = np.log(np.divide(percents, threshold))
    near = np.abs(levels) <= math.log(_NEAR)
    if near.sum() < _LEAST_TRIALS or not np.ptp(levels[near]):
        return False
    (power, _), covariance = np.polyfit(levels[near], np.log(sizes_uv)[near], 1, cov=True)
    return bool(power + 2 * math.sqrt(covariance[0, 0]) < _LEAST_POWER)


class _UnderCeiling:
    """Ends a search as soon as more pulses at the highest intensity could find nothing."""

    def __init__(self, search: ThresholdSearch, max_percent: int) -> None:
        self._search, self._max_percent = search, max_percent
        self._ever_responded, self._misses = False, 0

    @property
    def _hopeless(self) -> bool:
        return self._misses >= (_MISSES_AT_CEILING if self._ever_responded else _SILENT_AT_CEILING)

    @property
    def next_percent(self) -> int | None:
        return None if self._hopeless else self._search.next_percent

    @property
    def threshold_percent(self) -> float | None:
        return None if self._hopeless else self._search.threshold_percent

    def record(self, percent: float, responded: bool) -> None:
        self._ever_responded |= responded
        self._misses = 0 if responded else self._misses + (percent >= self._max_percent)
        self._search.record(percent, responded)


class Screened:
    """Raises the intensity until a response vanishes at a lower one, and searches from there."""

    def __init__(
        self,
        start_percent: float,
        max_percent: int,
        search_from: Callable[[float], ThresholdSearch],
    ) -> None:
        self._max_percent, self._search_from = max_percent, search_from
        self._percent, self._tries = min(round(start_percent), max_percent), 0
        self._search: ThresholdSearch | None = None
        self.is_control = False  # the next pulse is the lower one
        self.control_percent = math.nan  # that gave nothing; NaN while the screening lasts

    @property
    def next_percent(self) -> int | None:
        if self._search:
            return self._search.next_percent
        if self.is_control:
            return max(1, round(_CONTROL_SHARE * self._percent))
        return self._percent if self._tries < _TRIES_AT_HIGHEST else None

    @property
    def threshold_percent(self) -> float | None:
        return self._search.threshold_percent if self._search else None

    def record(self, percent: float, responded: bool) -> None:
        if self._search:
            self._search.record(percent, responded)
            return
        was_control, self.is_control = self.is_control, responded and not self.is_control
        self._percent = self._percent if was_control else round(percent)
        if was_control and not responded:
            self._search, self.control_percent = self._search_from(self._percent), percent
        elif not self.is_control:
            self._tries += self._percent >= self._max_percent
            self._percent = min(self._percent + _SCREENING_STEP, self._max_percent)


class FiveOfTen:
    """Coarse steps until the response changes; then series of up to ten, in steps of 1 %."""

    def __init__(self, start_percent: int, max_percent: int) -> None:
        self._max_percent = max_percent
        self.next_percent: int | None = start_percent
        self.threshold_percent: float | None = None
        self._coarse: bool | None = None  # the response that has not changed yet
        self._fine = False
        self._series: list[bool] = []
        self._passed: dict[int, bool] = {0: False}

    def record(self, percent: float, responded: bool) -> None:
        level = round(percent)
        if not self._fine:
            step = -_COARSE_STEP if responded else _COARSE_STEP
            further = min(max(level + step, 1), self._max_percent)
            self._fine = self._coarse == (not responded) or further == level
            self._coarse = responded
            self.next_percent = level if self._fine else further
            return
        self._series = [*(self._series if level == self.next_percent else []), responded]
        self.next_percent = level
        hits = sum(self._series)
        if hits == 5 or len(self._series) - hits == 6:
            self._series = []
            self._conclude(level, hits == 5)

    def _conclude(self, level: int, passed: bool) -> None:
        self._passed[level] = passed
        neighbour = level - 1 if passed else level + 1
        if self._passed.get(neighbour) == (not passed):
            self.threshold_percent, self.next_percent = max(level, neighbour), None
        else:
            self.next_percent = neighbour if neighbour <= self._max_percent else None


class MaximumLikelihood:
    """Stimulates at the likeliest threshold of a normal response curve."""

    def __init__(self, start_percent: int, max_percent: int, pulses: int) -> None:
        self._max_percent, self._left = max_percent, pulses
        self.next_percent: int | None = start_percent
        self.threshold_percent: float | None = None
        self._log_likelihood = sum(_log_likelihood(*seed) for seed in _SEEDS)

    def record(self, percent: float, responded: bool) -> None:
        self._log_likelihood = self._log_likelihood + _log_likelihood(percent, responded)
        scores = np.asarray(self._log_likelihood)
        likeliest = float(np.median(_CANDIDATES[scores >= scores.max() - 1e-9]))
        self._left -= 1
        # Early on the likeliest value can be far off. Nobody gets a jump of more than 10 %.
        self.next_percent = max(1, min(round(likeliest), round(percent) + 10, self._max_percent))
        if not self._left:
            self.next_percent = None
            self.threshold_percent = round(likeliest, 1) if likeliest <= self._max_percent else None


@functools.lru_cache(512)
def _log_likelihood(percent: float, responded: bool) -> Floats:
    scores = (percent - _CANDIDATES) / (_SPREAD * _CANDIDATES) * (1 if responded else -1)
    return np.log([_LAPSE + math.erfc(-score / math.sqrt(2)) / 2 for score in scores])
