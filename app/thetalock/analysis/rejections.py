"""The trials that an analysis could not use, each with its cause."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from thetalock.analysis.catalogue import BySite
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.jobs import AnalysisJob, JobFailure
from thetalock.analysis.motor.measures import MotorResult
from thetalock.analysis.report.trial_flow import Rejected, TrialKey

_Rejection = tuple[TrialKey, str]


def rejected_trials(results: dict[AnalysisJob, Any]) -> Rejected:
    """Of several causes, the first counts."""
    return dict(reversed([each for pair in results.items() for each in _rejections(*pair)]))


def _rejections(job: AnalysisJob, result: Any) -> Iterator[_Rejection]:
    data, unit = job.data, job.analysis.unit
    if not set(KEY) <= set(data.trials):  # it was recorded elsewhere
        return

    def of(rows: pd.DataFrame, causes: Any) -> Iterator[_Rejection]:
        rows = rows.assign(recording=rows.get("recording", data.label), cause=causes)
        for row in rows[rows["cause"].notna() & (rows["cause"] != "")].itertuples():
            yield (row.recording, row.part, row.request), row.cause

    own = data.trials
    if isinstance(unit, BySite):
        own = (rows := unit.rows(data))[rows["site"] == job.site]
    if isinstance(result, JobFailure):
        if job.analysis.name != "phase":  # which reads markers
            yield from of(own, f"lost as the {job.analysis.name} analysis failed")
        return
    if job.analysis.name == "phosphene":
        unrated = data.trials[(data.trials["task"] == "phosphene") & data.trials["rating"].isna()]
        yield from of(unrated, "without a rating")
    if isinstance(result, MotorResult):
        target = result.meps.drop_duplicates(KEY)
        target = target[target["rejected"]]
        yield from of(target, [f"MEP: {reason}" for reason in target["reason"]])
    for sheet in getattr(result, "sheets", ()):
        why = {float(i.key): f"EEG: {i.proposed or 'reviewed'}" for i in sheet.removed("epoch")}
        yield from of(own, own["sample"].round().map(why))
