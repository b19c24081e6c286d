"""The trials of a question that a protocol plans, as a table that lacks only their values."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.ongoing import LEAST_TRIGGERS
from thetalock.analysis.data.visit_tables import is_main
from thetalock.analysis.motor.timeline import REST_EPOCH_S, described
from thetalock.analysis.questions.asking import trials_for
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.trials import meets, numbered
from thetalock.analysis.stats.values import PREDICTOR_COLUMNS
from thetalock.model import stages
from thetalock.model.arrays import Indices
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.question import OF_EMG, OF_MAPS, OF_TASKS, Question
from thetalock.model.design.question_rules import measuring, unanswerable
from thetalock.model.design.task_columns import stored_name
from thetalock.model.design.timing import locks_to_eeg, selects_eeg, timing_of
from thetalock.model.errors import InputError
from thetalock.model.lab_task import NO_KEY
from thetalock.model.motor.arms import ARM
from thetalock.model.stimulus import Output
from thetalock.model.trial_table import Facts
from thetalock.plan.maps import place_of
from thetalock.plan.planner import Planner
from thetalock.plan.step import Step
from thetalock.plan.trials import Aim, Content, Trial

FREE_WAIT_S = 1.0  # for the gates, before each stimulus of a stage that runs freely
_LESS_ONGOING = {"tep": locks_to_eeg, "erp": locks_to_eeg, "induced-power": selects_eeg}


class _Row(NamedTuple):
    step: int
    trial: int
    condition: str
    task: str
    variant: str
    expected: str
    site: str
    target_deg: float
    is_gated: bool
    percent_of_threshold: float
    map_distance_mm: float
    stage_label: str
    stratum: float
    interval_s: float
    widening: float  # of its scatter, by the error of the ongoing EEG that is subtracted
    facts: Facts


@dataclass(frozen=True, eq=False)
class PlannedTrials:
    """Of a few subjects, who between them have every arm and order of sites."""

    design: Design
    question: Question
    rows: pd.DataFrame  # only those that the question is about
    asked: Contrast
    codes: dict[Factor, Indices]  # each row's level

    @property
    def parallel_arms(self) -> tuple[str, ...]:
        """Those of which a subject gets only one."""
        return tuple(self.design.arms) if self.design.visits.arms_by == "subject" else ()

    @cached_property
    def within(self) -> list[Factor]:
        """The factors that are compared within each subject."""
        return self.meeting_in("subject")

    def meeting_in(self, *columns: str) -> list[Factor]:
        groups = numbered(self.rows, columns)
        return [factor for factor, codes in self.codes.items() if meets(groups, factor, codes)]

    @property
    def each_subject(self) -> int:
        return round(len(self.rows) / int(self.rows["subject"].nunique()))

    @property
    def runs_freely(self) -> bool:
        return bool(self.rows["stage"].isin(["stimulation", "outside-task"]).any())


def planned_trials(design: Design, question: Question) -> PlannedTrials:
    """Raises InputError if the stages do not measure what it asks about."""
    for text in unanswerable(design.model_copy(update={"questions": (question,)})):
        raise InputError(text)
    count = max(len(design.arms), 1) * (2 if design.visits.sites or not design.arms else 1)
    rows = pd.concat(
        [
            _of_visit(Planner(design, f"s{n}", visit, 100 * n + visit, defaultdict(str)), question)
            for n in range(1, count + 1)
            for visit in range(1, design.visit_count + 1)
        ],
        ignore_index=True,
    )
    if question.factor and question.factor not in rows:  # its values follow from no plan
        rows[question.factor] = np.random.default_rng(0).choice(question.levels, len(rows))
    stand_ins = {"value": 0.0, "hit": 0.5, "false_alarm": 0.5}
    if question.predictor and (column := predictor_column(question.predictor)) not in rows:
        stand_ins[column] = 1.0
    chosen, asked = rows, Contrast()
    if len(rows):
        chosen, asked = trials_for(question, rows.assign(**stand_ins), design)
    if chosen.empty:
        raise InputError(
            f"The stages plan no trial for the question '{question.name}'. Add one, or change it."
        )
    codes = {factor: factor.codes(chosen) for factor in asked.factors}
    return PlannedTrials(design, question, rows.loc[chosen.index], asked, codes)


def predictor_column(name: str) -> str:
    return PREDICTOR_COLUMNS.get(name, (name,))[0]


def _of_visit(planner: Planner, question: Question) -> pd.DataFrame:
    design, steps, rng = planner.protocol, planner.steps(), np.random.default_rng(planner.seed)
    parts = [part for _, part in measuring(planner.design, question)]
    about = described(design, [step.planned() for step in steps], [step.stage for step in steps])
    own = [step for step in steps if any(step.stage is part for part in parts)]
    if is_main(about.assign(kind=about["stage"])).any():  # free running counts only by itself
        own = [step for step in own if not isinstance(step.stage, stages.Stimulation)]
    rows = pd.DataFrame(
        [row for step in own for row in _of_step(step, design, question, rng)],
        columns=list(_Row._fields),
    ).join(about.set_index("step")[["stage", "time", "muscle_state"]], "step")
    facts = pd.DataFrame(list(rows.pop("facts"))).rename(columns=stored_name)
    for name in {question.factor, question.predictor, *question.covariates} & set(facts) - set(
        rows
    ):
        rows[name] = facts[name] if name == question.factor else facts[name].str.replace(",", ".")
    if planner.arm and (name := design.arms[planner.arm].condition):
        rows["condition"] = rows["condition"].replace(ARM, name)
    if question.outcome in OF_MAPS:
        rows = rows.drop_duplicates(["step", "condition"])
    if question.outcome not in OF_TASKS:  # which a table of responses lacks
        rows = rows.drop(columns=[name for name in ("task", "variant") if name != question.factor])
    visit = f"{planner.subject} {planner.visit}"
    return rows.assign(subject=planner.subject, visit=visit, arm=planner.arm, block=rows["step"])


def _of_step(
    step: Step, design: Design, question: Question, rng: np.random.Generator
) -> Iterator[_Row]:
    outcome, trials = question.outcome, step.trials or _unlisted(step, design, rng)
    widening = _widening(trials, design, question)
    for trial in trials:
        condition, stimulus = design.conditions.get(trial.condition), trial.stimulus
        has_tms = bool(stimulus.count(Output.TMS))
        if trial.condition == CATCH or (outcome in (*OF_EMG, *OF_MAPS) and not has_tms):
            continue
        if (_less_ongoing(design, question) and not stimulus) or not _shows(trial.content, outcome):
            continue
        share = stimulus.test.percent_of_threshold if has_tms else math.nan
        yield _Row(
            step.number,
            trial.number,
            trial.condition,
            trial.task,
            trial.content.variant,
            trial.content.expected,
            trial.site or step.site,
            trial.aim.target_deg,
            bool(condition and not condition.open_loop),
            share,
            _distance_mm(trial, step, rng),
            step.stage.traits.label or "",
            share if isinstance(step.stage, stages.InputOutput) else 0.0,
            trial.content.usual_s,
            widening.get(trial.condition, 1.0),
            trial.content.facts,
        )


def _distance_mm(trial: Trial, step: Step, rng: np.random.Generator) -> float:
    """From a map's middle. A walk is taken to cover its square evenly."""
    if not isinstance(step.stage, stages.MotorMap):
        return math.nan
    return math.hypot(*(place_of(trial) or rng.uniform(-0.5, 0.5, 2) * step.stage.size_mm))


