"""The manual, the keys, diagnostics, and what this program is."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QFileDialog, QMenu, QMessageBox, QWidget

from thetalock import __version__
from thetalock.bench.diagnostics import save_diagnostics
from thetalock.bus.logs import log_folder
from thetalock.model.errors import InputError
from thetalock.store.settings_files import load_rig
from thetalock_ui.console.manual import open_manual
from thetalock_ui.console.widgets import ASKS, open_on_desktop

_KEYS = """\
Esc\tStop, in either window
F9\tArm
F5, F6, F7, F11, F12\tThe buttons at the bottom, from the right
F8\tPause
Ctrl+L\tLower an intensity
F4\tPut a warning away
F1\tThe manual, at the present step
F2\tWrite a note
Ctrl+Tab\tThe next view in the middle
Tab\tThe next control
Enter\tPress the control that has the focus
Arrows\tMove a gate; Page Up and Down move it further"""
_ABOUT = (
    f"ThetaLock {__version__}: EEG-triggered TMS.\n\nResearch software, not a medical device. It "
    "enforces your lab's approved limits, and never claims that a dose is safe."
)


class HelpMenu(QMenu):
    """Nothing here is modal: Stop must stay within reach."""

    def __init__(
        self, window: QWidget, chosen_rig: Callable[[], str], topic: Callable[[], str]
    ) -> None:
        super().__init__("&Help", window)
        self._window, self._chosen_rig = window, chosen_rig
        self.dialog: QMessageBox | QFileDialog | None = None
        self.addAction("&Manual", QKeySequence("F1"), lambda: open_manual(window, topic()))
        self.addAction("&Keys", QKeySequence("Shift+F1"), lambda: self.say("Keys", _KEYS))
        self.diagnostics = self.addAction("Save &diagnostics…", self._ask_where)
        self.addAction("Open the &log folder", lambda: open_on_desktop(log_folder()))
        self.addAction("&About", lambda: self.say("About", _ABOUT))

    def _ask_where(self) -> None:
        usual = str(Path.home() / "thetalock-diagnostics.zip")
        dialog = QFileDialog(self._window, "Save diagnostics", usual, "ZIP (*.zip)")
        dialog.setOption(QFileDialog.Option.DontUseNativeDialog)  # a native one would be modal
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("zip")
        dialog.setProperty(ASKS, True)  # saving holds the window up
        dialog.fileSelected.connect(self._save)
        self._show(dialog)

    def _save(self, path: str) -> None:
        try:
            rig = load_rig(self._chosen_rig()).value
        except InputError:  # that may be the very problem
            rig = None
        try:
            save_diagnostics(Path(path), rig)
        except InputError as error:
            self.say("Diagnostics", str(error))
        else:
            holds = "the log, the versions and the rig's settings, and no subject's data"
            self.say("Diagnostics", f"Saved {path}.\nIt holds {holds}.")

    def say(self, title: str, text: str) -> None:
        box = QMessageBox(QMessageBox.Icon.NoIcon, title, text, parent=self._window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        self._show(box)

    def _show(self, dialog: QMessageBox | QFileDialog) -> None:
        if self.dialog:
            self.dialog.deleteLater()
        self.dialog = dialog
        dialog.setModal(False)
        dialog.show()
