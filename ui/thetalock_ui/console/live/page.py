"""The console during a session. Its timer drives the session, and so is its heartbeat."""

import gc
import sys
import time
from functools import partial

from PySide6.QtCore import QPoint, Qt, QTimer, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QStackedWidget, QWidget

from thetalock.session.launch import Launch
from thetalock.session.session import Session
from thetalock_ui.console.layouts import Beside
from thetalock_ui.console.live.area import LiveArea
from thetalock_ui.console.live.form_bar import FormBar
from thetalock_ui.console.live.prompt_bar import PromptBar
from thetalock_ui.console.live.step_list import StepList
from thetalock_ui.console.live.step_views import WordsView
from thetalock_ui.console.live.stop_reach import StopReach, native_px
from thetalock_ui.console.live.subject_window import WindowTurns
from thetalock_ui.console.live.task_panel import TaskPanel
from thetalock_ui.console.live.top_bar import TopBar
from thetalock_ui.console.live.warning_list import WarningList
from thetalock_ui.console.widgets import Panel, column, holder, is_typing, label, row
from thetalock_ui.subject.process import run_subject_screen

_TURN_MS = 19
_FRAME_S = 2 * _TURN_MS / 1e3  # so that a missed frame now and then still leaves 25 a second
_FRAMES_A_REFRESH, _FRAMES_A_HISTOGRAM, _FRAMES_A_COLLECTION = 4, 25, 8000
_FAST_TURN_S, _LONG_STEP_S = 0.02, 0.008
_LEFT_PX, _ROOMY_LEFT_PX, _ROOMY_PX = 212, 270, 1800


class SessionPage(QWidget):
    ended = Signal()

    def __init__(self, launch: Launch, window: QWidget) -> None:
        super().__init__()
        stop_px = native_px(window.mapToGlobal(QPoint(window.width() - 90, 55)))
        screen = partial(run_subject_screen, stop_px=stop_px, rehearses=launch.rig.simulated)
        self.session = session = Session(launch, screen)
        self.prompt = PromptBar(session, self._show_card)
        self.top, self.steps = TopBar(session, self.prompt), StepList(session)
        self.task, self.warnings = TaskPanel(launch.steps), WarningList(session)
        self.forms = FormBar(session, window)
        self._reach = StopReach(session, self.top.stop)
        self.live: LiveArea | None = None
        self._turns: WindowTurns | None = None
        mode = "EMULATED DEVICES" if launch.rig.emulated else "BENCH MODE"
        self.bench = label(f"{mode}: nobody may be under the coil.", "bench")
        self._centre = QStackedWidget()
        self._starting = WordsView(session)
        self._centre.addWidget(Panel(column(self._starting)))
        # The step's buttons hang from the top, and nothing above them comes and goes.
        self._left = left = holder(
            column(self.steps.controls, self.forms, (self.steps, 1), self.task, spacing=4)
        )
        left.setFixedWidth(_LEFT_PX)
        self._is_roomy = self._is_put_off = False
        middle = row(left, (column(self.warnings, self.forms.banner, (self._centre, 1)), 1))
        self.setLayout(column(self.top, self.bench, (middle, 1), self.prompt, margin=6))
        self.task.hide()
        self.bench.setVisible(launch.rig.bench)
        self.frames, self._next_frame_s, self._modules = 0, 0.0, 0
        self._timer = QTimer(self, interval=_TURN_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._turn)
        self._timer.start()
        self._refresh()

    def end(self) -> None:
        self._timer.stop()
        gc.unfreeze()
        self.session.close()
        self.forms.close_dialogs()
        if self.live and self.live.filter_panel:
            self.live.filter_panel.close()

    def resizeEvent(self, event: QResizeEvent) -> None:
        """On a large screen, the top bar and the steps get larger type."""
        if (is_roomy := self.width() >= _ROOMY_PX) != self._is_roomy:
            self._is_roomy = is_roomy
            self._left.setFixedWidth(_ROOMY_LEFT_PX if is_roomy else _LEFT_PX)
            self.steps.list.setStyleSheet("QListWidget { font-size: 16px; }" if is_roomy else "")
            self.top.make_room(is_roomy=is_roomy)

    def _show_card(self) -> bool:
        return bool(self.live and self.live.show_card())

    def _turn(self) -> None:
        session, began_s = self.session, time.perf_counter()
        session.link.board.typing = is_typing()
        self._reach.look()
        session.step()
        # A frame waits one turn after long work, since the two together would hold Stop up.
        self._is_put_off = not self._is_put_off and time.perf_counter() > began_s + _LONG_STEP_S
        until_s = began_s + _FAST_TURN_S
        # A virtual clock runs flat out, except while the session waits for a person.
        while session.launch.choices.fast and not session.over and time.perf_counter() < until_s:
            if session.guide.prompt:
                break
            session.step()
        if session.over:
            self.end()
            self.ended.emit()
            return
        if self._is_put_off:
            return
        if (now_s := time.perf_counter()) >= self._next_frame_s - _FRAME_S / 4:  # between two turns
            self._next_frame_s = max(self._next_frame_s + _FRAME_S, now_s - _FRAME_S)
            self._draw()

    def _draw(self) -> None:
        self.frames += 1
        if self.session.visit and self.live is None:
            self.live = LiveArea(self.session, self.session.visit)
            self._centre.setCurrentIndex(self._centre.addWidget(self.live))
            self.window().raise_()  # the subject's window has just opened, and took the keys
            self.window().activateWindow()
            self._turns = WindowTurns(self.session, self.window())
        if self.live:
            self.live.draw()
            if self.live.gates.isVisible() and self.frames % _FRAMES_A_HISTOGRAM == 0:
                self.live.gates.refresh_histograms()
        if self.frames % _FRAMES_A_REFRESH == 0:
            self._refresh()

    def _refresh(self) -> None:
        if self._modules != len(sys.modules):
            self._modules = len(sys.modules)
            gc.freeze()  # or a full collection, which goes through all modules, would hold Stop up
        elif self.frames % _FRAMES_A_COLLECTION == 0:  # as would one through a long visit's results
            gc.collect()
            gc.freeze()
        for part in (self.prompt, self.top, self.steps, self.warnings, self.forms):
            part.refresh()
        if self._turns:
            self._turns.refresh()
        if not self.live:
            self._starting.refresh()
        elif self.session.visit:
            self.live.refresh()
            self.task.setVisible(Beside.TASK in self.live.plan.beside)
            self.task.refresh(self.session.visit, self.session.current)
            self.prompt.setEnabled(not (self.live.filter_panel and self.live.filter_panel.busy))
