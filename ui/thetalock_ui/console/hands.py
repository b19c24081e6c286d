"""Sees every key and click first, so that a held key or a double click does one thing once."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QAbstractScrollArea,
    QAbstractSpinBox,
    QApplication,
    QLineEdit,
    QScrollBar,
    QWidget,
)

from thetalock_ui.console.widgets import FLEETING, is_typing

if TYPE_CHECKING:
    from thetalock_ui.console.live.page import SessionPage

_Type, _Key = QEvent.Type, Qt.Key
_KEYS = (_Type.KeyPress, _Type.ShortcutOverride)
_POINTER = (_Type.MouseButtonPress, _Type.MouseButtonDblClick, _Type.Wheel)
_ACTING = {_Key.Key_Return, _Key.Key_Enter, *map(_Key, range(_Key.Key_F1, _Key.Key_F12 + 1))}
_TAKE_DOUBLE_CLICKS = (QLineEdit, QAbstractSpinBox, QScrollBar)


class Hands(QObject):
    """An event filter for the whole application."""

    def __init__(self, parent: QObject, page: Callable[[], "SessionPage | None"]) -> None:
        super().__init__(parent)
        self._page = page

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind in _KEYS and isinstance(event, QKeyEvent):
            return self._key(event)
        return kind in _POINTER and isinstance(watched, QWidget) and self._pointer(watched, kind)

    def _key(self, event: QKeyEvent) -> bool:
        page, key, pressed = self._page(), event.key(), event.type() == _Type.KeyPress
        if page and key in _ACTING:
            page.prompt.hand_is_busy()
        if event.isAutoRepeat() and (key in _ACTING or (key == _Key.Key_Space and not is_typing())):
            event.accept()  # which keeps it from being a shortcut, too
            return True
        if page and pressed and key == _Key.Key_Escape:  # in every dialog and menu too
            page.session.stop()
        elif page and pressed and not is_typing():  # the subject's keys move no control
            return page.session.take_key(QKeySequence(key).toString().lower())
        return False

    def _pointer(self, widget: QWidget, kind: QEvent.Type) -> bool:
        focus = QApplication.focusWidget()
        if focus and focus is not widget and focus.property(FLEETING):
            focus.clearFocus()  # which most controls do not take
        if page := self._page():
            if widget in (page.top.stop, page.steps.pause, page.forms.adverse.button):
                return False
            if page.session.subject_has_mouse:
                return True
            if widget in (*page.prompt.buttons, page.top.arm):
                page.prompt.hand_is_busy()
        in_list = isinstance(widget.parent(), QAbstractScrollArea)
        takes_it = in_list or isinstance(widget, _TAKE_DOUBLE_CLICKS)
        return kind == _Type.MouseButtonDblClick and not takes_it
