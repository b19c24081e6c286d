"""What is wrong with a draft, beside the fields that it is about and in the form's words."""

import re
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from thetalock.model.errors import InputError
from thetalock.model.keys.key import Where, keys_of, kind_words
from thetalock.model.table import Problem, RuleError, is_echo, normalised
from thetalock_ui.console.start.form.draft import Draft

# A key in a sentence, perhaps with a value.
_KEY = re.compile(r'\b([a-z]+2?(?:_[a-z0-9]+)+|[a-z]+2?(?= = ))(?: = "?([\w-]+)"?)?')
_NEEDED = "Fill this in."
_PLAINER = {
    "missing": _NEEDED,
    "too_short": "Give at least {min_length}.",
    "too_long": "Give at most {max_length}.",
    "greater_than": "Give more than {gt:.10g}.",
    "greater_than_equal": "Give {ge:.10g} or more.",
    "less_than": "Give less than {lt:.10g}.",
    "less_than_equal": "Give {le:.10g} or less.",
    "int_type": "Give a whole number.",
    "float_type": "Give a number.",
}


@dataclass
class Review:
    """The model alone judges."""

    valid: BaseModel | None  # None while anything is refused
    problems: list[Problem]

    @classmethod
    def of(cls, draft: Draft) -> "Review":
        try:
            valid = draft.root.model_validate(normalised(draft.root, draft.content, "The file"))
        except InputError as error:
            return cls(None, [Problem((), str(error))])
        except ValidationError as error:
            found, errors = draft.dangling(refuses=True), error.errors()
            said = {problem.where for problem in found}
            found += [p for e in errors for p in _problems(draft, e, errors) if p.where not in said]
            return cls(None, list(dict.fromkeys(found)))
        return cls(valid, draft.dangling(refuses=False))

    def at(self, where: Where) -> list[Problem]:
        return [problem for problem in self.problems if problem.where == where]

    def within(self, where: Where) -> list[Problem]:
        return [problem for problem in self.problems if problem.where[: len(where)] == where]


def reword(draft: Draft, text: str, near: Where = ()) -> str:
    """A sentence about a file, with labels for its keys and pages for its tables."""
    keys = {key.name: key for _, key in draft.fields()} | keys_of(draft.table_at(near))
    kinds = {kind: table for key in keys.values() for kind, table in key.tables.items()}

    def key_words(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name == "kind" and value in kinds:
            return f"“{kind_words(kinds[value], value)}”"
        if not (key := keys.get(name)):
            return match[0]
        said = f": {key.choices.get(value, value)}" if value and value != "true" else ""
        return f"“{key.label}”{said}"

    def table_words(match: re.Match[str]) -> str:
        title = draft.page_of(tuple(match[1].split(".")))
        return f"the page {title}" if title else match[0]

    text, brace, entry = re.sub(r"; found .*|^In \w+: ", "", text).partition(" = [{")
    text = _KEY.sub(key_words, re.sub(r"\[([\w.]+)\]", table_words, text))
    if brace:  # an entry to add, whose keys belong to another table
        text += ", with" + entry.replace(" }]", "")
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def _problems(draft: Draft, details: ErrorDetails, errors: list[ErrorDetails]) -> list[Problem]:
    where, kind = _place(draft, details), details["type"]
    if kind == "value_error":
        error = details["ctx"]["error"]
        places = [(*where, *at) for at in error.places] if isinstance(error, RuleError) else []
        return [Problem(at, reword(draft, str(error), at)) for at in places or [where]]
    if is_echo(details, errors):
        return []
    if kind == "missing" and draft.is_table(where):
        needed = [
            (*where, n) for n, key in keys_of(draft.table_at(where)).items() if key.is_required
        ]
        return [Problem(at, _NEEDED) for at in needed or [where]]
    plain = _NEEDED if details["input"] == "" else _PLAINER.get(kind)
    if kind == "missing" and (key := draft.key_at(where)).lengths and key.about.refers:
        plain = "Choose at least one."
    return [Problem(where, plain.format(**details.get("ctx", {})) if plain else details["msg"])]


def _place(draft: Draft, details: ErrorDetails) -> Where:
    """Pydantic's path also names the members of unions, and the items of plain lists."""
    where: Where = ()
    parts = iter(details["loc"])
    for part in parts:
        if draft.is_collection(where) and (*where, part) in draft.entries(where):
            where = (*where, part)
            if isinstance(part, int) and len(draft.key_at(where).tables) > 1:
                next(parts, None)
        elif draft.is_table(where) and part in keys_of(draft.table_at(where)):
            where = (*where, part)
    return where
