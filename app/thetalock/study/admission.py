"""What a study knows of a person who is about to have a visit, and what speaks against it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.model.form_events import ELSEWHERE
from thetalock.model.stage import INTERVENTION
from thetalock.plan.arms import Allocation
from thetalock.plan.cautions import Caution
from thetalock.store.record.forms import FilledForm, with_decisions
from thetalock.study.amendments import Difference, differences
from thetalock.study.cohort import Cohort
from thetalock.study.dose_record import SessionDose, read_doses
from thetalock.study.entries import (
    AnotherPerson,
    FormBetweenVisits,
    ProtocolChange,
    Rebuilding,
    StatusChange,
)
from thetalock.study.ids import REHEARSAL, folded, ids_in
from thetalock.study.past_visits import PastVisits, too_soon
from thetalock.study.runs import Run, digest_of
from thetalock.study.sitting import RecentDose, recent_dose
from thetalock.study.study import REBUILT, Study, folder_of_study, open_study
from thetalock.study.subjects import StudySubject

_MOST_DIFFERENCES = 12


@dataclass(eq=False)
class Admission:
    study: Study
    design: Design
    typed: str | None  # None for a rehearsal without an ID, which is in no study
    simulated: bool
    reaches_person: bool  # neither simulated, nor on a bench

    @classmethod
    def to(
        cls, folder: Path, design: Design, typed: str | None, *, simulated: bool, bench: bool
    ) -> "Admission":
        study = open_study(folder_of_study(folder, typed), keep=bool(typed))
        return cls(study, design, typed, simulated, not (simulated or bench))

    @property
    def cohort(self) -> Cohort:
        return self.study.cohort(self.design.name, self.simulated)

    @property
    def subject(self) -> StudySubject | None:
        """None until they are enrolled."""
        return self.cohort.subject(self.typed) if self.typed else None

    @property
    def id(self) -> str:
        """As the study spells it."""
        return self.subject.id if self.subject else self.typed or REHEARSAL

    @cached_property
    def past(self) -> PastVisits:
        own = folded(self.id), folded(self.design.name), self.simulated
        runs = self.study.runs
        return PastVisits(
            r for r in runs if (folded(r.subject), folded(r.protocol_name), r.simulated) == own
        )

    @property
    def allocation(self) -> Allocation:
        """Until they are enrolled, one that serves to check the plan."""
        if subject := self.subject:
            return self.cohort.allocation_of(subject, self.design)
        return Allocation.by_number(self.design, self.id)

    def arm(self, visit: int) -> str:
        """Empty where the allocation alone decides."""
        return self.cohort.arm_of(self.subject, self.design, visit) if self.subject else ""

    @property
    def near_id(self) -> str:
        """An ID that was known before this one, and may be the same person's."""
        known = [each.id for _, each in self._people] or [e.subject for e in self._elsewhere]
        return known[0] if known and folded(known[0]) != folded(self.id) else ""

    @cached_property
    def differences(self) -> tuple[Difference, ...]:
        """From the protocol of the study's latest visit."""
        latest = self.cohort.design if self.typed else None
        return differences(latest, self.design) if latest else ()

    @property
    def needs_amendment(self) -> bool:
        return self.reaches_person and any(each.reaches_subject for each in self.differences)

    def recent_dose(self, resumed: Run | None) -> RecentDose:
        if not self.typed:  # each rehearsal has a virtual subject of its own
            return recent_dose([resumed] if resumed else [], [], self.design.name)
        runs = self.past.runs + [run for _, each in self._people for run in each.runs]
        return recent_dose(runs, self._recorded[0], self.design.name)

    def forms(self, resumed: Run | None) -> list[FilledForm]:
        """This person's, under any protocol, and one for an undecided form in another folder."""
        if not self.typed:
            return list(resumed.forms) if resumed else []
        people = [each for _, each in self._people]
        forms = [form for each in people for form in each.forms]
        for last in {each.path.parent: each for each in self._elsewhere}.values():
            if last.undecided:
                where = {ELSEWHERE: str(last.path.parent)}
                forms.append(FilledForm("Another folder", last.started, "", where, (ELSEWHERE,)))
        decisions = [d for each in people for run in each.runs for d in run.later_decisions]
        return with_decisions(sorted(forms, key=lambda form: form.at), decisions)

    def add_form(self, filled: FilledForm, visit: int) -> None:
        """One that the visit's file can no longer take. Raises InputError."""
        if not self.typed:
            raise InputError("A rehearsal without an ID is in no study, so this cannot be stored.")
        self.study.add(
            FormBetweenVisits(
                protocol=self.cohort.name,
                simulated=self.simulated,
                subject=self.id,
                by=filled.by,
                form=filled,
                visit=visit,
            )
        )

    @property
    def unreadable(self) -> list[str]:
        """The names of files that may be this person's."""
        names = self.study.unreadable
        own = [n for n in names if any(self.study.may_be(self.id, each) for each in ids_in(n))]
        return [*own, *map(str, self._recorded[1])]

    def check(self, resumed: Run | None) -> None:
        """Raises InputError if no visit may start."""
        if near := self.near_id:
            raise InputError(
                f"{self.id} is nearly {near}, who has been here before. If they are one person, "
                f"use {near}. If not, say so in the console, or with --another-person."
            )
        standing = self.subject.standing if self.subject else None
        asks_again = resumed and standing and standing.run == resumed and resumed.by_threshold
        if standing and standing.bars and not asks_again:
            raise InputError(
                f"{self.id} is {standing.status}: {standing.reason.rstrip('.')}. No visit starts "
                "until somebody makes them active again with a written reason, in the console's "
                "list of subjects or by `thetalock study`."
            )

    def check_new_start(self, visit: int, amendment: str) -> None:
        """Raises InputError if it would give anything twice, or change the protocol unasked."""
        if self.needs_amendment and not amendment.strip():
            changed = [each.words for each in self.differences if each.reaches_subject]
            raise InputError(
                f"The protocol has changed since the study's last visit: {_listed(changed)}. Undo "
                "that, or give the amendment's reason in the console or with --amendment."
            )
        if any(run.visit == visit and run.treated_today for run in self.past.runs):
            raise InputError(
                f"The intervention of visit {visit} has begun today, and is not given twice. "
                "Resume that visit, or come back on another day."
            )
        self.check_not_treated_elsewhere()

    def check_not_treated_elsewhere(self) -> None:
        """For a resume too, which a copy of its folder may have had. Raises InputError."""
        for each in self._same_protocol_elsewhere:
            if each.in_sitting and each.had_intervention:
                raise InputError(
                    f"{each.subject} has had this protocol's intervention today, recorded in "
                    f"{each.path.parent}. It is not given twice: go on in that folder."
                )

    def barred_elsewhere(self) -> list[Caution]:
        """Under another protocol, or in another study that the dose record names."""
        people = [pair for pair in self._people if pair[1] is not self.subject]
        folders = {folder_of_study(each.path.parent, each.subject) for each in self._elsewhere}
        for folder in sorted(folders - {self.study.folder}):
            with suppress(InputError):
                known = open_study(folder).people(self.id, self.simulated)
                people += [pair for pair in known if self.study.may_be(self.id, pair[1].id)]
        return [
            Caution(f"{s.id} is {s.standing.status} in {cohort.name}: {s.standing.reason}", True)
            for cohort, s in people
            if s.standing.bars
        ]

    def cautions(self, visit: int) -> list[Caution]:
        """For a new start of this visit."""
        found = self.past.cautions(self.design, visit, real=not self.simulated)
        found += self.barred_elsewhere() + self._treated_under_another_name()
        if pulsed := [each for each in self._same_protocol_elsewhere if each.last_pulse]:
            last = max(pulsed, key=lambda each: each.updated)
            assert last.last_pulse
            soon = too_soon(self.design, last.last_pulse)
            text = (
                f"{last.subject} had visit {last.visit} of this protocol on "
                f"{last.started.astimezone():%d %b %Y}, recorded in {last.path.parent}. This "
                f"folder does not know of it, so this is visit {visit} here. {soon}"
            )
            found.append(Caution(text.strip(), bool(soon) or self.design.allocates))
        if self._may_have_lost_entries:
            found.append(Caution(f"{REBUILT} Check that {self.id} may go on.", self.reaches_person))
        if changed := [each.words for each in self.differences]:
            found.append(Caution(f"The protocol has changed since last time: {_listed(changed)}."))
        return found

    def declare_another_person(self, by: str) -> None:
        while near := self.near_id:
            self.study.add(AnotherPerson(subject=self.id, than=near, by=by))

    def enter(
        self, protocol_text: str, by: str, visit: int, *, amendment: str, pilot: str, replaces: str
    ) -> None:
        """Enrols the subject if they are new, and keeps the reason of an amendment."""
        if self.differences and amendment.strip():
            self.study.add(
                ProtocolChange(
                    protocol=self.cohort.name,
                    simulated=self.simulated,
                    digest=digest_of(protocol_text),
                    reason=amendment.strip(),
                    by=by,
                )
            )
        self.study.enrol(
            self.design, self.id, self.simulated, by=by, pilot=pilot, replaces=replaces, visit=visit
        )

    def for_session(self) -> str:
        if not self.typed:
            return "[]"
        return self.study.for_session(self.design.name, self.simulated, self.id)

    def _treated_under_another_name(self) -> list[Caution]:
        if not any(part.traits.when == INTERVENTION for part in self.design.stages):
            return []
        runs = (run for _, each in self._people for run in each.runs)
        names = {run.protocol_name for run in runs if run.treated_today}
        names |= {e.protocol_name for e in self._elsewhere if e.in_sitting and e.had_intervention}
        text = "The subject has had the intervention of '{}' today, and this gives another."
        others = sorted(name for name in names if folded(name) != folded(self.design.name))
        return [Caution(text.format(name), self.reaches_person) for name in others]

    @property
    def _people(self) -> list[tuple[Cohort, StudySubject]]:
        return self.study.people(self.typed, self.simulated) if self.typed else []

    @cached_property
    def _all_recorded(self) -> tuple[list[SessionDose], list[Path]]:
        return read_doses(self.id) if self.reaches_person else ([], [])

    @property
    def _recorded(self) -> tuple[list[SessionDose], list[Path]]:
        doses, unreadable = self._all_recorded
        return [each for each in doses if self.study.may_be(self.id, each.subject)], unreadable

    @property
    def _elsewhere(self) -> list[SessionDose]:
        """Not in this study. Labs use an ID again, so older ones count only under this protocol."""
        spans = [(r.started, r.resumed) for _, each in self._people for r in each.runs]
        found = [
            each
            for each in self._recorded[0]
            if each.in_sitting or folded(each.protocol_name) == folded(self.design.name)
            if not any(first <= each.started <= last for first, last in spans)
        ]
        return sorted(found, key=lambda each: each.started)

    @property
    def _same_protocol_elsewhere(self) -> list[SessionDose]:
        own = folded(self.design.name)
        return [each for each in self._elsewhere if folded(each.protocol_name) == own]

    @property
    def _may_have_lost_entries(self) -> bool:
        """An ID that seems new may have been enrolled and excluded: until the next visit, ask."""
        subject = self.subject
        moments = [
            run.resumed for run in (subject.runs if subject and subject.runs else self.study.runs)
        ]
        moments += [entry.at for entry in subject.own(StatusChange)] if subject else []
        return any(all(entry.at > at for at in moments) for entry in self.study.own(Rebuilding))


def _listed(changes: list[str]) -> str:
    more = len(changes) - _MOST_DIFFERENCES
    return "; ".join(changes[:_MOST_DIFFERENCES]) + (f"; and {more} more" if more > 0 else "")
