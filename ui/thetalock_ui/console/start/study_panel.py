"""A study's subjects, the chosen one's history, and what can be entered about them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QCheckBox, QDialog, QLineEdit, QWidget

from thetalock.session.background import Progress
from thetalock.session.launch import Choices
from thetalock.study.changes import SubjectEditor
from thetalock.study.cohort import Cohort
from thetalock.study.history import Happening, person_words, study_history, subject_history
from thetalock.study.ids import folded
from thetalock.study.overview import (
    Sight,
    SubjectRow,
    cohort_words,
    count_words,
    look_into,
    subject_rows,
)
from thetalock.study.study import Study
from thetalock_ui.console.start import study_dialogs
from thetalock_ui.console.start.entry_dialog import NameBox
from thetalock_ui.console.start.history_view import HistoryView
from thetalock_ui.console.start.subject_table import SubjectTable
from thetalock_ui.console.widgets import Panel, button, column, combo, label, row
from thetalock_ui.console.worker import Worker

CohortKey = tuple[str, bool]  # the protocol's folded name, and whether it is simulated
_HISTORY_PX = 410
_READING = "Reading the study…\nOlder sessions take a while the first time."
_NOBODY = "No subjects yet.\nPress New subject, or type an ID below and start their first visit."


@dataclass(frozen=True)
class Listing:
    study: Study
    cohort: Cohort
    rows: dict[str, SubjectRow]  # by the folded ID
    history: list[Happening]  # the study's


def _key(cohort: Cohort) -> CohortKey:
    return folded(cohort.name), cohort.simulated


def _list(study: Study, wanted: list[CohortKey], sight: Sight, _: Progress) -> Listing:
    """Of the first wanted cohort that has subjects, or else of the one with the most."""
    known = {_key(each): each for each in study.cohorts}
    most = max(known.values(), key=lambda c: (not c.simulated, len(c.by_id)), default=None)
    cohort = next((known[key] for key in wanted if key in known), most or Cohort("", True))
    rows = {folded(each.id): each for each in subject_rows(study, cohort, sight)}
    return Listing(study, cohort, rows, study_history(cohort))


class StudyPanel(QWidget):
    listed = Signal()
    picked = Signal(str)  # the subject for the next visit
    enrolled = Signal()
    entered = Signal()  # anything, in any dialog
    failed = Signal(object)

    def __init__(self, experimenter: NameBox, choices: Callable[[], Choices]) -> None:
        super().__init__()
        self._experimenter, self._choices = experimenter, choices
        self.listing: Listing | None = None
        self.dialog: QDialog | None = None
        self._folder = Path()
        self._study: Study | None = None
        self._sight, self._subject = Sight(), ""
        self._simulated, self._viewed = True, list[CohortKey]()
        self._reader, self._lister = Worker(self), Worker(self)
        for worker in (self._reader, self._lister):
            worker.failed.connect(self._fail)
        self.table, self.history = SubjectTable(), HistoryView()
        self.search = QLineEdit(placeholderText="Search", clearButtonEnabled=True)
        self.search.setToolTip("Finds words in any column. Enter chooses the first. (Ctrl+F)")
        self.search.setFixedWidth(150)
        self.cohorts = combo([], "Each protocol has its own subjects, and so have its rehearsals.")
        self.cohorts.setSizeAdjustPolicy(self.cohorts.SizeAdjustPolicy.AdjustToContents)
        self.cohorts.setMaximumWidth(260)
        self.count, self.mismatch = (
            label("", "muted", shrinks=True),
            label("", "warning", wrap=True),
        )
        self.arms = QCheckBox("Show arms")
        self.arms.setToolTip("Look only if nobody here will run a blinded visit of this study.")
        self.new = button("New subject…", "Enrols a subject.", self._enrol, key="Ctrl+N")
        self.title, self.person = label("", "figure"), label("", "muted", shrinks=True)
        self.status, self.event_form, self.details = (
            button(words, tip, partial(self._edit, dialog))
            for words, tip, dialog in (
                ("Status…", "Withdraws, excludes, or makes active again.", study_dialogs.status),
                ("Adverse event…", "Records one between visits.", study_dialogs.adverse_event),
                ("Details…", "Age, sex and handedness.", study_dialogs.details),
            )
        )
        unblinding = partial(study_dialogs.unblinding, tell=self._tell)
        self.unblind = button(
            "Unblind…",
            "Shows this subject's arms, and records that.",
            lambda: self._edit(unblinding),
        )
        self.told = label("", "warning", wrap=True)
        self._lay_out()
        self.search.textChanged.connect(self.table.search)
        self.search.returnPressed.connect(self.table.pick_first)
        QShortcut(QKeySequence("Ctrl+F"), self, self.search.setFocus)
        self.table.picked.connect(self._pick)
        self.cohorts.activated.connect(self._view)
        self.arms.toggled.connect(self._relist)
        self._show(None, "")

    @property
    def is_reading(self) -> bool:
        return self._reader.busy or self._lister.busy

    @property
    def is_own(self) -> bool:
        """Whether the subjects shown are those of the chosen protocol and rig."""
        return self.listing is not None and _key(self.listing.cohort) in self._own()

    def row_of(self, subject: str) -> SubjectRow | None:
        return self.listing.rows.get(folded(subject)) if self.listing and self.is_own else None

    def is_new(self, subject: str) -> bool:
        cohort = self._own_cohort()
        return cohort is not None and not cohort.subject(subject)

    def read(self, folder: Path) -> None:
        if folder != self._folder:
            self._folder, self._study, self._viewed = folder, None, []
            self._lister.cancel()
            self._show(None, _READING)
        self._reader.start(lambda _: look_into(folder), self._take)

    def set_visit(self, sight: Sight, simulated: bool) -> None:
        """What has been chosen for the next visit. Blinding takes effect at once."""
        self._sight, self._simulated, self._viewed = sight, simulated, []
        self.told.hide()
        self._show(None, "" if self._study else _READING)
        self._relist()

    def choose(self, subject: str) -> None:
        if folded(subject) != folded(self._subject):
            self.told.hide()
        self._subject = subject
        self.table.choose(subject)
        self._show_subject()

    def conceal(self) -> None:
        """The next one at the console may be blinded."""
        self._study = None
        for worker in (self._reader, self._lister):
            worker.cancel()
        self.arms.setChecked(False)
        self._show(None, _READING)
        self.told.hide()

    def open_dialog(self, dialog: QDialog) -> None:
        if self.dialog:
            self.dialog.deleteLater()
        self.dialog = dialog
        dialog.accepted.connect(self._read_again)
        dialog.open()

    def _read_again(self) -> None:
        if self.isVisible():  # or else the answer has started a visit
            self.entered.emit()
            self.read(self._folder)

    def _lay_out(self) -> None:
        above = row(self.search, self.cohorts, (self.count, 1), self.arms, self.new, spacing=10)
        entries = row(self.status, self.event_form, self.details, self.unblind, None)
        heading = row(self.title, (self.person, 1), spacing=10)
        side = Panel(column(heading, self.told, (self.history, 1), entries, margin=12))
        side.setFixedWidth(_HISTORY_PX)
        self.setLayout(row((column(above, self.mismatch, (self.table, 1)), 1), side, spacing=8))
        self.told.hide()

    def _own_cohort(self) -> Cohort | None:
        if not (self.listing and (design := self._sight.design)):
            return None
        return self.listing.study.cohort(design.name, self._simulated)

    def _seen(self) -> Sight:
        return Sight(self._sight.blinded, self.arms.isChecked(), self._sight.design)

    def _own(self) -> list[CohortKey]:
        return [(folded(self._sight.design.name), self._simulated)] if self._sight.design else []

    def _relist(self) -> None:
        if self._study:
            work = partial(_list, self._study, self._viewed + self._own(), self._seen())
            self._lister.start(work, lambda listing: self._show(listing, _NOBODY))

    def _take(self, study: Study) -> None:
        self._study = study
        self._relist()

    def _fail(self, error: Exception) -> None:
        self._study = None
        self._show(None, "This study cannot be read.")
        self.failed.emit(error)

    def _show(self, listing: Listing | None, empty_words: str) -> None:
        self.listing = listing
        rows = list(listing.rows.values()) if listing else []
        self.table.show_rows(rows, empty_words)
        self.count.setText(count_words(rows))
        self.search.setEnabled(bool(rows))
        self.new.setEnabled(self._own_cohort() is not None)
        self.cohorts.clear()
        has_arms = False
        if listing and rows:
            cohort, known = listing.cohort, listing.study.cohorts
            self.cohorts.addItems([cohort_words(each) for each in known])
            self.cohorts.setCurrentIndex(known.index(cohort))
            design = self._sight.design_of(cohort)
            has_arms = bool(design and design.arms) and not self._sight.hides_arms(cohort)
            rig = "a simulated rig" if cohort.simulated else "a rig that can fire"
            self.mismatch.setText(
                f"These are the subjects of “{cohort.name}”. For their next visit, "
                f"choose that protocol and {rig} above."
            )
        self.cohorts.setVisible(self.cohorts.count() > 1)
        self.mismatch.setVisible(bool(rows) and not self.is_own)
        self.arms.setVisible(has_arms)
        self.choose(self._subject)
        self.listed.emit()

    def _editor(self) -> SubjectEditor | None:
        if self.listing and (subject := self.listing.cohort.subject(self._subject)):
            return SubjectEditor(self.listing.study, self.listing.cohort, subject)
        return None

    def _show_subject(self) -> None:
        editor, own = self._editor(), []
        self.title.setText(editor.subject.id if editor else "History")
        self.person.setText("Choose a subject in the list.")
        if editor:
            self.person.setText(person_words(editor.cohort, editor.subject))
            own = subject_history(editor.study, editor.cohort, editor.subject, self._seen())
        self.history.show_history(own, self.listing.history if self.listing else [])
        for entry in (self.status, self.event_form, self.details):
            entry.setEnabled(editor is not None)
        self.unblind.setVisible(bool(editor and editor.subject.blinded))

    def _pick(self, subject: str) -> None:
        """One of another protocol must not be started under the chosen one by a slip."""
        self.picked.emit(subject if self.is_own else "")
        self.choose(subject)

    def _view(self, place: int) -> None:
        assert self.listing
        self._viewed = [_key(self.listing.study.cohorts[place])]
        self.picked.emit("")
        self._relist()

    def _edit(self, make: Callable[[QWidget, NameBox, SubjectEditor], QDialog]) -> None:
        if editor := self._editor():
            self.open_dialog(make(self, self._experimenter, editor))

    def _enrol(self) -> None:
        def then(subject: str) -> None:
            self._viewed = []
            self.search.clear()
            self.picked.emit(subject)
            self.enrolled.emit()

        if cohort := self._own_cohort():
            name, choices = self._experimenter, self._choices()
            self.open_dialog(study_dialogs.new_subject(self, name, choices, cohort, then))

    def _tell(self, lines: list[str]) -> None:
        self.told.setText("\n".join(lines))
        self.told.show()
