"""Timing and looks of each task."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.keys.key import About, key
from thetalock.model.keys.shown import a_stage, lacks
from thetalock.model.lab_task import Pages
from thetalock.model.table import Count, NotNegative, Positive, RuleError, Seconds, Table


def _check_range(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("give the shorter time first")
    return bounds


Range = Annotated[tuple[Seconds, Seconds], AfterValidator(_check_range), About(usual=(0, 90))]
Window = Annotated[tuple[NotNegative, NotNegative], AfterValidator(_check_range)]
Moment = Annotated[Seconds, About(usual=(0, 90))]
Colour = Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]


class OurTask(Table):
    instructions: Pages = key((), "Instructions, in place of ours", rare=True)


class MemoryTask(OurTask):
    fixation_s: Range = key((1.0, 1.5), "Cross")
    set_s: Moment = key(..., "Items are shown for")
    retention_s: Moment
    """From the items' end to the probe."""
    answer_s: Moment = key(..., "Time to answer")
    stimulus_from_s: NotNegative = key(
        0.7, "Earliest stimulus, into the retention", shown_if=lacks("stimulus_s")
    )
    stimulus_before_probe_s: NotNegative = key(
        0.2, "Latest stimulus, before the probe", shown_if=lacks("stimulus_s")
    )
    stimulus_scene: Literal["fixation", "set", "retention", "probe"] = key(
        "retention", "The stimulus comes during", choices={"set": "Set: the items' encoding"}
    )
    stimulus_s: Window | None = key(None, "Earliest and latest, in that scene")
    """From the scene's onset. The retention has the two keys above in its place; another scene,
    all of its time."""

    @property
    def window_s(self) -> tuple[float, float]:
        if self.stimulus_s or self.stimulus_scene != "retention":
            return self.stimulus_s or (0.0, self._scene_s)
        return self.stimulus_from_s, self.retention_s - self.stimulus_before_probe_s

    @property
    def _scene_s(self) -> float:
        lengths_s = {"fixation": self.fixation_s[0], "set": self.set_s, "probe": self.answer_s}
        return lengths_s.get(self.stimulus_scene, self.retention_s)

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        from_s, until_s = self.window_s
        if self.stimulus_s and not from_s < until_s <= self._scene_s:
            raise RuleError(
                f"give two different times within the {self._scene_s:g} s of that scene",
                "stimulus_s",
            )
        if from_s >= until_s - 1e-12:
            raise ValueError("retention_s leaves no time for a stimulus. Lengthen it")
        return self


class Sternberg(MemoryTask):
    set_s: Moment = 2.0
    retention_s: Moment = 3.0
    answer_s: Moment = 2.5
    letters: Annotated[Count, Field(le=12)] = key(8, "Letters to remember")
    letter_deg: Positive = key(1.2, "Letters' height (° of visual angle)", rare=True)


class Visuospatial(MemoryTask):
    set_s: Moment = 0.5
    retention_s: Moment = 2.0
    answer_s: Moment = 2.0
    squares: Annotated[Count, Field(le=8)] = key(4, "Squares to remember")
    grid_deg: Positive = key(8.0, "Grid's width (° of visual angle)", rare=True)
    identical_colour: Colour = key("#22b14c", "Colour for “as it is”")
    mirrored_colour: Colour = key("#e02828", "Colour for “mirrored”")


class Fixation(OurTask):
    """A cross, the stimulus within `wait_s` if the gates allow, and more of the cross."""

    before_s: Range = key((3.0, 5.0), "Cross before the stimulus")
    wait_s: Moment = key(3.0, "Longest wait for the gates")
    after_s: Moment = key(1.0, "Cross after the stimulus")


class Phosphene(Fixation):
    before_s: Range = (1.0, 1.5)
    answer_s: Moment = key(20.0, "Time for the rating")


class GuessTask(Fixation):
    before_s: Range = (2.0, 3.0)
    answer_s: Moment = key(20.0, "Time for each of the two ratings")


class TaskSettings(Table):
    sternberg: Sternberg = key(Sternberg, shown_if=a_stage("task", "sternberg"))
    visuospatial: Visuospatial = key(Visuospatial, shown_if=a_stage("task", "visuospatial"))
    phosphene: Phosphene = key(Phosphene, shown_if=a_stage("task", "phosphene"))
    fixation: Fixation = key(Fixation, shown_if=a_stage("task", "fixation"))
    guess: GuessTask = key(GuessTask, shown_if=a_stage("kind", "guess"))
