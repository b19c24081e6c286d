"""What a protocol asks of outside values, and of the coil's place."""

import math
import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.gates import Gate, Hold
from thetalock.model.keys.key import key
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
    max_deg: Annotated[Positive, Field(le=90)] = key(5.0, "Largest rotation")
    """Of tilt and twist together."""
