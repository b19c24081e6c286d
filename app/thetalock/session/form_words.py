"""Filled forms in words, for the experimenter alone: no log or message of the file gets them."""

from thetalock.model.form_events import (
    ADVERSE_EVENT,
    ELSEWHERE,
    END_VISIT,
    SENSATIONS,
    SKIPPED,
)
from thetalock.model.forms import SHIPPED_TITLES, Form
from thetalock.session.launch import Launch
from thetalock.session.visit_forms import form_steps
from thetalock.store.record.forms import FilledForm
from thetalock.store.settings_files import load_form


def describe(filled: FilledForm, launch: Launch) -> str:
    """A heading, and a line for each answer that matters and each decision."""
    form = _form(filled.form, launch)
    questions = {each.key: each for each in form.questions}
    by = f", by {filled.by}" if filled.by else ""
    lines = [f"{form.title}, {filled.at.astimezone():%d %b %Y, %H:%M}{by}"]
    for key, answer in filled.answers.items():
        question = questions.get(key)
        is_felt = filled.form == SENSATIONS and answer != "0"
        is_told = filled.form == ADVERSE_EVENT or (question and question.answer == "text")
        if key == SKIPPED:
            lines.append(f"It was skipped: {answer}")
        elif key == ELSEWHERE:
            lines.append(f"A session in {answer} left a flagged form undecided. Read it there.")
        elif answer and (key in filled.flagged or is_felt or is_told):
            of = f" of {question.highest:g}" if question and question.answer == "rating" else ""
            lines.append(f"{question.text if question else key}  →  {answer}{of}")
    decisions = [(filled.decision, filled.decided_by, filled.reason)] if filled.decision else []
    decisions += [(each.decision, each.by, each.reason) for each in filled.later]
    for decision, name, reason in dict.fromkeys(decisions):
        words = "end the visit" if decision == END_VISIT else decision
        lines.append(f"{name} decided to {words}: {reason}")
    return "\n    ".join(lines)


def worth_recalling(earlier: list[FilledForm]) -> list[FilledForm]:
    """All that needed a decision, and sensations if there were any. The latest comes first."""
    return [
        form
        for form in reversed(earlier)
        if form.needs_decision
        or (form.form == SENSATIONS and any(a not in ("", "0") for a in form.answers.values()))
    ]


def _form(name: str, launch: Launch) -> Form:
    """Of another protocol's own form only the keys are known."""
    if own := [form for _, form in form_steps(launch.steps, "en") if form.name == name]:
        return own[0]
    if name in (*SHIPPED_TITLES, ADVERSE_EVENT):
        return load_form(name)
    return Form(name=name, title=name, questions=())
