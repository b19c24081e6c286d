"""Whose visit it is, and the shift that hides that person's dates."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from thetalock.analysis.data.roster import Roster
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.study.entries import Demographics, Enrolment
from thetalock.study.ids import folded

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


def participants_of(visits: list[StoredVisit], roster: Roster) -> list[Participant]:
    """One for each visit. A person has one first day, whatever the protocol or the subfolder."""
    studies = {member.study for member in roster.members}
    days = [(each.chain.parts[0].started, each.subject, each.simulated) for each in visits]
    days += [(run.started, run.subject, run.simulated) for each in studies for run in each.runs]
    days += [(e.at, e.subject, e.simulated) for each in studies for e in each.own(Enrolment)]
    firsts = {
        (folded(subject), simulated): Participant(subject, simulated, since, Demographics(), "")
        for since, subject, simulated in sorted(days, reverse=True)
    }
    found = []
    for visit in visits:
        person = firsts[folded(visit.subject), visit.simulated]
        if (member := roster.of(visit)) and not member.is_nameless:
            status = member.cohort.status_of(member.subject)
            person = person._replace(demographics=member.subject.demographics, status=status)
        found.append(person)
    return found
