"""What differs between a study's visits, or between its subjects."""

from typing import Self

from pydantic import model_validator

from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has_eeg
from thetalock.model.table import Name, Number, Table

ARM = "arm"  # in a stage's conditions, it stands for the condition of the visit's arm


class Arm(Table):
    condition: Name | None = key(None, refers="conditions", empty="The same in all arms")
    """What a stage delivers in this arm, where it lists `arm` among its conditions."""
    band_hz: tuple[Number, Number] | None = key(
        None, "Rhythm's band", shown_if=has_eeg, empty="the signal's own"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.condition or self.band_hz):
            raise ValueError("say how this arm differs. Add condition or band_hz")
        return self
