"""Which questions are in force, and whether they were fixed before the data came."""

from collections.abc import Sequence
from typing import NamedTuple

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report.findings import counted
from thetalock.model.design.design import Design
from thetalock.model.design.question import Question
from thetalock.model.design.usual_questions import questions_of, spelt_out

FIXED = "fixed before the first visit"


class Planned(NamedTuple):
    question: Question
    since: str  # in words
    is_late: bool = False  # it came, changed or went when there were data


def in_force(datasets: Sequence[Dataset], given: Design | None) -> tuple[Design, list[Planned]]:
    """Those of the given protocol, or else of the newest visit's.

    A primary question that was given up is still answered, as a further one.
    """
    visits = [data for data in datasets if isinstance(data, StoredVisit)]
    visits.sort(key=lambda visit: visit.attributes["started"])
    design = given if given and given.questions else (visits or datasets)[-1].protocol
    settings = datasets[0].settings
    asked = (spelt_out(question, design, settings) for question in questions_of(design))
    planned = [_history(question, design, visits, settings.alpha) for question in asked]
    for number, visit in enumerate(visits):
        for question in _stored(visit):
            if question.primary and all(question.asks != own.asks for own in _primary(planned)):
                held = sum(_holds(each, question) for each in visits)
                since = f"was primary for {held} of {counted(len(visits), 'visit')}"
                since += ", from the first" if not number else ""
                planned.append(Planned(question, since, is_late=True))
    now = len(questions_of(design))
    names = {own.question.name for own in planned[:now]}
    dropped = [own._replace(question=_given_up(own.question, names)) for own in planned[now:]]
    kept = [
        own for own in planned[:now] if all(own.question.asks != d.question.asks for d in dropped)
    ]
    return design, kept + dropped


def _given_up(question: Question, names: set[str]) -> Question:
    name = question.name + " (as written before)" * (question.name in names)
    return question.model_copy(update={"primary": False, "name": name})


def _primary(planned: Sequence[Planned]) -> list[Question]:
    return [own.question for own in planned if own.question.primary]


def _stored(visit: StoredVisit) -> list[Question]:
    """Another target muscle or first window makes another question of the same words."""
    design = visit.protocol
    return [spelt_out(question, design, design.analysis) for question in design.questions]


def _holds(visit: StoredVisit, question: Question) -> bool:
    return any(question.asks == own.asks for own in _stored(visit))


def _history(
    question: Question, design: Design, visits: Sequence[StoredVisit], alpha: float
) -> Planned:
    if not design.questions:
        return Planned(question, "follows from the design, since the protocol states none")
    if not visits:
        return Planned(question, "not stored with the recordings")
    lacking = [
        number
        for number, visit in enumerate(visits, 1)
        if not _holds(visit, question) or visit.protocol.analysis.alpha != alpha
    ]
    if not lacking:
        first = next(own.name for own in _stored(visits[0]) if own.asks == question.asks)
        is_reworded = all(own.name != question.name for own in visits[0].protocol.questions)
        return Planned(question, FIXED + f', then worded "{first}"' * is_reworded)
    last = visits[lacking[-1] - 1]
    alike = [own for own in _stored(last) if own.asks == question.asks]
    before = alike or [own for own in _stored(last) if own.name == question.name]
    changes = [
        key.removesuffix("_ms").replace("_", " ")
        for own in before
        for key, value in own.asks.items()
        if value != question.asks[key]
    ]
    if before and (was := last.protocol.analysis.alpha) != alpha:
        changes.append(f"significance level (from {was:g} to {alpha:g})")
    what = f"changed in {', '.join(changes)}" if changes else "added"
    return Planned(question, f"{what} after {lacking[-1]} of {counted(len(visits), 'visit')}", True)
