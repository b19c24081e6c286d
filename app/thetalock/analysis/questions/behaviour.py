"""The outcomes of any task, ours or a lab's own, from the tables of trials."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import rhythm_at
from thetalock.analysis.data.reactions import REACTION, asks_to_move, hiding_doubt, with_hiding
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import SERVED
from thetalock.analysis.motor import timeline
from thetalock.analysis.report.findings import TrialValues
from thetalock.analysis.stats.values import predictor, with_answers
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.question import OUTCOMES, PHASE, Question
from thetalock.model.design.usual_questions import covariates_of

_COLUMNS = {
    "accuracy": "accuracy_percent",
    "response-time": "response_time_ms",
    "rating": "rating",
    "emg-reaction-time": REACTION,
}


def task_outcome(question: Question, design: Design, datasets: Sequence[Dataset]) -> TrialValues:
    needs_phase = PHASE in (question.predictor, *covariates_of(question, design))
    rows = pd.concat(
        [_trials(data, question, needs_phase=needs_phase) for data in datasets], ignore_index=True
    )
    return outcome_of(question, rows)


def outcome_of(question: Question, trials: pd.DataFrame) -> TrialValues:
    rows = with_answers(trials if "correct" in trials else trials.assign(correct=float("nan")))
    column = question.column or _COLUMNS.get(question.outcome, "")
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, "hit", "false_alarm"])))
    words = question.column or OUTCOMES[question.outcome][0]
    outcome = TrialValues(question.outcome, words, rows.assign(value=predictor(rows, column)))
    return replace(outcome, doubt=hiding_doubt) if column == REACTION else outcome


def _trials(data: Dataset, question: Question, *, needs_phase: bool) -> pd.DataFrame:
    """A trial that asked for its stimulus in vain belongs to no condition."""
    rows = data.trials[data.trials["used"] & (data.trials["condition"] != CATCH)]
    own = {"subject": data.subject, "visit": data.label}
    if not isinstance(data, StoredVisit):
        return rows[rows["stimulated"]].assign(**own)
    if question.outcome == "emg-reaction-time":
        of_muscle = {REACTION: data.reactions_ms(question.muscle)} if question.muscle else {}
        motor = data.settings.motor.over(data.protocol.motor)
        rows = with_hiding(rows.assign(**of_muscle)[asks_to_move(rows)], motor)
    rows = rows[rows["status"].isin([*SERVED, ""])]
    steps = timeline.steps_of(data).set_index("step")[["time", "in_order"]]
    rows = rows.drop(columns=steps.columns, errors="ignore").join(steps, "step", how="inner")
    if needs_phase and data.protocol.has_eeg:
        rows = rows.assign(phase_deg=rhythm_at(data, rows)["phase_deg"])
    return rows.assign(**own, arm=str(data.attributes["arm"]))
