"""The rig's channel names: typed, pasted, or imported from the amplifier's own files."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QFileDialog, QPlainTextEdit, QWidget

from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.session.background import Job
from thetalock.store.channel_lists import LIST_SUFFIXES, ChannelList, names_in, read_channel_list
from thetalock.store.recordings.any_format import RECORDING_SUFFIXES
from thetalock_ui.console.widgets import button, column, label, row, set_look

_LISTED = 8


class ChannelsEditor(QWidget):
    """`order` says in which order this amplifier sends its channels."""

    def __init__(self, names: list[str], order: str, changed: Callable[[list[str]], None]) -> None:
        super().__init__()
        self._changed, self._order = changed, order
        self._job: Job[ChannelList] | None = None
        self._source = ""
        self.dialog: QFileDialog | None = None
        self.text = QPlainTextEdit(", ".join(names), tabChangesFocus=True)
        self.text.setPlaceholderText(f"Paste a list or a column of names, {order}.")
        self.text.setToolTip(f"Names {order}. Paste a list, a column or a numbered table.")
        self.text.setFixedHeight(176)
        self.summary = label("", "muted", wrap=True)
        tip = "Reads names from NeurOne's Protocol.xml, a .vhdr or .bvef file, or any recording."
        self.load = button("Import…", tip, self._choose_file)
        self.setLayout(column(self.text, row((self.summary, 1), column(self.load, None))))
        self.setFocusProxy(self.text)
        self._timer = QTimer(self, interval=30)
        self._timer.timeout.connect(self._poll)
        self.text.textChanged.connect(lambda: self._take(names_in(self.text.toPlainText())))
        self._describe(names)

    def import_file(self, path: str) -> None:
        self._job, self._source = Job(lambda _: read_channel_list(Path(path))), Path(path).name
        self.load.setEnabled(False)
        self._say(f"Reading {self._source}…")
        self._timer.start()

    def _choose_file(self) -> None:
        patterns = " ".join(f"*{s}" for s in dict.fromkeys((*LIST_SUFFIXES, *RECORDING_SUFFIXES)))
        filters = f"Protocols, lists and recordings ({patterns} *.h5);;All files (*)"
        self.dialog = QFileDialog(self, "Import channel names", "", filters)
        self.dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        self.dialog.fileSelected.connect(self.import_file)
        self.dialog.open()

    def _poll(self) -> None:
        if not (job := self._job) or not job.done:
            return
        self._job = None
        self._timer.stop()
        self.load.setEnabled(True)
        try:
            names, order = job.result()
        except InputError as error:
            self._say(f"{error} The names are unchanged.", "error")
            return
        self.text.blockSignals(True)  # the file's names count, not what their text would give
        self.text.setPlainText(", ".join(names))
        self.text.blockSignals(False)
        self._take(names)
        origin = f"From {self._source}, {order}. They must be {self._order}."
        self._say(f"{self.summary.text()} {origin}", "warning")

    def _take(self, names: list[str]) -> None:
        self._describe(names)
        self._changed(names)

    def _describe(self, names: list[str]) -> None:
        if not names:
            self._say("No names yet.")
            return
        scalp = Montage(names).scalp
        others = [name for name, on_scalp in zip(names, scalp, strict=True) if not on_scalp]
        listed = ", ".join(others[:_LISTED]) + ", …" * (len(others) > _LISTED)
        self._say(
            f"{len(names)} channels, from {names[0]} to {names[-1]}. "
            + (f"Not on the scalp: {listed}." if others else "All are on the scalp.")
        )

    def _say(self, text: str, look: str = "muted") -> None:
        self.summary.setText(text)
        set_look(self.summary, look)