def _shows(content: Content, outcome: str) -> bool:
    """Whether a task's trial can have this outcome at all."""
    if outcome == "response-time":
        return content.expected != NO_KEY
    if outcome == "emg-reaction-time":
        return content.moves or not content.scenes
    return outcome != "accuracy" or bool(content.expected) or not content.scenes


def _unlisted(step: Step, design: Design, rng: np.random.Generator) -> list[Trial]:
    """The epochs of a rest, or the stimuli that a stage which runs freely has time for."""
    if not step.variants:
        epochs = range(int(step.seconds / REST_EPOCH_S))
        return [Trial(n + 1, "", "", Content.paced(REST_EPOCH_S)) for n in epochs]
    interval_s, variants = step.intervals_s[0] + FREE_WAIT_S, step.variants
    count = min(step.most_stimuli, int(step.seconds / interval_s))
    order = [
        variants[n] for _ in range(0, count, len(variants)) for n in rng.permutation(len(variants))
    ]
    trials = []
    for number, (name, _, stimulus) in enumerate(order[:count], 1):
        aim = Aim.of(design.conditions[name], rng)
        if rng.random() < step.stage.traits.catch_share:
            name, aim = CATCH, aim.as_catch(name)
        content = Content.paced(interval_s + rng.uniform(-0.5, 0.5) * FREE_WAIT_S)
        trials.append(Trial(number, "", name, content, aim, stimulus))
    return trials


def _less_ongoing(design: Design, question: Question) -> Callable[[Design, str], bool] | None:
    """Tells the conditions whose catch trials are subtracted. A scene's ERP has none."""
    of_scene = question.outcome == "erp" and design.analysis.erp.scene
    return None if of_scene else _LESS_ONGOING.get(question.outcome)


def _widening(trials: Sequence[Trial], design: Design, question: Question) -> dict[str, float]:
    """The average of a timing's catch trials is subtracted, and its error joins the pulses'."""
    if not (is_timed := _less_ongoing(design, question)):
        return {}
    given = Counter(t.condition for t in trials if t.stimulus and t.condition != CATCH)
    empty = (t for t in trials if t.condition == CATCH or not t.stimulus)
    catches = Counter(timing_of(design, t.aim.waits_as or t.condition) for t in empty)
    timings = {name: timing_of(design, name) for name in given}
    differ = len(set(timings.values())) > 1
    # Conditions of one timing lose the same average, which leaves their difference as it was.
    if not (differ or (len(given) == 1 and is_timed(design, *given))):
        return {}
    if min(catches[timing] for timing in timings.values()) < LEAST_TRIGGERS:
        return {}
    return {name: math.sqrt(1 + count / catches[timings[name]]) for name, count in given.items()}
