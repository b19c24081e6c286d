"""Motor and phosphene thresholds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from thetalock.dsp.mep import EPOCH_S, Mep, measure_mep
from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import ThresholdTrial
from thetalock.session.guide import Field, Prompt
from thetalock.session.link import Ticket, Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.stimulators import set_dial, test_pulse, threshold_name
from thetalock.simulate.reactions import MOTOR_SITE
from thetalock.tasks.plan import Step
from thetalock.tasks.thresholds import make_hunt

MEASURE, TYPE_IN, ACCEPT, AGAIN = "Measure", "Type it in", "Accept", "Measure again"
SEEN, NOT_SEEN, SAME_SIDE = "Yes, opposite side", "No", "Same side only"
_MOST_REJECTIONS = 8
_SCREENING_STEP, _TRIES_AT_HIGHEST, _CONTROL_SHARE = 5, 3, 0.6


@dataclass
class ThresholdView:
    criterion_uv: float = math.nan
    trials: list[ThresholdTrial] = field(default_factory=list)
    meps: list[Mep] = field(default_factory=list)


Judge = Callable[[Ticket], Waiting[ThresholdTrial]]


@dataclass
class _Tester:
    """Gives one pulse at a time, and finds whether it had an effect."""

    visit: Visit
    step: Step
    site: str
    interval_s: float
    highest: float
    judge: Judge
    view: ThresholdView

    def __call__(self, percent: float) -> Waiting[tuple[float, bool]]:
        """The intensity that was really delivered, and the response. Rejected trials are redone."""
        visit, rejected = self.visit, 0
        while True:
            yield from visit.checkpoint(self.step, fires=True)
            percent = yield from set_dial(visit, "tms", percent, up_to=self.highest)
            visit.guide.doing(f"Pulse {len(self.view.trials) + 1}, at {percent:g} % of output.")
            ticket = yield from test_pulse(
                visit, self.interval_s, tms_pulses=1, tms_percent=percent, site=self.site
            )
            if ticket.outcome and ticket.outcome.happened:
                trial = yield from self.judge(ticket)
                visit.link.record(trial)
                self.view.trials.append(trial)
                if not math.isnan(trial.response):
                    return percent, bool(trial.response)
            rejected += 1
            if rejected % _MOST_REJECTIONS == 0:
                text = (
                    f"{rejected} pulses in a row gave no usable trial. Check the "
                    "muscle and the signal."
                )
                if visit.guide.headless:
                    raise FaultError(text)
                yield from visit.guide.ask(Prompt(text, ("Go on",)))

    def hunt(
        self, stage: stages.MotorThreshold | stages.PhospheneThreshold, start: float
    ) -> Waiting[float | None]:
        hunt = make_hunt(stage.method, start, self.highest, stage.pulses)
        while hunt.next_percent is not None:
            hunt.record(*(yield from self(hunt.next_percent)))
        return hunt.threshold_percent


def motor_threshold(visit: Visit, step: Step, stage: stages.MotorThreshold) -> Waiting[None]:
    view, name = ThresholdView(stage.mep_uv), threshold_name("motor", "")

    def judge(ticket: Ticket) -> Waiting[ThresholdTrial]:
        assert ticket.outcome
        request, muscle = ticket.request, visit.tuning.montage.index(stage.muscle)
        epoch = yield from visit.link.epoch(ticket.outcome.onset_sample, *EPOCH_S)
        if epoch is None:
            return ThresholdTrial(name, request.request, request.tms_percent, math.nan)
        view.meps.append(
            mep := measure_mep(epoch[:, muscle].astype(float), visit.link.stream.rate_hz)
        )
        usable = mep.rest_uv <= stage.max_rest_uv and math.isfinite(mep.size_uv)
        response = float(mep.size_uv >= stage.mep_uv) if usable else math.nan
        return ThresholdTrial(
            name, request.request, request.tms_percent, response, mep.size_uv, mep.rest_uv
        )

    highest = visit.launch.protocol.safety.max_tms_percent or 0.0
    tester = _Tester(visit, step, MOTOR_SITE, stage.interval_s, highest, judge, view)
    advice = f"Coil: the motor hot spot. The {stage.muscle} muscle must be at rest."
    measure = (lambda: tester.hunt(stage, stage.start_percent)) if stage.muscle else None
    threshold = yield from _find(tester, name, advice, stage.start_percent, measure)
    if threshold > stage.exclude_above_percent:
        visit.guide.tell(
            "warning",
            f"The motor threshold, {threshold:g} %, is above {stage.exclude_above_percent:g} %. "
            "The protocol excludes this subject.",
        )


def phosphene_threshold(
    visit: Visit, step: Step, stage: stages.PhospheneThreshold
) -> Waiting[None]:
    name = threshold_name("phosphene", stage.site)

    def judge(ticket: Ticket) -> Waiting[ThresholdTrial]:
        yield from visit.link.sleep(0.3)
        seen = ticket.truth is not None and ticket.truth.phosphene > 50
        says = f" The virtual subject says {'yes' if seen else 'no'}." if ticket.truth else ""
        prompt = Prompt(
            f"Did the subject see a phosphene?{says}", (SEEN, NOT_SEEN, SAME_SIDE), neutral=True
        )
        reply = yield from visit.guide.ask(prompt, SEEN if seen else NOT_SEEN)
        request = ticket.request
        return ThresholdTrial(
            name, request.request, request.tms_percent, float(reply.choice == SEEN)
        )

    highest = math.floor(min(stage.max_percent, visit.launch.protocol.safety.max_tms_percent or 0))
    tester = _Tester(visit, step, stage.site, stage.interval_s, highest, judge, ThresholdView())

    def measure() -> Waiting[float | None]:
        first = yield from _screen(tester, min(stage.start_percent, highest))
        return None if first is None else (yield from tester.hunt(stage, first))

    advice = visit.site_words(stage.site) + "After each pulse, ask what the subject saw."
    yield from _find(tester, name, advice, stage.start_percent, measure)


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
    name: str,
    advice: str,
    start_percent: float,
    measure: Callable[[], Waiting[float | None]] | None,
) -> Waiting[float]:
    visit, guide = tester.visit, tester.visit.guide
    guide.view = tester.view
    if guide.headless and not (measure and visit.link.board.armed):
        guide.tell("info", f"{tester.step.label} was not measured.")
        return math.nan
    choice = (
        (yield from guide.ask(Prompt(advice, (MEASURE, TYPE_IN)))).choice if measure else TYPE_IN
    )
    while True:
        found, text, how = start_percent, "Type the threshold in.", "typed"
        if measure and choice != TYPE_IN:
            tester.view.trials.clear()
            tester.view.meps.clear()
            yield from visit.go_ahead(advice, "Start", fires=True)
            if (measured := (yield from measure())) is None:
                found, how = tester.highest, "not reached"
                text = (
                    f"No threshold was found up to {found:g} %. The subject may have "
                    "to be excluded."
                )
                guide.tell("warning", text)
            else:
                found, how = measured, "measured"
                text = (
                    f"The threshold is {found:g} % of output, "
                    f"after {len(tester.view.trials)} pulses."
                )
        choices = (ACCEPT, AGAIN) if measure else (ACCEPT,)
        reply = yield from guide.ask(
            Prompt(text, choices, Field("threshold", "%", found, 1, 100, 1))
        )
        if (choice := reply.choice) == ACCEPT:
            visit.remember(name, reply.value, how if reply.value == found else "typed")
            guide.tell("info", f"{tester.step.label}: {reply.value:g} % of output.")
            return reply.value
