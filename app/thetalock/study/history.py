"""What has happened to one subject, and to the study, in words."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from thetalock.model.form_events import ADVERSE_EVENT
from thetalock.store.record.deviations import Deviation
from thetalock.store.record.forms import FilledForm
from thetalock.study.cohort import Cohort
from thetalock.study.copies import is_copied
from thetalock.study.entries import (
    AnotherPerson,
    Enrolment,
    StatusChange,
    Unblinding,
)
from thetalock.study.overview import Sight, date_words, levels_words
from thetalock.study.runs import Run
from thetalock.study.study import Study
from thetalock.study.subjects import StudySubject


class HistoryLine(NamedTuple):
    label: str
    text: str
    needs_attention: bool = False


class Happening(NamedTuple):
    at: datetime
    title: str
    by: str
    lines: tuple[HistoryLine, ...] = ()

    @property
    def when_words(self) -> str:
        return f"{date_words(self.at)}, by {self.by}" if self.by else date_words(self.at)


def person_words(cohort: Cohort, subject: StudySubject) -> str:
    person = subject.demographics
    hand = {"": "", "both": "uses both hands"}.get(person.handedness, f"{person.handedness}-handed")
    age = "" if person.age_years is None else f"{person.age_years} years"
    other = cohort.replacement_of(subject) if subject.standing.bars else None
    replaced = f"replaced by {other.id}" if other else ""
    return ", ".join(filter(None, (cohort.status_of(subject), replaced, age, person.sex, hand)))


def subject_history(
    study: Study, cohort: Cohort, subject: StudySubject, sight: Sight
) -> list[Happening]:
    """The latest first."""
    found = [_visit(study, cohort, subject, run, sight) for run in subject.runs]
    found += [
        Happening(form.at, "Between visits", form.by, tuple(_form_lines(form)))
        for form in subject.forms
        if not subject.run_of(form)
    ]
    for entry in subject.entries:
        reason = _lines(HistoryLine("Reason", entry.reason))
        match entry:
            case Enrolment():
                title, lines = "Enrolled", _lines(HistoryLine("Replaces", entry.replaces))
            case StatusChange():
                title, lines = f"Status: {entry.status}", reason
            case AnotherPerson():
                title, lines = f"Another person than {entry.than}", ()
            case Unblinding():
                title, lines = f"Unblinded ({entry.how})", reason
            case _:
                continue
        found.append(Happening(entry.at, title, entry.by, lines))
    return sorted(found, key=lambda each: each.at, reverse=True)


def study_history(cohort: Cohort) -> list[Happening]:
    """Amendments, and unblindings of everybody. The latest first."""
    found = [
        Happening(
            each.at,
            "Amendment",
            each.by,
            (
                HistoryLine("Reason", each.reason or "None was given.", not each.reason),
                *(HistoryLine("Changed", difference.words) for difference in each.differences),
            ),
        )
        for each in cohort.amendments
    ]
    found += [
        Happening(e.at, f"Everybody unblinded ({e.how})", e.by)
        for e in cohort.entries
        if isinstance(e, Unblinding) and not e.subject
    ]
    return sorted(found, key=lambda each: each.at, reverse=True)


def _visit(
    study: Study, cohort: Cohort, subject: StudySubject, run: Run, sight: Sight
) -> Happening:
    shows_arm = sight.arms and not sight.hides_arms(cohort)
    # A visit in the open was worded without regard to blinding.
    is_terse = sight.hides_site(cohort, subject) and not run.blinded
    failed = " ".join(c.words for c in run.criteria if not (c.passed or is_terse))
    progress = "" if run.complete else f"After {run.steps_done} of {run.steps} steps."
    forms = [form for form in subject.forms if subject.run_of(form) is run]
    uncopied = study.second_folder and not is_copied(study, run)
    lines = _lines(
        HistoryLine("Unfinished", progress, True),
        HistoryLine(run.status.capitalize(), run.status_reason, True),
        HistoryLine("Decided by", run.status_by),
        HistoryLine("Site", "" if sight.hides_site(cohort, subject) else run.site),
        HistoryLine("Arm", run.arm if shows_arm else ""),
        HistoryLine("Thresholds", levels_words(run)),
        HistoryLine("Quality", "Passed." if run.passed else ""),
        HistoryLine("Quality", f"Failed. {failed}".strip() if run.passed is False else "", True),
        *(line for form in forms for line in _form_lines(form)),
        *(HistoryLine("Note", note) for note in run.notes),
        *(_deviation_line(each, is_terse) for each in run.deviations),
        HistoryLine("File", f"It is {run.trouble}." if run.trouble else "", True),
        HistoryLine("Copy", "Not in the second folder yet." if uncopied else "", True),
    )
    title = f"Visit {run.visit}, blinded" if run.blinded else f"Visit {run.visit}"
    return Happening(run.started, title, run.experimenter, lines)


def _deviation_line(deviation: Deviation, is_terse: bool) -> HistoryLine:
    text = f"{deviation.kind}." if is_terse else deviation.text
    placed = f"{deviation.step}: {text}" if deviation.step else text
    return HistoryLine("Deviation", _joined(placed, deviation.reason))


def _form_lines(form: FilledForm) -> Iterator[HistoryLine]:
    """Of other forms than the adverse event, only what called for a decision."""
    if form.form == ADVERSE_EVENT:
        rest = [f"{key}: {text}" for key, text in form.answers.items() if key != "what" and text]
        yield HistoryLine("Adverse event", f"{form.answers.get('what')} ({'; '.join(rest)})", True)
    elif form.flagged:
        answers = "; ".join(f"{key}: {form.answers[key]}" for key in form.flagged)
        yield HistoryLine(form.form.capitalize(), answers, True)
    decisions = [(form.decided_by, form.decision, form.reason)] if form.decision else []
    decisions += [(each.by, each.decision, each.reason) for each in form.later]
    for by, decision, reason in dict.fromkeys(decisions):
        yield HistoryLine("Decision", _joined(f"{by}: {decision}.", reason))


def _joined(text: str, reason: str) -> str:
    return f"{text} Reason: {reason}" if reason else text


def _lines(*lines: HistoryLine) -> tuple[HistoryLine, ...]:
    return tuple(line for line in lines if line.text)
