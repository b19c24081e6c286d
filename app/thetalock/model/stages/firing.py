"""The stages that give stimuli without a task."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has
from thetalock.model.motor.stimuli import Threshold
from thetalock.model.stage import Firing, Timed
from thetalock.model.stages.keys import CatchEachTiming, CatchShare, Label, Trials
from thetalock.model.table import (
    Count,
    NotNegative,
    Positive,
    Seconds,
)
from thetalock.model.task_settings import Range

Curve = Annotated[tuple[Positive, ...], Field(min_length=4, max_length=30)]


class Stimulation(Timed, Firing):
    """No task: a stimulus whenever one may come."""

    kind: Literal["stimulation"] = key(..., "Free-running stimulation")
    """Fires whenever the gates, the phase and the least interval allow, for a fixed time."""
    seconds: Seconds = key(..., "Length (s)")
    max_stimuli: Trials | None = key(None, "Most stimuli")
    catch_share: CatchShare = 0.0


class Measurement(Timed, Firing):
    """So many stimuli of each condition, without a task."""

    label: Label = None
    trials: Annotated[Count, Field(le=2000)] = key(..., "Trials of each condition")
    """In a curve, at each intensity. One whose MEP is rejected is given again."""
    interval_s: Range = key((4.0, 6.0), "Time between stimuli", usual=(0, 60))
    """Each wait is drawn evenly between these two times."""
    catch_share: CatchShare = 0.0
    catch_each_timing: CatchEachTiming = True
    read_outs: tuple[Literal["mep", "tep", "power", "erp"], ...] = key(
        ("mep",),
        "Read-outs",
        choices={"mep": "MEPs", "tep": "TEPs", "power": "Induced power", "erp": "ERPs"},
    )
    cue: Annotated[str, Field(min_length=1, max_length=200)] | None = key(
        None, "Cue on the subject's screen", rare=True
    )
    """Words that the subject sees before each stimulus, such as what to imagine."""
    cue_s: Annotated[NotNegative, Field(le=30)] = key(1.0, "Cue leads by", shown_if=has("cue"))

    @model_validator(mode="after")
    def _check_screen(self) -> Self:
        if self.cue and self.muscle_state == "active":
            raise ValueError("the subject's screen shows either the cue or the muscle. Remove cue")
        return self


class Series(Measurement):
    kind: Literal["series"]
    """So many stimuli of each condition, in random order and without a task."""

    def title(self, site_labels: Mapping[str, str]) -> str:
        if self.read_outs == ("erp",):
            return "ERPs"
        return "MEPs" if "mep" in self.read_outs else "TEPs" if self.read_outs else "Stimuli"


class InputOutput(Measurement):
    needs_emg: ClassVar[bool] = True

    kind: Literal["input-output"] = key(..., "Input-output curve")
    """Each condition at each intensity, in random order. A sigmoid is fitted to the MEPs."""
    threshold: Threshold = key(None, empty="The condition's own")
    percents_of_threshold: Curve = key(
        tuple(map(float, range(90, 151, 10))), "Intensities (% of threshold)", usual=(10, 200)
    )

    @model_validator(mode="after")
    def _check_percents(self) -> Self:
        if len(set(self.percents_of_threshold)) < len(self.percents_of_threshold):
            raise ValueError("percents_of_threshold lists a share twice. Remove one")
        return self

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "Input-output curve"
