"""Whether a visit's measurements really came before and after its intervention."""

import math
from collections.abc import Iterator

import pandas as pd

from thetalock.analysis.data.given import served
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import in_force, requests_table
from thetalock.analysis.report.findings import Check
from thetalock.model.events import PlannedStep
from thetalock.model.stage import AFTER, BEFORE, INTERVENTION, RESTING
from thetalock.model.stimulus import Output
from thetalock.plan.levels import LOWERED


def misplaced(visit: StoredVisit) -> dict[int, str]:
    """The steps that cannot stand for their time in a course, each with the reason in words."""
    spans, timed = _spans(visit), [step for step in visit.chain.record.plan.values() if step.when]
    doses = [step for step in timed if step.when == INTERVENTION]
    ran = [step for step in timed if step.step in spans]
    lowered = _lowered_since_baseline(visit, timed)

    def faults(step: PlannedStep) -> Iterator[str]:
        first_s, last_s = spans[step.step]
        if step.step in lowered:
            yield "had another intensity than the baseline, since TMS was lowered"
        earlier = [dose for dose in doses if dose.step < step.step]
        if earlier and not any(dose in ran for dose in earlier):
            yield "follows no intervention, since none was given"
        for other in ran:
            begun_s, ended_s = spans[other.step]
            if other in earlier and first_s < ended_s:
                yield "began before the intervention's last stimulus"
            elif other in doses and other not in earlier and last_s > begun_s:
                yield "went on after the intervention's first stimulus"
            elif other.after_s > 0 and other.step > step.step and last_s > begun_s:
                yield f"came after '{other.label}'"

    return {
        step.step: f"Its step '{step.label}' {why}, and is left out of the course."
        for step in ran
        if step not in doses and (why := next(faults(step), ""))
    }


def order_checks(visit: StoredVisit) -> list[Check]:
    found = misplaced(visit)
    return [
        Check.at_most(f"misplaced.{number}", number in found, 0, visit.label, found.get(number, ""))
        for number, step in visit.chain.record.plan.items()
        if step.when not in ("", INTERVENTION)
    ]


def rest_marks(visit: StoredVisit) -> pd.DataFrame:
    """Where stretches of resting EEG begin and end. Of a repeated step, the last attempt counts."""
    marks, steps = visit.changes[visit.changes["name"] == RESTING], visit.chain.table("steps")
    marks = marks.assign(step=marks["text"].astype(int))
    repeated_s = steps[steps["state"] == "repeated"].groupby("step")["moment_s"].max()
    return marks[~(marks["moment_s"] <= marks["step"].map(repeated_s))]


def _lowered_since_baseline(visit: StoredVisit, timed: list[PlannedStep]) -> set[int]:
    """Follow-ups whose pulses, or the baseline's, met a ceiling that was not the same for both."""
    marks = visit.changes[visit.changes["name"] == LOWERED + Output.TMS]
    if marks.empty:
        return set()
    asked = requests_table(visit.chain, visit.changes).query("tms_pulses > 0 and test == 0")
    ceilings = pd.Series(in_force(marks, "value", asked["moment_s"]), asked.index).fillna(math.inf)
    baseline, found = [step.step for step in timed if step.when == BEFORE], set()
    for step in (step.step for step in timed if step.when == AFTER):
        both = asked["step"].isin([*baseline, step])
        binds = (asked["tms_percent"] >= ceilings)[both].any()
        found |= {step} if binds and ceilings[both].nunique() > 1 else set()
    return found & set(asked["step"])


def _spans(visit: StoredVisit) -> dict[int, tuple[float, float]]:
    """Each step's first and last moment: of the attempt in force, or all of an intervention."""
    stimuli, plan = served(visit), visit.plan
    is_dose = stimuli["step"].isin(plan.loc[plan["when"] == INTERVENTION, "step"])
    moments = pd.concat([stimuli[is_dose | ~stimuli["superseded"]], rest_marks(visit)])
    return {step: (own.min(), own.max()) for step, own in moments.groupby("step")["moment_s"]}
