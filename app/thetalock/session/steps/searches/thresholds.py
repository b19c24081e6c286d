"""How a threshold is searched for, and the motor and phosphene thresholds."""

import functools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from thetalock.dsp.mep import Mep
from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import FaultError
from thetalock.model.events import SEARCH_TASK, WHOLE, ThresholdTrial, TrialResult
from thetalock.model.rig import VirtualAmplifier
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.levels import setting_dose, setting_unit, threshold_setting
from thetalock.plan.sources import NO, UNDO, UNSURE, YES, Adaptive, Results, counts, standing
from thetalock.plan.step import Step
from thetalock.plan.thresholds import Screened, ThresholdSearch, fails_to_grow, make_search
from thetalock.session.arming_card import SearchAhead
from thetalock.session.guide import ACCEPT, END, KEEP, Prompt
from thetalock.session.last_visit import UNLIKE_LAST
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import Muscle, counted_muscles
from thetalock.session.steps.navigation import save_spot
from thetalock.session.steps.registry import run_stage
from thetalock.session.steps.searches.lead import SearchLead, names
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials.announcement import site_words
from thetalock.session.trials.intensities import check_exclusion, number_field
from thetalock.session.trials.runner import Conduct, Runner

TYPE_IN, TYPE_INSTEAD, AGAIN = "Type it in", "Type the threshold in", "Measure again"
SEEN, NOT_SEEN, SAME_SIDE = "Yes, opposite side", "No", "Same side only"
GIVE_AGAIN, TAKE_BACK, GO_ON = "Unsure: again", "Undo last answer", "Give it again"
_ANSWERS = {SEEN: YES, NOT_SEEN: NO, SAME_SIDE: NO, GIVE_AGAIN: UNSURE, TAKE_BACK: UNDO}
_ABOVE_BACKGROUND = 1.5  # a tense muscle's own activity can pass the criterion
_START_OF_RESTING = {"active": 0.8, "1mV": 1.15}


@dataclass
class ThresholdView:
    criterion_uv: float = math.nan
    trials: list[ThresholdTrial] = field(default_factory=list)  # one for each pulse
    meps: list[Mep] = field(default_factory=list)
    muscles: list[Muscle] = field(default_factory=list)  # none where the subject answers
    rejection: str = ""  # why the last trial does not count
    name: str = ""
    planned: int = 0  # pulses that count, where the method knows that beforehand
    found: float = math.nan  # once the search has a threshold to accept

    def pulse_words(self, number: int) -> str:
        """A pulse that does not count is given again."""
        total = self.planned + sum(math.isnan(trial.response) for trial in self.trials)
        return f"{number} of {total}" if self.planned else str(number)

    @property
    def unit(self) -> str:
        return setting_unit(self.name)

    def trial_of(self, row: TrialResult) -> ThresholdTrial:
        response = {YES: 1.0, NO: 0.0}.get(row.answer, math.nan)
        return ThresholdTrial(self.name, row.request, row.level, response, row.response_uv)

    def recall(self, results: Results) -> None:
        """An answer that was taken back shows as none."""
        stand = set(map(id, standing(results)))
        rows = (row if id(row) in stand else replace(row, answer="") for row in results)
        self.trials[:] = [self.trial_of(row) for row in rows if row.delivery == WHOLE]


@dataclass(frozen=True)
class Method:
    place: str
    advice: str
    output: Output
    highest: float
    begin: Callable[[], ThresholdSearch]
    before: Callable[[ThresholdSearch], Waiting[None]]  # each pulse
    answer: Callable[[RunningTrial, ThresholdSearch], Waiting[str]]


