"""Small parts that the console's panels share."""

import html
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from PySide6.QtCore import QPointF, Qt, QUrl
from PySide6.QtGui import QColor, QDesktopServices, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QMessageBox,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from thetalock_ui.console import theme

ASKS = "asks"  # a property of dialogs during which nothing may fire
FLEETING = "fleeting"  # a property of fields that any click elsewhere leaves
Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


class _ShrinkingLabel(QLabel):
    def paintEvent(self, event: QPaintEvent) -> None:
        """A line that does not fit ends in an ellipsis, and not in half a letter."""
        room, metrics = self.contentsRect(), self.fontMetrics()
        if self.wordWrap() or self.sizeHint().width() <= self.width():
            super().paintEvent(event)
            return
        lines = self.text().splitlines()
        lines = [
            metrics.elidedText(each, Qt.TextElideMode.ElideRight, room.width()) for each in lines
        ]
        with QPainter(self) as painter:
            painter.drawText(room, int(self.alignment()), "\n".join(lines))


def label(
    text: str = "", look: str = "", tip: str = "", *, wrap: bool = False, shrinks: bool = False
) -> QLabel:
    """Plain text only, so that a name such as <b> stays what it is."""
    kind = _ShrinkingLabel if shrinks else QLabel
    widget = kind(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    widget.setProperty("look", look)
    widget.setToolTip(tip)
    if shrinks:  # long words must not widen the window
        widget.setMinimumWidth(1)
    return widget


def combo(items: Iterable[str], tip: str) -> QComboBox:
    widget = QComboBox()
    widget.addItems(list(items))
    widget.setToolTip(tip)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # a click leaves the keys to the subject
    return widget


class _Button(QPushButton):
    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter presses it too: during a task, the space bar is the subject's."""
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.click()
        else:
            super().keyPressEvent(event)


def button(
    text: str, tip: str, action: Callable[[], object], look: str = "", key: str = ""
) -> QPushButton:
    widget = _Button(text)
    widget.setToolTip(f"{tip} ({key})" if key else tip)
    widget.setShortcut(key)
    widget.setProperty("look", look)
    # A click must not leave the focus here: the subject's space bar would press it again.
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.setAutoDefault(False)
    widget.clicked.connect(lambda: action())
    return widget


def drop_menu(under: QWidget, actions: Mapping[str, Callable[[], object]]) -> None:
    menu = QMenu(under)
    menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    for text, action in actions.items():
        menu.addAction(text.replace("&", "&&"), action)
    menu.popup(under.mapToGlobal(under.rect().bottomLeft()))


def question(
    parent: QWidget, text: str, actions: Mapping[str, Callable[[], object]]
) -> QMessageBox:
    """A button for each action, and Cancel. `show` leaves Stop within reach; `open` does not."""
    box = QMessageBox(QMessageBox.Icon.Question, "ThetaLock", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    for words, action in actions.items():
        choice = box.addButton(words, QMessageBox.ButtonRole.AcceptRole)
        choice.clicked.connect(lambda _=False, act=action: act())
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.setModal(False)
    return box


def open_on_desktop(path: Path) -> bool:
    return QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.resolve())))


def is_typing() -> bool:
    focus = QApplication.focusWidget()
    return bool(focus and focus.testAttribute(Qt.WidgetAttribute.WA_InputMethodEnabled))


def plain_tip(text: str) -> str:
    return f"<qt>{html.escape(text)}</qt>"


def swatch(sign: str, colour: str, words: str) -> str:
    """For a key in rich text."""
    return f'<span style="color: {colour}">{sign}</span>&nbsp;{html.escape(words)}'


def set_look(widget: QWidget, look: str) -> None:
    if widget.property("look") != look:
        widget.setProperty("look", look)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def row(*items: Item, spacing: int = 6, margin: int = 0) -> QBoxLayout:
    """None is a stretch, and a pair gives an item's stretch factor."""
    return _fill(QHBoxLayout(), items, spacing, margin)


def column(*items: Item, spacing: int = 6, margin: int = 0) -> QBoxLayout:
    return _fill(QVBoxLayout(), items, spacing, margin)


def centred(*items: Item) -> QBoxLayout:
    """A page of one column. It hangs from the top, so that what grows below moves no button."""
    middle = holder(column(*items, None, spacing=10, margin=16))
    middle.setFixedWidth(920)
    return row(None, middle, None, margin=6)


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def _fill(layout: QBoxLayout, items: tuple[Item, ...], spacing: int, margin: int) -> QBoxLayout:
    layout.setSpacing(spacing)
    layout.setContentsMargins(margin, margin, margin, margin)
    for item in items:
        part, stretch = item if isinstance(item, tuple) else (item, 0)
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part, stretch)
        else:
            layout.addLayout(part, stretch)
    return layout


class Panel(QFrame):
    def __init__(self, layout: QLayout | None = None) -> None:
        super().__init__()
        self.setProperty("look", "panel")
        if layout:
            self.setLayout(layout)


class RowTable(QTableWidget):
    """A table that cannot be edited, of which one whole row is selected."""

    def __init__(self, columns: int, row_px: int) -> None:
        super().__init__(0, columns)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.horizontalHeader().setHighlightSections(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(row_px)
        self.verticalHeader().setDefaultSectionSize(row_px)


class SummaryTable(RowTable):
    """One that is only read. Its columns stand close together, in large type."""

    def __init__(self, titles: list[str], tip: str) -> None:
        super().__init__(len(titles), 26)
        self.setHorizontalHeaderLabels(titles)
        self.setToolTip(tip)
        self.setProperty("look", "summary")
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSelectionMode(self.SelectionMode.NoSelection)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)

    def add_row(self, *cells: str, colours: Mapping[int, str] | None = None) -> None:
        """`colours` are by column."""
        self.insertRow(line := self.rowCount())
        for place, text in enumerate(cells):
            self.setItem(line, place, item := QTableWidgetItem(text))
            if colours and place in colours:
                item.setForeground(QColor(colours[place]))

    def finish(self) -> None:
        """After the last row. Columns that sized themselves would do so for every cell."""
        self.horizontalHeader().setStretchLastSection(False)
        self.resizeColumnsToContents()
        self.horizontalHeader().setStretchLastSection(True)
        self.scrollToBottom()


class Canvas(QWidget):
    """A widget that paints itself."""

    def __init__(self, tip: str = "") -> None:
        super().__init__()
        self.setToolTip(tip)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            self.paint(painter, theme.colours())

    def paint(self, painter: QPainter, colours: theme.Colours) -> None:
        raise NotImplementedError


def set_font_px(painter: QPainter, size_px: int) -> None:
    font = painter.font()
    font.setPixelSize(size_px)
    painter.setFont(font)


def towards(phase_deg: float) -> QPointF:
    """A step of length 1. The peak is at the top, and phase turns clockwise."""
    return QPointF(math.sin(math.radians(phase_deg)), -math.cos(math.radians(phase_deg)))
