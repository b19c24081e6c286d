"""Writes tables and names files so that users' text stays text."""

import contextlib
import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thetalock.model.errors import InputError
from thetalock.store.text import as_text_cell


def slug(text: str) -> str:
    """Safe as part of a file name on any system."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:80]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    writer = csv.writer(lines := io.StringIO(), lineterminator="\n")
    writer.writerow(as_text_cell(str(name)) for name in table.columns)
    writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))
    text = lines.getvalue()
    # Excel misreads UTF-8 without the mark, and scripts trip on it: so only where it is needed.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def _cells(column: pd.Series) -> list[object]:
    """Each different value is made safe, or formatted, once: long tables repeat most of theirs."""
    if not isinstance(column.dtype, np.dtype | pd.StringDtype) or column.dtype == object:
        column = column.map(lambda cell: cell)  # which finds the kind that they all have
    if column.dtype == object:  # in which 1, 1.0 and True would pass for one value
        return [_cell(cell) for cell in column.where(column.notna(), "")]
    if column.dtype.kind == "f":
        places, values = pd.factorize(column.to_numpy(float).view(np.int64))  # −0 stays apart
        cells = ["" if math.isnan(n) else f"{n:.12g}" for n in values.view(float).tolist()]
    else:
        places, values = pd.factorize(column.astype(int) if column.dtype == bool else column)
        cells = [*map(_cell, values.tolist()), ""]  # a missing value has the place -1
    return list(np.array(cells, object)[places])


def _cell(cell: Any) -> Any:
    return as_text_cell(cell) if isinstance(cell, str) else cell


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or folder} cannot be written: {error.strerror or error}. "
            "Close it in other programs, free some space, or choose another folder."
        ) from None
