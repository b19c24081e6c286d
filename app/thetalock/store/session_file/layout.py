"""The shape of a session file. docs/file-format.md describes it for readers."""

import dataclasses
import typing
from typing import Any

import numpy as np

from thetalock.model.events import TABLES, Event, Tick
from thetalock.model.moment.outside_events import OUTSIDE_TABLES
from thetalock.model.stimulus import Output, Pulse, Stimulus, StimulusSummary

FORMAT_VERSION = 2
PLANNED_PULSES = "planned_pulses"  # its rows have the stamp and the `order` of their request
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
    """A stimulus takes the columns of its summary."""
    hints, columns = typing.get_type_hints(kind, include_extras=True), dict[str, Any]()
    for name in (field.name for field in dataclasses.fields(kind)):
        is_stimulus = hints[name] is Stimulus
        columns |= typing.get_type_hints(StimulusSummary) if is_stimulus else {name: hints[name]}
    return columns


KINDS = {kind.table: kind for kind in (*TABLES, *OUTSIDE_TABLES)}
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
