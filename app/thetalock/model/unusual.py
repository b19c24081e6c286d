"""Values that are far outside custom, or look like another unit. They warn, and refuse nothing."""

from collections.abc import Iterator
from typing import Any

from thetalock.model.keys.key import Key, Where, keys_of
from thetalock.model.table import Table, is_number

Unusual = tuple[Where, str]  # a key, and what to ask about it
VOLTS, ZERO = "Is it in mV or V, not µV?", "Has it a zero too many?"
# By unit, what to ask below and above the usual range.
_QUESTIONS = {
    "s": ("Is it a burst's spacing?", "Is it in ms, not seconds?"),
    "ms": ("Is it in seconds, not ms?", ZERO),
    "min": ("", "Is it in seconds, not minutes?"),
    "µV": (VOLTS, ZERO),
    "mA": ("Is it in A, not mA?", "Is it in µA, not mA?"),
}


def unusual(table: Table, at: Where = ()) -> Iterator[Unusual]:
    for name, key in keys_of(type(table)).items():
        yield from _within(getattr(table, name), key, (*at, name))
    yield from (((*at, name), text) for name, text in table.doubts().items())


def _within(value: Any, key: Key, at: Where) -> Iterator[Unusual]:
    if isinstance(value, Table):
        yield from unusual(value, at)
    elif isinstance(value, dict | tuple):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _within(inner, key, (*at, part) if key.tables else at)
    elif (usual := key.about.usual) and is_number(value) and value != key.default:
        below, above = _QUESTIONS.get(key.unit, ("Is it a share, not a percentage?", ZERO))
        if not usual[0] <= value <= usual[1]:
            question = below if value < usual[0] else usual[2] if len(usual) == 3 else above
            yield at, f"{key.name} is {value:g}, far outside custom. {question}"
