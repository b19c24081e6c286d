"""The muscles whose responses are measured, and the state in which they must be."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.channels import canonical
from thetalock.model.gates import Gate, Hold
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import a_stage, either, has, has_muscles, lacks
from thetalock.model.table import Name, Percent, Positive, RuleError, Table

MuscleState = Literal["rest", "active", "any"]
_CONTRACTS = either(a_stage("muscle_state", "active"), a_stage("criterion", "active"))
LEAST_INTENSITIES = 4  # of an input-output curve: one for each parameter
MAXIMUM = "contraction.maximum_uv"  # the setting that a maximal contraction gives
MOTOR_SITE = "motor"  # the hot spot, where a stage names no site


class MotorSettings(Table):
    """The first muscle is the target: it steers searches, and its state gates the pulses."""

    muscles: Annotated[tuple[Name, ...], Field(max_length=16)] = key(
        (), "Muscles' channels, the target first", empty="such as APB; FDI"
    )
    """The first steers searches, and its state gates the pulses."""
    mep_ms: tuple[Positive, Positive] = key((15.0, 60.0), "MEP window", shown_if=has_muscles)
    """From the test pulse, or from a burst's last. An MEP is measured in it from peak to peak."""
    rest_uv: Positive = key(50.0, "At rest below", shown_if=has_muscles, usual=(1, 300))
    """Pulses wait while the target muscle ranges over more in 0.1 s, without mains hum."""
    contraction_uv: tuple[Positive, Positive] = key(
        (100.0, 300.0),
        "Contracted within (µV peak to peak)",
        shown_if=_CONTRACTS,
        only_if=lacks("contraction_percent"),
    )
    contraction_percent: tuple[Percent, Percent] | None = key(
        None, "Or within (% of the greatest)", shown_if=_CONTRACTS, empty="The µV above"
    )
    """Of the EMG in a `maximal-contraction` stage. It takes the place of `contraction_uv`."""
    contraction_lead_s: Positive | None = key(
        None, "Contract before each pulse for", shown_if=_CONTRACTS, usual=(1, 10), empty="No rests"
    )
    """For the rest of each interval the subject is told to relax."""
    sentinels: Annotated[tuple[Name, ...], Field(max_length=4)] = key(
        (), "Muscles that must stay silent in a train", empty="such as FDI"
    )
    """A train waits until they are silent, and activity in one ends it. Choose muscles that the
    pulses themselves do not reach."""
    sentinel_uv: Positive = key(50.0, "Silent below", shown_if=has("sentinels"), usual=(1, 300))
    """From peak to peak over 0.1 s, without mains hum and the pulses' artifacts."""

    def window_uv(self, state: str, maximum_uv: float = math.nan) -> tuple[float, float]:
        """Peak to peak over the 0.1 s before a pulse, without mains hum.

        A recording made elsewhere has no known maximum, so there all above rest is contraction.
        """
        if state != "active":
            return 0.0, self.rest_uv
        if not self.contraction_percent:
            return self.contraction_uv
        if not maximum_uv > 0:
            return self.rest_uv, math.inf
        low_uv, high_uv = (float(round(maximum_uv * p / 100)) for p in self.contraction_percent)
        return low_uv, high_uv

    @property
    def contraction_words(self) -> str:
        low, high = self.contraction_percent or self.contraction_uv
        unit = "% of its greatest contraction" if self.contraction_percent else "µV"
        return f"{low:g} to {high:g} {unit}"

    def gate(self, state: str, maximum_uv: float = math.nan) -> Gate:
        low, high = self.window_uv(state, maximum_uv)
        return Gate("muscle_uv", Hold.MUSCLE, low=low, high=high)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({canonical(name) for name in self.muscles}) < len(self.muscles):
            raise ValueError("a muscle is listed twice. Remove one")
        if not 5 <= self.mep_ms[0] <= self.mep_ms[1] - 10 <= 60:
            raise RuleError(
                "mep_ms must span 10 ms or more, within 5 to 70 ms. Correct it", "mep_ms"
            )
        if shares := self.contraction_percent:
            if "contraction_uv" in self.model_fields_set:
                raise RuleError(
                    "give contraction_uv or contraction_percent, not both", "contraction_percent"
                )
            if not 1 <= shares[0] < shares[1]:
                raise RuleError(
                    "contraction_percent is a band such as [10, 30], with the lower edge first",
                    "contraction_percent",
                )
        elif not self.rest_uv <= self.contraction_uv[0] < self.contraction_uv[1]:
            raise ValueError("contraction_uv must lie above rest_uv, with the lower edge first")
        return self
