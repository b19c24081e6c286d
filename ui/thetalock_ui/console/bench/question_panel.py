"""What the check is doing, or what it asks."""

import time
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit, QProgressBar

from thetalock.bench.check.procedure import BenchCheck
from thetalock.bench.check.sitting import BenchQuestion
from thetalock.model.errors import InputError
from thetalock_ui.console.widgets import Panel, button, column, label, plain_tip, row, set_look

_KEYS = ("F5", "F6", "F7", "F8")
_ARM_KEY = "F9"
UNREAD_S = 0.5  # an answer this soon is a double click, or a held key


class QuestionPanel(Panel):
    def __init__(self, check: BenchCheck) -> None:
        self._check = check
        self._question: BenchQuestion | None = None
        self.text, self.error = label("", "prompt", wrap=True), label("", "error", wrap=True)
        self.entry_label, self.entry = label(), QLineEdit()
        self.entry.setMinimumSize(260, 32)
        self.entry.returnPressed.connect(partial(self._choose, 0))
        self.busy = QProgressBar(textVisible=False, maximum=0)
        self.busy.setFixedSize(220, 8)
        self.buttons = [
            button("", "", partial(self._choose, place), "choice") for place in range(len(_KEYS))
        ]
        # Apart from the others and with a key of its own, so that no habit or held key arms.
        self.arm = button("", "Arms, and sends this.", partial(self._choose, 0), "arming", _ARM_KEY)
        for widget in (self.arm, *self.buttons):
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        answers = row(
            self.arm,
            self.busy,
            self.entry_label,
            self.entry,
            None,
            *reversed(self.buttons),
            spacing=8,
        )
        super().__init__(column(self.text, self.error, None, answers, spacing=6, margin=12))
        self.setMinimumHeight(130)
        self._show(None)

    def refresh(self) -> bool:
        """Returns whether the question is another now."""
        if changed := self._check.question is not self._question:
            self._show(self._check.question)
        self.text.setText(self._question.text if self._question else self._check.sitting.activity)
        return changed

    def _show(self, question: BenchQuestion | None) -> None:
        self._question, self._shown_s = question, time.perf_counter()
        choices, arms = (question.choices, question.arms) if question else ((), False)
        self.error.hide()
        self.busy.setVisible(question is None)
        self.arm.setVisible(arms)
        if arms:
            self.arm.setText(choices[0])
            self.arm.setShortcut(_ARM_KEY)
        for place, (widget, key) in enumerate(zip(self.buttons, _KEYS, strict=True)):
            widget.setVisible(arms <= place < len(choices))
            if place < len(choices):
                widget.setText(choices[place])
                widget.setShortcut(key)
                widget.setToolTip(plain_tip(f"{choices[place]}. ({key})"))
        set_look(self.buttons[0], "choice" if question and question.neutral else "primary")
        entry = question and question.entry
        for part in (self.entry_label, self.entry):
            part.setVisible(bool(entry))
        if entry:
            self.entry_label.setText(entry.label)
            self.entry.setText(entry.proposed)
            self.entry.setToolTip(plain_tip(f"{entry.label}. Enter chooses {choices[0]}."))
            self.entry.setFocus()

    def _choose(self, place: int) -> None:
        if not (question := self._question) or time.perf_counter() < self._shown_s + UNREAD_S:
            return
        try:
            self._check.answer(question, question.choices[place], self.entry.text())
        except InputError as error:
            self.error.setText(str(error))
            self.error.show()
        self.refresh()
