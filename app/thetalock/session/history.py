"""What a subject's earlier session files say: visits, pulses received, and where to resume."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path
from typing import NamedTuple

from thetalock.loop.setup import Setup
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.events import (
    Decision,
    Event,
    Message,
    Outcome,
    Request,
    Setting,
    StepChange,
    TrialResult,
)
from thetalock.store.session_file.intact import DAMAGE
from thetalock.store.session_file.reader import SessionFile

SAME_SITTING = timedelta(hours=12)
FINISHED, CLOSED = "finished", "closed"
_UNREADABLE = (InputError, *DAMAGE)
_DOSE_TABLES: tuple[type[Event], ...] = (Request, Decision, Outcome, Message)
_UNSENT = ("expired", "cancelled")


@dataclass(frozen=True)
class Earlier:
    """One session file's header."""

    path: Path
    started: datetime
    visit: int
    finished: bool
    continues: str  # the name of the file that it resumed

    @property
    def age(self) -> timedelta:
        return datetime.now(UTC) - self.started


@dataclass
class Progress:
    """A visit's state, gathered from its files."""

    settings: dict[str, Setting] = field(default_factory=dict)
    filter_arrays: dict[str, Floats] = field(default_factory=dict)
    states: dict[int, str] = field(default_factory=dict)
    attempts: Counter[int] = field(default_factory=Counter)
    results: dict[int, list[TrialResult]] = field(default_factory=dict)
    setup: Setup | None = None  # the last calibrated one

    def number(self, name: str) -> float:
        """A setting's value; NaN if it was never set."""
        return self.settings[name].value if name in self.settings else math.nan

    def note_step(self, change: StepChange) -> None:
        if change.state == "repeated":
            self.attempts[change.step] += 1
            self.results.pop(change.step, None)
            self.states.pop(change.step, None)
        elif change.state in ("done", "skipped"):
            self.states[change.step] = change.state

    def note_trial(self, result: TrialResult) -> None:
        if result.completed:
            self.results.setdefault(result.step, []).append(result)


def find_earlier(
    folder: Path, subject: str, protocol_name: str, simulated: bool
) -> tuple[list[Earlier], list[str]]:
    """This subject's sessions of a protocol, oldest first; and the files that are damaged.

    Rehearsals and real sessions do not count towards each other.
    """
    found, unreadable = [], set()
    prefix = f"{subject}_".casefold()
    for path in folder.glob("*.[hH]5"):
        if not path.name.casefold().startswith(prefix):
            continue
        try:
            with SessionFile(path) as file:
                header = file.attributes
                theirs = (
                    header["subject"].casefold(),
                    header["protocol_name"],
                    header["simulated"],
                )
                if theirs != (subject.casefold(), protocol_name, simulated) or "rescues" in header:
                    continue
                started = datetime.fromisoformat(header["started"])
                visit, continues = int(header["visit"]), header["continues"]
                found.append(earlier := Earlier(path, started, visit, _finished(file), continues))
            if not earlier.finished and earlier.age < SAME_SITTING:
                unreadable |= _count_pulses(path).doubtful
        except _UNREADABLE:
            unreadable.add(path.name)
    return sorted(found, key=lambda earlier: earlier.started), sorted(unreadable)


def pulses_received(path: Path) -> tuple[int, int]:
    """TMS and electrical pulses up to the end of this file. A doubtful burst is counted.

    Of a damaged file, what can be read is counted; `find_earlier` names such files.
    """
    count = _count_pulses(path)
    return count.tms, count.electrical


class _Count(NamedTuple):
    tms: int
    electrical: int
    doubtful: set[str]  # files that may hold more


def _finished(file: SessionFile) -> bool:
    try:
        return FINISHED in file.table(Message.table)["kind"]
    except _UNREADABLE:
        return False  # so its pulses go on counting


def _count_pulses(path: Path) -> _Count:
    with SessionFile(path) as file:
        tms = int(file.attributes["tms_pulses_before"])
        electrical = int(file.attributes["electrical_pulses_before"])
    events: list[Event] = []
    doubtful = set()
    for part, kind in product(_with_rescue(path), _DOSE_TABLES):
        try:
            with SessionFile(part) as file:
                events += file.events(kind)
                if file.cut_off or file.has_holes(kind.table):
                    doubtful.add(part.name)
        except _UNREADABLE:
            doubtful.add(part.name)
    requests = {event.request: event for event in events if isinstance(event, Request)}
    released = {event.request for event in events if isinstance(event, Decision) and event.released}
    answered = {event.request for event in events if isinstance(event, Outcome)}
    closed = any(isinstance(event, Message) and event.kind == CLOSED for event in events)
    if doubtful:  # a lost ruling may have released any burst that is not known to have failed
        closed = False
        answered = {e.request for e in events if isinstance(e, Outcome) and e.status in _UNSENT}
    sent = [
        request
        for number, request in requests.items()
        if number in released or not (closed or number in answered)
    ]
    return _Count(
        tms + sum(request.tms_pulses for request in sent),
        electrical + sum(request.electrical_pulses for request in sent),
        doubtful,
    )


def read_progress(last: Earlier, others: list[Earlier]) -> Progress:
    by_name, chain = {earlier.path.name: earlier for earlier in others}, [last]
    while name := chain[0].continues:
        if name not in by_name:
            raise InputError(
                f"{name}, the visit's earlier part, is missing. Put it back to resume."
            )
        chain.insert(0, by_name.pop(name))
    progress = Progress()
    for path in (part for earlier in chain for part in _with_rescue(earlier.path)):
        with SessionFile(path) as file:
            for event, *_ in file.stamped(Setting, StepChange, TrialResult):
                if isinstance(event, StepChange):
                    progress.note_step(event)
                elif isinstance(event, TrialResult):
                    progress.note_trial(event)
                elif isinstance(event, Setting):
                    progress.settings[event.name] = event
                    if event.name == "filter.recipe":
                        progress.filter_arrays = file.arrays(f"filter/{event.value:.0f}/")
                    if event.name == "setup" and (
                        arrays := file.arrays(f"setup/{event.value:.0f}/")
                    ):
                        setup = Setup.from_arrays(event.text, arrays)
                        progress.setup = setup if setup.calibrated else None
    return progress


def _with_rescue(path: Path) -> list[Path]:
    rescue = path.with_name(f"{path.stem}_rescue.h5")
    return [path, rescue] if rescue.exists() else [path]
