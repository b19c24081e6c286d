"""Offers to mend the session files that a crash left open."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar

from thetalock.model.errors import ThetaLockError
from thetalock.session.background import CancelledError, Job
from thetalock.store.session_file.recover import Recovery, find_crashed, recover
from thetalock_ui.console.widgets import Panel, button, label, row


class RecoveryOffer(Panel):
    def __init__(self) -> None:
        self.text, self._bar = label("", "warning", wrap=True), QProgressBar(textVisible=False)
        self.mend = button(
            "Mend it", "Makes a checked copy, and keeps the original.", self._mend, "choice"
        )
        self.cancel = button("Cancel", "Leaves the file as it is.", self._cancel, "choice")
        self._bar.setFixedSize(140, 8)
        super().__init__(
            row((self.text, 1), self._bar, self.cancel, self.mend, spacing=12, margin=12)
        )
        self._crashed: list[Path] = []
        self._job: Job[Recovery] | None = None
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._poll)

    def look_in(self, folder: Path) -> None:
        if not self._job:
            self._crashed = find_crashed(folder)
            self._show("")

    def _show(self, news: str) -> None:
        offer = (
            f"{self._crashed[0].name} was cut off by a crash, and other programs cannot open it."
            if self._crashed
            else ""
        )
        self.text.setText(f"{news} {offer}".strip())
        self.setVisible(bool(news or offer))
        self.mend.setVisible(bool(offer) and not self._job)
        for part in (self._bar, self.cancel):
            part.setVisible(self._job is not None)

    def _mend(self) -> None:
        self._job = Job(partial(recover, self._crashed[0]))
        self._timer.start()
        self._show("")

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()

    def _poll(self) -> None:
        assert self._job
        self._bar.setValue(round(100 * self._job.share))
        if not self._job.done:
            return
        self._timer.stop()
        job, self._job = self._job, None
        try:
            seconds = job.result().seconds
        except CancelledError:
            self._show("")
        except ThetaLockError as error:
            del self._crashed[0]
            self._show(str(error))
        else:
            self._show(f"{self._crashed.pop(0).name} has been mended. It holds {seconds:.0f} s.")
