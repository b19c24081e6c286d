"""What differs between a study's visits, or between its subjects."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has, has_eeg
from thetalock.model.table import Count, Name, Number, Table
from thetalock.model.task_settings import Range

ARM = "arm"  # in a stage's conditions, it stands for the condition of the visit's arm


class Arm(Table):
    condition: Name | None = key(None, refers="conditions", empty="The same in all arms")
    """What a stage delivers in this arm, where it lists `arm` among its conditions."""
    trials: Annotated[Count, Field(le=2000)] | None = key(
        None, "Trials in this arm", only_if=has("condition"), empty="The stage's own"
    )
    """For a series that lists `arm`. Arms that differ in this or in `interval_s` can be heard
    apart, so they cannot be blinded."""
    interval_s: Range | None = key(
        None, "Time between stimuli", only_if=has("condition"), empty="The stage's own"
    )
    band_hz: tuple[Number, Number] | None = key(
        None, "Rhythm's band", shown_if=has_eeg, empty="the signal's own"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.condition or self.band_hz):
            raise ValueError("say how this arm differs. Add condition or band_hz")
        if (self.trials or self.interval_s) and not self.condition:
            raise ValueError("trials and interval_s are those of its condition. Add condition")
        return self
