"""The files of visits: which there are, and what each holds together with its rescue."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

from thetalock.model.errors import InputError, is_of_the_machine, note_trouble
from thetalock.model.events import Decision, Event, Message, Outcome, Request, Stamped
from thetalock.model.folding import folded
from thetalock.store.session_file.intact import DAMAGE
from thetalock.store.session_file.kept_open import opened
from thetalock.store.session_file.reader import SessionFile

SAME_SITTING = timedelta(hours=12)
SESSION_SUFFIXES = (".h5", ".hdf5")
FINISHED, CLOSED = "finished", "closed"  # kinds of messages
UNREADABLE = (InputError, *DAMAGE)
RULINGS: tuple[type[Event], ...] = (Request, Decision, Outcome, Message)
_RESCUE = "_rescue.h5"


@dataclass(frozen=True)
class VisitFile:
    """One session file, by its header."""

    path: Path
    attributes: dict[str, Any] = field(compare=False, repr=False)
    channels: tuple[str, ...]
    rate_hz: float
    samples: int
    finished: bool

    @classmethod
    def read(cls, path: Path, *, check: bool = False) -> Self:
        with SessionFile(path) as file:
            if check:
                file.check()
            try:
                finished = FINISHED in file.table(Message.table)["kind"]
            except UNREADABLE:
                finished = False  # so its pulses go on counting
            return cls(
                path, file.attributes, tuple(file.channels), file.rate_hz, file.samples, finished
            )

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.attributes["started"])

    @property
    def ended(self) -> datetime:
        return self.started + timedelta(seconds=self.samples / self.rate_hz)

    def at(self, time_s: float) -> datetime:
        """The date of a moment on its clock."""
        return self.started + timedelta(seconds=time_s - self.attributes["started_s"])

    @property
    def in_sitting(self) -> bool:
        return datetime.now(UTC) - self.ended < SAME_SITTING

    @property
    def visit(self) -> int:
        return int(self.attributes["visit"])

    @property
    def continues(self) -> str:
        """The name of the file that it resumed."""
        return Path(self.attributes.get("continues", "")).name

    @property
    def rescues(self) -> str:
        """The name of the file whose last moments it holds."""
        return Path(self.attributes.get("rescues", "")).name

    @property
    def protocol_name(self) -> str:
        return unicodedata.normalize("NFC", self.attributes["protocol_name"])

    def is_of(self, protocol_name: str) -> bool:
        return folded(self.protocol_name) == folded(protocol_name)

    @property
    def paths(self) -> list[Path]:
        """Its own, and that of its rescue if it has one."""
        rescue = self.path.with_name(rescue_name(self.path.name))
        return [self.path, rescue] if rescue.exists() else [self.path]

    def stamped(self, *kinds: type[Event]) -> list[Stamped]:
        """In the order of time."""
        found: list[Stamped] = []
        for path in self.paths:
            with opened(path) as file:
                found = joined(found, file.stamped(*kinds))
        return sorted(found, key=lambda stamped: stamped.time_s)


def joined(own: list[Stamped], rescued: list[Stamped]) -> list[Stamped]:
    """A rescue repeats what came after the last flush. As text, NaN equals NaN."""
    if not (own and rescued):
        return own or rescued
    known = {(each.time_s, repr(each.event)) for each in own}
    return own + [each for each in rescued if (each.time_s, repr(each.event)) not in known]


def was_closed(events: Iterable[Stamped]) -> bool:
    return any(isinstance(event, Message) and event.kind == CLOSED for event, *_ in events)


def maybe_given(events: Sequence[Stamped], *, damaged: bool = False) -> dict[int, Request]:
    """Of one file's `RULINGS`, the requests that were released or, after a crash, left open.

    In a damaged file, a lost ruling may have released any that is not known to have failed.
    """
    own = [stamped.event for stamped in events]
    released = {each.request for each in own if isinstance(each, Decision) and each.released}
    outcomes = [each for each in own if isinstance(each, Outcome)]
    settled = {e.request for e in outcomes if not damaged or e.status in ("expired", "cancelled")}
    whole = was_closed(events) and not damaged
    return {
        each.request: each
        for each in own
        if isinstance(each, Request) and each.stimulus
        if each.request in released or not (whole or each.request in settled)
    }


def unsent_pulses(events: Iterable[Stamped]) -> Counter[int]:
    """By request, the last pulses that a train did not give because it was ended."""
    return Counter({each.request: each.unsent for each, *_ in events if isinstance(each, Outcome)})


def rescue_name(name: str) -> str:
    return name.rpartition(".")[0] + _RESCUE


def main_path(path: Path) -> Path:
    """For a rescue, the file that it belongs to, if that is there."""
    rescued = path.with_name(path.name.removesuffix(_RESCUE) + ".h5")
    return rescued if path.name.endswith(_RESCUE) and rescued.exists() else path


def describe(error: Exception) -> str:
    """One of the `UNREADABLE`, with its remedy."""
    if isinstance(error, InputError):
        return str(error)
    if is_of_the_machine(error):
        note_trouble(text := f"It cannot be read: {error}. Check the drive.")
        return text
    cause = " ".join(str(error).split())[:200].rstrip(".")
    return f"It is damaged ({type(error).__name__}: {cause}). Try `thetalock recover`."
