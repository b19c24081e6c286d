"""What a lab asks of a visit. It is judged afterwards, and changes nothing that is delivered."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has_eeg
from thetalock.model.table import NotNegative, Positive, Table

_Part = Annotated[NotNegative, Field(le=100)]


class QualitySettings(Table):
    max_phase_error_deg: Positive = key(60.0, "Largest phase error", shown_if=has_eeg)
    """The circular SD around the target, so a bias counts too."""
    min_yield_percent: _Part = key(70.0, "Least yield")
    """Of the trials that were run and were to get a stimulus, those that got it."""
    max_bad_channels_percent: _Part = key(15.0, "Most bad EEG channels", shown_if=has_eeg)
    min_dose_percent: _Part = key(70.0, "Fewest stimuli (% of planned)")
    """Skipped steps count as planned."""
    max_dose_percent: Positive = key(125.0, "Most stimuli (% of planned)")
    """A series may add a quarter for rejected trials."""
    min_intensity_percent: _Part = key(90.0, "Least intensity (% of planned)")
    """Where TMS or the current was lowered during the visit."""

    @model_validator(mode="after")
    def _check_dose(self) -> Self:
        if self.min_dose_percent > self.max_dose_percent:
            raise ValueError("min_dose_percent is above max_dose_percent. Lower it")
        return self
