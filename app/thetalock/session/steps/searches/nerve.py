"""A nerve's sensory and twitch thresholds."""

import functools

from thetalock.model import stages
from thetalock.model.stimulus import Output
from thetalock.plan.sources import NO, UNDO, UNSURE, YES, standing
from thetalock.plan.step import Step
from thetalock.plan.thresholds import ThresholdSearch, make_current_search
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.registry import run_stage
from thetalock.session.steps.searches.thresholds import (
    GIVE_AGAIN,
    TAKE_BACK,
    Method,
    ThresholdView,
    find,
)
from thetalock.session.trial_row import RunningTrial

RESPONDED, NO_RESPONSE = "Yes", "No"
_ANSWERS = {RESPONDED: YES, NO_RESPONSE: NO, GIVE_AGAIN: UNSURE, TAKE_BACK: UNDO}
_QUESTIONS = {"sensory": "Did the subject feel the pulse?", "twitch": "Did the muscle twitch?"}
_ADVICE = {
    "sensory": "After each pulse, ask whether the subject felt it.",
    "twitch": "At each pulse, watch the relaxed muscle for a twitch.",
}


@run_stage.register(stages.NerveThreshold)
def nerve_threshold(stage: stages.NerveThreshold, visit: Visit, step: Step) -> Waiting[None]:
    def answer(running: RunningTrial, _: ThresholdSearch) -> Waiting[str]:
        yield from visit.link.sleep(0.3)
        seed = visit.launch.planner.seed, 21, running.row.request
        responds = visit.behaviour.person.responds(stage.criterion, running.row.level, seed)
        is_virtual = running.ticket and running.ticket.truth and not visit.launch.rig.real_port
        says = f" The virtual subject says {'yes' if responds else 'no'}." if is_virtual else ""
        answered = standing(visit.progress.results.get(step.number, ()))
        choices = tuple(choice for choice in _ANSWERS if choice != TAKE_BACK or answered)
        prompt = Prompt(_QUESTIONS[stage.criterion] + says, choices, neutral=True)
        reply = yield from visit.guide.ask(prompt, RESPONDED if responds else NO_RESPONSE)
        return _ANSWERS[reply.choice]

    def before(_: ThresholdSearch) -> Waiting[None]:
        yield from ()

    highest = visit.levels.ceiling(Output.ELECTRICAL)
    begin = functools.partial(
        make_current_search, stage.method, stage.start_ma, stage.step_ma, highest, stage.pulses
    )
    place, advice = f"Electrodes: {stage.nerve}.", _ADVICE[stage.criterion]
    visit.guide.view = view = ThresholdView(name=step.finds)
    method = Method(place, advice, Output.ELECTRICAL, highest, begin, before, answer)
    yield from find(visit, step, view, method)
