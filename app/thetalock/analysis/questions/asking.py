"""A question, put to an outcome's trials."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thetalock.analysis.report import withholding
from thetalock.analysis.report.findings import Finding, Outcome
from thetalock.analysis.report.verdicts import judged
from thetalock.analysis.stats import course, values
from thetalock.analysis.stats.contrasts import Contrast, Factor, Slope
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.trials import Subjects, estimated, numbered, usable
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.channels import canonical
from thetalock.model.design import kinship
from thetalock.model.design.design import Design
from thetalock.model.design.question import DRIFT, PHASE, Question
from thetalock.model.design.question_words import contrast_words
from thetalock.model.design.usual_questions import covariates_of, smallest_effect
from thetalock.model.stage import AFTER

_OF_Z = {"d-prime": values.D_PRIME, "criterion": values.CRITERION}
_BLANK = {"visit": "", "arm": "", "time": "", "site": "", "condition": "", "stratum": 0.0}


@dataclass(frozen=True, eq=False)
class Answered:
    question: Question
    finding: Finding  # not yet corrected
    subjects: Subjects | None = None
    trials: int = 0
    covariates: tuple[str, ...] = ()  # those that the trials had
    plain: Finding | None = None  # without them
    trouble: str = ""  # why it was not tested


def answer(
    question: Question, outcome: Outcome, design: Design, settings: AnalysisSettings
) -> Answered:
    rows, asked = trials_for(question, outcome.rows, design)
    subjects = estimated(rows, asked, settings)

    def finding(of: Subjects) -> Finding:
        effect = of.effect(settings, mixed=question.method == "mixed")
        found = replace(unanswered(question, settings, outcome.words), effect=effect)
        return judged(found, rows, outcome.doubt(rows) if len(rows) else "")

    found = finding(subjects)
    if outcome.check in rows:
        again = finding(estimated(rows.assign(value=rows[outcome.check]), asked, settings))
        (found,) = withholding.unless_decay([found], [again])
    known = [
        name
        for name in covariates_of(question, design)
        if name == DRIFT or values.predictor(rows, name).notna().any()
    ]
    bare = replace(asked, covariates=(), drift=False)
    plain = finding(estimated(rows, bare, settings)) if known else None
    trouble = _trouble(rows, asked, found.effect)
    for kind, names in (("arm", question.arms), ("site", question.sites)):
        if lacking := [name for name in names if name not in set(outcome.rows.get(kind, ()))]:
            trouble = f"there is no visit of the {kind} {' or '.join(lacking)} yet"
    return Answered(question, found, subjects, len(rows), tuple(known), plain, trouble)


def unanswered(question: Question, settings: AnalysisSettings, outcome_words: str = "") -> Finding:
    return Finding(
        contrast_words(question, outcome_words),
        Effect(),
        question.unit,
        smallest_effect(question, settings),
        settings.alpha,
        main=question.primary,
        question=question.name,
    )


def trials_for(
    question: Question, rows: pd.DataFrame, design: Design
) -> tuple[pd.DataFrame, Contrast]:
    """The trials that it is about, and the contrast among them."""
    rows = rows.assign(**{name: blank for name, blank in _BLANK.items() if name not in rows})
    rows, factors = _chosen(question, rows), list[Factor]()
    if question.compares_conditions and question.predictor:
        rows = rows.assign(is_control=rows["condition"].isin(question.controls))
        factors.append(Factor.of("is_control", (False, True)))
    elif question.compares_conditions:
        factors.append(_of_conditions(question))
    if len(question.times) > 1:
        rows = course.in_course(rows)
        rows = course.at_shared_times(rows, question.arms) if question.arms[1:] else rows
    if question.times:
        is_pooled = rows["time"].str.startswith(AFTER) & ~rows["time"].isin(question.times)
        rows = rows.assign(when=rows["time"].mask(is_pooled, AFTER))
    if question.factor:
        rows = rows.assign(level_of=_levels(rows, question.factor, question.levels))
    lists = {"level_of": question.levels, "when": question.times}
    for column, levels in (lists | {"site": question.sites, "arm": question.arms}).items():
        rows = rows[rows[column].isin(levels)] if levels else rows
        factors += [Factor.of(column, levels)] if levels[1:] else []
    slope = None
    if question.predictor:
        rows = rows.assign(predictor=values.predictor(rows, question.predictor))
        slope = Slope("predictor", question.predictor == PHASE)
    rows = _with_strata(question, rows, design)
    if question.outcome in _OF_Z:
        groups = ["subject", "site", "task", "variant", *(factor.column for factor in factors)]
        rows = rows.assign(value=values.as_detection(rows, groups, _OF_Z[question.outcome]))
    names = covariates_of(question, design)
    paired = kinship.references(design, [*question.conditions, *question.controls])
    rows, columns = values.with_covariates(rows, [n for n in names if n != DRIFT], paired)
    asked = Contrast(tuple(factors), slope, columns, DRIFT in names)
    return rows[usable(rows, asked)], asked


def _chosen(question: Question, rows: pd.DataFrame) -> pd.DataFrame:
    spelt = {name.casefold(): name for name in (*question.conditions, *question.controls)}
    if spelt:  # a table of trials may spell them in another case
        names = rows["condition"]
        rows = rows.assign(
            condition=names.where(names.isin(spelt.values()), names.str.casefold().map(spelt))
        )
        rows = rows[rows["condition"].isin([*question.conditions, *question.controls])]
    if question.stage:
        rows = (
            rows[rows["series"].str.partition(" #")[0] == question.stage]
            if "series" in rows
            else rows[:0]
        )
    if question.task and "task" in rows:
        whole = (rows["task"] + " " + rows["variant"]).str.strip()
        rows = rows[(rows["task"] == question.task) | (whole == question.task)]
    return rows


def _of_conditions(question: Question) -> Factor:
    names, controls = question.conditions, question.controls
    weights = np.array(question.weights) / (np.abs(question.weights).sum() / 2 or 1)
    if len(set(controls)) == 1:  # which would drop out of any difference between the conditions
        return Factor.of("condition", names, np.full(len(names), 1 / len(names))).less(
            controls[:1] * len(names)
        )
    factor = Factor.of("condition", names, weights)
    return factor.less(controls) if controls else factor


def _levels(rows: pd.DataFrame, column: str, levels: tuple[str, ...]) -> pd.Series:
    """Each trial's, as the question spells it. A table may hold 4 as 4.0."""

    def plain(value: object) -> str:
        return canonical(str(value).removesuffix(".0"))

    spelt = {plain(level): level for level in levels}
    return rows.reindex(columns=[column])[column].map(lambda value: spelt.get(plain(value), ""))


