"""Watches that Stop can be seen, clicked and pressed. Whatever takes it away disarms."""

import math
import sys

from PySide6.QtCore import SLOT, QObject, QPoint, Qt, Slot
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QApplication, QWidget

from thetalock.bus import desktop
from thetalock.session.session import Session
from thetalock_ui.console.widgets import ASKS

_PLACES = [(x, y) for x in (0.2, 0.5, 0.8) for y in (0.3, 0.7)]
_LOOK_S = 0.01  # every turn, which leaves the engine time within Stop's 50 ms
_SURVEY_S = 0.25  # even if the window system has told of no change
_FOCUS_PATIENCE_S = 0.5  # the subject's screen learns of its focus a frame late
_LOCKERS = ("freedesktop", "gnome", "cinnamon", "mate", "xfce")


def native_px(point: QPoint) -> tuple[int, int] | None:
    """In the window system's pixels. None if no monitor shows it."""
    if (screen := QGuiApplication.screenAt(point)) is None:
        return None
    origin = screen.geometry().topLeft()
    scaled = origin + (point - origin) * screen.devicePixelRatio()
    return scaled.x(), scaled.y()


class LockSignals(QObject):
    """Linux desktops draw their lock above all windows, and tell of it on the session's bus."""

    def __init__(self, parent: QObject | None = None, bus_address: str = "") -> None:
        super().__init__(parent)
        self.locked = False
        if sys.platform == "linux":
            from PySide6.QtDBus import QDBusConnection

            bus = (
                QDBusConnection.connectToBus(bus_address, bus_address)
                if bus_address
                else QDBusConnection.sessionBus()
            )
            for name in (f"org.{maker}.ScreenSaver" for maker in _LOCKERS):
                bus.connect("", "", name, "ActiveChanged", self, SLOT("set_locked(bool)"))  # type: ignore[call-overload, unused-ignore]

    @Slot(bool)
    def set_locked(self, locked: bool) -> None:
        self.locked = locked


class StopReach:
    def __init__(self, session: Session, stop: QWidget) -> None:
        self._session, self._stop = session, stop
        self._native = QGuiApplication.platformName() in ("xcb", "windows")
        self._lock = LockSignals(stop)
        self._heard_s, self._looked_s, self._clear_s = math.inf, -math.inf, -math.inf
        self._corners_px: list[tuple[int, int] | None] = []  # of Stop, at the last look

    def look(self) -> None:
        """Only while it matters, since each look waits for the window system."""
        session, prompt = self._session, self._session.guide.prompt
        armed = session.link.board.armed
        if armed and self._native and desktop.escape_is_down():
            session.stop()
        now_s = session.link.now()
        if (armed or (prompt and prompt.arms)) and now_s >= self._looked_s + _LOOK_S:
            self._looked_s = now_s
            session.obstruct(self._obstacle())

    def _obstacle(self) -> str:
        if self._lock.locked or desktop.input_is_elsewhere():
            return "The computer was locked, which takes STOP away. Unlock it, then arm again."
        if self._stop.window().isMinimized() or not self._stop.isVisible():
            return "The console was minimised, which takes STOP away. Restore it, then arm again."
        if words := self._window_in_the_way():
            return words
        if self._subject_is_unheard():
            return (
                "Another program has the keyboard, so the subject's keys are not heard. "
                "Click the console, then arm again."
            )
        return ""

    def _window_in_the_way(self) -> str:
        is_calm = self._native and not desktop.windows_may_have_changed()
        is_calm &= QApplication.activeModalWidget() is None  # it blocks before it shows
        # Qt learns of a move after the window system has told of it.
        corners_px = [self._at_px(*_PLACES[0]), self._at_px(*_PLACES[-1])]
        is_calm &= corners_px == self._corners_px
        self._corners_px = corners_px
        if is_calm and self._looked_s < self._clear_s + _SURVEY_S:
            return ""
        self._clear_s = -math.inf
        others = [window for window in QApplication.topLevelWidgets() if window.isVisible()]
        if any(window.property(ASKS) or window.isModal() for window in others):
            return "A question is open. Answer it, then arm again."
        if self._is_covered(others):
            return "STOP is covered, or off the monitors. Bring it into view, then arm again."
        self._clear_s = self._looked_s
        return ""

    def _is_covered(self, others: list[QWidget]) -> bool:
        tips = [window for window in others if window.windowType() == Qt.WindowType.ToolTip]
        ours, clear = {int(window.winId()) for window in (self._stop.window(), *tips)}, 0
        for x, y in _PLACES:
            if at_px := self._at_px(x, y):
                on_top = desktop.windows_at(*at_px) if self._native else None
                clear += on_top is None or bool(on_top & ours)
            if 2 * clear > len(_PLACES):
                return False
        return True

    def _at_px(self, x: float, y: float) -> tuple[int, int] | None:
        """Of the point at these shares of Stop's width and height."""
        point = QPoint(round(x * self._stop.width()), round(y * self._stop.height()))
        return native_px(self._stop.mapToGlobal(point))

    def _subject_is_unheard(self) -> bool:
        session, now_s = self._session, self._session.link.now()
        board = session.link.board
        heard = board.screen_hears_keys or session.launch.rig.buttons.box or not board.screen_beat_s
        heard = heard or QApplication.activeWindow() or session.asks != "keys"
        if heard or not desktop.some_window_has_focus():
            self._heard_s = now_s
        return now_s - self._heard_s > _FOCUS_PATIENCE_S
