"""What a subject's earlier session files say: visits, pulses received, and where to resume."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from thetalock.loop.setup import Setup
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.events import (
    Decision,
    Message,
    Outcome,
    Request,
    Setting,
    StepChange,
    TrialResult,
)
from thetalock.store.session_reader import SessionFile

SAME_SITTING = timedelta(hours=12)
FINISHED, CLOSED = "finished", "closed"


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
    """This subject's sessions of a protocol, oldest first; and the files that would not open.

    Rehearsals and real sessions do not count towards each other.
    """
    found, unreadable = [], []
    prefix = f"{subject}_".casefold()
    for name in (path.name for path in folder.glob("*.h5")):
        if not name.casefold().startswith(prefix):
            continue
        try:
            with SessionFile(folder / name) as file:
                header = file.attributes
                theirs = (
                    header["subject"].casefold(),
                    header["protocol_name"],
                    header["simulated"],
                )
                if (
                    theirs == (subject.casefold(), protocol_name, simulated)
                    and "rescues" not in header
                ):
                    finished = FINISHED in file.table(Message.table)["kind"]
                    started = datetime.fromisoformat(header["started"])
                    visit, continues = int(header["visit"]), header["continues"]
                    found.append(Earlier(file.path, started, visit, finished, continues))
        except (InputError, OSError, KeyError, RuntimeError):
            unreadable.append(name)
    return sorted(found, key=lambda earlier: earlier.started), unreadable


def pulses_received(path: Path) -> tuple[int, int]:
    """TMS and electrical pulses up to the end of this file. A doubtful burst is counted."""
    requests: dict[int, Request] = {}
    released, answered, closed = set(), set(), False
    for part in _with_rescue(path):
        with SessionFile(part) as file:
            tms = int(file.attributes["tms_pulses_before"])
            electrical = int(file.attributes["electrical_pulses_before"])
            requests |= {request.request: request for request in file.events(Request)}
            released |= {ruling.request for ruling in file.events(Decision) if ruling.released}
            answered |= {outcome.request for outcome in file.events(Outcome)}
            closed |= any(message.kind == CLOSED for message in file.events(Message))
    sent = [
        request
        for number, request in requests.items()
        if number in released or not (closed or number in answered)
    ]
    return (
        tms + sum(request.tms_pulses for request in sent),
        electrical + sum(request.electrical_pulses for request in sent),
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
