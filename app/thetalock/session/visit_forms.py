"""Which forms a visit asks, and what a headless run answers."""

from collections.abc import Sequence
from pathlib import Path

from thetalock.model import stages
from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.model.form_events import BY_VIRTUAL
from thetalock.model.forms import Form
from thetalock.plan.step import Step
from thetalock.store.answers import read_answers
from thetalock.store.record.forms import FilledForm
from thetalock.store.record.progress import Progress
from thetalock.store.settings_files import load_form
from thetalock.study.admission import Admission


def form_of(stage: stages.FormStage, language: str) -> Form:
    if stage.form:
        return load_form(stage.form, language)
    return Form(name=stage.name, title=stage.name, questions=stage.questions)


def form_steps(steps: Sequence[Step], language: str) -> list[tuple[Step, Form]]:
    return [(s, form_of(s.stage, language)) for s in steps if isinstance(s.stage, stages.FormStage)]


def is_whole(filled: FilledForm, form: Form) -> bool:
    needed = (each.key for each in form.questions if not each.optional)
    return filled.form == form.name and all(key in filled.answers for key in needed)


def answered_before(step: Step, form: Form, admission: Admission) -> FilledForm | None:
    """What spares a form that is asked once. A virtual subject's answers spare no person."""
    if not (isinstance(step.stage, stages.FormStage) and step.stage.once and admission.subject):
        return None
    whole = (each for each in reversed(admission.subject.forms) if is_whole(each, form))
    return next((e for e in whole if e.by != BY_VIRTUAL or not admission.reaches_person), None)


def headless_answers(
    path: Path | None,
    by: str,
    design: Design,
    steps: Sequence[Step],
    progress: Progress,
    admission: Admission,
) -> dict[str, FilledForm]:
    """By the form's name. Raises InputError if a person would have to answer one that can flag."""
    asked = form_steps(steps, design.language)
    given = read_answers(path, [form for _, form in asked], by) if path else {}
    for step, form in asked if admission.reaches_person else ():
        is_open = step.number not in progress.states and form.name not in given
        if is_open and form.can_flag and not answered_before(step, form, admission):
            raise InputError(
                f"The form '{form.name}' must be answered before any pulse. Give its answers "
                "with --answers FILE, or run without --headless."
            )
    return given
