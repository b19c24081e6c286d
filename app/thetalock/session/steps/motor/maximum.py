"""The target muscle's greatest contraction, of which the band for later steps is a share."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.motor.muscles import MAXIMUM
from thetalock.model.motor.virtual_motor import Effort
from thetalock.plan.scenes import Scene, Words
from thetalock.plan.step import Step
from thetalock.session.guide import ACCEPT, END, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import RepeatFirst, Visit
from thetalock.session.steps.motor.feedback import relax_scene
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials.arming import go_ahead

AGAIN, MEASURE_NOW = "Measure again", "Measure it now"
_EVERY_S, _BEST_COUNT = 0.1, 10  # levels in the strongest second
_LEAST_OF_REST = 3.0


@dataclass
class MaximumView:
    muscle: Muscle
    attempts_uv: list[float] = field(default_factory=list)  # NaN where the lead failed
    levels_uv: list[float] = field(default_factory=list)  # of the latest attempt
    every_s: float = _EVERY_S


def require_maximum(visit: Visit, step: Step) -> Waiting[None]:
    """A band that is a share of nothing would let any contraction pass."""
    needed = step.contracts and visit.launch.protocol.motor.contraction_percent
    if not needed or visit.progress.number(MAXIMUM) > 0:
        return
    text = f"{step.label} needs the greatest contraction, which has not been measured."
    if (yield from visit.guide.ask(Prompt(text, (MEASURE_NOW, END)), END)).choice == END:
        raise FaultError(text)
    earlier = visit.launch.steps[: step.number]
    last = [each for each in earlier if isinstance(each.stage, stages.MaximalContraction)][-1]
    raise RepeatFirst(last.number, "it had not been measured")


@run_stage.register(stages.MaximalContraction)
def maximal_contraction(
    stage: stages.MaximalContraction, visit: Visit, step: Step
) -> Waiting[None]:
    guide, muscle = visit.guide, Muscle(visit, visit.launch.protocol.muscles[0])
    choice, best_uv = AGAIN, math.nan
    while choice == AGAIN:
        guide.view = view = MaximumView(muscle)
        while len(view.attempts_uv) < stage.attempts:
            if view.attempts_uv:
                yield from _rest(visit, stage)
            yield from _attempt(visit, stage, view)
        best_uv = round(max((uv for uv in view.attempts_uv if uv > 0), default=0.0))
        text, is_usable = _verdict(visit, view, best_uv)
        prompt = Prompt(text, (ACCEPT, AGAIN) if is_usable else (AGAIN, END))
        if (choice := (yield from guide.ask(prompt, ACCEPT if is_usable else END)).choice) == END:
            raise FaultError(text)
    visit.remember(MAXIMUM, best_uv, " ".join(f"{uv:.0f}" for uv in view.attempts_uv))
    guide.tell("info", f"Greatest contraction of {muscle.name}: {best_uv:g} µV.")
    yield from _rest(visit, stage)


def _attempt(visit: Visit, stage: stages.MaximalContraction, view: MaximumView) -> Waiting[None]:
    """One that is paused does not count."""
    link, name = visit.link, view.muscle.name
    link.show(relax_scene(visit))
    yield from view.muscle.check()
    text = (
        f"Attempt {len(view.attempts_uv) + 1} of {stage.attempts}. At your call, the subject "
        f"tenses {name} as hard as they can, against a resistance, until you say to stop."
    )
    yield from go_ahead(visit, text, "Go")
    link.show(Scene("maximum", math.inf, Words(visit.launch.texts["labels"]["maximum"], 1.0)))
    start_s, seconds, view.levels_uv = link.now(), stage.lead_s + stage.hold_s, []
    link.command(Effort(start_s + stage.lead_s / 2, seconds - stage.lead_s / 2, 1.0))
    try:
        while (elapsed_s := link.now() - start_s) < seconds and not visit.paused:
            visit.guide.doing("As hard as possible. Urge the subject on.", elapsed_s / seconds)
            if elapsed_s >= stage.lead_s + _EVERY_S * len(view.levels_uv):
                view.levels_uv.append(visit.meps.level_uv())
            yield
    finally:
        link.show(relax_scene(visit))
    if not visit.paused and len(view.levels_uv) >= _BEST_COUNT:
        # A median, so that no jolt of the lead passes for strength. A railed lead gives NaN.
        seconds_uv = sliding_window_view(view.levels_uv, _BEST_COUNT)
        view.attempts_uv.append(float(np.median(seconds_uv, axis=1).max()))


def _rest(visit: Visit, stage: stages.MaximalContraction) -> Waiting[None]:
    seconds = visit.launch.planner.shortened(stage.rest_s)
    way_out = Prompt("", ("End the rest",), neutral=True)
    yield from visit.guide.count_down("Stop. The muscle rests for {} s.".format, seconds, way_out)


def _verdict(visit: Visit, view: MaximumView, best_uv: float) -> tuple[str, bool]:
    """The words, and whether the value can be used."""
    motor, name = visit.launch.protocol.motor, view.muscle.name
    if not all(uv > 0 for uv in view.attempts_uv):
        return (
            f"The EMG of {name} reached the amplifier's rail, or dropped out, so the greatest "
            "contraction is not known. Check the lead, and widen the amplifier's range."
        ), False
    low_uv, high_uv = motor.window_uv("active", best_uv)
    if best_uv < _LEAST_OF_REST * motor.rest_uv or low_uv < motor.rest_uv:
        return (
            f"{name} reached only {best_uv:g} µV, so a share of that could not be told from rest. "
            "Check that the electrodes lie on that muscle, and that the subject understood."
        ), False
    each = ", ".join(f"{uv:.0f}" for uv in view.attempts_uv)
    band = (
        f" Pulses will wait for {low_uv:g} to {high_uv:g} µV." if motor.contraction_percent else ""
    )
    return f"The greatest contraction is {best_uv:g} µV (attempts: {each}).{band}", True
