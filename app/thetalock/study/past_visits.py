"""Which visit is next, judged by what earlier files delivered, and which can be resumed."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from thetalock.model.design.design import Design
from thetalock.plan.cautions import Caution
from thetalock.study.runs import MISSING, Run


class PastVisits:
    """Of one subject under one protocol."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self.runs = list(runs)
        self.last_pulse = max(filter(None, (run.last_pulse for run in self.runs)), default=None)
        self.given = {run.visit for run in self.runs if run.complete}
        counted = [run for run in self.runs if run.complete or run.stimuli or run.treated_today]
        self.arms = {run.visit: run.arm for run in counted if run.arm}
        latest = counted[-1] if counted else None
        # A visit that gave stimuli and did not end. Only the experimenter can say what follows.
        self.incomplete = latest if latest and latest.visit not in self.given else None
        self.next_visit = latest.visit + (not self.incomplete) if latest else 1

    @property
    def resumable(self) -> list[Run]:
        """The furthest first. Not those of a visit that another start has treated or completed."""
        found = [
            run
            for place, run in enumerate(self.runs)
            if run.in_sitting
            and not (run.finished or run.trouble == MISSING)
            and not any(
                other.visit == run.visit and (other.complete or other.treated_today)
                for other in self.runs[place + 1 :]
            )
        ]
        return sorted(found, key=lambda r: (not r.complete, r.reach, r.resumed), reverse=True)

    def cautions(self, protocol: Design, visit: int, *, real: bool) -> list[Caution]:
        """For a new start of this visit. A rehearsal may run a whole study in one sitting."""
        soon = too_soon(protocol, self.last_pulse) if self.last_pulse else ""
        found = [soon] if soon else []
        if visit in self.given:
            found.append(f"Visit {visit} has been given already, and this gives it again.")
        elif self.incomplete and self.incomplete.visit == visit:
            found.append(
                f"An incomplete visit is given again from its start. {self.incomplete.words}. "
                f"To go on instead, resume it or choose visit {visit + 1}."
            )
        if protocol.allocates and visit > protocol.visit_count:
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


def too_soon(protocol: Design, last_pulse: datetime) -> str:
    days = max((datetime.now(UTC) - last_pulse) / timedelta(1), 0)
    if days >= (least := protocol.visits.min_days_apart):
        return ""
    return (
        f"The last pulse was {days:.1f} days ago. "
        f"The protocol asks for {least:g} days between visits."
    )
