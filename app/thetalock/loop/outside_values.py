"""Holds pulses for outside values and for the coil's place. `verify` runs it on the record."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from thetalock.model.design.conditions import CATCH
from thetalock.model.design.signals import GateSettings
from thetalock.model.events import Request
from thetalock.model.gates import Gate, Hold
from thetalock.model.moment.outside_events import CoilPose, CoilTarget, InputValue
from thetalock.model.moment.outside_gates import CoilGate
from thetalock.model.moment.pose import Offset, Pose
from thetalock.model.moment.zone import MOVING, Spot
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output

_INPUT, _COIL = int(Hold.INPUT), int(Hold.COIL)
MAX_AGE = "max_age_ms"  # a setting whose text names a table of the rig
OUT_OF_RANGE, OFF_TARGET, NO_TARGET = "out of range", "off target", "no target"
# A coil is at rest once it has kept within these of one pose for so long.
STILL_MM, STILL_DEG, STILL_S = 1.5, 3.0, 0.3


@dataclass
class WatchedInput:
    max_age_s: float
    gate: Gate | None
    newest: InputValue | None = None
    holds_catches: bool = True  # of the conditions that its gate names; not in older sessions

    def problem(self, moment_s: float) -> str:
        if self.newest is None or not math.isfinite(self.newest.value):
            return "missing"
        if not moment_s - self.newest.made_s <= self.max_age_s:
            return "too old"
        return OUT_OF_RANGE if self.gate and self.gate.holds(self.newest.value) else ""

    def applies_to(self, request: Request) -> bool:
        name = (self.holds_catches and request.waits_as) or request.condition
        return bool(self.gate and self.gate.applies_to(name, test=request.test))


@dataclass
class WatchedCoil:
    max_age_s: float
    gate: CoilGate | None
    newest: CoilPose | None = None
    target: CoilTarget | None = None
    offset: Offset | None = field(default=None, init=False)
    spot: Spot | None = field(default=None, init=False)  # while the target has a zone
    _in_zone: str = field(default="", init=False)  # what is wrong there
    _rests: tuple[Pose, float] | None = field(default=None, init=False)  # where, and since when

    @property
    def gates(self) -> bool:
        """A zone holds pulses in any protocol."""
        return bool(self.gate or (self.target and self.target.zone))

    def note(self, event: CoilPose | CoilTarget) -> None:
        if isinstance(event, CoilPose):
            self._note_rest(event)
            self.newest = event
        else:
            self.target = event
        self.offset = self.spot = None
        newest, target = self.newest, self.target
        if not (newest and target and newest.space == target.space):
            return
        if (pose := newest.pose) and (aim := target.pose):
            self.offset = pose.offset_from(aim)
            if zone := target.zone:
                is_still = self._rests and newest.seen_s - self._rests[1] >= STILL_S
                self.spot = pose.spot_on(aim)
                self._in_zone = zone.problem(pose, aim) or ("" if is_still else MOVING)

    def _note_rest(self, event: CoilPose) -> None:
        """What the coil did while it was unseen is not known, so its rest begins anew."""
        pose = event.pose
        if pose and self._rests and not self.unseen(event.seen_s):
            moved = pose.offset_from(self._rests[0])
            if moved.distance_mm <= STILL_MM and moved.angle_deg <= STILL_DEG:
                return
        self._rests = (pose, event.seen_s) if pose else None

    def unseen(self, moment_s: float) -> str:
        if self.newest is None:
            return "no link"
        if math.isnan(self.newest.x_mm):
            return self.newest.problem or "unseen"
        return "" if moment_s - self.newest.seen_s <= self.max_age_s else "unseen"

    def problem(self, moment_s: float) -> str:
        zone = self.target and self.target.zone
        if (why := self.unseen(moment_s)) or (self.target and self.target.roams and not zone):
            return why
        if self.target is None or math.isnan(self.target.x_mm):
            return NO_TARGET
        if (offset := self.offset) is None:
            return "other coordinates than the target's"
        if zone:
            return self._in_zone
        gate = self.gate
        return "" if not gate or (gate.is_near(offset) and gate.is_aligned(offset)) else OFF_TARGET

    def applies_to(self, request: Request) -> bool:
        """A sham or catch trial waits for the coil too, or its timing would give it away."""
        if not self.gates or (request.test and not request.stimulus.count(Output.TMS)):
            return False
        return not request.is_marker or request.condition == CATCH


def max_ages_ms(rig: Rig) -> dict[str, float]:
    """By the name of each link's table."""
    ages_ms = {f"inputs.{name}": settings.max_age_ms for name, settings in rig.inputs.items()}
    return ages_ms | ({"navigation": rig.navigation.max_age_ms} if rig.navigation else {})


class OutsideValues:
    """A gate whose link is lacking never opens."""

    def __init__(self, gates: GateSettings, ages_ms: Mapping[str, float]) -> None:
        linked = [table.partition(".")[2] for table in ages_ms if table != "navigation"]
        own = {name: each.gate(name) for name, each in gates.inputs.items()}
        self.inputs = {
            name: WatchedInput(ages_ms.get(f"inputs.{name}", 0.0) / 1e3, own.get(name))
            for name in (*linked, *gates.inputs)
        }
        self.coil: WatchedCoil | None = None
        if gates.coil or "navigation" in ages_ms:
            self.coil = WatchedCoil(ages_ms.get("navigation", 0.0) / 1e3, gates.coil)

    def note(self, event: object) -> None:
        if isinstance(event, InputValue):
            self.inputs[event.name].newest = event
        elif self.coil and isinstance(event, CoilPose | CoilTarget):
            self.coil.note(event)

    def holds(self, request: Request | None, moment_s: float) -> int:
        if request is None:
            return 0
        coil = self.coil
        held = _COIL if coil and coil.applies_to(request) and coil.problem(moment_s) else 0
        for watched in self.inputs.values():
            if watched.applies_to(request) and watched.problem(moment_s):
                return held | _INPUT
        return held
