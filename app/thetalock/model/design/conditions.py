"""When a stimulus comes, what it is, and how strong."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from thetalock.model.moment.states import State
from thetalock.model.motor.stimuli import ElectricalTrain, ThresholdName, TmsTrain
from thetalock.model.table import (
    Name,
    Percent,
    Positive,
    Table,
    is_number,
)

CATCH = "catch"


def _phase(value: Any) -> Any:
    if value in ("any", "uniform"):
        return value
    if is_number(value) and abs(value) <= 360:
        return value % 360.0
    raise ValueError(f'give degrees from 0 to 360, "any" or "uniform"; found {value!r}')


class Condition(Table):
    phase_deg: Annotated[float | Literal["any", "uniform"], PlainValidator(_phase)]
    open_loop: bool = False
    state: State | None = None
    tms: TmsTrain | None = None
    electrical: ElectricalTrain | None = None
    compare_with: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.open_loop and self.phase_deg != "any":
            raise ValueError('an open-loop stimulus ignores the EEG. Set phase_deg = "any"')
        if self.electrical and self.electrical.lead_ms and not self.tms:
            raise ValueError("lead_ms is the time from the electrical pulse to TMS. Add tms")
        return self


class Intensity(Table):
    """TMS is set to `percent_of_threshold` of a measured threshold, or to `tms_percent`."""

    threshold: ThresholdName | None = None
    percent_of_threshold: Positive = 100.0
    tms_percent: Percent | None = None
    electrical_ma: Positive | None = None
