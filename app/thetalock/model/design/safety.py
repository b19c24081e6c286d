"""A lab's limits, and what of a stimulus passes them. Loading and the guard both ask here."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, NamedTuple

from pydantic import Field

from thetalock.model.stimulus import DOSES, Output, Stimulus
from thetalock.model.table import Count, Percent, Positive, Table

EXAMPLE = "example"  # how a shipped protocol's approval begins


class ApprovedPattern(Table):
    """A TMS pattern past the published limits, which the lab has had approved."""

    pulses: Count  # in one stimulus
    rate_hz: Positive | None = None  # within it
    interval_s: Positive  # the shortest, from one stimulus's onset to the next
    stimuli: Count  # the most without a rest
    max_percent_of_threshold: Positive  # of the resting motor threshold
    approval: Annotated[str, Field(pattern=r"\S", max_length=200)]

    @property
    def is_example(self) -> bool:
        return self.approval.strip().lower().startswith(EXAMPLE)


class Excess(NamedTuple):
    what: str
    value: float
    key: str
    limit: float

    def __str__(self) -> str:
        return f"{self.what} is {self.value:.4g}, above the {self.key} of {self.limit:g}. Lower it"


class Safety(Table):
    min_interval_s: Positive
    max_tms_pulses: Annotated[int, Field(strict=True, ge=0)]
    max_tms_percent: Percent | None = None
    max_electrical_pulses: Count | None = None
    max_electrical_ma: Positive | None = None
    max_percent_of_threshold: Positive | None = None
    max_tms_pulses_per_burst: Count | None = None
    max_electrical_pulses_per_burst: Count | None = None
    max_burst_rate_hz: Positive | None = None
    max_tms_pulses_per_day: Count | None = None
    approved: Annotated[tuple[ApprovedPattern, ...], Field(max_length=20)] = ()

    def highest(self, output: Output) -> float | None:
        """The limit of its level."""
        return self.max_tms_percent if output.dose is Output.TMS else self.max_electrical_ma

    def excess(self, stimulus: Stimulus) -> Excess | None:
        """The first limit that one stimulus passes. What is not known yet passes none."""
        for what, value, key in _measures(stimulus):
            if (limit := getattr(self, key)) is not None and value > limit + 1e-9:
                return Excess(what, value, key, limit)
        return None


def _measures(stimulus: Stimulus) -> Iterator[tuple[str, float, str]]:
    for dose in DOSES:
        yield (
            f"a burst's number of {dose.words} pulses",
            stimulus.count(dose),
            (f"max_{dose}_pulses_per_burst"),
        )
        yield f"the rate of its {dose.words} pulses", stimulus.rate_hz(dose), "max_burst_rate_hz"
    for pulse in stimulus.pulses:
        key = "tms_percent" if pulse.output.dose is Output.TMS else "electrical_ma"
        yield key, pulse.level, f"max_{key}"
        yield "percent_of_threshold", pulse.percent_of_threshold, "max_percent_of_threshold"
        share = "its percentage of the resting threshold"
        yield share, pulse.percent_of_resting, "max_percent_of_threshold"
