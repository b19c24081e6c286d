"""Answers to a form as people give them: typed, picked, or in a file."""

from collections.abc import Mapping
from datetime import datetime

from thetalock.model.errors import InputError
from thetalock.model.events import TEXT_BYTES
from thetalock.model.forms import Form, FormQuestion
from thetalock.store.record.forms import FilledForm
from thetalock.store.text import to_number

NAME_BYTES = 48


def checked(question: FormQuestion, typed: str) -> str:
    """As it is stored. Raises InputError."""
    typed, problem = " ".join(typed.split()), ""
    if not typed:
        problem = "" if question.optional else "Give an answer."
    elif question.answer == "number":
        try:
            if question.lowest <= (number := to_number(typed)) <= question.highest:
                return f"{number:.12g}"
        except ValueError:
            pass
        problem = f"Give a number from {question.lowest:g} to {question.highest:g}."
    elif options := question.options:
        if found := [each for each in options if each.casefold() == typed.casefold()]:
            return typed if typed in options else found[0]
        listed = f"{options[0]} to {options[-1]}" if question.is_numeric else ", ".join(options)
        problem = f"Choose among {listed}."
    elif (over := len(typed.encode()) - TEXT_BYTES) > 0:
        problem = f"Shorten the answer by {over} letters."
    if problem:
        raise InputError(f"“{question.text}” {problem}")
    return typed


def checked_name(typed: str) -> str:
    if len((name := " ".join(typed.split())).encode()) > NAME_BYTES:
        raise InputError(f"Shorten the name to {NAME_BYTES} letters or fewer.")
    return name


def fill(form: Form, typed: Mapping[str, str], by: str) -> FilledForm:
    """Raises InputError for the first answer that is missing or will not do."""
    answers = {each.key: checked(each, typed.get(each.key, "")) for each in form.questions}
    flagged = tuple(each.key for each in form.questions if each.flags(answers[each.key]))
    return FilledForm(form.name, datetime.now().astimezone(), checked_name(by), answers, flagged)
