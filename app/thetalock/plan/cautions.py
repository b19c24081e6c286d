"""What in a protocol is far outside custom, looks like another unit, or will come late."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from thetalock.model import stages
from thetalock.model.design.design import Design
from thetalock.model.stimulus import Output
from thetalock.model.table import Table
from thetalock.plan.step import Step, start_times_s

_USUAL_ELECTRICAL_BURST = 10
_SETS_A_DOSE = {
    *("percent_of_threshold", "percents_of_threshold", "tms_percent", "start_percent"),
    *("electrical_ma", "start_ma", "step_ma", "mep_uv"),
}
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


class Caution(NamedTuple):
    text: str
    needs_decision: bool = False  # it bears on the dose, so a headless run does not start


def cautions(design: Design, steps: Sequence[Step]) -> list[Caution]:
    found = [*_unusual(design, ""), *_long_bursts(steps), *_overrun(steps)]
    return list(dict.fromkeys(found))


def _unusual(value: Any, key: str) -> Iterator[Caution]:
    if isinstance(value, Table):
        for name, inner in value:
            yield from _unusual(inner, name)
        if isinstance(value, stages.MotorThreshold):
            yield from _criterion(value)
    elif isinstance(value, dict | tuple):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _unusual(inner, key)
    elif key == "phase_deg" and isinstance(value, float) and 0 < value < 6.3 and value % 1:
        yield Caution(f"phase_deg is {value:g}. Is it in radians, not degrees?")
    elif (
        key in _CUSTOM
        and (value or key != "lead_ms")
        and isinstance(value, int | float)
        and not isinstance(value, bool)
    ):
        lowest, highest, below, above = _CUSTOM[key]
        if not lowest <= value <= highest:
            text = f"{key} is {value:g}, far outside custom. {below if value < lowest else above}"
            yield Caution(text, key in _SETS_A_DOSE)


def _criterion(stage: stages.MotorThreshold) -> Iterator[Caution]:
    usual_uv = stages.CRITERIA_UV[stage.criterion]
    if not usual_uv / 5 <= stage.mep_uv <= 6 * usual_uv:
        usual = f"The {stage.criterion} threshold's criterion is {usual_uv:g} µV."
        hint = _VOLTS if stage.mep_uv < usual_uv else usual
        yield Caution(f"mep_uv is {stage.mep_uv:g}, far outside custom. {hint}", True)


def _long_bursts(steps: Sequence[Step]) -> Iterator[Caution]:
    for name, _, stimulus in (variant for step in steps for variant in step.of_any_arm):
        if (count := stimulus.count(Output.ELECTRICAL)) > _USUAL_ELECTRICAL_BURST:
            yield Caution(f"Condition '{name}' has {count} electrical pulses. {_ZERO}", True)


def _overrun(steps: Sequence[Step]) -> Iterator[Caution]:
    ended_s = 0.0
    for step, start_s in zip(steps, start_times_s(steps), strict=False):
        ended_s = start_s + step.usual_s if step.is_intervention else ended_s
        if (step.after_s or 0) >= 60 and (late_s := start_s - ended_s - (step.after_s or 0)) > 60:
            yield Caution(
                f"{step.label} will begin {late_s / 60:.0f} min late, after the stages before it."
            )
