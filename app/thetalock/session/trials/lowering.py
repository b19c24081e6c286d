"""The experimenter lowers an intensity: a ceiling on every pulse for the rest of the visit."""

import math
from collections.abc import Iterable
from dataclasses import replace

from thetalock.model.stimulus import DOSES, Output, Pulse
from thetalock.plan.levels import LOWERED
from thetalock.plan.step import Step
from thetalock.session.checks import stimulators_used
from thetalock.session.guide import BACK, NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.trials.dials import on_scale

_NAMES = {Output.TMS: "TMS", Output.ELECTRICAL: "the current"}


def ask_ceiling(visit: Visit) -> Waiting[None]:
    """Nothing here depends on a blinded visit's arm or conditions."""
    used = {output.dose for output in stimulators_used(visit.launch.disclosure.protocol)}
    choices = {f"Lower {_NAMES[dose]}": (dose, False) for dose in DOSES if dose in used}
    choices |= {f"Raise {_NAMES[dose]} again": (dose, True) for dose in visit.levels.lowered}
    text = f"{lowered_words(visit)} No threshold changes, and no pulse comes until you arm."
    reply = yield from visit.guide.ask(Prompt(text.strip(), (*choices, BACK), neutral=True))
    if reply.choice != BACK:
        yield from _change(visit, *choices[reply.choice])


def lowered_words(visit: Visit) -> str:
    said = (
        f"{_NAMES[dose]} is lowered to at most {level:g} {dose.unit}."
        for dose, level in visit.levels.lowered.items()
    )
    return " ".join(each[0].upper() + each[1:] for each in said)


def above_last_words(visit: Visit, step: Step) -> str:
    """Where a step may give more than the last visit was lowered to. The same in every arm."""
    said, search = [], step.stage.search
    for dose in DOSES:
        if not (last := visit.last.ceiling(dose)):
            continue
        level, run = last
        is_searched = search is not None and any(each.dose is dose for each in search.outputs)
        stays_below = all(pulse.level <= level for pulse in _planned(visit, dose, [step]))
        if visit.levels.lowered.get(dose, math.inf) <= level or (stays_below and not is_searched):
            continue
        # A headless run stores these words, and no reason may spread to another visit's file.
        reason = "" if visit.guide.headless else run.lowered_for.get(dose, "")
        said.append(
            f"In visit {run.visit}, {_NAMES[dose]} was lowered to {level:g} {dose.unit}"
            f"{f' ({reason})' if reason else ''}, and this step can give more."
        )
    return " ".join(said)


def note_planned(visit: Visit, step: Step) -> None:
    """So that the record can tell how far below its plan each step stayed."""
    for dose in visit.levels.lowered:
        name, planned = f"{LOWERED}{dose}.from", _strongest(_planned(visit, dose, [step]))
        if planned > 0 and planned != visit.progress.number(name):
            visit.remember(name, planned)


def _change(visit: Visit, dose: Output, raises: bool) -> Waiting[None]:
    guide, levels, name = visit.guide, visit.levels, _NAMES[dose]
    unit, decimals = ("mA", 1) if dose is Output.ELECTRICAL else ("%", 0)
    device = visit.launch.rig.remote_stimulators.get(dose)
    least = max(10.0**-decimals, device.level_step if device else 0.0)
    limit = visit.launch.protocol.safety.highest(dose) or 100.0
    coming = (step for step in visit.launch.steps if step.number not in visit.progress.states)
    pulses, ceiling = _planned(visit, dose, coming), levels.lowered.get(dose, math.inf)
    planned = _strongest(pulses)

    def number(text: str, lowest: float, highest: float) -> Waiting[float]:
        span = round(lowest, decimals), round(highest, decimals)
        field = NumberField("intensity", unit, math.nan, *span, decimals)
        return guide.ask_number(text, field, back=True)

    if any(math.isnan(p.level) and not levels.source_of(p, "") for p in pulses):
        planned = visit.progress.number(f"{LOWERED}{dose}.from")  # the protocol leaves it to a dial
        text = f"Type the level at which {name} has been given."
        if not planned > 0 and not (planned := (yield from number(text, least, limit))) > 0:
            return
    most = planned if planned > 0 else limit
    present = ceiling if raises else min(ceiling, most)
    text = f"The rest of the visit has {name} at up to {present:g} {dose.unit}."
    if raises:
        lowest, highest = min(present + least, most), most
        text += f" Type the new highest level; {most:g} undoes the lowering."
    else:
        lowest, highest = least, present - least
        text += " Type the new highest level."
    if highest < lowest:
        guide.tell("warning", f"At {present:g} {dose.unit}, {name} cannot be lowered further.")
    elif (level := (yield from number(text, lowest, highest))) > 0:
        undoes, level = level >= round(most, decimals), on_scale(visit, dose, level)
        text = f"From now on, give {name} at up to {level:g} {dose.unit}?"
        choice = "Raise it" if raises else "Lower it"
        reply = yield from guide.ask(Prompt(text, (choice, BACK), dose=True, needs_reason=choice))
        if reply.choice == choice:
            visit.remember(f"{LOWERED}{dose}.from", planned)
            visit.remember(LOWERED + dose, math.nan if undoes else level, reply.reason.strip())


def _planned(visit: Visit, dose: Output, steps: Iterable[Step]) -> list[Pulse]:
    levels, stimuli = replace(visit.levels, lowered={}), visit.launch.disclosure.stimuli
    return [
        pulse
        for step in steps
        for stimulus in stimuli(step)
        for pulse in levels.of(stimulus, step.site).dosing(dose)
    ]


def _strongest(pulses: list[Pulse]) -> float:
    """NaN while any level is not known."""
    levels = [pulse.level for pulse in pulses]
    return max(levels) if levels and all(level > 0 for level in levels) else math.nan
