"""The session's messages and deviations, and a line for the experimenter's notes."""

from datetime import datetime

from PySide6.QtGui import QTextCursor
from PySide6.QtWidgets import QFrame, QLineEdit, QPlainTextEdit, QWidget

from thetalock.session.session import Session
from thetalock.store.record.deviations import Deviation
from thetalock_ui.console.widgets import button, column, row

_PREFIXES = {
    "fault": "FAULT: ",
    "warning": "Warning: ",
    "note": "Note: ",
    "step": "— ",
    "read": "Read: ",
    "history": "Earlier: ",
}


class LogView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._shown = session, 0
        self._deviations: list[tuple[Deviation, int]] = []  # each with its line's number
        self.text = QPlainTextEdit(readOnly=True)
        self.note = QLineEdit(placeholderText="A note for the session file")
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.note.setToolTip("Stored with the time at which you add it.")
        self.note.returnPressed.connect(self._add_note)
        add = button("Add note", "Stores the note, with the present time.", self._add_note)
        self.setLayout(column((self.text, 1), row((self.note, 1), add), margin=6))

    def refresh(self) -> None:
        self._show_deviations()
        notices = self._session.guide.notices
        for notice in notices[self._shown :]:
            prefix = _PREFIXES.get(notice.kind, "")
            self.text.appendPlainText(f"{datetime.now():%H:%M:%S}  {prefix}{notice.text}")
        self._shown = len(notices)

    def _show_deviations(self) -> None:
        """A line is rewritten when its reason comes, or its count grows."""
        document = self.text.document()
        for place, found in enumerate(self._session.deviations.found):
            if place == len(self._deviations):
                self.text.appendPlainText(_line(found))
                self._deviations.append((found, document.blockCount() - 1))
            elif found is not self._deviations[place][0]:
                number = self._deviations[place][1]
                cursor = QTextCursor(document.findBlockByNumber(number))
                cursor.movePosition(cursor.MoveOperation.EndOfBlock, cursor.MoveMode.KeepAnchor)
                cursor.insertText(_line(found))
                self._deviations[place] = found, number

    def _add_note(self) -> None:
        if text := self.note.text().strip():
            self._session.note(text)
            self.note.clear()
            self.note.clearFocus()


def _line(found: Deviation) -> str:
    where = f" in {found.step}" if found.step else ""
    words = f"Deviation{where}: {found.text}" + (f" Reason: {found.reason}" if found.reason else "")
    return f"{found.at:%H:%M:%S}  {' '.join(words.split())}"
