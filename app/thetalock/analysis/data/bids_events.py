"""A BIDS `events.tsv` as a table of trials. It may list much besides the pulses."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from unicodedata import normalize

import numpy as np

from thetalock.analysis.data.marked_pulses import is_marker, onsets_of
from thetalock.model.cap_words import listed
from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.recordings.recording import Recording
from thetalock.store.tables import TextTable

HEADINGS = ("onset", "duration", "trial_type", "value")
_NAMING = ("condition", "trial_type", "value")
_SAME_S = 0.01


def is_events(table: TextTable) -> bool:
    has = set(table.headings)
    as_bids = "trial_type" in has or (table.path.suffix.lower() == ".tsv" and "duration" in has)
    return "onset" in has and "onset_s" not in has and as_bids


def as_trials(
    table: TextTable, marker: str | None, protocol: Protocol, recording: Recording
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
        if not any(chosen) and len(marked_s := onsets_of(recording, marker)):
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
    rows, used = list(compress(table.rows, chosen)), _counted(compress(types, chosen))
    unused = _counted(compress(types, np.logical_not(chosen)))
    said = f"The pulses are these rows of {table.path.name}: {used}."
    said += f" Left out: {unused}." if unused else ""
    return replace(table, headings=headings, rows=rows), said


def _counted(names: Iterable[str]) -> str:
    return listed(f"'{name}' {count} times" for name, count in Counter(names).items())
