"""What the session tells the engine, besides a `Request`; and the engine's first answer."""

from dataclasses import dataclass

from thetalock.loop.setup import Setup
from thetalock.model.errors import ThetaLockError
from thetalock.model.gates import Thresholds
from thetalock.model.reasons import Reason
from thetalock.model.stream import StreamInfo


@dataclass(frozen=True)
class Configure:
    """The first one also starts the stream."""

    number: int
    setup: Setup


@dataclass(frozen=True)
class SetThresholds:
    thresholds: Thresholds


@dataclass(frozen=True)
class ArmStimulators:
    stops_seen: int  # a Stop that overtakes this command voids it


@dataclass(frozen=True)
class CancelRequest:
    reason: Reason


@dataclass(frozen=True)
class AllowForLag:
    lag_s: float  # by which pulses show later than the rig and its loopback say


@dataclass(frozen=True)
class NoticeScene:
    """For the virtual subject, which sees no screen and hears no card."""

    time_s: float
    names: tuple[str, ...]  # its trial's condition and facts
    heard: bool


@dataclass(frozen=True)
class Fault:
    text: str
    lasting: bool = True  # otherwise arming again clears it


@dataclass(frozen=True)
class Quit:
    pass


@dataclass(frozen=True)
class Opened:
    result: StreamInfo | ThetaLockError
