"""Tells the subject when to tense the target muscle and how much, and when to relax it."""

import math

from thetalock.dsp.voluntary import SILENT_UNTIL_S
from thetalock.plan.scenes import Gauge, Scene, Words
from thetalock.plan.step import Step
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

_FRAME_S, _SMOOTHING = 0.05, 0.2  # the bar follows in about a quarter of a second
_RESPONSE_S = 0.35  # an MEP and its silent period are no tension
_GAUGE, _RELAX = "gauge", "relax"
_RESTED_S, _HEADLESS_PATIENCE_S = 0.5, 10.0


def relax_scene(visit: Visit) -> Scene:
    return Scene(_RELAX, math.inf, Words(visit.launch.texts["labels"]["relax"], 1.0))


def with_gauge(visit: Visit, step: Step, work: Waiting[None]) -> Waiting[None]:
    """Runs a step. Unless the screen has a task, it has the gauge or says to relax."""
    link, level_uv, drawn_s, is_firing = visit.link, 0.0, -math.inf, False
    low_uv, high_uv = visit.meps.window_uv
    text, visit.due_s = visit.launch.texts["labels"]["contract"], math.inf
    try:
        for _ in work:
            is_firing |= visit.due_s < math.inf
            is_firing &= bool(link.board.armed) and not (visit.paused or visit.guide.prompt)
            if link.now() >= drawn_s + _FRAME_S:
                drawn_s, now_uv = link.now(), visit.meps.level_uv()
                if drawn_s > link.last_pulse_s + min(_RESPONSE_S, 0.6 * step.intervals_s[0]):
                    now_uv = 0.0 if math.isnan(now_uv) else min(now_uv, 3 * high_uv)
                    level_uv += _SMOOTHING * (now_uv - level_uv)
                visit.tension_uv, scene = None, relax_scene(visit)
                if is_firing and not _may_rest(visit):
                    visit.tension_uv = round(level_uv)
                    share = (round(level_uv) - low_uv) / (high_uv - low_uv)
                    scene = Scene(_GAUGE, math.inf, Gauge(text, share))
                _show(visit, scene)
            yield
    finally:
        visit.tension_uv = None
        work.close()


def is_tense(visit: Visit) -> bool:
    return visit.meps.level_uv() > visit.launch.protocol.motor.rest_uv


def await_rest(visit: Visit) -> Waiting[None]:
    """Contraction suppresses the rhythms of the motor cortex, so resting EEG waits for its end."""
    link, protocol = visit.link, visit.launch.protocol
    start_s, tense_s = link.now(), link.now() if is_tense(visit) else -math.inf
    while link.now() < tense_s + _RESTED_S:
        if visit.guide.headless and link.now() > start_s + _HEADLESS_PATIENCE_S:
            return
        visit.guide.doing(f"{protocol.muscles[0]} is tense. Ask the subject to relax.")
        tense_s = link.now() if is_tense(visit) else tense_s
        yield


def _may_rest(visit: Visit) -> bool:
    link, lead_s = visit.link, visit.launch.protocol.motor.contraction_lead_s
    return bool(lead_s and link.last_pulse_s + SILENT_UNTIL_S < link.now() < visit.due_s - lead_s)


def _show(visit: Visit, scene: Scene) -> None:
    shown = visit.link.on_screen.showing.scenes
    if not shown or (shown[0].name in (_GAUGE, _RELAX) and shown[0].name != scene.name):
        visit.link.show(scene)
    elif shown[0].name == scene.name and shown[0] != scene:
        visit.link.redraw(scene.content)
