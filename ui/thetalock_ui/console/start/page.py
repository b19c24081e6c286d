"""Choosing subject, protocol, rig and folder."""

import html
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QSettings, Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QComboBox, QFileDialog, QFormLayout, QLineEdit, QWidget

from thetalock.bench.wiring import firing_words
from thetalock.model.errors import InputError
from thetalock.plan.summary import first_visit, summarise
from thetalock.session.checks import check_subject
from thetalock.session.launch import DEFAULT_RIG, Choices
from thetalock.store.certificates import standing
from thetalock.store.folders import default_folder
from thetalock.store.settings_files import designs, load_protocol, load_rig, shipped
from thetalock.study.study import open_study
from thetalock_ui.console.start.protocol_form.form import ProtocolForm
from thetalock_ui.console.start.recovery_offer import RecoveryOffer
from thetalock_ui.console.start.rig_form.form import RigForm
from thetalock_ui.console.widgets import Panel, button, centred, column, label, row, set_look

_SHORT_TRIALS = 8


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

    def browse(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, f"Choose a {self._what}", "", "TOML (*.toml)")
        if path:
            self.choose(path)


class StartPage(QWidget):
    chosen = Signal(Choices)
    reports_wanted = Signal(Path)
    bench_wanted = Signal(str)

    def __init__(self, preferences: QSettings) -> None:
        super().__init__()
        self._preferences = preferences
        self.subject = QLineEdit(self._recall("subject", ""), placeholderText="s01")
        self.subject.setToolTip(
            "Letters, digits, - and _. Its number decides the order of blocks, sites and arms."
        )
        self.protocol = _FileChooser("protocol", self._recall("protocol", "demo"))
        self.rig = _FileChooser("rig", self._recall("rig", DEFAULT_RIG))
        self.folder = QLineEdit(self._recall("folder", str(default_folder())))
        self.folder.setToolTip("Where session files go. Use a local disk.")
        self.blinded = QCheckBox("Blinded: hide conditions and arms from me")
        self.blinded.setChecked(self._recall("blinded", "no") == "yes")
        self.blinded.setToolTip(
            "Hides conditions, the arm, the pulse count, and what follows each stimulus."
        )
        self.short = QCheckBox(f"Short rehearsal: {_SHORT_TRIALS} trials a step")
        self.short.setChecked(self._recall("short", "yes") == "yes")
        self.short.setToolTip("Also shortens calibration and breaks. Only for a simulated rig.")
        self.about, self.rig_about = label("", "muted", wrap=True), label("", "muted", wrap=True)
        self.next_visit = label("", "muted", wrap=True)
        self.always_blinded = label("This protocol is always blinded.", "muted")
        self.error = label("", "error", wrap=True)
        self.error.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.start = button(
            "Start the session",
            "Connects the devices and opens the file. Nothing fires yet.",
            self._start,
            "primary",
        )
        self.rehearse = button(
            "Rehearse now", "Runs the demo on the virtual subject.", self._rehearse, "primary"
        )
        self.edit = button("Make my own…", "Opens a copy of this protocol in a form.", self._edit)
        self.set_up = button("Set up…", "Edits this rig, and tests its devices.", self._set_up)
        self.bench = button(
            "Bench check…",
            "Measures this rig with no subject, and writes its certificate.",
            lambda: self.bench_wanted.emit(self.rig.currentText()),
        )
        self.checked = label("", "muted", wrap=True)
        self.rig_form: RigForm | None = None
        self.form: ProtocolForm | None = None
        offer = label(
            "New here? Take two minutes to run a session on a virtual subject. No "
            "hardware is needed.",
            "prompt",
            wrap=True,
        )
        self.welcome = Panel(row((offer, 1), self.rehearse, spacing=16, margin=16))
        self.recovery = RecoveryOffer()
        self.reports = button(
            "Reports and exports…",
            "Analyses or exports the sessions in the folder.",
            self._ask_for_reports,
            "choice",
        )
        self._lay_out()
        self.welcome.setVisible(not preferences.contains("protocol"))
        for chooser in (self.protocol, self.rig):
            chooser.currentTextChanged.connect(self._describe)
        for line in (self.subject, self.folder):
            line.editingFinished.connect(self._show_next_visit)
        self.subject.returnPressed.connect(self._start)
        self._describe()

    def showEvent(self, event: QShowEvent) -> None:
        self.recovery.look_in(self._folder())
        self._show_next_visit()
        self._show_standing()

    def _lay_out(self) -> None:
        form = QFormLayout()
        form.setSpacing(10)
        form.addRow("Subject", self.subject)
        open_protocol = button("Open…", "Chooses a protocol file.", self.protocol.browse)
        form.addRow("Protocol", row((self.protocol, 1), open_protocol, self.edit))
        form.addRow("", column(self.about, self.next_visit))
        open_rig = button("Open…", "Chooses a rig file.", self.rig.browse)
        form.addRow("Rig", row((self.rig, 1), open_rig, self.set_up, self.bench))
        form.addRow("", column(self.rig_about, self.checked))
        choose_folder = button("Choose…", "Chooses the folder.", self._browse_folder)
        form.addRow("Folder", row((self.folder, 1), choose_folder))
        form.addRow("", row(self.blinded, self.always_blinded, self.short, None, spacing=24))
        actions = row(self.reports, None, self.start)
        self.setLayout(
            centred(
                label("ThetaLock", "title"),
                label("EEG-triggered TMS. Research software, not a medical device.", "muted"),
                self.welcome,
                self.recovery,
                Panel(column(form, self.error, actions, spacing=10, margin=20)),
            )
        )

    def _recall(self, key: str, usual: str) -> str:
        return str(self._preferences.value(key, usual))

    def _describe(self) -> None:
        self.error.clear()
        self.about.clear()
        self.rig_about.clear()
        self.short.hide()
        self.always_blinded.hide()
        self._show_standing()
        self._show_next_visit()
        try:
            protocol = load_protocol(self.protocol.currentText()).value
            self.about.setText(
                f"{protocol.description}\n{summarise(protocol, first_visit(protocol))}".strip()
            )
            self.blinded.setVisible(not protocol.blinded)
            self.always_blinded.setVisible(protocol.blinded)
            rig = (rig_file := load_rig(self.rig.currentText())).value
            self.short.setVisible(rig.amplifier.kind == "virtual" and not rig.real_port)
            # A lab's own description can be one that was copied from other devices.
            about = "" if self.rig.own_file else rig.description
            self.rig_about.setText(f"{firing_words(rig_file.tree().content)}\n{about}".strip())
            self.rig_about.setToolTip(rig.description and f"<p>{html.escape(rig.description)}</p>")
        except InputError as error:
            self.error.setText(str(error))

    def _show_next_visit(self) -> None:
        """Never its arm: the box for blinding may be ticked next."""
        subject, words = self.subject.text().strip(), ""
        with suppress(InputError):  # which `_describe` or the start shows
            protocol = load_protocol(self.protocol.currentText()).value
            if subject and (count := protocol.visit_count) > 1:
                check_subject(subject)
                simulated = not load_rig(self.rig.currentText()).value.real_port
                known = open_study(self._folder()).cohort(protocol.name, simulated).subject(subject)
                visit = known.past.next_visit if known else 1
                words = f"Next for {subject} in this folder: visit {visit} of {count}."
                words = words if visit <= count else f"{subject} has had all {count} visits."
        self.next_visit.setText(words)
        self.next_visit.setVisible(bool(words))

    def _show_standing(self) -> None:
        try:
            found = standing(load_rig(self.rig.currentText()), self.rig.currentText())
        except InputError:  # which `_describe` shows
            found = None
        for part in (self.bench, self.checked):
            part.setVisible(found is not None and found.state != "not needed")
        self.checked.setText(found.text if found else "")
        set_look(self.checked, "warning" if found and found.warnings else "muted")

    def _browse_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Choose the folder", self.folder.text()):
            self.folder.setText(path)
            self._show_next_visit()

    def _edit(self) -> None:
        chosen = self.protocol
        try:
            self.form = ProtocolForm(load_protocol(chosen.currentText()), chosen.own_file, self)
        except InputError as error:
            self.error.setText(str(error))
            return
        self.form.saved.connect(self.protocol.choose)
        self.form.saved.connect(self._describe)
        self.form.open()

    def _set_up(self) -> None:
        try:
            self.rig_form = RigForm(load_rig(self.rig.currentText()), self.rig.own_file, self)
        except InputError as error:
            self.error.setText(str(error))
            return
        self.rig_form.saved.connect(self.rig.choose)
        self.rig_form.saved.connect(self._describe)
        self.rig_form.open()

    def _ask_for_reports(self) -> None:
        if any(self._folder().glob("*.h5")):
            self.error.clear()
            self.reports_wanted.emit(self._folder())
        else:
            self.error.setText(f"{self._folder()} holds no session. Choose the study's folder.")

    def _folder(self) -> Path:
        return Path(self.folder.text().strip() or default_folder()).expanduser()

    def _remember(self) -> None:
        for key, value in (
            ("subject", self.subject.text().strip()),
            ("protocol", self.protocol.currentText()),
            ("rig", self.rig.currentText()),
            ("folder", self.folder.text()),
            ("blinded", "yes" if self.blinded.isChecked() else "no"),
            ("short", "yes" if self.short.isChecked() else "no"),
        ):
            self._preferences.setValue(key, value)
        self._preferences.sync()
        self.error.clear()

    def _start(self) -> None:
        self._remember()
        subject = self.subject.text().strip() or None
        protocol, rig = self.protocol.currentText(), self.rig.currentText()
        cap = _SHORT_TRIALS if self.short.isVisible() and self.short.isChecked() else None
        choices = Choices(
            protocol, rig, subject, self._folder(), trial_cap=cap, blinded=self.blinded.isChecked()
        )
        self.chosen.emit(choices)

    def _rehearse(self) -> None:
        self._remember()
        self.chosen.emit(Choices("demo", folder=self._folder()))
