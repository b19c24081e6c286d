"""Simulated subjects: planned trials with a planted effect, and the report's estimate of each."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from thetalock.analysis.power.assumptions import (
    OF_ANSWERS,
    Figures,
    state_scores,
)
from thetalock.analysis.power.planned import PlannedTrials, predictor_column
from thetalock.analysis.questions.asking import trials_for
from thetalock.analysis.stats import values
from thetalock.analysis.stats.contrasts import Factor
from thetalock.analysis.stats.estimates import LinearEstimate
from thetalock.analysis.stats.trials import Subjects, estimated
from thetalock.model.arrays import Floats
from thetalock.model.design.question import OF_EMG, PERCENT, PHASE
from thetalock.model.errors import InputError

Progress = Callable[[float], None]
_AIM_DEG = 10.0  # the SD of the estimated phase around its target; the truth lies further off
_BATCH_TRIALS, _CENTRE_SUBJECTS = 30_000, 12
_POOL_TRIALS, _LEAST_POOL, _MOST_POOL, _MOST_SINGLES = 250_000, 48, 480, 600
_MOST_IMPOSSIBLE = 0.05  # of trials, whose chance of a right answer may lie outside 0 to 1


@dataclass(frozen=True, eq=False)
class Pool:
    """Subjects from whom studies are drawn."""

    subjects: Subjects
    by_arm: list[list[str]]  # all names, parted by their arm if each gets only one


@dataclass(frozen=True, eq=False)
class Simulation:
    planned: PlannedTrials
    effect: float  # in the question's unit
    figures: Figures

    def trials(
        self, subjects: int, rng: np.random.Generator, *, exact: bool = False
    ) -> pd.DataFrame:
        """Of at least so many subjects, as an analysis would hand them to the questions.

        `exact` gives each trial its expected value.
        """
        planned, figures = self.planned, self.figures
        who, names = pd.factorize(planned.rows["subject"])
        copies = -(-subjects // len(names))
        at = np.tile(np.arange(len(who)), copies)
        who = who[at] + len(names) * np.repeat(np.arange(copies), len(who))
        counted = rng.random(len(at)) < self._counted_share
        at, who = at[counted], who[counted]
        rows = self._with_predictors(planned.rows.iloc[at].reset_index(drop=True), rng)
        terms = self._slope_terms(rows, rng, exact=exact)
        size = math.log1p(self.effect / 100) if planned.question.unit == PERCENT else self.effect
        true = size * terms[:, 0]
        for factor, codes in planned.codes.items():
            true = true * _planted(factor)[codes[at]]
        for factor in planned.within:
            own = linalg.pinv(factor.weights)[planned.codes[factor][at]] / _length(factor)
            terms = (terms[:, :, None] * own[:, None]).reshape(len(at), -1)
        if not exact:
            departures = rng.normal(0, figures["subject_sd"], (copies * len(names), terms.shape[1]))
            true = true + (terms * departures[who]).sum(axis=1)
        return rows.assign(subject=who, **self._outcome(rows, true, rng, exact=exact))

    def estimates(self, rows: pd.DataFrame, *, each: bool = False) -> Subjects:
        design = self.planned.design
        return estimated(
            *trials_for(self.planned.question, rows, design), design.analysis, each=each
        )

    def expected(self, rng: np.random.Generator) -> Subjects:
        """What the report estimates if nothing scatters."""
        count = _CENTRE_SUBJECTS * max(len(self.planned.parallel_arms), 1)
        return self.estimates(self.trials(count, rng, exact=True))

    def pool(self, rng: np.random.Generator, progress: Progress, *, singles: bool = False) -> Pool:
        """`singles`: each is a study of their own, and is tested on their trials."""
        each, arms = self.planned.each_subject, self.planned.parallel_arms
        count = int(
            np.clip(_POOL_TRIALS // each, _LEAST_POOL, _MOST_SINGLES if singles else _MOST_POOL)
        )
        size = max(min(_BATCH_TRIALS // each, count // 10), 4, 2 * len(arms))
        batches, by_arm, found = -(-count // size), {arm: list[str]() for arm in arms or [""]}, []
        for batch in range(batches):
            progress(batch / batches)
            rows = self.trials(size, rng)
            rows["subject"] = f"{batch} " + rows["subject"].astype(str)
            for name, arm in rows.groupby("subject")["arm"].first().items():
                by_arm[arm if arms else ""].append(name)
            found.append(self.estimates(rows, each=singles))
        fullest = max(found, key=lambda own: sum(map(len, own.groups)))
        alike = [own.groups for own in found if len(own.groups) == len(fullest.groups)]
        groups = [
            {k: v for part in own for k, v in part.items()} for own in zip(*alike, strict=True)
        ]
        return Pool(replace(fullest, groups=groups), list(by_arm.values()))

    def matched(self, pool: Pool, expected: Subjects) -> Pool:
        """With the mean and the covariance that endless subjects would have.

        Every study that is drawn from a pool would share its chance departures from them.
        """
        groups = []
        for group, exact in zip(pool.subjects.groups, expected.groups, strict=True):
            sizes = np.array([own.sizes for own in group.values()])
            left = sizes - sizes.mean(axis=0)
            left[1::2] = -left[: len(left) // 2 * 2 : 2]  # a chance skew would favour one sign
            left -= left.mean(axis=0)
            wanted = trial_covariance(group.values(), self.figures.get("trial_sd", 0.0))
            spread = self.figures["subject_sd"] * spread_factor(self.planned, self.figures)
            wanted += spread**2 * np.eye(len(wanted))
            left = left @ _power(left.T @ left / len(left), -0.5) @ _power(wanted, 0.5)
            left += np.mean([own.sizes for own in exact.values()], axis=0)
            pairs = zip(group.items(), left, strict=True)
            groups.append({name: replace(own, sizes=new) for (name, own), new in pairs})
        return replace(pool, subjects=replace(pool.subjects, groups=groups))

    @cached_property
    def _counted_share(self) -> float:
        """Only right answers have a response time."""
        is_timed = self.planned.question.outcome == "response-time"
        right = self.figures["accuracy_percent"] / 100 if is_timed else 1.0
        return right * self.figures["yield_percent"] / 100

    def _with_predictors(self, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Covariates explain nothing here, but cost their degrees of freedom."""
        question, count, added = self.planned.question, len(rows), dict[str, Floats]()
        if self.planned.design.has_eeg:
            aimed = rows["target_deg"].to_numpy(float) + rng.normal(0, _AIM_DEG, count)
            added["phase_deg"] = np.where(np.isnan(aimed), rng.uniform(0, 360, count), aimed) % 360
            added["amplitude_uv"] = rng.lognormal(1, 0.5, count)
        if question.outcome in OF_EMG:
            added["rest_uv"] = rng.lognormal(3, 0.3, count)
        if question.predictor and "predictor_sd" in self.figures:
            scores = state_scores(self.planned, rows, rng)
            scores *= self.figures["predictor_sd"] / scores.std()
            is_log = (
                values.PREDICTOR_COLUMNS.get(question.predictor, ("", ""))[1] == values.DOUBLING
            )
            added[predictor_column(question.predictor)] = 32 * 2**scores if is_log else scores
        return rows.assign(**added)

    def _slope_terms(self, rows: pd.DataFrame, rng: np.random.Generator, *, exact: bool) -> Floats:
        """Trials × any: what an effect of 1 adds. The best phase is the trough."""
        name = self.planned.question.predictor
        if not name:
            return np.ones((len(rows), 1))
        own = values.predictor(rows, name).to_numpy()
        if name != PHASE:
            return np.asarray(own - np.nanmean(own))[:, None]
        error_deg = self.figures["phase_error_deg"]
        true = np.radians(own + (0 if exact else rng.normal(0, error_deg, len(own))))
        depth = kept(error_deg) if exact else 1.0
        return np.asarray(-depth / 2 * np.column_stack([np.cos(true), np.sin(true)]))

    def _outcome(
        self, rows: pd.DataFrame, true: Floats, rng: np.random.Generator, *, exact: bool
    ) -> dict[str, Floats]:
        outcome = self.planned.question.outcome
        if outcome not in OF_ANSWERS:
            scatter = self.figures["trial_sd"] * rows["widening"].to_numpy(float)
            return {"value": true if exact else rng.normal(true, scatter)}
        level = self.figures["accuracy_percent"] / 100
        is_yes = (rows["expected"] == "yes").to_numpy()
        if outcome == "accuracy":
            chance = level + true / 100
        else:
            shift = true / 2 if outcome == "d-prime" else np.where(is_yes, -true, true)
            chance = special.ndtr(special.ndtri(level) + shift)
        if exact and np.mean((chance < 0) | (chance > 1)) > _MOST_IMPOSSIBLE:
            raise InputError(
                f"An effect of {self.effect:g} points does not fit around {100 * level:.3g} % of "
                "right answers. Give a smaller effect, or another share of right answers."
            )
        right = chance.clip(0, 1) if exact else 1.0 * (rng.random(len(true)) < chance)
        hit, false_alarm = np.where(is_yes, right, np.nan), np.where(is_yes, np.nan, 1 - right)
        return {"value": 100 * right, "hit": hit, "false_alarm": false_alarm}


