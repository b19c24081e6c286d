"""Motor and phosphene thresholds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from thetalock.dsp.mep import Mep
from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import Request, ThresholdTrial
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.model.motor.stimuli import PHOSPHENE
from thetalock.plan.planner import Step
from thetalock.plan.thresholds import make_search
from thetalock.session.guide import NumberField, Prompt
from thetalock.session.link import Ticket, Waiting
from thetalock.session.live_visit import Delivery, Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.arming import get_armed
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.searches.pulses import SearchPulses
from thetalock.session.steps.stimulators import (
    END,
    check_exclusion,
    threshold_name,
)

MEASURE, TYPE_IN, ACCEPT, AGAIN = "Measure", "Type it in", "Accept", "Measure again"
SEEN, NOT_SEEN, SAME_SIDE = "Yes, opposite side", "No", "Same side only"
_ABOVE_BACKGROUND = 1.5  # a tense muscle's own activity can pass the criterion
_START_OF_RESTING = {"active": 0.8, "1mV": 1.15}
_SCREENING_STEP, _TRIES_AT_HIGHEST, _CONTROL_SHARE = 5, 3, 0.6


@dataclass
class ThresholdView:
    criterion_uv: float = math.nan
    trials: list[ThresholdTrial] = field(default_factory=list)
    meps: list[Mep] = field(default_factory=list)
    muscle: Muscle | None = None
    rejection: str = ""  # why the last trial does not count
    name: str = ""


Judge = Callable[[Ticket, MeasuredMep | None], Waiting[bool]]


class _Tester:
    """Gives one pulse at a time, and finds whether it had an effect."""

    def __init__(self, pulses: SearchPulses, site: str, judge: Judge, view: ThresholdView) -> None:
        self.pulses, self._site, self._judge, self.view = pulses, site, judge, view
        self.visit, self.step, self.highest = pulses.visit, pulses.step, pulses.highest
        pulses.on_rejected = lambda measured: self._note(measured.request, math.nan, measured)

    def __call__(self, percent: float) -> Waiting[tuple[float, bool]]:
        """The intensity that was really delivered, and the response."""
        words = f"Pulse {len(self.view.trials) + 1}"
        ticket, measured = yield from self.pulses.give(percent, self._site, words)
        responded = yield from self._judge(ticket, measured)
        self._note(ticket.request, float(responded), measured)
        return ticket.request.tms_percent, responded

    def hunt(
        self, stage: stages.MotorThreshold | stages.PhospheneThreshold, start: float
    ) -> Waiting[float | None]:
        hunt = make_search(stage.method, start, self.highest, stage.pulses)
        self.pulses.trusted = False
        while hunt.next_percent is not None:
            yield from self.pulses.doubt_silence(hunt.next_percent - start)
            hunt.record(*(yield from self(hunt.next_percent)))
        return hunt.threshold_percent

    def _note(self, request: Request, response: float, measured: MeasuredMep | None) -> None:
        view = self.view
        trial = ThresholdTrial(view.name, request.request, request.tms_percent, response)
        view.rejection = measured.rejection if measured else ""
        if mep := measured and measured.mep:
            view.meps.append(mep)
            trial = replace(trial, mep_uv=mep.size_uv, rest_uv=mep.rest_uv)
        self.visit.link.record(trial)
        view.trials.append(trial)


def motor_threshold(visit: Visit, step: Step, stage: stages.MotorThreshold) -> Waiting[None]:
    muscle = Muscle(visit, stage.muscle) if stage.muscle else None
    view = ThresholdView(stage.mep_uv, muscle=muscle, name=threshold_name(stage.name, ""))

    def judge(ticket: Ticket, measured: MeasuredMep | None) -> Waiting[bool]:
        yield from ()
        assert measured
        assert measured.mep
        background_uv = _ABOVE_BACKGROUND * measured.mep.rest_uv * step.contracts
        return measured.mep.size_uv >= max(stage.mep_uv, background_uv)

    if missing := [name for name in stage.also if name not in visit.tuning.montage]:
        visit.guide.tell("warning", f"The rig has no channel {', '.join(missing)} to show as well.")
    highest = visit.launch.protocol.safety.max_tms_percent or 0.0
    pulses = SearchPulses(visit, step, stage.interval_s, highest, muscle)
    tester, start = _Tester(pulses, MOTOR_SITE, judge, view), _start_percent(visit, stage)
    state = "contracted, as the subject's screen shows" if step.contracts else "at rest"
    advice = f"{visit.site_words(MOTOR_SITE)}The {stage.muscle} muscle must be {state}."
    yield from _find(tester, advice, start, (lambda: tester.hunt(stage, start)) if muscle else None)
    yield from check_exclusion(visit)


def _start_percent(visit: Visit, stage: stages.MotorThreshold) -> float:
    """Unless the protocol says otherwise, the other thresholds start from the resting one."""
    share = _START_OF_RESTING.get(stage.criterion)
    for other in visit.launch.protocol.stages:
        if isinstance(other, stages.MotorThreshold) and other.criterion == "resting":
            resting = visit.progress.number(threshold_name(other.name, ""))
            stated = "start_percent" in stage.model_fields_set or other.muscle != stage.muscle
            if share and resting > 0 and not stated:
                return round(share * resting)
    return stage.start_percent


def phosphene_threshold(
    visit: Visit, step: Step, stage: stages.PhospheneThreshold
) -> Waiting[None]:
    def judge(ticket: Ticket, measured: MeasuredMep | None) -> Waiting[bool]:
        yield from visit.link.sleep(0.3)
        seen = ticket.truth is not None and ticket.truth.phosphene > 50
        says = f" The virtual subject says {'yes' if seen else 'no'}." if ticket.truth else ""
        prompt = Prompt(
            f"Did the subject see a phosphene?{says}", (SEEN, NOT_SEEN, SAME_SIDE), neutral=True
        )
        reply = yield from visit.guide.ask(prompt, SEEN if seen else NOT_SEEN)
        return reply.choice == SEEN

    highest = math.floor(min(stage.max_percent, visit.launch.protocol.safety.max_tms_percent or 0))
    view = ThresholdView(name=threshold_name(PHOSPHENE, stage.site))
    tester = _Tester(SearchPulses(visit, step, stage.interval_s, highest), stage.site, judge, view)

    def measure() -> Waiting[float | None]:
        first = yield from _screen(tester, min(stage.start_percent, highest))
        return None if first is None else (yield from tester.hunt(stage, first))

    advice = visit.site_words(stage.site) + "After each pulse, ask what the subject saw."
    yield from _find(tester, advice, stage.start_percent, measure)


def _screen(tester: _Tester, percent: float) -> Waiting[float | None]:
    """Raises the intensity until a phosphene is seen that vanishes at a lower one."""
    tries = 0
    while tries < _TRIES_AT_HIGHEST:
        percent, seen = yield from tester(percent)
        if seen:
            _, seen_lower = yield from tester(max(1, round(_CONTROL_SHARE * percent)))
            if not seen_lower:
                return percent
            tester.visit.guide.tell(
                "warning", "The phosphene stayed at a low intensity, so it does not count."
            )
        tries += percent >= tester.highest
        percent = min(percent + _SCREENING_STEP, tester.highest)
    return None


def _find(
    tester: _Tester,
    advice: str,
    start_percent: float,
    measure: Callable[[], Waiting[float | None]] | None,
) -> Waiting[None]:
    visit, guide = tester.visit, tester.visit.guide
    guide.view = tester.view
    if guide.headless and not (measure and visit.link.board.armed):
        guide.tell("info", f"{tester.step.label} was not measured.")
        return
    choice = (
        (yield from guide.ask(Prompt(advice, (MEASURE, TYPE_IN)))).choice if measure else TYPE_IN
    )
    found, how = math.nan, "measured"
    while measure and choice in (MEASURE, AGAIN):
        tester.view.trials.clear()
        tester.view.meps.clear()
        words = (
            f"{advice} TMS: single pulses, {tester.pulses.interval_s:g} s or more apart, from "
            f"{min(start_percent, tester.highest):g} up to {tester.highest:g} % of output."
        )
        if tester.view.muscle:
            yield from tester.view.muscle.check()
        yield from get_armed(visit, tester.step, Delivery(words))
        if (measured := (yield from measure())) is None:
            text = f"No threshold was found up to {tester.highest:g} %."
            guide.tell("warning", f"{text} The subject may have to be excluded.")
            choice = (yield from guide.ask(Prompt(text, (END, AGAIN, TYPE_IN), dose=True))).choice
            if choice == END:
                raise FaultError(f"{tester.step.label}: {text} Check the coil and the signal.")
        else:
            found, pulses = measured, len(tester.view.trials)
            text = f"The threshold is {found:g} % of output, after {pulses} pulses."
            choice = (
                yield from guide.ask(Prompt(text, (ACCEPT, AGAIN, TYPE_IN), dose=True))
            ).choice
    if choice == TYPE_IN:
        empty = NumberField("threshold", "%", math.nan, 1, 100, 1)
        found, how = (yield from guide.ask_number("Type the threshold in.", empty)), "typed"
    visit.remember(tester.view.name, found, how)
    guide.tell("info", f"{tester.step.label}: {found:g} % of output.")
