"""What is going on, and the one obvious next button."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDoubleSpinBox, QProgressBar

from thetalock.session.guide import CANCEL, Prompt, Reply
from thetalock.session.session import Session
from thetalock_ui.console.widgets import Panel, button, column, label, plain_tip, row, set_look

KEYS = ("F5", "F6", "F7")


class PromptBar(Panel):
    def __init__(self, session: Session) -> None:
        self._session = session
        self.text, self.notice = label("", "prompt", wrap=True), label("", "muted")
        self.notice.setMinimumWidth(1)
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.bar.setFixedSize(220, 8)
        self.field_label, self.field = label(), QDoubleSpinBox()
        self.field.setMinimumSize(100, 32)
        self.buttons = [
            button("", "", partial(self._choose, place), "choice") for place in range(len(KEYS))
        ]
        for widget in self.buttons:  # each has its own key, and no stray space bar may press it
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._prompt: Prompt | None = None
        super().__init__(
            row(
                (column(self.text, self.notice, spacing=2), 1),
                self.bar,
                self.field_label,
                self.field,
                *reversed(self.buttons),
                spacing=8,
                margin=8,
            )
        )
        self.setMinimumHeight(60)
        self._show(None)

    def refresh(self) -> None:
        guide = self._session.guide
        if guide.prompt is not self._prompt:
            self._show(guide.prompt)
        self.text.setText((guide.prompt and guide.prompt.text) or guide.activity)
        self.bar.setVisible(guide.share is not None)
        self.bar.setValue(round(1000 * (guide.share or 0)))
        starts = [place for place, notice in enumerate(guide.notices) if notice.kind == "step"]
        recent = guide.notices[starts[-2] if starts[1:] else 0 :]  # this step and the one before
        latest = next((notice for notice in reversed(recent) if notice.kind == "info"), None)
        self.notice.setVisible(latest is not None)
        if latest:
            self.notice.setText(latest.text)

    def _show(self, prompt: Prompt | None) -> None:
        self._prompt = prompt
        choices = prompt.choices if prompt else ()
        for place, (widget, key) in enumerate(zip(self.buttons, KEYS, strict=True)):
            widget.setVisible(place < len(choices))
            if place < len(choices):
                widget.setText(choices[place])
                widget.setShortcut(key)
                arms = prompt and prompt.arms and place == 0
                effect = "Arms the stimulators, and goes on" if arms else choices[place]
                widget.setToolTip(plain_tip(f"{effect}. ({key})"))
        if prompt:
            plain = prompt.neutral or choices[0] == CANCEL
            look = "arming" if prompt.arms else "choice" if plain else "primary"
            set_look(self.buttons[0], look)
        field = prompt.field if prompt else None
        for part in (self.field_label, self.field):
            part.setVisible(field is not None)
        if field:
            self.field_label.setText(field.label.capitalize())
            self.field.setDecimals(field.decimals)
            self.field.setRange(field.lowest, field.highest)
            self.field.setSuffix(f" {field.unit}")
            self.field.setValue(field.value)
            self.field.setToolTip(f"From {field.lowest:g} to {field.highest:g} {field.unit}.")

    def _choose(self, place: int) -> None:
        if (prompt := self._prompt) and prompt is self._session.guide.prompt:
            self.field.interpretText()
            self._session.answer(Reply(prompt.choices[place], self.field.value()))
            self.refresh()
