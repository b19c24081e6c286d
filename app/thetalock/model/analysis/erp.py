"""The settings of the read-out `erp`: what it is locked to, and where it is measured."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from thetalock.model.analysis.ranges import Baseline, Bound, Names, PassBand, Response
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has
from thetalock.model.table import Name, NotNegative, Positive, RuleError, Table

ERP = "erp"


class ErpWindow(Table):
    name: Name = key(..., "Shown as")
    ms: Response = key(..., "From, to (ms)")
    channels: Names = key(..., "Averaged over")
    """Of these, those that the cap has."""


def _usual_windows() -> tuple[ErpWindow, ...]:
    return (
        ErpWindow(name="N1", ms=(80.0, 120.0), channels=("Cz", "FCz")),
        ErpWindow(name="P2", ms=(160.0, 220.0), channels=("Cz", "FCz")),
        ErpWindow(name="P3", ms=(300.0, 400.0), channels=("Pz",)),
    )


class ErpAnalysis(Table):
    scene: Name | None = key(None, "Locked to the scene", empty="the stimulus")
    """Its onset, or that of its sound if it has one. Otherwise it is the condition's sound, flash
    or TTL pulse."""
    screen_lag_ms: Annotated[NotNegative, Field(le=200)] = key(
        0.0, "The screen lights late by", only_if=has("scene")
    )
    """As a photodiode shows it. It moves the onset of a scene without a sound."""
    by: Name | None = key(None, "Draw by the column", empty="the condition")
    """A column of a task's table of trials."""
    windows: Annotated[tuple[ErpWindow, ...], Field(min_length=1, max_length=8)] = key(
        _usual_windows, entry="window", fresh={"name": "P3", "ms": [300, 400], "channels": ["Pz"]}
    )
    """Each gives every trial one value: its mean voltage there."""
    reference: Names | None = key(None, "Reference", empty="the average")
    """The mean of these channels, such as TP9 and TP10."""
    baseline_ms: Baseline = (-200.0, 0.0)
    band_hz: PassBand = (0.1, 30.0)
    reject_uv: Positive = key(150.0, "Reject epochs above")
    """From the baseline's start to the last window's end, once eye movements are removed."""
    bound_uv: Bound = key(None, "Smallest effect in a window")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for own in ("name", "ms"):
            if len({getattr(window, own) for window in self.windows}) < len(self.windows):
                raise RuleError(f"two windows have the same {own}. Change one", "windows")
        return self
