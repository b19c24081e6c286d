"""Writes tables and names files so that users' text stays text."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from thetalock.model.errors import InputError
from thetalock.store.text import as_text_cell


def slug(text: str) -> str:
    """Safe as part of a file name on any system."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:80]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.map(lambda cell: as_text_cell(cell) if isinstance(cell, str) else cell)
    safe.columns = [as_text_cell(str(name)) for name in table.columns]
    flags = safe.select_dtypes(bool).columns
    text = safe.astype(dict.fromkeys(flags, int)).to_csv(
        index=False, float_format="%.12g", lineterminator="\n"
    )
    # Excel misreads UTF-8 without the mark, and scripts trip on it: so only where it is needed.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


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
