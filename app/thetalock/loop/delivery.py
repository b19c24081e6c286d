"""How a rig delivers a stimulus: what each stimulator is set to, or why it cannot be."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

from thetalock.model.design.conditions import Condition
from thetalock.model.device import SINGLE, Mode
from thetalock.model.events import Request
from thetalock.model.protocol import Protocol
from thetalock.model.rig import WORDS, Rig

_LEAST_LOW_MS = 1.5  # between two pulses on a line, even if the first is late
_ANY_PERCENT = 1.0  # stands for a level that only the visit will tell


class Dial(NamedTuple):
    level: float  # % of output, or mA; of a pair, the test pulse's
    mode: Mode = SINGLE


def on_rig(fields: dict[str, Any], rig: Rig) -> Request:
    """A request of this stimulus, with the edges that this rig gives it."""
    request = Request(0, "", math.nan, 0.0, 0.0, **fields)
    bursts = not request.first_by and rig.tms is not None and rig.tms.makes_bursts
    one_edge = request.tms_pulses > 1 and (request.first_by == "tms" or bursts)
    return replace(request, one_edge=one_edge)


def dials_of(request: Request) -> dict[str, Dial]:
    """By stimulator, for those that fire."""
    dials = {pulse.stimulator: Dial(pulse.level) for pulse in request.pulses()}
    if request.one_edge and "tms" in dials:
        first_level = request.first_percent if request.first_by else 0.0
        mode = Mode(request.tms_pulses, round(request.tms_spacing_s * 1e3, 6), first_level)
        dials["tms"] = Dial(request.tms_percent, mode)
    return dials


def refusal(request: Request, rig: Rig) -> str | None:
    """Why the rig cannot deliver it, and the remedy."""
    if request.first_by and request.one_edge != (request.first_by == "tms"):
        return "a pair takes one edge for one stimulator, or one each for two. Repeat the step"
    edges = [pulse for pulse in request.pulses() if pulse.has_edge]
    dials, trigger = dials_of(request), rig.trigger
    for name, (level, mode) in dials.items():
        stimulator = getattr(rig, name)
        if stimulator is None or getattr(trigger.lines, name) is None:
            return (
                f"the rig has no {WORDS[name]}. Add [{name}] to it, and {name} to its trigger lines"
            )
        if mode != SINGLE and (why := stimulator.mode_refusal(mode, level)):
            return str(why)
        own = [pulse.offset_s for pulse in edges if pulse.stimulator == name]
        if len(own) > 1:
            if (apart_ms := round(1e3 * (own[1] - own[0]), 6)) < trigger.pulse_ms + _LEAST_LOW_MS:
                return (
                    f"pulses {apart_ms:g} ms apart would merge at a pulse_ms of "
                    f"{trigger.pulse_ms:g}. Lower pulse_ms, or the rate"
                )
            if why := stimulator.refusal(round(1 / (own[1] - own[0]), 6)):
                return str(why)
    leads_s = (request.tms_spacing_s * (request.first_by == "tms2"), request.electrical_lead_s)
    if any(0 < round(lead_s * 1e3, 6) < trigger.least_lead_ms for lead_s in leads_s):
        return (
            f"this trigger box cannot time two stimulators under {trigger.least_lead_ms:g} ms "
            "apart. Lengthen lead_ms, or use a box that times finer"
        )
    if len(dials) > trigger.most_stimulators:
        return (
            f"this trigger box times at most {trigger.most_stimulators} stimulators in one "
            "stimulus. Leave one out, or use another box"
        )
    return trigger.refusal(sorted({round(pulse.offset_s, 6) for pulse in edges}))


def as_planned(protocol: Protocol, condition: Condition, rig: Rig) -> Request:
    """The condition, before any threshold is known. A level that follows one is NaN."""
    levels = [level.tms_percent or math.nan for level in protocol.levels(condition)]
    fields = dict(zip(("tms_percent", "first_percent"), levels, strict=False))
    return on_rig(condition.pattern | fields, rig)


def modes_needed(protocol: Protocol, rig: Rig) -> list[Mode]:
    """The pairs and bursts that `[tms]` must make from one edge, whatever their levels."""
    requests = (as_planned(protocol, condition, rig) for condition in protocol.all_delivered)
    modes = (dials_of(request)["tms"].mode for request in requests if request.one_edge)
    return sorted({m._replace(first_level=_ANY_PERCENT * m.is_pair) for m in modes})


def counting(rig: Rig, protocol: Protocol) -> Rig:
    """One edge that gives several pulses is always counted, if the stimulator reports them."""
    if rig.confirm.tms or not (rig.tms and rig.tms.reports_pulses and modes_needed(protocol, rig)):
        return rig
    return rig.model_copy(update={"confirm": rig.confirm.model_copy(update={"tms": "report"})})


def cautions(protocol: Protocol, rig: Rig) -> list[str]:
    uncounted = (
        "One trigger gives several pulses in this protocol, and nothing counts them. Wire the TMS "
        "stimulator's trigger output to the amplifier, and set up pulse confirmation in the rig."
    )
    return [uncounted] * bool(rig.real_port and not rig.confirm.tms and modes_needed(protocol, rig))


def varies(stimulator: str, protocol: Protocol, rig: Rig) -> bool:
    """Whether a TMS stimulator's setting depends on the condition, or is a pair or burst."""
    found = set()
    for condition in protocol.all_delivered:
        request, levels = as_planned(protocol, condition, rig), protocol.levels(condition)
        if request.one_edge and stimulator == "tms":
            return True
        for name, level in zip(("tms", request.first_by), levels, strict=False):
            if name == stimulator:
                found.add(level.tms_percent or (level.threshold, level.percent_of_threshold))
    return len(found) > 1


def longest_change_s(requests: Iterable[Request], rig: Rig) -> float:
    """The longest that a stimulator takes from one of these stimuli to another."""
    longest_s, settings = 0.0, [dials_of(request) for request in requests]
    for name, stimulator in rig.remote_stimulators.items():
        dials = {each[name] for each in settings if name in each}
        known = [dial for dial in dials if not math.isnan(dial.level + dial.mode.first_level)]
        for before, after in permutations(known, 2):
            longest_s = max(longest_s, stimulator.change_s(*before, *after))
    return longest_s
