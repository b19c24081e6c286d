"""How one version of a protocol differs from another."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any, NamedTuple

from thetalock.model.design.design import Design

_OF_REPORT = ("analysis", "description", "quality", "name", "questions")
_ABSENT = "none"


class Difference(NamedTuple):
    key: str  # as in stages[3].trials, counted from 1
    before: str
    after: str

    @property
    def reaches_subject(self) -> bool:
        return re.split(r"[.\[]", self.key)[0] not in _OF_REPORT

    @property
    def words(self) -> str:
        return f"{self.key}: {self.before} → {self.after}"


@dataclass(frozen=True)
class Amendment:
    at: datetime
    first_session: str  # its file's name
    differences: tuple[Difference, ...]
    reason: str = ""
    by: str = ""


def differences(before: Design, after: Design) -> tuple[Difference, ...]:
    """Of what they mean: comments, the order of keys and stated defaults make none."""
    old, new = (d.model_dump(mode="json", serialize_as_any=True) for d in (before, after))
    return tuple(_compare("", old, new, _stated(before), _stated(after)))


def _stated(design: Design) -> dict[str, Any]:
    return design.model_dump(mode="json", serialize_as_any=True, exclude_unset=True)


def _compare(key: str, old: Any, new: Any, old_said: Any, new_said: Any) -> Iterator[Difference]:
    """A table that comes or goes is shown as it was written, without its defaults."""
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict) and _kind(old) == _kind(new):
        for name in old | new:
            parts = (_part(each, name) for each in (old, new, old_said, new_said))
            yield from _compare(f"{key}.{name}" if key else name, *parts)
    elif _is_tables(old) and _is_tables(new):
        kinds = SequenceMatcher(None, list(map(_kind, old)), list(map(_kind, new)), False)
        for _, low, high, start, stop in kinds.get_opcodes():
            for was, now in zip_longest(range(low, high), range(start, stop)):
                place = f"{key}[{(was if now is None else now) + 1}]"
                pairs = (old, was), (new, now), (old_said, was), (new_said, now)
                yield from _compare(place, *(_part(*pair) for pair in pairs))
    else:
        yield Difference(key, _words(old, old_said), _words(new, new_said))


def _part(whole: Any, at: str | int | None) -> Any:
    if isinstance(whole, dict):
        return whole.get(at)
    return whole[at] if whole and isinstance(at, int) else None


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _kind(table: dict[str, Any]) -> str:
    return str(table.get("kind", ""))


def _words(value: Any, said: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k} = {_words(value[k], each)}" for k, each in (said or value).items())
    if isinstance(value, list):
        return f"[{', '.join(_words(v, _part(said, n)) for n, v in enumerate(value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return _ABSENT if value is None else json.dumps(value, ensure_ascii=False)
