"""The controls that only a rig's keys ask for."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QFileDialog, QPlainTextEdit

from thetalock.model.channels import Montage
from thetalock.model.keys.key import Key
from thetalock.store.channel_lists import LIST_SUFFIXES, ChannelList, names_in, read_channel_list
from thetalock.store.recordings.any_format import RECORDING_SUFFIXES
from thetalock_ui.console.start.form.editors import Editor, Put, TextEditor
from thetalock_ui.console.widgets import button, column, label, row, set_look
from thetalock_ui.console.worker import Worker

_LISTED = 8


class ChannelsEditor(Editor):
    """Names that are typed, pasted, or imported from the amplifier's own files."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.dialog: QFileDialog | None = None
        self.text = self._named(QPlainTextEdit(tabChangesFocus=True))
        self.text.setPlaceholderText(f"Paste a list, a column or a numbered table. {key.help}")
        self.text.setFixedHeight(150)
        self.summary = label("", "muted", wrap=True)
        tip = "Reads names from NeurOne's Protocol.xml, a .vhdr or .bvef file, or any recording."
        self.load = button("Import…", tip, self._choose_file)
        self.setLayout(column(self.text, row((self.summary, 1), column(self.load, None))))
        self.worker = Worker(self)
        self.worker.failed.connect(lambda e: self._say(f"{e} The names are unchanged.", "error"))
        self.text.textChanged.connect(lambda: self._take(names_in(self.text.toPlainText())))

    def import_file(self, path: str) -> None:
        def take(found: ChannelList) -> None:
            names, order = found
            self._take(list(names))  # the file's names count, not what their text would give
            self._show(names)
            origin = f"From {Path(path).name}, {order}. {self.key.help}"
            self._say(f"{self.summary.text()} {origin}", "warning")

        self._say(f"Reading {Path(path).name}…")
        self.worker.start(lambda _: read_channel_list(Path(path)), take)

    def _show(self, value: Any) -> None:
        with QSignalBlocker(self.text):
            self.text.setPlainText(", ".join(value or ()))
        self._describe(value)

    def _choose_file(self) -> None:
        patterns = " ".join(f"*{s}" for s in dict.fromkeys((*LIST_SUFFIXES, *RECORDING_SUFFIXES)))
        filters = f"Protocols, lists and recordings ({patterns} *.h5);;All files (*)"
        self.dialog = QFileDialog(self, "Import channel names", "", filters)
        self.dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        self.dialog.fileSelected.connect(self.import_file)
        self.dialog.open()

    def _take(self, names: list[str]) -> None:
        self._describe(names)
        self._edited(names or None)

    def _describe(self, names: list[str]) -> None:
        if not names:
            self._say("No names yet.")
            return
        scalp = Montage(names).scalp
        others = [name for name, on_scalp in zip(names, scalp, strict=True) if not on_scalp]
        listed = ", ".join(others[:_LISTED]) + (", …" if len(others) > _LISTED else "")
        self._say(
            f"{len(names)} channels, from {names[0]} to {names[-1]}. "
            + (f"Not on the scalp: {listed}." if others else "All are on the scalp.")
        )

    def _say(self, text: str, look: str = "muted") -> None:
        self.summary.setText(text)
        set_look(self.summary, look)


class Hexadecimal(TextEditor):
    def _show(self, value: Any) -> None:
        super()._show(f"0x{value:X}" if isinstance(value, int) else value)
        self.line.setPlaceholderText(f"0x{self.key.default:X}")

    def _typed(self) -> None:
        text = self.line.text().partition("-")[0].strip()  # Device Manager shows D010 - D017
        try:
            self._edited(int(text.lower().removesuffix("h"), 16))
        except ValueError:
            self._edited(text or None)


class CodesRead(Editor):
    """Not a tick box: only reading a DS8R's codes sets it."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.words = label(wrap=True)
        self.setLayout(row(self.words))

    def _show(self, value: Any) -> None:
        self.words.setText("Read from the unit." if value else "Not read yet. Press Read codes.")
        set_look(self.words, "" if value else "warning")


EDITORS = {"channels": ChannelsEditor, "hexadecimal": Hexadecimal, "codes": CodesRead}
