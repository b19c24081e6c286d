"""The last question of a visit, and whether the visit did its job."""

import math

from thetalock.model import stages
from thetalock.model.stage import Firing
from thetalock.plan.scenes import Scene, Words
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.trials.dials import leave_single

_TAIL_S = 2.1  # of EEG after the last stimulus, which its epoch needs


def finish(visit: Visit) -> Waiting[None]:
    visit.link.show(Scene("end", math.inf, Words(visit.launch.texts["labels"]["end"])))
    if visit.responses.stimuli:
        yield from visit.link.sleep(_TAIL_S)
    while visit.responses.busy or visit.meps.busy:
        yield
    yield from leave_single(visit)
    skipped = [s for s in visit.launch.steps if visit.progress.states.get(s.number) == "skipped"]
    words = visit.shortfalls
    if skipped:
        words.insert(0, f"{standing(visit)}. Skipped: {', '.join(s.label for s in skipped)}.")
    if any(not visit.repeat_refusal(step) for step in skipped) or visit.shortfalls:
        words.append("Select a step and press Repeat, or finish without it.")
    text = " ".join(words) or "Every step is done."
    yield from visit.guide.ask(Prompt(text, ("Finish and close the file",)))


def standing(visit: Visit) -> str:
    """How much of a visit that has reached its end was done."""
    steps, done = visit.launch.steps, visit.progress.ever_done
    blocks = [step for step in steps if isinstance(step.stage, stages.TaskBlock)]
    for counted, what in ((blocks, "blocks"), (steps, "steps")):
        if (count := sum(step.number in done for step in counted)) < len(counted):
            return f"Finished, {count} of {len(counted)} {what}"
    return "The session is complete"


def shortfall(visit: Visit) -> str:
    """Why a visit that has reached its end could not do its job, or nothing."""
    firing = {step.number for step in visit.launch.steps if isinstance(step.stage, Firing)}
    if firing and not firing & visit.progress.ever_done:
        return "Every step that fires was skipped."
    return " ".join(visit.shortfalls)
