"""A task's table of trials, and the files that a protocol's tasks were read with."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from pydantic import Field

from thetalock.model.table import Table

Facts = Mapping[str, str]  # one row, by column
MOST_ROWS, MOST_COLUMNS, MOST_FILES = 10_000, 50, 1000
_REFERENCE = re.compile(r"\{([^{}\n]+)\}")


class FileRead(Table):
    """ThetaLock writes these itself, into the copy of the protocol that a session keeps."""

    sha256: str = ""
    cells: str = Field("", exclude=True)  # of a table of trials, as plain CSV


def column_name(heading: str) -> str:
    """`Set size` is `set_size`."""
    return re.sub(r"\W+", "_", heading.lower()).strip("_")


def references(value: object) -> list[str]:
    """The columns that a value names in {braces}."""
    if isinstance(value, tuple):
        return [name for each in value for name in references(each)]
    return [*map(column_name, _REFERENCE.findall(value))] if isinstance(value, str) else []


def filled(text: str, facts: Facts) -> str:
    """Braces around anything but a column's name stay as they are."""
    return _REFERENCE.sub(lambda found: facts.get(column_name(found[1]), found[0]), text)


def cell_number(cell: str) -> float:
    """Accepts a decimal comma. Raises ValueError."""
    if not re.fullmatch(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", cell := cell.strip()):
        raise ValueError(f"'{cell:.40}' is no number. Give a plain one, such as 1.5")
    return float(cell.replace(",", ".").replace("−", "-"))


def plain_cell(cell: object) -> float | str:
    """Equal for `Left` and `left`, and for `0,50` and 0.5."""
    try:
        return cell_number(str(cell))
    except ValueError:
        return str(cell).strip().casefold()


class TrialTable(NamedTuple):
    columns: tuple[str, ...] = ()
    rows: tuple[Facts, ...] = ()

    @classmethod
    def of(cls, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> "TrialTable":
        """Raises ValueError."""
        columns = tuple(map(column_name, headings))
        if len(rows) > MOST_ROWS or len(columns) > MOST_COLUMNS:
            raise ValueError(f"it has over {MOST_ROWS} rows or {MOST_COLUMNS} columns. Shorten it")
        if not rows:
            raise ValueError("it has no trials. Put headings in the first row, and trials below")
        if "" in columns:
            raise ValueError(f"column {columns.index('') + 1} has no heading. Give it one")
        if twice := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(f"two columns are called {twice[0]}. Rename one")
        for number, cells in enumerate(rows, 1):
            if len(cells) > len(columns):
                raise ValueError(
                    f"row {number} has more cells than there are headings, as when a decimal "
                    "comma splits a number. Mend it, or part the cells by semicolons"
                )
        padded = ([*cells, *[""] * len(columns)] for cells in rows)
        return cls(columns, tuple(dict(zip(columns, cells, strict=False)) for cells in padded))

    def as_text(self) -> str:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerows([self.columns, *(row.values() for row in self.rows)])
        return text.getvalue()


@lru_cache(16)
def parse_rows(text: str) -> TrialTable:
    """Typed, pasted from a spreadsheet, or stored. Raises ValueError."""
    if not text.strip():
        return TrialTable()
    first = text.strip().partition("\n")[0]
    separator = next((each for each in "\t;," if each in first), ",")
    try:
        lines = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"it is no table ({error}). Check its quotes") from None
    rows = [[cell.strip() for cell in cells] for cells in lines]
    for cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    headings, *trials = [cells for cells in rows if cells] or [[]]
    return TrialTable.of(headings, trials)
