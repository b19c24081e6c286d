"""Says what a step will deliver, for the question that arms."""

import math
from collections.abc import Iterable

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH, Condition, Intensity
from thetalock.model.motor.stimuli import TmsTrain, Train, threshold_words
from thetalock.plan.planner import Step
from thetalock.session.live_visit import Visit
from thetalock.session.steps.stimulators import Levels

_PANEL = "whatever its panel is set to"


def conditions_of(visit: Visit, step: Step) -> list[Condition]:
    """While blinded, a step is prepared as for all that it might deliver, or that would tell."""
    launch, stage = visit.launch, step.stage
    assert isinstance(stage, stages.Firing)
    if not launch.blinded:
        return launch.protocol.delivered(stage)
    any_arm = launch.protocol_file.value
    if isinstance(stage, stages.Measurement):
        return any_arm.delivered(stage)
    alike = (part for part in any_arm.parts() if not isinstance(part, stages.Measurement))
    return [condition for part in alike for condition in any_arm.delivered(part)]


def stimulus_words(visit: Visit, step: Step, levels: Levels, most: int) -> str:
    """`most` is how many stimuli may come."""
    conditions, sentences = conditions_of(visit, step), []
    for role, name in (("tms", "TMS"), ("electrical", "Electrical")):
        trains = dict.fromkeys(c.trains[role] for c in conditions if role in c.trains)
        if trains:
            pulses = most * max(train.count for train in trains)
            if step.trials and not visit.launch.blinded:
                pulses = min(pulses, _planned(visit, step, role))
            sentences.append(f"{name}: {_trains_words(trains, levels)}; up to {pulses} pulses.")
    if not sentences:
        return "Nothing is fired."
    interval_s = visit.launch.protocol.safety.min_interval_s
    if levels.muscle_state:
        state = "at rest" if levels.muscle_state == "rest" else "contracted"
        sentences.append(f"{visit.launch.protocol.muscles[0]} must be {state}.")
    if not step.series:  # which states its own intervals
        sentences.append(f"Stimuli come at least {interval_s:g} s apart.")
    return " ".join(sentences)


def level_words(*levels: tuple[float, Intensity]) -> str:
    """Of TMS: one intensity, or the span of several."""
    percents = sorted({percent for percent, _ in levels})
    if math.isnan(percents[0]):
        return _PANEL
    names = {stated.threshold for _, stated in levels}
    shares = sorted({stated.percent_of_threshold for _, stated in levels})
    name = names.pop() if len(names) == 1 else None
    share = f" (for {_span(shares)} % of the {threshold_words(name)})" if name else ""
    return f"{_span(percents)} % of output{share}"


def _span(values: list[float]) -> str:
    return f"{values[0]:g}" + f" to {values[-1]:g}" * (len(values) > 1)


def _trains_words(trains: Iterable[Train], levels: Levels) -> str:
    by_pattern: dict[str, list[tuple[float, Intensity]]] = {}
    for train in trains:
        own = [levels.tms[train]] if isinstance(train, TmsTrain) else []
        by_pattern.setdefault(_pattern(train, levels), []).extend(own)
    current = _PANEL if math.isnan(levels.electrical_ma) else f"{levels.electrical_ma:g} mA"
    by_level: dict[str, list[str]] = {}
    for pattern, own in by_pattern.items():
        by_level.setdefault(level_words(*own) if own else current, []).append(pattern)
    return "; or ".join(f"{' or '.join(each)}, at {level}" for level, each in by_level.items())


def _pattern(train: Train, levels: Levels) -> str:
    if isinstance(train, TmsTrain) and (first := train.conditioning):
        coil = " from the second stimulator" * (first.stimulator == "second")
        return f"pairs ({levels.of(first):g} %{coil}, then the test {first.lead_ms:g} ms later)"
    lead_ms = getattr(train, "lead_ms", 0)
    ahead = f" {lead_ms:g} ms before TMS" * bool(lead_ms)
    if train.pulses == 1:
        return f"single pulses{ahead}"
    return f"bursts of {train.pulses} pulses at {train.rate_hz:g} Hz{ahead}"


def _planned(visit: Visit, step: Step, role: str) -> int:
    conditions = visit.launch.protocol.conditions
    trains = [conditions[t.condition].trains for t in step.trials if t.condition != CATCH]
    return sum(each[role].count for each in trains if role in each)
