"""What other programs tell a session. Each class is a table of the session file."""

import math
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Annotated

from thetalock.model.events import Event, Text
from thetalock.model.moment.pose import Pose
from thetalock.model.moment.zone import Spot, Zone

Space = Annotated[str, 32]
_POSE_OF, _ZONE_OF = attrgetter(*Pose._fields), attrgetter(*Zone._fields)


@dataclass(frozen=True)
class InputValue(Event):
    table = "inputs"
    name: str
    value: float  # NaN: none
    made_s: float  # its age counts from here


@dataclass(frozen=True)
class Posed(Event):
    """NaN throughout where there is no pose."""

    x_mm: float
    y_mm: float
    z_mm: float
    normal_x: float
    normal_y: float
    normal_z: float
    axis_x: float
    axis_y: float
    axis_z: float
    space: Space  # poses compare only within one

    @property
    def pose(self) -> Pose | None:
        return None if math.isnan(self.x_mm) else Pose(*_POSE_OF(self))


@dataclass(frozen=True)
class CoilPose(Posed):
    table = "coil_poses"
    seen_s: float
    problem: str = ""  # why there is no pose


@dataclass(frozen=True)
class CoilTarget(Posed):
    """Where the coil belongs from now on."""

    table = "coil_targets"
    site: str
    name: str
    roams: bool = False  # anywhere will do, or anywhere in the zone, as long as the coil is seen
    half_x_mm: float = math.nan  # from here on the fields of a `Zone`, if it has one
    half_y_mm: float = math.nan
    max_deg: float = math.nan
    max_lift_mm: float = math.nan
    spot_x_mm: float = math.nan
    spot_y_mm: float = math.nan
    within_mm: float = math.nan
    beyond_mm: float = math.nan

    @cached_property
    def zone(self) -> Zone | None:
        return Zone(*_ZONE_OF(self)) if self.half_x_mm > 0 else None


@dataclass(frozen=True)
class PulsePose(Posed):
    table = "pulse_poses"
    request: int
    planned_s: float
    site: str
    target: str
    distance_mm: float
    angle_deg: float
    tilt_deg: float
    twist_deg: float
    along_mm: float
    across_mm: float
    depth_mm: float = math.nan


@dataclass(frozen=True)
class MapPoint(Posed):
    """One muscle's MEP in a map or a hot-spot search, with the place that it came from."""

    table = "map_points"
    step: int
    trial: int
    request: int
    muscle: str
    map_x_mm: float
    map_y_mm: float
    mep_uv: float  # NaN: rejected

    @property
    def spot(self) -> Spot:
        return self.map_x_mm, self.map_y_mm


@dataclass(frozen=True)
class TaskMessage(Event):
    """What a lab's own task said, or was told."""

    table = "task_messages"
    kind: str  # ask, cancel, marker, response, end, malformed; or answer, for what it was told
    trial: int  # 0: none
    sent_s: float
    text: Text


Reading = InputValue | CoilPose
