"""Asks for the levels of some factors, and adds a condition for each of their combinations."""

import copy
import re

from PySide6.QtWidgets import QCheckBox, QDialog, QFormLayout, QLineEdit, QWidget

from thetalock.model.errors import InputError
from thetalock.model.keys.key import Content
from thetalock.plan.crossing import FACTORS, CrossedFactor, crossed
from thetalock_ui.console.start.form.draft import Draft, unused
from thetalock_ui.console.start.form.text import from_text
from thetalock_ui.console.widgets import button, column, label, row, set_look

_SINGLE_PULSE = {"phase_deg": "any", "open_loop": True, "tms": {}}


class CrossingDialog(QDialog):
    def __init__(self, draft: Draft, base: str, parent: QWidget) -> None:
        """The new conditions are copies of `base`; without one, of a single pulse."""
        super().__init__(parent)
        self.setWindowTitle("Cross factors")
        self._draft, self._base, self._made = draft, base, dict[str, Content]()
        self.lines = {
            factor: QLineEdit(placeholderText=f"as in {factor.example}") for factor in FACTORS
        }
        form = QFormLayout()
        for factor, line in self.lines.items():
            line.setToolTip("Its levels, with ; between them. Leave it empty to keep it as it is.")
            line.textChanged.connect(self._update)
            form.addRow(factor.label, line)
        self.replaces = QCheckBox(f"Put them in place of “{base}” in its stages".replace("&", "&&"))
        self.replaces.setToolTip("Otherwise you tick them in a stage yourself.")
        self.replaces.setChecked(bool(base))
        self.replaces.setVisible(bool(base))
        self.said = label("", wrap=True)
        self.add = button("Add them", "Adds these conditions.", self._add, "primary")
        start = f"the condition “{base}”" if base else "a single pulse"
        about = f"Each combination is a copy of {start}. An interval of 0 is the test pulse alone."
        buttons = row(None, button("Cancel", "Adds nothing.", self.reject), self.add)
        parts = label(about, "muted", wrap=True), form, self.replaces, (self.said, 1), buttons
        self.setLayout(column(*parts, margin=12))
        self.resize(520, 400)
        self._update()

    def _update(self) -> None:
        base = self._draft.stated(("conditions", self._base)) or _SINGLE_PULSE
        try:
            self._made, look = crossed(base, {f: self._levels(f) for f in FACTORS}), ""
            text = f"{len(self._made)} conditions: {', '.join(self._made)}." * bool(self._made)
        except InputError as error:
            self._made, text, look = {}, str(error), "error"
        self.said.setText(text)
        set_look(self.said, look)
        self.add.setEnabled(bool(self._made))

    def _levels(self, factor: CrossedFactor) -> list[float | str]:
        """Between digits, a comma is a decimal one."""
        typed = re.split(r";|,?\s+", self.lines[factor].text().lower())
        levels = [from_text(each, [float]) for each in typed if each]
        words = ("any", "uniform") if factor.path == ("phase_deg",) else ()
        if odd := [each for each in levels if type(each) not in (int, float) and each not in words]:
            raise InputError(f"{factor.label}: “{odd[0]}” is no number. Put ; between the levels.")
        return levels

    def _add(self) -> None:
        content = copy.deepcopy(self._draft.content)  # so that one Undo takes all back
        conditions, names = content.setdefault("conditions", {}), []
        for name, condition in self._made.items():
            conditions[name := unused(name, conditions)] = condition
            names.append(name)
        for stage in content.get("stages", ()) if self.replaces.isChecked() else ():
            for part in stage.get("blocks") or [stage]:
                if self._base in (listed := part.get("conditions", ())):
                    at = listed.index(self._base)
                    listed[at : at + 1] = names
        self._draft.replace(content)
        self.accept()
