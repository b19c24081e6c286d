"""The shape of a session file. docs/files.md describes it for readers."""

import dataclasses
import typing
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import numpy as np

from thetalock.model.emg_events import EmgClock, EmgGap
from thetalock.model.events import Array, Event, Request, Stamped, Text, Tick
from thetalock.model.form_events import FormAnswer  # noqa: F401  (its tables are found below)
from thetalock.model.moment.outside_events import Posed
from thetalock.model.reasons import Reason
from thetalock.model.sound_events import SceneSound  # noqa: F401
from thetalock.model.stimulus import Output, Pulse, Stimulus, StimulusSummary

Columns = dict[str, np.ndarray[Any, Any]]
FORMAT_VERSION = 2
PLANNED_PULSES = "planned_pulses"  # its rows have the stamp and the `order` of their request
EMG_TABLES = (EmgClock.table, EmgGap.table)  # only with an EMG device
NAME_BYTES = 64
STAMP_COLUMNS = [("time_s", "<f8"), ("sample", "<f8"), ("tick", "<i8"), ("order", "<i8")]
TICK_TYPE = np.dtype([(name, "<i8" if name == "holds" else "<f8") for name in Tick._fields])
ARRAY_INDEX_TYPE = np.dtype(
    [("name", "S128"), ("start", "<i8"), ("rows", "<i8"), ("columns", "<i8")]
)


def _row_type(hints: dict[str, Any]) -> np.dtype[Any]:
    """SWMR allows no strings of variable length, so text columns have a fixed width."""
    plain = {int: "<i8", float: "<f8", bool: "u1", str: f"S{NAME_BYTES}", Output: "S16"}
    columns = [(key, plain.get(hint) or f"S{hint.__metadata__[0]}") for key, hint in hints.items()]
    return np.dtype(STAMP_COLUMNS + columns)


def _hints(kind: type[Event]) -> dict[str, Any]:
    """A stimulus takes the columns of its summary, and a reason those of its words and its code."""
    hints, columns = typing.get_type_hints(kind, include_extras=True), dict[str, Any]()
    spread = {
        Stimulus: typing.get_type_hints(StimulusSummary),
        Reason: {"reason": Text, "reason_code": Annotated[str, 128]},
    }
    for name in (field.name for field in dataclasses.fields(kind)):
        columns |= spread.get(hints[name], {name: hints[name]})
    return columns


_EVENTS = (*Event.__subclasses__(), *Posed.__subclasses__())
KINDS = {kind.table: kind for kind in _EVENTS if kind not in (Posed, Array)}
ROW_TYPES = {name: _row_type(_hints(kind)) for name, kind in KINDS.items()} | {
    PLANNED_PULSES: _row_type({"request": int, **typing.get_type_hints(Pulse), "anchor": bool})
}


def split_text(text: str, width_bytes: int) -> list[str]:
    """Pieces that each fit a column, cut between characters."""
    content, pieces = text.encode(errors="replace"), []
    while content:
        pieces.append(content[:width_bytes].decode(errors="ignore"))
        content = content[len(pieces[-1].encode()) :]
    return pieces or [""]


def decoded(rows: Any) -> Columns:
    return {
        key: np.char.decode(rows[key], "utf-8") if kind.kind == "S" else rows[key]
        for key, (kind, _) in rows.dtype.fields.items()
    }


def tables_of(numbered: Iterable[tuple[int, Stamped]]) -> Columns:
    """The rows of these events by table, the planned pulses first. Each comes with its `order`."""
    rows: dict[str, list[tuple[Any, ...]]] = {PLANNED_PULSES: []}
    for order, (event, *stamp) in numbered:
        for name, values in _rows(event):
            rows.setdefault(name, []).extend((*stamp, order, *row) for row in _cells(name, values))
    return {name: np.array(own, ROW_TYPES[name]) for name, own in rows.items()}


def _rows(event: Event) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each with the name of its table."""
    values = {field.name: getattr(event, field.name) for field in dataclasses.fields(event)}
    if isinstance(reason := values.get("reason"), Reason):
        values |= {"reason": str(reason), "reason_code": reason.code}
    if isinstance(event, Request):
        values |= event.stimulus.summary._asdict()
        for n, pulse in enumerate(event.stimulus.pulses):
            own = {"request": event.request, "anchor": n == event.stimulus.anchor}
            yield PLANNED_PULSES, pulse._asdict() | own
    yield event.table, values


def _cells(table: str, given: dict[str, Any]) -> list[list[Any]]:
    """One row, or several with one `order` where a `text` is too long for its column."""
    columns = ROW_TYPES[table]
    values = {name: given[name] for name in (columns.names or ())[len(STAMP_COLUMNS) :]}
    pieces = {
        name: split_text(value, columns[name].itemsize)
        for name, value in values.items()
        if isinstance(value, str)
    }
    first = values | {name: parts[0].encode() for name, parts in pieces.items()}
    more = [first | {"text": part.encode()} for part in pieces.get("text", [])[1:]]
    return [list(row.values()) for row in (first, *more)]
