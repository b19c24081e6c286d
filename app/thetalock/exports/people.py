"""Whose visit it is, and the shift that hides that person's dates."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.study.entries import Demographics, Enrolment
from thetalock.study.ids import folded
from thetalock.study.study import Study

FIRST_DAY = date(1910, 1, 1)  # BIDS wants shifted dates up to 1925, and FIF has none before 1902


class Participant(NamedTuple):
    id: str  # as the study first spelt it
    simulated: bool
    since: datetime  # the enrolment, or the first visit if that is earlier
    demographics: Demographics
    status: str  # empty for a rehearsal without an ID

    @property
    def identity(self) -> tuple[str, bool]:
        return folded(self.id), self.simulated

    def shifted(self, moment: datetime) -> datetime:
        """By whole days, so that everybody's first day is the same.

        So the shift is as secret as the real date, and no key has to be kept. Each session file
        holds the enrolment, so it is also the same for a file that was copied elsewhere.
        """
        shift = timedelta((self.since.astimezone(UTC).date() - FIRST_DAY).days)
        return (moment.astimezone(UTC) - shift).replace(microsecond=0)


def participant_of(visit: StoredVisit, study: Study) -> Participant:
    own, first = (folded(visit.subject), visit.simulated), visit.chain.parts[0]
    firsts = [(run.started, run.subject, run.simulated) for run in study.runs]
    firsts += [(entry.at, entry.subject, entry.simulated) for entry in study.own(Enrolment)]
    firsts.append((first.started, visit.subject, visit.simulated))
    since, spelt, _ = min(each for each in firsts if (folded(each[1]), each[2]) == own)
    cohort = study.cohort(visit.protocol.name, visit.simulated)
    if not (known := cohort.subject(visit.subject)):
        return Participant(spelt, visit.simulated, since, Demographics(), "")
    return Participant(spelt, visit.simulated, since, known.demographics, cohort.status_of(known))
