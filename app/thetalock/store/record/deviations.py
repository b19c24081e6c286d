"""Where a visit left its plan, and why."""

from dataclasses import dataclass
from datetime import datetime

from thetalock.model.events import StepChange
from thetalock.store.record.visit_record import VisitRecord


@dataclass(frozen=True)
class Deviation:
    at: datetime
    step: str  # its label
    kind: str
    text: str  # what happened. It tells nothing of a blinded visit's conditions
    reason: str = ""  # in the experimenter's words


def deviations(record: VisitRecord) -> list[Deviation]:
    found = []
    for file in record.files:
        for event, time_s, *_ in file.stamped(StepChange):
            if isinstance(event, StepChange) and event.state in ("skipped", "repeated"):
                step = record.plan[event.step].label if event.step in record.plan else event.name
                text = f"It was {event.state}."
                found.append(Deviation(file.at(time_s), step, event.state, text, event.reason))
    return found
