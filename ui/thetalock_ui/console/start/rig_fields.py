"""One table of a rig as fields: labelled for a lab, and only those that matter."""

from collections.abc import Callable
from typing import Any

from pydantic.fields import FieldInfo
from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QComboBox, QLabel, QLineEdit, QWidget

from thetalock.bench import wiring
from thetalock.bench.wiring import Tables
from thetalock.model.device import Lines
from thetalock.model.rig import Confirm
from thetalock.model.table import Table
from thetalock_ui.console.start import rig_words
from thetalock_ui.console.start.rig_channels import ChannelsEditor
from thetalock_ui.console.start.table_form import TableFields, options_of
from thetalock_ui.console.widgets import label, set_look

LABEL_PX = 215
_ORDERS = {"neurone": "in the order of the Digital Out list"}
_CODES = ("enabled_code", "disabled_code")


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


class RigFields(TableFields):
    def __init__(
        self, table: type[Table], content: Tables, rig: Tables, changed: Callable[[], None]
    ) -> None:
        self._table, self._rig = table, rig
        super().__init__(table, content, changed)
        self.form.setContentsMargins(0, 0, 0, 0)
        self.labels = {key: rig_words.field_label(table, key) for key in self.editors}
        self._needed = {key: self._is_needed(key) for key in self.editors}
        self._set_aside: Tables = {}
        # Whatever the file says stays in sight. The codes have a row that sums them up.
        self._in_sight = content.keys() - set(_CODES)

    def tidy(self) -> None:
        """A value that an edit made needless is left out, until it is needed again."""
        for key, was_needed in self._needed.items():
            self._needed[key] = needed = self._is_needed(key)
            if was_needed and not needed and key in self._content:
                self._set_aside[key] = self._content.pop(key)
            elif needed and key in self._set_aside:
                self._content[key] = self._set_aside.pop(key)

    def show_rows(self, *, rare_too: bool) -> tuple[bool, bool]:
        """Returns whether any row is shown, and whether any is rare."""
        any_shown = any_rare = False
        for key, editor in self.editors.items():
            matters = self._needed[key] or key in self._content
            rare = matters and rig_words.is_rare(self._table, key) and key not in self._in_sight
            self.form.setRowVisible(editor, shown := matters and (rare_too or not rare))
            any_shown, any_rare = any_shown or shown, any_rare or rare
            if isinstance(editor, Choice):
                editor.offer(self._entries(key) or {}, self._value(key))
            elif isinstance(editor, QLabel):
                self._sum_up_codes(editor)
        return any_shown, any_rare

    def _keys(self, kind: type[Table]) -> list[str]:
        """What must be filled in comes first, and what is rarely needed last."""
        return sorted(
            super()._keys(kind),
            key=lambda key: (
                rig_words.is_rare(kind, key),
                not kind.model_fields[key].is_required(),
            ),
        )

    def _label(self, key: str) -> QLabel:
        caption = label(rig_words.field_label(self._table, key), wrap=True)
        caption.setFixedWidth(LABEL_PX)
        return caption

    def _editor(self, key: str, info: FieldInfo) -> QWidget:
        value = self._content.get(key)
        if self._entries(key):
            choice = Choice()
            choice.currentIndexChanged.connect(lambda _: self._set(key, choice.value))
            return choice
        if key == "channels":
            order = _ORDERS.get(self._content["kind"], "in the order in which they are sent")
            return ChannelsEditor(value or [], order, lambda names: self._set(key, names or None))
        if key == "codes_checked":  # not a tick box: only reading them sets it
            return label(wrap=True)
        if key == "address" and self._content["kind"] == "parallel":
            shown = f"0x{value:X}" if isinstance(value, int) else str(value or "")
            line = QLineEdit(shown, placeholderText=f"0x{info.default:X}")
            line.textEdited.connect(lambda text: self._set(key, _from_hexadecimal(text)))
            return line
        editor = super()._editor(key, info)
        example = info.examples[0] if info.examples else rig_words.example(key)
        if isinstance(editor, QLineEdit) and example:
            editor.setPlaceholderText(f"such as {example}")
        return editor

    def _set(self, key: str, value: Any) -> None:
        if key in _CODES:
            self._content.pop("codes_checked", None)
        self._in_sight.add(key)
        super()._set(key, value)

    def _is_needed(self, key: str) -> bool:
        return rig_words.is_needed(self._table, key, self._content, self._rig)

    def _value(self, key: str) -> Any:
        info = self._table.model_fields[key]
        return self._content.get(key, None if info.is_required() else info.default)

    def _entries(self, key: str) -> dict[Any, str] | None:
        """For a key that is chosen from a list."""
        if self._table is Lines and key != "codes":
            return {None: "Not wired", **wiring.outputs(self._rig["trigger"].get("kind", ""))}
        if key.endswith("_mask"):
            nothing = "Any free input" if key == "loopback_mask" else "Choose…"
            return {None: nothing, **wiring.inputs(self._rig["amplifier"].get("kind", ""))}
        info = self._table.model_fields[key]
        if not (options := options_of(info.annotation)):
            return None
        if self._table is Confirm and self._rig.get(key, {}).get("kind") != "magpro":
            options = [option for option in options if option != "report"]
        may_be_empty = info.is_required() or info.default is None
        return {o or None: rig_words.choice_label(key, o) for o in [""] * may_be_empty + options}

    def _sum_up_codes(self, summary: QLabel) -> None:
        checked, (on, off) = self._content.get("codes_checked"), map(self._content.get, _CODES)
        read = f"Read from the unit: {on} is on, {off} is off."
        summary.setText(read if checked else "Not read from the unit yet. Press Read codes.")
        set_look(summary, "" if checked else "warning")


def _from_hexadecimal(text: str) -> int | str | None:
    """Device Manager shows a range, such as D010 - D017."""
    try:
        return int(text.partition("-")[0].strip().lower().removesuffix("h"), 16)
    except ValueError:
        return text.strip() or None