def _with_strata(question: Question, rows: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Conditions that are pooled keep levels of their own, so that their shares cannot matter."""
    kinds: dict[str, str] = {}
    if question.predictor:
        kinds = kinship.kinds(design, set(rows["condition"]), question.predictor)
    elif not question.compares_conditions and not question.arms[1:]:
        kinds = {name: name for name in set(rows["condition"])}
    table = rows.assign(kind=rows["condition"].map(kinds))
    # A curve's intensities are strata, unless they are what is asked about.
    strata = ["kind"] if question.predictor == "intensity" else ["kind", "stratum"]
    if question.factor in ("task", "variant"):
        rows = rows.drop(columns=question.factor, errors="ignore")
    return rows.assign(stratum=numbered(table, strata))


def _trouble(rows: pd.DataFrame, asked: Contrast, effect: Effect) -> str:
    if np.isfinite(effect.p):
        return ""
    if rows.empty:
        return "no usable trial has all that it needs"
    for factor in asked.factors:
        if lacking := [
            str(level) for level in factor.levels if not (rows[factor.column] == level).any()
        ]:
            return f"there are no usable trials of {', '.join(lacking)}"
    if asked.slope and asked.slope.is_phase:
        return "the trials are too few, or their phases cover too little of the circle"
    return "the trials or subjects are too few, too many are clipped, or nothing varies"
