"""Which steps may be run again. No Repeat gives an intervention twice or out of order."""

from collections.abc import Collection, Mapping, Sequence

from thetalock.model.stage import AFTER, BEFORE
from thetalock.plan.sources import Results, was_served
from thetalock.plan.step import Step


def repeat_refusal(
    steps: Sequence[Step], step: Step, results: Mapping[int, Results], done: Collection[int]
) -> str:
    """Why this step cannot be run again, or nothing. `done` has the steps that ever were."""

    def served(each: Step) -> set[int]:
        return {result.trial for result in results.get(each.number, ()) if was_served(result)}

    later = steps[step.number + 1 :]
    given = any(each.is_intervention and served(each) for each in later)
    if step.when == BEFORE and given:
        return f"{step.label} cannot be repeated, since the intervention has begun."
    if not step.is_intervention:
        return ""
    if given or any(s.when == AFTER and (served(s) or s.number in done) for s in later):
        return f"{step.label} can no longer be given, since the steps after it have begun."
    if len(served(step)) >= len(step.trials) > 0 or (not step.trials and step.number in done):
        return f"{step.label} has been given in full, and is not given twice."
    return ""
