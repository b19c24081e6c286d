"""The console during a bench check. Its timer drives the check, and so is its heartbeat."""

import contextlib
import time
from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication, QWidget

from thetalock.bench.check.certificate_page import summary
from thetalock.bench.check.procedure import BenchCheck, default_out
from thetalock.bench.check.rehearsal import rehearse
from thetalock.bench.check.sitting import BenchQuestion
from thetalock.store.certificates import rig_name
from thetalock.store.settings_files import load_rig
from thetalock_ui.console.bench.findings import BenchStepList, ResultList, TraceView
from thetalock_ui.console.bench.question_panel import QuestionPanel
from thetalock_ui.console.widgets import (
    Panel,
    button,
    column,
    label,
    open_on_desktop,
    row,
    set_look,
)
from thetalock_ui.console.wiring_picture import WiringPicture

_TURN_MS = 13
READING_S = 2.5  # the virtual technician leaves each question standing for this long
_BANNER = "BENCH CHECK: nobody may be under the coil or wear an electrode."
_REHEARSAL = "REHEARSAL on emulators: a virtual technician answers, and you arm each step."
# Each takes Stop out of reach: a dialog, another program, or the lock screen.
_OUT_OF_REACH = (QEvent.Type.WindowBlocked, QEvent.Type.WindowDeactivate, QEvent.Type.Hide)
_END, _REALLY_END = "End the check…", "Really end it"


class BenchPage(QWidget):
    """Raises InputError if this rig cannot be checked."""

    def __init__(self, rig: str, back: Callable[[], object], *, emulated: bool = False) -> None:
        """On emulators a virtual technician does and answers all that is asked, but never arms."""
        rig_file, technician = load_rig(rig), None
        with contextlib.ExitStack() as stack:
            if emulated:
                rig_file, technician = stack.enter_context(rehearse(rig_file))
            check = BenchCheck(rig_file, rig_name(rig), default_out(), emulated=emulated)
            emulators = stack.pop_all()
        super().__init__()
        self._technician, self._emulators = technician, emulators
        self._asked: tuple[BenchQuestion | None, float] = (None, 0.0)  # and since when
        self.check = check
        self.state = label("SAFE", "safe")
        self.state.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.state.setFixedSize(112, 42)
        self.stop = button(
            "STOP  (Esc)", "Disarms at once, and ends this step.", check.stop, "stop"
        )
        self.stop.setFixedSize(160, 42)
        self.stop.pressed.connect(check.stop)  # on the way down, not on release
        self.steps, self.results, self.trace = BenchStepList(check), ResultList(), TraceView()
        self.question, self.cabling = (
            QuestionPanel(check),
            WiringPicture(check.sitting.rig_file.tree()),
        )
        self.cabling.setMinimumSize(330, 300)
        self.end = button(
            _END, "Leaves no certificate, unless something has failed. Asks first.", self._end
        )
        self.verdict = label("", "prompt", wrap=True)
        self.verdict.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.open = button("Open the certificate", "Shows it, to print.", self._open, "primary")
        self.back = button("Back to the start", "Returns to the start page.", back, "choice")
        self._ending = Panel(row((self.verdict, 1), self.back, self.open, spacing=8, margin=12))
        self._ending.hide()
        self.cabling.show_rig("")
        self._lay_out(rig_name(rig))
        self._timer = QTimer(self, interval=_TURN_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._turn)
        self._timer.start()
        if application := QApplication.instance():
            application.installEventFilter(self)
            application.aboutToQuit.connect(self.finish)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if isinstance(event, QKeyEvent):
            if kind == QEvent.Type.KeyPress and event.key() == Qt.Key.Key_Escape:
                self.check.stop()
        elif kind in (QEvent.Type.Close, *_OUT_OF_REACH) and watched is self.window():
            if kind == QEvent.Type.Close:
                self.finish()
            elif self.check.armed:
                self.check.stop()
        return False

    def finish(self) -> None:
        """Disarms, and releases the devices."""
        self._timer.stop()
        if application := QApplication.instance():
            application.removeEventFilter(self)
        self.check.close()
        self._emulators.close()
        self._refresh()
        for part in (self.question, self.end):
            part.hide()
        check = self.check
        lines = [summary(check.certificate)] if check.certificate else []
        lines += [str(check.error)] if check.error else []
        lines.append(f"Saved as {check.page}" if check.page else "No certificate was written.")
        self.verdict.setText("\n".join(lines))
        self.open.setVisible(check.page is not None)
        self.stop.setEnabled(False)
        self._ending.show()

    def _lay_out(self, name: str) -> None:
        title = label(f"Bench check: {name}", "figure")
        title.setMinimumWidth(1)
        left = Panel(column(self.steps, None, self.end, margin=10))
        left.setFixedWidth(212)
        found = column((self.results, 3), (self.trace, 2))
        caveat = "As in a visit. Where a question asks for other cabling, follow the question."
        parts = label("CABLING", "heading"), (self.cabling, 1), label(caveat, "muted", wrap=True)
        cabling = Panel(column(*parts, margin=8))
        self.setLayout(
            column(
                Panel(row((title, 1), self.state, self.stop, spacing=8, margin=6)),
                label(_REHEARSAL if self._technician else _BANNER, "bench"),
                (row(left, (cabling, 2), (found, 3)), 1),
                self.question,
                self._ending,
                margin=6,
            )
        )

    def _turn(self) -> None:
        self.check.step()
        self._let_technician_answer()
        if self.check.over:
            self.finish()
        else:
            self._refresh()

    def _let_technician_answer(self) -> None:
        question, now_s = self.check.question, time.perf_counter()
        if question is not self._asked[0]:
            self._asked = question, now_s
        is_read = now_s >= self._asked[1] + READING_S
        if self._technician and question and is_read and not question.arms:
            self.check.answer(question, *self._technician.do(question))

    def _refresh(self) -> None:
        self.state.setText("ARMED" if self.check.armed else "SAFE")
        set_look(self.state, "armed" if self.check.armed else "safe")
        self.steps.refresh()
        self.results.refresh(self.check.sitting)
        self.trace.refresh(self.check.sitting.trace)
        if self.question.refresh():
            self.end.setText(_END)
            if question := self.check.question:
                self.cabling.show_rig(self.cabling.title_of(question.about))

    def _end(self) -> None:
        self.check.stop()
        if self.end.text() == _REALLY_END:
            self.finish()
        self.end.setText(_REALLY_END)

    def _open(self) -> None:
        if self.check.page and not open_on_desktop(self.check.page):
            self.verdict.setText(f"No browser could be started. Open {self.check.page} yourself.")
