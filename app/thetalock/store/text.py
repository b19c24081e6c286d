"""Reads text files as people save them: from Notepad, or from a German Excel."""

import codecs
import csv
import io
import math
from pathlib import Path

from thetalock.model.errors import InputError

MAX_TEXT_BYTES = 1_000_000


def read_text(path: Path, what: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """`what` names the kind of file in errors, as in "protocol"."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(
            f"The {what} {path} cannot be read: {error.strerror}. Check the path."
        ) from None
    if len(content) > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes / 1e6:g} MB, the limit for a {what}. "
            "Check that it is the right file."
        )
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    raise InputError(f"The {what} {path} is not a text file. Save it as UTF-8 text.")


def read_rows(path: Path, what: str, max_bytes: int = MAX_TEXT_BYTES) -> list[list[str]]:
    """A table's trimmed cells, without empty rows. Tabs, semicolons or commas part the cells."""
    text = read_text(path, what, max_bytes)
    first, _, rest = text.partition("\n")
    if first.lower().startswith("sep=") and len(first) == 5:  # Excel's own hint
        text, delimiter = rest, first[4]
    else:
        lines = [line for line in text.splitlines() if line.strip()]
        usual = (d for d in "\t;|" if 2 * sum(d in line for line in lines) > len(lines))
        delimiter = next(usual, ",")
    try:
        rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The {what} {path} is not a table ({error}). Save it as CSV.") from None
    trimmed = ([cell.strip() for cell in row] for row in rows)
    return [row for row in trimmed if any(row)]


def to_number(cell: str) -> float:
    """Accepts a decimal comma. Raises ValueError for anything but a finite number."""
    number = float(cell.replace("−", "-").replace(",", ".").replace("_", "?"))
    if not math.isfinite(number):
        raise ValueError(cell)
    return number


def as_text_cell(text: str) -> str:
    """Keeps a spreadsheet from running a user's text as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _encodings(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in content[:2]:
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]
