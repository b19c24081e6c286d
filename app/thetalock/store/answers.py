"""Answers to a form as people give them: typed, picked, or in a file."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

from thetalock.model.errors import InputError
from thetalock.model.forms import Form, FormQuestion
from thetalock.store.record.forms import FilledForm
from thetalock.store.session_file.layout import NAME_BYTES
from thetalock.store.settings_files import toml_content
from thetalock.store.text import read_text, to_number

_MOST_LETTERS = 4000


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
    elif (over := len(typed) - _MOST_LETTERS) > 0:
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


def read_answers(path: Path, forms: Sequence[Form], by: str) -> dict[str, FilledForm]:
    """A TOML file with a table for each form, by the form's name. Raises InputError."""
    origin, known, found = f"The answers in {path.name}", {f.name: f for f in forms}, {}
    for name, table in toml_content(read_text(path, "file of answers"), origin).items():
        if not (name in known and isinstance(table, dict)):
            listed = ", ".join(f"[{each}]" for each in known) or "none"
            raise InputError(f"{origin}: '{name}' is no form of the protocol, which has: {listed}.")
        questions, typed = {each.key: each for each in known[name].questions}, dict[str, str]()
        for key in table | questions:
            value = table.get(key, "")
            try:
                if key not in questions:
                    raise InputError(f"There is no such question among: {', '.join(questions)}.")
                words = ("yes" if value else "no") if isinstance(value, bool) else str(value)
                typed[key] = checked(questions[key], words)
            except InputError as error:
                raise InputError(f"{origin}, at {name}.{key}: {error}") from None
        found[name] = fill(known[name], typed, by or "file of answers")
    return found