@run_stage.register(stages.MotorThreshold)
def motor_threshold(stage: stages.MotorThreshold, visit: Visit, step: Step) -> Waiting[None]:
    def before(search: ThresholdSearch) -> Waiting[None]:
        return lead.check(search.next_level or 0, visit.progress.results[step.number])

    def answer(running: RunningTrial, _: ThresholdSearch) -> Waiting[str]:
        yield from ()
        assert running.measured
        assert running.measured.mep
        mep = running.measured.mep
        background_uv = _ABOVE_BACKGROUND * mep.rest_uv if step.contracts else 0.0
        return YES if mep.size_uv >= max(stage.mep_uv, background_uv) else NO

    muscles = counted_muscles(visit, stage)
    if stage.muscle and stage.muscle not in visit.link.emg.montage:
        visit.guide.tell(
            "warning", f"The rig has no channel {stage.muscle}, so nothing is measured."
        )
        muscles = []
    visit.guide.view = view = ThresholdView(stage.mep_uv, muscles=muscles, name=step.finds)
    view.planned = 0 if stage.method == "five-of-ten" else stage.pulses
    highest = visit.levels.ceiling(stage.output)
    start = _start_percent(visit, stage)
    begin = functools.partial(make_search, stage.method, start, highest, stage.pulses)
    lead = SearchLead(visit, muscles, begin().next_level or 0)
    state = "contracted, as the subject's screen shows" if step.contracts else "at rest"
    where = site_words(visit, step.site, "Coil" if stage.output is Output.TMS else "Second coil")
    advice = f"The {stage.muscle} muscle must be {state}."
    if muscles[1:]:
        advice = f"{names(muscles)} must be at rest, and a response in any of them counts."
    method = Method(where, advice, stage.output, highest, begin, before, answer)
    yield from find(visit, step, view, method if muscles else None, where if stage.site else "")
    yield from check_exclusion(visit)


@run_stage.register(stages.PhospheneThreshold)
def phosphene_threshold(
    stage: stages.PhospheneThreshold, visit: Visit, step: Step
) -> Waiting[None]:
    def answers() -> Results:
        return standing(visit.progress.results.get(step.number, ()))

    is_saved = f"spot.{stage.site}" in visit.progress.settings and bool(answers())

    def before(search: ThresholdSearch) -> Waiting[None]:
        nonlocal is_saved
        assert isinstance(search, Screened)
        is_found = search.control_percent > 0
        if is_found and not is_saved:
            seen = [row.request for row in answers() if row.answer == YES]
            yield from save_spot(visit, stage.site, seen[-1:])
        is_saved = is_found

    def answer(running: RunningTrial, search: ThresholdSearch) -> Waiting[str]:
        yield from visit.link.sleep(0.3)
        truth = running.ticket.truth if running.ticket else None
        seen = truth is not None and truth.phosphene > 50
        says = f" The virtual subject says {'yes' if seen else 'no'}." if truth else ""
        choices = tuple(choice for choice in _ANSWERS if choice != TAKE_BACK or answers())
        prompt = Prompt(f"Did the subject see a phosphene?{says}", choices, neutral=True)
        choice = (yield from visit.guide.ask(prompt, SEEN if seen else NOT_SEEN)).choice
        assert isinstance(search, Screened)
        if choice == SEEN and running.trial.stimulus and search.is_control:
            text = "The phosphene stayed at a low intensity, so it does not count."
            visit.guide.tell("warning", text)
        return _ANSWERS[choice]

    def search_from(percent: float) -> ThresholdSearch:
        return make_search(stage.method, percent, highest, stage.pulses)

    highest = math.floor(min(stage.max_percent, visit.levels.ceiling(Output.TMS)))
    begin = functools.partial(Screened, stage.start_percent, highest, search_from)
    place, advice = site_words(visit, stage.site), "After each pulse, ask what the subject saw."
    method = Method(place, advice, Output.TMS, highest, begin, before, answer)
    visit.guide.view = view = ThresholdView(name=step.finds)
    yield from find(visit, step, view, method)
    if not is_saved:  # the threshold was typed in
        yield from save_spot(visit, stage.site, [])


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


def find(
    visit: Visit, step: Step, view: ThresholdView, method: Method | None, where: str = ""
) -> Waiting[None]:
    assert step.stage.search
    guide, rig, outputs = visit.guide, visit.launch.rig, step.stage.search.outputs
    is_virtual = isinstance(rig.amplifier, VirtualAmplifier) and not rig.real_port
    if guide.headless and not (visit.can_fire(step) if method else is_virtual):
        guide.tell("info", f"{step.label} was not measured.")
        return
    while True:
        if method:
            found, how = yield from _steer(visit, step, view, method)
        elif guide.headless:
            found, how = round(visit.behaviour.person.threshold_percent(outputs[0]), 1), "virtual"
        else:
            found, how = (yield from _type_in(visit, view, where, back=False)), "typed"
        if (yield from visit.last.accepts(step.finds, found)):
            break
        if visit.progress.results.get(step.number):
            visit.change(step, "repeated", UNLIKE_LAST)
    visit.found(step.finds, found, how)
    guide.tell("info", f"{step.label}: {found:g} {outputs[0].unit}.")


