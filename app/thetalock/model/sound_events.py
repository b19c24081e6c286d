"""The sounds of a task's scenes. One that is a stimulus stands in the table of pulses."""

from dataclasses import dataclass

from thetalock.model.events import Event


@dataclass(frozen=True)
class SceneSound(Event):
    table = "scene_sounds"
    showing: int
    scene: str
    sound: str
    level_db: float
    onset_s: float  # at the ear. NaN: a Stop silenced it
    onset_sample: float
