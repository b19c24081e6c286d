"""A lab's limits, and what of a stimulus passes them. Loading and the guard both ask here."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import About, key
from thetalock.model.keys.shown import a_condition, has_electrical, lacks
from thetalock.model.pattern import Pattern
from thetalock.model.sensory import Decibels
from thetalock.model.stimulus import DOSES, Output, Stimulus
from thetalock.model.table import Count, Percent, Positive, RuleError, Table, Whole
from thetalock.model.unusual import ZERO

EXAMPLE = "example"  # how a shipped protocol's approval begins
Most = Annotated[Count | None, About(empty="no limit")]


class ApprovedPattern(Table):
    """A TMS pattern past the published limits, which the lab has had approved."""

    pulses: Count = key(..., "Pulses in one stimulus")
    """With `bursts`, those of each burst."""
    rate_hz: Positive | None = key(None, "Rate of the pulses")
    bursts: Count = key(1, "Bursts in one stimulus")
    bursts_hz: Positive | None = key(None, "Rate of the bursts", only_if=lacks("bursts", 1))
    up_to_hz: Positive | None = key(None, "Or any rate up to", empty="that rate alone")
    """For trains at the subject's peak frequency: the top of a range that begins at `rate_hz`, or
    with bursts at `bursts_hz`."""
    interval_s: Positive = key(..., "Least time between stimuli")
    """From one stimulus's onset to the next."""
    stimuli: Count = key(..., "Most stimuli without a rest")
    max_percent_of_threshold: Positive = key(..., "Highest intensity (% of resting threshold)")
    approval: Annotated[str, Field(pattern=r"\S", max_length=200), About(private=True)]
    """Who approved it, and the reference. A real rig refuses one that begins with "example"."""

    @property
    def pattern(self) -> Pattern:
        return Pattern(self.pulses, self.rate_hz or 0.0, self.bursts, self.bursts_hz or 0.0)

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.bursts > 1 and not (self.rate_hz and self.bursts_hz):
            raise RuleError("several bursts need a rate_hz and a bursts_hz. Add them", "bursts_hz")
        if self.up_to_hz and not 0 < self.pattern.train_hz <= self.up_to_hz:
            raise RuleError("up_to_hz is the top of a range. State a rate below it", "up_to_hz")
        return self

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
    min_interval_s: Positive = key(..., "Least time between stimuli", usual=(0.05, 60))
    """From one stimulus's first pulse to the next one's. After a train it counts from the last
    pulse, unless another train follows. It does not bound the pulses within a stimulus."""
    max_tms_pulses: Whole = key(..., "Most TMS pulses in a visit", usual=(0, 10_000))
    """In one sitting, test pulses included."""
    max_tms_percent: Percent | None = key(None, "Highest TMS intensity (% of output)")
    """Required as soon as the protocol sets that intensity."""
    max_electrical_pulses: Count | None = key(
        None, "Most electrical pulses in a visit", shown_if=has_electrical, empty="by the stages"
    )
    max_electrical_ma: Positive | None = key(
        None, "Highest current", shown_if=has_electrical, usual=(0, 100, ZERO)
    )
    """Required as soon as the protocol sets a current."""
    max_percent_of_threshold: Positive | None = key(
        None, "Highest TMS intensity (% of threshold)", usual=(10, 250), empty="no limit"
    )
    """Of the threshold that a pulse follows. Once a resting one is known, also of that, for
    every TMS pulse: fixed levels and searches too."""
    max_tms_pulses_per_burst: Most = key(None, "Most TMS pulses in one stimulus")
    """In a train of bursts, in each burst."""
    max_electrical_pulses_per_burst: Most = key(
        None, "Most electrical pulses in a burst", shown_if=has_electrical
    )
    max_burst_rate_hz: Positive | None = key(None, "Highest rate within a burst", empty="no limit")
    max_tms_pulses_per_day: Most = key(None, "Most TMS pulses in a day")
    """For one subject in one sitting, under all protocols together."""
    max_sound_db: Decibels | None = key(None, "Loudest sound (dB SPL)", usual=(0, 85))
    """Required as soon as a condition or a task has a sound. The masking noise has the rig's
    `max_volume` instead."""
    max_flash_rate_hz: Positive = key(3.0, "Most flashes a second", shown_if=a_condition("flash"))
    """Within a stimulus, and from one to the next. Faster flicker can provoke a seizure."""
    approved: Annotated[tuple[ApprovedPattern, ...], Field(max_length=20)] = key(
        (), "Approved patterns", entry="pattern"
    )
    """A TMS pattern past the published limits is refused, unless an entry here names it."""

    def highest(self, output: Output) -> float | None:
        """The limit of its level."""
        highest: float | None = getattr(self, f"max_{output.level_key}", None)
        return highest

    def excess(self, stimulus: Stimulus) -> Excess | None:
        """The first limit that one stimulus passes. What is not known yet passes none."""
        for what, value, name in _measures(stimulus):
            if (limit := getattr(self, name, None)) is not None and value > limit + 1e-9:
                return Excess(what, value, name, limit)
        return None


def _measures(stimulus: Stimulus) -> Iterator[tuple[str, float, str]]:
    for dose in DOSES:
        count = stimulus.count(dose) // (stimulus.pattern(dose) or Pattern()).bursts
        yield f"a burst's number of {dose.words} pulses", count, f"max_{dose}_pulses_per_burst"
        yield f"the rate of its {dose.words} pulses", stimulus.rate_hz(dose), "max_burst_rate_hz"
    yield "the rate of its flashes", stimulus.rate_hz(Output.FLASH), "max_flash_rate_hz"
    for pulse in stimulus.pulses:
        name = pulse.output.level_key
        yield name, pulse.level, f"max_{name}"
        if pulse.output.dose is not Output.TMS:  # a nerve's multiple is bounded in mA
            continue
        yield "percent_of_threshold", pulse.percent_of_threshold, "max_percent_of_threshold"
        share = "its percentage of the resting threshold"
        yield share, pulse.percent_of_resting, "max_percent_of_threshold"
