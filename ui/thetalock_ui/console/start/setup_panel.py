"""A study's folder, protocol and rig."""

import html
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QPaintEvent
from PySide6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QGridLayout,
    QLineEdit,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
)

from thetalock.bench.wiring import firing_words
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.plan.summary import first_visit, summarise
from thetalock.session.launch import DEFAULT_RIG
from thetalock.store.certificates import standing
from thetalock.store.folders import default_folder
from thetalock.store.settings_files import designs, load_protocol, load_rig, shipped
from thetalock_ui.console.start.emulators import EmulatorProcess
from thetalock_ui.console.start.remembered import Remembered
from thetalock_ui.console.widgets import Panel, button, column, drop_menu, label, row, set_look

if TYPE_CHECKING:
    from thetalock_ui.console.start.protocol_form.form import ProtocolForm
    from thetalock_ui.console.start.rig_form.form import RigForm

_ARROW_PX = 30
_EMULATE, _STOP_EMULATORS = "Emulate ▾", "Stop emulating"


class _FileChooser(QComboBox):
    """The shipped files by name, and any of the lab's own by path."""

    def __init__(self, what: str, chosen: str) -> None:
        super().__init__()
        self._what, self._shipped = what, shipped(what)
        self.names: dict[str, str] = {}  # for paths that mean nothing to the user
        self.addItems(list(self._shipped))
        if what == "protocol":
            self.insertSeparator(self.count())
            self.addItems(list(designs()))
            self._shipped |= designs()
        self.setMaxVisibleItems(30)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setToolTip(f"A shipped {what}, or a file of your own.")
        self.choose(chosen)

    @property
    def own_file(self) -> Path | None:
        """None for a shipped one."""
        return None if self.currentText().lower() in self._shipped else Path(self.currentText())

    def choose(self, name_or_path: str) -> None:
        if self.findText(name_or_path) < 0:
            self.addItem(name_or_path)
        self.setCurrentText(name_or_path)

    def paintEvent(self, event: QPaintEvent) -> None:
        """Of a long path, the end tells the file."""
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        room_px = self.width() - _ARROW_PX
        option.currentText = self.fontMetrics().elidedText(
            self.names.get(self.currentText(), self.currentText()),
            Qt.TextElideMode.ElideLeft,
            room_px,
        )
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()

    def browse(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, f"Choose a {self._what}", "", "TOML (*.toml)")
        if path:
            self.choose(path)