def kept(phase_error_deg: float) -> float:
    """The share of a cosine on the true phase that one on its estimate has."""
    return math.exp(-(math.radians(phase_error_deg) ** 2) / 2)


def spread_factor(planned: PlannedTrials, figures: Figures) -> float:
    """From an SD of the effect to the SD of each of an estimate's `sizes`."""
    of_phase = kept(figures["phase_error_deg"]) / 2 if planned.question.predictor == PHASE else 1
    return of_phase / math.prod(map(_length, planned.within))


def trial_covariance(estimates: Iterable[LinearEstimate], lone_sd: float) -> Floats:
    """What their trials' scatter adds to their sizes, on average. A lone map shows none."""
    each = [
        (own.solver * (own.residuals**2 if own.residuals.any() else lone_sd**2)) @ own.solver.T
        for own in estimates
    ]
    return np.asarray(np.mean(each, axis=0))


def _planted(factor: Factor) -> Floats:
    """Each level's mean for an effect of 1. Of many, all but two lie midway: the hardest case."""
    return np.asarray(linalg.pinv(factor.weights) @ factor.differences[0] / _length(factor) ** 2)


def _length(factor: Factor) -> float:
    return float(np.linalg.norm(factor.differences[0]))


def _power(covariance: Floats, exponent: float) -> Floats:
    sizes, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.maximum(sizes, 1e-300) ** exponent @ vectors.T)
