"""What a question needs to know of an outcome's trials, where its analysis did not keep it."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor import timeline
from thetalock.analysis.questions.rhythm import with_rhythm
from thetalock.analysis.report.findings import TrialValues
from thetalock.model.design.question import PREDICTORS, Question


def with_context(
    outcome: TrialValues, question: Question, datasets: Sequence[Dataset]
) -> TrialValues:
    """Each trial gains its arm, its place in the plan, and the columns that the question names."""
    outcome = with_rhythm(outcome, question, datasets)
    visits = {data.label: data for data in datasets if isinstance(data, StoredVisit)}
    if not (visits and {"visit", "step"} <= set(outcome.rows) and len(outcome.rows)):
        return outcome
    tables = [
        _of_visit(own, visits[label], question) if label in visits else own
        for label, own in outcome.rows.reset_index(drop=True).groupby("visit", dropna=False)
    ]
    rows = pd.concat(tables).sort_index()
    blanks = {"arm": "", "time": "", "stage_label": "", "in_order": True}  # made elsewhere
    return replace(outcome, rows=rows.fillna(blanks))


def _of_visit(rows: pd.DataFrame, visit: StoredVisit, question: Question) -> pd.DataFrame:
    if "arm" not in rows:
        rows = rows.assign(arm=str(visit.attributes["arm"]))
    if question.times and "time" not in rows:
        rows = rows.join(timeline.steps_of(visit).set_index("step")[["time", "in_order"]], "step")
    if question.stage:
        record = visit.chain.record
        labels = {number: record.part_of(step).traits.label for number, step in record.plan.items()}
        rows = rows.assign(stage_label=rows["step"].map(labels))
    named = {question.factor, question.predictor, *question.covariates} - {*PREDICTORS, *rows}
    if "sample" in rows and (wanted := [name for name in visit.trials if name in named]):
        trials = visit.trials.dropna(subset="sample").drop_duplicates("sample", keep="last")
        rows = rows.join(trials.set_index("sample")[wanted], "sample")
    return rows
