"""Decides, frame by frame, which scene is on. Real and virtual screens both follow it."""

import math
from dataclasses import replace

from thetalock.model.events import Flip
from thetalock.model.rig import Buttons
from thetalock.plan.scenes import (
    CODES,
    CONTINUE,
    PICK,
    Answer,
    EndScene,
    Finished,
    Redraw,
    Scene,
    Showing,
    StandIn,
)


def choice_for(key: str, asks: str, buttons: Buttons) -> str | None:
    """What a key means when this kind of answer is asked for."""
    meanings = {buttons.yes.lower(): "yes", buttons.no.lower(): "no"}
    if asks == CONTINUE and key in ("space", *meanings):
        return CONTINUE
    return meanings.get(key) if asks in ("yes-no", PICK) else None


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
        self._answer: Answer | None = None
        self._dropped = self._dropped_before = 0
        self._last_flip_s = math.nan

    @property
    def scene(self) -> Scene | None:
        scenes = self.showing.scenes
        scene = scenes[self._index] if self._index < len(scenes) else None
        return replace(scene, content=self._redraw.content) if scene and self._redraw else scene

    @property
    def asks(self) -> str:
        """The kind of answer that would count now."""
        return self.scene.asks if self.scene and not self.is_new and not self._answer else ""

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
            case Answer() if self.asks and news.showing == self.showing.number:
                if news.press_s >= self.onset_s:  # an older press belongs to the scene before
                    self._answer = news

    def next_scene(self, flip_s: float) -> Scene | None:
        """What to draw for the flip that is expected at `flip_s`."""
        if (scene := self.scene) is None or self.is_new:
            return scene
        if self._stand_in and flip_s >= self._stand_in.at_s:
            self.tell(self._stand_in.answer)
        # A scene lasts a whole number of frames, and a dropped frame does not lengthen it.
        end_s = self._ends_s.get(scene.name, self.onset_s + scene.seconds)
        if flip_s >= end_s - self._frame_s / 2 or (scene.asks and self._answer):
            self._index, self.is_new = self._index + 1, True
        return self.scene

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
            return Flip(self.showing.number, scene.name, CODES.get(scene.name, 0), dropped)
        return Finished(self.showing.number, self._answer, self._dropped)
