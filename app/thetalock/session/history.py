"""What a subject's earlier session files say, and where a visit had got to."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from thetalock.loop.setup import Setup
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.events import (
    Message,
    Setting,
    StepChange,
    TrialResult,
    reached_head,
)
from thetalock.store.session_file.intact import DAMAGE
from thetalock.store.session_file.reader import SessionFile

SAME_SITTING = timedelta(hours=12)
FINISHED, CLOSED = "finished", "closed"
UNREADABLE = (InputError, *DAMAGE)


@dataclass(frozen=True)
class Earlier:
    """One session file's header."""

    path: Path
    started: datetime
    visit: int
    finished: bool
    continues: str  # the name of the file that it resumed
    protocol_name: str
    ended: datetime

    @property
    def in_sitting(self) -> bool:
        return datetime.now(UTC) - self.ended < SAME_SITTING

    @property
    def parts(self) -> list[Path]:
        return with_rescue(self.path)


@dataclass
class Progress:
    """A visit's state, gathered from its files."""

    settings: dict[str, Setting] = field(default_factory=dict)
    filter_arrays: dict[str, Floats] = field(default_factory=dict)
    states: dict[int, str] = field(default_factory=dict)
    ever_done: set[int] = field(default_factory=set)
    attempts: Counter[int] = field(default_factory=Counter)
    results: dict[int, list[TrialResult]] = field(default_factory=dict)
    setup: Setup | None = None  # the last calibrated one
    crashes: Counter[int] = field(default_factory=Counter)  # by the step that each cut off

    def number(self, name: str) -> float:
        """A setting's value; NaN if it was never set."""
        return self.settings[name].value if name in self.settings else math.nan

    def note_step(self, change: StepChange) -> None:
        step = change.step
        if change.state == "repeated":
            self.attempts[step] += 1
            self.results.pop(step, None)
            self.states.pop(step, None)
        elif change.state == "reopened":  # an intervention keeps what it has given
            self.states.pop(step, None)
        elif change.state in ("done", "skipped"):
            self.ever_done |= {step} if change.state == "done" else set()
            # A repeat that is given up leaves the earlier attempt in force.
            self.states[step] = "done" if step in self.ever_done else "skipped"

    def note_trial(self, result: TrialResult) -> None:
        if result.completed or reached_head(result.delivery):
            self.results.setdefault(result.step, []).append(result)


def find_earlier(folder: Path, subject: str, simulated: bool) -> tuple[list[Earlier], list[str]]:
    """This subject's sessions, oldest first; and the files that are damaged.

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
                theirs = (header["subject"].casefold(), header["simulated"])
                if theirs == (subject.casefold(), simulated) and "rescues" not in header:
                    found.append(_describe(file))
        except UNREADABLE:
            unreadable.add(path.name)
    return sorted(found, key=lambda earlier: earlier.started), sorted(unreadable)


def _describe(file: SessionFile) -> Earlier:
    header = file.attributes
    started = datetime.fromisoformat(header["started"])
    return Earlier(
        file.path,
        started,
        int(header["visit"]),
        _finished(file),
        header["continues"],
        header["protocol_name"],
        started + timedelta(seconds=file.samples / file.rate_hz),
    )


def _finished(file: SessionFile) -> bool:
    try:
        return FINISHED in file.table(Message.table)["kind"]
    except UNREADABLE:
        return False  # so its pulses go on counting


def chain_to(last: Earlier, others: list[Earlier]) -> list[Earlier]:
    """The files that it continues, as far as they are there, and itself."""
    by_name, chain = {earlier.path.name: earlier for earlier in others}, [last]
    while before := by_name.pop(chain[0].continues, None):
        chain.insert(0, before)
    return chain


def read_progress(chain: list[Earlier]) -> Progress:
    progress = Progress()
    for path in (part for earlier in chain for part in earlier.parts):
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


def with_rescue(path: Path) -> list[Path]:
    rescue = path.with_name(f"{path.stem}_rescue.h5")
    return [path, rescue] if rescue.exists() else [path]
