"""The two kinds of page: fields alone, and a table of entries beside the fields of one."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QHeaderView, QScrollArea, QTableWidgetItem, QWidget

from thetalock.model.keys.key import Where
from thetalock_ui.console import theme
from thetalock_ui.console.start.form.fields import (
    Complaint,
    Fields,
    FormState,
    KeyPart,
    NameField,
    discard,
    follow,
)
from thetalock_ui.console.widgets import (
    Panel,
    RowTable,
    button,
    column,
    drop_menu,
    label,
    plain_tip,
    row,
)

_DETAIL_PX, _DETAIL_LABEL_PX = 480, 190


class Page(QWidget):
    def __init__(self, state: FormState) -> None:
        super().__init__()
        self.state, self.area = state, QScrollArea(widgetResizable=True)
        self.area.setFrameShape(QFrame.Shape.NoFrame)
        self.area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.area.viewport().setAutoFillBackground(False)

    def refresh(self) -> None:
        raise NotImplementedError

    def part(self, where: Where) -> KeyPart | None:
        found = (part for part in self.area.findChildren(KeyPart) if part.isVisibleTo(self))
        return next((part for part in found if part.where == where), None)

    def reveal(self, where: Where) -> None:
        if part := self.part(where):
            self.area.ensureWidgetVisible(part)
            for stop in tab_stops(part)[:1]:
                stop.setFocus()

    def _fill(self, *items: QWidget) -> None:
        if old := self.area.takeWidget():
            old.setParent(self)  # or Python would delete it while it sends a signal
            discard(old)
        self.area.setWidget(inside := QWidget())
        inside.setLayout(layout := column(*items, None, spacing=6))
        layout.setContentsMargins(0, 0, 6, 0)
        inside.setAutoFillBackground(False)


class FieldsPage(Page):
    def __init__(self, state: FormState, title: str) -> None:
        super().__init__(state)
        self._fields = Fields(state, (), state.label_px, state.draft.pages[title])
        self._fields.setMaximumWidth(800)
        self._nothing = label("Nothing here applies to this file as it stands.", "muted")
        self._fill(self._fields, self._nothing)
        self.setLayout(row(Panel(column(label(title, "figure"), self.area, spacing=8, margin=12))))

    def refresh(self) -> None:
        self._nothing.setVisible(not self._fields.refresh())


class ListPage(Page):
    """A subclass lays out `table` and `buttons` with its picture, and words the rows."""

    def __init__(self, state: FormState, name: str, one: str, headings: Sequence[str]) -> None:
        super().__init__(state)
        self.where, self._one = (name,), one
        self.entry: Where | None = None
        self._place = state.selected.get(name, 0)
        self._shown: object = None
        self._fields: Fields | None = None
        self.table = table = RowTable(len(headings), 24)
        table.setHorizontalHeaderLabels(list(headings))
        table.setToolTip(f"Select a {one} to change it.")
        table.setFrameShape(QFrame.Shape.NoFrame)
        header = table.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setMaximumSectionSize(200)
        table.currentCellChanged.connect(lambda place, *_: self.select(place))
        self.add = button(f"Add a {one} ▾", "Offers the usual kinds.", self._offer)
        self.copy = button("Copy", f"Adds a copy of the selected {one}.", self._copy)
        self.remove = button("Remove", f"Removes the selected {one}.", self._remove)
        self.buttons = row(self.add, self.copy, self.remove, None)
        self.title, self.about = label("", "figure"), label("", "muted", wrap=True)
        self.title.setMinimumWidth(1)
        self.complaint, self._entry_complaint = Complaint(), Complaint()
        # Beneath the fields, which would otherwise move under the pointer as it comes and goes.
        self.foot = column(self._entry_complaint)
        self.detail = Panel(column(self.title, self.about, (self.area, 1), self.foot, margin=12))
        self.detail.setFixedWidth(_DETAIL_PX)

    def select(self, place: int) -> None:
        self._place = place
        self.refresh()

    def reveal(self, where: Where) -> None:
        if where[:2] in (entries := self.state.draft.entries(self.where)):
            self.select(entries.index(where[:2]))
        super().reveal(where)

    def refresh(self) -> None:
        draft, review = self.state.draft, self.state.review
        entries = draft.entries(self.where)
        self._place = max(0, min(self._place, len(entries) - 1))
        self.state.selected[self.where[0]] = self._place
        self.entry = entry = entries[self._place] if entries else None
        self._show_rows(entries)
        self.complaint.show_problems(review.at(self.where))
        self._entry_complaint.show_problems(review.at(entry) if entry else [])
        content = entry and draft.stated(entry)
        if content is not self._shown:
            self._shown = content
            self._open(entry)
        if self._fields and entry:
            follow(self.area, self._fields.where, entry)
            self._fields.refresh()
        title, about = self._heading(entry) if entry else (f"No {self._one} yet", "Add one.")
        self.title.setText(title)
        self.about.setText(about)
        self.about.setVisible(bool(about))
        for each in (self.copy, self.remove):
            each.setEnabled(bool(entry))

    def _cells(self, entry: Where) -> Sequence[str]:
        raise NotImplementedError

    def _heading(self, entry: Where) -> tuple[str, str]:
        raise NotImplementedError

    def _additions(self) -> dict[str, Callable[[], Where]]:
        raise NotImplementedError

    def _copied(self, entry: Where) -> Where:
        raise NotImplementedError

    def _open(self, entry: Where | None) -> None:
        self._fields, parts = None, list[QWidget]()
        if entry and isinstance(entry[-1], str):
            parts.append(NameField(self.state, entry, _DETAIL_LABEL_PX))
        if entry:
            self._fields = Fields(self.state, entry, _DETAIL_LABEL_PX)
            parts.append(self._fields)
        self._fill(*parts)

    def _show_rows(self, entries: list[Where]) -> None:
        table, colours = self.table, theme.colours()
        table.blockSignals(True)
        table.setRowCount(len(entries))
        (model := table.model()).blockSignals(True)  # or each cell would have all others measured
        for place, entry in enumerate(entries):
            problems = self.state.review.within(entry)
            colour = colours.danger if any(p.refuses for p in problems) else colours.caution
            for at, text in enumerate(self._cells(entry)):
                item = QTableWidgetItem(f"⚠ {text}  " if problems and not at else f"{text}  ")
                item.setToolTip(plain_tip(problems[0].text if problems else text))
                item.setForeground(QColor(colour if problems else colours.text))
                table.setItem(place, at, item)
        model.blockSignals(False)
        if entries:
            last = model.index(len(entries) - 1, table.columnCount() - 1)
            model.dataChanged.emit(model.index(0, 0), last)
        table.setCurrentCell(self._place, 0)
        table.blockSignals(False)

    def _offer(self) -> None:
        drop_menu(self.add, {t: partial(self._go_to, add) for t, add in self._additions().items()})

    def _go_to(self, change: Callable[[], Where]) -> None:
        self.table.setFocus()  # a name that is being typed counts first
        self.reveal(change())

    def _copy(self) -> None:
        self._go_to(lambda: self._copied(self.entry or ()))

    def _remove(self) -> None:
        self.table.setFocus()
        self.state.draft.remove(self.entry or ())


def tab_stops(within: QWidget) -> list[QWidget]:
    """From the top down."""
    stops = [
        widget
        for widget in within.findChildren(QWidget)
        if widget.focusPolicy() & Qt.FocusPolicy.TabFocus and widget.isVisibleTo(within)
    ]
    return [stop for stop in stops if stop.window() is within.window()]
