"""The windows for what is entered in a study between visits."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QComboBox, QFileDialog, QSpinBox, QWidget

from thetalock.model.errors import InputError
from thetalock.model.form_events import ADVERSE_EVENT
from thetalock.session.checks import check_folder
from thetalock.session.launch import Choices, admit
from thetalock.store.settings_files import load_form
from thetalock.study.changes import SubjectEditor, enrol_subject, name_second_folder
from thetalock.study.cohort import Cohort
from thetalock.study.entries import ACTIVE, EXCLUDED, HANDS, PILOT, SEXES, WITHDRAWN, Demographics
from thetalock.study.overview import cohort_words
from thetalock.study.study import Study
from thetalock_ui.console.forms import NO_NAMES, FormDialog
from thetalock_ui.console.start.entry_dialog import EntryDialog, NameBox, text_field
from thetalock_ui.console.widgets import button, combo, row

_UNSTATED = "not stated"
_STATUSES = {
    ACTIVE: "Active: may have visits, and is analysed",
    WITHDRAWN: "Withdrawn: has left the study",
    EXCLUDED: "Excluded: may not go on",
    PILOT: "Pilot: may have visits, and is not analysed",
}


def _choice(options: dict[str, str], tip: str, chosen: str = "") -> QComboBox:
    box = combo([], tip)
    for value, words in options.items():
        box.addItem(words, value)
    box.setCurrentIndex(box.findData(chosen))
    return box


class _PersonFields:
    def __init__(self, known: Demographics) -> None:
        self._age = QSpinBox(minimum=0, maximum=120)
        self._age.setSpecialValueText(_UNSTATED)
        self._age.setToolTip("In years, for the report.")
        self._age.setValue(known.age_years or 0)
        self._sex, self._hand = (
            _choice({"": _UNSTATED} | {each: each for each in options}, "For the report.", chosen)
            for options, chosen in ((SEXES, known.sex), (HANDS, known.handedness))
        )
        self.by_label: dict[str, QWidget] = {
            "Age": self._age,
            "Sex": self._sex,
            "Handedness": self._hand,
        }
        for field in self.by_label.values():
            field.setFixedWidth(170)

    @property
    def values(self) -> dict[str, object]:
        return {
            "age_years": self._age.value() or None,
            "sex": self._sex.currentData(),
            "handedness": self._hand.currentData(),
        }


def new_subject(
    parent: QWidget, name: NameBox, choices: Choices, cohort: Cohort, then: Callable[[str], None]
) -> EntryDialog:
    """`then` gets the ID."""
    subject = text_field("Letters, digits, - and _, as in s01. Never a name.")
    subject.setFixedWidth(170)
    another = QCheckBox()
    another.setToolTip("Their doses and visits are then counted apart.")
    person = _PersonFields(Demographics())
    pilot = text_field("A pilot takes no place in the allocation, and is not analysed.")
    pilot.setPlaceholderText("Leave empty unless this is a pilot")
    dropouts = {
        each.id: f"{each.id} ({each.standing.status})"
        for each in cohort.subjects
        if each.standing.bars and not cohort.replacement_of(each)
    }
    replaces = _choice({"": "nobody"} | dropouts, "Takes over that subject's sites and arms.")

    def store(by: str) -> None:
        admission = admit(replace(choices, subject=subject.text().strip()))
        if (near := admission.near_id) and not another.isChecked():
            another.setText(f"Another person than {near}")
            dialog.form.setRowVisible(another, True)
            raise InputError(
                f"{admission.id} is nearly {near}, who has been here before. If they are one "
                f"person, cancel and choose {near}. If not, tick the box."
            )
        check_folder(choices.folder)
        enrol_subject(
            admission,
            by,
            {key: value for key, value in person.values.items() if value},
            another_person=another.isChecked(),
            pilot=pilot.text().strip(),
            replaces=replaces.currentData(),
        )
        then(admission.id)

    def forget_answer() -> None:
        another.setChecked(False)
        dialog.form.setRowVisible(another, False)

    fields = {"ID": subject, "": another, **person.by_label}
    fields |= {"Pilot, because": pilot, "Replaces": replaces}
    about = f"Joins {cohort_words(cohort)}. An enrolment cannot be taken back, so check the ID."
    dialog = EntryDialog(parent, "New subject", about, fields, name, "Enrol", store)
    dialog.form.setRowVisible(replaces, bool(dropouts))
    subject.textChanged.connect(forget_answer)
    forget_answer()
    return dialog


def details(parent: QWidget, name: NameBox, editor: SubjectEditor) -> EntryDialog:
    person = _PersonFields(editor.subject.demographics)
    return EntryDialog(
        parent,
        f"Details of {editor.subject.id}",
        "The group report sums these up.",
        person.by_label,
        name,
        "Save",
        lambda by: editor.describe(person.values, by),
    )


def status(parent: QWidget, name: NameBox, editor: SubjectEditor, chosen: str = "") -> EntryDialog:
    others = {k: words for k, words in _STATUSES.items() if k != editor.subject.standing.status}
    new = _choice(others, "Nobody who is withdrawn or excluded gets a pulse.", chosen)
    new.setPlaceholderText("Choose…")
    reason = text_field(f"It is stored, and goes into the report. {NO_NAMES}")

    def store(by: str) -> None:
        if not new.currentData():
            raise InputError("Choose the new status.")
        editor.set_status(new.currentData(), reason.text(), by)

    title, fields = f"Status of {editor.subject.id}", {"New status": new, "Reason": reason}
    return EntryDialog(parent, title, editor.standing_words, fields, name, "Save", store)


def adverse_event(parent: QWidget, name: NameBox, editor: SubjectEditor) -> FormDialog:
    form = load_form(ADVERSE_EVENT)
    titled = form.model_copy(update={"title": f"{form.title} of {editor.subject.id}"})
    return FormDialog(titled, name.name, parent, editor.add_form)


def unblinding(
    parent: QWidget, name: NameBox, editor: SubjectEditor, tell: Callable[[list[str]], None]
) -> EntryDialog:
    reason = text_field(f"It is stored, and goes into the report. {NO_NAMES}")
    return EntryDialog(
        parent,
        f"Unblind {editor.subject.id}",
        "Shows you the arm and site of each visit so far, once. The study records that you saw "
        "them. The list and later visits stay blinded.",
        {"Reason": reason},
        name,
        "Unblind",
        lambda by: tell(editor.unblind(reason.text(), by, "console")),
    )


def second_folder_choice(parent: QWidget, name: NameBox, study: Study) -> EntryDialog:
    path = text_field("A folder on another disk, or a share.", str(study.second_folder or ""))

    def browse() -> None:
        if chosen := QFileDialog.getExistingDirectory(path, "Choose the second folder"):
            path.setText(chosen)

    def store(by: str) -> None:
        check_folder(study.folder)
        name_second_folder(study, Path(text) if (text := path.text().strip()) else None, by)

    return EntryDialog(
        parent,
        "Second folder",
        "Each visit is copied there and checked, the earlier ones now. Empty means no copies.",
        {"Folder": row((path, 1), button("Choose…", "Chooses the second folder.", browse))},
        name,
        "Save",
        store,
    )
