"""Which visit is next, judged by what earlier files delivered, and which can be resumed."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from thetalock.model.events import SEARCH_TASK
from thetalock.model.protocol import Protocol
from thetalock.plan.cautions import Caution
from thetalock.plan.levels import threshold_setting
from thetalock.store.record.files import UNREADABLE, VisitFile
from thetalock.store.record.progress import read_progress
from thetalock.store.record.visit_record import VisitRecord, records_of


@dataclass(frozen=True)
class Run:
    """How far one start of a visit got."""

    record: VisitRecord
    steps_done: int = 0
    steps: int = 0
    trials: int = 0
    stimuli: int = 0  # without test pulses
    intervention_stimuli: int = 0
    last_pulse: datetime | None = None
    had_to_deliver: bool = False
    damaged: bool = False

    @property
    def last(self) -> VisitFile:
        return self.record.files[-1]

    @property
    def blinded(self) -> bool:
        return self.record.blinded

    @property
    def visit(self) -> int:
        return self.last.visit

    @property
    def complete(self) -> bool:
        """Whether or not anybody pressed Finish."""
        ended = self.last.finished or 0 < self.steps <= self.steps_done
        return ended and (self.stimuli > 0 or not self.had_to_deliver)

    @property
    def treated_today(self) -> bool:
        return self.last.in_sitting and self.intervention_stimuli > 0

    @property
    def reach(self) -> tuple[int, int, int]:
        return self.stimuli, self.steps_done, self.trials

    @property
    def words(self) -> str:
        when = f"Visit {self.visit} of {self.record.files[0].started.astimezone():%d %b, %H:%M}"
        if self.damaged:
            return f"{when}: damaged"
        done = f"{self.steps_done} of {self.steps} steps, {self.trials} trials"
        return f"{when}: {done}" + ("" if self.blinded else f", {self.stimuli} stimuli")


class PastVisits:
    """Of one subject under one protocol."""

    def __init__(self, earlier: Iterable[VisitFile], protocol_name: str) -> None:
        records = records_of(file for file in earlier if file.is_of(protocol_name))
        self.runs = list(map(_read_run, records))
        self._given = {run.visit for run in self.runs if run.complete}
        counted = [run for run in self.runs if run.complete or run.stimuli or run.treated_today]
        latest = counted[-1] if counted else None
        # A visit that gave stimuli and did not end. Only the experimenter can say what follows.
        self.incomplete = latest if latest and latest.visit not in self._given else None
        self.next_visit = latest.visit + (not self.incomplete) if latest else 1

    @property
    def resumable(self) -> list[Run]:
        """The furthest first. Not those of a visit that another start has treated or completed."""
        found = [
            run
            for place, run in enumerate(self.runs)
            if run.last.in_sitting
            and not run.last.finished
            and not any(
                other.visit == run.visit and (other.complete or other.treated_today)
                for other in self.runs[place + 1 :]
            )
        ]
        return sorted(found, key=lambda r: (not r.complete, r.reach, r.last.started), reverse=True)

    def cautions(self, protocol: Protocol, visit: int, *, real: bool) -> list[Caution]:
        """For a new start of this visit. A rehearsal may run a whole study in one sitting."""
        found, visits = [], protocol.visits
        moments = [run.last_pulse for run in self.runs if run.last_pulse]
        days = max((datetime.now(UTC) - max(moments)) / timedelta(1), 0) if moments else math.inf
        if days < visits.min_days_apart:
            found.append(
                f"The last pulse was {days:.1f} days ago. "
                f"The protocol asks for {visits.min_days_apart:g} days between visits."
            )
        if visit in self._given:
            found.append(f"Visit {visit} has been given already, and this gives it again.")
        elif self.incomplete and self.incomplete.visit == visit:
            found.append(
                f"An incomplete visit is given again from its start. {self.incomplete.words}. "
                f"To go on instead, resume it or choose visit {visit + 1}."
            )
        if (visits.sites or protocol.arms) and visit > protocol.visit_count:
            found.append(f"This is visit {visit}, but the protocol has {protocol.visit_count}.")
        return [Caution(text, True) for text in found] + [
            Caution(
                f"The subject has had the intervention of visit {run.visit} in this sitting, "
                "and this start gives another.",
                real or not run.complete,
            )
            for run in self.runs
            if run.treated_today and run.visit != visit
        ]


def lowest_resting_percent(files: Iterable[VisitFile]) -> float:
    """Of the resting thresholds that these visits found. Infinite if they found none."""
    found = [math.inf]
    for record in records_of(files):
        with suppress(*UNREADABLE):  # the dose's caution names a damaged file
            progress, names = read_progress(record.files), record.protocol.resting_thresholds
            found += [progress.number(threshold_setting(name)) for name in names]
    return min(percent for percent in found if percent > 0)


def _read_run(record: VisitRecord) -> Run:
    try:
        progress, given, protocol = read_progress(record.files), record.given(), record.protocol
    except UNREADABLE:
        return Run(record, last_pulse=record.files[-1].ended, damaged=True)  # it may hold pulses
    return Run(
        record,
        len(progress.states.keys() | progress.ever_done),
        len(record.plan),
        sum(row.task != SEARCH_TASK for rows in progress.results.values() for row in rows),
        given.stimuli,
        given.in_interventions,
        given.last_pulse,
        any(each.stimulus for part in protocol.parts() for each in protocol.variants(part)),
    )
