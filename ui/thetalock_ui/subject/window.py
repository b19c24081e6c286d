"""The subject's PsychoPy window, frame by frame."""

import multiprocessing
import time

import pyglet
from psychopy import logging, visual

from thetalock.bus.screen_link import ScreenLink, ScreenReady
from thetalock.bus.shared import Shared
from thetalock.model.rig import Buttons, Screen
from thetalock_ui.subject.drawing import Painter
from thetalock_ui.subject.inputs import Inputs
from thetalock_ui.subject.placement import Monitor, Point, place
from thetalock_ui.subject.refresh import measure_frames, stated_rate_hz

TITLE = "ThetaLock subject screen"
_REDRAW_S = 0.5


class SubjectWindow:
    def __init__(
        self,
        shared: Shared,
        screen: Screen,
        buttons: Buttons,
        stop_px: Point | None,
        *,
        rehearses: bool = False,
    ) -> None:
        logging.console.setLevel(logging.ERROR)
        monitors = pyglet.canvas.get_display().get_screens()
        if screen.monitor >= len(monitors):
            raise ValueError(f"there is no monitor {screen.monitor}, only 0 to {len(monitors) - 1}")
        monitor = monitors[screen.monitor]
        area = Monitor(monitor.x, monitor.y, monitor.width, monitor.height)
        screen, size_px, corner_px, warning = place(screen, area, stop_px, rehearses=rehearses)
        self._window = visual.Window(
            size_px,
            pos=corner_px,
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
        self._inputs = Inputs(self._window, buttons, self._painter.scale_px)
        stated_hz = stated_rate_hz(monitor)
        self._frame_s, self._synchronised = measure_frames(self._window.flip, stated_hz)
        self._link = ScreenLink(shared, self._frame_s)
        width, height = self._window.size
        description = f"{width} × {height} px, keys from {self._inputs.keyboards}"
        handle = int(self._window._hw_handle or 0) if area.holds(stop_px) else 0
        self.ready = ScreenReady(
            1 / self._frame_s, self._synchronised, description, warning=warning, window=handle
        )

    def run(self) -> None:
        parent, player = multiprocessing.parent_process(), self._link.player
        assert parent
        flip_s = drawn_s = time.perf_counter()
        prepared, drawn = player.showing, None
        while not self._board.closing and parent.is_alive():
            self._board.screen_beat_s = time.perf_counter()
            self._board.screen_hears_keys = self._inputs.hears_keys
            for answer in self._inputs.poll(player, typing=bool(self._board.typing)):
                player.tell(answer)
            if self._inputs.take_escape():
                self._board.screen_stops += 1
            if problem := self._inputs.take_problem():
                self._link.fault(problem, time.perf_counter())
            self._link.listen()
            if player.showing is not prepared:  # now, so that no frame inside the trial waits
                problem = self._painter.prepare(prepared := player.showing)
                if problem:
                    self._link.fault(problem, time.perf_counter())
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
