"""The patch of scalp around a target within which a moving coil may fire."""

import math
import re
from typing import NamedTuple

from thetalock.model.moment.pose import Pose

Spot = tuple[float, float]  # mm from the target, along its coil's axis and across it
OUTSIDE, LIFTED, TURNED = "outside the map", "off the scalp", "turned too far"
ELSEWHERE, NOT_MOVED, MOVING = "not at the next place", "not moved on yet", "moving"
_ROUNDEST_MM = 60.0  # the radius of a head where it curves most


def marked_site(site: str, spot: Spot) -> str:
    """What a request calls a place of a map whose coil is not tracked."""
    return f"{site} at {spot[0]:g}, {spot[1]:g}"


def unmarked(site: str) -> tuple[str, Spot | None]:
    found = re.fullmatch(r"(.*) at (-?\d+\.?\d*), (-?\d+\.?\d*)", site)
    return (found[1], (float(found[2]), float(found[3]))) if found else (site, None)


class Zone(NamedTuple):
    """A rectangle in the target's plane. The coil must also lie as it does on the target."""

    half_x_mm: float
    half_y_mm: float
    max_deg: float
    max_lift_mm: float
    # Within it, the coil must be so near to a spot, and so far from it.
    spot_x_mm: float = 0.0
    spot_y_mm: float = 0.0
    within_mm: float = math.inf
    beyond_mm: float = 0.0

    @property
    def spot(self) -> Spot:
        return self.spot_x_mm, self.spot_y_mm

    def at(self, spot: Spot, within_mm: float) -> "Zone":
        return self._replace(spot_x_mm=spot[0], spot_y_mm=spot[1], within_mm=within_mm)

    def away_from(self, spot: Spot, beyond_mm: float) -> "Zone":
        return self._replace(spot_x_mm=spot[0], spot_y_mm=spot[1], beyond_mm=beyond_mm)

    def spot_problem(self, spot: Spot) -> str:
        if abs(spot[0]) > self.half_x_mm or abs(spot[1]) > self.half_y_mm:
            return OUTSIDE
        apart_mm = math.dist(spot, self.spot)
        if apart_mm > self.within_mm:
            return ELSEWHERE
        return NOT_MOVED if apart_mm < self.beyond_mm else ""

    def problem(self, pose: Pose, target: Pose) -> str:
        """Why a coil in this pose may not fire, or nothing."""
        if why := self.spot_problem(pose.spot_on(target)):
            return why
        offset = pose.offset_from(target)
        curve_deg = math.degrees(math.hypot(*pose.spot_on(target)) / _ROUNDEST_MM)
        if offset.twist_deg > self.max_deg or offset.tilt_deg > self.max_deg + curve_deg:
            return TURNED
        return LIFTED if pose.lift_from(target) > self.max_lift_mm else ""
