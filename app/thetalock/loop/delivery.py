"""How a rig delivers a stimulus: what each stimulator is set to, or why it cannot be."""

import math
from collections.abc import Iterable
from itertools import pairwise, permutations, takewhile
from typing import NamedTuple

from thetalock.model.device import SINGLE, Mode, StimulatorSettings
from thetalock.model.pattern import Pattern
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output, Pulse, Stimulus

_LEAST_LOW_MS = 1.5  # between two pulses on a line, even if the first is late
_ANY_PERCENT = 1.0  # stands for a level that only the visit will tell


class Dial(NamedTuple):
    level: float  # % of output, or mA; of a pair, the test pulse's
    mode: Mode = SINGLE


def on_rig(stimulus: Stimulus, rig: Rig) -> Stimulus:
    """With the edges that this rig gives it. A stimulator makes a pair from one, always.

    It never makes more than one burst from an edge, so that a train can be ended.
    """
    made: set[tuple[float, Output]] = set()
    for output in stimulus.outputs:
        own, stimulator, size = stimulus.by(output), _stimulator(output, rig), 1
        if own[0] is stimulus.conditioning:
            size = len(own)
        elif stimulator and stimulator.makes_bursts:
            pattern = Pattern.of([pulse.at_s for pulse in own])
            size = pattern.per_burst if pattern else len(own)
        made |= {pulse[:2] for n, pulse in enumerate(own) if n % size}
    return stimulus.changed(lambda pulse: pulse._replace(has_edge=pulse[:2] not in made))


def dials_of(stimulus: Stimulus) -> dict[Output, Dial]:
    """For the stimulators that fire."""
    dials = {}
    for output in (each for each in stimulus.outputs if each.is_stimulator):
        own, mode = stimulus.by(output), SINGLE
        if not all(pulse.has_edge for pulse in own):
            first_level = own[0].level if own[0] is stimulus.conditioning else 0.0
            burst = _of_one_edge(own)
            mode = Mode(len(burst), min(_gaps_ms(burst), default=0.0), first_level)
        dials[output] = Dial(own[-1].level, mode)
    return dials


def refusal(stimulus: Stimulus, rig: Rig) -> str | None:
    """Why the rig cannot deliver it, and the remedy."""
    dials, trigger = dials_of(stimulus), rig.trigger
    for output, dial in dials.items():
        if why := _unsettable(stimulus, output) or _beyond(stimulus.by(output), dial, rig):
            return why
    if why := _sensory_refusal(stimulus, rig):
        return why
    edges = line_edges(stimulus, rig)
    firsts = sorted({pulse.output: pulse for pulse in reversed(edges)}.values())
    if any(0 < lead_ms < trigger.least_lead_ms for lead_ms in _gaps_ms(firsts)):
        return (
            f"this trigger box cannot time two stimulators under {trigger.least_lead_ms:g} ms "
            "apart. Lengthen lead_ms, or use a box that times finer"
        )
    if len(firsts) > trigger.most_stimulators:
        return (
            f"this trigger box times at most {trigger.most_stimulators} stimulators in one "
            "stimulus. Leave one out, or use another box"
        )
    offsets_s = sorted({round(pulse.at_s - edges[0].at_s, 6) for pulse in edges})
    return trigger.refusal(offsets_s) if edges else None


def line_edges(stimulus: Stimulus, rig: Rig) -> list[Pulse]:
    """The pulses that raise a line, each at the time when it does."""
    own = (p for p in stimulus.pulses if p.has_edge and p.output is not Output.SOUND)
    moved = (pulse._replace(at_s=pulse.at_s - rig.lead_s(pulse.output)) for pulse in own)
    return sorted(moved, key=lambda pulse: pulse[:2])


def ahead_s(stimuli: Iterable[Stimulus], rig: Rig) -> float:
    """How long before their onset the engine must act for any of these."""
    early = (rig.lead_s(p.output) - p.at_s for each in stimuli for p in each.pulses)
    return round(max([0.0, *early]), 6)


def _sensory_refusal(stimulus: Stimulus, rig: Rig) -> str | None:
    only_ms = rig.trigger.only_pulse_ms
    for output in (each for each in stimulus.outputs if each in (Output.FLASH, Output.TTL)):
        own = stimulus.by(output)
        if getattr(rig.trigger.lines, output) is None:
            return (
                f"the rig has no line for {output.words} pulses. Add {output} to its trigger lines"
            )
        if only_ms not in (None, own[0].level):
            return f"this trigger box gives pulses of {only_ms:g} ms only. Set duration_ms to that"
        if min(_gaps_ms(own), default=math.inf) < own[0].level + _LEAST_LOW_MS:
            return f"its {output.words} pulses would merge. Lower duration_ms, or the rate"
    return None


def _unsettable(stimulus: Stimulus, output: Output) -> str | None:
    """One setting of a stimulator has to give all of its pulses."""
    first, *later = own = stimulus.by(output)
    is_pair, size = first is stimulus.conditioning, len(_of_one_edge(own))
    made = [pulse for pulse in later if not pulse.has_edge]
    if is_pair or not (pattern := Pattern.of([pulse.at_s for pulse in own])) or not made:
        is_whole = not (is_pair or made) or made == later
    else:
        is_whole = size == pattern.pulses and len(made) == len(own) - pattern.bursts
    if not (first.has_edge and is_whole):
        return "a stimulator takes one edge for a pair, or one for each pulse. Repeat the step"
    levels = {pulse.level for pulse in (later if is_pair else own) if pulse.level > 0}
    if len(levels) > 1 or (made and len(set(_gaps_ms(own[:size]))) > 1):
        return f"one setting cannot give its {output.words} pulses. Make them even and alike"
    return None


