"""Says what a step will deliver, for the question that arms."""

import math

from thetalock.model import stages
from thetalock.model.protocol import CATCH, Condition, Train
from thetalock.session.live_visit import Visit
from thetalock.tasks.plan import Step


def conditions_of(visit: Visit, step: Step) -> list[Condition]:
    """While blinded, every step is prepared as for all conditions, or that would tell."""
    protocol = visit.launch.protocol
    assert isinstance(step.stage, stages.Block | stages.Stimulation)
    return protocol.all_delivered if visit.launch.blinded else protocol.delivered(step.stage)


def stimulus_words(visit: Visit, step: Step, levels: dict[str, float], most: int) -> str:
    """`most` is how many stimuli may come."""
    conditions, sentences = conditions_of(visit, step), []
    for role in ("tms", "electrical"):
        trains = dict.fromkeys(c.trains[role] for c in conditions if role in c.trains)
        if trains:
            patterns = " or ".join(map(_pattern, trains))
            pulses = most * max(train.pulses for train in trains)
            if step.trials and not visit.launch.blinded:
                pulses = min(pulses, _planned(visit, step, role))
            name = "TMS" if role == "tms" else "Electrical"
            level = level_words(visit, role, levels.get(role, math.nan))
            sentences.append(f"{name}: {patterns}, at {level}; up to {pulses} pulses.")
    if not sentences:
        return "Nothing is fired."
    interval_s = visit.launch.protocol.safety.min_interval_s
    return " ".join([*sentences, f"Stimuli come at least {interval_s:g} s apart."])


def level_words(visit: Visit, role: str, level: float) -> str:
    if math.isnan(level):
        return "whatever its panel is set to"
    if role != "tms":
        return f"{level:g} mA"
    intensity = visit.launch.protocol.intensity
    share = f" (for {intensity.percent_of_threshold:g} % of the {intensity.threshold} threshold)"
    return f"{level:g} % of output" + share * bool(intensity.threshold)


def _pattern(train: Train) -> str:
    if train.pulses == 1:
        return "single pulses"
    return f"bursts of {train.pulses} pulses at {train.rate_hz:g} Hz"


def _planned(visit: Visit, step: Step, role: str) -> int:
    conditions = visit.launch.protocol.conditions
    trains = [conditions[t.condition].trains for t in step.trials if t.condition != CATCH]
    return sum(each[role].pulses for each in trains if role in each)
