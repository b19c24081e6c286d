"""Studies drawn from a pool of subjects, and the share of them in which the report finds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thetalock.analysis.power.simulation import Pool, Progress
from thetalock.analysis.stats.estimates import LinearEstimate
from thetalock.analysis.stats.trials import Subjects
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats

MOST_SUBJECTS = 1000
_LADDER = (2, 4, 6, 8, 12, 16, 20, 24, 32, 40, 50, 64, 80, 100, 130, 160, 200, 300, 400, 600, 1000)
_ENOUGH, _LEAST_POINTS = 0.95, 5
_STUDIES, _AT_ASKED, _LEAST_STUDIES, _MOST_DRAWS = 1500, 4, 200, 100_000
_MOST_FLIPS = 999
_MIXED_FITS, _SURE_P, _HOPELESS_P = 40, 1e-4, 0.25


@dataclass(frozen=True, eq=False)
class Studies:
    pool: Pool
    settings: AnalysisSettings
    family: int  # the questions that share the level
    seed: int

    def count(self, subjects: int, *, is_asked: bool = False) -> int:
        usual = _STUDIES * (_AT_ASKED if is_asked else 1)
        return max(min(usual, usual * _MOST_DRAWS // _STUDIES // subjects), _LEAST_STUDIES)

    def power(
        self, subjects: int, progress: Progress, *, is_asked: bool = False, mixed: bool = False
    ) -> float:
        """A mixed model is slow, so it decides an even sample of the studies that are in doubt."""
        count = self.count(subjects, is_asked=is_asked)
        p_values = np.empty(count)
        for number in range(count):
            progress(number / count * (0.2 if mixed else 1))
            p_values[number] = self._p(self._study(subjects, number))
        found = self._found(p_values)
        doubtful = np.flatnonzero((p_values > _SURE_P) & (p_values < _HOPELESS_P))
        if mixed and len(doubtful):
            ranked, fits = doubtful[np.argsort(p_values[doubtful])], min(len(doubtful), _MIXED_FITS)
            again = np.empty(fits)
            for place in range(fits):
                progress(0.2 + 0.8 * place / fits)
                number = ranked[int((place + 0.5) * len(ranked) / fits)]
                again[place] = self._p(self._study(subjects, number), mixed=True)
            found[doubtful] = self._found(again).mean()
        return float(found.mean())

    def curve(self, least: int, most: int, progress: Progress) -> dict[int, float]:
        """Up to `least` subjects, and then on until the power is ample or `most` is reached."""
        found: dict[int, float] = {}
        step = len(self.pool.by_arm)
        for subjects in sorted({-(-n // step) * step for n in _LADDER if n <= most}):
            is_ample = max(found.values(), default=0) >= _ENOUGH and len(found) >= _LEAST_POINTS
            if is_ample and subjects >= least:
                break
            if not (is_ample and max(found.values()) == 1 and 2 * subjects < least):
                found[subjects] = self.power(subjects, lambda _: progress(min(len(found) / 14, 1)))
        return found

    def _found(self, p_values: Floats) -> Floats:
        """The others of its family find nothing, which leaves it the least of the level."""
        return (p_values * self.family < self.settings.alpha).astype(float)

    def _study(self, subjects: int, number: int) -> Subjects:
        """A larger study of one number holds the smaller, so that the curve is smooth."""
        groups: list[dict[str, LinearEstimate]] = [{} for _ in self.pool.subjects.groups]
        shares, arms = np.random.default_rng([self.seed, number]).random(subjects), self._arms
        for place, share in enumerate(shares.tolist()):
            arm = arms[(place + number) % len(arms)]
            if drawn := arm[int(share * len(arm))]:
                groups[drawn[0]][str(place)] = drawn[1]
        return replace(self.pool.subjects, groups=groups)

    def _p(self, study: Subjects, *, mixed: bool = False) -> float:
        estimate = study.estimate(self._quick_settings, mixed=mixed)
        if estimate and estimate.p is not None:
            return estimate.p
        return estimate.effect(study.differences, "subject").p if estimate else math.nan

    @cached_property
    def _arms(self) -> list[list[tuple[int, LinearEstimate] | None]]:
        """Each subject's group and estimate. One whose trials cannot tell has none."""
        groups = enumerate(self.pool.subjects.groups)
        known = {name: (group, own) for group, each in groups for name, own in each.items()}
        return [[known.get(name) for name in names] or [None] for names in self.pool.by_arm]

    @cached_property
    def _quick_settings(self) -> AnalysisSettings:
        flips = min(self.settings.sign_flips, _MOST_FLIPS)
        return self.settings.model_copy(update={"sign_flips": flips})


def subjects_for(power: float, curve: Mapping[int, float], step: int) -> int | None:
    """A multiple of `step`, or None if the curve does not get there."""
    subjects = np.array(sorted(curve))
    powers = np.maximum.accumulate([curve[count] for count in subjects])
    if powers[-1] < power:
        return None
    if not (above := int(np.argmax(powers >= power))):
        return int(subjects[0])
    around = slice(above - 1, above + 1)
    between = math.exp(np.interp(power, powers[around], np.log(subjects[around])))
    return math.ceil(between / step - 1e-9) * step
