"""The protocol's steps, and what the experimenter can do about them."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QResizeEvent
from PySide6.QtWidgets import QFrame, QInputDialog, QLabel, QListWidget

from thetalock.plan.step import Step
from thetalock.session.session import Session
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import ASKS, Panel, button, column, holder, label, plain_tip, row

_SIGNS = {"done": "✓", "skipped": "↷", "running": "▶", "paused": "‖", "waiting": "○"}
_REASONS = ["Subject asked", "Coil moved", "Electrodes mended", "Too few pulses", "Equipment"]


class StepList(Panel):
    def __init__(self, session: Session) -> None:
        self._session = session
        self.list = QListWidget()
        self.list.addItems([""] * (len(session.steps) + 2))
        self.list.setProperty("look", "steps")
        self.list.setSpacing(1)
        self.list.setWordWrap(True)
        self.list.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.list.setFrameShape(QFrame.Shape.NoFrame)
        self.list.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setToolTip("✓ done, ▶ running, ‖ paused, ↷ skipped. Select a step to repeat it.")
        self.pause = button("Pause", "Disarms at once, then asks why.", self._pause, key="F8")
        self.pause.pressed.connect(lambda: session.pause("Pause"))  # on the way down
        self.skip = button("Skip", "Leaves the present step.", self._skip)
        self.repeat = button(
            "Repeat", "Runs the selected step again, or the present one.", self._repeat
        )
        tip = "Disarms, and asks for a lower TMS intensity or current for the rest of the visit."
        self.lower_intensity = button("Lower intensity…", tip, session.lower, key="Ctrl+L")
        self.list.itemSelectionChanged.connect(self.refresh)  # or Repeat would be a dead button
        self.dialog: QInputDialog | None = None
        self._states: list[str] = []
        self._present = 0
        buttons = row(self.pause, self.skip, self.repeat, spacing=4)
        self.controls = holder(column(buttons, self.lower_intensity, spacing=4))
        super().__init__(column(label("STEPS", "heading"), (self.list, 1), spacing=4, margin=8))

    def refresh(self) -> None:
        session, visit = self._session, self._session.visit
        labels = ["Set-up", *(step.label for step in session.steps), "Finish and report"]
        known, step = visit.progress.states if visit else {}, session.current
        states = ["done", *(known.get(each.number, "waiting") for each in session.steps), "waiting"]
        if not visit:
            states[0] = "running"
        elif step or "waiting" not in states[:-1]:
            states[step.number + 1 if step else -1] = "paused" if visit.paused else "running"
        self.pause.setEnabled(bool(visit and step))
        self.skip.setEnabled(bool(visit and step))
        self.lower_intensity.setEnabled(bool(visit and step and step.fires))
        self.repeat.setEnabled((number := self._to_repeat()) is not None)
        self.skip.setToolTip(plain_tip(f"Leaves {_quoted(step)}."))
        again = _quoted(None if number is None else session.steps[number])
        self.repeat.setToolTip(plain_tip(f"Runs {again} again. Select another in the list."))
        if [*states, theme.name()] == self._states:
            return
        self._states, colours = [*states, theme.name()], theme.colours()
        for index, (text, state) in enumerate(zip(labels, states, strict=True)):
            item, present = self.list.item(index), state in ("running", "paused")
            item.setText(f"{_SIGNS[state]}  {text}")
            usual = colours.text if state == "done" else colours.muted
            item.setForeground(QColor(colours.accent if present else usual))
            item.setBackground(theme.faded(colours.accent, 0.16 if present else 0.0))
            font = item.font()
            font.setBold(present)
            item.setFont(font)
            self._present = index if present else self._present
        self._scroll_to_present()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._scroll_to_present()

    def _scroll_to_present(self) -> None:
        self.list.scrollToItem(self.list.item(self._present), self.list.ScrollHint.PositionAtCenter)

    def _to_repeat(self) -> int | None:
        session, selected = self._session, self.list.selectedIndexes()
        if not session.visit:
            return None
        present = session.current.number if session.current else None
        number = selected[0].row() - 1 if selected else present
        return number if number == present or number in session.visit.progress.states else None

    def _pause(self) -> None:
        if step := self._session.current:
            self._ask("Pause", step, lambda why: self._session.explain_pause(step, why))

    def _skip(self) -> None:
        if step := self._session.current:
            self._ask(
                "Skip",
                step,
                lambda why: self._session.skip(why) if self._session.current is step else None,
            )

    def _repeat(self) -> None:
        if (number := self._to_repeat()) is not None and self._session.may_repeat(number):
            step = self._session.steps[number]
            self._ask("Repeat", step, lambda why: self._session.repeat(number, why))

    def _ask(self, verb: str, step: Step, action: Callable[[str], object]) -> None:
        """Stops first. Not modal, so that the console can still be used."""
        self._session.pause(verb)
        if self.dialog:
            self.dialog.deleteLater()
        self.list.setCurrentRow(step.number + 1)
        self.dialog = dialog = QInputDialog(self)
        dialog.setWindowTitle(verb)
        dialog.setProperty(ASKS, True)
        dialog.setLabelText(f"{verb} the step {_quoted(step)}.\n\nThe reason, for the log:")
        for text in dialog.findChildren(QLabel):
            text.setTextFormat(Qt.TextFormat.PlainText)
        dialog.setOkButtonText(verb)
        dialog.finished.connect(self.list.clearSelection)
        dialog.setComboBoxItems(["", *_REASONS])  # so that Enter records none by itself
        dialog.setComboBoxEditable(True)
        dialog.textValueSelected.connect(lambda why: action(why.strip() or "no reason given"))
        dialog.show()


def _quoted(step: Step | None) -> str:
    return f"“{step.label}”" if step else "the present step"
