"""Where a coil is, and how far that is from another place. Plain Python: the engine uses it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

Vector = tuple[float, float, float]
_FURTHEST_MM = 1e5


class Offset(NamedTuple):
    distance_mm: float
    angle_deg: float  # the whole rotation, which does not depend on how a vendor names the axes
    tilt_deg: float  # its part between the two normals
    twist_deg: float  # and its part about the normal
    # The distance along the coil's own axes, since a target may be only a point.
    along_mm: float
    across_mm: float
    depth_mm: float  # without a sign: vendors' normals point into the head, or out of it

    @property
    def sideways_mm(self) -> float:
        """From the target to the line of the coil's normal."""
        return math.hypot(self.along_mm, self.across_mm)


class Pose(NamedTuple):
    """A place, and two unit vectors: the coil's normal, and an axis in its plane."""

    x_mm: float
    y_mm: float
    z_mm: float
    normal_x: float
    normal_y: float
    normal_z: float
    axis_x: float
    axis_y: float
    axis_z: float

    @classmethod
    def of(
        cls, place_mm: Sequence[float], normal: Sequence[float], axis: Sequence[float]
    ) -> Self | None:
        """None if these are no pose. A scaled or sheared space is made square."""
        if not all(abs(number) < _FURTHEST_MM for number in (*place_mm, *normal, *axis)):
            return None
        if (up := _unit(normal)) is None or (side := _unit(_cross(up, axis))) is None:
            return None
        x_mm, y_mm, z_mm = place_mm
        return cls(x_mm, y_mm, z_mm, *up, *_cross(side, up))

    @property
    def place_mm(self) -> Vector:
        return self[:3]

    @property
    def normal(self) -> Vector:
        return self[3:6]

    @property
    def axis(self) -> Vector:
        return self[6:]

    def offset_from(self, target: "Pose") -> Offset:
        normal, axis, aim_normal, aim_axis = self[3:6], self[6:], target[3:6], target[6:]
        upright, side = _dot(normal, aim_normal), _cross(normal, axis)
        trace = upright + _dot(axis, aim_axis) + _dot(side, _cross(aim_normal, aim_axis))
        # With each angle halved, the cosines of tilt and twist multiply to that of the whole.
        twist = (trace + 1) / (upright + 1) - 1 if upright > -0.999999 else 1.0
        step = self._step_from(target)
        return Offset(
            math.hypot(*step),
            _degrees((trace - 1) / 2),
            _degrees(upright),
            _degrees(twist),
            _dot(step, axis),
            _dot(step, side),
            abs(_dot(step, normal)),
        )

    def spot_on(self, target: "Pose") -> tuple[float, float]:
        """Its place in the target's plane, in mm: along the target's axis, and across it."""
        step = self._step_from(target)
        return _dot(step, target.axis), _dot(step, _cross(target.normal, target.axis))

    def lift_from(self, target: "Pose") -> float:
        """How far it is off a round scalp that both lie on, whatever its radius, in mm.

        A chord of a sphere is square to the mean of the normals at its ends.
        """
        mean = _unit([a + b for a, b in zip(self.normal, target.normal, strict=True)])
        return abs(_dot(self._step_from(target), mean)) if mean else math.inf

    def _step_from(self, target: "Pose") -> Vector:
        return self[0] - target[0], self[1] - target[1], self[2] - target[2]


NOWHERE = Pose(*[math.nan] * len(Pose._fields))


def _dot(a: Sequence[float], b: Sequence[float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Sequence[float], b: Sequence[float]) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _unit(vector: Sequence[float]) -> Vector | None:
    length = math.hypot(*vector)
    return (vector[0] / length, vector[1] / length, vector[2] / length) if length > 0.1 else None


def _degrees(cosine: float) -> float:
    return math.degrees(math.acos(-1.0 if cosine < -1.0 else cosine if cosine < 1.0 else 1.0))
