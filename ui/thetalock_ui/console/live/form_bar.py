"""What can be recorded beside the steps: an adverse event, a decision, the impedances."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QLineEdit, QPlainTextEdit, QWidget

from thetalock.model import stages
from thetalock.model.errors import InputError
from thetalock.model.form_events import END_VISIT, EXCLUDE, GO_ON
from thetalock.session.form_keeper import UNDECIDED
from thetalock.session.form_words import describe
from thetalock.session.live_visit import Visit
from thetalock.session.session import Session
from thetalock.store.impedance_table import read_impedances, table_in
from thetalock.store.record.forms import FilledForm
from thetalock.store.text import read_text
from thetalock_ui.console.forms import (
    NO_NAMES,
    AdverseEventButton,
    SideDialog,
    name_field,
    scrolled_text,
)
from thetalock_ui.console.widgets import Panel, button, column, label, row

_DECISIONS = {
    EXCLUDE: ("Exclude the subject", "Ends the visit. No other starts until that is undone."),
    END_VISIT: ("End the visit", "The next session asks for a decision again."),
    GO_ON: ("Go on", "Allows pulses again. You still arm as usual."),
}


class DecisionDialog(SideDialog):
    def __init__(self, session: Session, forms: list[FilledForm], parent: QWidget) -> None:
        super().__init__("Decision", parent)
        self._session, self._forms = session, forms
        self.by, self.reason = name_field("", "Whoever is responsible for it."), QLineEdit()
        self.reason.setPlaceholderText(NO_NAMES)
        self.reason.setToolTip("It is stored, and shown at later visits.")
        self.choices = {
            decision: button(*words, partial(self._decide, decision), "choice")
            for decision, words in _DECISIONS.items()
        }
        later = button("Decide later", "The set-up can go on meanwhile.", self.reject, "choice")
        self.setLayout(
            column(
                label(UNDECIDED, "figure", wrap=True),
                (scrolled_text([describe(form, session.launch) for form in forms]), 1),
                row(label("Decided by"), self.by, label("Reason"), (self.reason, 1)),
                self.error,
                row(later, None, *self.choices.values()),
                spacing=8,
                margin=12,
            )
        )
        self.resize(820, 400)

    def _decide(self, decision: str) -> None:
        by, reason = self.by.text(), self.reason.text()
        self.attempt(lambda: self._session.decide(self._forms, decision, by, reason))


class ImpedanceDialog(SideDialog):
    def __init__(self, session: Session, visit: Visit, parent: QWidget) -> None:
        super().__init__("Impedances", parent)
        self._session, self._visit = session, visit
        self.all_below, self.table = QLineEdit(), QPlainTextEdit(tabChangesFocus=True)
        self.all_below.setFixedWidth(60)
        self.all_below.setToolTip("For each scalp electrode that is not listed below.")
        self.table.setToolTip("Type or paste a line for each electrode: its name, then its kΩ.")
        self.table.setPlaceholderText("Cz 4.5")
        measured = (each for each in visit.impedances.values() if not each.is_bound)
        self.table.setPlainText("\n".join(f"{each.channel}\t{each.kohm:g}" for each in measured))
        load = button("Import…", "Reads a text table, or a BrainVision header.", self._choose)
        self.save = button("Save", "Stores them.", lambda: self.attempt(self._save), "primary")
        cancel = button("Cancel", "Stores nothing.", self.reject, "choice")
        self.setLayout(
            column(
                row(label("All are below"), self.all_below, label("kΩ"), None),
                row(label("Single electrodes, in kΩ"), None, load),
                (self.table, 1),
                self.error,
                row(None, cancel, self.save),
                spacing=8,
                margin=12,
            )
        )
        self.resize(420, 420)

    def load(self, path: str) -> None:
        try:
            self.table.setPlainText(table_in(read_text(Path(path), "table of impedances")))
        except InputError as error:
            self.error.setText(str(error))

    def _choose(self) -> None:
        chooser = QFileDialog(self, "Impedances", filter="Tables (*.txt *.csv *.tsv *.vhdr)")
        chooser.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        chooser.fileSelected.connect(self.load)
        chooser.open()  # not `exec`: the session's heartbeat goes on

    def _save(self) -> None:
        if self._session.over:
            raise InputError("The session has ended, and its file is closed.")
        visit, typed = self._visit, (self.table.toPlainText(), self.all_below.text())
        visit.note_impedances(read_impedances(*typed, visit.tuning.montage))
        visit.guide.tell("info", f"{len(visit.impedances)} impedances are recorded.")


class FormBar(QWidget):
    """Its `banner` goes above the page, and says while a decision is needed."""

    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__()
        self._session, self._shown = session, list[FilledForm]()
        self.dialog: DecisionDialog | None = None
        self.impedance_dialog: ImpedanceDialog | None = None
        self.adverse = AdverseEventButton(session, window)
        self.impedances = button(
            "Impedances…", "Records the electrodes' impedances.", self.ask_impedances
        )
        self.decide = button("Decide…", "Shows the answers, and takes a decision.", self._decide)
        self.banner = Panel(row((label(UNDECIDED, "alarm"), 1), self.decide, margin=4))
        self.setLayout(column(self.adverse, self.impedances, spacing=4))
        self.banner.hide()
        self.impedances.hide()

    def refresh(self) -> None:
        visit, step = self._session.visit, self._session.current
        self.impedances.setVisible(bool(step and isinstance(step.stage, stages.SignalCheck)))
        if visit and visit.forms.barring != self._shown:
            self._shown = visit.forms.barring
            self.banner.setVisible(bool(self._shown))
            self._decide()

    def ask_impedances(self) -> None:
        if visit := self._session.visit:
            if not (self.impedance_dialog and self.impedance_dialog.isVisible()):
                self.impedance_dialog = ImpedanceDialog(self._session, visit, self)
            self.impedance_dialog.show()
            self.impedance_dialog.raise_()

    def close_dialogs(self) -> None:
        """That of an adverse event stays, since it can be stored after the session too."""
        for dialog in filter(None, (self.dialog, self.impedance_dialog)):
            dialog.hide()

    def _decide(self) -> None:
        if self.dialog:
            self.dialog.hide()
            self.dialog.deleteLater()
        self.dialog = DecisionDialog(self._session, self._shown, self) if self._shown else None
        if self.dialog:
            self.dialog.show()
