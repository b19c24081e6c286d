"""A study's folder, protocol and rig."""

import html
from pathlib import Path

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
from thetalock_ui.console.start.protocol_form.form import ProtocolForm
from thetalock_ui.console.start.remembered import Remembered
from thetalock_ui.console.start.rig_form.form import RigForm
from thetalock_ui.console.widgets import Panel, button, column, label, row, set_look

_ARROW_PX = 30


class _FileChooser(QComboBox):
    """The shipped files by name, and any of the lab's own by path."""

    def __init__(self, what: str, chosen: str) -> None:
        super().__init__()
        self._what, self._shipped = what, shipped(what)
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
            self.currentText(), Qt.TextElideMode.ElideLeft, room_px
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
    bench_wanted = Signal(str)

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
            lambda: self.bench_wanted.emit(self.rig.currentText()),
        )
        self.form: ProtocolForm | None = None
        self.rig_form: RigForm | None = None
        self.design: Protocol | None = None  # None while it does not load
        self.devices: Rig | None = None
        self._lay_out()
        for chooser in (self.protocol, self.rig):
            chooser.currentTextChanged.connect(self.describe)

    @property
    def path(self) -> Path:
        return Path(self.folder.text().strip() or default_folder()).expanduser()

    def describe(self) -> None:
        self.about.clear()
        self.rig_about.clear()
        self.design = self.devices = None
        problem = ""
        try:
            self.design = design = load_protocol(self.protocol.currentText()).value
            self.about.setText(
                f"{design.description}\n{summarise(design, first_visit(design))}".strip()
            )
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

    def _lay_out(self) -> None:
        open_protocol = button("Open…", "Chooses a protocol file.", self.protocol.browse)
        open_rig = button("Open…", "Chooses a rig file.", self.rig.browse)
        protocol = row(label("Protocol"), (self.protocol, 1), open_protocol, self.edit)
        rig = row(label("Rig"), (self.rig, 1), open_rig, self.set_up, self.bench)
        grid = QGridLayout(self)
        grid.setContentsMargins(12, 10, 12, 10)
        grid.setHorizontalSpacing(28)
        for place, parts in enumerate(
            ((protocol, self.about), (rig, self.rig_about, self.checked))
        ):
            grid.addLayout(column(*parts, spacing=4), 0, place, Qt.AlignmentFlag.AlignTop)
            grid.setColumnStretch(place, 1)

    def _browse(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Choose the folder", self.folder.text()):
            self.folder.setText(path)
            self.folder.editingFinished.emit()

    def _edit(self) -> None:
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
        try:
            self.rig_form = RigForm(load_rig(self.rig.currentText()), self.rig.own_file, self)
        except InputError as error:
            self.refused.emit(str(error))
            return
        self.rig_form.saved.connect(self.rig.choose)
        self.rig_form.saved.connect(self.describe)
        self.rig_form.open()
