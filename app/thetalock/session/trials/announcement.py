"""Says what a step will deliver, for the question that arms."""

from collections.abc import Iterator, Sequence

from thetalock.model.events import Setting
from thetalock.model.stimulus import DOSES, SENSORY, Output, Pulse, Stimulus
from thetalock.plan.levels import PEAK
from thetalock.plan.sources import was_served
from thetalock.plan.step import Step
from thetalock.plan.words import dose_words, sensory_words, share_words, short_level_words
from thetalock.session.arming_card import ArmingCard, Figure, SearchAhead, Shape
from thetalock.session.live_visit import Visit
from thetalock.session.trials.dials import as_dialled
from thetalock.session.trials.intensities import is_left_out
from thetalock.session.trials.train_rate import TYPED


def site_words(visit: Visit, site: str, coil: str = "Coil") -> str:
    protocol = visit.launch.protocol
    prompt = protocol.sites[site].prompt if site in protocol.sites else ""
    return f"{coil}: {place}. {prompt}".strip() if (place := protocol.place_words(site)) else ""


def announce(visit: Visit, step: Step, extent: str, left: int) -> tuple[ArmingCard, list[Stimulus]]:
    """For `left` stimuli at most. Returns the card, and the stimuli that it names."""
    launch, places = visit.launch, [site_words(visit, step.site)]
    kept = (each for each in launch.disclosure.stimuli(step) if not is_left_out(visit, step, each))
    stimuli = [as_dialled(visit, visit.levels.of(each, step.site)) for each in kept]
    served = [
        result for result in visit.progress.results.get(step.number, ()) if was_served(result)
    ]
    if arm := launch.disclosure.arm:
        places.insert(0, f"This visit's arm: {arm}.")
    second = {p.site for each in stimuli for p in each.pulses if p.output is Output.TMS2}
    places += [site_words(visit, site, "Second coil") for site in sorted(second)]
    if nerves := launch.protocol.nerves_of(stimuli):
        places.append(f"Electrodes: {' and '.join(nerves)}.")
    sentences, levels, counts = [extent], list[Figure](), list[Figure]()
    for dose in DOSES:
        if words := dose_words(stimuli, dose):
            most = left * max(each.count(dose) for each in stimuli)
            if not (launch.disclosure.blinded or step.repeats_rejected):  # so the plan is the most
                most = min(most, step.pulses(dose, served) or most)
            sentences.append(f"{_name(dose)}: {words}; up to {most} pulses.")
            levels += _levels(stimuli, dose)
            counts.append(Figure(f"{most:,}", f"{_name(dose)} pulses, at most"))
    for output in SENSORY:
        if own := dict.fromkeys(sensory_words(each, output) for each in stimuli if each.by(output)):
            most = left * max(each.count(output) for each in stimuli)
            sentences.append(f"{_name(output)}: {'; or '.join(own)}; up to {most} in all.")
            pulses = [pulse for each in stimuli for pulse in each.by(output)]
            levels.append(
                Figure(short_level_words(pulses), f"{_name(output)}, up to {most:,} times")
            )
    if any(len(each.pulses) > 1 for each in stimuli) or (stimuli and not counts):
        what = "Trains" if all(each.is_train for each in stimuli) else "Stimuli"
        counts.insert(0, Figure(f"{left:,}", f"{what}, at most"))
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
    said = (tuple(filter(None, each)) for each in (places, sentences))
    card = ArmingCard(next(said), next(said), (*levels, *counts), _shapes(visit, step, stimuli))
    return card, stimuli


def announce_search(visit: Visit, step: Step, extent: str, ahead: SearchAhead) -> ArmingCard:
    assert step.stage.search
    coming = [as_dialled(visit, each) for each in ahead.coming]
    figures = [_level([each.test], f"Next {each.test.output.words} pulse") for each in coming]
    if highest := ahead.highest:
        limit = _level([highest], f"Limit of {highest.output.words} pulses")
        figures.append(limit._replace(is_limit=True))
    so_far, dose = visit.progress.results.get(step.number, ()), step.stage.search.outputs[0].dose
    if not step.matching and (usual := step.pulses(dose, so_far)):
        figures.append(Figure(f"≈ {usual}", "Pulses are planned. A search can take more."))
    shapes = (*(Shape((each,)) for each in coming), *ahead.later)
    return ArmingCard((ahead.place,) if ahead.place else (), (extent,), tuple(figures), shapes)


def _name(output: Output) -> str:
    return output.words[0].upper() + output.words[1:]


def _level(pulses: Sequence[Pulse], name: str) -> Figure:
    of_output = ", of output" if pulses[0].output.dose is Output.TMS and pulses[0].level > 0 else ""
    return Figure(short_level_words(pulses), f"{name}{of_output}\n{share_words(pulses)}".strip())


def _levels(stimuli: Sequence[Stimulus], dose: Output) -> Iterator[Figure]:
    """A pair's first pulse has a figure of its own."""
    pairs = [each.conditioning for each in stimuli if each.conditioning and dose is Output.TMS]
    tests = [p for each in stimuli for p in each.dosing(dose) if p is not each.conditioning]
    yield _level(tests, "Test pulse" if pairs else _name(dose))
    if pairs:
        yield _level(pairs, "Conditioning pulse")


def _shapes(visit: Visit, step: Step, stimuli: Sequence[Stimulus]) -> tuple[Shape, ...]:
    def timing(stimulus: Stimulus) -> tuple[tuple[float, Output, str], ...]:
        return tuple((pulse.at_s, pulse.output, pulse.sound) for pulse in stimulus.pulses)

    disclosure, shapes = visit.launch.disclosure, []
    known = [
        (each.condition, timing(visit.levels.of(each.stimulus, step.site)))
        for each in (() if disclosure.blinded else step.variants)
    ]
    for own in dict.fromkeys(map(timing, stimuli)):
        alike = [each for each in stimuli if timing(each) == own]
        alike.sort(key=lambda each: -each.test.level)
        names = dict.fromkeys(name for name, other in known if other == own)
        conditions = tuple(disclosure.protocol.conditions[name] for name in names)
        shapes.append(Shape(tuple(alike), tuple(map(disclosure.condition, names)), conditions))
    return tuple(shapes)
