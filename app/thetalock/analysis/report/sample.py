"""The subjects of one chapter: all who were enrolled, and which of their visits it analyses."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from thetalock.analysis.data.dataset import HIDDEN, Dataset
from thetalock.analysis.data.roster import Member, Roster
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import is_main
from thetalock.analysis.report.findings import counted
from thetalock.study.cohort import Cohort
from thetalock.study.runs import Run

_MOST_NAMES = 3


@dataclass
class Sample:
    datasets: Sequence[Dataset]
    members: list[Member]
    roster: Roster
    unblind: bool = False
    shows_notes: bool = False

    @cached_property
    def visits(self) -> list[StoredVisit]:
        return [data for data in self.datasets if isinstance(data, StoredVisit)]

    @cached_property
    def with_data(self) -> list[Dataset]:
        """Without the visits that ended before their first trial."""
        return [data for data in self.datasets if _has_data(data)]

    @cached_property
    def analysed(self) -> list[Member]:
        own = set(map(self.roster.of, self.with_data))
        return [member for member in self.members if member in own]

    @property
    def is_one_of_a_group(self) -> bool:
        """Whether it is a single visit, and its study has more, or is to have."""
        if len(self.visits) != 1 or len(self.datasets) != 1:
            return False
        (visit,), others = self.visits, any(len(cohort.subjects) > 1 for cohort in self.cohorts)
        planned = visit.settings.subjects
        return (
            planned > 1
            if planned
            else others or visit.protocol.visit_count > 1 or bool(visit.protocol.arms)
        )

    @property
    def about_words(self) -> str:
        """Whose it is, and when."""
        days = sorted({data.started.date() for data in self.datasets if data.started})
        dates = " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in days[:1] + days[-1:]))
        if len(self.datasets) != 1:
            people = counted(len({data.subject for data in self.datasets}), "subject")
            count = counted(len(self.datasets), "visit" if self.visits else "recording")
            return " · ".join(filter(None, (people, count, dates)))
        (data,), facts = self.datasets, list[str]()
        if isinstance(data, StoredVisit):
            site, arm = (str(data.attributes.get(name, "")) for name in ("site", "arm"))
            facts = [f"visit {data.attributes['visit']}", self.names.get(site, "")]
            facts += [f"arm {arm}"] if arm and arm != HIDDEN else []
        return " · ".join(filter(None, (f"Subject {data.subject}", *facts, dates)))

    @cached_property
    def names(self) -> dict[str, str]:
        """Plain ones, for sites and for the sessions that subject and visit tell apart."""
        words = {v.label: f"{v.subject}, visit {v.attributes['visit']}" for v in self.visits}
        counts = Counter(words.values())
        sites = {name: s.label for data in self.datasets for name, s in data.protocol.sites.items()}
        return sites | {label: own for label, own in words.items() if counts[own] == 1}

    @property
    def coloured(self) -> list[str]:
        """What keeps one colour in every figure. An arm shares that of a condition of its name."""
        return list(
            dict.fromkeys(name for data in self.datasets for name in data.protocol.coloured)
        )

    @property
    def cohorts(self) -> list[Cohort]:
        return list(dict.fromkeys(member.cohort for member in self.members))

    @cached_property
    def runs(self) -> list[tuple[Member, Run]]:
        """Of all its subjects, in the order of time."""
        pairs = ((member, run) for member in self.members for run in member.runs)
        return sorted(pairs, key=lambda pair: pair[1].started)

    def read_runs(self) -> Iterator[tuple[Member, Run]]:
        """Those whose files this chapter has read."""
        return (pair for pair in self.runs if pair[1].identity in self._labels)

    def run_of(self, visit: StoredVisit) -> Run | None:
        member = self.roster.of(visit)
        return (
            next((r for r in member.runs if r.started == visit.started), None) if member else None
        )

    def label(self, run: Run) -> str:
        return self._labels.get(run.identity, run.paths[0].stem)

    def about(self, member: Member, run: Run | None) -> dict[str, Any]:
        """The first columns of a row."""
        hidden = member.subject.blinded and not self.unblind
        return {
            "subject": member.id,
            "status": member.status,
            "session": self.label(run) if run else "between visits",
            "site": run.site if run else "",
            "arm": run.arm and (HIDDEN if hidden else run.arm) if run else "",
        }

    @cached_property
    def _labels(self) -> dict[tuple[str, datetime | None], str]:
        return {(v.attributes["subject"], v.started): v.label for v in self.visits}


def _has_data(data: Dataset) -> bool:
    if not isinstance(data, StoredVisit):
        return True
    stimuli = data.stimuli[data.stimuli["used"]].dropna(subset="sample")
    counted = stimuli[is_main(stimuli)] if is_main(data.plan).any() else stimuli
    return bool(data.trials["used"].any() or len(counted))


def when(moment: datetime) -> str:
    """By the clock of the PC that stored it."""
    return f"{moment:%Y-%m-%d %H:%M}"


def some_of(names: Sequence[str], joint: str = ", ") -> str:
    more = len(names) - _MOST_NAMES
    return joint.join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
