"""What protocols and rigs share: strict tables, and errors that name the key."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from thetalock.model.errors import InputError
from thetalock.model.keys.key import Content, Key, Where, keys_of

LARGEST, LONGEST_LIST, _DEEPEST = 1_000_000_000, 1000, 20
_ALIKE = 0.6  # any less, and two keys are alike by their units alone


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= LARGEST


def _check_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)  # macOS and some editors write é as e and an accent
    if not name.strip() or not name.isprintable() or len(name.encode()) > 48:
        raise ValueError("a name needs 1 to 48 bytes of printable text")
    return name


def _fold(word: str) -> str:
    return unicodedata.normalize("NFC", word.strip().lower())


_NAME, ANY_CASE = AfterValidator(_check_name), AfterValidator(_fold)
# Strict, so that `true` is never read as 1.
Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
NotNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Percent = Annotated[float, Field(strict=True, gt=0, le=100)]
Seconds = Annotated[float, Field(strict=True, gt=0, le=86_400)]
Whole = Annotated[int, Field(strict=True, ge=0, le=LARGEST)]
Count = Annotated[int, Field(strict=True, ge=1, le=LARGEST)]
Name = Annotated[str, _NAME]
NotEmpty = Annotated[str, Field(min_length=1)]


class Problem(NamedTuple):
    where: Where
    text: str
    refuses: bool = True  # or it only warns


class RuleError(ValueError):
    """A rule between keys is broken. Its places count from the table whose rule it is."""

    def __init__(self, text: str, *places: Where | str) -> None:
        super().__init__(text)
        self.places = [tuple(at.split(".")) if isinstance(at, str) else at for at in places]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def of_each_kind(cls) -> Mapping[str, type["Table"]]:
        """The tables that can stand where this one is named, by their `kind`."""
        kind = keys_of(cls).get("kind")
        return dict.fromkeys(kind.keywords if kind else [""], cls)

    def doubts(self) -> Mapping[str, str]:
        """By key, what is odd about it in a way that no `usual` range can say."""
        return {}

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given.keys() - cls.model_fields.keys():
                near = difflib.get_close_matches(key, cls.model_fields, 1, _ALIKE)
                known = ", ".join(cls.model_fields)
                hint = f"Did you mean '{near[0]}'?" if near else f"The known keys are: {known}."
                raise ValueError(f"unknown key '{key}'. {hint}")
        return given


T = TypeVar("T", bound=Table)


def parse(kind: type[T], content: Content, origin: str) -> T:
    content = normalised(kind, content, origin)
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        errors = error.errors()
        problems = dict.fromkeys(_describe(e, content) for e in errors if not is_echo(e, errors))
        raise InputError(f"{origin}: " + " ".join(list(problems)[:4])) from None


def is_echo(details: ErrorDetails, errors: list[ErrorDetails]) -> bool:
    """A list is too short only because pydantic does not count its faulty entries."""
    loc = details["loc"]
    return details["type"] == "too_short" and sum(e["loc"][: len(loc)] == loc for e in errors) > 1


def normalised(kind: type[BaseModel], content: Content, origin: str) -> Content:
    """One spelling for keys, keywords and names. Paths and other text stay as they are."""
    _check_size(content, origin)
    return _table(kind, content, origin)


def _check_size(value: Any, origin: str, name: str = "it", depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise InputError(f"{origin}: '{name}' is nested over {_DEEPEST} deep. Remove it.")
    if isinstance(value, dict | list):
        if len(value) > LONGEST_LIST:
            raise InputError(f"{origin}: '{name}' has over {LONGEST_LIST} entries. Shorten it.")
        for own, inner in value.items() if isinstance(value, dict) else ((name, v) for v in value):
            _check_size(inner, origin, own, depth + 1)
    elif isinstance(value, int) and value.bit_length() > 63:  # TOML's own limit
        raise InputError(f"{origin}: '{name}' has too many digits. Correct it.")


def _table(kind: type[BaseModel], content: Content, origin: str) -> Content:
    keys = keys_of(kind)
    return {
        name: _value(keys[name], value, origin) if name in keys else value
        for name, value in _respelt(content, [name.lower() for name in content], origin).items()
    }


def _value(key: Key, value: Any, origin: str, *, is_entry: bool = False) -> Any:
    if isinstance(value, list):
        return [_value(key, item, origin, is_entry=True) for item in value]
    if isinstance(value, str):
        return spelling(key, value)
    if not (isinstance(value, dict) and key.tables):
        return value
    if key.holds == "named" and not is_entry:
        entries = _respelt(value, [spelling(key, name) for name in value], origin)
        return {name: _value(key, each, origin, is_entry=True) for name, each in entries.items()}
    kind = next((word for name, word in value.items() if name.lower() == "kind"), "")
    return _table(key.table_of({"kind": _fold(str(kind))}), value, origin)


def spelling(key: Key, word: str) -> str:
    if ANY_CASE in key.types or key.name == "kind":
        return _fold(word)
    keywords = {_fold(each): each for each in key.keywords if isinstance(each, str)}
    own = unicodedata.normalize("NFC", word) if _NAME in key.types else word
    return keywords.get(_fold(word), own)


def _respelt(content: Content, names: list[str], origin: str) -> Content:
    if len(set(names)) < len(names):
        listed = ", ".join(content)
        raise InputError(f"{origin}: two of these keys differ only in case or encoding: {listed}.")
    return dict(zip(names, content.values(), strict=True))


def _describe(details: ErrorDetails, content: Any) -> str:
    path = ""
    for part in details["loc"]:  # pydantic adds the names of union members: keep the file's own
        if isinstance(content, list) and isinstance(part, int) and part < len(content):
            path, content = f"{path}[{part + 1}]", content[part]
        elif isinstance(content, dict) and part in content:
            path, content = f"{path}.{part}", content[part]
    where = f"In {path.lstrip('.')}: " if path else ""
    if details["type"] == "missing":
        missing = details["loc"][-1]
        what = "a value" if isinstance(missing, int) else f"'{missing}'"
        return f"{where}{what} is missing. Add it."
    if details["type"] == "value_error":
        message = details["msg"].removeprefix("Value error, ")
        return where + message + ("" if message.endswith((".", "?")) else ".")
    if details["type"] == "union_tag_not_found":
        return f"{where}'kind' is missing. Add it."
    if details["type"] == "union_tag_invalid":
        context = details["ctx"]
        return f"{where}unknown kind '{context['tag']}'. Choose among {context['expected_tags']}."
    if details["type"] == "too_short":
        return f"{where}give at least {details['ctx']['min_length']}."
    if details["type"] == "too_long":
        return f"{where}give at most {details['ctx']['max_length']}."
    found = details["input"]
    quoted = isinstance(found, str) and re.fullmatch(r"-?\d+([.,]\d+)?|true|false", found)
    hint = f" Write {found.replace(',', '.')} without quotes." if quoted else ""
    return f"{where}{details['msg'].replace('Input', 'the value')}; found {found!r:.60}.{hint}"
