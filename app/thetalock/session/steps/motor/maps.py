"""A motor map: a series whose every trial has a place."""

from dataclasses import dataclass, replace

from thetalock.model import stages
from thetalock.model.moment.zone import Spot, marked_site
from thetalock.plan.maps import place_of, place_words
from thetalock.plan.sources import was_served
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.map_points import points_of, record_points
from thetalock.session.steps.motor.series import SeriesView, give_series
from thetalock.session.steps.registry import run_stage
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials.runner import Conduct

THERE = "The coil is there: fire"
_PATIENCE_S = 30.0  # for the coil, after which its place comes again at the end


@dataclass
class MapView(SeriesView):
    stage: stages.MotorMap
    next_place: Spot | None = None  # of a grid


@run_stage.register(stages.MotorMap)
def motor_map(stage: stages.MotorMap, visit: Visit, step: Step) -> Waiting[None]:
    view = MapView(step.number, stage)
    coil, zone = visit.outside.coil, stage.zone
    confirmed: tuple[Spot, int] | None = None  # and under which arming

    def lead_to(trial: Trial) -> Waiting[None]:
        nonlocal confirmed
        view.next_place = place = place_of(trial)
        if coil and zone and place:
            coil.confine(zone.at(place, stage.tolerance_mm))
        elif coil and zone and (points := points_of(visit, step)):
            coil.confine(zone.away_from(points[-1].spot, stage.spacing_mm / 2))
        elif place and confirmed != (now := (place, visit.link.board.armings)):
            text = f"Move the coil {place_words(place)}. Keep its direction."
            yield from visit.guide.ask(Prompt(text, (THERE,), dose=True))
            confirmed = now

    def note(running: RunningTrial) -> Waiting[None]:
        yield from ()
        if was_served(running.row):
            record_points(visit, running, None if zone else place_of(running.trial))

    planned = replace(step, trials=tuple(_for_the_coil(stage, step, t) for t in step.trials))
    conduct = Conduct(lambda _: _words(stage), place=lead_to, after=note)
    yield from give_series(visit, planned, view, conduct)
    view.next_place = None
    if view.results:  # so that the map stays in sight
        text = "The map is done. Return the coil to its target."
        yield from visit.guide.ask(Prompt(text, ("Continue",)))


def _for_the_coil(stage: stages.MotorMap, step: Step, trial: Trial) -> Trial:
    """It waits longer than a series' trial. Without navigation, its site says where it is."""
    window, place = trial.content.window, place_of(trial)
    window = replace(window, until_s=window.from_s + _PATIENCE_S)
    site = marked_site(step.site, place) if place and not stage.navigated else ""
    return replace(trial, content=replace(trial.content, window=window), site=site)


def _words(stage: stages.MotorMap) -> str:
    extent = f"{stage.size_mm[0]:g} × {stage.size_mm[1]:g} mm"
    if stage.method == "walk":
        return f"Pulses come by themselves whenever the coil rests at a new place within {extent}."
    grid = f"The grid has {len(stage.places)} places within {extent}."
    if stage.navigated:
        return f"{grid} Pulses come by themselves whenever the coil rests at the next one."
    return f"{grid} You are told each, and confirm it."
