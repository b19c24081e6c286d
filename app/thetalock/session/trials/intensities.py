"""What must be settled about a step's intensities and its dose before it is armed."""

import math

from thetalock.loop.delivery import on_rig, refusal
from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import CAPPED
from thetalock.model.stage import BEFORE
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.dose import past_table, stimuli_of
from thetalock.plan.levels import (
    CURRENT,
    nominal,
    rounded_down,
    setting_dose,
    setting_unit,
    setting_words,
    threshold_setting,
)
from thetalock.plan.step import Step
from thetalock.session.background import CancelledError
from thetalock.session.guide import END, KEEP, NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import STALE, RepeatFirst, Visit

OVERRULE, SKIP = "Go on all the same", "Skip this step"
MEASURE_AGAIN, LEAVE_OUT = "Measure it again", "Leave those levels out"


def settle_levels(visit: Visit, step: Step) -> Waiting[None]:
    """Afterwards `visit.levels` knows all that the step might give, as far as anybody can tell."""
    launch, search = visit.launch, step.stage.search
    stimuli = launch.protocol.stimuli(step.stage) if search else launch.disclosure.stimuli(step)
    if not (pulses := [pulse for stimulus in stimuli for pulse in stimulus.pulses]):
        return
    by_source = dict.fromkeys(visit.levels.source_of(pulse, step.site) for pulse in pulses)
    if any(pulse.output.dose is Output.TMS for pulse in pulses):  # each is compared with these
        for name in launch.protocol.resting_thresholds:
            yield from _refresh(visit, threshold_setting(name))
    for source in by_source:
        if source:
            yield from _refresh(visit, source)
            yield from _type_if_missing(visit, source)
    yield from check_exclusion(visit)
    capped = [pulse for pulse in pulses if visit.levels.is_capped(pulse, step.site)]
    for source in dict.fromkeys(visit.levels.source_of(pulse, step.site) for pulse in capped):
        own = [pulse for pulse in capped if visit.levels.source_of(pulse, step.site) == source]
        yield from _settle_cap(visit, step, source or "tms_percent", own, len(own) < len(pulses))


def is_left_out(visit: Visit, step: Step, stimulus: Stimulus) -> bool:
    """A curve's level that the limits do not allow, where the experimenter chose to do without."""
    levels, test = visit.levels, stimulus.test
    choice = visit.progress.settings.get(CAPPED + levels.source_of(test, step.site))
    return bool(choice and choice.text == LEAVE_OUT and levels.is_capped(test, step.site))


def check_pattern(visit: Visit, step: Step) -> Waiting[None]:
    """The plan was judged before any threshold was known. Every arm's is, or that would tell."""
    protocol = visit.launch.protocol
    for steps in () if visit.launch.rig.bench else visit.launch.plans:
        planned = stimuli_of(steps[step.number])
        known = [nominal(protocol, visit.levels.of(each, step.site)) for each in planned]
        if why := past_table(protocol, steps[step.number], known):
            yield from _refuse(visit, f"{step.label} is refused: {why}.")
    if why := _beyond_stimulator(visit, step):
        yield from _refuse(visit, why)
    # So that nobody sits through a baseline in vain.
    coming = (each for each in visit.launch.steps if each.is_intervention and step.when == BEFORE)
    if why := next(filter(None, (_beyond_stimulator(visit, each) for each in coming)), ""):
        yield from _refuse(visit, why, OVERRULE)


def _beyond_stimulator(visit: Visit, step: Step) -> str:
    """Why the stimulator cannot follow a step's trains at their level, in any arm; or nothing."""
    rig = visit.launch.rig
    for planned in (each for steps in visit.launch.plans for each in steps[step.number].variants):
        stimulus = visit.levels.of(planned.stimulus, step.site)
        if stimulus.is_train and (why := refusal(on_rig(stimulus, rig), rig)):
            return f"{step.label} cannot be delivered: {why}."
    return ""


def check_room(visit: Visit, step: Step) -> Waiting[None]:
    """An intervention is armed only if all that follows it fits too."""
    results, name = visit.progress.results, f"room.overruled.{step.number}"
    for limit in visit.dose.limits(visit.launch.enforced.safety):
        so_far = results.get(step.number, ())
        own = max(each.pulses(limit.dose, so_far) for each in visit.launch.as_in_any_arm(step))
        if not own or visit.still_needed(limit.dose) <= limit.left:
            continue
        fits = own <= limit.left or (step.stage.search is not None and limit.left > 0)
        what = "This step and those after it need" if fits else "This step needs"
        text = f"{what} more {limit.words} pulses than the limit of {limit.most} has left."
        if step.is_intervention or not fits:
            yield from _refuse(visit, text)
        elif name not in visit.progress.settings:
            yield from _refuse(visit, text, OVERRULE)
            visit.remember(name, 1.0)
            visit.guide.tell("warning", f"{text} The visit goes on as far as it allows.")


