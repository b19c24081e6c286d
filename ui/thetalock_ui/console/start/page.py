"""The page on which the console opens: a study, and one button for the next visit."""

import contextlib
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QSettings, Qt, QTimer, Signal
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from thetalock.model.errors import InputError
from thetalock.session.launch import Choices
from thetalock.store.record.files import SAME_SITTING
from thetalock.study.overview import Sight, SubjectRow, date_words
from thetalock.study.scan import session_paths
from thetalock_ui.console.start import study_dialogs
from thetalock_ui.console.start.entry_dialog import NameBox
from thetalock_ui.console.start.recovery_offer import RecoveryOffer
from thetalock_ui.console.start.remembered import Remembered
from thetalock_ui.console.start.setup_panel import SetupPanel
from thetalock_ui.console.start.study_notes import StudyNotes
from thetalock_ui.console.start.study_panel import StudyPanel
from thetalock_ui.console.widgets import Panel, button, column, label, plain_tip, row, set_look

if TYPE_CHECKING:
    from thetalock_ui.console.start.protocol_form.form import ProtocolForm
    from thetalock_ui.console.start.rig_form.form import RigForm

_SHORT_TRIALS, _WATCH_MS = 8, 1000
_MILLISECOND = timedelta(milliseconds=1)
_OFFER = "New here? Take two minutes to run a session on a virtual subject. No hardware is needed."


