"""Says what a step will deliver, for the question that arms."""

from __future__ import annotations

from collections.abc import Sequence

from thetalock.model.stimulus import DOSES, Output, Stimulus
from thetalock.plan.step import Step
from thetalock.plan.words import dose_words
from thetalock.session.live_visit import Visit


def possible_stimuli(visit: Visit, step: Step) -> list[Stimulus]:
    """While blinded, a step is prepared as for all that it might deliver, or that would tell."""
    if search := step.stage.search:
        return visit.launch.protocol.stimuli(step.stage) if search.at_intensity else []
    return visit.launch.disclosure.stimuli(step)


def site_words(visit: Visit, site: str, coil: str = "Coil") -> str:
    protocol = visit.launch.protocol
    prompt = protocol.sites[site].prompt if site in protocol.sites else ""
    return (
        f"{coil}: {place}. {prompt}".strip() + " " if (place := protocol.place_words(site)) else ""
    )


def announce(
    visit: Visit, step: Step, extent: str, stimuli: Sequence[Stimulus], most: dict[Output, int]
) -> str:
    """`stimuli` are at their levels, and `most` is the pulses that may come."""
    launch, sentences = visit.launch, [site_words(visit, step.site).strip()]
    if arm := launch.disclosure.arm:
        sentences.insert(0, f"This visit's arm: {arm}.")
    second = {p.site for each in stimuli for p in each.pulses if p.output is Output.TMS2}
    sentences += [site_words(visit, site, "Second coil").strip() for site in sorted(second)]
    sentences.append(extent)
    for dose in DOSES:
        if words := dose_words(stimuli, dose):
            name = dose.words[0].upper() + dose.words[1:]
            sentences.append(f"{name}: {words}; up to {most[dose]} pulses.")
    if not stimuli:
        sentences.append("Nothing is fired.")
    elif state := visit.muscle_state(step):
        state = "at rest" if state == "rest" else "contracted"
        sentences.append(f"{launch.protocol.muscles[0]} must be {state}.")
    if stimuli and not step.is_series:  # which states its own intervals
        sentences.append(
            f"Stimuli come at least {launch.protocol.safety.min_interval_s:g} s apart."
        )
    return " ".join(filter(None, sentences))
