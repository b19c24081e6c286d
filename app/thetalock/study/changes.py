"""What a person enters in a study between visits, in the console or by `thetalock study`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from thetalock.model.errors import InputError
from thetalock.store.answers import checked_name
from thetalock.store.record.forms import FilledForm
from thetalock.study.admission import Admission
from thetalock.study.cohort import Cohort
from thetalock.study.copies import check_second_folder
from thetalock.study.entries import (
    Demographics,
    FormBetweenVisits,
    LostVisit,
    SecondFolder,
    Unblinding,
)
from thetalock.study.overview import date_words
from thetalock.study.runs import MISSING
from thetalock.study.study import Study
from thetalock.study.subjects import StudySubject


@dataclass(frozen=True)
class SubjectEditor:
    """Each method stores an entry under its author's name, or raises InputError."""

    study: Study
    cohort: Cohort
    subject: StudySubject

    @property
    def standing_words(self) -> str:
        status, reason, at, by, _ = self.subject.standing
        if not at:
            return f"{self.subject.id} is {self.cohort.status_of(self.subject)}."
        since = ", by ".join(filter(None, (date_words(at), by)))
        return f"{self.subject.id} is {status} ({since}): {reason}"

    def set_status(self, status: str, reason: str, by: str) -> None:
        self.study.set_status(self.cohort, self.subject.id, status, reason, author(by))

    def describe(self, person: Mapping[str, object], by: str) -> None:
        """`person` has fields of `Demographics`. The others stay."""
        self.study.add(_demographics({**person, **self._about(by)}))

    def add_form(self, form: FilledForm) -> None:
        self.study.add(FormBetweenVisits(form=form, **self._about(form.by)))

    def strike_missing(self, reason: str, by: str) -> None:
        """Visits whose files are gone count no more. The PC's dose record keeps their pulses."""
        if not (gone := [run for run in self.subject.runs if run.trouble == MISSING]):
            raise InputError(f"No file of {self.subject.id} is missing. Move it away first.")
        about = self._about(by) | {"reason": reason.strip()}
        self.study.add(
            *(LostVisit(started=r.started, **about | {"subject": r.subject}) for r in gone)
        )
        self.study.runs[:] = [run for run in self.study.runs if run not in gone]

    def unblind(self, reason: str, by: str, how: str) -> list[str]:
        """What each visit so far was. Nothing is told unless the unblinding has been stored."""
        if not self.subject.runs:
            raise InputError(f"{self.subject.id} has had no visit, so there is nothing to unblind.")
        if not reason.strip():
            raise InputError(f"Give the reason for unblinding {self.subject.id}. It is stored.")
        self.study.add(Unblinding(how=how, reason=reason.strip(), **self._about(by)))
        told = (
            f"Visit {run.visit}: {f'the arm {run.arm}' if run.arm else 'no arm'}"
            + (f", at {run.site}." if run.site else ".")
            for run in self.subject.runs
        )
        return list(dict.fromkeys(told))

    def _about(self, by: str) -> dict[str, Any]:
        cohort = {"protocol": self.cohort.name, "simulated": self.cohort.simulated}
        return cohort | {"subject": self.subject.id, "by": author(by)}


def author(name: str) -> str:
    if not name.strip():
        raise InputError("Give your name. It is stored with the entry.")
    return checked_name(name)


def _demographics(values: Mapping[str, object]) -> Demographics:
    try:
        return Demographics.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]} cannot be {first['input']}. {first['msg']}.") from None


def enrol_subject(
    admission: Admission,
    by: str,
    person: Mapping[str, object],
    *,
    another_person: bool,
    pilot: str,
    replaces: str,
) -> None:
    """Ahead of their first visit, which would do the same."""
    by, study = author(by), admission.study
    _demographics(person)  # before anything is stored
    if admission.subject:
        raise InputError(f"{admission.id} is in the study already. Give a new person a new ID.")
    if another_person:
        admission.declare_another_person(by)
    admission.check(None)
    subject = study.enrol(
        admission.design, admission.id, admission.simulated, by=by, pilot=pilot, replaces=replaces
    )
    if person:
        SubjectEditor(study, admission.cohort, subject).describe(person, by)


def name_second_folder(study: Study, folder: Path | None, by: str) -> None:
    """None ends the copying."""
    path = folder.expanduser().absolute() if folder else None
    if path:
        check_second_folder(study, path)
    study.add(SecondFolder(path=str(path or ""), by=author(by)))
