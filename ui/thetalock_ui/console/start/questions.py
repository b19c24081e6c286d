"""Before a visit: asks for each answer without which `prepare` would refuse or guess."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHeaderView, QTableWidgetItem

from thetalock.model.errors import InputError
from thetalock.session.launch import Choices
from thetalock.store.settings_files import load_protocol
from thetalock.study.admission import Admission
from thetalock.study.amendments import Difference
from thetalock.study.changes import SubjectEditor, author
from thetalock.study.entries import ACTIVE
from thetalock.study.runs import Run, digest_of
from thetalock_ui.console.start import study_dialogs
from thetalock_ui.console.start.entry_dialog import EntryDialog, text_field
from thetalock_ui.console.start.page import StartPage
from thetalock_ui.console.widgets import RowTable, plain_tip

Actions = Mapping[str, Callable[[], object]]
_MOST_RESUMES, _MOST_ROWS, _ROW_PX = 4, 10, 24


class Doubt(Enum):
    NEAR_ID = auto()
    BARRED = auto()
    EXPERIMENTER = auto()
    UNFINISHED = auto()
    AMENDMENT = auto()


def first_doubt(choices: Choices, admission: Admission) -> Doubt | None:
    if admission.near_id and not choices.another_person:
        return Doubt.NEAR_ID
    is_barred = admission.subject and admission.subject.standing.bars
    if is_barred and not (choices.resume and _asked_again(admission)):
        return Doubt.BARRED
    if not (admission.simulated or choices.experimenter):
        return Doubt.EXPERIMENTER
    incomplete = admission.past.incomplete if choices.subject else None
    if not (choices.resume or choices.visit) and (_resumable(admission) or incomplete):
        return Doubt.UNFINISHED
    if admission.differences and not (choices.resume or choices.amendment):
        return Doubt.AMENDMENT
    return None


def _resumable(admission: Admission) -> list[Run]:
    return [run for run in admission.past.resumable if any(run.reach)][:_MOST_RESUMES]


def _has_protocol(run: Run, choices: Choices) -> bool:
    return run.protocol_digest == digest_of(load_protocol(choices.protocol).text)


def _asked_again(admission: Admission) -> Run | None:
    """The visit whose threshold excluded the subject, if a resume can still measure it again."""
    run = admission.subject.standing.run if admission.subject else None
    return run if run and run.by_threshold and run in admission.past.resumable else None


class VisitQuestions:
    """An answer goes to `review`, which may find another doubt; the last one goes to `start`."""

    def __init__(
        self,
        page: StartPage,
        ask: Callable[[str, Actions], None],
        review: Callable[[Choices], None],
        start: Callable[[Choices], None],
    ) -> None:
        self._page, self._ask, self._review, self._start = page, ask, review, start

    def put(self, doubt: Doubt, choices: Choices, admission: Admission) -> None:
        {
            Doubt.NEAR_ID: self._near_id,
            Doubt.BARRED: self._barred,
            Doubt.EXPERIMENTER: self._experimenter,
            Doubt.UNFINISHED: self._unfinished,
            Doubt.AMENDMENT: self._amendment,
        }[doubt](choices, admission)

    def _with(self, choices: Choices, **changes: Any) -> Callable[[], None]:
        return lambda: self._review(replace(choices, **changes))

    def _near_id(self, choices: Choices, admission: Admission) -> None:
        near = admission.near_id

        def take_known() -> None:
            self._page.subject.setText(near)
            self._review(replace(choices, subject=near))

        self._ask(
            f"{admission.id} is nearly {near}, who has been here before.\n\n"
            "One person has one ID, so that their visits and their dose are counted together.",
            {
                f"It is {near}": take_known,
                "Another person": self._with(choices, another_person=True),
            },
        )

    def _barred(self, choices: Choices, admission: Admission) -> None:
        assert admission.subject
        editor = SubjectEditor(admission.study, admission.cohort, admission.subject)

        def make_active() -> None:
            dialog = study_dialogs.status(self._page, self._page.experimenter, editor, ACTIVE)
            self._page.study.open_dialog(dialog)

        actions = {"Make active again…": make_active}
        text = "No visit starts until somebody makes them active again, with a written reason."
        if (run := _asked_again(admission)) and _has_protocol(run, choices):
            actions["Resume"] = self._with(choices, resume=True, resume_file=run.paths[-1])
            text += " Resuming that visit asks about its threshold again."
        self._ask(f"{editor.standing_words}\n\n{text}", actions)

    def _experimenter(self, choices: Choices, _: Admission) -> None:
        about = "This rig can fire, so the visit is stored with its experimenter's name."
        name = self._page.experimenter
        dialog = EntryDialog(self._page, "Who runs this visit?", about, {}, name, "Go on", author)
        dialog.accepted.connect(lambda: self._review(replace(choices, experimenter=dialog.by.name)))
        self._page.study.open_dialog(dialog)

    def _unfinished(self, choices: Choices, admission: Admission) -> None:
        """What follows an unfinished visit is never guessed."""
        runs, visit = _resumable(admission), admission.past.next_visit
        incomplete = admission.past.incomplete if choices.subject else None
        lines, actions = [f"{choices.subject or 'The rehearsal'} has unfinished sessions."], {}
        outdated = [run for run in runs if not _has_protocol(run, choices)]
        runs = [run for run in runs if run not in outdated]
        for number, run in enumerate(runs, 1):
            words = f"Resume {number}" if runs[1:] else "Resume"
            lines.append(f"{number}. {run.words}." if len(runs) > 1 else f"{run.words}.")
            actions[words] = self._with(choices, resume=True, resume_file=run.paths[-1])
        lines += [
            f"{run.words}. The protocol has changed since, so it resumes only if you undo that."
            for run in outdated
        ]
        if incomplete and incomplete not in runs + outdated:
            lines.append(f"{incomplete.words}. It can no longer be resumed.")
        again = f"Repeat visit {visit}" if incomplete else f"Start visit {visit} anew"
        actions[again] = self._with(choices, visit=visit)
        if incomplete:
            actions[f"Go on to visit {visit + 1}"] = self._with(choices, visit=visit + 1)
        lines.append(
            "Resuming keeps thresholds and calibration, and gives nothing twice. "
            "Pulses of the last 12 hours count towards the limit either way."
        )
        self._ask("\n\n".join(lines), actions)

    def _amendment(self, choices: Choices, admission: Admission) -> None:
        reason = text_field("It is stored with the amendment, and goes into the report.")
        reason.setPlaceholderText("" if admission.needs_amendment else "May be left empty")

        def check(by: str) -> None:
            if admission.needs_amendment and not (reason.text().strip() and author(by)):
                raise InputError("This changes what the subject gets. Give the reason.")

        dialog = EntryDialog(
            self._page,
            "The protocol has changed since the study's last visit",
            "Going on keeps the change as a dated amendment. If it is a mistake, cancel and undo "
            "it. For a new study, give the protocol a new name.",
            {"Changes": _table(admission.differences), "Reason": reason},
            self._page.experimenter,
            "Amend and start",
            check,
        )
        dialog.accepted.connect(
            lambda: self._start(
                replace(choices, amendment=reason.text().strip(), experimenter=dialog.by.name)
            )
        )
        dialog.setMinimumWidth(820)
        self._page.study.open_dialog(dialog)
        reason.setFocus()


def _table(differences: tuple[Difference, ...]) -> RowTable:
    table = RowTable(3, _ROW_PX)
    table.setToolTip("Each key that differs. Stages are counted from 1.")
    table.setHorizontalHeaderLabels(["Key", "Was", "Is now"])
    table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    table.setRowCount(len(differences))
    for line, difference in enumerate(differences):
        for place, words in enumerate(difference):
            table.setItem(line, place, item := QTableWidgetItem(words))
            item.setToolTip(plain_tip(words))
    table.setFixedHeight(_ROW_PX * (min(len(differences), _MOST_ROWS) + 1) + 4)
    return table
