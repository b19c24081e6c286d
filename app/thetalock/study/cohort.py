"""The subjects of one protocol in a study's folder. Rehearsals are a cohort of their own."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise

from thetalock.model.design.design import Design
from thetalock.plan.arms import Allocation
from thetalock.store.record.files import UNREADABLE, VisitFile
from thetalock.store.settings_files import stored_protocol
from thetalock.study.amendments import Amendment, differences
from thetalock.study.entries import ACTIVE, COMPLETE, AnyEntry, Enrolment, ProtocolChange
from thetalock.study.ids import folded
from thetalock.study.runs import Run
from thetalock.study.subjects import StudySubject


@dataclass(eq=False)
class Cohort:
    name: str  # the protocol's
    simulated: bool
    runs: list[Run] = field(default_factory=list)
    entries: list[AnyEntry] = field(default_factory=list)
    _designs: dict[str, Design] = field(default_factory=dict)

    @cached_property
    def by_id(self) -> dict[str, StudySubject]:
        """By the folded ID, in the order of enrolment."""
        found: dict[str, StudySubject] = {}
        firsts = [(run.started, run.subject) for run in self.runs]
        firsts += [(each.at, each.subject) for each in self.entries if isinstance(each, Enrolment)]
        for since, subject in sorted(firsts):
            found.setdefault(folded(subject), StudySubject(subject, since))
        for run in self.runs:
            found[folded(run.subject)].runs.append(run)
        for entry in self.entries:
            if own := found.get(folded(entry.subject)):
                own.entries.append(entry)
        return found

    @property
    def subjects(self) -> list[StudySubject]:
        return list(self.by_id.values())

    def subject(self, subject: str) -> StudySubject | None:
        return self.by_id.get(folded(subject))

    def design_of(self, run: Run) -> Design | None:
        """Before an arm is chosen. None if no file with that text can be read."""
        digest = run.protocol_digest
        if digest in self._designs:
            return self._designs[digest]
        for each in (r for r in self.runs if r.protocol_digest == digest):
            try:
                header = VisitFile.read(each.paths[0]).attributes
                self._designs[digest] = stored_protocol(dict(header, arm=""), each.files[0])
                break
            except UNREADABLE:
                continue
        return self._designs.get(digest)

    @cached_property
    def design(self) -> Design | None:
        """As the latest visit had it."""
        latest = {run.protocol_digest: run for run in reversed(self._in_order)}
        return next(filter(None, map(self.design_of, latest.values())), None)

    @cached_property
    def blinded(self) -> bool:
        """Whether any of its visits was, or is to be."""
        enrolled = (each for each in self.entries if isinstance(each, Enrolment))
        return any(run.blinded for run in self.runs) or any(each.blinded for each in enrolled)

    @cached_property
    def amendments(self) -> list[Amendment]:
        found, reasons = [], {e.digest: e for e in self.entries if isinstance(e, ProtocolChange)}
        for before, run in pairwise(self._in_order):
            if before.protocol_digest == run.protocol_digest:
                continue
            old, new = self.design_of(before), self.design_of(run)
            if old and new and (changed := differences(old, new)):
                said = reasons.get(run.protocol_digest)
                why, by = (said.reason, said.by) if said else ("", run.experimenter)
                found.append(Amendment(run.started, run.paths[0].name, changed, why, by))
        return found

    def allocation_of(self, subject: StudySubject, design: Design) -> Allocation:
        """A subject from before the study's database keeps what their ID's number gave them."""
        if enrolment := subject.enrolment:
            return enrolment.allocation
        return Allocation.by_number(self.design_of(subject.runs[0]) or design, subject.id)

    def arm_of(self, subject: StudySubject, design: Design, visit: int) -> str:
        """As allocated, but what the subject has had counts first: arms may have been amended."""
        allocation, had = self.allocation_of(subject, design), subject.past.arms
        if design.visits.arms_by == "subject":
            kept = [arm for arm in had.values() if arm in design.arms]
            return kept[0] if kept else allocation.arm(design, visit)
        if had.get(visit) in design.arms:
            return had[visit]
        in_turn = [allocation.arm(design, visit + n) for n in range(len(design.arms) or 1)]
        is_first_round = visit <= len(design.arms)
        return next((a for a in in_turn if is_first_round and a not in had.values()), in_turn[0])

    def status_of(self, subject: StudySubject) -> str:
        status, design = subject.standing.status, self.design
        has_all = design is not None and len(subject.past.given) >= design.visit_count
        return COMPLETE if status == ACTIVE and has_all else status

    def earliest(self, subject: StudySubject) -> datetime | None:
        """When the protocol's days between visits will have passed."""
        days, last = (
            self.design.visits.min_days_apart if self.design else 0,
            subject.past.last_pulse,
        )
        return last + timedelta(days) if last and days else None

    def replacement_of(self, subject: StudySubject) -> StudySubject | None:
        own = folded(subject.id)
        named = (s for s in self.subjects if s.enrolment and folded(s.enrolment.replaces) == own)
        return next(named, None)

    @property
    def _in_order(self) -> list[Run]:
        return sorted(self.runs, key=lambda run: run.started)
