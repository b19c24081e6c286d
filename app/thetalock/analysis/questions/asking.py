"""A question, put to an outcome's trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thetalock.analysis.report import withholding
from thetalock.analysis.report.findings import Finding, TrialValues
from thetalock.analysis.report.sample import some_of
from thetalock.analysis.report.verdicts import judged
from thetalock.analysis.stats import course, values
from thetalock.analysis.stats.contrasts import Contrast, Factor, Slope
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.trials import Subjects, estimated, meets, numbered, usable
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design import kinship
from thetalock.model.design.design import Design
from thetalock.model.design.question import DRIFT, INTENSITY, NO_COVARIATES, PHASE, Question
from thetalock.model.design.question_words import contrast_words
from thetalock.model.design.timing import OF_RESPONSES
from thetalock.model.design.usual_questions import covariates_of, smallest_effect
from thetalock.model.stage import AFTER, BEFORE
from thetalock.model.trial_table import plain_cell

_OF_Z = {"d-prime": values.D_PRIME, "criterion": values.CRITERION}
_BLANK = {"visit": "", "arm": "", "time": "", "site": "", "condition": "", "stratum": 0.0}
_POOLED = ("condition", "site", "muscle_state")


@dataclass(frozen=True, eq=False)
class Answered:
    question: Question
    finding: Finding  # not yet corrected
    subjects: Subjects | None = None
    trials: int = 0
    covariates: tuple[str, ...] = ()  # those that the trials had
    plain: Finding | None = None  # without them
    trouble: str = ""  # why it was not tested
    omissions: tuple[str, ...] = ()  # of subjects and covariates, in words


def answer(
    question: Question, outcome: TrialValues, design: Design, settings: AnalysisSettings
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
        if (subjects.has_drift if name == DRIFT else values.with_covariates(rows, [name])[1])
    ]
    bare = replace(asked, covariates=(), drift=False)
    plain = finding(estimated(rows, bare, settings)) if known else None
    trouble = _trouble(rows, asked, found.effect)
    for kind, names in (("arm", question.arms), ("site", question.sites)):
        if lacking := [name for name in names if name not in set(outcome.rows.get(kind, ()))]:
            trouble = f"there is no visit of the {kind} {' or '.join(lacking)} yet"
    omissions = () if trouble else tuple(_omissions(question, outcome.rows, subjects, known))
    return Answered(question, found, subjects, len(rows), tuple(known), plain, trouble, omissions)


def _omissions(
    question: Question, rows: pd.DataFrame, subjects: Subjects, known: Sequence[str]
) -> Iterator[str]:
    counted = {name for group in subjects.groups for name in group}
    if left_out := sorted(map(str, set(_chosen(question, rows)["subject"]) - counted)):
        yield (
            f"The answer leaves out {some_of(left_out)}, for lack of usable trials in something "
            "that it compares."
        )
    if lacking := [name for name in question.covariates if name not in (*known, NO_COVARIATES)]:
        yield f"The answer could not allow for {', '.join(lacking)}, as the question asks."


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
    rows, factors = _chosen(question, rows), list[Factor]()
    if question.outcome not in _OF_Z:  # whose values follow from the trials that are left
        rows = rows[np.isfinite(rows["value"].astype(float))]
    if question.compares_conditions and question.predictor:
        rows = rows.assign(is_control=rows["condition"].isin(question.controls))
        factors.append(Factor.of("is_control", (False, True)))
    elif question.compares_conditions:
        factors.append(_of_conditions(question))
    if question.times:
        is_change = BEFORE in question.times and len(question.times) > 1
        rows = course.in_course(rows, needs_baseline=is_change)
        rows = course.at_shared_times(rows, question.arms) if question.arms[1:] else rows
        is_pooled = rows["time"].str.startswith(AFTER) & ~rows["time"].isin(question.times)
        rows = rows.assign(when=rows["time"].mask(is_pooled, AFTER))
        rows = rows[rows["when"].isin(question.times)]
    lists = {"level_of": question.levels, "when": question.times}
    for column, levels in (lists | {"site": question.sites, "arm": question.arms}).items():
        factors += [Factor.of(column, levels)] if levels[1:] else []
    slope = None
    if question.predictor == PHASE and question.outcome in OF_RESPONSES and "target_deg" in rows:
        # Catch trials take out the wave at the target. A miss moves it, and would pass for a cause.
        rows = rows.assign(phase_deg=rows["target_deg"].fillna(values.predictor(rows, PHASE)))
    if question.predictor:
        rows = rows.assign(predictor=values.predictor(rows, question.predictor))
        slope = Slope("predictor", question.predictor == PHASE)
    rows = _with_strata(question, rows, factors, design)
    if question.outcome in _OF_Z:
        groups = ["subject", "site", "task", "variant", *(factor.column for factor in factors)]
        rows = rows.assign(value=values.as_detection(rows, groups, _OF_Z[question.outcome]))
    names = covariates_of(question, design)
    paired = kinship.references(design, [*question.conditions, *question.controls])
    rows, columns = values.with_covariates(rows, [n for n in names if n != DRIFT], paired)
    asked = Contrast(tuple(factors), slope, columns, DRIFT in names)
    return rows[usable(rows, asked)], asked


def _chosen(question: Question, rows: pd.DataFrame) -> pd.DataFrame:
    """At any time."""
    rows = rows.assign(**{name: blank for name, blank in _BLANK.items() if name not in rows})
    spelt = {name.casefold(): name for name in (*question.conditions, *question.controls)}
    if spelt:  # a table of trials may spell them in another case
        names = rows["condition"]
        rows = rows.assign(
            condition=names.where(names.isin(spelt.values()), names.str.casefold().map(spelt))
        )
        rows = rows[rows["condition"].isin([*question.conditions, *question.controls])]
    if question.stage:
        rows = rows[rows.reindex(columns=["stage_label"])["stage_label"] == question.stage]
    if question.task and "task" in rows:
        whole = (rows["task"] + " " + rows.get("variant", "")).str.strip()
        rows = rows[(rows["task"] == question.task) | (whole == question.task)]
    if question.factor:
        rows = rows.assign(level_of=_levels(rows, question.factor, question.levels))
    lists = {"level_of": question.levels, "site": question.sites, "arm": question.arms}
    for column, levels in lists.items():
        rows = rows[rows[column].isin(levels)] if levels else rows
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
    """Each trial's, as the question spells it."""
    spelt = {plain_cell(level): level for level in levels}
    cells = rows.reindex(columns=[column])[column]
    return cells.map({cell: spelt.get(plain_cell(cell), "") for cell in cells.unique()})


def _with_strata(
    question: Question, rows: pd.DataFrame, factors: Sequence[Factor], design: Design
) -> pd.DataFrame:
    """What is pooled keeps a level of its own, so that its share cannot matter."""
    # A curve's intensities are strata, unless they are what is asked about.
    table, strata = rows, [] if question.predictor == INTENSITY else ["stratum"]
    if question.predictor:
        kinds = kinship.kinds(design, set(rows["condition"]), question.predictor)
        table, strata = rows.assign(kind=rows["condition"].map(kinds)), [*strata, "kind"]
    else:  # a change is only one of like against like; any other factor may be what parts them
        others = [factor for factor in factors if factor.column != "when"]
        strata += [
            name
            for name in _POOLED
            if all(meets(numbered(rows, [name]), each, each.codes(rows)) for each in others)
        ]
    # Tasks have variants of their own.
    compared = {"task": ["task", "variant"], "variant": ["variant"]}.get(question.factor or "", [])
    return rows.drop(columns=compared, errors="ignore").assign(stratum=numbered(table, strata))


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
