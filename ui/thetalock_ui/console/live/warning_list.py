"""The fault that disarmed, and every warning that has not been put away, the newest first."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget

from thetalock.session.session import Session
from thetalock_ui.console.widgets import Panel, button, column, label, row

_MOST_LINES = 4


class WarningList(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._notices_read, self._armings = session, 0, 0
        self.open: list[str] = []
        self._shown: list[str] = []  # those that the arming card does not show
        self._laid_out: object = None
        self.fault, self.text = label("", "fault", wrap=True), label("", "warning", wrap=True)
        self.noted = button(
            "Noted", "Puts the first warning away. It stays in the log.", self._put_away, key="F4"
        )
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setWidget(self.text)
        self.text.setAutoFillBackground(False)
        self._scroll.viewport().setAutoFillBackground(False)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._count = label("", "warning")
        self._panel = Panel(row((self._scroll, 1), self._count, self.noted, margin=4))
        self.setLayout(column(self.fault, self._panel))
        self.fault.hide()
        self.hide()

    def refresh(self) -> None:
        """A fault stays until the next arming. A warning stays until it is read, or past."""
        notices = self._session.guide.notices
        if is_new := (armings := self._session.link.board.armings) != self._armings:
            self._armings = armings
            self.fault.hide()
        for notice in notices[self._notices_read :]:
            if notice.kind == "fault":
                self.fault.setText(f"FAULT, disarmed. {notice.text}")
                self.fault.show()
            elif notice.kind in ("warning", "history"):
                self.open = [notice.text, *(text for text in self.open if text != notice.text)]
            elif notice.kind == "read" and notice.text in self.open:
                self.open.remove(notice.text)
        self._notices_read = len(notices)
        if is_new:  # why it could not be armed is no longer so
            said = {notice.text for notice in notices if notice.kind == "warning"}
            past = said - set(self._session.lasting_warnings)
            self.open = [text for text in self.open if text not in past]
        prompt = self._session.guide.prompt
        on_card = prompt.card.cautions if prompt and prompt.card else ()
        self._shown = [text for text in self.open if text not in on_card]
        state = self._shown, self.fault.isHidden(), self._scroll.width()
        if state == self._laid_out:
            return
        self._laid_out = state
        self._panel.setVisible(bool(self._shown))
        self.setVisible(bool(self._shown) or not self.fault.isHidden())
        self.text.setText("\n".join(f"⚠ {text}" for text in self._shown))
        self._count.setText(f"{len(self._shown)} open" if self._shown[1:] else "")
        most_px = _MOST_LINES * self.text.fontMetrics().lineSpacing()
        needed_px = self.text.heightForWidth(self._scroll.width())
        self._scroll.setFixedHeight(min(needed_px, most_px) + 2)

    def _put_away(self) -> None:
        self.open = [text for text in self.open if text not in self._shown[:1]]
        self.refresh()
