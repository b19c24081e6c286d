"""One control for each shape of value. What does not parse stays text, and the model objects."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QCheckBox, QComboBox, QFileDialog, QGridLayout, QLineEdit, QWidget

from thetalock.model.keys.key import Key
from thetalock_ui.console.start.form.text import from_text, to_text
from thetalock_ui.console.widgets import button, column, drop_menu, label, plain_tip, row

Put = Callable[[Any], None]
Offered = dict[Any, str]  # values, and the words for them
_Control = TypeVar("_Control", bound=QWidget)
_NUMBER_PX = 84
_UNSEEN, _TYPED = object(), object()


class Choice(QComboBox):
    """Words for values. Scrolling the page past it changes nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMaxVisibleItems(20)
        self._entries: dict[Any, str] = {}

    def offer(self, entries: dict[Any, str], value: Any) -> None:
        """A value that has no entry gets one, so that what is shown is what is saved."""
        entries = entries | {value: entries.get(value, f"Other: {value}")}
        self.blockSignals(True)
        if entries != self._entries:
            self._entries = entries
            self.clear()
            self.addItems(list(entries.values()))
        self.setCurrentIndex(list(entries).index(value))
        self.blockSignals(False)

    @property
    def value(self) -> Any:
        return list(self._entries)[self.currentIndex()]

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Editor(QWidget):
    """None stands for a key that the file leaves out."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__()
        self.key, self._put = key, put
        self._value: Any = _UNSEEN
        self._offered: Offered = {}

    def show_value(self, value: Any, offered: Offered) -> None:
        """Leaves alone what is being typed."""
        if (value, offered) != (self._value, self._offered):
            self._value, self._offered = value, offered
            self._show(value)

    def _show(self, value: Any) -> None:
        raise NotImplementedError

    def _edited(self, value: Any) -> None:
        self._value = value
        self._put(value)

    def _line(self, *, narrow: bool = False) -> QLineEdit:
        line = self._named(QLineEdit())
        if narrow:
            line.setFixedWidth(_NUMBER_PX)
        return line

    def _named(self, control: _Control) -> _Control:
        control.setToolTip(plain_tip(tip_of(self.key)))
        control.setAccessibleDescription(self.key.label)
        return control

    def _or_default(self, value: Any) -> Any:
        return self.key.default if value is None else value

    def _nothing(self) -> Offered:
        """The entry for leaving it out, unless that means one of the others."""
        usual = "Choose…" if self.key.is_required else "None"
        return {None: self.key.about.empty or usual} if self.key.default is None else {}


class Switch(Editor):
    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.box = self._named(QCheckBox(key.label))
        self.box.clicked.connect(lambda on: self._edited(None if on == key.default else on))
        self.setLayout(row(self.box, None))

    def _show(self, value: Any) -> None:
        self.box.setChecked(bool(self._or_default(value)))


class TextEditor(Editor):
    """A number, a word, or a list of either."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        narrow = key.takes_numbers and not key.lengths
        self.line, empty = self._line(narrow=narrow), key.about.empty
        usual = to_text(None if key.default == "" else key.default)
        self.line.setPlaceholderText(usual or ("" if narrow else empty))
        self.offer = button("▾", "Lists what would fit here.", self._list_offers)
        parts: list[Any] = [self.line, self.offer]
        if key.about.path:
            parts.append(button("Choose…", "Chooses it on the disk.", self._browse))
        if narrow:
            parts.append((label(empty and f"empty: {empty}", "muted", wrap=True), 1))
        self.setLayout(row(*parts))
        if key.about.defines:  # what refers to it follows, so half a name must not count
            self.line.editingFinished.connect(self._typed)
        else:
            self.line.textEdited.connect(self._typed)

    def _show(self, value: Any) -> None:
        self.line.setText(to_text(value))
        self.line.setCursorPosition(0)
        self.offer.setVisible(bool(self._offered))

    def _typed(self) -> None:
        text = self.line.text()
        if self.key.lengths:  # between digits, a comma is a decimal one
            text = re.sub(r",\s|(?<=\d)\s+(?=\d)" if self.key.takes_numbers else ",", ";", text)
        if (value := from_text(text, self.key.types)) != self._value:
            self._edited(value or None if self.key.lengths else value)

    def _list_offers(self) -> None:
        drop_menu(self.offer, {text: partial(self._take, v) for v, text in self._offered.items()})

    def _take(self, value: Any) -> None:
        self._show(value)
        self._edited(value)

    def _browse(self) -> None:
        if self.key.about.editor == "folder":
            path = QFileDialog.getExistingDirectory(self, self.key.label)
        else:
            path, _ = QFileDialog.getOpenFileName(self, self.key.label)
        if path:
            self._take(path)


