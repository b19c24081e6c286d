"""What the session tells the engine, besides a `Request`; and the engine's first answer."""

import math
from dataclasses import dataclass

from thetalock.loop.setup import Setup
from thetalock.model.errors import ThetaLockError
from thetalock.model.events import Setting
from thetalock.model.gates import GATES, Thresholds
from thetalock.model.stream import StreamInfo


@dataclass(frozen=True)
class Configure:
    """The first one also starts the stream."""

    number: int
    setup: Setup


@dataclass(frozen=True)
class SetThresholds:
    thresholds: Thresholds

    def changes_from(self, before: Thresholds) -> list[Setting]:
        values = {gate.key: getattr(self.thresholds, gate.key) for gate in GATES}
        return [
            Setting(f"gates.{key}", math.nan if value is None else value)
            for key, value in values.items()
            if value != getattr(before, key)
        ]


@dataclass(frozen=True)
class Arm:
    stops_seen: int  # a Stop that overtakes this command voids it


@dataclass(frozen=True)
class Cancel:
    reason: str


@dataclass(frozen=True)
class Fault:
    text: str


@dataclass(frozen=True)
class Quit:
    pass


@dataclass(frozen=True)
class Opened:
    result: StreamInfo | ThetaLockError
