"""A study's subjects, one row each, as the console and the terminal show them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from thetalock.model.design.design import Design
from thetalock.plan.levels import CURRENT, NERVE, threshold_setting
from thetalock.study.amendments import differences
from thetalock.study.cohort import Cohort
from thetalock.study.copies import holds_copy, is_copied
from thetalock.study.entries import ACTIVE, COMPLETE, EXCLUDED, PILOT, WITHDRAWN
from thetalock.study.ids import folded
from thetalock.study.runs import Run
from thetalock.study.study import Study, folder_of_study, open_study
from thetalock.study.subjects import StudySubject

PASSED, FAILED = "passed", "failed"


@dataclass(frozen=True)
class Sight:
    """What the one who looks has chosen."""

    blinded: bool = False
    arms: bool = False  # asked for. Until then they are left out, since blinding may yet be chosen
    design: Design | None = None  # for the next visit, in place of the last visit's

    def design_of(self, cohort: Cohort) -> Design | None:
        is_own = self.design and folded(self.design.name) == folded(cohort.name)
        return self.design if is_own else cohort.design

    def hides_site(self, cohort: Cohort, subject: StudySubject) -> bool:
        return subject.blinded or self._is_blinded(cohort)

    def hides_arms(self, cohort: Cohort) -> bool:
        """Of everybody after one blinded visit: the others of a block would tell that arm."""
        return cohort.blinded or self._is_blinded(cohort)

    def _is_blinded(self, cohort: Cohort) -> bool:
        return self.blinded or any(d and d.blinded for d in (cohort.design, self.design_of(cohort)))


@dataclass(frozen=True)
class SubjectRow:
    id: str
    protocol: str
    simulated: bool
    status: str
    reason: str
    visits: int  # complete ones
    planned: int | None  # unknown until the study's first visit
    next_visit: int | None
    site: str  # of the next visit
    arm: str
    blinded: bool
    earliest: datetime | None
    last_visit: datetime | None
    unfinished_visit: int | None
    resumable: bool
    thresholds_percent: dict[str, float]  # the latest of each
    current_ma: float | None
    nerve_thresholds_ma: dict[str, float]
    quality: str  # passed, or failed if any visit did; empty without criteria
    failed_visits: tuple[int, ...]
    adverse_events: int
    serious_events: int
    copied: bool | None  # None without a second folder, or before the first visit
    replaces: str
    age_years: int | None
    sex: str
    handedness: str

    @property
    def is_barred(self) -> bool:
        return self.status in (EXCLUDED, WITHDRAWN)

    @property
    def is_early(self) -> bool:
        return bool(self.earliest and self.earliest > datetime.now(UTC))


def look_into(folder: Path) -> Study:
    """The study that a visit in this folder would join. A copy of one stays as it is."""
    home = folder_of_study(folder)
    return open_study(home, keep=not holds_copy(home))


def subject_rows(study: Study, cohort: Cohort, sight: Sight) -> list[SubjectRow]:
    """In the order of enrolment."""
    copying = study.second_folder is not None
    return [_row(study, cohort, each, sight, copying) for each in cohort.subjects]


def _row(
    study: Study, cohort: Cohort, subject: StudySubject, sight: Sight, copying: bool
) -> SubjectRow:
    design, past, runs = sight.design_of(cohort), subject.past, subject.runs
    resumable = [run for run in past.resumable if any(run.reach) and not run.complete]
    unfinished = resumable[0] if resumable else past.incomplete
    visit: int | None = unfinished.visit if unfinished else past.next_visit
    if subject.standing.bars or (
        design and not unfinished and past.next_visit > design.visit_count
    ):
        visit = None
    may_come = visit or not (subject.standing.bars or (design and design.allocates))
    site = arm = ""
    if visit and design and design.allocates and not sight.hides_site(cohort, subject):
        site = cohort.allocation_of(subject, design).site(design, visit)
        if sight.arms and not sight.hides_arms(cohort):
            arm = cohort.arm_of(subject, design, visit)
    found = {name: value for run in runs for name, value in run.found.items()}
    judged = {run.visit: run.passed for run in runs if run.complete and run.criteria}
    failed = tuple(number for number, passed in judged.items() if not passed)
    events, person = subject.adverse_events, subject.demographics
    return SubjectRow(
        id=subject.id,
        protocol=cohort.name,
        simulated=cohort.simulated,
        status=cohort.status_of(subject),
        reason=subject.standing.reason,
        visits=len(past.given),
        planned=design.visit_count if design else None,
        next_visit=visit,
        site=site,
        arm=arm,
        blinded=sight.hides_site(cohort, subject),
        earliest=cohort.earliest(subject) if may_come and not resumable else None,
        last_visit=runs[-1].resumed if runs else None,
        unfinished_visit=unfinished.visit if unfinished else None,
        resumable=any(_is_unamended(cohort.design_of(run), design) for run in resumable),
        thresholds_percent=_thresholds(found),
        current_ma=found.get(CURRENT),
        nerve_thresholds_ma=_thresholds(found, NERVE),
        quality=FAILED if failed else PASSED if judged else "",
        failed_visits=failed,
        adverse_events=len(events),
        serious_events=sum(event.answers.get("serious") == "yes" for event in events),
        copied=all(is_copied(study, run) for run in runs) if copying and runs else None,
        replaces=subject.enrolment.replaces if subject.enrolment else "",
        age_years=person.age_years,
        sex=person.sex,
        handedness=person.handedness,
    )


def _is_unamended(then: Design | None, now: Design | None) -> bool:
    return not (then and now and differences(then, now))


def _thresholds(found: dict[str, float], kind: str = threshold_setting("")) -> dict[str, float]:
    return {name[len(kind) :]: value for name, value in found.items() if name.startswith(kind)}


def _levels(
    thresholds_percent: dict[str, float], current_ma: float | None, nerves_ma: dict[str, float]
) -> str:
    levels = [f"{name} {round(value, 1):g} %" for name, value in thresholds_percent.items()]
    levels += [f"{name} {round(value, 2):g} mA" for name, value in nerves_ma.items()]
    return ", ".join(levels + ([f"{round(current_ma, 2):g} mA"] if current_ma else []))


def levels_words(run: Run) -> str:
    return _levels(_thresholds(run.found), run.found.get(CURRENT), _thresholds(run.found, NERVE))


def date_words(moment: datetime | None) -> str:
    return f"{moment.astimezone():%d %b %Y, %H:%M}" if moment else ""


def cohort_words(cohort: Cohort) -> str:
    return f"{cohort.name} (rehearsals)" if cohort.simulated else cohort.name


def count_words(rows: list[SubjectRow]) -> str:
    counts = Counter(row.status for row in rows)
    order = ACTIVE, COMPLETE, PILOT, EXCLUDED, WITHDRAWN
    each = ", ".join(f"{counts[status]:,} {status}" for status in order if counts[status])
    return f"{len(rows):,} subject{'' if len(rows) == 1 else 's'}: {each}" if rows else ""


def _visits_words(row: SubjectRow) -> str:
    is_within = row.planned and row.visits <= row.planned
    return f"{row.visits} of {row.planned}" if is_within else str(row.visits)


def _next_words(row: SubjectRow) -> str:
    if not row.next_visit:
        return ""
    state = "to resume" if row.resumable else "unfinished" if row.unfinished_visit else ""
    return ", ".join(filter(None, (f"visit {row.next_visit}", state, row.site, row.arm)))


def _earliest_words(row: SubjectRow) -> str:
    if not row.earliest:
        return ""
    return f"{row.earliest.astimezone():%a %d %b, %H:%M}" if row.is_early else "now"


def _quality_words(row: SubjectRow) -> str:
    failed = ", ".join(map(str, row.failed_visits))
    return f"visit {failed} failed" if failed else row.quality


def _event_words(row: SubjectRow) -> str:
    serious = f", {row.serious_events} serious" if row.serious_events else ""
    return f"{row.adverse_events}{serious}" if row.adverse_events else ""


class SubjectColumn(NamedTuple):
    heading: str
    about: str
    words: Callable[[SubjectRow], str]
    needs_attention: Callable[[SubjectRow], object] = lambda _: False
    rank: Callable[[SubjectRow], float] | None = None  # to sort by, where the words do not serve


COLUMNS = (
    SubjectColumn("Subject", "The ID.", lambda row: row.id),
    SubjectColumn(
        "Visits",
        "Complete visits, of those that the protocol plans.",
        _visits_words,
    ),
    SubjectColumn(
        "Next",
        "The next visit. Its site and arm are left out while anything is blinded.",
        _next_words,
        lambda row: row.unfinished_visit,
    ),
    SubjectColumn(
        "Earliest",
        "When the protocol's days between visits will have passed.",
        _earliest_words,
        rank=lambda row: row.earliest.timestamp() if row.earliest else 0.0,
    ),
    SubjectColumn(
        "Thresholds",
        "The latest of each, in % of the stimulator's output, and the sham's current.",
        lambda row: _levels(row.thresholds_percent, row.current_ma, row.nerve_thresholds_ma),
    ),
    SubjectColumn(
        "Quality",
        "Whether each complete visit met the protocol's criteria.",
        _quality_words,
        lambda row: row.failed_visits,
    ),
    SubjectColumn(
        "Adverse",
        "Adverse events, during visits and between them.",
        _event_words,
        lambda row: row.adverse_events,
    ),
    SubjectColumn(
        "Copied",
        "Whether each file has a checked copy in the second folder.",
        lambda row: {True: "yes", False: "no", None: ""}[row.copied],
        lambda row: row.copied is False,
    ),
    SubjectColumn(
        "Status",
        "With its reason.",
        lambda row: f"{row.status}: {row.reason}" if row.reason else row.status,
        lambda row: row.is_barred,
    ),
)
