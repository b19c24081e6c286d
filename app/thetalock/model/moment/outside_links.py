"""A rig's links to other programs: values, a navigation system, a lab's own task, and outlets."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.device import Device, by_kind
from thetalock.model.keys.key import key
from thetalock.model.table import Number, Positive, RuleError, Table

StreamName = Annotated[str, Field(min_length=1, max_length=200)]
SIMULATED = "simulated"


class InputSettings(Device):
    max_age_ms: Annotated[Number, Field(ge=10, le=3_600_000)] = key(500.0, "Values expire after")
    """An older value counts as missing."""


class SimulatedInput(InputSettings):
    """It swings between two values."""

    kind: Literal["simulated"]
    lowest: Number = key(0.0, "Lowest value")
    highest: Number = key(1.0, "Highest value")
    period_s: Positive = key(3.0, "One swing takes")


class NavigatorSettings(Device):
    max_age_ms: Annotated[Number, Field(ge=50, le=2000)] = key(250.0, "Coil counts as unseen after")


class SimulatedNavigator(NavigatorSettings):
    kind: Literal["simulated"]


class TaskLinkSettings(Device):
    pass


class SimulatedTask(TaskLinkSettings):
    kind: Literal["simulated"]


AnyInput = Annotated[InputSettings, by_kind(InputSettings)]
AnyNavigator = Annotated[NavigatorSettings, by_kind(NavigatorSettings)]
AnyTaskLink = Annotated[TaskLinkSettings, by_kind(TaskLinkSettings)]


class Outlets(Table):
    """The name of each LSL stream that is to be offered."""

    eeg: StreamName | None = key(None, "Offer all channels as")
    source: StreamName | None = key(None, "Offer the source signal as")
    phase: StreamName | None = key(None, "Offer phase, frequency and amplitude as")
    events: StreamName | None = key(None, "Offer stimuli, MEPs, steps and arming as")

    @property
    def names(self) -> list[str]:
        return [name for name in (self.eeg, self.source, self.phase, self.events) if name]

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("two outlets have the same name. Give each its own")
        return self


def check_nothing_is_made_up(links: Mapping[str, Device]) -> None:
    """For a rig that can fire at a person."""
    for name, link in links.items():
        if link.kind == SIMULATED:
            raise RuleError(
                f"[{name}] is simulated, and must not decide when a real port fires. Name the "
                "real one, or remove it",
                name,
            )
