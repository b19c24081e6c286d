"""Links to the rating as r, which unlike z does not grow with the number of trials."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from thetalock.analysis.stats import drift
from thetalock.analysis.stats.effects import Effect
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.design.design import Design


class RatingLink(NamedTuple):
    """Of one sitting."""

    r: float
    df: int  # its trials, less the terms of the drift


def link(ratings: Floats, predictors: Floats, basis: Floats) -> RatingLink:
    """The partial correlation with trials × 1; with more columns, the multiple one."""
    values, columns = drift.without(ratings, basis), drift.without(predictors, basis)
    weights = np.linalg.lstsq(columns, values)[0]
    r = np.linalg.norm(columns @ weights) / max(float(np.linalg.norm(values)), 1e-9)
    sign = np.sign(weights[0]) if len(weights) == 1 else 1.0
    return RatingLink(float(sign * r), max(len(values) - basis.shape[1], 1))


def joined(sittings: Sequence[RatingLink]) -> float:
    """Each weighs by its trials."""
    return float(np.average([each.r for each in sittings], weights=[each.df for each in sittings]))


def signed_effect(subjects: Mapping[str, Sequence[RatingLink]]) -> Effect:
    """Across subjects, or for one from its trials."""
    sizes = list(map(joined, subjects.values()))
    if len(sizes) != 1:
        return Effect.of_differences(sizes)
    df = sum(each.df for own in subjects.values() for each in own)
    return Effect.from_error(sizes[0], math.sqrt((1 - sizes[0] ** 2) / df), df, df, "trial")


def phase_effect(subjects: Mapping[str, Sequence[RatingLink]]) -> Effect:
    """The r of a cosine at each sitting's own best phase, less what chance gives such a fit.

    Its intervals are the wider of those from the trials and from the scatter between subjects.
    """
    every = [each for own in subjects.values() for each in own]
    df, terms = sum(each.df for each in every), 2 * len(every)
    squares = sum(each.df * each.r**2 for each in every)
    between = Effect.of_differences(
        [joined([RatingLink(r**2 - 2 / df, df) for r, df in own]) for own in subjects.values()]
    )

    def limit(share: float) -> float:
        is_open = special.chdtr(terms, squares) > share
        return float(special.chndtrinc(squares, terms, share)) / df if is_open else 0.0

    lows = np.fmin([limit(0.975), limit(0.95)], [between.ci_low, between.ci90_low])
    highs = np.fmax([limit(0.025), limit(0.05)], [between.ci_high, between.ci90_high])
    size, low, low90, high, high90 = np.sqrt(np.clip([between.size, *lows, *highs], 0, 1)).tolist()
    alone = len(subjects) == 1
    p, counts = float(special.chdtrc(terms, squares)), "trial" if alone else "subject"
    return Effect(size, p, df if alone else len(subjects), low, high, low90, high90, counts)


def bound_r(
    protocol: Design, bound: float | None, bound_z: float | None, df: float
) -> float | None:
    """A bound in z stands for its r at the planned trials of a site, however few were given."""
    if bound or not bound_z:
        return bound
    planned: dict[str | None, int] = {}
    for stage in (each for each in protocol.stages if isinstance(each, stages.Blocks)):
        for block in (each for each in stage.blocks if each.task == "phosphene"):
            given = round(stage.repeats * block.trials * (1 - block.catch_share))
            planned[block.site] = planned.get(block.site, 0) + given
    return float(f"{bound_z / math.sqrt(max(df, *planned.values(), 1)):.2g}")
