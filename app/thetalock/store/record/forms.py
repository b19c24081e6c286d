"""The forms that were filled in during a visit."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from thetalock.model.form_events import FormAnswer, FormDecision
from thetalock.store.record.visit_record import VisitRecord


@dataclass(frozen=True)
class FilledForm:
    form: str
    at: datetime
    by: str = ""
    answers: dict[str, str] = field(default_factory=dict)  # by the question's key
    flagged: tuple[str, ...] = ()  # the questions whose answers call for a decision
    decision: str = ""  # go on, end or exclude; empty while nobody has decided
    decided_by: str = ""
    reason: str = ""


def filled_forms(record: VisitRecord) -> list[FilledForm]:
    found: list[FilledForm] = []
    for file in record.files:
        own: dict[int, FilledForm] = {}
        for event, time_s, *_ in file.stamped(FormAnswer, FormDecision):
            if isinstance(event, FormAnswer):
                form = own.get(event.filling) or FilledForm(event.form, file.at(time_s), event.by)
                own[event.filling] = replace(
                    form,
                    answers=form.answers | {event.question: event.text},
                    flagged=form.flagged + (event.question,) * event.flagged,
                )
            elif isinstance(event, FormDecision) and event.filling in own:
                own[event.filling] = replace(
                    own[event.filling],
                    decision=event.decision,
                    decided_by=event.by,
                    reason=event.text,
                )
        found += own.values()
    return found
