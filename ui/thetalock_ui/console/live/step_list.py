"""The protocol's steps, and what the experimenter can do about them."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QInputDialog, QListWidget

from thetalock.session.session import Session
from thetalock_ui.console import theme
from thetalock_ui.console.widgets import ASKS, Panel, button, column, label, row

_SIGNS = {"done": "✓", "skipped": "↷", "running": "▶", "paused": "‖", "waiting": "○"}
_REASONS = ["Subject asked", "Coil moved", "Electrodes mended", "Too few pulses", "Equipment"]


class StepList(Panel):
    def __init__(self, session: Session) -> None:
        self._session = session
        self.list = QListWidget()
        self.list.addItems([""] * (len(session.steps) + 2))
        self.list.setSpacing(1)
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
        heading, buttons = label("STEPS", "heading"), (self.pause, self.skip, self.repeat)
        controls = row(*buttons, spacing=4), self.lower_intensity
        super().__init__(column(heading, (self.list, 1), *controls, spacing=4, margin=8))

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
        self.repeat.setEnabled(self._to_repeat() is not None)
        if [*states, theme.name()] == self._states:
            return
        self._states, colours = [*states, theme.name()], theme.colours()
        for index, (text, state) in enumerate(zip(labels, states, strict=True)):
            item, present = self.list.item(index), state in ("running", "paused")
            item.setText(f"{_SIGNS[state]}  {text}")
            usual = colours.text if state == "done" else colours.muted
            item.setForeground(QColor(colours.accent if present else usual))
            font = item.font()
            font.setBold(present)
            item.setFont(font)
            if present:
                self.list.scrollToItem(item)

    def _to_repeat(self) -> int | None:
        session, selected = self._session, self.list.selectedIndexes()
        if not session.visit:
            return None
        present = session.current.number if session.current else None
        number = selected[0].row() - 1 if selected else present
        return number if number == present or number in session.visit.progress.states else None

    def _pause(self) -> None:
        if step := self._session.current:
            self._ask("Pause", lambda why: self._session.explain_pause(step, why))

    def _skip(self) -> None:
        if step := self._session.current:
            self._ask(
                f"Skip {step.label}",
                lambda why: self._session.skip(why) if self._session.current is step else None,
            )

    def _repeat(self) -> None:
        if (number := self._to_repeat()) is not None and self._session.may_repeat(number):
            title = f"Repeat {self._session.steps[number].label}"
            self._ask(title, lambda why: self._session.repeat(number, why))
            self.list.clearSelection()

    def _ask(self, title: str, action: Callable[[str], object]) -> None:
        """Stops first. Not modal, so that the console can still be used."""
        self._session.pause(title.split()[0])
        if self.dialog:
            self.dialog.deleteLater()
        self.dialog = dialog = QInputDialog(self)
        dialog.setWindowTitle(title)
        dialog.setProperty(ASKS, True)
        dialog.setLabelText("The reason, for the log:")
        dialog.setOkButtonText(title.split()[0])
        dialog.setComboBoxItems(["", *_REASONS])  # so that Enter records none by itself
        dialog.setComboBoxEditable(True)
        dialog.textValueSelected.connect(lambda why: action(why.strip() or "no reason given"))
        dialog.show()
