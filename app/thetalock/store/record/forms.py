"""The forms that were filled in during a visit, and what was decided on them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from thetalock.model.form_events import ADVERSE_EVENT, BY_VIRTUAL, GO_ON, FormAnswer, FormDecision
from thetalock.store.record.visit_record import VisitRecord


class LaterDecision(NamedTuple):
    """One that was taken in another session than the form's own."""

    filled: datetime  # the form's `at`
    at: datetime
    decision: str
    by: str
    reason: str


@dataclass(frozen=True)
class FilledForm:
    form: str
    at: datetime
    by: str = ""
    answers: dict[str, str] = field(default_factory=dict)  # by the question's key
    flagged: tuple[str, ...] = ()  # the questions whose answers call for a decision
    decision: str = ""  # the first: go on, end or exclude; empty while nobody has decided
    decided_by: str = ""
    reason: str = ""
    later: tuple[LaterDecision, ...] = ()

    @property
    def needs_decision(self) -> bool:
        return bool(self.flagged) or self.form == ADVERSE_EVENT

    @property
    def bars_pulses(self) -> bool:
        """Whoever ended a visit has not allowed the next."""
        decisions = (self.decision, *(each.decision for each in self.later))
        return self.needs_decision and GO_ON not in decisions

    def with_answer(self, answer: FormAnswer) -> "FilledForm":
        return replace(
            self,
            by=answer.by if answer.by == BY_VIRTUAL or not self.answers else self.by,
            answers=self.answers | {answer.question: answer.text},
            flagged=(*self.flagged, answer.question) if answer.flagged else self.flagged,
        )

    def decided(self, decision: str, by: str, reason: str) -> "FilledForm":
        if self.decision:
            return self
        return replace(self, decision=decision, decided_by=by, reason=reason)


def filled_forms(record: VisitRecord) -> list[FilledForm]:
    found: list[FilledForm] = []
    for file in record.files:
        own: dict[int, FilledForm] = {}
        for event, time_s, *_ in file.stamped(FormAnswer, FormDecision):
            if isinstance(event, FormAnswer):
                form = own.get(event.filling) or FilledForm(event.form, file.at(time_s))
                own[event.filling] = form.with_answer(event)
            elif isinstance(event, FormDecision) and not event.filled and event.filling in own:
                own[event.filling] = own[event.filling].decided(
                    event.decision, event.by, event.text
                )
        found += own.values()
    return with_decisions(found, later_decisions(record))


def later_decisions(record: VisitRecord) -> list[LaterDecision]:
    return [
        LaterDecision(datetime.fromisoformat(e.filled), file.at(time_s), e.decision, e.by, e.text)
        for file in record.files
        for e, time_s, *_ in file.stamped(FormDecision)
        if isinstance(e, FormDecision) and e.filled
    ]


def with_decisions(
    forms: Iterable[FilledForm], decisions: Collection[LaterDecision]
) -> list[FilledForm]:
    found = []
    for form in forms:
        own = {each for each in decisions if form.needs_decision and each.filled == form.at}
        if later := tuple(sorted(own.union(form.later))):
            first = later[0]
            form = replace(form.decided(first.decision, first.by, first.reason), later=later)
        found.append(form)
    return found
