"""Tables as spreadsheets save them: any separator, a title above, decimal commas."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from thetalock.model.errors import InputError
from thetalock.store.text import MAX_TEXT_BYTES, read_text, to_number

_SEPARATORS = ";\t,|"
_ROWS_ABOVE_HEADINGS = 30
_MISSING = ("", "n/a", "na", "nan", "#n/a", "#nv")
_SUMMARIES = ("total", "sum", "mean", "average", "summe", "gesamt", "ergebnis", "mittelwert")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]  # its line in the file, and its trimmed cells


@dataclass(frozen=True)
class TextTable:
    path: Path
    headings: list[str]
    rows: list[Row]

    def texts(self, heading: str, *, required: bool = False) -> list[str]:
        if self.headings.count(heading) > 1:
            raise InputError(f"{self.path.name} has two columns called {heading}. Keep one.")
        at = self.headings.index(heading)
        found = [cells[at] if at < len(cells) else "" for _, cells in self.rows]
        if required and not all(found):
            raise self.fault(
                self.rows[found.index("")], f"has no {heading}. Fill it in, or remove the row."
            )
        return found

    def numbers(self, heading: str, *, required: bool = True) -> list[float]:
        """Unless they are `required`, missing ones are NaN."""
        cells, found = self.texts(heading, required=required), []
        certain = [cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell)]
        decimal_marks = _last_marks(certain) or _last_marks(cells)
        for row, cell in zip(self.rows, cells, strict=True):
            if _MAYBE_THOUSANDS.fullmatch(cell) and decimal_marks - {cell[-4]}:
                raise self.fault(
                    row,
                    f"has '{cell}' as its {heading}, while other rows mark decimals otherwise. "
                    "Use one decimal mark, and no thousands separator.",
                )
            try:
                missing = not required and cell.lower() in _MISSING
                found.append(math.nan if missing else to_number(cell))
            except ValueError:
                raise self.fault(
                    row, f"has '{cell:.40}' as its {heading}. Give a plain number, such as 1.5."
                ) from None
        return found

    def fault(self, row: Row, what: str) -> InputError:
        return InputError(f"Row {row[0]} of {self.path.name} ({' | '.join(row[1]):.60}) {what}")


def read_table(
    path: Path,
    what: str,
    known: Collection[str],
    max_bytes: int = MAX_TEXT_BYTES,
    *,
    of_words: bool = False,
) -> TextTable:
    """The headings are the row with most of the `known` ones. Without any, all rows are data.

    A table `of_words` always has headings, and any word in it may be data, even "total".
    """
    text = read_text(path, what, max_bytes)
    hint = re.match(r'"?sep=(.)', text, re.IGNORECASE)  # Excel's own
    try:
        score, start, separator = _find_headings(text, hint[1] if hint else _SEPARATORS, known)
        rows = list(_rows(text, separator))[max(start, bool(hint)) :]
    except csv.Error as error:
        raise InputError(f"The {what} {path} is not a table ({error}). Save it as CSV.") from None
    if of_words and rows:
        return TextTable(path, rows[0][1], rows[1:])
    if not score:
        return TextTable(path, [], rows)
    headings = [_heading(cell) for cell in rows[0][1]]
    # Files that were joined repeat their headings.
    table = TextTable(path, headings, [row for row in rows if row[1] != rows[0][1]])
    for row in table.rows:
        if row[1][0].lower().rstrip(":") in _SUMMARIES:
            raise table.fault(row, "sums up the others. Remove it.")
        if len(row[1]) > len(headings):
            raise table.fault(
                row,
                "has more cells than there are headings, as when a decimal comma splits a number. "
                "Mend it, or part the cells by semicolons.",
            )
    return table


def _find_headings(text: str, separators: str, known: Collection[str]) -> tuple[int, int, str]:
    """How many known headings there are, in which row, and what parts them."""
    best = (0, 0, separators[0])
    for separator in separators:
        rows = [cells for _, cells in islice(_rows(text, separator), _ROWS_ABOVE_HEADINGS)]
        for index, cells in enumerate(rows):
            if (score := len({_heading(cell) for cell in cells} & set(known))) > best[0]:
                best = (score, index, separator)
    if best[0]:
        return best
    lines = [line for line in text.split("\n") if line.strip()]
    usual = (s for s in separators if 2 * sum(s in line for line in lines) > len(lines))
    return 0, 0, next(usual, separators[0])


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [" ".join(cell.split()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _last_marks(cells: list[str]) -> set[str]:
    return {mark for cell in cells for mark in re.findall("[.,]", cell)[-1:]}


def _heading(cell: str) -> str:
    """`Onset (s)` is `onset_s`."""
    return re.sub(r"\W+", "_", cell.lower()).strip("_")
