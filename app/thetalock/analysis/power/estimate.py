"""From a protocol to the power of one of its questions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from thetalock.analysis.power import assumptions
from thetalock.analysis.power.assumptions import LABELS, NAMES, USUAL, Assumed, Figures
from thetalock.analysis.power.planned import FREE_WAIT_S, PlannedTrials, planned_trials
from thetalock.analysis.power.result import Power
from thetalock.analysis.power.simulation import Pool, Progress, Simulation
from thetalock.analysis.power.studies import MOST_SUBJECTS, Studies, subjects_for
from thetalock.analysis.report.verdicts import in_unit
from thetalock.analysis.stats.trials import Subjects
from thetalock.model.design.question import PERCENT, Question
from thetalock.model.design.usual_questions import questions_of, smallest_effect
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.settings_files import Loaded, load_protocol

_USUAL_SUBJECTS, _NULL_CURVE = 20, 40
_MOST_EFFECT = 1e6


def power(
    protocol: Path | str | Loaded[Protocol],
    subjects: int | None = None,
    effect: float | None = None,
    *,
    question: int | str | None = None,
    pilot: Path | str | None = None,
    trial_sd: float | None = None,
    subject_sd: float | None = None,
    accuracy_percent: float | None = None,
    yield_percent: float | None = None,
    phase_error_deg: float | None = None,
    predictor_sd: float | None = None,
    seed: int = 0,
    progress: Progress = lambda share: None,
) -> Power:
    """Simulates studies with a true `effect`, in the question's unit, and tests each.

    `question` is a number from 1, or words of its name; by default the first primary one.
    `subjects` defaults to those that the protocol plans, or else to those that give 80 %.
    `effect` defaults to the smallest of interest. `pilot` is a session, or a folder of them.
    The other keywords replace what the pilots or the defaults say.
    """
    loaded = protocol if isinstance(protocol, Loaded) else load_protocol(protocol)
    design = loaded.value
    asked = chosen_question(questions := questions_of(design), question)
    subjects = design.analysis.subjects if subjects is None else subjects
    listed = trial_sd, subject_sd, accuracy_percent, yield_percent, phase_error_deg, predictor_sd
    given = {name: own for name, own in zip(NAMES, listed, strict=True) if own is not None}
    notes = []
    if effect is None and not (effect := smallest_effect(asked, design.analysis)):
        effect = USUAL[asked.outcome].effect
        notes.append("The question names no smallest effect, so this one is a mere example.")
    _check(subjects, effect, asked, seed)
    assumptions.check(given, asked.unit)
    planned, start = planned_trials(design, asked), 0.5 if pilot else 0.0
    measured: Figures = {}
    if pilot:
        from thetalock.analysis.power.pilot import measure  # it loads every analysis

        pilots = measure(Path(pilot), loaded, planned, _part(progress, 0, start))
        measured = pilots.figures
        notes += pilots.notes
    assumed = assumptions.assumed(planned, measured, given)
    figures = {name: own.value for name, own in assumed.items()}
    simulation, rng = Simulation(planned, effect, figures), np.random.default_rng(seed)
    family, progress = sum(q.primary == asked.primary for q in questions), _part(progress, start, 1)
    with threadpool_limits(1):
        expected = simulation.expected(rng)
        pool = simulation.pool(rng, _part(progress, 0, 0.4))
        _check_testable(asked, expected, pool)
        studies = Studies(simulation.matched(pool, expected), design.analysis, family, seed)
        most = MOST_SUBJECTS if effect else max(subjects or 0, _NULL_CURVE)
        curve = studies.curve(subjects or 0, most, _part(progress, 0.4, 0.75))
        step = len(pool.by_arm)
        subjects = int(subjects or subjects_for(0.8, curve, step) or _USUAL_SUBJECTS)
        count = studies.count(subjects, is_asked=True)
        if subjects == 1:
            alone = replace(simulation, figures=figures | {"subject_sd": 0.0})
            studies = replace(studies, pool=alone.pool(rng, _part(progress, 0.75, 1), singles=True))
            count = sum(map(len, studies.pool.by_arm))
        mixed = asked.method == "mixed" and subjects > 1
        curve[subjects] = found = studies.power(
            subjects, _part(progress, 1 if subjects == 1 else 0.75, 1), is_asked=True, mixed=mixed
        )
    of_groups = {n: own for n, own in curve.items() if n > 1 or own >= 0.9}
    return Power(
        design,
        asked,
        subjects,
        float(effect),
        found,
        math.sqrt(max(found * (1 - found), 1 / count) / count),
        count,
        dict(sorted(curve.items())),
        subjects_for(0.8, of_groups, step),
        subjects_for(0.9, of_groups, step),
        _size(expected, planned),
        planned.each_subject,
        family,
        assumed,
        [
            *notes,
            *_notes(planned, pool, subjects, [n for n in given if n not in assumed]),
        ],
        seed,
    )


def chosen_question(questions: Sequence[Question], which: int | str | None) -> Question:
    if not questions:
        raise InputError(
            "The protocol asks no question, and none follows from its design. Add [[questions]]."
        )
    if which is None:
        return next((own for own in questions if own.primary), questions[0])
    words = str(which).strip().casefold()
    numbered = {str(number): own for number, own in enumerate(questions, 1)}
    whole = numbered | {own.name.casefold(): own for own in questions}
    fitting = [own for own in questions if words in own.name.casefold() and not words.isdecimal()]
    if words in whole or len(fitting) == 1:
        return whole.get(words) or fitting[0]
    listed = " ".join(f"({number}) {own.name}" for number, own in numbered.items())
    fits = "Several questions fit" if fitting else "No question fits"
    raise InputError(f"{fits} '{which}'. Give the number of one: {listed}")


def _check(subjects: int | None, effect: float, question: Question, seed: int) -> None:
    if subjects is not None and not (
        isinstance(subjects, Integral) and 1 <= subjects <= MOST_SUBJECTS
    ):
        raise InputError(
            f"{subjects} subjects cannot be simulated. "
            f"Give a whole number from 1 to {MOST_SUBJECTS:,}."
        )
    least = -100 if question.unit == PERCENT else -_MOST_EFFECT
    if not least < effect < _MOST_EFFECT:
        raise InputError(
            f"An effect cannot be {effect:g} {question.unit}".strip()
            + f". Give a number above {least:,.0f} and below {_MOST_EFFECT:,.0f}."
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed cannot be {seed}. Give a whole number from 0 up.")


def _check_testable(question: Question, expected: Subjects, pool: Pool) -> None:
    groups = pool.subjects.groups
    is_whole = groups and len(groups) == len(expected.groups) and all(expected.groups)
    if not is_whole or any(
        len(own) < 2 + 2 * len(next(iter(of.values())).sizes)
        for own, of in zip(groups, expected.groups, strict=True)
    ):
        lacking = "its predictor varies too little" if question.predictor else "a level has none"
        raise InputError(
            f"The question '{question.name}' cannot be tested: too few trials count, or {lacking}. "
            "Plan more trials, or change the question."
        )


def _size(expected: Subjects, planned: PlannedTrials) -> float:
    estimate = expected.estimate(planned.design.analysis)
    assert estimate
    sizes = expected.differences @ estimate.sizes
    size = sizes[0] if len(estimate.sizes) == 1 else np.abs(sizes).max()
    return round(float(in_unit(size, planned.question.unit)), 6)


def _notes(planned: PlannedTrials, pool: Pool, subjects: int, idle: Sequence[Assumed]) -> list[str]:
    notes = [f"'{LABELS[name]}' plays no part in this question." for name in idle]
    if not planned.design.questions:
        notes.append("The protocol states no question, so this one follows from its design.")
    if arms := planned.parallel_arms:
        notes.append(f"The subjects are those of the {len(arms)} arms together.")
    if subjects == 1 and pool.subjects.is_between:
        notes.append("One subject has only one arm, so arms cannot be compared.")
    elif subjects == 1:
        notes.append("One subject is tested on their trials, and the effect is then their own.")
    if planned.question.method == "mixed" and subjects > 1:
        notes.append(
            "The mixed model decided a sample of the close cases at this number of subjects. The "
            "rest of the curve comes from one estimate for each subject."
        )
    if planned.runs_freely:
        notes.append(
            f"A stage without a list of trials is taken to wait {FREE_WAIT_S:g} s beyond the least "
            "interval for each stimulus. If yours waits longer, lower the yield."
        )
    return notes


def _part(progress: Progress, start: float, end: float) -> Progress:
    return lambda share: progress(start + (end - start) * share)
