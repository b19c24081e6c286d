"""Decides, frame by frame, which scene is on. Real and virtual screens both follow it."""

import math
from dataclasses import replace

from thetalock.model.events import Flip
from thetalock.model.rig import Buttons
from thetalock.plan.scenes import (
    CODES,
    CONTINUE,
    Answer,
    EndScene,
    Finished,
    Redraw,
    Scene,
    Showing,
    StandIn,
)


def choice_for(key: str, scene: Scene | None, buttons: Buttons) -> str | None:
    """What a key means in this scene."""
    meanings = {buttons.yes.lower(): "yes", buttons.no.lower(): "no"}
    if not (scene and scene.asks):
        return None
    if scene.asks == CONTINUE:
        return CONTINUE if key in ("space", *meanings) else None
    names = (key, meanings.get(key), key.removeprefix("num_"))
    points_only = scene.asks == "rating"
    return next((n for n in names if n in scene.keys and (n.isdecimal() or not points_only)), None)


class Player:
    """For each frame: `tell` it any news, draw `next_scene`, flip, and call `flipped`."""

    def __init__(self, frame_s: float) -> None:
        self._frame_s = frame_s
        self._begin(Showing(0, ()))

    def _begin(self, showing: Showing) -> None:
        self.showing, self._index = showing, 0
        self.is_new, self.onset_s = True, math.nan
        self._redraw: Redraw | None = None
        self._ends_s: dict[str, float] = {}
        self._stand_in: StandIn | None = None
        self._answers: dict[str, Answer] = {}  # by question
        self._asked_s = math.nan
        self._dropped = self._dropped_before = 0
        self._last_flip_s = math.nan

    @property
    def scene(self) -> Scene | None:
        scenes = self.showing.scenes
        scene = scenes[self._index] if self._index < len(scenes) else None
        return replace(scene, content=self._redraw.content) if scene and self._redraw else scene

    @property
    def asking(self) -> Scene | None:
        """The scene, if an answer to it would count now."""
        scene = self.scene
        is_open = scene and scene.asks and scene.question not in self._answers
        return scene if scene and is_open and (scene.goes_on or not self.is_new) else None

    def tell(self, news: Showing | EndScene | Redraw | StandIn | Answer) -> None:
        match news:
            case Showing():
                self._begin(news)
            case EndScene() if news.showing == self.showing.number:
                self._ends_s[news.scene] = news.at_s
            case Redraw() if news.showing == self.showing.number:
                self._redraw = news
            case StandIn() if news.answer.showing == self.showing.number:
                self._stand_in = news
            case Answer() if (scene := self.asking) and news.showing == self.showing.number:
                if news.press_s >= self._asked_s:  # an older press belongs to the scene before
                    self._answers[scene.question] = news

    def next_scene(self, flip_s: float) -> Scene | None:
        """What to draw for the flip that is expected at `flip_s`."""
        if (scene := self.scene) is None or self.is_new:
            return scene
        if self._stand_in and flip_s >= self._stand_in.at_s:
            self.tell(self._stand_in.answer)
        # A scene lasts a whole number of frames, and a dropped frame does not lengthen it.
        end_s = self._ends_s.get(scene.name, self.onset_s + scene.seconds)
        if flip_s >= end_s - self._frame_s / 2 or self._is_answered(scene):
            self._index, self.is_new = self._index + 1, True
        return self.scene

    def _is_answered(self, scene: Scene) -> bool:
        return scene.ends_on_answer and scene.question in self._answers

    def flipped(self, flip_s: float) -> Flip | Finished | None:
        frames = (flip_s - self._last_flip_s) / self._frame_s
        self._last_flip_s = flip_s
        if frames > 1.5:
            self._dropped += round(frames) - 1
        if not self.is_new:
            return None
        self.is_new, self.onset_s = False, flip_s
        dropped, self._dropped_before = self._dropped - self._dropped_before, self._dropped
        if scene := self.scene:
            self._asked_s = self._asked_s if scene.goes_on else flip_s
            code = CODES.get(scene.name, 0) if scene.code is None else scene.code
            return Flip(self.showing.number, scene.name, code, dropped)
        last = next(reversed(self._answers.values()), None)
        return Finished(self.showing.number, last, self._dropped, self._answers)
