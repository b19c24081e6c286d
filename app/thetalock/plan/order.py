"""Which steps may be run again. No Repeat gives an intervention twice or out of order."""

from collections.abc import Collection, Mapping, Sequence

from thetalock.model.stage import AFTER, BEFORE
from thetalock.plan.sources import Results, was_served
from thetalock.plan.step import Step


def repeat_refusal(
    steps: Sequence[Step],
    step: Step,
    results: Mapping[int, Results],
    done: Collection[int],
    under_way: Collection[int] = (),
) -> str:
    """Why this step cannot be run again, or nothing. `done` has the steps that ever were.

    `under_way` has those with a stimulus whose trial may not have ended.
    """

    def served(each: Step) -> set[int]:
        return {result.trial for result in results.get(each.number, ()) if was_served(result)}

    later = steps[step.number + 1 :]
    begun = [each for each in later if served(each) or each.number in under_way]
    given = any(each.is_intervention for each in begun)
    if step.when == BEFORE and given:
        return f"{step.label} cannot be repeated, since the intervention has begun."
    if not step.is_intervention:
        return ""
    if given or any(s.when == AFTER for s in begun + [s for s in later if s.number in done]):
        return f"{step.label} can no longer be given, since the steps after it have begun."
    lacks = step.has_trains and step.listed().open(results.get(step.number, ()))
    if len(served(step)) >= len(step.trials) > 0 and not lacks:
        return f"{step.label} has been given in full, and is not given twice."
    if not step.trials and step.number in done:
        return f"{step.label} has run to its end, and is not given twice."
    return ""
