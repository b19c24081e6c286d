"""Rig set-up: edit a copy of a rig, test its devices, and save it."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from thetalock.bench.wiring import can_fire, firing_words
from thetalock.model.rig import Rig
from thetalock.store.settings_files import Loaded
from thetalock_ui.console.start.form.window import SettingsDialog
from thetalock_ui.console.start.rig_form.device import RigState
from thetalock_ui.console.start.rig_form.draft import RigDraft
from thetalock_ui.console.widgets import Panel, button, column, set_look
from thetalock_ui.console.wiring_picture import WiringPicture

_CAUTION = (
    "Switch the stimulators to standby, with nobody under the coil. A test sends no pulse, but "
    "commands sent to the wrong port can raise a trigger box's lines."
)


class RigForm(SettingsDialog):
    state: RigState

    def __init__(self, rig: Loaded[Rig], own_file: Path | None, parent: QWidget) -> None:
        draft = RigDraft(rig.tree(), rig.folder, is_example=not own_file or rig.value.simulated)
        super().__init__(RigState(draft, self), own_file, parent)
        self.setWindowTitle("Set up the rig")
        self.picture = WiringPicture(draft)
        self.picture.setFixedSize(self.picture.sizeHint())
        self.picture.clicked.connect(self.show_page)
        self.middle.addWidget(Panel(column(None, self.picture, None, spacing=0)))
        self.test_all = button("Test all", "Tests every device. It sends no pulse.", self._test_all)
        self.buttons.addWidget(self.test_all)
        self.show_page("Amplifier")

    def news_of(self, title: str) -> str:
        checks = (c for at, c in self.state.checks.items() if self.draft.page_of(at) == title)
        states = ", ".join(dict.fromkeys(c.verdict.state for c in checks if c.verdict.state))
        return (states and f":  {states}") + super().news_of(title)

    def refresh(self) -> None:
        super().refresh()
        content = self.draft.content
        self.summary.setText(f"{firing_words(content)}\n{_CAUTION}")
        set_look(self.summary, "warning" if can_fire(content) else "muted")
        self.picture.show_rig(list(self.draft.pages)[self.list.currentRow()])
        busy = any(check.worker.busy for check in self.state.checks.values())
        self.test_all.setEnabled(not busy)
        for each in (self.save, self.undo) if busy else ():
            each.setEnabled(False)

    def _test_all(self) -> None:
        for where in self.state.draft.devices():
            self.state.check(where).test()
