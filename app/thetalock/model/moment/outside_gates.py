"""What a protocol asks of outside values, and of the coil's place."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.gates import Gate, Hold
from thetalock.model.keys.key import key
from thetalock.model.moment.pose import Offset
from thetalock.model.table import ANY_CASE, Name, Number, Positive, Table


def _check_input_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+", name) or len(name.encode()) > 48:
        raise ValueError(f"the name '{name}' cannot be used. Use up to 48 letters, digits, - and _")
    return name


InputName = Annotated[str, ANY_CASE, AfterValidator(_check_input_name)]


class InputGate(Table):
    at_least: Number | None = key(None, empty="no lower limit")
    at_most: Number | None = key(None, empty="no upper limit")
    conditions: Annotated[tuple[Name, ...], Field(min_length=1)] | None = key(
        None, "Only for the conditions", refers="conditions", empty="all wait, and test pulses too"
    )

    def gate(self, name: str) -> Gate:
        low = -math.inf if self.at_least is None else self.at_least
        high = math.inf if self.at_most is None else self.at_most
        return Gate(name, Hold.INPUT, low=low, high=high, conditions=self.conditions)

    @property
    def words(self) -> str:
        limits = {"at least": self.at_least, "at most": self.at_most}
        return " and ".join(f"{word} {at:g}" for word, at in limits.items() if at is not None)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("this gate has no limit. Give at_least, at_most or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("at_least is above at_most, so no value could pass. Swap them")
        return self


class CoilGate(Table):
    max_mm: Annotated[Positive, Field(le=50)] = key(3.0, "Furthest from the target")
    """In any direction; or with `max_depth_mm`, sideways from the coil's normal."""
    max_depth_mm: Annotated[Positive, Field(le=100)] | None = key(
        None, "Furthest in depth", empty="depth counts towards the distance"
    )
    """Along the coil's normal. For a target in the brain, give a little more than its depth."""
    max_deg: Annotated[Positive, Field(le=90)] = key(5.0, "Largest rotation")
    rotation: Literal["whole", "tilt", "none"] = key("whole", "Rotation that counts")
    """`whole` is tilt and twist together. A target that is only a point needs `none`."""

    def is_near(self, offset: Offset) -> bool:
        if self.max_depth_mm is None:
            return offset.distance_mm <= self.max_mm
        return offset.sideways_mm <= self.max_mm and offset.depth_mm <= self.max_depth_mm

    def is_aligned(self, offset: Offset) -> bool:
        angle_deg = offset.tilt_deg if self.rotation == "tilt" else offset.angle_deg
        return self.rotation == "none" or angle_deg <= self.max_deg

    @property
    def words(self) -> str:
        """Of a coil that is off target."""
        far = f"more than {self.max_mm:g} mm from its target"
        if self.max_depth_mm:
            far += f" sideways or {self.max_depth_mm:g} mm in depth"
        turned = {
            "whole": f", or rotated by more than {self.max_deg:g}° (tilt and twist together)",
            "tilt": f", or tilted by more than {self.max_deg:g}°",
        }
        return far + turned.get(self.rotation, "")
