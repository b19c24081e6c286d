"""After a visit: pass or fail on the lab's criteria, and the copy to the second folder."""

from typing import Any

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QLabel, QProgressBar

from thetalock.session.background import Job
from thetalock.session.session import Session
from thetalock.study.after_visit import ClosingLine, after_visit
from thetalock_ui.console.widgets import Panel, column, label

_COPYING = "Copying to the second folder. It goes on if you leave this page."


class VerdictPanel(Panel):
    """Leaving the page cancels nothing: the copy goes on."""

    def __init__(self, session: Session) -> None:
        assert session.visit
        path, admission = session.visit.path, session.launch.admission
        folder, lines = admission.study.folder if admission.typed else None, list[ClosingLine]()
        self.lines, self._labels = lines, list[QLabel]()
        self._session = session
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.bar.setFixedHeight(8)
        self._doing = label("Checking the visit.", "muted")
        self._column = column(self._doing, self.bar, spacing=3, margin=14)
        super().__init__(self._column)
        self.job: Job[Any] = Job(lambda progress: after_visit(path, folder, lines.append, progress))
        self._is_settled = False
        self._timer = QTimer(self, interval=50)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    def _poll(self) -> None:
        if not self._is_settled:
            self._follow()
        if self._is_settled and (late := self._session.late_copy) and late is not self.job:
            while self.lines and self.lines[-1].is_of_copy:
                self.lines.pop()
                (outdated := self._labels.pop()).hide()
                self._column.removeWidget(outdated)
            self.job, self._is_settled = late, False
            self._doing.setText(_COPYING)
            for part in (self._doing, self.bar, self):
                part.show()

    def _follow(self) -> None:
        if done := self.job.done:
            self._is_settled = True
            self._doing.hide()
            self.bar.hide()
            self.lines += self.job.result() or []
            self.setVisible(bool(self.lines))
        for line in self.lines[len(self._labels) :]:
            look = (("warning", ""), ("alarm", "prompt"))[line.is_heading][line.is_good]
            words = label(f"{'✓' if line.is_good else '✗'} {line.text}", look, wrap=True)
            self._column.insertWidget(len(self._labels), words)
            self._labels.append(words)
        if self.job.share and not done:
            self._doing.setText(_COPYING)
        self.bar.setValue(round(1000 * self.job.share))
