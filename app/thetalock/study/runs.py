"""One start of a visit, in the few facts that a study needs of it."""

import hashlib
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ConfigDict, with_config

from thetalock.model.design.design import Design
from thetalock.model.events import SEARCH_TASK, Message
from thetalock.model.form_events import EXCLUDE, FormDecision
from thetalock.model.stimulus import DOSES
from thetalock.plan.levels import LOWERED, is_found, threshold_setting
from thetalock.store.record.deviations import Deviation, deviations
from thetalock.store.record.files import SAME_SITTING, UNREADABLE, VisitFile
from thetalock.store.record.forms import FilledForm, LaterDecision, filled_forms, later_decisions
from thetalock.store.record.progress import Progress, read_progress
from thetalock.store.record.visit_record import VisitRecord
from thetalock.study.criteria import Criterion, criteria
from thetalock.study.entries import EXCLUDED, WITHDRAWN

DAMAGED, MISSING = "damaged", "missing"


@with_config(ConfigDict(defer_build=True, ser_json_inf_nan="constants"))
@dataclass(frozen=True)
class Run:
    files: tuple[str, ...]  # from `folder`; each continues the one before
    subject: str
    protocol_name: str
    protocol_digest: str
    simulated: bool
    visit: int
    seed: int
    site: str
    arm: str  # never to be shown while `blinded`
    blinded: bool
    experimenter: str
    started: datetime
    resumed: datetime  # when its last file began
    ended: datetime
    finished: bool
    steps_done: int = 0
    steps: int = 0
    trials: int = 0
    stimuli: int = 0  # without test pulses
    intervention_stimuli: int = 0
    last_pulse: datetime | None = None
    had_to_deliver: bool = False
    found: dict[str, float] = field(default_factory=dict)  # thresholds and the current, by setting
    lowered: dict[str, float] = field(default_factory=dict)  # the ceilings at its end, by output
    lowered_for: dict[str, str] = field(default_factory=dict)  # their reasons
    resting_percent: float | None = None  # the lowest resting threshold
    notes: tuple[str, ...] = ()
    forms: tuple[FilledForm, ...] = ()
    later_decisions: tuple[LaterDecision, ...] = ()  # on forms from before its session
    deviations: tuple[Deviation, ...] = ()
    criteria: tuple[Criterion, ...] = ()
    status: str = ""  # excluded or withdrawn, if the visit ended so
    status_reason: str = ""
    status_by: str = ""  # who decided so on a form
    status_at: datetime | None = None  # when the file began that says so
    by_threshold: bool = False  # excluded, which a resume asks about again
    trouble: str = ""  # its files are damaged, or missing
    folder: Path = Path()

    @property
    def paths(self) -> list[Path]:
        return [self.folder / name for name in self.files]

    @property
    def identity(self) -> tuple[str, datetime]:
        """The same for a copy, and after a move."""
        return self.subject, self.started

    def record(self) -> VisitRecord:
        """Raises one of `UNREADABLE`."""
        return VisitRecord(tuple(map(VisitFile.read, self.paths)))

    @property
    def in_sitting(self) -> bool:
        return datetime.now(UTC) - self.ended < SAME_SITTING

    @property
    def complete(self) -> bool:
        """Whether or not anybody pressed Finish."""
        ended = self.finished or 0 < self.steps <= self.steps_done
        return ended and (self.stimuli > 0 or not self.had_to_deliver)

    @property
    def treated_today(self) -> bool:
        return self.in_sitting and self.intervention_stimuli > 0

    @property
    def passed(self) -> bool | None:
        """None without criteria."""
        return all(each.passed for each in self.criteria) if self.criteria else None

    @property
    def reach(self) -> tuple[int, int, int]:
        return self.stimuli, self.steps_done, self.trials

    @property
    def words(self) -> str:
        when = f"Visit {self.visit} of {self.started.astimezone():%d %b, %H:%M}"
        if self.trouble:
            return f"{when}: {self.trouble}"
        done = f"{self.steps_done} of {self.steps} steps, {self.trials} trials"
        return f"{when}: {done}" + ("" if self.blinded else f", {self.stimuli} stimuli")


def digest_of(protocol_text: str) -> str:
    return hashlib.sha256(protocol_text.encode(errors="replace")).hexdigest()[:16]


def read_run(record: VisitRecord, folder: Path) -> Run:
    """Raises one of `UNREADABLE` only for a bad header."""
    first, last = record.files[0], record.files[-1]
    header = first.attributes
    names = dict.fromkeys(file.attributes["experimenter"] for file in record.files)
    run = Run(
        tuple(file.path.relative_to(folder).as_posix() for file in record.files),
        header["subject"],
        first.protocol_name,
        digest_of(header["protocol"]),
        bool(header["simulated"]),
        last.visit,
        int(header["seed"]),
        header["site"],
        header["arm"],
        record.blinded,
        ", ".join(filter(None, names)),
        first.started,
        last.started,
        last.ended,
        last.finished,
        folder=folder,
    )
    try:  # in this order, so that damage elsewhere hides no exclusion or adverse event
        run = _with_log(run, record)
        return _with_content(run, record)
    except UNREADABLE:
        return replace(run, last_pulse=last.ended, trouble=DAMAGED)  # it may hold pulses


def _with_log(run: Run, record: VisitRecord) -> Run:
    said = []
    for file in record.files:
        own = [event for event, *_ in file.stamped(Message) if isinstance(event, Message)]
        for each in (each for each in own if each.kind in (EXCLUDED, WITHDRAWN)):
            run = replace(run, status=each.kind, status_reason=each.text, status_at=file.started)
            run = replace(run, status_by="")
        said += own
        for event, *_ in file.stamped(FormDecision):
            if isinstance(event, FormDecision) and event.decision == EXCLUDE:
                run = replace(run, status_by=event.by)
    return replace(
        run,
        notes=tuple(each.text for each in said if each.kind == "note"),
        forms=tuple(filled_forms(record)),
        later_decisions=tuple(later_decisions(record)),
        deviations=tuple(deviations(record)),
    )


def _with_content(run: Run, record: VisitRecord) -> Run:
    progress, given, protocol = read_progress(record.files), record.given(), record.protocol
    found = {
        name: setting.value
        for name, setting in progress.settings.items()
        if is_found(name) and setting.value > 0
    }
    resting = (found.get(threshold_setting(name)) for name in protocol.resting_thresholds)
    if not run.status and (why := _past_threshold(protocol, progress)):
        run = replace(run, status=EXCLUDED, status_reason=why, by_threshold=True)
    return replace(
        run,
        steps_done=len(progress.states.keys() | progress.ever_done),
        steps=len(record.plan),
        trials=sum(row.task != SEARCH_TASK for rows in progress.results.values() for row in rows),
        stimuli=given.stimuli,
        intervention_stimuli=given.in_interventions,
        last_pulse=given.last_pulse,
        had_to_deliver=any(v.stimulus for p in protocol.parts() for v in protocol.variants(p)),
        found=found,
        lowered={d.value: to for d in DOSES if (to := progress.number(LOWERED + d)) > 0},
        lowered_for={d.value: s.text for d in DOSES if (s := progress.settings.get(LOWERED + d))},
        resting_percent=min(filter(None, resting), default=None),
        criteria=tuple(criteria(record)),
    )


def _past_threshold(protocol: Design, progress: Progress) -> str:
    return next((text for _, _, text in progress.exclusions(protocol)), "")
