"""Two ways to find the intensity that gives a response half the time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.stages import Method

_COARSE_STEP = 5
_SILENT_AT_CEILING, _MISSES_AT_CEILING = 3, 6  # in a row
_SPREAD = 0.07
_MOST_RISE_MA = 1.0
_SCREENING_STEP, _TRIES_AT_HIGHEST, _CONTROL_SHARE = 5, 3, 0.6
_LAPSE = 1e-6  # keeps one impossible response from ruling a threshold out altogether
_LEAST_PERCENT = 5.5  # no coil excites a cortex below this
# Near its threshold an MEP grows about as the tenth power of the intensity, and an artifact at
# most as the first.
_LEAST_POWER, _NEAR, _LEAST_TRIALS = 2.0, 1.5, 8


class Prior(NamedTuple):
    """What a maximum-likelihood search assumes."""

    span: tuple[float, float]
    seeds: tuple[tuple[float, bool], ...]  # without any, pulses count from the first response
    most_rise: int  # early on, the likeliest value can be far off


_OF_TMS = Prior((5.0, 130.0), ((10.0, False), (110.0, True)), 10)  # one miss low, one hit high


class ThresholdSearch(Protocol):
    @property
    def next_level(self) -> float | None:
        """None once the search is over."""

    @property
    def threshold(self) -> float | None:
        """None until it is found, and if it lies above the highest intensity."""

    def record(self, level: float, responded: bool) -> None:
        """`level` is what was really delivered."""


def make_search(
    method: Method, start_percent: float, max_percent: float, pulses: int
) -> ThresholdSearch:
    highest = math.floor(max_percent)
    start = max(1, min(round(start_percent), highest))
    if method == "five-of-ten":
        return _UnderCeiling(FiveOfTen(start, highest), highest)
    return _UnderCeiling(MaximumLikelihood(start, highest, pulses), highest)


def make_current_search(
    method: Method, start_ma: float, step_ma: float, max_ma: float, pulses: int
) -> ThresholdSearch:
    """Currents differ tenfold between nerves and pulse widths, so it assumes no range."""
    highest = max(1, math.floor(max_ma / step_ma + 1e-9))
    start = max(1, min(round(start_ma / step_ma), highest))
    rise = max(1, math.floor(_MOST_RISE_MA / step_ma + 1e-9))
    search: ThresholdSearch = FiveOfTen(start, highest, min(rise, _COARSE_STEP))
    if method != "five-of-ten":
        search = MaximumLikelihood(start, highest, pulses, Prior((0.5, 1.3 * highest), (), rise))
    return _InSteps(_UnderCeiling(search, highest), step_ma)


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


class _InSteps:
    """Searches a current, as a search of whole steps."""

    def __init__(self, search: ThresholdSearch, step_ma: float) -> None:
        self._search, self._step_ma = search, step_ma

    @property
    def next_level(self) -> float | None:
        return (steps := self._search.next_level) and round(steps * self._step_ma, 2)

    @property
    def threshold(self) -> float | None:
        return (steps := self._search.threshold) and round(steps * self._step_ma, 2)

    def record(self, level: float, responded: bool) -> None:
        self._search.record(round(level / self._step_ma, 6), responded)


class _UnderCeiling:
    """Ends a search as soon as more pulses at the highest intensity could find nothing."""

    def __init__(self, search: ThresholdSearch, max_percent: int) -> None:
        self._search, self._max_percent = search, max_percent
        self._ever_responded, self._misses = False, 0

    @property
    def _hopeless(self) -> bool:
        return self._misses >= (_MISSES_AT_CEILING if self._ever_responded else _SILENT_AT_CEILING)

    @property
    def next_level(self) -> float | None:
        return None if self._hopeless else self._search.next_level

    @property
    def threshold(self) -> float | None:
        return None if self._hopeless else self._search.threshold

    def record(self, level: float, responded: bool) -> None:
        self._ever_responded |= responded
        self._misses = 0 if responded else self._misses + (level >= self._max_percent)
        self._search.record(level, responded)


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
    def next_level(self) -> float | None:
        if self._search:
            return self._search.next_level
        if self.is_control:
            return max(1, round(_CONTROL_SHARE * self._percent))
        return self._percent if self._tries < _TRIES_AT_HIGHEST else None

    @property
    def threshold(self) -> float | None:
        return self._search.threshold if self._search else None

    def record(self, level: float, responded: bool) -> None:
        if self._search:
            self._search.record(level, responded)
            return
        was_control, self.is_control = self.is_control, responded and not self.is_control
        self._percent = self._percent if was_control else round(level)
        if was_control and not responded:
            self._search, self.control_percent = self._search_from(self._percent), level
        elif not self.is_control:
            self._tries += self._percent >= self._max_percent
            self._percent = min(self._percent + _SCREENING_STEP, self._max_percent)


class FiveOfTen:
    """Coarse steps until the response changes; then series of up to ten, in single steps."""

    def __init__(self, start_percent: int, max_percent: int, coarse: int = _COARSE_STEP) -> None:
        self._max_percent, self._coarse_step = max_percent, coarse
        self.next_level: int | None = start_percent
        self.threshold: float | None = None
        self._coarse: bool | None = None  # the response that has not changed yet
        self._fine = False
        self._series: list[bool] = []
        self._passed: dict[int, bool] = {0: False}

    def record(self, level: float, responded: bool) -> None:
        level = round(level)
        if not self._fine:
            step = -self._coarse_step if responded else self._coarse_step
            further = min(max(level + step, 1), self._max_percent)
            self._fine = self._coarse == (not responded) or further == level
            self._coarse = responded
            self.next_level = level if self._fine else further
            return
        self._series = [*(self._series if level == self.next_level else []), responded]
        self.next_level = level
        hits = sum(self._series)
        if hits == 5 or len(self._series) - hits == 6:
            self._series = []
            self._conclude(level, hits == 5)

    def _conclude(self, level: int, passed: bool) -> None:
        self._passed[level] = passed
        neighbour = level - 1 if passed else level + 1
        if self._passed.get(neighbour) == (not passed):
            self.threshold, self.next_level = max(level, neighbour), None
        else:
            self.next_level = neighbour if neighbour <= self._max_percent else None


class MaximumLikelihood:
    """Stimulates at the likeliest threshold of a normal response curve."""

    def __init__(
        self, start_percent: int, max_percent: int, pulses: int, prior: Prior = _OF_TMS
    ) -> None:
        self._max_percent, self._left = max_percent, pulses
        self._prior, self._counts = prior, bool(prior.seeds)
        self.next_level: int | None = start_percent
        self.threshold: float | None = None
        self._log_likelihood = sum(_log_likelihood(*seed, prior.span) for seed in prior.seeds)

    def record(self, level: float, responded: bool) -> None:
        span, most = self._prior.span, round(level) + self._prior.most_rise
        self._log_likelihood = self._log_likelihood + _log_likelihood(level, responded, span)
        scores = np.asarray(self._log_likelihood)
        likeliest = float(np.median(np.arange(*span, 0.1)[scores >= scores.max() - 1e-9]))
        self._counts |= responded
        self._left -= self._counts
        self.next_level = max(1, min(round(likeliest), most, self._max_percent))
        if not self._left:
            self.next_level = None
            self.threshold = round(likeliest, 1) if likeliest <= self._max_percent else None


@functools.lru_cache(512)
def _log_likelihood(level: float, responded: bool, span: tuple[float, float]) -> Floats:
    candidates = np.arange(*span, 0.1)
    scores = (level - candidates) / (_SPREAD * candidates) * (1 if responded else -1)
    return np.log([_LAPSE + math.erfc(-score / math.sqrt(2)) / 2 for score in scores])
