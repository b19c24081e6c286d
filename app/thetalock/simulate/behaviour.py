"""The virtual subject's answers."""

import math

import numpy as np

from thetalock.model.events import VirtualTruth
from thetalock.model.rig import VirtualSubject
from thetalock.plan.scenes import Answer, Scene
from thetalock.plan.trials import Content
from thetalock.simulate.person import Person

_ACCURACY = {"": 0.84, "identical": 0.86, "mirrored": 0.74}
_USUAL_S = {"": 0.85, "identical": 0.7, "mirrored": 0.95}


class Behaviour:
    def __init__(self, settings: VirtualSubject, seed: int) -> None:
        self._settings = settings
        self._rng = np.random.default_rng([seed, 4])
        self.person = Person.draw(settings, seed)

    def discomfort(self) -> float:
        return 100 * self._rng.beta(4, 8)

    def answer(
        self, showing: int, content: Content, scene: Scene, flip_s: float, tms: VirtualTruth | None
    ) -> Answer:
        """`tms` is the brain's state at the trial's magnetic stimulus, if there was one."""
        rng = self._rng
        seconds = min(_USUAL_S[content.variant] * rng.lognormal(0, 0.22), 0.9 * scene.seconds)
        if scene.name == "guess":  # TMS feels a little different: about 55 % are right
            rating = min(max(rng.normal(52.5 if tms else 47.5, 20.0), 0.0), 100.0)
            return Answer(showing, "", rating, flip_s + seconds, "virtual")
        if scene.asks == "rating":
            rating = tms.phosphene if tms else min(float(rng.exponential(1.9)), 100.0)
            return Answer(showing, "", rating, flip_s + seconds, "virtual")
        accuracy = _ACCURACY[content.variant]
        if tms:  # best at the trough
            accuracy -= self._settings.memory_phase_effect * math.cos(
                math.radians(tms.theta_phase_deg)
            )
        says_yes = (content.expected == "yes") == (rng.random() < accuracy)
        return Answer(showing, "yes" if says_yes else "no", math.nan, flip_s + seconds, "virtual")
