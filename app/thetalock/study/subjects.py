"""One person under one protocol: what their visits and the study's entries add up to."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple, TypeVar

from thetalock.model.form_events import ADVERSE_EVENT, BY_VIRTUAL, SCREENING
from thetalock.store.record.forms import FilledForm, with_decisions
from thetalock.study.entries import (
    ACTIVE,
    EXCLUDED,
    PILOT,
    WITHDRAWN,
    AnyEntry,
    Demographics,
    Enrolment,
    FormBetweenVisits,
    StatusChange,
    StudyEntry,
)
from thetalock.study.past_visits import PastVisits
from thetalock.study.runs import Run

E = TypeVar("E", bound=StudyEntry)
_DEMOGRAPHICS = ("age_years", "sex", "handedness")


class SubjectStatus(NamedTuple):
    status: str  # active, excluded, withdrawn or pilot
    reason: str = ""
    at: datetime | None = None
    by: str = ""
    run: Run | None = None  # if a visit ended so

    @property
    def bars(self) -> bool:
        return self.status in (EXCLUDED, WITHDRAWN)


@dataclass(eq=False)
class StudySubject:
    id: str  # as it was first spelt
    since: datetime
    runs: list[Run] = field(default_factory=list)
    entries: list[AnyEntry] = field(default_factory=list)

    def own(self, kind: type[E]) -> list[E]:
        return [entry for entry in self.entries if isinstance(entry, kind)]

    @cached_property
    def past(self) -> PastVisits:
        return PastVisits(self.runs)

    @cached_property
    def standing(self) -> SubjectStatus:
        """The latest word counts, whether a visit's or an entry's."""
        said = [SubjectStatus(e.status, e.reason, e.at, e.by) for e in self.own(StatusChange)]
        for run in self.runs:
            if run.status:
                said.append(
                    SubjectStatus(
                        run.status,
                        run.status_reason,
                        run.status_at or run.resumed,
                        run.status_by or run.experimenter,
                        run,
                    )
                )
            elif run.complete:  # an earlier release let the subject come again, and it went well
                said = [each for each in said if not (each.run and each.run.by_threshold)]
        return max(said, key=lambda each: each.at or self.since, default=SubjectStatus(ACTIVE))

    @property
    def enrolment(self) -> Enrolment | None:
        """None for one who came only under a release that had no study."""
        return next(iter(self.own(Enrolment)), None)

    @property
    def is_pilot(self) -> bool:
        """Now, or when they enrolled."""
        return self.standing.status == PILOT or bool(self.enrolment and self.enrolment.pilot)

    @property
    def demographics(self) -> Demographics:
        """Of each, an entry's or a screening's latest word. A virtual one only fills a gap."""
        said = [(True, e.at, e.model_dump()) for e in self.own(Demographics)]
        said += [(f.by != BY_VIRTUAL, f.at, f.answers) for f in self.forms if f.form == SCREENING]
        found = Demographics()
        for *_, values in sorted(said, key=lambda each: each[:2]):
            for name in _DEMOGRAPHICS:
                if values.get(name) not in (None, ""):
                    with suppress(ValueError):  # a lab's own screening may have other choices
                        value = int(float(values[name])) if name == "age_years" else values[name]
                        found = Demographics.model_validate(dict(found) | {name: value})
        return found

    @property
    def blinded(self) -> bool:
        """One open visit would unblind the others."""
        return any(run.blinded for run in self.runs)

    @property
    def forms(self) -> list[FilledForm]:
        during = [form for run in self.runs for form in run.forms]
        forms = sorted(during + [e.form for e in self.own(FormBetweenVisits)], key=lambda f: f.at)
        return with_decisions(forms, [each for run in self.runs for each in run.later_decisions])

    def run_of(self, form: FilledForm) -> Run | None:
        """The one in which, or at whose end, it was filled in."""
        visit = next((e.visit for e in self.own(FormBetweenVisits) if e.form.at == form.at), 0)
        during = [run for run in self.runs if any(each.at == form.at for each in run.forms)]
        ended = [run for run in self.runs if run.visit == visit and run.started <= form.at]
        return next(reversed(during or ended), None)

    @property
    def adverse_events(self) -> list[FilledForm]:
        return [form for form in self.forms if form.form == ADVERSE_EVENT]

    def last_found(self, setting: str, site: str = "") -> tuple[float, Run] | None:
        """A threshold or the current, with the latest visit that has it; at this site, if any."""
        runs = (run for run in reversed(self.runs) if site in ("", run.site))
        return next(((run.found[setting], run) for run in runs if setting in run.found), None)
