"""The virtual subject's answers."""

import math

import numpy as np

from thetalock.model.events import VirtualTruth
from thetalock.model.lab_task import NO_KEY
from thetalock.model.motor.virtual_motor import Effort
from thetalock.model.rig import VirtualSubject
from thetalock.model.stage import OUR_TASKS
from thetalock.model.virtual_tasks import TaskEffect
from thetalock.plan.scenes import Answer, Scene
from thetalock.plan.trials import Content, Trial
from thetalock.simulate.person import Person

_ACCURACY = {"": 0.84, "identical": 0.86, "mirrored": 0.74}
_USUAL_S = {"": 0.85, "identical": 0.7, "mirrored": 0.95}
_NO_EFFECT = TaskEffect(value="")
_TIME_SPREAD, _RATING_SD = 0.15, 10.0

_BURST_S, _BURST_SHARE, _BURST_SPREAD = 0.2, 0.3, 0.1


class Behaviour:
    def __init__(self, settings: VirtualSubject, seed: int) -> None:
        self._settings = settings
        self._rng = np.random.default_rng([seed, 4])
        self.person = Person.draw(settings, seed)

    def discomfort(self) -> float:
        return 100 * self._rng.beta(4, 8)

    def effect(self, trial: Trial) -> TaskEffect:
        """What the rig plants in this trial."""
        facts = {**trial.content.facts, "task": trial.task}
        own = {"condition": trial.condition} if trial.condition else {}
        return self._settings.tasks.effect(facts | own)

    def movement(self, trial: Trial, cue_s: float) -> Effort:
        """The burst with which the target muscle answers a cue."""
        mean_s = self._settings.emg_reaction_ms / 1e3 + self.effect(trial).response_time_s
        scatter = self._rng.lognormal(-(_BURST_SPREAD**2) / 2, _BURST_SPREAD)
        return Effort(cue_s + max(mean_s, 0.05) * scatter, _BURST_S, _BURST_SHARE)

    def respond(
        self, showing: int, trial: Trial, scene: Scene, flip_s: float, tms: VirtualTruth | None
    ) -> Answer | None:
        """`tms` is the brain's state at the trial's magnetic stimulus, if there was one."""
        content, effect, usual, rng = (
            trial.content,
            self.effect(trial),
            self._settings.tasks,
            self._rng,
        )
        if trial.task in OUR_TASKS:
            return self.answer(showing, content, scene, flip_s, tms, effect)
        mean_s = max(usual.response_time_s + effect.response_time_s, 0.05)
        press_s = flip_s + mean_s * rng.lognormal(-(_TIME_SPREAD**2) / 2, _TIME_SPREAD)
        if scene.asks == "rating":
            rating = min(max(rng.normal(usual.rating + effect.rating, _RATING_SD), 0.0), 100.0)
            return Answer(showing, "", rating, press_s, "virtual")
        choices = list(scene.keys)
        if content.expected and scene.question == content.questions[0].name:
            wrong = [each for each in choices if each != content.expected] or [NO_KEY]
            is_right = rng.random() < usual.accuracy + effect.accuracy + self._by_phase(tms)
            choices = [content.expected] if is_right else wrong
        choice = choices[rng.integers(len(choices))]
        return None if choice == NO_KEY else Answer(showing, choice, math.nan, press_s, "virtual")

    def answer(
        self,
        showing: int,
        content: Content,
        scene: Scene,
        flip_s: float,
        tms: VirtualTruth | None,
        effect: TaskEffect = _NO_EFFECT,
    ) -> Answer:
        """In one of the shipped tasks."""
        rng = self._rng
        seconds = _USUAL_S[content.variant] * rng.lognormal(0, 0.22) + effect.response_time_s
        seconds = min(max(seconds, 0.05), 0.9 * scene.seconds)
        if scene.name == "guess":  # TMS feels a little different: about 55 % are right
            rating = min(max(rng.normal(52.5 if tms else 47.5, 20.0), 0.0), 100.0)
            return Answer(showing, "", rating, flip_s + seconds, "virtual")
        if scene.asks == "rating":
            rating = tms.phosphene if tms else min(float(rng.exponential(1.9)), 100.0)
            rating = min(max(rating + effect.rating, 0.0), 100.0)
            return Answer(showing, "", rating, flip_s + seconds, "virtual")
        accuracy = _ACCURACY[content.variant] + self._by_phase(tms) + effect.accuracy
        says_yes = (content.expected == "yes") == (rng.random() < accuracy)
        return Answer(showing, "yes" if says_yes else "no", math.nan, flip_s + seconds, "virtual")

    def _by_phase(self, tms: VirtualTruth | None) -> float:
        """The accuracy that TMS adds. It is best at the trough."""
        effect = self._settings.memory_phase_effect
        return -effect * math.cos(math.radians(tms.theta_phase_deg)) if tms else 0.0
