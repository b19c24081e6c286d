"""What their studies say of the visits under a path, and who has a place in an analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.options import Include
from thetalock.model.errors import InputError
from thetalock.store.record.files import UNREADABLE, describe
from thetalock.store.record.forms import FilledForm
from thetalock.store.record.visit_record import VisitRecord
from thetalock.study.cohort import Cohort
from thetalock.study.database import NAME, has_database
from thetalock.study.entries import ACTIVE, EXCLUDED, PILOT, WITHDRAWN
from thetalock.study.ids import REHEARSAL, folded
from thetalock.study.runs import Run, read_run
from thetalock.study.study import REBUILT, Study, folder_of_study, open_study
from thetalock.study.subjects import StudySubject
from thetalock.study.unblinding import record_unblinding

LEFT_OUT, _ALL = (EXCLUDED, WITHDRAWN, PILOT), "all"
UNDER_WAY = "under way"  # in a report, "active" would read as a condition


@dataclass(eq=False)
class Member:
    """A subject, with those of their visits that the report is about."""

    subject: StudySubject
    cohort: Cohort
    study: Study
    runs: list[Run]
    included: bool = False  # whatever their status

    @property
    def id(self) -> str:
        return self.subject.id

    @property
    def is_nameless(self) -> bool:
        """Each rehearsal without an ID has a virtual subject of its own."""
        return self.cohort.simulated and self.id == REHEARSAL

    @property
    def status(self) -> str:
        status = self.cohort.status_of(self.subject)
        return UNDER_WAY if status == ACTIVE else status

    @property
    def is_set_apart(self) -> bool:
        return self.subject.standing.status in LEFT_OUT and not self.is_nameless

    @property
    def is_left_out(self) -> bool:
        return self.is_set_apart and not self.included

    @property
    def status_words(self) -> str:
        status, reason = self.subject.standing[:2]
        return f"{self.id} is {'a ' if status == PILOT else ''}{status} ({reason.rstrip('.')})"

    def forms(self) -> Iterator[tuple[FilledForm, Run | None]]:
        """One that was filled in between visits goes with the visit before it, but names none."""
        for form in self.subject.forms:
            earlier = [run for run in self.subject.runs if run.started <= form.at]
            own = self.subject.run_of(form)
            run = own or (earlier[-1] if earlier else None)
            if run is None or run in self.runs:
                yield form, own


@dataclass
class Roster:
    members: list[Member] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    is_folder: bool = False
    is_part: bool = False  # its studies have other visits too

    def of(self, data: Dataset) -> Member | None:
        """A recording made elsewhere is a member's if it has their ID and protocol."""
        own = folded(data.subject), folded(data.protocol.name), data.simulated
        same = [
            member
            for member in self.members
            if (folded(member.id), folded(member.cohort.name), member.cohort.simulated) == own
        ]
        holding = (m for m in same if any(run.started == data.started for run in m.runs))
        return next(holding, same[0] if same else None)

    def leaves_out(self, record: VisitRecord) -> bool:
        own = _identity(record)
        return any(m.is_left_out for m in self.members for r in m.runs if r.identity == own)

    @property
    def left_out(self) -> list[Member]:
        return [member for member in self.members if member.is_left_out and member.runs]

    @property
    def left_out_words(self) -> str:
        return "; ".join(member.status_words for member in self.left_out)

    def record_unblinding(self, path: Path, how: str, by: str) -> None:
        """So that the report which unblinds lists its own act."""
        if problem := record_unblinding(path, how, by):
            self.doubts.append(problem)
            return
        for study in {member.study for member in self.members}:
            if has_database(study.folder):
                study.entries = open_study(study.folder).entries


def read_roster(path: Path, records: Sequence[VisitRecord], include: Include) -> Roster:
    """Writes nothing. A single file's subject is always included."""
    roster, home = Roster(is_folder=path.is_dir()), folder_of_study(path)
    homes: dict[Path, list[VisitRecord]] = {}
    for record in records:  # a folder may hold several studies
        nearest = folder_of_study(record.files[0].path)
        homes.setdefault(nearest if has_database(nearest) else home, []).append(record)
    for folder, own in homes.items():
        study, given = _study_with(folder, own, roster), set(map(_identity, own))
        is_whole = folder.is_relative_to(path)
        for cohort in (*study.cohorts, *_nameless(study)):
            for subject in cohort.subjects:
                runs = [r for r in subject.runs if is_whole or r.identity in given]
                roster.is_part |= len(runs) < len(subject.runs)
                if runs or is_whole:
                    roster.members.append(Member(subject, cohort, study, runs))
    _include(roster, include)
    return roster


def _study_with(folder: Path, records: Sequence[VisitRecord], roster: Roster) -> Study:
    """With these visits, even if they lie deeper than a study looks."""
    try:
        study = open_study(folder)
    except InputError as error:
        if roster.is_folder:
            raise
        roster.doubts.append(f"The subject's status in the study is unknown. {error}")
        study = Study(folder, [], [])
    if roster.is_folder and REBUILT in study.notes:
        roster.doubts.append(
            f"The study's {NAME} is missing, or was rebuilt. A withdrawal, an exclusion, an "
            "adverse event or an unblinding after a subject's last visit may be absent here."
        )
    runs = {run.identity: run for run in study.runs}
    for record in records:
        try:
            if _identity(record) not in runs:
                runs[_identity(record)] = read_run(record, folder)
        except UNREADABLE as error:
            name = record.files[0].path.stem
            roster.doubts.append(f"{name}: Its subject's status is unknown. {describe(error)}")
    return Study(folder, sorted(runs.values(), key=lambda run: run.resumed), study.entries)


def _identity(record: VisitRecord) -> tuple[str, datetime]:
    return record.files[0].attributes["subject"], record.files[0].started


def _nameless(study: Study) -> list[Cohort]:
    found: dict[str, Cohort] = {}
    for run in study.runs:
        if run.simulated and run.subject == REHEARSAL:
            cohort = found.setdefault(folded(run.protocol_name), Cohort(run.protocol_name, True))
            cohort.runs.append(run)
    return list(found.values())


def _include(roster: Roster, include: Include) -> None:
    if isinstance(include, bool):
        include = [_ALL] if include else []
    names = include.split(",") if isinstance(include, str) else include
    asked = {folded(name.strip()): name for name in names if name.strip()}
    known = {_ALL, *LEFT_OUT, *(folded(member.id) for member in roster.members)}
    if unknown := [name for key, name in asked.items() if key not in known]:
        raise InputError(
            f"--include names '{unknown[0].strip()}', which is no subject here. Give IDs, or "
            f"choose among: {', '.join(LEFT_OUT)}, {_ALL}."
        )
    for member in roster.members:
        own = {_ALL, folded(member.id), member.subject.standing.status}
        member.included = not (roster.is_folder and own.isdisjoint(asked))
