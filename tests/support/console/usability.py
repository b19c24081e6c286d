"""What every window owes its user: tooltips, the keyboard, and fitting a small screen."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QFileDialog,
    QHeaderView,
    QInputDialog,
    QLineEdit,
    QMenuBar,
    QMessageBox,
    QScrollBar,
    QTabBar,
    QWidget,
)

ROOM_PX = (1366, 700)  # of 1366×768, beside a title bar and a task bar
CONTROLS = (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
)
QTS_OWN = (QFileDialog, QInputDialog, QMessageBox)


def shortcomings():
    found = []
    for window in QApplication.topLevelWidgets():
        if not window.isVisible() or isinstance(window, QTS_OWN):
            continue
        if window.width() > ROOM_PX[0] or window.height() > ROOM_PX[1]:
            found.append(f"{type(window).__name__} takes {window.width()}×{window.height()}")
        for control in filter(is_control, window.findChildren(QWidget)):
            name = f"{type(control).__name__} in {type(control.parent()).__name__}"
            has_key = isinstance(control, QAbstractButton) and not control.shortcut().isEmpty()
            if not control.toolTip():
                found.append(f"{name} has no tooltip")
            if not (has_key or control.focusPolicy() & Qt.FocusPolicy.TabFocus):
                found.append(f"{name} is out of the keyboard's reach")
            if (
                isinstance(control, QAbstractButton)
                and control.width() < control.sizeHint().width()
            ):
                found.append(f"{name} cuts off '{control.text()}'")
    return found


def is_control(widget):
    if not (isinstance(widget, CONTROLS) and widget.isVisible()):
        return False
    if isinstance(widget, QScrollBar | QHeaderView) or isinstance(widget.window(), QTS_OWN):
        return False
    return not isinstance(widget.parent(), (*CONTROLS, QMenuBar, QTabBar))
