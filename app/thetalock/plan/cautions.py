"""What in a protocol is far outside custom, looks like another unit, or will come late."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from thetalock.model.design.design import Design
from thetalock.model.stimulus import Output
from thetalock.model.unusual import ZERO, unusual
from thetalock.plan.step import Step, start_times_s

_USUAL_ELECTRICAL_BURST = 10
_SETS_A_DOSE = {
    *("percent_of_threshold", "percents_of_threshold", "tms_percent", "start_percent"),
    *("electrical_ma", "start_ma", "step_ma", "mep_uv", "times_threshold"),
}


class Caution(NamedTuple):
    text: str
    needs_decision: bool = False  # it bears on the dose, so a headless run does not start


def cautions(design: Design, steps: Sequence[Step]) -> list[Caution]:
    found = [
        Caution(text, at[-1] in _SETS_A_DOSE and "approved" not in at)
        for at, text in unusual(design)
    ]
    found += [*_long_bursts(steps), *_overrun(steps)]
    return list(dict.fromkeys(found))


def _long_bursts(steps: Sequence[Step]) -> Iterator[Caution]:
    """A sham may have as many pulses as the train that it stands for."""
    variants = [variant for step in steps for variant in step.of_any_arm]
    trains = {each.stimulus.count(Output.TMS) for each in variants if each.stimulus.is_train}
    for name, _, stimulus in variants:
        count = stimulus.count(Output.ELECTRICAL)
        if count > _USUAL_ELECTRICAL_BURST and count not in trains:
            yield Caution(f"Condition '{name}' has {count} electrical pulses. {ZERO}", True)


def _overrun(steps: Sequence[Step]) -> Iterator[Caution]:
    ended_s = 0.0
    for step, start_s in zip(steps, start_times_s(steps), strict=False):
        ended_s = start_s + step.usual_s if step.is_intervention else ended_s
        if (step.after_s or 0) >= 60 and (late_s := start_s - ended_s - (step.after_s or 0)) > 60:
            yield Caution(
                f"{step.label} will begin {late_s / 60:.0f} min late, after the stages before it."
            )
