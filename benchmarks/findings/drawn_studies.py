"""Many studies from a few rehearsals: the real trials get new responses, and the report asks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from scipy import signal

from thetalock.analysis.questions import section
from thetalock.analysis.report.findings import Section
from thetalock.analysis.stats.trials import numbered
from thetalock.analysis.stats.values import predictor
from thetalock.model.design.question import PERCENT
from thetalock.model.design.usual_questions import questions_of

Shape = Callable[[pd.DataFrame], pd.Series | float]  # of trials, in the scale of their `value`
_RUN_TRIALS = 10  # of real scatter that stay together, as they resemble each other


@dataclass(frozen=True)
class Effect:
    words: str
    size: float  # a natural log, for an outcome in percent
    shape: Shape
    questions: tuple[int, ...] = (0,)  # which should find it


@dataclass(frozen=True)
class Study:
    """Each subject has their own size of each effect, with an SD of `differ` times the stated."""

    effects: tuple[Effect, ...]
    share: float = 0.0  # of the stated sizes that is there on average
    subjects: int = 12
    differ: float = 0.5
    noise: float = 1.0
    besides: Shape = lambda rows: 0.0  # is there in any case
    happens: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows  # to the visits


@cache
def mep_scatter(data):
    """Log sizes of a real hand muscle, in the order of time. Without its file, skewed ones."""
    if (path := data / "meps/ID01_features.csv").exists():
        logs = np.log(pd.read_csv(path)["Amplitude"].to_numpy())
    else:
        logs = np.log(np.random.default_rng(0).gamma(2.8, size=152))
    return logs - logs.mean()


def wander(rng, count, sd):
    """A slow drift, besides a trend as large."""
    steps = signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=count + 60))[60:]
    return sd * (steps + rng.normal() * np.linspace(-1, 1, count))


@cache
def _steps(outcome):
    """For each person, the places of each step's trials."""
    rows, people = outcome.rows, {}
    for (person, *_), at in rows.groupby(["subject", "visit", "step"]).indices.items():
        people.setdefault(person, []).append((at, round(rows["times_as_many"].iloc[at].sum())))
    return list(people.values())


def whole_visits(rng, outcome, subjects):
    """Subjects take the rehearsed people in turn. Each step goes round its trials, from a random
    one on, until it has as many as the protocol would yield."""
    people = _steps(outcome)
    places = [
        np.concatenate([np.resize(np.roll(at, rng.integers(len(at))), n) for at, n in people[who]])
        for who in np.resize(rng.permutation(len(people)), subjects)
    ]
    rows = outcome.rows.take(np.concatenate(places)).reset_index(drop=True)
    return rows.assign(subject=np.repeat(np.arange(subjects), list(map(len, places))))


def responses(rng, rows, outcome, study, data):
    """A new `value` for each trial."""
    who, visits = pd.factorize(rows["subject"])[0], numbered(rows, ["subject", "visit"])
    planted = np.zeros(len(rows)) + study.besides(rows)
    for effect in study.effects:
        sizes = effect.size * rng.normal(study.share, study.differ, who.max() + 1)
        planted += sizes[who] * np.nan_to_num(np.asarray(effect.shape(rows), float))
    # In SDs of the scatter: people differ, so do their visits, and each visit drifts.
    slow = rng.normal(0, 0.7, who.max() + 1)[who] + rng.normal(0, 0.4, visits.max() + 1)[visits]
    for visit in range(visits.max() + 1):
        slow[visits == visit] += wander(rng, (visits == visit).sum(), 0.25)
    if outcome.name == "accuracy":
        points = 75 + planted + 8 * slow * study.noise
        return np.where(100 * rng.random(len(rows)) < points, 100.0, 0.0)
    if outcome.name in ("mep", "mep-area"):
        scatter, usual = mep_scatter(data), np.log(800)
        usual += 0.1 * predictor(rows, "interval") + 0.15 * predictor(rows, "rest")
    else:
        scatter, usual = _own_scatter(outcome)
    starts = rng.integers(len(scatter), size=len(rows) // _RUN_TRIALS + 1)
    noise = scatter.take(starts[:, None] + np.arange(_RUN_TRIALS), mode="wrap").ravel()[: len(rows)]
    return np.asarray(usual + planted + study.noise * (noise + scatter.std() * slow))


@cache
def _own_scatter(outcome):
    """That of the rehearsed trials about the means of their conditions; and their mean."""
    rows = outcome.rows.dropna(subset="value")
    means = rows["value"].groupby(numbered(rows, ["visit", "step", "condition"])).transform("mean")
    return (rows["value"] - means).to_numpy(), rows["value"].mean()


def drawn(rng, rehearsed, name, study, data):
    """One study's trials of this outcome."""
    outcome = rehearsed.outcomes[name]
    rows = study.happens(whole_visits(rng, outcome, study.subjects))
    return replace(outcome, rows=rows.assign(value=responses(rng, rows, outcome, study, data)))


def primary_questions(rehearsed):
    return [own for own in questions_of(rehearsed.visit.protocol) if own.primary]


def findings(rehearsed, questions, outcomes):
    """Of the report's first section, were these the protocol's questions. No figure is drawn."""
    protocol = rehearsed.visit.protocol.model_copy(update={"questions": tuple(questions)})
    by_name = {outcome.name: outcome for outcome in outcomes}
    with (
        mock.patch.object(section, "outcome_for", lambda asked, *_: by_name[asked.outcome]),
        mock.patch.object(section, "_forest"),
        mock.patch.multiple(Section, figure=mock.DEFAULT, glance=mock.DEFAULT),
    ):
        visits = [replace(rehearsed.visit, protocol=protocol)]
        (made,) = section.questions_section(visits, None, ())
    return made.findings


def in_scale_of_values(finding):
    size = finding.effect.size
    return np.log1p(size / 100) if finding.unit == PERCENT else size
