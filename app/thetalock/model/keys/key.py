"""A key is described once, on its field. The forms and docs/keys.md follow from that.

    pulses: Count = key(1, "Pulses in a burst", usual=(1, 5))
    "The docstring under a field is its help."

Keys that recur share a type: `Annotated[Count, About("Trials")]`. A plain field gets its label from
its `title` or its name, and its help from its `description`.
"""

import ast
import inspect
import itertools
import textwrap
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

from pydantic import BaseModel, Field

Content = dict[str, Any]  # a table as its file has it
Where = tuple[str | int, ...]  # the way from the top of a file to a table or a value
Rule = Callable[[Any, Where], Any]  # given the file's Tree, and the way to the key's own table
_UNITS = {"s": "s", "hz": "Hz", "uv": "µV", "deg": "°", "ma": "mA", "mm": "mm", "percent": "%"}
_UNITS |= {"ms": "ms", "us": "µs", "c": "°C", "cm": "cm", "px": "pixels", "min": "min", "db": "dB"}


@dataclass(frozen=True, eq=False)
class About:
    label: str = ""  # the key's suffix adds the unit, unless this ends with one
    help: str = ""
    usual: tuple[float, float] | tuple[float, float, str] | None = None  # and what to ask above
    shown_if: Rule | None = None  # otherwise it does nothing, and is hidden unless it is set
    only_if: Rule | None = None  # otherwise it is refused, so the form sets its value aside
    rare: bool = False  # hidden until it is asked for, or set
    choices: Mapping[Any, str] = field(default_factory=dict)  # words for values
    empty: str = ""  # what leaving it out means
    implied: Rule | None = None  # what leaving it out comes to, where that depends on other keys
    refers: str = ""  # it names one of the file's "conditions", "sites", "thresholds"...
    defines: str = ""  # it is such a name
    path: Callable[[str], bool] | None = None  # tells a path, which counts from the file's folder
    private: bool = False  # left out of exports and diagnostics, as paths are
    editor: str = ""  # a control other than the one that its type calls for
    fresh: Content | None = None  # how a table begins that can be switched on, or added
    entry: str = "entry"  # what one table of a collection is called


class _OnField(About):
    """It counts over what the field's type says."""


def key(default: Any, label: str = "", **about: Any) -> Any:
    """A field with its `About`. The default `...` makes it required, and a class makes a table."""
    info: Any = Field(default_factory=default) if callable(default) else Field(default)
    info.metadata.append(_OnField(label, **about))
    return info


@dataclass(frozen=True)
class Key:
    """One key of one table."""

    table: type[BaseModel]
    name: str

    @cached_property
    def about(self) -> About:
        """All that its bases, its type and its field say. The last word counts."""
        bases = reversed(self.table.__mro__)
        fields = filter(None, (getattr(base, "model_fields", {}).get(self.name) for base in bases))
        ordered = (sorted(f.metadata, key=lambda each: isinstance(each, _OnField)) for f in fields)
        said = [each for metadata in ordered for each in metadata if isinstance(each, About)]
        unsaid = vars(About())
        return About(**{k: v for each in said for k, v in vars(each).items() if v != unsaid[k]})

    @property
    def unit(self) -> str:
        stem, _, last = self.name.rpartition("_")
        return _UNITS.get(last, "") if stem and not stem.endswith("per") else ""

    @property
    def label(self) -> str:
        stem = self.name.rpartition("_")[0] if self.unit else self.name
        text = self.about.label or words(stem)
        with_unit = f"{text} ({self.unit})" if self.unit and not text.endswith(")") else text
        return self.table.model_fields[self.name].title or with_unit

    @cached_property
    def help(self) -> str:
        own = [base for base in self.table.__mro__ if self.name in inspect.get_annotations(base)]
        docstring = next(filter(None, (_docstrings(base).get(self.name) for base in own)), "")
        return self.table.model_fields[self.name].description or docstring or self.about.help

    @cached_property
    def types(self) -> list[Any]:
        """Every type and validator that its annotation mentions."""
        info = self.table.model_fields[self.name]
        return [*_members(info.annotation), *info.metadata]

    @cached_property
    def tables(self) -> dict[str, type[BaseModel]]:
        """By their `kind`, where that tells several apart."""
        named = (t for t in self.types if isinstance(t, type) and hasattr(t, "of_each_kind"))
        return {kind: each for table in named for kind, each in table.of_each_kind().items()}

    @cached_property
    def holds(self) -> Literal["value", "table", "named", "listed"]:
        origins = [typing.get_origin(t) for t in self.types]
        if not self.tables:
            return "value"
        return "named" if dict in origins else "listed" if tuple in origins else "table"

    @cached_property
    def lengths(self) -> list[int | None]:
        """Of its lists, from the outside in. None is any length."""
        lists = [t for t in self.types if typing.get_origin(t) in (tuple, list)]
        fixed = [t for t in lists if typing.get_origin(t) is tuple and ... not in t.__args__]
        return [len(t.__args__) if t in fixed else None for t in lists]

    @cached_property
    def keywords(self) -> list[Any]:
        literals = (t for t in self.types if typing.get_origin(t) is Literal)
        return [word for literal in literals for word in typing.get_args(literal)]

    @property
    def choices(self) -> dict[Any, str]:
        """Its keywords and usual values, in words."""
        said = dict(self.about.choices)
        if self.keywords and not self.takes_numbers:
            said = {value: text for value, text in said.items() if value in self.keywords}
        return said | {word: words(str(word)) for word in self.keywords if word not in said}

    @property
    def takes_numbers(self) -> bool:
        return float in self.types or int in self.types

    @property
    def is_required(self) -> bool:
        return self.table.model_fields[self.name].is_required()

    @property
    def is_optional(self) -> bool:
        is_switched = self.holds == "table" and self.about.fresh is not None
        return self.table.model_fields[self.name].default is None or is_switched

    @property
    def default(self) -> Any:
        """As a file would say it."""
        if self.is_required or self.is_optional:
            return None
        return _plain(self.table.model_fields[self.name].get_default(call_default_factory=True))

    def table_of(self, content: Any) -> type[BaseModel]:
        kind = content.get("kind") if isinstance(content, dict) else None
        first = next(iter(self.tables.values()))
        return self.tables.get(kind if isinstance(kind, str) else "", first)


@cache
def keys_of(table: type[BaseModel]) -> dict[str, Key]:
    return {name: Key(table, name) for name in table.model_fields}


def kind_words(table: type[BaseModel], kind: str) -> str:
    """What a lab calls a stage or a make of device."""
    about = keys_of(table)["kind"].about
    return about.choices.get(kind) or about.label or words(kind)


def words(name: str) -> str:
    short = ("tms", "mni", "eeg", "lsl", "dll")
    parts = name.replace("-", "_").split("_")
    text = " ".join(part.upper() if part in short else part for part in parts)
    return text[:1].upper() + text[1:]


def _members(annotation: Any) -> list[Any]:
    return [annotation, *(m for part in typing.get_args(annotation) for m in _members(part))]


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


@cache
def _docstrings(table: type) -> dict[str, str]:
    """Read when a form asks. Pydantic would read every table's at the start of every process."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(table))).body
    return {
        ast.unparse(line.target): " ".join(str(under.value.value).split())
        for line, under in itertools.pairwise(ast.iter_child_nodes(definition))
        if isinstance(line, ast.AnnAssign)
        and isinstance(under, ast.Expr)
        and isinstance(under.value, ast.Constant)
    }
