"""All that the experimenter is shown before an arming. A headless run logs its words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thetalock.model.design.conditions import Condition
from thetalock.model.stimulus import Pulse, Stimulus


class Figure(NamedTuple):
    value: str  # with its unit
    caption: str
    is_limit: bool = False  # it is not planned to be reached


class Shape(NamedTuple):
    """Stimuli that differ only in their levels, and so share a picture."""

    stimuli: tuple[Stimulus, ...]  # the strongest first
    names: tuple[str, ...] = ()  # of their conditions; none while blinded
    conditions: tuple[Condition, ...] = ()


class SearchAhead(NamedTuple):
    """What a search can say of itself. Its later levels follow from the answers."""

    place: str  # of the coil or the electrodes
    coming: Sequence[Stimulus]
    highest: Pulse | None = None  # where its level can rise
    later: tuple[Shape, ...] = ()  # what it gives besides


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
