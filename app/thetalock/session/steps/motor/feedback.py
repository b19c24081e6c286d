"""Shows the subject how tense the target muscle is, against the window that is asked for."""

import math

from thetalock.plan.scenes import Gauge, Scene
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

_FRAME_S, _SMOOTHING = 0.05, 0.2  # the bar follows in about a quarter of a second
_SCENE = "gauge"


def with_gauge(visit: Visit, work: Waiting[None]) -> Waiting[None]:
    """Runs a step, with the gauge on the subject's screen whenever nothing else is."""
    link, level, drawn_s = visit.link, -1.0, -math.inf
    low_uv, high_uv = visit.launch.protocol.motor.contraction_uv
    text = visit.launch.texts["labels"]["contract"]
    try:
        for _ in work:
            if link.now() >= drawn_s + _FRAME_S:
                drawn_s, now_uv = link.now(), visit.meps.level_uv()
                share = ((0.0 if math.isnan(now_uv) else now_uv) - low_uv) / (high_uv - low_uv)
                level += _SMOOTHING * (min(share, 3.0) - level)
                scenes, gauge = link.on_screen.showing.scenes, Gauge(text, round(level, 2))
                if not scenes:
                    link.show(Scene(_SCENE, math.inf, gauge))
                elif scenes[0].name == _SCENE:
                    link.redraw(gauge)
            yield
    finally:
        work.close()
