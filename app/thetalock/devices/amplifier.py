"""What the engine asks of an amplifier."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thetalock.model.arrays import Samples
from thetalock.model.events import Event, Request
from thetalock.model.moment.zone import Spot
from thetalock.model.motor.virtual_motor import Effort
from thetalock.model.stream import StreamInfo


class Trigger(NamedTuple):
    position: float  # in samples from the block's first one; may be fractional or negative
    bits: int


class Block(NamedTuple):
    samples_uv: Samples  # samples × channels
    arrival_s: float  # of the newest sample
    lost_before: int = 0
    restarted: bool = False  # the amplifier's own count or clock jumped
    triggers: Sequence[Trigger] = ()
    events: Sequence[Event] = ()


def rising_edges(words: NDArray[np.int64], word_before: int) -> list[Trigger]:
    """From a channel of levels. An edge shows in the next sample: half a sample late on average."""
    risen = words & ~np.append(word_before, words[:-1])
    return [Trigger(row - 0.5, int(risen[row])) for row in risen.nonzero()[0].tolist()]


class Amplifier(ABC):
    silence_advice = "Check that the amplifier is measuring and its cable is in."

    @property
    def remark(self) -> str:
        """What somebody who tests the open amplifier should know."""
        return ""

    @property
    def cautions(self) -> list[str]:
        """What may be wrong with the open amplifier, and the remedy. A session warns of each."""
        return []

    def require_triggers(self, masks: Mapping[str, int]) -> None:  # noqa: B027
        """Once open, raises InputError if it cannot hear these bits. The keys say what for."""

    @abstractmethod
    def open(self) -> StreamInfo:
        """Connects, or raises InputError."""

    @abstractmethod
    def start(self) -> None:
        """Begins the stream at the present moment."""

    @abstractmethod
    def read(self, wanted: int, timeout_s: float) -> Block | None:
        """Returns once `wanted` samples are there, or at the timeout with what has come."""

    def follow_coil(self, spot: Callable[[], Spot | None]) -> None:  # noqa: B027
        """The virtual subject's MEPs depend on where on a map the coil is."""

    def notice_request(self, request: Request) -> None:  # noqa: B027
        """The virtual subject contracts a muscle when a request asks for that."""

    def notice_effort(self, effort: Effort) -> None:  # noqa: B027
        """The virtual subject tenses a muscle when a real one is told to."""

    def notice_edge(self, line: str, time_s: float, request: Request | None) -> None:  # noqa: B027
        """A line rose, or a marker was set. Only a simulated amplifier needs telling."""

    def notice_scene(self, time_s: float, names: Collection[str], *, heard: bool) -> None:  # noqa: B027
        """The virtual subject sees or hears a task's scene, of a trial with these facts."""

    def close(self) -> None:  # noqa: B027
        """Releases whatever `open` took."""
