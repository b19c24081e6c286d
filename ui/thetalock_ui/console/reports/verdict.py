"""After a visit: pass or fail on the lab's criteria, and the copy to the second folder."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar

from thetalock.session.background import Job
from thetalock.session.session import Session
from thetalock.study.after_visit import ClosingLine, after_visit
from thetalock_ui.console.widgets import Panel, column, label


class VerdictPanel(Panel):
    """Leaving the page cancels nothing: the copy goes on."""

    def __init__(self, session: Session) -> None:
        assert session.visit
        path, admission = session.visit.path, session.launch.admission
        folder, lines = admission.study.folder if admission.typed else None, list[ClosingLine]()
        self.lines, self._shown = lines, 0
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.bar.setFixedHeight(8)
        self._doing = label("Checking the visit.", "muted")
        self._column = column(self._doing, self.bar, spacing=3, margin=14)
        super().__init__(self._column)
        self.job = Job(lambda progress: after_visit(path, folder, lines.append, progress))
        self._timer = QTimer(self, interval=50)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    def _poll(self) -> None:
        done = self.job.done
        for line in self.lines[self._shown :]:
            look = (("warning", ""), ("alarm", "prompt"))[line.is_heading][line.is_good]
            words = label(f"{'✓' if line.is_good else '✗'} {line.text}", look, wrap=True)
            self._column.insertWidget(self._shown, words)
            self._shown += 1
        if self.job.share:
            self._doing.setText("Copying to the second folder. It goes on if you leave this page.")
        self.bar.setValue(round(1000 * self.job.share))
        if done:
            self._timer.stop()
            self._doing.hide()
            self.bar.hide()
            self.setVisible(bool(self.lines))
            self.job.result()