class StartPage(QWidget):
    chosen = Signal(Choices)
    reports_wanted = Signal(Path)

    def __init__(self, preferences: QSettings) -> None:
        super().__init__()
        self._remembered = remembered = Remembered(preferences)
        self.setup = setup = SetupPanel(remembered)
        self.folder, self.protocol, self.rig = setup.folder, setup.protocol, setup.rig
        self.about, self.rig_about, self.checked = setup.about, setup.rig_about, setup.checked
        self.edit, self.set_up, self.bench = setup.edit, setup.set_up, setup.bench
        self._opened = setup.path
        self.subject = QLineEdit(remembered.last("subject"), placeholderText="s01")
        self.subject.setToolTip(
            "Choose one in the list, or type a new ID: letters, digits, - and _."
        )
        self.subject.setFixedWidth(120)
        self.experimenter = NameBox([], "")
        self._night = QTimer(self, singleShot=True, interval=SAME_SITTING // _MILLISECOND)
        self._night.timeout.connect(self.experimenter.clearEditText)
        self.blinded = QCheckBox("Blinded")
        self.blinded.setChecked(remembered.last("blinded") == "yes")
        self.blinded.setToolTip(
            "Hides conditions, the arm, the pulse count, and what follows each stimulus."
        )
        self.always_blinded = label("This protocol is always blinded.", "muted")
        self.short = QCheckBox(f"Short rehearsal: {_SHORT_TRIALS} trials a step")
        self.short.setChecked(remembered.last("short", "yes") == "yes")
        self.short.setToolTip("Also shortens calibration and breaks. Only for a simulated rig.")
        self.next_visit = label("", "muted", shrinks=True)
        self.error = label("", "error", wrap=True)
        self.error.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        tip = "Connects the devices and opens the file. Nothing fires yet."
        self.start = button("Start the session", tip, self._start, "primary")
        self.rehearse = button(
            "Rehearse now", "Runs the demo on the virtual subject.", self._rehearse, "primary"
        )
        self.welcome = Panel(row((label(_OFFER, "prompt", wrap=True), 1), self.rehearse, margin=10))
        self.reports = button(
            "Reports and exports…", "Analyses or exports the study's sessions.", self._show_reports
        )
        self.second = button("Second folder…", "", self._choose_second_folder)
        self.refresh = button("Refresh", "Reads the study again.", self._refresh, key="F5")
        self.recovery, self.notes = RecoveryOffer(), StudyNotes()
        self.study = StudyPanel(self.experimenter, self._choices)
        self._stamps = self._file_stamps()
        self._watch = QTimer(self, interval=_WATCH_MS)
        self._watch.timeout.connect(self._follow_files)
        self._lay_out()
        self.welcome.setVisible(not preferences.contains("protocol"))
        self._connect()
        self.study.choose(self.subject.text())
        setup.describe()

    @property
    def form(self) -> "ProtocolForm | None":
        return self.setup.form

    @property
    def rig_form(self) -> "RigForm | None":
        return self.setup.rig_form

    @property
    def _trial_cap(self) -> int | None:
        return _SHORT_TRIALS if self.short.isChecked() and not self.short.isHidden() else None

    def take(self, choices: Choices) -> None:
        """Shows the study of a visit that a command has asked for."""
        self.folder.setText(str(choices.folder.absolute()))
        self.protocol.choose(choices.protocol)
        self.rig.choose(choices.rig)
        self.blinded.setChecked(choices.blinded)
        self.subject.setText(choices.subject or "")
        self.experimenter.setEditText(choices.experimenter or self.experimenter.name)
        self.welcome.hide()
        self._read()

    def showEvent(self, event: QShowEvent) -> None:
        if not event.spontaneous():  # as when the window is restored
            self.experimenter.offer(self._remembered.names, self._remembered.experimenter)
            self._night.start()
            self._watch.start()
            self._read()
            self.setup.show_standing()
            (self.study.table if self.subject.text() else self.subject).setFocus()

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():
            self._remembered.keep_name(self.experimenter.name)
            self._watch.stop()
            self.study.conceal()
            self.notes.stop()  # the disk is the recorder's

    def _lay_out(self) -> None:
        name = column(
            label("ThetaLock", "figure"),
            label("Research software, not a medical device.", "muted"),
            spacing=0,
        )
        folder = row(label("Study"), (self.folder, 1), self.setup.browse, self.refresh)
        top = row(name, (folder, 1), row(self.second, self.reports), spacing=28)
        who = row(
            row(label("Subject"), self.subject),
            row(label("Experimenter"), self.experimenter),
            self.blinded,
            self.always_blinded,
            self.short,
            None,
            spacing=20,
        )
        words = row(self.next_visit, (self.error, 1), spacing=12)
        visit = Panel(row((column(who, words), 1), self.start, spacing=20, margin=10))
        parts = self.welcome, self.setup, self.recovery, self.notes
        self.setLayout(column(top, *parts, (self.study, 1), visit, spacing=8, margin=10))

    def _connect(self) -> None:
        self.setup.refused.connect(self.error.setText)
        self.setup.changed.connect(self._on_choice)
        self.blinded.toggled.connect(self._on_choice)
        self.short.toggled.connect(self._on_choice)
        self.folder.editingFinished.connect(self._on_folder)
        self.subject.textChanged.connect(self._on_subject)
        self.subject.returnPressed.connect(self._start)
        self.study.table.entered.connect(self._start_chosen)
        self.study.picked.connect(self.subject.setText)
        self.study.listed.connect(self._on_listing)
        self.study.enrolled.connect(self._remember)
        self.study.entered.connect(self.notes.catch_up)
        self.study.failed.connect(lambda error: self.error.setText(str(error)))
        self.notes.copied.connect(self._read)
        self.recovery.mended.connect(lambda: self.study.read(self.setup.path))

    def _read(self) -> None:
        self._opened = self.setup.path
        self.study.read(self._opened)
        self.recovery.look_in(self._opened)

    def _refresh(self) -> None:
        self.setup.describe()
        self._read()

    def _file_stamps(self) -> list[tuple[int, int]]:
        stamps = []
        for chooser in (self.protocol, self.rig):
            with contextlib.suppress(OSError, ValueError):  # a shipped one, or one that is gone
                found = Path(chooser.currentText()).stat()
                stamps.append((found.st_mtime_ns, found.st_size))
        return stamps

    def _follow_files(self) -> None:
        """A protocol or rig that is mended in an editor counts at once."""
        if self._file_stamps() != self._stamps:
            self.setup.describe()

    def _on_folder(self) -> None:
        if (folder := self.setup.path) == self._opened:
            return
        self._read()
        self.error.clear()
        if protocol := self._remembered.of_study(folder, "protocol"):
            self.protocol.choose(protocol)
            if not self.setup.emulators.rig:  # or the real rig would take their place
                self.rig.choose(self._remembered.of_study(folder, "rig"))
            self.blinded.setChecked(self._remembered.of_study(folder, "blinded") == "yes")
            self.subject.setText(self._remembered.of_study(folder, "subject"))

    def _on_choice(self) -> None:
        design, rig, self._stamps = self.setup.design, self.setup.devices, self._file_stamps()
        always = bool(design and design.blinded)
        self.blinded.setVisible(not always)
        self.always_blinded.setVisible(always)
        self.short.setVisible(bool(rig and rig.amplifier.kind == "virtual" and not rig.real_port))
        with contextlib.suppress(InputError):  # `describe` has shown it
            self.setup.show_plan(self._trial_cap)
        sight = Sight(self.blinded.isChecked(), design=design)
        self.study.set_visit(sight, simulated=not rig or rig.rehearses)
        self.start.setEnabled(not self.setup.awaits_emulators)

    def _on_subject(self, text: str) -> None:
        self.study.choose(text.strip())
        if self.setup.devices:  # or else the error is about a file
            self.error.clear()
        self._show_next_visit()

    def _on_listing(self) -> None:
        listing = self.study.listing
        study = listing.study if listing else None
        self.notes.show_study(study, list(listing.rows.values()) if listing else [])
        second = study.second_folder if study else None
        self.second.setEnabled(study is not None)
        self.second.setToolTip(
            plain_tip(f"Each visit is copied to {second or 'one, if you name it'}.")
        )
        names = [entry.by for entry in reversed(study.entries) if entry.by] if study else []
        if set(names := self._remembered.names + names) != set(self.experimenter.names):
            self.experimenter.offer(names, self.experimenter.currentText())
        self._show_next_visit()

    def _show_next_visit(self) -> None:
        subject, design = self.subject.text().strip(), self.setup.design
        verb, words, is_warning = "Start the session", "", False
        if known := self.study.row_of(subject):
            verb, words, is_warning = _next_visit_words(known)
        elif subject and design and self.study.is_new(subject):
            verb = f"Start visit 1 for {subject[:32]}"
            words = f"Next for {subject} in this folder: visit 1 of {design.visit_count}."
            words = words if design.visit_count > 1 else ""
        self.start.setText(verb.replace("&", "&&"))
        self.next_visit.setText(words)
        self.next_visit.setVisible(bool(words))
        set_look(self.next_visit, "warning" if is_warning else "muted")

    def _choose_second_folder(self) -> None:
        if listing := self.study.listing:
            dialog = study_dialogs.second_folder_choice(self, self.experimenter, listing.study)
            self.study.open_dialog(dialog)

    def _show_reports(self) -> None:
        folder = self.setup.path
        if any(session_paths(folder)):
            self.error.clear()
            self.reports_wanted.emit(folder)
        else:
            self.error.setText(f"{folder} holds no session. Choose the study's folder.")

    def _remember(self) -> None:
        own = {
            "subject": self.subject.text().strip(),
            "protocol": self.protocol.currentText(),
            "rig": self.setup.lasting_rig,
            "blinded": "yes" if self.blinded.isChecked() else "no",
        }
        self._opened = self.setup.path  # so that nothing is recalled over what was chosen
        self._remembered.keep(own, self._opened)
        short = "yes" if self.short.isChecked() else "no"
        self._remembered.keep({"folder": self.folder.text(), "short": short})
        self.error.clear()

    def _choices(self) -> Choices:
        return Choices(
            self.protocol.currentText(),
            self.rig.currentText(),
            self.subject.text().strip() or None,
            self.setup.path,
            trial_cap=self._trial_cap,
            blinded=self.blinded.isChecked(),
            experimenter=self.experimenter.name,
        )

    def _start(self) -> None:
        if self.setup.awaits_emulators:
            return
        if self.setup.devices is None:  # what was wrong may have been in a file that it names
            self.setup.describe()
        self._follow_files()
        self._remember()
        self.chosen.emit(self._choices())

    def _start_chosen(self) -> None:
        if self.study.row_of(self.subject.text().strip()):
            self._start()

    def _rehearse(self) -> None:
        self._remember()
        self.chosen.emit(Choices("demo", folder=self.setup.path))


def _next_visit_words(row: SubjectRow) -> tuple[str, str, bool]:
    """For the button, for the line beside it, and whether that is a warning."""
    if row.is_barred:
        return f"Visit for {row.id}…", f"{row.id} is {row.status}.", True
    early = f" Not before {date_words(row.earliest)}." if row.is_early else ""
    if not row.next_visit:
        had = f"all {row.planned} visits" if row.planned != 1 else "this protocol's visit"
        return f"Start another visit for {row.id}", f"{row.id} has had {had}.{early}", bool(early)
    if row.unfinished_visit:
        verb = "Resume" if row.resumable else "Repeat or leave"
        words = f"Visit {row.next_visit} of {row.id} is unfinished."
        return f"{verb} visit {row.next_visit} for {row.id}…", words, True
    site = f", at {row.site}" if row.site else ""
    words = f"Next for {row.id} in this folder: visit {row.next_visit} of {row.planned}{site}."
    return f"Start visit {row.next_visit} for {row.id}", words + early, row.is_early
