"""A trial: a condition, a window for its stimulus, scenes (perhaps none) and facts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thetalock.model.design.conditions import Condition
from thetalock.model.events import SEARCH_TASK
from thetalock.model.stimulus import NO_STIMULUS, Stimulus
from thetalock.plan.scenes import Scene

TEST = "test"  # the condition of a search's pulse
# What a window can count from, besides a scene's onset.
LAST_STIMULUS, CLOCK = "the last stimulus", "the clock's zero"
_USUAL_ANSWER_S = 1.0
_PATIENCE_S = 10.0  # for a paced stimulus's moment, after which its trial is tried later


class Aim(NamedTuple):
    """The moment that a stimulus waits for."""

    target_deg: float = math.nan  # NaN: any phase
    open_loop: bool = False
    waits_as: str = ""  # for a catch trial, the condition whose moment it waits for

    @classmethod
    def of(cls, condition: Condition, rng: np.random.Generator) -> "Aim":
        phase = condition.phase_deg
        if isinstance(phase, str):
            phase = float(rng.uniform(0, 360)) if phase == "uniform" else math.nan
        return cls(phase, condition.open_loop)

    def as_catch(self, name: str) -> "Aim":
        """A catch trial waits as that condition does, so that its timing tells nothing."""
        return self._replace(waits_as=name)


@dataclass(frozen=True)
class StimulusWindow:
    after: str  # a scene, LAST_STIMULUS or CLOCK
    from_s: float
    until_s: float
    ends_scene_after_s: float | None = None


@dataclass(frozen=True)
class Content:
    scenes: tuple[Scene, ...]
    window: StimulusWindow
    variant: str = ""
    memory_set: str = ""
    probe: str = ""
    expected: str = ""

    @classmethod
    def paced(
        cls, interval_s: float, variant: str = "", patience_s: float = _PATIENCE_S
    ) -> "Content":
        """No scenes, and the stimulus this long after the one before."""
        return cls((), StimulusWindow(LAST_STIMULUS, interval_s, interval_s + patience_s), variant)

    @property
    def shortest_s(self) -> float:
        """With an answer at once, and a stimulus at the start of its window."""
        window = self.window
        if not self.scenes:
            return window.from_s
        total_s = sum(scene.seconds for scene in self.scenes if not scene.asks)
        return total_s - (window.until_s - window.from_s if window.ends_scene_after_s else 0.0)

    @property
    def usual_s(self) -> float:
        return self.shortest_s + _USUAL_ANSWER_S * sum(bool(scene.asks) for scene in self.scenes)


@dataclass(frozen=True)
class Trial:
    number: int  # from 1 in its step
    task: str
    condition: str  # empty where nothing is asked of the engine
    content: Content
    aim: Aim = Aim()  # noqa: RUF009
    stimulus: Stimulus = NO_STIMULUS  # as planned
    site: str = ""  # where that is not the step's

    @classmethod
    def of_search(
        cls, number: int, stimulus: Stimulus, interval_s: float, variant: str = "", site: str = ""
    ) -> "Trial":
        """A stimulus that waits for no phase. It passes the guard like any other."""
        content = Content.paced(interval_s, variant)
        return cls(number, SEARCH_TASK, TEST, content, stimulus=stimulus, site=site)
