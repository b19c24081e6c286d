"""Gets the stimulators set: by their link, by hand, or in simulation."""

import math
from collections.abc import Collection, Sequence

from thetalock.loop.delivery import dials_of, modes_needed, on_rig, refusal
from thetalock.model.device import SINGLE, Mode
from thetalock.model.errors import FaultError
from thetalock.model.rig import WORDS
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.session.guide import NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

IT_IS_SET = "It is set"
_DIAL_SLACK = 5  # how far the level really set may lie from the one asked for
_RECHARGE_S = 15.0  # a Magstim takes 10 s to come down from full output


def set_stimulus(
    visit: Visit, stimulus: Stimulus, up_to: float = 0, outputs: Collection[Output] = tuple(Output)
) -> Waiting[Stimulus]:
    """Returns it as it was set. By hand, and with `up_to`, its level may be another one."""
    rig = visit.launch.rig
    stimulus = as_dialled(visit, stimulus)
    if stimulus and (why := refusal(stimulus, rig)):
        raise FaultError(f"This stimulus cannot be delivered: {why}.")
    dials, levels = dials_of(stimulus), dict[Output, float]()
    for output in (each for each in dials if each in outputs):
        level, mode = dials[output]
        levels[output] = yield from set_dial(visit, output, level, up_to=up_to, mode=mode)
    known, first = visit.levels, stimulus.conditioning

    def as_set(pulse: Pulse) -> Pulse:
        in_mode = pulse is first and pulse.output is stimulus.test.output
        return known.at(pulse, pulse.level if in_mode else levels.get(pulse.output, pulse.level))

    return stimulus.changed(as_set)


def set_for_all(visit: Visit, stimuli: Sequence[Stimulus]) -> Waiting[None]:
    """Before an arming: each stimulator is set for the first of these that uses it."""
    for name in list(visit.dials):
        if getattr(visit.launch.rig, name).kind == "manual":  # nothing shows if it was turned since
            del visit.dials[name]
    for output in Output:
        if using := next((each for each in stimuli if output in each.outputs), None):
            yield from set_stimulus(visit, using, outputs=[output])


def set_dial(
    visit: Visit, stimulator: str, level: float, *, up_to: float = 0, mode: Mode = SINGLE
) -> Waiting[float]:
    """Returns the level that was set. By hand, and with `up_to`, that may be another one."""
    settings, level = getattr(visit.launch.rig, stimulator), on_scale(visit, stimulator, level)
    if (stated := visit.launch.choices.dials.get(stimulator)) is not None:
        if level != stated and not math.isnan(level):
            raise FaultError(
                f"The {WORDS[stimulator]} must be at {level:g}, and --dial says {stated:g}. "
                "Set it, and state that."
            )
        level = stated
    known = visit.progress.settings.get(f"mode.{stimulator}")
    # Once it has made pairs or bursts, single pulses are a setting like any other.
    words = mode.words(level) if known or mode != SINGLE else ""
    if (math.isnan(level) and not words) or _is_set(visit, stimulator, level, words):
        return level
    visit.dials.pop(stimulator, None)
    how = "simulated"
    if settings.remote:
        if not (yield from _order(visit, stimulator, level, mode)):
            return level  # the engine holds pulses, and reports it
        how = "read back"
    elif settings.kind == "manual":
        unit = Output(stimulator).unit
        span = max(1, level - _DIAL_SLACK), min(up_to, level + _DIAL_SLACK)
        field = NumberField("really set", "%", level, *span) if up_to else None
        if words or (stimulator == "tms" and _uses_modes(visit)):
            text = f"Set the {WORDS[stimulator]} to {mode.words(level)}."
        else:
            text = f"Set the {WORDS[stimulator]} to {level:g} {unit}."
        reply = yield from visit.guide.ask(Prompt(text, (IT_IS_SET,), field, dose=True))
        level = float(reply.value) if field else level
        how = "confirmed" if stated or not visit.guide.headless else "assumed"
    visit.dials[stimulator] = level
    visit.remember(f"dial.{stimulator}", level, how)
    if words:
        visit.remember(f"mode.{stimulator}", mode.pulses, mode.words(level))
    return level


