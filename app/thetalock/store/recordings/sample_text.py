"""Columns of samples in a text file, which may have millions of rows."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.arrays import Floats, Indices
from thetalock.store.recordings import limits
from thetalock.store.tables import TextTable
from thetalock.store.text import read_text, to_number

_SECONDS = {
    r"s|secs?|seconds?|sek|sekunden": 1.0,
    r"ms|msecs?|milli(sec|seconds?|sekunden)": 1e-3,
    r"[uµ\u03bc]s|microseconds?": 1e-6,
    r"min|minutes?": 60.0,
}
_JUDGED_CELLS, _JUDGED_LETTERS = 200, 100_000


def read_sample_text(path: Path) -> str:
    return read_text(path, "recording as text", limits.MAX_TEXT_BYTES)


def seconds_in(unit: str) -> float | None:
    return next((s for words, s in _SECONDS.items() if re.fullmatch(words, unit.lower())), None)


def is_number(cell: str) -> bool:
    try:
        to_number(cell)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Columns:
    """pandas reads them. One that holds more than plain numbers goes by the rules of all tables."""

    path: Path
    cells: Any  # a DataFrame, indexed by the line in the file

    @classmethod
    def parse(cls, path: Path, text: str, separator: str, first_line: int) -> "Columns":
        import pandas as pd

        start = text[:_JUDGED_LETTERS]
        comma = len(re.findall(r"\d,\d", start)) > len(re.findall(r"\d\.\d", start))
        comma &= separator != ","
        spaced = separator == " "
        rows = (row.split() if spaced else row.split(separator) for row in start.split("\n"))
        cells = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if spaced else separator,
            names=range(max(map(len, rows)) + 1),
            decimal="," if comma else ".",
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
        cells.index += first_line
        return cls(path, cells.dropna(how="all"))

    @property
    def width(self) -> int:
        return int(np.flatnonzero(self.cells.notna().any()).max(initial=-1)) + 1

    @property
    def lines(self) -> Indices:
        return np.asarray(self.cells.index)

    def texts(self, column: int) -> Any:
        return self.cells[column].fillna("").astype(str).str.strip().to_numpy()

    def is_text(self, column: int) -> bool:
        if (cells := self.cells[column]).dtype.kind in "fiu":
            return False
        judged = [is_number(str(cell)) for cell in cells.dropna().iloc[:_JUDGED_CELLS]]
        return 2 * sum(judged) < len(judged)

    def numbers(self, column: int, heading: str) -> Floats:
        """Missing ones are NaN."""
        if (cells := self.cells[column]).dtype.kind in "fiu":
            return np.asarray(cells.replace([np.inf, -np.inf], np.nan), float)
        rows = [(line, [cell]) for line, cell in zip(cells.index, self.texts(column), strict=True)]
        return np.array(TextTable(self.path, [heading], rows).numbers(heading, required=False))