def check_exclusion(visit: Visit) -> Waiting[None]:
    """However the threshold came: measured, typed, or from before a resume."""
    for overruled, threshold, why in visit.progress.exclusions(visit.launch.protocol):
        text = f"{why} The protocol excludes this subject."
        prompt = Prompt(text, (END, OVERRULE), needs_reason=OVERRULE, dose=True)
        if (reply := (yield from visit.guide.ask(prompt))).choice == END:
            raise FaultError(text)
        visit.guide.tell("warning", f"{text} The visit goes on all the same.")
        visit.remember(overruled, threshold, reply.reason)


def number_field(visit: Visit, setting: str, label: str) -> NumberField:
    """For typing a threshold or the current in."""
    if setting_dose(setting) is Output.TMS:
        return NumberField(label, "%", math.nan, 1, 100, 1)
    highest = visit.levels.highest(Pulse(0.0, Output.ELECTRICAL))
    return NumberField(label, "mA", math.nan, 0.1, highest, 1 if setting == CURRENT else 2)


def _refuse(visit: Visit, text: str, *more: str) -> Waiting[None]:
    choice = (yield from visit.guide.ask(Prompt(text, (END, SKIP, *more), dose=True))).choice
    if choice == END:
        raise FaultError(text)
    if choice == SKIP:
        raise CancelledError


def _refresh(visit: Visit, source: str) -> Waiting[None]:
    if not visit.progress.number(STALE + source) > 0:
        return
    why = visit.progress.settings[STALE + source].text
    text = f"The {setting_words(source)} was found before {why}, so it may no longer hold."
    if visit.guide.headless:
        raise FaultError(f"{text} Resume in the console, and measure it again or keep it.")
    prompt = Prompt(text, (MEASURE_AGAIN, KEEP), needs_reason=KEEP, dose=True)
    if (reply := (yield from visit.guide.ask(prompt))).choice == MEASURE_AGAIN:
        finds = (step for step in visit.launch.steps if step.finds == source)
        raise RepeatFirst(next(finds).number, why)
    visit.remember(STALE + source, 0.0, reply.reason)
    visit.guide.tell("warning", f"{text} It is kept: {reply.reason}")


def _type_if_missing(visit: Visit, source: str) -> Waiting[None]:
    if math.isnan(visit.progress.number(source)) and not visit.guide.headless:
        field = number_field(visit, source, setting_words(source))
        text = f"The {field.label} has not been measured. Type it in."
        before, visit.guide.aside = visit.guide.aside, visit.last.beside(source)
        typed = yield from visit.guide.ask_number(text, field)
        while not (yield from visit.last.accepts(source, typed)):
            typed = yield from visit.guide.ask_number(text, field)
        visit.guide.aside = before
        visit.found(source, typed, "typed")


def _settle_cap(
    visit: Visit, step: Step, source: str, pulses: list[Pulse], others_fit: bool
) -> Waiting[None]:
    levels, may_drop = visit.levels, others_fit and isinstance(step.stage, stages.InputOutput)
    strongest = max(pulses, key=lambda pulse: levels.wanted(pulse, step.site))
    may_drop &= strongest.output is not Output.ELECTRICAL  # it is no level of the curve
    wanted, highest = levels.wanted(strongest, step.site), levels.highest(strongest)
    earlier = visit.progress.settings.get(CAPPED + source)
    if earlier and earlier.value >= wanted and (may_drop or earlier.text != LEAVE_OUT):
        return
    limit = f"{highest:g} {setting_unit(source)}"
    if highest != visit.launch.protocol.safety.highest(strongest.output):
        share = visit.launch.protocol.safety.max_percent_of_threshold
        limit = f"{share:g} % of the resting threshold, which is {highest:.1f} % of output"
    resting = levels.at(strongest, wanted).percent_of_resting
    what = f"{wanted:g} % of output is {resting:.0f} % of the resting threshold"
    if strongest.threshold:
        per, of = (100, "times") if strongest.output is Output.ELECTRICAL else (1, "% of")
        shares = ", ".join(f"{n / per:g}" for n in sorted({p.percent_of_threshold for p in pulses}))
        up_to = "up to " if "," in shares else ""
        what = f"{shares} {of} the {setting_words(source)} is {up_to}{wanted:g} "
        what += strongest.output.unit
    text = f"{what}, above the protocol's limit of {limit}."
    allowed = f"{rounded_down(strongest.output, highest):g} {setting_unit(source)}"
    lower = f"Use {allowed} instead"
    choices = (END, LEAVE_OUT, lower) if may_drop else (END, lower)
    if (choice := (yield from visit.guide.ask(Prompt(text, choices, dose=True))).choice) == END:
        raise FaultError(f"{text} Lower that intensity in the protocol, or choose in the console.")
    visit.remember(CAPPED + source, wanted, choice if choice == LEAVE_OUT else "")
    done = f"{allowed} is used instead"
    visit.guide.tell("warning", f"{text} {'They are left out' if choice == LEAVE_OUT else done}.")