def _beyond(own: list[Pulse], dial: Dial, rig: Rig) -> str | None:
    """What of one output's pulses its stimulator or its line cannot do."""
    output, trigger = own[0].output, rig.trigger
    if not (stimulator := _stimulator(output, rig)) or getattr(trigger.lines, output) is None:
        return (
            f"the rig has no {output.words} stimulator. Add [{output}] to it, and {output} to "
            "its trigger lines"
        )
    if dial.mode != SINGLE:
        between_s = [b.at_s - a.at_s for a, b in pairwise(own) if b.has_edge]
        period_s = min(between_s, default=math.inf) + _of_one_edge(own)[-1].at_s - own[0].at_s
        if period_s < (least_s := stimulator.least_repeat_s(dial.mode, dial.level)) - 1e-9:
            return f"the stimulator makes a burst every {least_s:.3g} s at most. Lower bursts_hz"
        return stimulator.mode_refusal(dial.mode, dial.level)
    if not (gaps_s := [b.at_s - a.at_s for a, b in pairwise(own)]):
        return None
    if (apart_ms := min(_gaps_ms(own))) < trigger.pulse_ms + _LEAST_LOW_MS:
        return (
            f"pulses {apart_ms:g} ms apart would merge at a pulse_ms of "
            f"{trigger.pulse_ms:g}. Lower pulse_ms, or the rate"
        )
    if why := stimulator.refusal(rate_hz := round(1 / min(gaps_s), 6)):
        return why
    if dial.level > (highest := stimulator.highest_level([pulse.at_s for pulse in own])):
        return (
            f"the stimulator follows these pulses at {rate_hz:g} Hz only up to {highest:g} "
            f"{output.unit}, not at {dial.level:g}. Lower the intensity or the rate"
        )
    return None


def _of_one_edge(own: list[Pulse]) -> list[Pulse]:
    """The first of one output's pulses, and those that the stimulator makes from its edge."""
    return [own[0], *takewhile(lambda pulse: not pulse.has_edge, own[1:])]


def modes_needed(protocol: Protocol, rig: Rig) -> list[Mode]:
    """The pairs and bursts that a stimulator must make from one edge, whatever their levels."""
    modes = (dial.mode for each in _delivered(protocol, rig) for dial in dials_of(each).values())
    return sorted({m._replace(first_level=_ANY_PERCENT * m.is_pair) for m in modes if m != SINGLE})


def counting(rig: Rig, protocol: Protocol) -> Rig:
    """One edge that gives several pulses is always counted, if the stimulator reports them."""
    if rig.confirm.tms or not (rig.tms and rig.tms.reports_pulses and modes_needed(protocol, rig)):
        return rig
    return rig.model_copy(update={"confirm": rig.confirm.model_copy(update={"tms": "report"})})


def cautions(protocol: Protocol, rig: Rig) -> list[str]:
    if not rig.real_port or rig.confirm.tms or not modes_needed(protocol, rig):
        return []
    return [
        "One trigger gives several pulses in this protocol, and nothing counts them. Wire the TMS "
        "stimulator's trigger output to the amplifier, and set up pulse confirmation in the rig."
    ]


def varies(output: Output, protocol: Protocol, rig: Rig) -> bool:
    """Whether a stimulator's setting depends on the condition, or is a pair or burst."""
    own = [pulse for stimulus in _delivered(protocol, rig) for pulse in stimulus.by(output)]
    levels = {
        (p.threshold, p.percent_of_threshold) if p.threshold else p.level if p.level > 0 else None
        for p in own
    }
    return len(levels) > 1 or not all(pulse.has_edge for pulse in own)


def longest_change_s(stimuli: Iterable[Stimulus], rig: Rig) -> float:
    """The longest that a stimulator takes from one of these stimuli to another."""
    longest_s, settings = 0.0, [dials_of(on_rig(stimulus, rig)) for stimulus in stimuli]
    for name, stimulator in rig.remote_stimulators.items():
        dials = {each[Output(name)] for each in settings if name in each}
        known = [dial for dial in dials if dial.level + dial.mode.first_level > 0]
        for before, after in permutations(known, 2):
            longest_s = max(longest_s, stimulator.change_s(*before, *after))
    return longest_s


def least_interval_s(stimulus: Stimulus, rig: Rig, highest_percent: float) -> float:
    """From its onset to the next one's, at `highest_percent` where its level is not known yet."""
    least_s, stimulus = 0.0, on_rig(stimulus, rig)
    for output, (level, mode) in dials_of(stimulus).items():
        if stimulator := _stimulator(output, rig):
            edges_s = [pulse.at_s for pulse in stimulus.by(output) if pulse.has_edge]
            if not level > 0:  # a higher one will be refused
                level = min(highest_percent, stimulator.highest_level(edges_s))
            repeat_s = stimulator.least_repeat_s(mode, level)
            least_s = max(least_s, stimulator.least_period_s(len(edges_s), level))
            least_s = max(least_s, edges_s[-1] - edges_s[0] + repeat_s if repeat_s else 0.0)
    return round(least_s, 6)


def _delivered(protocol: Protocol, rig: Rig) -> list[Stimulus]:
    return [on_rig(v.stimulus, rig) for part in protocol.parts() for v in protocol.variants(part)]


def _stimulator(output: Output, rig: Rig) -> StimulatorSettings | None:
    settings: StimulatorSettings | None = getattr(rig, output) if output.is_stimulator else None
    return settings


def _gaps_ms(pulses: list[Pulse]) -> list[float]:
    return [round(1e3 * (b.at_s - a.at_s), 6) for a, b in pairwise(pulses)]