def _type_in(visit: Visit, view: ThresholdView, where: str = "", *, back: bool) -> Waiting[float]:
    empty = number_field(visit, view.name, "threshold")
    return visit.guide.ask_number(f"{where} Type the threshold in.".strip(), empty, back=back)


def _steer(
    visit: Visit, step: Step, view: ThresholdView, method: Method
) -> Waiting[tuple[float, str]]:
    """Until the experimenter takes a threshold. Returns it, and how it came."""
    choice, search = "", None
    while True:
        if choice == AGAIN:
            visit.change(step, "repeated", "measured again")
        if choice != TYPE_IN:
            search = yield from _measure(visit, step, view, method, undo=choice == TAKE_BACK)
        if choice == TYPE_IN or search is None:
            if (typed := (yield from _type_in(visit, view, back=True))) > 0:
                return typed, "typed"
            if search is None:
                choice = ""
                continue
        prompt = _verdict(visit, step, view, search, method.highest)
        if END in prompt.choices and choice != TYPE_IN:
            visit.guide.tell("warning", prompt.text)
        view.found = (search.threshold or math.nan) if ACCEPT in prompt.choices else math.nan
        reply = yield from visit.guide.ask(prompt, END if END in prompt.choices else None)
        view.found = view.found if reply.choice == ACCEPT else math.nan
        if (choice := reply.choice) == END:
            raise FaultError(f"{step.label}: {prompt.text}")
        if choice in (ACCEPT, KEEP):
            kept = f", and kept though not above its control pulse: {reply.reason}"
            return search.threshold or math.nan, f"measured{kept if choice == KEEP else ''}"


def _verdict(
    visit: Visit, step: Step, view: ThresholdView, search: ThresholdSearch, highest: float
) -> Prompt:
    found, rows = search.threshold, standing(visit.progress.results[step.number])
    others = (AGAIN, TYPE_IN) if view.muscles else (AGAIN, TYPE_IN, TAKE_BACK)
    sizes_uv = [row.response_uv for row in rows]
    dose = setting_dose(view.name)
    is_nerve, suspects = dose is Output.ELECTRICAL, "the coil and the signal"
    if is_nerve:
        suspects = "the electrodes, and that the stimulator's output is switched on"
    if found is None:
        text = (
            f"No threshold was found up to {highest:g} {view.unit}, which is the limit. Check "
            f"{suspects}. The subject may have to be excluded."
        )
        return Prompt(text, (END, *others), dose=True)
    if is_nerve and all(row.answer == YES for row in rows if row.condition != CATCH):
        text = (
            f"There is no threshold: every pulse gave a response, down to "
            f"{min(row.level for row in rows if row.level > 0):g} mA. Check the stimulator's "
            "range, and that the subject cannot see or hear when a pulse comes."
        )
        return Prompt(text, (END, *others), dose=True)
    if view.muscles and fails_to_grow(found, [row.level for row in rows], sizes_uv):
        text = (
            f"There is no threshold: the response, about {statistics.median(sizes_uv):.0f} µV, "
            "does not grow with the intensity as an MEP does. It is likely the pulse's artifact, "
            "or noise. Check the amplifier's delay with the bench check, renew the EMG electrodes "
            "and ground, and keep their leads away from the coil's cable."
        )
        return Prompt(text, (END, *others), dose=True)
    text = f"The threshold is {found:g} {dose.unit}, after {len(view.trials)} pulses."
    if catches := [row.answer for row in rows if row.condition == CATCH]:
        what = "response" if is_nerve else "phosphene"
        text += f" A {what} was reported on {catches.count(YES)} of {len(catches)} catch trials."
    if isinstance(search, Screened) and found <= search.control_percent:
        text += (
            f" But the control pulse, at {search.control_percent:g} %, gave nothing. The subject "
            "may be reporting the click or the tap: explain again what to look for."
        )
        return Prompt(text, (*others, KEEP, END), dose=True, needs_reason=KEEP)
    return Prompt(text, (ACCEPT, *others), dose=True)


