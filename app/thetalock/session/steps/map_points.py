"""Where each MEP of a map or of a hot-spot search came from."""

import math

from thetalock.model.moment.outside_events import MapPoint
from thetalock.model.moment.pose import NOWHERE
from thetalock.model.moment.zone import Spot
from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit
from thetalock.session.trial_row import RunningTrial


def points_of(visit: Visit, step: Step) -> list[MapPoint]:
    """Of the step's present attempt, with those from before a resume."""
    return visit.progress.points.get(step.number, [])


def record_points(visit: Visit, running: RunningTrial, told: Spot | None = None) -> None:
    """One for each muscle, at the place that was `told` or else at the tracked one, if any."""
    coil, request, step = visit.outside.coil, running.row.request, running.step
    at = coil.at_pulses.get(request) if coil else None
    pose, spot = at and at.pose, told
    if coil and coil.target and pose and not told:
        # A search by clicks has no target yet, so its places count from the first.
        first = next((point.pose for point in points_of(visit, step)), pose)
        spot = pose.spot_on(coil.target.pose or first or pose)
    if not spot:
        return
    for each in (each for each in visit.meps.measured if each.request.request == request):
        size_uv = each.mep.size_uv if each.mep and not each.rejection else math.nan
        where = *(pose or NOWHERE), at.space if at else ""
        point = MapPoint(
            *where, step.number, running.trial.number, request, each.muscle, *spot, size_uv
        )
        visit.link.record(point)
        visit.progress.points.setdefault(step.number, []).append(point)
