"""The stage that maps muscles on the scalp."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has, lacks
from thetalock.model.moment.zone import Spot, Zone
from thetalock.model.stage import INTERVENTION, Part
from thetalock.model.stages.firing import Measurement
from thetalock.model.stages.searches import Extent, HotSpot
from thetalock.model.table import Count, Number, RuleError

MOST_STIMULI, LEAST_WALK = 1000, 20  # of one condition
_METHODS = {"grid": "A grid of places", "walk": "A free walk"}


class MotorMap(Measurement):
    needs_emg: ClassVar[bool] = True

    kind: Literal["map"] = key(..., "Motor map")
    """MEPs from many places around the hot spot give each muscle's area and centre of gravity."""
    method: Literal["grid", "walk"] = key("grid", "Places", choices=_METHODS)
    """A grid leads you from place to place. In a walk you choose the places as you go."""
    trials: Annotated[Count, Field(le=MOST_STIMULI)] = key(
        ..., "Trials at each place, or in a walk"
    )
    """Of each condition. One whose MEP is rejected is given again."""
    size_mm: tuple[Extent, Extent] = key((60.0, 60.0), "Width and length")
    """The target lies in the middle. No pulse is given outside."""
    spacing_mm: Annotated[Number, Field(ge=3, le=30)] = key(10.0, "Between places")
    """Of a grid. In a walk, the coil must move half as far from one pulse to the next."""
    navigated: bool = key(True, "Follow the coil by navigation", only_if=has("method", "grid"))
    """Otherwise you are told each place, and confirm that the coil is there."""
    max_deg: Annotated[Number, Field(ge=1, le=90)] = key(
        15.0, "Largest turn of the coil", shown_if=lacks("navigated", False), rare=True
    )
    """From how it lies on the target. The tilt that the head's curve needs is allowed besides."""
    max_lift_mm: Annotated[Number, Field(ge=1, le=30)] = key(
        6.0, "Furthest off the scalp", shown_if=lacks("navigated", False), rare=True
    )
    border_percent: Annotated[Number, Field(ge=1, le=90)] = key(
        10.0, "Border of the area (% of the peak)", rare=True
    )
    """The area is where the fitted MEP is at least this, and at least 50 µV."""

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        if self.when == INTERVENTION:
            raise RuleError('a map is no intervention. Set when = "before" or "after"', "when")
        if "mep" not in self.read_outs:
            raise RuleError('a map is made of MEPs. Add "mep" to read_outs', "read_outs")
        if min(self.size_mm) < 2 * self.spacing_mm:
            raise RuleError("size_mm must span twice spacing_mm. Change one", "spacing_mm")
        if self.method == "walk" and not self.navigated:
            raise RuleError('a walk needs navigation. Set method = "grid"', "navigated")
        if self.method == "walk" and self.trials < LEAST_WALK:
            raise RuleError(
                f"trials counts the whole walk, which needs {LEAST_WALK} or more. 80 is usual",
                "trials",
            )
        if self.rounds > MOST_STIMULI:
            raise RuleError(
                f"{len(self.places)} places with {self.trials} trials each are over "
                f"{MOST_STIMULI} stimuli. Lower trials, which counts at each place of a grid",
                "trials",
            )
        return self

    @property
    def places(self) -> list[Spot]:
        """Of a grid, with one on the target. A walk has none."""
        if self.method == "walk":
            return []
        steps = [math.floor(mm / 2 / self.spacing_mm + 1e-9) for mm in self.size_mm]
        xs, ys = ([round(n * self.spacing_mm, 2) for n in range(-k, k + 1)] for k in steps)
        return [(x, y) for y in reversed(ys) for x in xs]

    @property
    def rounds(self) -> int:
        return self.trials * (len(self.places) or 1)

    @property
    def tolerance_mm(self) -> float:
        """How near the coil must come to a place of the grid."""
        return min(3.0, 0.4 * self.spacing_mm) if self.method == "grid" else 0.0

    @property
    def zone(self) -> Zone | None:
        half_x, half_y = (mm / 2 + self.tolerance_mm for mm in self.size_mm)
        return Zone(half_x, half_y, self.max_deg, self.max_lift_mm) if self.navigated else None

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "Motor map"


def zone_of(stage: Part) -> Zone | None:
    """Where its tracked coil must rest for a pulse, if it fires by itself as the coil moves."""
    return stage.zone if isinstance(stage, MotorMap | HotSpot) else None
