"""The subject's keys, mouse and button box, timed on the session's clock."""

import contextlib
import math
import time
from typing import Any

import pyglet
from psychopy import core, event
from psychopy.hardware import keyboard

from thetalock.bus import system
from thetalock.devices.button_box import ButtonReader
from thetalock.model.rig import Buttons
from thetalock.plan.player import Player, choice_for
from thetalock.plan.scenes import PICK, Answer
from thetalock.plan.shapes import UNMOVED

_STOP_KEYS = ("escape", "f8")  # the console's Stop and Pause, should this window have the focus
_EVERYWHERE = "keyboard ptb"
_MOUSE = {1: "mouse-left", 2: "mouse-middle", 4: "mouse-right"}  # by pyglet's numbers


class Inputs:
    """Psychtoolbox stamps a press when it happens. The window's events come a frame later."""

    def __init__(self, window: Any, buttons: Buttons, scale_px: float) -> None:
        self._window, self._buttons, self._scale_px = window, buttons, scale_px
        for key in {buttons.yes.lower(), buttons.no.lower()} - set(_MOUSE.values()):
            if not any(hasattr(pyglet.window.key, name.upper()) for name in (key, f"_{key}")):
                raise ValueError(f"'{key}' under [buttons] is not a key; try j, 1 or mouse-left")
        self._clock = core.Clock()
        self._precise: Any = None
        with contextlib.suppress(Exception):  # it needs rights and libraries that a PC may lack
            if keyboard.havePTB and system.allows_real_time():  # refused that, it can crash
                self._precise = keyboard.Keyboard(
                    clock=self._clock, backend="ptb", muteOutsidePsychopy=False
                )
        self.keyboards = "ptb and window events" if self._precise else "window events"
        self._box: ButtonReader | None = None
        if buttons.box:
            box = buttons.box.driver()
            box.open()
            self._box = ButtonReader(box)
        self.rating = UNMOVED
        self._clicks: list[tuple[str, float, float]] = []
        self._escape = False
        window.winHandle.push_handlers(
            on_mouse_motion=self._move, on_mouse_press=self._click, on_close=self._refuse_closing
        )

    def reset(self) -> None:
        self.rating = UNMOVED

    @property
    def hears_keys(self) -> bool:
        handle = self._window.winHandle  # pyglet names its focus differently on each system
        focused = getattr(handle, "_active", False) or getattr(handle, "_has_focus", False)
        return bool(self._precise or focused)

    def take_escape(self) -> bool:
        escape, self._escape = self._escape, False
        return escape

    def poll(self, player: Player, *, typing: bool) -> list[Answer]:
        """Psychtoolbox hears every keyboard, so it is not believed while the experimenter types."""
        showing, scene, answers = player.showing.number, player.asking, []
        for name, since_reset_s, by in self._presses():
            self._escape |= name in _STOP_KEYS
            if typing and by == _EVERYWHERE:
                continue
            press_s = time.perf_counter() - (self._clock.getTime() - since_reset_s)
            if choice := choice_for(name, scene, self._buttons):
                answers.append(Answer(showing, choice, math.nan, press_s, by))
        for name, rating, at_s in self._clicks:
            if scene and scene.asks in ("rating", PICK):
                answers.append(Answer(showing, "", rating, at_s, "mouse"))
            elif choice := choice_for(name, scene, self._buttons):
                answers.append(Answer(showing, choice, math.nan, at_s, "mouse"))
        self._clicks.clear()
        if self._box and (box := self._buttons.box):
            keys = {box.yes: self._buttons.yes.lower(), box.no: self._buttons.no.lower()}
            for button, at_s in self._box.take():
                if choice := choice_for(keys.get(button, ""), scene, self._buttons):
                    answers.append(Answer(showing, choice, math.nan, at_s, box.kind))
        return answers

    def take_problem(self) -> str:
        """Why the button box has stopped working, once. The keys still do."""
        problem = self._box.problem if self._box else ""
        if problem:
            self._box = None
        return problem

    def close(self) -> None:
        if self._box:
            self._box.close()

    def _presses(self) -> list[tuple[str, float, str]]:
        presses = []
        if self._precise:
            # A key that is already up again shows only among the released ones.
            for released in (True, False):
                keys = self._precise.getKeys(waitRelease=released)
                presses += [(str(key.name), key.rt, _EVERYWHERE) for key in keys]
        stamped = event.getKeys(timeStamped=self._clock)
        return presses + [(name, at_s, "keyboard event") for name, at_s in stamped]

    def _move(self, x: int, *_: int) -> None:
        offset_px = x - self._window.winHandle.width / 2
        self.rating = min(max(UNMOVED + 100 * offset_px / self._scale_px, 0.0), 100.0)

    def _click(self, _x: int, _y: int, button: int, *_: int) -> None:
        self._clicks.append((_MOUSE.get(button, ""), self.rating, time.perf_counter()))

    def _refuse_closing(self) -> bool:
        """Closing the window counts as Esc. Only the session ends it."""
        self._escape = True
        return True
