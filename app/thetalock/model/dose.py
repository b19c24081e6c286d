"""What a subject has received, against the limits on counts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from thetalock.model.design.safety import Safety
from thetalock.model.stimulus import Output


class CountLimit(NamedTuple):
    dose: Output
    key: str  # in [safety]
    words: str
    most: int
    used: int

    @property
    def left(self) -> int:
        return self.most - self.used


@dataclass(frozen=True)
class Dose:
    """What a subject has received so far."""

    tms_pulses: int = 0
    electrical_pulses: int = 0
    last_burst_s: float = -math.inf
    other_tms_pulses: int = 0  # in this sitting, under other protocols

    def limits(self, safety: Safety) -> list[CountLimit]:
        today = self.tms_pulses + self.other_tms_pulses
        counts = (
            (Output.TMS, "max_tms_pulses", "TMS", self.tms_pulses),
            (Output.TMS, "max_tms_pulses_per_day", "daily TMS", today),
            (Output.ELECTRICAL, "max_electrical_pulses", "electrical", self.electrical_pulses),
        )
        return [
            CountLimit(dose, key, words, most, used)
            for dose, key, words, used in counts
            if (most := getattr(safety, key)) is not None
        ]
