"""The question before a session is ended early."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QGridLayout, QLineEdit, QMessageBox, QWidget

from thetalock.session.session import Session
from thetalock.study.entries import EXCLUDED, WITHDRAWN
from thetalock_ui.console.widgets import question

END = "End the session"
_STATUSES = {"End: subject withdraws": WITHDRAWN, "End: subject is excluded": EXCLUDED}


def ending_question(parent: QWidget, session: Session, then: Callable[[], object]) -> QMessageBox:
    """A plain end never waits for a reason: the subject may need you."""
    reason = QLineEdit(placeholderText="The reason, for the record")
    reason.setToolTip("Stored with the session. A withdrawal or an exclusion needs one.")

    def end(status: str) -> None:
        session.end(reason.text(), status)
        then()

    def enter() -> None:
        if reason.text().strip():  # otherwise it cancels, as in any question
            buttons[END].click()

    def note_reason(text: str) -> None:
        for words in statuses:
            buttons[words].setEnabled(bool(text.strip()))

    statuses = _STATUSES if session.launch.admission.subject else {}
    text = "End the session now? Everything so far is kept, and you can resume it later today."
    if statuses:
        text += " A subject who withdraws or is excluded gets no further visit."
    actions = {words: partial(end, status) for words, status in ({END: ""} | statuses).items()}
    box = question(parent, text, actions)
    box.setOption(QMessageBox.Option.DontUseNativeDialog)
    buttons, grid = {each.text(): each for each in box.buttons()}, box.layout()
    assert isinstance(grid, QGridLayout)
    grid.addWidget(reason, 1, grid.columnCount() - 1)
    reason.textChanged.connect(note_reason)
    reason.returnPressed.connect(enter)
    note_reason("")
    reason.setFocus()
    return box
