"""On one monitor, the subject's window and the console take turns in front."""

from PySide6.QtGui import QGuiApplication, QWindow
from PySide6.QtWidgets import QWidget

from thetalock.plan.scenes import CONTINUE, PICK
from thetalock.session.guide import CANCEL
from thetalock.session.session import Session


class WindowTurns:
    """The subject's opens in front, and returns with instructions or a form.

    The console returns with each question, and once a task is over. Neither takes the keyboard
    from the other.
    """

    def __init__(self, session: Session, console: QWidget) -> None:
        self._session, self._console = session, console
        handle = session.link.subject_window
        is_native = QGuiApplication.platformName() in ("xcb", "windows")
        self._subjects = QWindow.fromWinId(handle) if handle and is_native else None
        self._last: str | None = None  # whose turn it was
        self._has_begun = False

    def refresh(self) -> None:
        if not self._subjects:
            return
        session = self._session
        scene, prompt = session.link.on_screen.scene, session.guide.prompt
        if scene and scene.asks in (CONTINUE, PICK) and not (prompt and prompt.arms):
            turn = "subject"
        elif prompt and (prompt.text or CANCEL in prompt.choices):
            turn = "console"
        elif session.current and session.current.needs_screen:
            turn = "subject" if scene else ""
        else:
            turn = "console" if self._last else ""
        if not self._has_begun or (turn == "subject" != self._last):
            self._subjects.raise_()
        elif turn == "console" != self._last:
            self._console.raise_()
        self._last = turn or self._last
        self._has_begun = True
