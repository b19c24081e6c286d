"""What is going on, and the one obvious next button."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontMetrics
from PySide6.QtWidgets import QApplication, QLineEdit, QProgressBar

from thetalock.session.guide import CANCEL, Prompt, Reply
from thetalock.session.session import Session
from thetalock.store.text import to_number
from thetalock_ui.console.manual import put_manual_away
from thetalock_ui.console.widgets import (
    Panel,
    button,
    column,
    is_typing,
    label,
    plain_tip,
    row,
    set_look,
)

KEYS = ("F5", "F6", "F7", "F11", "F12")  # F8 pauses, and F9 arms
# How long a question must have stood, with the hands still, before a press answers it.
_FRESH_S, _FRESH_FOR_DOSE_S = 0.5, 0.8
_HEIGHT_PX, _NEXT_PX, _CALL_PX = 68, 220, 22


class PromptBar(Panel):
    """Its buttons keep to its lower right corner. A long text makes it grow upwards."""

    def __init__(self, session: Session, show_card: Callable[[], bool]) -> None:
        """`show_card` brings the arming card to the front, and says whether it was there."""
        self._session, self._show_card = session, show_card
        self.text, self.notice = label("", "prompt", wrap=True), label("", "muted", shrinks=True)
        self.aside = label("", "muted", wrap=True)
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.bar.setFixedSize(220, 8)
        self.field_label, self.field = label(), QLineEdit()
        self.field.setMinimumHeight(32)
        self.field.returnPressed.connect(self._enter)
        self.buttons = [
            button("", "", partial(self._choose, place), "choice") for place in range(len(KEYS))
        ]
        for widget in self.buttons:  # each has its own key, and no stray space bar may press it
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._prompt: Prompt | None = None
        self._still_since_s, self._objection = 0.0, ""
        self._outdated = 0  # notices from before the last arming
        self.ready = False  # a press now would be a fresh one
        self.buttons[0].setMinimumWidth(_NEXT_PX)
        words = column(self.text, self.aside, self.notice, spacing=2)
        controls = row(self.bar, self.field_label, self.field, *reversed(self.buttons), spacing=8)
        controls.addStrut(_HEIGHT_PX - 22)
        self.text.setMinimumWidth(160)
        super().__init__(row((words, 1), column(None, controls, spacing=0), spacing=12, margin=8))
        self.setMinimumHeight(_HEIGHT_PX)
        self._show(None)

    def refresh(self) -> None:
        guide = self._session.guide
        if guide.prompt is not self._prompt:
            self._show(guide.prompt)
        prompt = self._prompt
        wait_s = _FRESH_FOR_DOSE_S if prompt and (prompt.arms or prompt.dose) else _FRESH_S
        wait_s *= 1 + len(prompt.card.cautions) if prompt and prompt.card else 1
        self.ready |= self._session.link.now() - self._still_since_s >= wait_s
        for widget in self.buttons:
            widget.setEnabled(self.ready)
        self._say(_words(prompt) or guide.activity)
        self.aside.setText(guide.aside)
        self.aside.setVisible(bool(guide.aside))
        self.bar.setVisible(guide.share is not None)
        self.bar.setValue(round(1000 * (guide.share or 0)))
        starts = [place for place, notice in enumerate(guide.notices) if notice.kind == "step"]
        recent = guide.notices[max(self._outdated, *starts[-2:-1], 0) :]  # of two steps at most
        latest = next((notice for notice in reversed(recent) if notice.kind == "info"), None)
        words = latest.text if latest and latest.text not in self.text.text() else ""
        if self._session.subject_has_mouse:
            words = "The subject has the mouse. Here it works only STOP, Pause and Adverse event."
        elif self._session.asks and is_typing():
            words = "While a text field has the cursor, the subject's keys do not count."
        self.notice.setText(self._objection or words)
        self.notice.setVisible(bool(self.notice.text()))
        set_look(self.notice, "error" if self._objection else "muted")

    def _say(self, text: str) -> None:
        """In large type if one line holds it."""
        font = self.font()
        font.setPixelSize(_CALL_PX)
        fits = QFontMetrics(font).horizontalAdvance(text) < self.text.width() - 4
        set_look(self.text, "call" if fits else "prompt")
        self.text.setText(text)

    def hand_is_busy(self) -> None:
        """A press that comes too early answers nothing, and the wait begins again."""
        if not self.ready:
            self._still_since_s = self._session.link.now()

    @property
    def can_arm(self) -> bool:
        return bool(self.ready and self._prompt and self._prompt.arms)

    def arm(self) -> None:
        if self.can_arm:
            self._choose(0)

    def _show(self, prompt: Prompt | None) -> None:
        self._prompt, self._objection, self.ready = prompt, "", False
        self.hand_is_busy()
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
        field, reason = (prompt.field, prompt.takes_reason) if prompt else (None, False)
        self.field.clearFocus()  # or hiding it would pass the keys to the next text field
        for part in (self.field_label, self.field):
            part.setVisible(bool(field or reason))
        self.field.clear()
        self.field.setFixedWidth(220 if reason else 80)
        if field:
            self.field_label.setText(f"{field.label.capitalize()} ({field.unit})")
            self.field.setToolTip(f"From {field.lowest:g} to {field.highest:g} {field.unit}.")
            if math.isnan(field.value):
                self.field.setFocus()
            else:
                self.field.setText(f"{field.value:g}")
        elif prompt and reason:
            self.field_label.setText(prompt.reason_label)
            need = f"Needed for '{prompt.needs_reason}'" if prompt.needs_reason else "Why you go on"
            self.field.setToolTip(f"{need}. It is stored with the session.")
            if prompt.choices[0] == prompt.needs_reason:
                self.field.setFocus()

    def _enter(self) -> None:
        """Takes the choice that the field belongs to, if that is the obvious one."""
        prompt = self._prompt
        if (
            prompt
            and not prompt.arms
            and (prompt.field or prompt.needs_reason == prompt.choices[0])
        ):
            self._choose(0)

    def _was_card_seen(self) -> bool:
        was_covered = put_manual_away(self.window())
        return self._show_card() and not was_covered

    def _choose(self, place: int) -> None:
        guide = self._session.guide
        if not (self.ready and (prompt := self._prompt) and prompt is guide.prompt):
            return
        if prompt.card and not (place or self._was_card_seen()):  # nobody arms for what is unseen
            self.ready = False
            self.hand_is_busy()
            self.refresh()
            return
        value = math.nan
        if field := prompt.field:
            with contextlib.suppress(ValueError):
                value = round(to_number(self.field.text().removesuffix(field.unit)), field.decimals)
        reason = self.field.text() if prompt.takes_reason else ""
        reply = Reply(prompt.choices[place], value, reason)
        self._objection = guide.objection(reply)
        if prompt.arms and not place:
            self._outdated = len(guide.notices)
        self._session.answer(reply)
        if not self._objection and (focus := QApplication.focusWidget()) and is_typing():
            focus.clearFocus()  # what follows may need the subject's keys
        self.refresh()


def _words(prompt: Prompt | None) -> str:
    if not (prompt and prompt.card):
        return prompt.text if prompt else ""
    if count := len(prompt.card.cautions):
        warnings = f"the {count} warnings" if count > 1 else "the warning"
        return f"Arming confirms that you have read {warnings}."
    paused = "Paused. " if prompt.text.startswith("Paused") else ""
    return f"{paused}Nothing fires until you arm. Check the card first."
