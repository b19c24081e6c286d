"""Intensities: where they come from, getting them set, and single test pulses."""

import math
from dataclasses import dataclass
from typing import Any

from thetalock.model import stages
from thetalock.model.design.conditions import Condition, Intensity
from thetalock.model.errors import FaultError
from thetalock.model.motor.stimuli import PHOSPHENE, Level, threshold_words
from thetalock.plan.planner import Step
from thetalock.session.guide import NumberField, Prompt
from thetalock.session.link import Ticket, Waiting
from thetalock.session.live_visit import Visit

CURRENT = "intensity.electrical_ma"
END, OVERRULE = "End the visit", "Go on all the same"
_TEST_WINDOW_S, _MUSCLE_WINDOW_S = 3.0, 10.0


@dataclass(frozen=True)
class Levels:
    """NaN where the protocol leaves an intensity to the front panel."""

    tms: dict[Level, tuple[float, Intensity]]  # each pulse's % of output, and what that is for
    electrical_ma: float
    muscle_state: str  # that each stimulus waits for, if any

    def of(self, pulse: Level) -> float:
        return self.tms[pulse][0]


def stimulus(condition: Condition, levels: Levels, site: str) -> dict[str, Any]:
    """The fields of a Request that say what is delivered."""
    fields: dict[str, Any] = {"site": site, **condition.pattern}
    if levels.muscle_state:
        fields["muscle_state"] = levels.muscle_state
    if tms := condition.tms:
        fields["tms_percent"], stated = levels.tms[tms]
        if stated.threshold:
            fields["percent_of_threshold"] = stated.percent_of_threshold
        if tms.conditioning:
            fields["first_percent"] = levels.of(tms.conditioning)
    if condition.electrical:
        fields["electrical_ma"] = levels.electrical_ma
    return fields


def threshold_name(name: str, site: str) -> str:
    return f"threshold.{site if name == PHOSPHENE else name}"


def tms_percent(visit: Visit, site: str, intensity: Intensity | None = None) -> Waiting[float]:
    """The intensity for a site, within the protocol's limit. A missing threshold is asked for."""
    protocol = visit.launch.protocol
    intensity, highest = intensity or protocol.intensity, protocol.safety.max_tms_percent
    if intensity.threshold is None or highest is None:
        return intensity.tms_percent or math.nan
    name = threshold_name(intensity.threshold, site)
    what = threshold_words(intensity.threshold)
    threshold = yield from _known(visit, name, NumberField(what, "%", math.nan, 1, 100, 1))
    if math.isnan(threshold):
        return math.nan
    wanted = max(1, round(threshold * intensity.percent_of_threshold / 100))
    yield from check_exclusion(visit)
    if wanted > highest and not visit.progress.number(f"capped.{name}") >= wanted:
        text = (
            f"{intensity.percent_of_threshold:g} % of the {what} is {wanted} % of output, above "
            f"the protocol's limit of {highest:g} %."
        )
        lower = f"Use {math.floor(highest)} % instead"
        if (yield from visit.guide.ask(Prompt(text, (END, lower), dose=True))).choice == END:
            raise FaultError(f"{text} Lower percent_of_threshold, or choose in the console.")
        visit.remember(f"capped.{name}", wanted)
        visit.guide.tell("warning", f"{text} {math.floor(highest)} % is used instead.")
    return float(min(wanted, math.floor(highest)))


def find_levels(visit: Visit, conditions: list[Condition], step: Step) -> Waiting[Levels]:
    """The intensities for these conditions."""
    protocol, percents, current_ma = visit.launch.protocol, {}, math.nan
    trains = [condition.tms for condition in conditions if condition.tms]
    pulses: list[Level] = [*trains, *(each.conditioning for each in trains if each.conditioning)]
    # The strongest first, so that one question about the limit settles the others.
    for pulse in sorted(pulses, key=lambda each: -protocol.level(each).percent_of_threshold):
        stated, own_site = protocol.level(pulse), getattr(pulse, "site", None)
        percents[pulse] = (yield from tms_percent(visit, own_site or step.site, stated)), stated
    if any(condition.electrical for condition in conditions):
        current_ma = protocol.intensity.electrical_ma or math.nan
        measured = any(stage.kind == "electrical-intensity" for stage in protocol.stages)
        if measured and (highest := protocol.safety.max_electrical_ma):
            current_ma = yield from _known(
                visit, CURRENT, NumberField("current", "mA", math.nan, 0.1, highest, 1)
            )
    state = getattr(step.stage, "muscle_state", "any")
    return Levels(percents, current_ma, state if protocol.muscles and state != "any" else "")


def test_pulse(visit: Visit, after_s: float, **delivered: Any) -> Waiting[Ticket]:
    """One pulse that waits for no phase. It passes the guard like any other."""
    earliest_s = visit.link.now() + after_s
    window_s = _MUSCLE_WINDOW_S if delivered.get("muscle_state") else _TEST_WINDOW_S
    latest_s = earliest_s + visit.launch.protocol.safety.min_interval_s + window_s
    ticket = visit.link.request("test", math.nan, earliest_s, latest_s, test=True, **delivered)
    outcome = yield from visit.link.outcome(ticket)
    yield from visit.link.delivery(ticket)
    if not outcome.happened and outcome.reason != "disarmed":
        visit.guide.tell("warning", f"The test pulse was not sent: {outcome.reason}.")
    return ticket


def _known(visit: Visit, name: str, field: NumberField) -> Waiting[float]:
    if math.isnan(visit.progress.number(name)) and not visit.guide.headless:
        text = f"The {field.label} has not been measured. Type it in."
        visit.remember(name, (yield from visit.guide.ask_number(text, field)), "typed")
    return visit.progress.number(name)


def check_exclusion(visit: Visit) -> Waiting[None]:
    """However the threshold came: measured, typed, or from before a resume."""
    hunts = [s for s in visit.launch.protocol.stages if isinstance(s, stages.MotorThreshold)]
    for hunt in (hunt for hunt in hunts if hunt.criterion == "resting"):
        threshold = visit.progress.number(threshold_name(hunt.name, ""))
        overruled = "exclusion.overruled" + f".{hunt.name}" * (hunt.name != "motor")
        if threshold > hunt.exclude_above_percent and visit.progress.number(overruled) != threshold:
            reason = yield from _overrule(visit, threshold, hunt.exclude_above_percent)
            visit.remember(overruled, threshold, reason)


def _overrule(visit: Visit, threshold: float, highest: float) -> Waiting[str]:
    text = (
        f"The motor threshold, {threshold:g} %, is above {highest:g} %. "
        "The protocol excludes this subject."
    )
    reply = yield from visit.guide.ask(
        Prompt(text, (END, OVERRULE), needs_reason=OVERRULE, dose=True)
    )
    if reply.choice == END:
        raise FaultError(text)
    visit.guide.tell("warning", f"{text} The visit goes on all the same.")
    return reply.reason
