"""All that the experimenter is shown before an arming. A headless run logs its words."""

from dataclasses import dataclass
from typing import NamedTuple

from thetalock.model.design.conditions import Condition
from thetalock.model.stimulus import Stimulus


class Figure(NamedTuple):
    value: str  # with its unit
    caption: str


class Shape(NamedTuple):
    """Stimuli that differ only in their levels, and so share a picture."""

    stimuli: tuple[Stimulus, ...]  # the strongest first
    names: tuple[str, ...] = ()  # of their conditions; none while blinded
    conditions: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class ArmingCard:
    places: tuple[str, ...]  # the arm, and where coils and electrodes go
    details: tuple[str, ...]  # the dose in sentences, of which the figures are the gist
    figures: tuple[Figure, ...] = ()
    shapes: tuple[Shape, ...] = ()
    cautions: tuple[str, ...] = ()  # arming says that these have been read

    @property
    def words(self) -> str:
        return " ".join((*self.places, *self.details))
