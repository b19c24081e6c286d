"""The console during a session. Its timer drives the session, and so is its heartbeat."""

import time

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QStackedWidget, QWidget

from thetalock.session.launch import Launch
from thetalock.session.session import Session
from thetalock_ui.console.live.area import LiveArea
from thetalock_ui.console.live.prompt_bar import PromptBar
from thetalock_ui.console.live.step_list import StepList
from thetalock_ui.console.live.task_panel import TaskPanel
from thetalock_ui.console.live.top_bar import TopBar
from thetalock_ui.console.widgets import Panel, button, column, label, row
from thetalock_ui.subject.process import run_subject_screen

_TURN_MS = 13  # three turns a frame
_FRAME_S = 1 / 25.5  # so that a missed frame now and then still leaves 25
_FRAMES_A_REFRESH, _FRAMES_A_HISTOGRAM = 4, 25
_FAST_TURN_S = 0.02


class SessionPage(QWidget):
    ended = Signal()

    def __init__(self, launch: Launch) -> None:
        super().__init__()
        self.session = session = Session(launch, run_subject_screen)
        self.top, self.steps = TopBar(session), StepList(session)
        self.task, self.prompt = TaskPanel(), PromptBar(session)
        self.live: LiveArea | None = None
        self.banner, self.bench = (
            label("", "fault", wrap=True),
            label("BENCH MODE: nobody may be under the coil.", "bench"),
        )
        self.warning, self._unread = label("", "warning", wrap=True), list[str]()
        self.noted = button(
            "Noted", "Puts this warning away. It stays in the log.", self._acknowledge, key="F4"
        )
        self._warnings = Panel(row((self.warning, 1), self.noted, margin=4))
        self._centre, left = QStackedWidget(), QWidget()
        self._centre.addWidget(Panel())
        left.setLayout(column((self.steps, 1), self.task))
        left.setFixedWidth(212)
        self.setLayout(
            column(
                self.top,
                self.bench,
                self.banner,
                self._warnings,
                (row(left, (self._centre, 1)), 1),
                self.prompt,
                margin=6,
            )
        )
        self.bench.setVisible(launch.rig.bench)
        self.frames, self._next_frame_s = 0, 0.0
        self._notices_read = 0
        self._timer = QTimer(self, interval=_TURN_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._turn)
        self._timer.start()
        self.banner.hide()
        self._refresh()

    def end(self) -> None:
        self._timer.stop()
        self.session.close()
        if self.live and self.live.filter_panel:
            self.live.filter_panel.close()

    def _turn(self) -> None:
        session, until_s = self.session, time.perf_counter() + _FAST_TURN_S
        session.step()
        # A virtual clock runs flat out, except while the session waits for a person.
        while session.launch.choices.fast and not session.over and time.perf_counter() < until_s:
            if session.guide.prompt:
                break
            session.step()
        if session.over:
            self.end()
            self.ended.emit()
            return
        if (now_s := time.perf_counter()) >= self._next_frame_s:
            self._next_frame_s = max(self._next_frame_s + _FRAME_S, now_s - _FRAME_S)
            self._draw()

    def _draw(self) -> None:
        self.frames += 1
        if self.session.visit and self.live is None:
            self.live = LiveArea(self.session, self.session.visit)
            self._centre.setCurrentIndex(self._centre.addWidget(self.live))
        if self.live:
            self.live.draw()
            if self.frames % _FRAMES_A_HISTOGRAM == 0:
                self.live.gates.refresh_histograms()
        if self.frames % _FRAMES_A_REFRESH == 0:
            self._refresh()

    def _refresh(self) -> None:
        for part in (self.top, self.steps, self.prompt):
            part.refresh()
        if self.live and self.session.visit:
            self.live.refresh()
            self.task.refresh(self.session.visit)
            self.prompt.setEnabled(not (self.live.filter_panel and self.live.filter_panel.busy))
        self._show_alarms()

    def _show_alarms(self) -> None:
        """A fault stays until the next arming. A warning stays until it has been read."""
        notices = self.session.guide.notices
        if self.session.link.board.armed:
            self.banner.hide()
        for notice in notices[self._notices_read :]:
            if notice.kind == "fault":
                self.banner.setText(f"FAULT, disarmed. {notice.text}")
                self.banner.show()
            elif notice.kind == "warning" and notice.text not in self._unread:
                self._unread.append(notice.text)
        self._notices_read = len(notices)
        self._warnings.setVisible(bool(self._unread))
        if self._unread:
            more = f"  (and {len(self._unread) - 1} more)" if self._unread[1:] else ""
            self.warning.setText(f"⚠ {self._unread[0]}{more}")

    def _acknowledge(self) -> None:
        del self._unread[:1]
        self._show_alarms()
