"""A study is a folder: its session files, and a database for what they do not hold."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.study import allocation
from thetalock.study.cohort import Cohort
from thetalock.study.database import NAME, DamagedDatabaseError, Database, has_database
from thetalock.study.entries import (
    ENTRIES,
    PILOT,
    AnotherPerson,
    AnyEntry,
    FileCopy,
    LostVisit,
    Rebuilding,
    SecondFolder,
    StatusChange,
    StudyEntry,
)
from thetalock.study.ids import REHEARSAL, folded, ids_in, is_near
from thetalock.study.runs import MISSING, Run
from thetalock.study.scan import DEPTH, scan
from thetalock.study.subjects import StudySubject

E = TypeVar("E", bound=StudyEntry)
REBUILT = (
    "The study's database was missing or damaged, and was rebuilt from the session files. What was "
    "entered after a subject's last visit could not be restored: a withdrawal or exclusion, an "
    "adverse event, an unblinding, or a subject who had no visit yet."
)
IS_SECOND = (
    "This is a study's second folder, and nothing is copied from it. If the study goes on here, "
    "name a new second folder."
)


@dataclass(eq=False)
class Study:
    """As it was when it was opened, with what has been added through this object since."""

    folder: Path
    runs: list[Run]  # rehearsals without an ID too
    entries: list[AnyEntry]
    unreadable: list[str] = field(default_factory=list)  # the names of files
    problems: list[str] = field(default_factory=list)

    def own(self, kind: type[E]) -> list[E]:
        return [entry for entry in self.entries if isinstance(entry, kind)]

    @cached_property
    def _cohorts(self) -> dict[tuple[str, bool], Cohort]:
        found: dict[tuple[str, bool], Cohort] = {}

        def of(name: str, simulated: bool) -> Cohort:
            key = folded(name), simulated
            return found.get(key) or found.setdefault(key, Cohort(name, simulated))

        for run in self.runs:
            if not (run.simulated and run.subject == REHEARSAL):
                of(run.protocol_name, run.simulated).runs.append(run)
        for entry in self.entries:
            if entry.protocol:
                of(entry.protocol, entry.simulated).entries.append(entry)
        return found

    @property
    def second_folder(self) -> Path | None:
        return None if self._is_own_second else self._named_second

    @property
    def _named_second(self) -> Path | None:
        path = next((entry.path for entry in reversed(self.own(SecondFolder))), "")
        return Path(path) if path else None

    @property
    def _is_own_second(self) -> bool:
        """The copy of a database names the folder that it lies in."""
        return self._named_second in (self.folder, self._resolved)

    @cached_property
    def _resolved(self) -> Path:
        return self.folder.resolve()

    @cached_property
    def copies(self) -> dict[str, FileCopy]:
        """By file, the latest in the present second folder."""
        folder = str(self.second_folder)
        return {entry.file: entry for entry in self.own(FileCopy) if entry.to == folder}

    @cached_property
    def is_database_copied(self) -> bool:
        copy, said = self.copies.get(NAME), (e for e in self.entries if not isinstance(e, FileCopy))
        return copy is not None and all(entry.at <= copy.at for entry in said)

    @property
    def cohorts(self) -> list[Cohort]:
        """Those that have subjects, the real ones first."""
        return sorted((c for c in self._cohorts.values() if c.by_id), key=lambda c: c.simulated)

    def cohort(self, protocol_name: str, simulated: bool) -> Cohort:
        """An empty one if the folder has no such."""
        key = folded(protocol_name), simulated
        return self._cohorts.get(key) or Cohort(protocol_name, simulated)

    @property
    def notes(self) -> list[str]:
        """What whoever opens the study should know."""
        latest = max((run.started for run in self.runs), default=None)
        rebuilt = any(not latest or entry.at > latest for entry in self.own(Rebuilding))
        damaged = [f"{name} cannot be read, and counts for no visit." for name in self.unreadable]
        lost = [
            f"{run.files[0]} is {run.trouble}. Its visit counts as it was last read."
            for run in self.runs
            if run.trouble and run.paths[0].name not in self.unreadable
        ]
        own = [REBUILT] * rebuilt + [IS_SECOND] * self._is_own_second
        return [*own, *self.problems, *damaged, *lost]

    def people(self, subject: str, simulated: bool) -> list[tuple[Cohort, StudySubject]]:
        """Under any protocol, all who may be this person; the first to come first."""
        found = [
            (cohort, each)
            for cohort in self.cohorts
            if cohort.simulated == simulated
            for each in cohort.subjects
            if self.may_be(subject, each.id)
        ]
        return sorted(found, key=lambda pair: pair[1].since)

    def may_be(self, subject: str, other: str) -> bool:
        """Whether two IDs are one, or near, and nobody has said that they are two people."""
        pair = {folded(subject), folded(other)}
        return len(pair) == 1 or (
            is_near(subject, other)
            and not any(
                {folded(e.subject), folded(e.than)} == pair for e in self.own(AnotherPerson)
            )
        )

    def add(self, *entries: AnyEntry) -> None:
        """Raises InputError if they cannot be stored."""
        self._write(lambda: entries)

    def enrol(
        self,
        design: Design,
        subject: str,
        simulated: bool,
        *,
        by: str = "",
        pilot: str = "",
        replaces: str = "",
        visit: int = 1,
    ) -> StudySubject:
        """Gives a new subject their allocation. `pilot` is the reason for being one."""

        def new() -> Iterable[AnyEntry]:
            cohort = self.cohort(design.name, simulated)
            known, about = cohort.subject(subject), {"protocol": cohort.name, "by": by}
            if known and replaces and folded(replaces) != _replaced_by(known):
                raise InputError(f"{known.id} is enrolled already, and so can replace nobody.")
            if not (known and known.enrolment):
                entry = allocation.enrolment(
                    cohort, design, subject, pilot=bool(pilot), replaces=replaces, visit=visit
                )
                yield entry.model_copy(update=about)
            if pilot and not (known and known.standing.status == PILOT):
                yield StatusChange(
                    status="pilot", reason=pilot, subject=subject, simulated=simulated, **about
                )

        self._write(new)
        enrolled = self.cohort(design.name, simulated).subject(subject)
        assert enrolled
        return enrolled

    def set_status(self, cohort: Cohort, subject: str, status: str, reason: str, by: str) -> None:
        if not (known := cohort.subject(subject)):
            raise InputError(f"{cohort.name} has no subject {subject} in {self.folder}.")
        if status == PILOT and known.standing.bars:
            raise InputError(f"{known.id} is {known.standing.status}. Make them active first.")
        if not reason.strip():
            raise InputError(f"Give the reason why {known.id} is {status}. It is stored.")
        about = {"protocol": cohort.name, "simulated": cohort.simulated, "subject": known.id}
        said = {"status": status, "reason": reason.strip(), "by": by}
        self.add(StatusChange.model_validate(about | said))

    def for_session(self, protocol_name: str, simulated: bool, subject: str) -> str:
        """The entries that a session file keeps, so that the database can be rebuilt."""
        own = [
            entry
            for entry in self.entries
            if folded(entry.subject) in ("", folded(subject))
            if not entry.protocol or entry.simulated == simulated
            if entry.subject or folded(entry.protocol) in ("", folded(protocol_name))
        ]
        return ENTRIES.dump_json([e for e in own if e.kind not in ("copy", "rebuilding")]).decode()

    def _write(self, make: Callable[[], Iterable[AnyEntry]]) -> None:
        """`make` sees what other consoles have entered, and none enters anything meanwhile."""
        with Database(self.folder).writing() as database:
            database.add(self.entries)  # those that only the session files held
            self._set(database.entries())
            database.add(new := list(make()))
        self._set(self.entries + new)

    def _set(self, entries: list[AnyEntry]) -> None:
        self.entries = sorted(entries, key=lambda entry: entry.at)
        for derived in ("_cohorts", "copies", "is_database_copied"):
            vars(self).pop(derived, None)


def open_study(folder: Path, *, keep: bool = False) -> Study:
    """With `keep`, a folder that has sessions gets a database, which opens it quickly next time.

    Without, nothing is written.
    """
    folder = folder.absolute()
    database, was_damaged = Database(folder), False
    try:
        entries, cached = database.read()
    except DamagedDatabaseError:
        entries, cached, was_damaged = database.salvage(), {}, True
    found = scan(folder, cached)
    # A study in a subfolder counts here too, with all that was entered there.
    below = [entry for path in found.databases for entry in _entries_in(path)]
    found.entries += below
    known = {entry.id for entry in entries}
    new = list({entry.id: entry for entry in found.entries if entry.id not in known}.values())
    if was_damaged or (not entries and {e.id for e in new} - {e.id for e in below}):
        new.append(Rebuilding())
    struck = {(e.subject, e.started) for e in entries + new if isinstance(e, LostVisit)}
    runs = [run for run in found.runs if run.trouble != MISSING or run.identity not in struck]
    study = Study(folder, runs, [], found.unreadable)
    study._set(entries + new)
    if keep and (new or found.fresh or found.outdated) and (study.cohorts or was_damaged):
        try:
            if was_damaged:
                database.set_aside()
            with database.writing() as writing:
                writing.add(study.entries if was_damaged else new)
                writing.cache(found.fresh, found.outdated)
        except InputError as error:
            study.problems.append(str(error))
    return study


def _entries_in(folder: Path) -> list[AnyEntry]:
    try:
        return [entry for entry in Database(folder).read()[0] if entry.subject or entry.protocol]
    except (DamagedDatabaseError, InputError):
        return []  # its session files still give theirs


def folder_of_study(path: Path, subject: str | None = None) -> Path:
    """Of a session file or a folder: the nearest that has a database.

    Without one it is the folder itself, or the one above a folder that is named after its subject.
    """
    path = path.absolute()
    own = path.parent if os.path.isfile(path) else path  # noqa: PTH113  # which never raises
    nearest = (own, *own.parents)[:DEPTH]
    if found := list(filter(has_database, nearest)):
        return found[0]
    ids = [subject] if subject else [i for p in own.glob("*.h5") for i in ids_in(p.name)]
    named = (
        each for each in nearest if any(is_near(each.name.removeprefix("sub-"), i) for i in ids)
    )
    return next((each.parent for each in named), own)


def _replaced_by(subject: StudySubject) -> str:
    return folded(subject.enrolment.replaces) if subject.enrolment else ""
