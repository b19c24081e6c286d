"""The session's messages, and a line for the experimenter's notes."""

from datetime import datetime

from PySide6.QtWidgets import QFrame, QLineEdit, QPlainTextEdit, QWidget

from thetalock.session.session import Session
from thetalock_ui.console.widgets import button, column, row

_PREFIXES = {
    "fault": "FAULT: ",
    "warning": "Warning: ",
    "note": "Note: ",
    "step": "— ",
    "read": "Read: ",
}


class LogView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._shown = session, 0
        self.text = QPlainTextEdit(readOnly=True)
        self.note = QLineEdit(placeholderText="A note for the session file")
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.note.setToolTip("Stored with the time at which you add it.")
        self.note.returnPressed.connect(self._add_note)
        add = button("Add note", "Stores the note, with the present time.", self._add_note)
        self.setLayout(column((self.text, 1), row((self.note, 1), add), margin=6))

    def refresh(self) -> None:
        notices = self._session.guide.notices
        for notice in notices[self._shown :]:
            prefix = _PREFIXES.get(notice.kind, "")
            self.text.appendPlainText(f"{datetime.now():%H:%M:%S}  {prefix}{notice.text}")
        self._shown = len(notices)

    def _add_note(self) -> None:
        if text := self.note.text().strip():
            self._session.note(text)
            self.note.clear()
            self.note.clearFocus()
