"""The subject's PsychoPy window, frame by frame."""

import multiprocessing
import time

import numpy as np
import pyglet
from psychopy import logging, visual

from thetalock.bus.screen_link import ScreenLink, ScreenReady
from thetalock.bus.shared import Shared
from thetalock.model.rig import Buttons, Screen
from thetalock_ui.subject.drawing import Painter
from thetalock_ui.subject.inputs import Inputs

TITLE = "ThetaLock subject screen"
_MEASURED_FLIPS = 30
_FRAME_RANGE_S = (1 / 500, 1 / 48)
_FALLBACK_FRAME_S = 1 / 60
_REDRAW_S = 0.5


class SubjectWindow:
    def __init__(self, shared: Shared, screen: Screen, buttons: Buttons) -> None:
        logging.console.setLevel(logging.ERROR)
        monitors = pyglet.canvas.get_display().get_screens()
        if screen.monitor >= len(monitors):
            raise ValueError(f"there is no monitor {screen.monitor}, only 0 to {len(monitors) - 1}")
        monitor = monitors[screen.monitor]
        size = (monitor.width, monitor.height) if screen.fullscreen else screen.window_px
        self._window = visual.Window(
            size,
            pos=(max(0, monitor.width - size[0]), 0),  # beside the console, not on top of it
            screen=screen.monitor,
            fullscr=screen.fullscreen,
            color="black",
            units="pix",
            title=TITLE,
            checkTiming=False,
            autoLog=False,
        )
        self._window.mouseVisible = not screen.fullscreen
        self._board = shared.board
        self._painter = Painter(self._window, screen)
        self._inputs = Inputs(self._window, buttons, self._painter.scale_px, screen.fullscreen)
        self._frame_s, self._synchronised = self._measure_frames()
        self._link = ScreenLink(shared, self._frame_s)
        width, height = self._window.size
        description = f"{width} × {height} px, keys from {self._inputs.keyboards}"
        self.ready = ScreenReady(1 / self._frame_s, self._synchronised, description)

    def run(self) -> None:
        parent, player = multiprocessing.parent_process(), self._link.player
        assert parent
        flip_s = drawn_s = time.perf_counter()
        prepared, drawn = player.showing, None
        while not self._board.closing and parent.is_alive():
            self._board.screen_beat_s = time.perf_counter()
            for answer in self._inputs.poll(player):
                player.tell(answer)
            if self._inputs.take_escape():
                self._board.screen_stops += 1
            if problem := self._inputs.take_problem():
                self._link.fault(problem, time.perf_counter())
            self._link.listen()
            if player.showing is not prepared:  # now, so that no frame inside the trial waits
                self._painter.prepare(prepared := player.showing)
            due_s = max(flip_s + self._frame_s, time.perf_counter())
            scene = player.next_scene(due_s)
            if player.is_new and scene and scene.asks:
                self._inputs.reset()
            picture = self._painter.picture(
                scene, player.is_new, due_s - player.onset_s, self._inputs.rating
            )
            if not self._synchronised:
                time.sleep(max(0.0, due_s - time.perf_counter()))
            # Without a refresh to follow, drawing an unchanged picture only takes a core.
            if (
                self._synchronised
                or player.is_new
                or picture != drawn
                or due_s > drawn_s + _REDRAW_S
            ):
                self._painter.draw(drawn := picture)
                self._window.flip()
                drawn_s = due_s
            self._link.flipped(flip_s := time.perf_counter())
        self._inputs.close()
        self._window.close()

    def _measure_frames(self) -> tuple[float, bool]:
        """The length of a frame, and whether flips follow the monitor's refresh."""
        flips_s = []
        for _ in range(_MEASURED_FLIPS):
            self._window.flip()
            flips_s.append(time.perf_counter())
        low, frame_s, high = np.quantile(np.diff(flips_s[5:]), [0.15, 0.5, 0.85]).tolist()
        steady = high - low < 0.04 * frame_s and _FRAME_RANGE_S[0] < frame_s < _FRAME_RANGE_S[1]
        return (frame_s, True) if steady else (_FALLBACK_FRAME_S, False)
