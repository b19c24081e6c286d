"""A BIDS `events.tsv` as a table of trials. It may list much besides the pulses."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from unicodedata import normalize

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.cap_words import listed
from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.tables import TextTable

HEADINGS = ("onset", "duration", "trial_type", "value")
_NAMING = ("condition", "trial_type", "value")
_SAME_S = 0.01


def is_events(table: TextTable) -> bool:
    has = set(table.headings)
    as_bids = "trial_type" in has or (table.path.suffix.lower() == ".tsv" and "duration" in has)
    return "onset" in has and "onset_s" not in has and as_bids


def is_marker(name: str, wanted: str) -> bool:
    """`S1` is `Stimulus/S  1`. Several are parted by commas."""
    keys = {"".join(each.split()).casefold() for each in wanted.split(",")}
    return any("".join(form.split()).casefold() in keys for form in (name, name.split("/")[-1]))


def as_trials(
    table: TextTable, marker: str | None, protocol: Protocol, onsets_of: Callable[[str], Floats]
) -> tuple[TextTable, str]:
    """The rows that are pulses, under our own headings; and a sentence on which those are."""
    columns = {name: table.texts(name) for name in _NAMING if name in table.headings}
    stated = [
        name for name, cells in columns.items() if {cell.lower() for cell in cells} - {"", "n/a"}
    ]
    conditions = columns[stated[0]] if stated else ["pulse"] * len(table.rows)
    types = columns["trial_type"] if "trial_type" in stated else conditions
    if marker:
        chosen = [
            any(is_marker(cells[row], marker) for cells in columns.values())
            for row in range(len(types))
        ]
        if not any(chosen) and len(marked_s := onsets_of(marker)):
            onsets_s = table.numbers("onset", required=False)
            chosen = [bool(np.abs(marked_s - onset_s).min() <= _SAME_S) for onset_s in onsets_s]
    else:
        names = (*protocol.conditions, *protocol.analysis.evoked.contrast, CATCH)
        known = {name.casefold() for name in names}
        own = [name.startswith("stimulus/") for name in types]  # as ThetaLock exports them
        named = [normalize("NFKC", name).casefold().rstrip(".") in known for name in conditions]
        chosen = own if any(own) else named if any(named) else [True] * len(types)
    if not table.rows:
        raise InputError(f"{table.path.name} lists no events. Give it a row for each pulse.")
    if not any(chosen):
        raise InputError(
            f"No row of {table.path.name} has '{marker}' as its trial_type or value. "
            f"It has {_counted(types)}. Name the pulses with --marker."
        )
    renamed = {"onset": "onset_s"} | dict.fromkeys(stated[:1], "condition")
    headings = [renamed.get(name, "" if name == "condition" else name) for name in table.headings]
    rows = [row for row, kept in zip(table.rows, chosen, strict=True) if kept]
    used, unused = (
        _counted([name for name, kept in zip(types, chosen, strict=True) if kept == wanted])
        for wanted in (True, False)
    )
    said = f"The pulses are these rows of {table.path.name}: {used}."
    return replace(table, headings=headings, rows=rows), said + f" Left out: {unused}." * bool(
        unused
    )


def _counted(names: list[str]) -> str:
    return listed(f"'{name}' {count} times" for name, count in Counter(names).items())