class SetupPanel(Panel):
    changed = Signal()  # the protocol or the rig
    refused = Signal(str)
    bench_wanted = Signal(str, bool)  # the rig, and whether on its emulators

    def __init__(self, remembered: Remembered) -> None:
        super().__init__()
        self.folder = QLineEdit(remembered.last("folder", str(default_folder())))
        self.folder.setToolTip("The study's folder, where session files go. Use a local disk.")
        self.browse = button("Choose…", "Chooses the study's folder.", self._browse)
        self.protocol = _FileChooser("protocol", remembered.last("protocol", "demo"))
        self.rig = _FileChooser("rig", remembered.last("rig", DEFAULT_RIG))
        self.about, self.rig_about = label("", "muted", wrap=True), label("", "muted", wrap=True)
        self.checked = label("", "muted", wrap=True)
        self.edit = button("Make my own…", "Opens a copy of this protocol in a form.", self._edit)
        self.set_up = button("Set up…", "Edits this rig, and tests its devices.", self._set_up)
        self.bench = button(
            "Bench check…",
            "Measures this rig with no subject, and writes its certificate.",
            lambda: self.bench_wanted.emit(self.rig.currentText(), False),
        )
        tip = "Tries this rig on emulators of its devices. No hardware is needed or touched."
        self.emulate = button(_EMULATE, tip, self._offer_emulation)
        self.emulators = EmulatorProcess(self)
        self.emulators.ready.connect(lambda: self.rig.choose(str(self.emulators.path)))
        self.emulators.failed.connect(self._emulators_failed)
        self.form: ProtocolForm | None = None
        self.rig_form: RigForm | None = None
        self.design: Protocol | None = None  # None while it does not load
        self.devices: Rig | None = None
        self._planned: Protocol | None = None
        self._plans: dict[int | None, str] = {}  # its words, by the cap on trials
        self._lay_out()
        for chooser in (self.protocol, self.rig):
            chooser.currentTextChanged.connect(self.describe)
        self.rig.currentTextChanged.connect(self._leave_emulators)

    @property
    def path(self) -> Path:
        return Path(self.folder.text().strip() or default_folder()).expanduser()

    @property
    def lasting_rig(self) -> str:
        """The file that reaches emulators ends with them."""
        return self.emulators.rig if self._is_emulated else self.rig.currentText()

    @property
    def awaits_emulators(self) -> bool:
        """Meanwhile the chooser still has the real rig."""
        return bool(self.emulators.rig) and not self._is_emulated

    @property
    def _is_emulated(self) -> bool:
        return bool(self.emulators.rig) and self.rig.currentText() == str(self.emulators.path)

    def _leave_emulators(self) -> None:
        """None may run on beside a visit on another rig."""
        if self.awaits_emulators:
            self.stop_emulators()

    def stop_emulators(self) -> None:
        path, rig = str(self.emulators.path), self.lasting_rig
        self.emulators.stop()
        self.rig.choose(rig)
        if (place := self.rig.findText(path)) >= 0:
            self.rig.removeItem(place)
        self.show_standing()
        self.changed.emit()

    def show_plan(self, trial_cap: int | None) -> None:
        if design := self.design:
            if trial_cap not in self._plans:
                self._plans[trial_cap] = summarise(design, first_visit(design, trial_cap))
            plan = self._plans[trial_cap]
            short = "Short rehearsal. " if trial_cap else ""
            self.about.setText(f"{design.description}\n{short}{plan}".strip())

    def describe(self) -> None:
        self.about.clear()
        self.rig_about.clear()
        self.design = self.devices = None
        problem = ""
        try:
            self.design = load_protocol(self.protocol.currentText()).value
            if self.design != self._planned:
                self._planned, self._plans = self.design, {}
            self.show_plan(None)
            self.devices = rig = (rig_file := load_rig(self.rig.currentText())).value
            # A lab's own description can be one that was copied from other devices.
            about = "" if self.rig.own_file else rig.description
            self.rig_about.setText(f"{firing_words(rig_file.tree().content)}\n{about}".strip())
            self.rig_about.setToolTip(rig.description and f"<p>{html.escape(rig.description)}</p>")
        except InputError as error:
            problem = str(error)
        self.show_standing()
        self.refused.emit(problem)
        self.changed.emit()

    def show_standing(self) -> None:
        try:
            found = standing(load_rig(self.rig.currentText()), self.rig.currentText())
        except InputError:  # which `describe` shows
            found = None
        for part in (self.bench, self.checked):
            part.setVisible(found is not None and found.state != "not needed")
        self.checked.setText(found.text if found else "")
        set_look(self.checked, "warning" if found and found.warnings else "muted")
        rig, emulators = self.devices, self.emulators
        self.emulate.setVisible(bool(emulators.rig or (rig and rig.names_hardware)))
        self.emulate.setText(_STOP_EMULATORS if emulators.rig else _EMULATE)
        self.set_up.setEnabled(not self._is_emulated)
        if self._is_emulated:
            self.bench.hide()
            self.rig_about.setText(f"Emulators of {emulators.rig}. Nothing real can fire.")
            said = "Its devices are emulated. Its visits count as rehearsals."
            self.checked.setText(" ".join([said, *emulators.notes]))
            self.checked.show()

    def _offer_emulation(self) -> None:
        if self.emulators.rig:
            self.stop_emulators()
            return
        rig, actions = self.rig.currentText(), dict[str, Callable[[], object]]()
        actions["Start the emulators, for a visit"] = self.start_emulators
        if self.bench.isVisible():
            actions["Bench check, with a virtual technician"] = partial(
                self.bench_wanted.emit, rig, True
            )
        drop_menu(self.emulate, actions)

    def start_emulators(self) -> None:
        self.emulators.start(rig := self.rig.currentText())
        self.rig.names = {str(self.emulators.path): f"{Path(rig).stem}, emulated"}
        self.show_standing()
        self.checked.setText("Starting the emulators…")
        self.checked.show()
        self.changed.emit()

    def _emulators_failed(self, words: str) -> None:
        self.stop_emulators()
        self.refused.emit(words)

    def _lay_out(self) -> None:
        open_protocol = button("Open…", "Chooses a protocol file.", self.protocol.browse)
        open_rig = button("Open…", "Chooses a rig file.", self.rig.browse)
        protocol = row(label("Protocol"), (self.protocol, 1), open_protocol, self.edit)
        rig = row(label("Rig"), (self.rig, 1), open_rig, self.set_up)
        checks = row((self.checked, 1), self.emulate, self.bench)
        grid = QGridLayout(self)
        grid.setContentsMargins(12, 10, 12, 10)
        grid.setHorizontalSpacing(28)
        for place, parts in enumerate(((protocol, self.about), (rig, self.rig_about, checks))):
            grid.addLayout(column(*parts, spacing=4), 0, place, Qt.AlignmentFlag.AlignTop)
            grid.setColumnStretch(place, 1)

    def _browse(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Choose the folder", self.folder.text()):
            self.folder.setText(path)
            self.folder.editingFinished.emit()

    def _edit(self) -> None:
        from thetalock_ui.console.start.protocol_form.form import ProtocolForm

        chosen = self.protocol
        try:
            self.form = ProtocolForm(load_protocol(chosen.currentText()), chosen.own_file, self)
        except InputError as error:
            self.refused.emit(str(error))
            return
        self.form.saved.connect(self.protocol.choose)
        self.form.saved.connect(self.describe)
        self.form.open()

    def _set_up(self) -> None:
        from thetalock_ui.console.start.rig_form.form import RigForm

        try:
            self.rig_form = RigForm(load_rig(self.rig.currentText()), self.rig.own_file, self)
        except InputError as error:
            self.refused.emit(str(error))
            return
        self.rig_form.saved.connect(self.rig.choose)
        self.rig_form.saved.connect(self.describe)
        self.rig_form.open()
