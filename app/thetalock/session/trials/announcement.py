"""Says what a step will deliver, for the question that arms."""

from thetalock.model.events import Setting
from thetalock.model.stimulus import DOSES, SENSORY, Output, Stimulus
from thetalock.plan.levels import PEAK
from thetalock.plan.sources import was_served
from thetalock.plan.step import Step
from thetalock.plan.words import dose_words, sensory_words
from thetalock.session.live_visit import Visit
from thetalock.session.trials.intensities import is_left_out
from thetalock.session.trials.train_rate import TYPED


def site_words(visit: Visit, site: str, coil: str = "Coil") -> str:
    protocol = visit.launch.protocol
    prompt = protocol.sites[site].prompt if site in protocol.sites else ""
    return (
        f"{coil}: {place}. {prompt}".strip() + " " if (place := protocol.place_words(site)) else ""
    )


def announce(visit: Visit, step: Step, extent: str, left: int) -> tuple[str, list[Stimulus]]:
    """For `left` stimuli at most. Returns the words, and the stimuli that they name."""
    launch, sentences = visit.launch, [site_words(visit, step.site).strip()]
    kept = (each for each in launch.disclosure.stimuli(step) if not is_left_out(visit, step, each))
    stimuli = [visit.levels.of(each, step.site) for each in kept]
    served = [
        result for result in visit.progress.results.get(step.number, ()) if was_served(result)
    ]
    if arm := launch.disclosure.arm:
        sentences.insert(0, f"This visit's arm: {arm}.")
    second = {p.site for each in stimuli for p in each.pulses if p.output is Output.TMS2}
    sentences += [site_words(visit, site, "Second coil").strip() for site in sorted(second)]
    if nerves := launch.protocol.nerves_of(stimuli):
        sentences.append(f"Electrodes: {' and '.join(nerves)}.")
    sentences.append(extent)
    for dose in DOSES:
        if words := dose_words(stimuli, dose):
            name = dose.words[0].upper() + dose.words[1:]
            most = left * max(each.count(dose) for each in stimuli)
            if not (launch.disclosure.blinded or step.repeats_rejected):  # so the plan is the most
                most = min(most, step.pulses(dose, served) or most)
            sentences.append(f"{name}: {words}; up to {most} pulses.")
    for output in SENSORY:
        if own := dict.fromkeys(sensory_words(each, output) for each in stimuli if each.by(output)):
            most = left * max(each.count(output) for each in stimuli)
            name = output.words[0].upper() + output.words[1:]
            sentences.append(f"{name}: {'; or '.join(own)}; up to {most} in all.")
    if not stimuli:
        sentences.append("Nothing is fired.")
    elif state := visit.muscle_state(step):
        state = "at rest" if state == "rest" else "contracted"
        sentences.append(f"{launch.protocol.muscles[0]} must be {state}.")
    if any(each.own_rate for each in launch.disclosure.stimuli(step)):
        is_typed = visit.progress.settings.get(PEAK, Setting(PEAK)).text == TYPED
        sentences.append(
            "That rate was typed in." if is_typed else "That is the subject's own rate."
        )
    if (sentinels := launch.protocol.motor.sentinels) and any(each.is_train for each in stimuli):
        sentences.append(f"Activity in {' or '.join(sentinels)} ends a train.")
    if stimuli and not step.is_series:  # which states its own intervals
        sentences.append(
            f"Stimuli come at least {launch.protocol.safety.min_interval_s:g} s apart."
        )
    return " ".join(filter(None, sentences)), stimuli