class Numbers(Editor):
    """A range, or a place in space."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.lines = [self._line(narrow=True) for _ in range(key.lengths[0] or 0)]
        parts: list[QWidget] = list(self.lines)
        if len(parts) == 2:
            parts.insert(1, label({"pixels": "×", "mm": "and"}.get(key.unit, "to"), "muted"))
        empty = key.about.empty
        self.setLayout(row(*parts, (label(empty and f"empty: {empty}", "muted", wrap=True), 1)))
        self._usual = key.default or [None] * len(self.lines)
        for line, usual in zip(self.lines, self._usual, strict=True):
            line.setPlaceholderText(to_text(usual))
            line.textEdited.connect(self._typed)

    def _show(self, value: Any) -> None:
        for line, number in zip(self.lines, value or [None] * len(self.lines), strict=False):
            line.setText(to_text(number))

    def _typed(self) -> None:
        typed = [from_text(line.text(), [float]) for line in self.lines]
        filled = [
            ("" if usual is None else usual) if number is None else number
            for number, usual in zip(typed, self._usual, strict=True)
        ]
        self._edited(None if all(number is None for number in typed) else filled)


class OneOf(Editor):
    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.choice = self._named(Choice())
        self.choice.currentIndexChanged.connect(lambda _: self._edited(self.choice.value))
        self.setLayout(row(self.choice))

    def _show(self, value: Any) -> None:
        self.choice.offer(self._nothing() | self._offered, self._or_default(value))


class TwoOf(Editor):
    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.choices = self._named(Choice()), self._named(Choice())
        for choice in self.choices:
            choice.currentIndexChanged.connect(self._chosen)
        first, second = self.choices
        self.setLayout(row((first, 1), label("against", "muted"), (second, 1)))

    def _show(self, value: Any) -> None:
        for choice, name in zip(self.choices, self._or_default(value) or ("", ""), strict=True):
            choice.offer(self._offered | ({} if name else {name: "Choose…"}), name)

    def _chosen(self) -> None:
        names = [choice.value for choice in self.choices]
        self._edited(names if any(names) else None)


class WordOrNumber(Editor):
    """Such as a phase, or a gate that is automatic, off or fixed."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.choice, self.line = self._named(Choice()), self._line(narrow=True)
        self.choice.currentIndexChanged.connect(self._chosen)
        self.line.textEdited.connect(self._chosen)
        self.setLayout(row((self.choice, 1), self.line))

    def _show(self, value: Any) -> None:
        value, entries = self._or_default(value), self._nothing() | self._offered
        typed = value not in entries
        entries[_TYPED] = "A fixed value:"
        self.choice.offer(entries, _TYPED if typed else value)
        self.line.setText(to_text(value) if typed else "")
        self.line.setVisible(typed)

    def _chosen(self) -> None:
        self.line.setVisible(typed := self.choice.value is _TYPED)
        if typed:
            self.line.setFocus()
            number = from_text(self.line.text(), [float])
            self._edited("" if number is None else number)
        else:
            self._edited(self.choice.value)


class SomeOf(Editor):
    """The list keeps its order, and a tick adds to its end."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.boxes: dict[Any, QCheckBox] = {}
        self._grid, self._note = QGridLayout(), label("", "muted", wrap=True)
        self._grid.setVerticalSpacing(2)
        self.setLayout(column(self._grid, self._note, spacing=2))

    def _show(self, value: Any) -> None:
        chosen = self._or_default(value) or []
        entries = self._offered | {each: str(each) for each in chosen if each not in self._offered}
        if list(entries) != list(self.boxes):
            for box in self.boxes.values():
                box.hide()
                box.deleteLater()
            self.boxes = {each: self._named(QCheckBox()) for each in entries}
            across = 2 if max(map(len, entries.values()), default=0) <= 16 else 1
            for place, (each, box) in enumerate(self.boxes.items()):
                self._grid.addWidget(box, *divmod(place, across))
                box.clicked.connect(lambda on, each=each: self._ticked(each, on=on))
        for each, box in self.boxes.items():
            times = chosen.count(each)
            is_ranked = times and self.key.about.editor == "ordered"
            rank = f"{chosen.index(each) + 1}. " if is_ranked else ""
            text = rank + entries[each].replace("&", "&&")
            box.setText(f"{text} ×{times}" if times > 1 else text)
            box.setChecked(bool(times))
        missing = f"There are no {self.key.about.refers} yet."
        none = self.key.about.empty and f"None ticked: {self.key.about.empty}."
        self._note.setText(missing if not entries else "" if chosen else none or "")
        self._note.setVisible(bool(self._note.text()))

    def _ticked(self, value: Any, *, on: bool) -> None:
        others = [each for each in self._or_default(self._value) or [] if each != value]
        chosen = others + [value] * on
        self._edited(chosen if chosen or self.key.default else None)
        self._show(self._value)


def editor_for(key: Key, put: Put) -> Editor:
    chosen = bool(key.keywords or key.about.refers)
    kind: type[Editor]
    if bool in key.types:
        kind = Switch
    elif key.lengths == [None]:
        kind = SomeOf if chosen and not key.takes_numbers else TextEditor
    elif len(key.lengths) == 1:
        kind = TwoOf if chosen else Numbers if key.takes_numbers else TextEditor
    elif chosen and not key.lengths:
        kind = WordOrNumber if key.takes_numbers and key.keywords else OneOf
    else:
        kind = TextEditor
    return kind(key, put)


def tip_of(key: Key) -> str:
    several = " Put ; between several." if None in key.lengths and not key.choices else ""
    return (key.help.replace("`", "") or f"{key.label}.") + ("" if key.about.refers else several)
