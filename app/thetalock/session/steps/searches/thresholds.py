"""Motor and phosphene thresholds."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from thetalock.dsp.mep import Mep
from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import FaultError
from thetalock.model.events import WHOLE, ThresholdTrial, TrialResult
from thetalock.model.rig import VirtualAmplifier
from thetalock.model.stimulus import Output, Stimulus
from thetalock.plan.levels import threshold_setting
from thetalock.plan.sources import NO, YES, Adaptive, counts
from thetalock.plan.step import Step
from thetalock.plan.thresholds import Screened, ThresholdSearch, make_search
from thetalock.session.guide import NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.registry import run_stage
from thetalock.session.steps.searches.lead import SearchLead
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials.announcement import site_words
from thetalock.session.trials.intensities import END, check_exclusion
from thetalock.session.trials.runner import Conduct, Runner

MEASURE, TYPE_IN, ACCEPT, AGAIN = "Measure", "Type it in", "Accept", "Measure again"
SEEN, NOT_SEEN, SAME_SIDE = "Yes, opposite side", "No", "Same side only"
_ABOVE_BACKGROUND = 1.5  # a tense muscle's own activity can pass the criterion
_START_OF_RESTING = {"active": 0.8, "1mV": 1.15}


@dataclass
class ThresholdView:
    criterion_uv: float = math.nan
    trials: list[ThresholdTrial] = field(default_factory=list)
    meps: list[Mep] = field(default_factory=list)
    muscle: Muscle | None = None
    rejection: str = ""  # why the last trial does not count
    name: str = ""

    def trial_of(self, row: TrialResult) -> ThresholdTrial:
        response = float(row.answer == YES) if row.answer else math.nan
        return ThresholdTrial(self.name, row.request, row.level, response, row.response_uv)


@dataclass(frozen=True)
class _Method:
    advice: str
    output: Output
    highest: int
    begin: Callable[[], ThresholdSearch]
    responded: Callable[[RunningTrial], Waiting[bool]]


@run_stage.register(stages.MotorThreshold)
def motor_threshold(stage: stages.MotorThreshold, visit: Visit, step: Step) -> Waiting[None]:
    def responded(running: RunningTrial) -> Waiting[bool]:
        yield from ()
        assert running.measured
        assert running.measured.mep
        mep = running.measured.mep
        background_uv = _ABOVE_BACKGROUND * mep.rest_uv if step.contracts else 0.0
        return mep.size_uv >= max(stage.mep_uv, background_uv)

    if missing := [name for name in stage.also if name not in visit.tuning.montage]:
        visit.guide.tell("warning", f"The rig has no channel {', '.join(missing)} to show as well.")
    muscle = Muscle(visit, stage.muscle) if stage.muscle else None
    visit.guide.view = view = ThresholdView(stage.mep_uv, muscle=muscle, name=step.finds)
    highest = visit.levels.ceiling(stage.output)
    start = _start_percent(visit, stage)
    begin = functools.partial(make_search, stage.method, start, highest, stage.pulses)
    state = "contracted, as the subject's screen shows" if step.contracts else "at rest"
    advice = site_words(visit, step.site, "Coil" if stage.output is Output.TMS else "Second coil")
    method = _Method(
        f"{advice}The {stage.muscle} muscle must be {state}.",
        stage.output,
        highest,
        begin,
        responded,
    )
    yield from _find(visit, step, view, method if muscle else None, advice if stage.site else "")
    yield from check_exclusion(visit)


@run_stage.register(stages.PhospheneThreshold)
def phosphene_threshold(
    stage: stages.PhospheneThreshold, visit: Visit, step: Step
) -> Waiting[None]:
    def responded(running: RunningTrial) -> Waiting[bool]:
        yield from visit.link.sleep(0.3)
        truth = running.ticket.truth if running.ticket else None
        seen = truth is not None and truth.phosphene > 50
        says = f" The virtual subject says {'yes' if seen else 'no'}." if truth else ""
        prompt = Prompt(
            f"Did the subject see a phosphene?{says}", (SEEN, NOT_SEEN, SAME_SIDE), neutral=True
        )
        seen = (yield from visit.guide.ask(prompt, SEEN if seen else NOT_SEEN)).choice == SEEN
        search = Adaptive(begin, Output.TMS, 0, 0, ()).search(visit.progress.results[step.number])
        if seen and running.trial.stimulus and isinstance(search, Screened) and search.is_control:
            text = "The phosphene stayed at a low intensity, so it does not count."
            visit.guide.tell("warning", text)
        return seen

    def search_from(percent: float) -> ThresholdSearch:
        return make_search(stage.method, percent, highest, stage.pulses)

    highest = min(math.floor(stage.max_percent), visit.levels.ceiling(Output.TMS))
    begin = functools.partial(Screened, stage.start_percent, highest, search_from)
    advice = site_words(visit, stage.site) + "After each pulse, ask what the subject saw."
    visit.guide.view = view = ThresholdView(name=step.finds)
    yield from _find(visit, step, view, _Method(advice, Output.TMS, highest, begin, responded))


def _start_percent(visit: Visit, stage: stages.MotorThreshold) -> float:
    """Unless the protocol says otherwise, the other thresholds start from the resting one."""
    share = _START_OF_RESTING.get(stage.criterion)
    for other in visit.launch.protocol.motor_thresholds.values():
        alike = (other.criterion, other.muscle, other.output) == (
            "resting",
            stage.muscle,
            stage.output,
        )
        resting = visit.progress.number(threshold_setting(other.name))
        if share and alike and resting > 0 and "start_percent" not in stage.model_fields_set:
            return round(share * resting)
    return stage.start_percent


def _find(
    visit: Visit, step: Step, view: ThresholdView, method: _Method | None, where: str = ""
) -> Waiting[None]:
    guide, choice, found, how = visit.guide, TYPE_IN, math.nan, "measured"
    if (
        guide.headless
        and not method
        and isinstance(visit.launch.rig.amplifier, VirtualAmplifier)
        and not visit.launch.rig.real_port
    ):
        choice, found, how = ACCEPT, round(visit.behaviour.person.motor_percent, 1), "virtual"
    elif guide.headless and not (method and visit.can_fire(step)):
        guide.tell("info", f"{step.label} was not measured.")
        return
    elif method:
        choice = (yield from guide.ask(Prompt(method.advice, (MEASURE, TYPE_IN)))).choice
    while method and choice in (MEASURE, AGAIN):
        if choice == AGAIN:
            visit.change(step, "repeated", "measured again")
        if (measured := (yield from _measure(visit, step, view, method))) is None:
            text = f"No threshold was found up to {method.highest:g} %."
            guide.tell("warning", f"{text} That is the limit. The subject may have to be excluded.")
            choice = (yield from guide.ask(Prompt(text, (END, AGAIN, TYPE_IN), dose=True))).choice
            if choice == END:
                raise FaultError(f"{step.label}: {text} Check the coil and the signal.")
        else:
            found = measured
            text = f"The threshold is {found:g} % of output, after {len(view.trials)} pulses."
            text += _catch_words(visit.progress.results[step.number])
            prompt = Prompt(text, (ACCEPT, AGAIN, TYPE_IN), dose=True)
            choice = (yield from guide.ask(prompt)).choice
    if choice == TYPE_IN:
        empty = NumberField("threshold", "%", math.nan, 1, 100, 1)
        found = yield from guide.ask_number(f"{where}Type the threshold in.", empty)
        how = "typed"
    visit.found(step.finds, found, how)
    guide.tell("info", f"{step.label}: {found:g} % of output.")


def _measure(
    visit: Visit, step: Step, view: ThresholdView, method: _Method
) -> Waiting[float | None]:
    """After an interruption it goes on from the answers so far."""
    interval_s, attempt = step.intervals_s[0], visit.progress.attempts[step.number]
    seed = (visit.launch.planner.seed, 7, step.number, attempt)
    source = Adaptive(method.begin, method.output, interval_s, step.stage.traits.catch_share, seed)
    lead = view.muscle and SearchLead(visit, view.muscle, method.begin().next_percent or 0)

    def extent(coming: Stimulus) -> str:
        percent = source.search(runner.results).next_percent
        coil = " from the second stimulator" if method.output is Output.TMS2 else ""
        return (
            f"{method.advice} TMS: single pulses{coil}, {interval_s:g} s or more apart, from "
            f"{percent:g} up to {method.highest:g} % of output."
        )

    def status(coming: Stimulus) -> str:
        level = f", at {coming.test.level:g} % of output" if coming else ""
        return f"Pulse {len(view.trials) + 1}{level}."

    def before() -> Waiting[None]:
        if lead:
            yield from lead.check(source.search(runner.results).next_percent or 0, runner.results)

    def after(running: RunningTrial) -> Waiting[None]:
        if counts(running.row):
            running.answer = YES if (yield from method.responded(running)) else NO
        if (row := running.row).delivery == WHOLE:
            trial, measured = view.trial_of(row), running.measured
            view.rejection = str(measured.rejection) if measured else ""
            if mep := measured and measured.mep:
                view.meps.append(mep)
                trial = replace(trial, mep_uv=mep.size_uv, rest_uv=mep.rest_uv)
            visit.link.record(trial)
            view.trials.append(trial)

    conduct = Conduct(extent, status=status, before=before, after=after, highest=method.highest)
    with Runner(visit, step, conduct) as runner:
        view.trials[:] = [view.trial_of(row) for row in runner.results if row.delivery == WHOLE]
        view.meps.clear()
        yield from runner.prepare()
        if view.muscle:
            yield from view.muscle.check()
        yield from runner.run(source)
        return source.search(runner.results).threshold_percent


def _catch_words(results: list[TrialResult]) -> str:
    answers = [result.answer for result in results if result.condition == CATCH and result.answer]
    seen = f" A phosphene was reported on {answers.count(YES)} of {len(answers)} catch trials."
    return seen if answers else ""
