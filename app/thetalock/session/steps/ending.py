"""The last question of a visit, and whether the visit did its job."""

import math

from thetalock.model import stages
from thetalock.plan.scenes import Scene, Words
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.dials import leave_single

_TAIL_S = 2.1  # of EEG after the last stimulus, which its epoch needs


def finish(visit: Visit) -> Waiting[None]:
    visit.link.show(Scene("end", math.inf, Words(visit.launch.texts["labels"]["end"])))
    if visit.responses.stimuli:
        yield from visit.link.sleep(_TAIL_S)
    while visit.responses.busy or visit.meps.busy:
        yield
    yield from leave_single(visit)
    states = visit.progress.states
    skipped = [step.label for step in visit.launch.steps if states.get(step.number) == "skipped"]
    words = [f"Skipped: {', '.join(skipped)}."] * bool(skipped) + visit.shortfalls
    advice = " Select a step and press Repeat, or finish without it."
    text = " ".join(words) + advice if words else "Every step is done."
    yield from visit.guide.ask(Prompt(text, ("Finish and close the file",)))


def shortfall(visit: Visit) -> str:
    """Why a visit that has reached its end could not do its job, or nothing."""
    firing = {step.number for step in visit.launch.steps if isinstance(step.stage, stages.Firing)}
    if firing and not firing & visit.progress.ever_done:
        return "Every step that fires was skipped."
    return " ".join(visit.shortfalls)
