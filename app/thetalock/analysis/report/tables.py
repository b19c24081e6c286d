"""A table as the page shows it: plain words, few digits, and never wider than the page."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thetalock.analysis.report.findings import number_text

_MOST_ROWS, _MOST_KEYS = 400, 4
_LETTERS_ACROSS, _LONGEST_CELL, _PADDING = 118, 30, 3  # which fit a printed page too
_UNITS = {"ms": "ms", "s": "s", "uv": "µV", "deg": "°", "db": "dB", "hz": "Hz", "percent": "%"}
_UNITS |= {"mm": "mm", "mm2": "mm²", "ma": "mA"}
_CAPITALS = ("SNR", "SD", "CI", "CI90", "wPLI", "Holm", "GG", "F", "TMS", "MEP", "EMG", "TEP")
_SPELT = {word.lower(): word for word in _CAPITALS}
_OF_NAMES = ("measure", "setting", "gate")  # columns whose cells are names like a column's


class TablePart(NamedTuple):
    """Some of its columns. A wide table is shown in several, each beginning with its keys."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def panels(table: pd.DataFrame, names: Mapping[str, str]) -> list[TablePart]:
    """`names` has plain words for sessions and sites."""
    shown = table.head(_MOST_ROWS)
    columns = [name for name in shown if not _says_nothing(table[name])]
    cells = {name: [_cell(value, str(name), names) for value in shown[name]] for name in columns}
    numeric = {name: pd.api.types.is_numeric_dtype(shown[name]) for name in columns}
    widths = {
        name: _PADDING + min(max(map(len, [*own, *heading(str(name)).split()])), _LONGEST_CELL)
        for name, own in cells.items()
    }
    keys = columns[:1]
    for name in columns[1:_MOST_KEYS]:  # as many as tell the rows apart
        if not numeric[name] and shown.duplicated(keys).any():
            keys.append(name)
    others = [name for name in columns if name not in keys]
    room = _LETTERS_ACROSS - sum(widths[name] for name in keys)
    # The fewest parts that fit, of about equal size, so that no column stands alone.
    for count in range(1, max(len(others), 1) + 1):
        shares = [[others[n] for n in own] for own in np.array_split(range(len(others)), count)]
        if all(sum(widths[name] for name in share) <= room for share in shares):
            break
    parts = [keys + share for share in shares]
    return [
        TablePart(
            [heading(str(name)) for name in part],
            [numeric[name] for name in part],
            [list(row) for row in zip(*(cells[name] for name in part), strict=True)],
        )
        for part in parts
    ]


def heading(name: str) -> str:
    *words, last = (_SPELT.get(word, word) for word in re.split(r"[_.]", name))
    unit = f"({_UNITS[last]})" if words and last in _UNITS else _UNITS.get(last, last)
    return " ".join([*words, unit])


def _says_nothing(column: pd.Series) -> bool:
    """The CSV keeps such columns; the page is easier to read without them."""
    return bool((column.isna() | (column == "")).all())


def _cell(value: Any, column: str, names: Mapping[str, str]) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        text = str(value)
        if column in _OF_NAMES and re.fullmatch(r"[a-z0-9_.]+", text):
            return heading(text)
        return (
            names.get(text, text) if column in ("session", "recording", "visit", "site") else text
        )
    if math.isnan(value):
        return "–"
    if re.fullmatch(r"p(_\w+)?", column) and value < 0.001:
        return "< 0.001"
    return number_text(round(value, 3) if column.endswith(("_s", "_ms")) else value)
