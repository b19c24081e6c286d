"""What every stage answers, so that planner, rules and runner need not know its kind."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import About, key
from thetalock.model.keys.shown import has, has_eeg, has_muscles
from thetalock.model.motor.muscles import MuscleState
from thetalock.model.motor.stimuli import AtSite
from thetalock.model.stimulus import Output
from thetalock.model.table import ANY_CASE, Name, NotNegative, Table

OUR_TASKS = ("sternberg", "visuospatial", "phosphene", "fixation", "guess")
TaskName = Annotated[Name, ANY_CASE]  # one of those, or of the protocol's own
BEFORE, INTERVENTION, AFTER = "before", "intervention", "after"
RESTING = "rest.on"  # the setting that is 1 while resting EEG is measured
_STATES = {"rest": "At rest", "active": "Contracted", "any": "In any state"}
ConditionNames = Annotated[
    tuple[Name, ...], Field(min_length=1, max_length=50), About(refers="conditions")
]


class Traits(NamedTuple):
    """Each is the stage's key of that name, or this default if it has no such key."""

    kind: str = "block"
    label: str | None = None
    site: str | None = None
    when: str | None = None
    after_min: float | None = None
    seconds: float = 0.0
    task: str | None = None
    trials: int = 0
    max_stimuli: int | None = None
    conditions: tuple[str, ...] = ()
    percents_of_threshold: tuple[float, ...] = (math.nan,)
    threshold: str | None = None
    catch_share: float = 0.0
    catch_each_timing: bool = False
    match_intervals: bool = True
    muscle_state: str = "any"
    read_outs: tuple[str, ...] = ()
    cue: str | None = None
    cue_s: float = 0.0
    muscle: str | None = None
    also: tuple[str, ...] = ()
    any_muscle: bool = False

    @property
    def counted_muscles(self) -> tuple[str, ...]:
        """Of a search: each may respond, and all must rest."""
        return (self.muscle, *(self.also if self.any_muscle else ())) if self.muscle else ()


class Search(NamedTuple):
    """The single pulses of a stage that a person or a procedure steers."""

    outputs: tuple[Output, ...]  # of one round
    usual_rounds: int
    interval_s: float
    at_intensity: bool = False  # its TMS is at the protocol's `[intensity]`


class Part(Table):
    """A stage, or one of the blocks that a stage lists."""

    needs_eeg: ClassVar[bool] = False
    needs_emg: ClassVar[bool] = False
    by_hand_s: ClassVar[float] = 0.0  # a guess at the experimenter's own share of its time

    @property
    def traits(self) -> Traits:
        return Traits(**{key: value for key, value in self if key in Traits._fields})

    @property
    def search(self) -> Search | None:
        return None

    def title(self, site_labels: Mapping[str, str]) -> str:
        return self.traits.kind.replace("-", " ").capitalize()


class Timed(Part):
    """A stage that can belong to a design of before, intervention and after."""

    when: Literal["before", "intervention", "after"] | None = key(None, "Part of the design")
    """The report compares what is measured after the intervention with what was before."""
    after_min: Annotated[NotNegative, Field(le=600)] | None = key(
        None, "Starts after", usual=(0, 180), only_if=has("when", AFTER)
    )
    """From the intervention's end. The console counts down to it."""

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        if self.after_min is not None and self.when != AFTER:
            raise ValueError('after_min counts from the intervention. Add when = "after"')
        return self


class Firing(Part):
    """A part that delivers its conditions."""

    conditions: ConditionNames
    """They get equal shares of the trials."""
    site: AtSite = None
    muscle_state: MuscleState = key(
        "rest", "The target muscle must be", choices=_STATES, shown_if=has_muscles
    )
    """Pulses wait until it is. The limits are in `[motor]`."""
    match_intervals: bool = key(True, "Give all conditions the same intervals", shown_if=has_eeg)
    """A longer wait gives a larger MEP. So beside phase-locked conditions, `any` aims at a random
    phase, and an open-loop trial waits as long as one of theirs has."""
