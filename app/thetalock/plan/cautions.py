"""What in a protocol is far outside custom, or looks like another unit.

These are warnings, not limits: only the lab's `[safety]` table refuses anything.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH, Intensity
from thetalock.model.protocol import Protocol
from thetalock.model.table import Table
from thetalock.plan.planner import Step, start_times_s, totals

# The longest train in seconds, by % of the resting motor threshold and by rate (Rossi et al. 2009,
# Table 4). docs/safety.md says how far these figures can be trusted.
_RATES_HZ = (1, 5, 10, 20, 25)
_LONGEST_S = {
    100: (1800, 10, 5, 2.05, 1.28),
    110: (1800, 10, 5, 1.6, 0.84),
    120: (360, 10, 4.2, 1.0, 0.4),
    130: (50, 10, 2.9, 0.55, 0.24),
}
_USUAL_BURST, _USUAL_ELECTRICAL_BURST = 5, 10

_MS, _SHARE = "Is it in ms, not seconds?", "Is it a share, not a percentage?"
_ZERO = "Has it a zero too many?"
_VOLTS = "Is it in mV or V, not µV?"
# A key's customary range, and what to ask below and above it.
_CUSTOM: dict[str, tuple[float, float, str, str]] = {
    "min_interval_s": (0.05, 60, "Is it a burst's spacing?", _MS),
    "interval_s": (0, 60, "", _MS),
    "percent_of_threshold": (10, 160, _SHARE, _ZERO),
    "max_percent_of_threshold": (10, 250, _SHARE, _ZERO),
    "tms_percent": (2, 100, _SHARE, ""),
    "start_percent": (2, 80, _SHARE, "Few thresholds lie that high."),
    "electrical_ma": (0.1, 50, "Is it in A, not mA?", "Is it in µA, not mA?"),
    "max_electrical_ma": (0, 100, "", _ZERO),
    "start_ma": (0, 10, "", _ZERO),
    "step_ma": (0, 5, "", _ZERO),
    "max_tms_pulses": (0, 10_000, "", _ZERO),
    "percents_of_threshold": (10, 200, _SHARE, _ZERO),
    "lead_ms": (1, 500, "Is it in seconds, not ms?", _ZERO),
    "after_min": (0, 180, "", "Is it in seconds, not minutes?"),
    "rest_uv": (1, 300, _VOLTS, _ZERO),
    "max_rest_uv": (1, 300, _VOLTS, _ZERO),
    "blink_uv": (1, math.inf, _VOLTS, ""),
    "noise_uv": (1, math.inf, _VOLTS, ""),
    "break_s": (0, 7200, "", _MS),
    **dict.fromkeys(("blink_hold_s", "instability_hold_s"), (0, 20, "", _MS)),
    **dict.fromkeys(
        ("fixation_s", "set_s", "retention_s", "answer_s", "before_s", "wait_s", "after_s"),
        (0, 90, "", _MS),
    ),
}


def cautions(protocol: Protocol, steps: Sequence[Step]) -> list[str]:
    found = [*_unusual(protocol, ""), *_trains(protocol), *_unmet(protocol, steps)]
    found += _overrun(steps)
    return list(dict.fromkeys(found))


def electrical_allowance(protocol: Protocol) -> int:
    """For a protocol without that limit: what its stages can give, and half again for repeats."""
    pulses = 0
    for stage in protocol.stages:
        pulses += 100 * isinstance(stage, stages.ElectricalIntensity)
        for part in stage.blocks if isinstance(stage, stages.Blocks) else [stage]:
            trains = [c.electrical.pulses for c in protocol.delivered(part) if c.electrical]
            if isinstance(part, stages.Stimulation):
                bursts = math.ceil(part.seconds / protocol.safety.min_interval_s) + 1
            elif isinstance(part, stages.Measurement):
                bursts = math.ceil(1.25 * part.trials * len(trains))
            else:
                bursts = getattr(part, "trials", 0) * getattr(stage, "repeats", 1)
            pulses += bursts * max(trains, default=0)
    return math.ceil(1.5 * pulses)


def _unusual(value: Any, key: str) -> Iterator[str]:
    if isinstance(value, Table):
        for name, inner in value:
            yield from _unusual(inner, name)
        if isinstance(value, stages.MotorThreshold):
            yield from _criterion(value)
    elif isinstance(value, dict | tuple):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _unusual(inner, key)
    elif key == "phase_deg" and isinstance(value, float) and 0 < value < 6.3 and value % 1:
        yield f"phase_deg is {value:g}. Is it in radians, not degrees?"
    elif (
        key in _CUSTOM
        and (value or key != "lead_ms")
        and isinstance(value, int | float)
        and not isinstance(value, bool)
    ):
        lowest, highest, below, above = _CUSTOM[key]
        if not lowest <= value <= highest:
            yield f"{key} is {value:g}, far outside custom. {below if value < lowest else above}"


def _criterion(stage: stages.MotorThreshold) -> Iterator[str]:
    usual_uv = stages.CRITERIA_UV[stage.criterion]
    if not usual_uv / 5 <= stage.mep_uv <= 6 * usual_uv:
        usual = f"The {stage.criterion} threshold's criterion is {usual_uv:g} µV."
        hint = _VOLTS if stage.mep_uv < usual_uv else usual
        yield f"mep_uv is {stage.mep_uv:g}, far outside custom. {hint}"


def _trains(protocol: Protocol) -> Iterator[str]:
    for part in protocol.parts():
        for name in protocol.condition_names(part) if isinstance(part, stages.Firing) else ():
            share = max(getattr(part, "percents_of_threshold", [math.nan]))
            condition = protocol.condition_at(part, name, share)
            tms, electrical = condition.tms, condition.electrical
            if electrical and electrical.pulses > _USUAL_ELECTRICAL_BURST:
                yield f"Condition '{name}' has {electrical.pulses} electrical pulses. {_ZERO}"
            if not tms:
                continue
            percent = _percent_of_resting(protocol, protocol.level(tms))
            if tms.pulses > 1 and tms.rate_hz:
                yield from _train(f"Condition '{name}'", tms.pulses, tms.rate_hz, percent)
            rate_hz = 1 / protocol.safety.min_interval_s
            if isinstance(part, stages.Stimulation) and rate_hz > 1:
                what = "A stimulation stage, firing as often as min_interval_s allows,"
                yield from _train(what, math.floor(part.seconds * rate_hz), rate_hz, percent)
            if isinstance(part, stages.Measurement):
                rate_hz = min(rate_hz, 2 / sum(part.interval_s))
                count = part.trials * len(protocol.delivered(part))
                yield from _train("A series", count, rate_hz, percent) if rate_hz > 1 else ()


def _percent_of_resting(protocol: Protocol, level: Intensity) -> float:
    """100 where that is unknown."""
    for stage in protocol.stages:
        if isinstance(stage, stages.MotorThreshold) and stage.name == level.threshold:
            return level.percent_of_threshold * (1.2 if stage.criterion == "1mV" else 1.0)
    return 100.0


def _train(what: str, pulses: int, rate_hz: float, percent: float) -> Iterator[str]:
    row = next((row for top, row in _LONGEST_S.items() if percent <= top), None)
    column = next((n for n, top_hz in enumerate(_RATES_HZ) if rate_hz <= top_hz), None)
    train = f"{what} gives {pulses} TMS pulses at {rate_hz:.3g} Hz"
    if row is None or column is None:
        if pulses > _USUAL_BURST:
            yield (
                f"{train}. The published limits end at 25 Hz and 130 % of the motor threshold, "
                f"and bursts beyond them customarily have up to {_USUAL_BURST} pulses."
            )
    elif pulses / rate_hz > row[column] + 1e-9:
        yield (
            f"{train}, a train of {pulses / rate_hz:.3g} s. At that rate and {percent:g} % of the "
            f"motor threshold, the published limit is {row[column]:g} s (Rossi et al. 2009)."
        )


def _overrun(steps: Sequence[Step]) -> Iterator[str]:
    starts_s, ended_s = start_times_s(steps), 0.0
    for step, start_s in zip(steps, starts_s, strict=False):
        ended_s = start_s + step.usual_s if step.when == "intervention" else ended_s
        if (
            step.after_s
            and step.after_s >= 60
            and (late_s := start_s - ended_s - step.after_s) > 60
        ):
            yield f"{step.label} will begin {late_s / 60:.0f} min late, after the stages before it."


def _unmet(protocol: Protocol, steps: Sequence[Step]) -> Iterator[str]:
    safety, planned = protocol.safety, totals(protocol, steps)
    for name, pulses, most in (
        ("TMS", planned.tms_pulses, safety.max_tms_pulses),
        ("electrical", planned.electrical_pulses, safety.max_electrical_pulses),
    ):
        if most is not None and pulses > most:
            yield (
                f"The blocks hold {pulses} {name} pulses, but the limit is {most}. "
                "Stimulation will stop there."
            )
    for step in (step for step in steps if hasattr(step.stage, "conditions")):
        if isinstance(stage := step.stage, stages.Measurement):
            if safety.min_interval_s > stage.interval_s[0]:
                yield (
                    f"interval_s begins at {stage.interval_s[0]:g}, but no stimulus comes sooner "
                    f"than the min_interval_s of {safety.min_interval_s:g}."
                )
            continue
        lengths_s = [
            t.content.usual_s + t.content.window.until_s - t.content.window.from_s
            for t in step.trials
            if t.condition != CATCH
        ]
        what, length_s = ("trials", max(lengths_s)) if lengths_s else ("stage", step.seconds)
        if safety.min_interval_s > length_s and len(lengths_s) != 1:
            yield (
                f"min_interval_s is {safety.min_interval_s:g}, which is longer than the {what} "
                "that it applies to. Many stimuli will not come."
            )
