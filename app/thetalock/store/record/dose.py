"""The pulses that a subject has received in this sitting, by the session files."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from thetalock.model.dose import Dose
from thetalock.model.events import UNASKED, Message, Stamped
from thetalock.model.stimulus import DOSES, Output
from thetalock.store.record.files import (
    RULINGS,
    UNREADABLE,
    VisitFile,
    joined,
    maybe_given,
    unsent_pulses,
)
from thetalock.store.session_file.reader import SessionFile


class _FileDose(NamedTuple):
    before: Counter[Output]
    own: Counter[Output]
    doubtful: set[str]  # files that may hold more


def dose_so_far(
    sitting: Iterable[VisitFile], protocol_name: str, elsewhere: Dose | None = None
) -> tuple[Dose, set[str]]:
    """With the names of damaged files, of which what can be read is counted."""
    known = elsewhere or Dose()
    summed = Counter({Output.TMS: known.tms_pulses, Output.ELECTRICAL: known.electrical_pulses})
    least, others, doubtful = Counter[Output](), known.other_tms_pulses, set[str]()
    for file in sitting:
        try:
            count = _count_pulses(file)
        except UNREADABLE:
            doubtful.add(file.path.name)
            continue
        doubtful |= count.doubtful
        if file.is_of(protocol_name):
            summed += count.own
            if not file.finished:  # it knows of files that may have been moved or damaged since
                least |= count.before + count.own
        else:
            others += count.own[Output.TMS]
    summed |= least
    return Dose(summed[Output.TMS], summed[Output.ELECTRICAL], other_tms_pulses=others), doubtful


def _count_pulses(file: VisitFile) -> _FileDose:
    """Table by table, so that damage to one hides no other."""
    before = Counter({dose: int(file.attributes[f"{dose}_pulses_before"]) for dose in DOSES})
    count, events = _FileDose(before, Counter(), set()), list[Stamped]()
    for path in file.paths:
        own = []
        for kind in RULINGS:
            try:
                with SessionFile(path) as part:
                    own += part.stamped(kind)
                    if part.cut_off or part.has_holes(kind.table):
                        count.doubtful.add(path.name)
            except UNREADABLE:
                count.doubtful.add(path.name)
        events = joined(events, own)
    unsent = unsent_pulses(events)
    for number, request in maybe_given(events, damaged=bool(count.doubtful)).items():
        pulses = request.stimulus.pulses
        count.own.update(pulse.output.dose for pulse in pulses[: len(pulses) - unsent[number]])
    for output in Output:
        count.own[output.dose] += sum(each.event == Message(UNASKED, output) for each in events)
    return count
