"""A trial: a condition, a window for its stimulus, scenes (perhaps none) and facts."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thetalock.model.design.conditions import Condition
from thetalock.model.events import SEARCH_TASK
from thetalock.model.stimulus import NO_STIMULUS, Stimulus
from thetalock.model.trial_table import Facts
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
    is_set: bool = False  # the stimulus is to come at `from_s`, and the rest is slack


@dataclass(frozen=True)
class Content:
    scenes: tuple[Scene, ...]
    window: StimulusWindow
    variant: str = ""
    memory_set: str = ""
    probe: str = ""
    expected: str = ""
    facts: Facts = field(default_factory=dict, hash=False)  # its row of the task's table
    table_row: int = 0  # that row's number, from 1
    cue: str = ""  # the scene that a muscle's reaction is timed from
    moves: bool = False  # the cue asks for a movement

    @classmethod
    def paced(
        cls, interval_s: float, variant: str = "", patience_s: float = _PATIENCE_S
    ) -> "Content":
        """No scenes, and the stimulus this long after the one before."""
        return cls((), StimulusWindow(LAST_STIMULUS, interval_s, interval_s + patience_s), variant)

    @property
    def has_window(self) -> bool:
        return self.window.until_s > 0

    @property
    def questions(self) -> list[Scene]:
        """The scenes at which an answer's time begins. One that takes keys is the main one."""
        asking = (scene for scene in self.scenes if scene.asks and not scene.goes_on)
        return sorted(asking, key=lambda scene: scene.asks != "keys")

    @property
    def shortest_s(self) -> float:
        """With an answer at once, and a stimulus at the start of its window."""
        window = self.window
        if not self.scenes:
            return window.from_s
        lengths_s = {s.name: s.seconds for s in self.scenes if not (s.asks and s.ends_on_answer)}
        if window.ends_scene_after_s and window.after in lengths_s:
            soonest_s = window.from_s + window.ends_scene_after_s
            lengths_s[window.after] = min(lengths_s[window.after], soonest_s)
        return sum(lengths_s.values())

    @property
    def usual_s(self) -> float:
        ended = (scene for scene in self.scenes if scene.asks and scene.ends_on_answer)
        return self.shortest_s + sum(min(scene.seconds, _USUAL_ANSWER_S) for scene in ended)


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