def _measure(
    visit: Visit, step: Step, view: ThresholdView, method: Method, *, undo: bool
) -> Waiting[ThresholdSearch | None]:
    """After an interruption it goes on from the answers so far. None: it is to be typed in."""
    interval_s, attempt = step.intervals_s[0], visit.progress.attempts[step.number]
    seed = (visit.launch.planner.seed, 7, step.draw, attempt)
    source = Adaptive(method.begin, method.output, interval_s, step.stage.traits.catch_share, seed)

    is_nerve = method.output is Output.ELECTRICAL

    def search() -> ThresholdSearch:
        return source.search(runner.results)

    def extent(coming: Stimulus) -> str:
        coil = " from the second stimulator" if method.output is Output.TMS2 else ""
        what = "Electrical" if is_nerve else "TMS"
        return (
            f"{method.advice} {what}: single pulses{coil}, {interval_s:g} s or more apart, from "
            f"{search().next_level:g} up to {method.highest:g} {method.output.unit}."
        )

    def ahead(coming: Stimulus) -> SearchAhead:
        """A catch trial has no pulse."""
        coming = coming or Stimulus((Pulse(0.0, method.output, search().next_level or 0.0),))
        return SearchAhead(method.place, [coming], Pulse(0.0, method.output, method.highest))

    def get_ready() -> Waiting[None]:
        yield from runner.prepare()
        for muscle in view.muscles:
            yield from muscle.check()
        if first := source.next(runner.results):
            yield from runner.arm(first)

    def status(coming: Stimulus) -> str:
        level = f", at {coming.test.level:g} {method.output.unit}" if coming else ""
        return f"Pulse {view.pulse_words(len(view.trials) + 1)}{level}."

    def after(running: RunningTrial) -> Waiting[None]:
        answer = (yield from method.answer(running, search())) if counts(running.row) else ""
        running.answer = UNSURE if answer == UNDO else answer  # it followed from the slip
        if (row := running.row).delivery == WHOLE:
            trial, view.rejection = view.trial_of(row), "the answer was left open"
            if measured := running.measured if view.muscles else None:
                view.rejection = str(measured.rejection)
                trial = replace(trial, muscle=measured.muscle)
            if mep := measured and measured.mep:
                view.meps.append(mep)
                trial = replace(trial, mep_uv=mep.size_uv, rest_uv=mep.rest_uv)
            visit.link.record(trial)
            view.trials.append(trial)
        if answer == UNDO:
            yield from _take_back(visit, runner, view, [running.row])

    conduct = Conduct(
        extent,
        status=status,
        before=lambda: method.before(search()),
        after=after,
        highest=0.0 if is_nerve else method.highest,  # a current is set as it is asked for
        ahead=ahead,
    )
    with Runner(visit, step, conduct) as runner:
        view.recall(runner.results)
        view.meps.clear()
        if undo:
            yield from _take_back(visit, runner, view, [])
        if not (yield from visit.guide.unless(TYPE_INSTEAD, get_ready())):
            return None
        yield from runner.run(source)
        return search()


def _take_back(
    visit: Visit, runner: Runner, view: ThresholdView, unrecorded: Results
) -> Waiting[None]:
    """Answer after answer. No pulse comes until the experimenter says so."""
    choice = TAKE_BACK
    while choice == TAKE_BACK:
        *earlier, last = standing(runner.results)
        row = TrialResult(last.step, last.block, last.trial, task=SEARCH_TASK, answer=UNDO)
        runner.record(replace(row, site=last.site, completed=True))
        if last.delivery == WHOLE:
            visit.link.record(ThresholdTrial(view.name, 0, last.level, math.nan, undoes=True))
        view.recall([*runner.results, *unrecorded])
        view.rejection = "the answer was taken back"
        level = f"at {last.level:g} {view.unit}" if last.condition != CATCH else "without a pulse"
        text = f"Answer {last.trial}, '{last.answer}' {level}, is taken back."
        visit.guide.tell("info", text)
        prompt = Prompt(text, (GO_ON, TAKE_BACK) if earlier else (GO_ON,), dose=True)
        choice = (yield from visit.guide.ask(prompt)).choice
