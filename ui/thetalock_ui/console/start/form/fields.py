"""A table as labelled fields, with the tables inside it. Each problem stands under its field."""

from collections.abc import Mapping, Sequence

from pydantic import BaseModel
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QLabel, QLineEdit, QWidget

from thetalock.model.keys.key import Where, keys_of
from thetalock.model.table import Problem
from thetalock_ui.console.start.form.draft import Draft
from thetalock_ui.console.start.form.editors import Editor, Switch, TextEditor, editor_for, tip_of
from thetalock_ui.console.start.form.problems import Review
from thetalock_ui.console.start.form.text import to_text
from thetalock_ui.console.widgets import Panel, button, column, label, plain_tip, row, set_look

_INDENT_PX = 18


class FormState:
    """What all parts of the form show."""

    label_px = 300

    def __init__(self, draft: Draft) -> None:
        self.draft, self.rare_too = draft, False
        self.editors: Mapping[str, type[Editor]] = {}  # by the name that a key asks for
        self.selected: dict[str, int] = {}  # each list's row, which outlasts its page
        self.judge()

    def judge(self) -> None:
        self.review = Review.of(self.draft)

    def fields_for(self, where: Where, label_px: int) -> "Fields":
        return Fields(self, where, label_px)


class Complaint(QLabel):
    def __init__(self) -> None:
        super().__init__(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.hide()

    def show_problems(self, problems: list[Problem]) -> None:
        self.setText("\n".join(f"⚠ {problem.text}" for problem in problems))
        set_look(self, "error" if any(problem.refuses for problem in problems) else "warning")
        self.setVisible(bool(problems))


class KeyPart(QWidget):
    """What stands for one key."""

    def __init__(self, state: FormState, where: Where, label_px: int) -> None:
        super().__init__()
        self.state, self.where, self.label_px = state, where, label_px
        self.key, self.complaint = state.draft.key_at(where), Complaint()
        self._was_set = False

    def refresh(self) -> None:
        """Whatever the file says stays in sight, and so does a field that was just emptied."""
        draft, review = self.state.draft, self.state.review
        is_set = draft.stated(self.where) is not None
        self._was_set |= is_set
        in_sight = self.state.rare_too or not self.key.about.rare or self._was_set
        shown = is_set or (in_sight and draft.matters(self.where))
        if shown := shown or bool(review.within(self.where)):
            self.complaint.show_problems(review.at(self.where))
            shown = self._show()
        self.setVisible(shown)

    def _show(self) -> bool:
        """Returns whether there is anything to see."""
        raise NotImplementedError


class Field(KeyPart):
    def __init__(self, state: FormState, where: Where, label_px: int) -> None:
        super().__init__(state, where, label_px)
        make = state.editors.get(self.key.about.editor, editor_for)
        self.editor = make(self.key, lambda value: state.draft.put(self.where, value))
        parts = row((column(self.editor, self.complaint, spacing=2), 1))
        if not isinstance(self.editor, Switch):
            parts.insertWidget(0, _caption(self.key.label, label_px), 0, Qt.AlignmentFlag.AlignTop)
        self.setLayout(parts)

    def _show(self) -> bool:
        draft, editor = self.state.draft, self.editor
        if not self.complaint.isHidden():  # once mended, it must not pull the next field up
            room = self.complaint.sizePolicy()
            room.setRetainSizeWhenHidden(True)
            self.complaint.setSizePolicy(room)
        value, implied = draft.value(self.where), self.key.about.implied
        shown = draft.stated(self.where) if value == self.key.default else value
        editor.show_value(shown, draft.offered(self.where))
        if implied and isinstance(editor, TextEditor):
            usual = implied(draft, self.where[:-1])
            editor.line.setPlaceholderText(
                to_text(self.key.default if usual is None else usual or None)
            )
        return True


class Inner(KeyPart):
    """A table within the table. One that may be left out has a tick box."""

    def __init__(self, state: FormState, where: Where, label_px: int) -> None:
        super().__init__(state, where, label_px)
        self.box: QCheckBox | None = None
        self.fields: Fields | None = None
        heading: QWidget = _heading(self.key.label)
        if self.key.is_optional and len(self.key.tables) == 1:  # several are chosen from a list
            heading = self.box = QCheckBox(self.key.label)
            self.box.setToolTip(plain_tip(tip_of(self.key)))
            self.box.setProperty("look", "heading")
            self.box.clicked.connect(lambda on: state.draft.switch(self.where, on=on))
        self._column = column(heading, self.complaint, spacing=5)
        self.setLayout(self._column)
        heading.setVisible(state.draft.page_of(where) != self.key.label)

    def _show(self) -> bool:
        on = not self.box or self.state.draft.stated(self.where) is not None
        if on and not self.fields:
            indent_px = _INDENT_PX if self.box else 0
            self.fields = self.state.fields_for(self.where, self.label_px - indent_px)
            self.fields.setContentsMargins(indent_px, 0, 0, 0)
            self._column.addWidget(self.fields)
        if self.box:
            self.box.setChecked(on)
        if self.fields:
            self.fields.setVisible(on)
        return bool((on and self.fields and self.fields.refresh()) or self.box)


class NameField(QWidget):
    """The name under which an entry stands in its collection."""

    def __init__(self, state: FormState, entry: Where, label_px: int) -> None:
        super().__init__()
        self._draft, self.where, self._complaint = state.draft, entry, Complaint()
        self.line = QLineEdit(str(entry[-1]))
        self.line.setToolTip("Its name. Whatever refers to it follows a change.")
        self.line.editingFinished.connect(self._rename)
        named = column(self.line, self._complaint, spacing=2)
        self.setLayout(row(column(_caption("Name", label_px), None), (named, 1)))

    def _rename(self) -> None:
        if self._draft.stated(self.where) is not None:  # the signal also comes as it is replaced
            objection = self._draft.rename(self.where, self.line.text().strip())
            kept = f"{objection} It is still called “{self.where[-1]}”."
            self._complaint.show_problems([Problem((), kept)] if objection else [])


class Collection(KeyPart):
    """A few small tables, one under the other."""

    def __init__(self, state: FormState, where: Where, label_px: int) -> None:
        super().__init__(state, where, label_px)
        self._one = self.key.about.entry
        self.add = button(f"Add {self._one}", tip_of(self.key), self._add)
        self._cards: list[tuple[QWidget, Complaint, Fields]] = []
        self._column = column(spacing=6)
        head = row(_heading(self.key.label), self.add, None, spacing=12)
        self.setLayout(column(head, self.complaint, self._column, spacing=5))

    def _show(self) -> bool:
        entries = self.state.draft.entries(self.where)
        if len(entries) != len(self._cards):
            for card, _, _ in self._cards:
                discard(card)
            self._cards = [self._card(entry) for entry in entries]
        for (card, _, fields), entry in zip(self._cards, entries, strict=True):
            follow(card, fields.where, entry)
        for _, complaint, fields in self._cards:
            complaint.show_problems(self.state.review.at(fields.where))
            fields.refresh()
        return True

    def _card(self, entry: Where) -> tuple[QWidget, Complaint, "Fields"]:
        draft, label_px, place = self.state.draft, self.label_px - 9, entry[-1]
        fields, complaint = self.state.fields_for(entry, label_px), Complaint()
        remove = button("Remove", f"Removes this {self._one}.", lambda: self._remove(fields))
        if isinstance(place, str):
            head = row((NameField(self.state, entry, label_px), 1), column(remove, None))
        else:
            up = button("Up", "Moves it earlier.", lambda: draft.move(fields.where, place - 1))
            up.setEnabled(place > 0)
            head = row(label(f"{self._one.capitalize()} {place + 1}"), None, up, remove)
        card = Panel(column(head, complaint, fields, spacing=5, margin=8))
        self._column.addWidget(card)
        return card, complaint, fields

    def _remove(self, fields: "Fields") -> None:
        self.add.setFocus()  # a name that is being typed counts first
        self.state.draft.remove(fields.where)

    def _add(self) -> None:
        self.add.setFocus()
        fresh = self.key.about.fresh or {}
        self.state.draft.add(self.where, fresh, f"{self._one}-{len(self._cards) + 1}")


class Fields(QWidget):
    """Those of a table, or only those at some places. They follow a change of its kind."""

    def __init__(self, state: FormState, where: Where, label_px: int, only: Sequence[Where] = ()):
        super().__init__()
        self.state, self.where, self._label_px, self._only = state, where, label_px, only
        self.parts: list[KeyPart] = []
        self._made_for: type[BaseModel] | None = None
        self.column = column(spacing=6)
        self.setLayout(self.column)

    def table(self) -> type[BaseModel] | None:
        return self.state.draft.table_at(self.where)

    def refresh(self) -> bool:
        """Returns whether there is anything to see."""
        if (table := self.table()) is not self._made_for:
            for part in self.parts:
                discard(part)
            self._made_for, self.parts = table, []
            keys = [key for key in keys_of(table).values() if key.name != "kind"] if table else []
            keys.sort(key=lambda key: (key.holds != "value", key.about.rare, not key.is_required))
            for where in self._only or [(*self.where, key.name) for key in keys]:
                kind = {"value": Field, "table": Inner}.get(self.state.draft.key_at(where).holds)
                self.parts.append((kind or Collection)(self.state, where, self._label_px))
                self.column.addWidget(self.parts[-1])
        for part in self.parts:
            part.refresh()
        return not all(part.isHidden() for part in self.parts)


def follow(widget: QWidget, old: Where, new: Where) -> None:
    """A renamed entry keeps its fields, or the click that ended the renaming would be lost."""
    for inside in widget.findChildren(QWidget) if old != new else ():
        if isinstance(inside, KeyPart | Fields | NameField):
            inside.where = (*new, *inside.where[len(old) :])
        if isinstance(inside, NameField):
            inside.line.setText(str(inside.where[-1]))


def discard(widget: QWidget) -> None:
    """It may be the sender of the signal that is being handled."""
    for inside in widget.findChildren(QWidget):
        inside.blockSignals(True)
    widget.hide()
    widget.deleteLater()


def _caption(text: str, width_px: int) -> QLabel:
    caption = label(text, wrap=True)
    caption.setFixedWidth(width_px)
    caption.setMinimumHeight(22)
    return caption


def _heading(text: str) -> QLabel:
    heading = label(text.upper(), "heading")
    heading.setContentsMargins(0, 6, 0, 0)
    return heading
