"""Offers to mend the session files that a crash left open."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar

from thetalock.store.session_file.recover import Recovery, find_crashed, recover
from thetalock.study.scan import session_paths
from thetalock_ui.console.widgets import Panel, button, label, row
from thetalock_ui.console.worker import Worker


class RecoveryOffer(Panel):
    mended = Signal()

    def __init__(self) -> None:
        self.text, self._bar = label("", "warning", wrap=True), QProgressBar(textVisible=False)
        self.mend = button("Mend it", "Makes a checked copy, and keeps the original.", self._mend)
        self.cancel = button("Cancel", "Leaves the file as it is.", self._cancel)
        self._bar.setFixedSize(140, 8)
        super().__init__(
            row((self.text, 1), self._bar, self.cancel, self.mend, spacing=12, margin=8)
        )
        self._crashed: list[Path] = []
        self._worker, self._finder = Worker(self), Worker(self)
        self._worker.advanced.connect(lambda share: self._bar.setValue(round(100 * share)))
        self._worker.failed.connect(lambda error: self._finish(str(error)))
        self.hide()

    def look_in(self, folder: Path) -> None:
        self._finder.start(lambda _: find_crashed(session_paths(folder)), self._found)

    def _found(self, crashed: list[Path]) -> None:
        if not self._worker.busy:
            self._crashed = crashed
            self._show("")

    def _show(self, news: str) -> None:
        offer = "was cut off by a crash, and other programs cannot open it."
        offer = f"{self._crashed[0].name} {offer}" if self._crashed else ""
        self.text.setText(f"{news} {offer}".strip())
        self.setVisible(bool(news or offer))
        self.mend.setVisible(bool(offer) and not self._worker.busy)
        for part in (self._bar, self.cancel):
            part.setVisible(self._worker.busy)

    def _mend(self) -> None:
        self._worker.start(partial(recover, self._crashed[0]), self._mended)
        self._show("")

    def _cancel(self) -> None:
        self._worker.cancel()
        self._show("")

    def _mended(self, recovery: Recovery) -> None:
        self._finish(f"{self._crashed[0].name} has been mended. It holds {recovery.seconds:.0f} s.")
        self.mended.emit()

    def _finish(self, news: str) -> None:
        del self._crashed[0]
        self._show(news)