def leave_single(visit: Visit) -> Waiting[None]:
    """The next visit's protocol may know nothing of pairs. A linked stimulator sees to itself."""
    if left_in_a_mode(visit):
        yield from set_dial(visit, "tms", math.nan)


def left_in_a_mode(visit: Visit) -> str:
    """The warning for a visit that ends before its last question, if it needs one."""
    settings, known = visit.launch.rig.tms, visit.progress.settings.get("mode.tms")
    if settings and settings.kind == "manual" and known and known.value > 1:
        return "The TMS stimulator is still set to make pairs or bursts. Set it to single pulses."
    return ""


def as_dialled(visit: Visit, stimulus: Stimulus) -> Stimulus:
    """On this rig. A pair that one stimulator makes comes in the steps that it has."""
    stimulus = on_rig(stimulus, visit.launch.rig)
    if not ((first := stimulus.conditioning) and first.output is stimulus.test.output):
        return stimulus
    level, mode = dials_of(stimulus)[Output.TMS]
    level, wanted = (on_scale(visit, "tms", each) for each in (level, mode.first_level))
    assert visit.launch.rig.tms
    given = visit.launch.rig.tms.nearest_mode(mode._replace(first_level=wanted), level).first_level
    if abs(given - wanted) > 0:
        text = (
            f"Before a test pulse of {level:g} %, the stimulator's steps give a conditioning pulse "
            f"of {given:g} % in place of {wanted:g} %."
        )
        if all(notice.text != text for notice in visit.guide.notices):
            visit.guide.tell("warning", text)
    levels = {first.at_s: given, stimulus.test.at_s: level}
    return stimulus.changed(
        lambda pulse: (
            pulse._replace(level=levels[pulse.at_s]) if pulse.output is first.output else pulse
        )
    )


def _uses_modes(visit: Visit) -> bool:
    return bool(modes_needed(visit.launch.disclosure.protocol, visit.launch.rig))


def on_scale(visit: Visit, stimulator: str, level: float) -> float:
    settings = getattr(visit.launch.rig, stimulator)
    if math.isnan(level) or not settings.remote:
        return level
    return float(round(math.floor(level / settings.level_step + 1e-6) * settings.level_step, 6))


def _is_set(visit: Visit, stimulator: str, level: float, words: str) -> bool:
    dial, known = visit.dials.get(stimulator), visit.progress.settings.get(f"mode.{stimulator}")
    same_level = dial is not None and (dial == level or (math.isnan(dial) and math.isnan(level)))
    in_standby = visit.link.board.stimulator(stimulator).only_arming not in (0, _this_arming(visit))
    return same_level and words == (known.text if known else "") and not in_standby


def _this_arming(visit: Visit) -> int:
    """Or, while disarmed, the next."""
    return int(visit.link.board.armings) + (not visit.link.board.armed)


def _order(visit: Visit, stimulator: str, level: float, mode: Mode) -> Waiting[bool]:
    """Returns whether the stimulator has read the setting back."""
    link, highest = visit.link, visit.launch.protocol.safety.highest(Output(stimulator))
    for each in (level, mode.first_level):
        if not each <= (highest or 0.0):  # its own button could fire it, and no guard sees that
            raise FaultError(f"An intensity of {each:g} is past the protocol's limit. Lower it.")
    slot = link.board.stimulator(stimulator)
    slot.wanted_level, slot.wanted_mode[:] = level, mode
    if stimulator == "tms2":  # an idle Magstim would disarm itself, which is a fault
        slot.only_arming = _this_arming(visit)
    slot.order += 1
    if not link.board.armed:  # between trials, it would tell that the condition has changed
        visit.guide.doing("Setting the stimulator.")
    give_up_s = link.now() + _RECHARGE_S
    while slot.answered != slot.order or (link.board.armed and not slot.ready):
        if slot.problem or link.now() > give_up_s:
            return bool(slot.answered == slot.order)
        yield
    return True
