"""The settings of the motor analysis. What it leaves out follows the protocol's `[motor]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from thetalock.model.analysis.ranges import Bound, Names, Response
from thetalock.model.keys.key import key
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.table import Name, Positive, Table


class MotorAnalysis(Table):
    muscles: Annotated[tuple[Name, ...], Field(max_length=16)] = key((), rare=True)
    """The target first. By default those of `[motor]`, as are the window and the level of rest."""
    mep_ms: tuple[Positive, Positive] | None = key(None, "MEP window", rare=True)
    """It may end at 95 ms."""
    rest_uv: Positive | None = key(None, "At rest, below", rare=True, usual=(1, 300))
    bound_percent: Bound = key(None, "Smallest change of MEP size")
    site_channels: Names | None = key(None, "Channels under the coil")
    """Where TEPs and spectra are read. By default the site's electrode, or the signal's centre."""
    power_ms: Response = key((50.0, 400.0), "Induced power")

    def over(self, motor: MotorSettings) -> MotorSettings:
        """The protocol's `[motor]`, with what is given here in its place."""
        given = {key: getattr(self, key) for key in ("muscles", "mep_ms", "rest_uv")}
        return motor.model_copy(update={key: value for key, value in given.items() if value})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mep_ms and not 5 <= self.mep_ms[0] <= self.mep_ms[1] - 10 <= 85:
            raise ValueError("mep_ms must span 10 ms or more, within 5 to 95 ms. Correct it")
        return self
