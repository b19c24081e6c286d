"""The pulses that a subject has received in this sitting, by the session files."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from thetalock.loop.guard import Dose
from thetalock.model.events import UNASKED, Decision, Event, Message, Outcome, Request
from thetalock.model.rig import STIMULATORS, role_of
from thetalock.session.history import CLOSED, UNREADABLE, Earlier, with_rescue
from thetalock.store.session_file.reader import SessionFile

_DOSE_TABLES: tuple[type[Event], ...] = (Request, Decision, Outcome, Message)
_UNSENT = ("expired", "cancelled")


@dataclass
class _Count:
    before: Counter[str]
    own: Counter[str] = field(default_factory=Counter)
    doubtful: set[str] = field(default_factory=set)  # files that may hold more


def dose_so_far(sitting: list[Earlier], protocol_name: str) -> tuple[Dose, set[str]]:
    """With the names of damaged files, of which what can be read is counted."""
    summed, least, others, doubtful = Counter[str](), Counter[str](), 0, set[str]()
    for earlier in sitting:
        try:
            count = _count_pulses(earlier.path)
        except UNREADABLE:
            doubtful.add(earlier.path.name)
            continue
        doubtful |= count.doubtful
        if earlier.protocol_name == protocol_name:
            summed += count.own
            if not earlier.finished:  # it knows of files that may have been moved or damaged since
                least |= count.before + count.own
        else:
            others += count.own["tms"]
    summed |= least
    return Dose(summed["tms"], summed["electrical"], other_tms_pulses=others), doubtful


def pulses_received(path: Path) -> tuple[int, int]:
    """TMS and electrical pulses up to the end of this file. A doubtful burst is counted."""
    count = _count_pulses(path)
    total = count.before + count.own
    return total["tms"], total["electrical"]


def _count_pulses(path: Path) -> _Count:
    with SessionFile(path) as file:
        before = {n: int(file.attributes[f"{n}_pulses_before"]) for n in ("tms", "electrical")}
    count, events = _Count(Counter(before)), list[Event]()
    for part, kind in product(with_rescue(path), _DOSE_TABLES):
        try:
            with SessionFile(part) as file:
                events += file.events(kind)
                if file.cut_off or file.has_holes(kind.table):
                    count.doubtful.add(part.name)
        except UNREADABLE:
            count.doubtful.add(part.name)
    requests = {event.request: event for event in events if isinstance(event, Request)}
    released = {event.request for event in events if isinstance(event, Decision) and event.released}
    answered = {event.request for event in events if isinstance(event, Outcome)}
    messages = [event for event in events if isinstance(event, Message)]
    closed = any(message.kind == CLOSED for message in messages)
    if count.doubtful:  # a lost ruling may have released any burst that is not known to have failed
        closed = False
        answered = {e.request for e in events if isinstance(e, Outcome) and e.status in _UNSENT}
    for number, request in requests.items():
        if number in released or not (closed or number in answered):
            count.own.update(pulse.output.dose.value for pulse in request.stimulus.pulses)
    for name in STIMULATORS:
        # The second is how release 0.1 wrote it.
        signs = (Message(UNASKED, name), Message("info", f"Unasked {name} pulse."))
        count.own[role_of(name)] += sum(message in signs for message in messages)
    return count
