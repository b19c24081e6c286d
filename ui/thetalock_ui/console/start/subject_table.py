"""The list of subjects. It searches and sorts its own rows, which is quick with thousands."""

import re

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QTableView

from thetalock.study.ids import folded
from thetalock.study.overview import COLUMNS, SubjectRow
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import plain_tip

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole
_ROOT = QModelIndex()
_ROW_PX, _PADDING_PX, _WIDEST_PX = 26, 16, 210


class SubjectModel(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.shown: list[tuple[SubjectRow, list[str]]] = []  # each with its cells

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.shown)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        if orientation != Qt.Orientation.Horizontal:
            return None
        words: dict[int, str] = {
            Role.DisplayRole: COLUMNS[section].heading,
            Role.ToolTipRole: f"{COLUMNS[section].about} Click to sort.",
        }
        return words.get(role)

    def data(self, index: Index, role: int = 0) -> str | QColor | None:
        row, cells = self.shown[index.row()]
        words = cells[index.column()]
        if role == Role.ForegroundRole and COLUMNS[index.column()].needs_attention(row):
            return QColor(theme.colours().caution)
        if role == Role.ToolTipRole and words:
            return plain_tip(words)
        return words if role == Role.DisplayRole else None


class SubjectTable(QTableView):
    picked = Signal(str)  # by the user
    entered = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.rows = SubjectModel()
        self._all: list[tuple[SubjectRow, list[str]]] = []
        self._search, self._chosen, self._empty_words, self._is_selecting = "", "", "", False
        self.setModel(self.rows)
        self.setToolTip("Choose a subject for their history. Enter starts their next visit.")
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(_ROW_PX)
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setStretchLastSection(True)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setSectionsClickable(True)
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setSortIndicatorShown(True)
        header.sortIndicatorChanged.connect(self._arrange)
        self.selectionModel().selectionChanged.connect(self._on_selection)

    def show_rows(self, rows: list[SubjectRow], empty_words: str) -> None:
        """A column in which nobody has anything is left out."""
        self._all = [(row, [each.words(row) for each in COLUMNS]) for row in rows]
        self._empty_words = empty_words
        self.horizontalHeader().setVisible(bool(rows))
        for place, each in enumerate(COLUMNS):
            longest = max((cells[place] for _, cells in self._all), key=len, default="")
            width = max(map(self.fontMetrics().horizontalAdvance, (longest, f"{each.heading}  ")))
            is_last = each is COLUMNS[-1]  # which takes what is left
            self.setColumnHidden(place, not longest)
            self.setColumnWidth(place, 90 if is_last else min(width + _PADDING_PX, _WIDEST_PX))
        self._arrange()

    def search(self, text: str) -> None:
        self._search = text
        self._arrange()

    def choose(self, subject: str) -> None:
        self._chosen, self._is_selecting = folded(subject), True
        ids = [folded(row.id) for row, _ in self.rows.shown]
        if self._chosen in ids:
            self.selectRow(place := ids.index(self._chosen))
            self.scrollTo(self.rows.index(place, 0))
        else:
            self.selectionModel().clear()
        self._is_selecting = False

    def pick_first(self) -> None:
        self.selectRow(0)
        self.setFocus()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)
        elif self.selectionModel().hasSelection():
            self.entered.emit()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.rows.shown:
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(theme.colours().muted))
                words = "No subject matches the search." if self._all else self._empty_words
                painter.drawText(self.viewport().rect(), Qt.AlignmentFlag.AlignCenter, words)

    def _arrange(self) -> None:
        header, wanted = self.horizontalHeader(), folded(self._search).split()
        by = header.sortIndicatorSection()
        found = [
            (row, cells)
            for row, cells in self._all
            if all(word in folded("\n".join(cells)) for word in wanted)
        ]
        is_reversed = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        if rank := COLUMNS[by].rank:
            found.sort(key=lambda each: rank(each[0]), reverse=is_reversed)
        else:
            found.sort(key=lambda each: _natural(each[1][by]), reverse=is_reversed)
        self.rows.beginResetModel()
        self.rows.shown = found
        self.rows.endResetModel()
        self.choose(self._chosen)
        self.viewport().update()

    def _on_selection(self) -> None:
        if not self._is_selecting and (selected := self.selectionModel().selectedRows()):
            self.picked.emit(self.rows.shown[selected[0].row()][0].id)


def _natural(text: str) -> list[str | int]:
    """So that s2 comes before s10."""
    parts = re.split(r"(\d{1,18})", folded(text))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
