"""Timing and looks of each task."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.table import Count, NotNegative, Positive, Seconds, Table


def _check_range(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("give the shorter time first")
    return bounds


Range = Annotated[tuple[Seconds, Seconds], AfterValidator(_check_range)]
Colour = Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]


class MemoryTask(Table):
    fixation_s: Range = (1.0, 1.5)
    set_s: Seconds
    retention_s: Seconds
    answer_s: Seconds
    stimulus_from_s: NotNegative = 0.7
    stimulus_before_probe_s: NotNegative = 0.2

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.stimulus_from_s + self.stimulus_before_probe_s >= self.retention_s:
            raise ValueError("retention_s leaves no time for a stimulus. Lengthen it")
        return self


class Sternberg(MemoryTask):
    set_s: Seconds = 2.0
    retention_s: Seconds = 3.0
    answer_s: Seconds = 2.5
    letters: Annotated[Count, Field(le=12)] = 8
    letter_deg: Positive = 1.2


class Visuospatial(MemoryTask):
    set_s: Seconds = 0.5
    retention_s: Seconds = 2.0
    answer_s: Seconds = 2.0
    squares: Annotated[Count, Field(le=8)] = 4
    grid_deg: Positive = 8.0
    identical_colour: Colour = "#22b14c"
    mirrored_colour: Colour = "#e02828"


class Fixation(Table):
    """A cross, the stimulus within `wait_s` if the gates allow, and more of the cross."""

    before_s: Range = (3.0, 5.0)
    wait_s: Seconds = 3.0
    after_s: Seconds = 1.0


class Phosphene(Fixation):
    before_s: Range = (1.0, 1.5)
    answer_s: Seconds = 20.0


class GuessTask(Fixation):
    before_s: Range = (2.0, 3.0)
    answer_s: Seconds = 20.0  # for each of the two scales


class TaskSettings(Table):
    sternberg: Sternberg = Field(default_factory=Sternberg)
    visuospatial: Visuospatial = Field(default_factory=Visuospatial)
    phosphene: Phosphene = Field(default_factory=Phosphene)
    fixation: Fixation = Field(default_factory=Fixation)
    guess: GuessTask = Field(default_factory=GuessTask)
