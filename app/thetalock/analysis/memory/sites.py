"""Site × timing × stimulation: whether what aiming does under TMS depends on where the coil is."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from thetalock.analysis.memory import contrasts
from thetalock.analysis.memory.contrasts import Row
from thetalock.analysis.memory.scores import BEHAVIOUR, MemoryMeasure
from thetalock.analysis.stats.cells import Comparison
from thetalock.analysis.stats.effects import Effect
from thetalock.model.analysis_settings import AnalysisSettings


def site_interaction(
    trials: pd.DataFrame, settings: AnalysisSettings, measures: Sequence[MemoryMeasure] = BEHAVIOUR
) -> pd.DataFrame:
    """The interaction at one site minus that at another, in the subjects who have both."""
    if trials["site"].nunique() < 2:
        return pd.DataFrame()
    by_test: dict[tuple[str, str, str], dict[str, Comparison]] = {}
    for names, measure, compared in contrasts.four_conditions(trials, settings, measures):
        key = names["task"], names["timing"], measure.name
        by_test.setdefault(key, {})[names["site"]] = compared
    return contrasts.table_of(
        {"site": between, "task": task, "timing": timing, "measure": measure} | row
        for (task, timing, measure), sites in by_test.items()
        for between, row in _pairs(sites)
    )


def _pairs(sites: dict[str, Comparison]) -> Iterator[tuple[str, Row]]:
    for first, second in combinations(sorted(sites), 2):
        one, other = sites[first], sites[second]
        both = pd.concat([_by_subject(one), _by_subject(other)], axis=1, join="inner")
        effect = Effect.of_differences(both[0] - both[1])
        if len(both) == 1 and one.alone and other.alone:
            effect = _of_one_subject(
                *(each.contrast(contrasts.INTERACTION) for each in (one, other))
            )
        row: Row = {"unit": effect.counts, "n": effect.n}
        row |= {"first_site": both[0].mean(), "second_site": both[1].mean()}
        yield f"{first} minus {second}", row | contrasts.sized(effect) | {"p": effect.p}


def _by_subject(compared: Comparison) -> pd.Series:
    return pd.Series(compared.values @ contrasts.INTERACTION, np.flatnonzero(compared.has))


def _of_one_subject(one: Effect, other: Effect) -> Effect:
    """The sites' trials are independent, so the variances from their shuffles add."""
    errors = ((e.ci_high - e.size) / special.stdtrit(e.n - 1, 0.975) for e in (one, other))
    count = one.n + other.n
    return Effect.from_error(one.size - other.size, math.hypot(*errors), count - 2, count, "trial")
