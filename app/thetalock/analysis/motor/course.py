"""The course of a measure after an intervention: against its baseline, and between arms.

A table of trials has `subject`, `visit`, `arm`, `time`, `stratum` and `value`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.fits import weighted_means
from thetalock.model.arrays import Floats
from thetalock.model.stage import BEFORE

WITHIN, BETWEEN = "within subjects", "between subjects"
LEAST_AT_A_TIME = 5  # trials; in a visit that short throughout, half of its fullest time's
_Terms = list[tuple[Floats, float]]  # blocks of trials, and the weight of each one's mean


@dataclass(frozen=True, eq=False)
class Visited:
    """One visit's trials, by time."""

    subject: str
    visit: str
    arm: str
    blocks: dict[str, Floats]


def visits_of(rows: pd.DataFrame) -> list[Visited]:
    """Those with a baseline and something after it.

    Strata, such as a curve's intensities, weigh alike at every time, whatever was rejected.
    A visit that was broken off gives way to a fuller one of its subject and arm.
    """
    visits = []
    for (subject, visit, arm), whole_visit in rows.groupby(["subject", "visit", "arm"]):
        trials = whole_visit["time"].map(whole_visit["time"].value_counts())
        own = whole_visit[trials >= min(LEAST_AT_A_TIME, trials.max() / 2)]
        time_of, times = pd.factorize(own["time"].to_numpy())
        stratum_of, strata = pd.factorize(own["stratum"].to_numpy())
        values, sums, counts = own["value"].to_numpy(float), *np.zeros((2, len(strata), len(times)))
        np.add.at(sums, (stratum_of, time_of), values)
        np.add.at(counts, (stratum_of, time_of), 1)
        whole, means = np.asarray(counts.all(axis=1)), sums / np.maximum(counts, 1)
        if BEFORE not in times or len(times) < 2 or not whole.any():
            continue
        values = values + (means[whole].mean(axis=0) - means)[stratum_of, time_of]
        blocks = {t: values[(time_of == n) & whole[stratum_of]] for n, t in enumerate(times)}
        visits.append(Visited(subject, visit, arm, blocks))
    return [visit for visit in visits if not any(_replaces(other, visit) for other in visits)]


def _replaces(fuller: Visited, visit: Visited) -> bool:
    is_repeat = (fuller.subject, fuller.arm) == (visit.subject, visit.arm)
    return is_repeat and fuller.blocks.keys() > visit.blocks.keys()


def change(visits: Sequence[Visited], times: Sequence[str]) -> Effect:
    """The mean over these times, minus the baseline."""
    return Effect.across({s: _summed(terms) for s, terms in _by_subject(visits, times).items()})


def between_arms(
    visits: Sequence[Visited], first: str, second: str, times: Sequence[str]
) -> tuple[Effect, str]:
    """The first arm's change minus the second's, and how they were compared."""
    arms = [[visit for visit in visits if visit.arm == arm] for arm in (first, second)]
    # A study in progress may lack a late time in one arm, which must not pass for a difference.
    times = [t for t in times if all(any(t in v.blocks for v in arm) for arm in arms)]
    a, b = (_by_subject(arm, times) for arm in arms)
    both = sorted(a.keys() & b.keys())
    apart = [np.array([_summed(t).size for s, t in arm.items() if s not in both]) for arm in (a, b)]
    if len(both) > 1 or (both and min(map(len, apart)) < 2):
        each = {s: _summed([*a[s], *((block, -w) for block, w in b[s])]) for s in both}
        return Effect.across(each), WITHIN
    if not min(map(len, apart)):
        return Effect(counts="trial"), BETWEEN
    return weighted_means(apart, [1, -1], batches=len(visits)), BETWEEN


def _by_subject(visits: Sequence[Visited], times: Sequence[str]) -> dict[str, _Terms]:
    """A subject's visits are averaged by their trials, so that nobody counts twice."""
    found: dict[str, list[_Terms]] = {}
    for visit in visits:
        if after := [visit.blocks[time] for time in times if time in visit.blocks]:
            terms = [(visit.blocks[BEFORE], -1.0), *((block, 1 / len(after)) for block in after)]
            found.setdefault(visit.subject, []).append(terms)
    return {subject: _joined(each) for subject, each in found.items()}


def _joined(visits: Sequence[_Terms]) -> _Terms:
    """Each weighs by the precision that its counts of trials give its change."""
    precisions = [1 / sum(weight**2 / len(block) for block, weight in terms) for terms in visits]
    return [
        (block, weight * precision / sum(precisions))
        for terms, precision in zip(visits, precisions, strict=True)
        for block, weight in terms
    ]


def _summed(terms: _Terms) -> Effect:
    return weighted_means([block for block, _ in terms], [weight for _, weight in terms])
