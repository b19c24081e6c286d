"""Reads text files as people save them: from Notepad, or from a German Excel."""

import contextlib
import logging
import math
import re
from pathlib import Path

from thetalock.model.errors import InputError

MAX_TEXT_BYTES = 1_000_000
# Only where the groups cannot be decimals: 1,234.5, 1.234,5 and 1 234,5.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")

logging.getLogger("bs4").addHandler(logging.NullHandler())  # it complains of an empty file


def decode(content: bytes) -> str:
    """A byte order mark decides. Without one, the bytes are UTF-8 or else Windows-1252."""
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode("utf-8-sig")
    from bs4 import UnicodeDammit  # slow to import

    # Detectors that go by statistics take a UTF-8 minus sign in a short table for Windows-1252.
    return UnicodeDammit(content, user_encodings=["utf-8", "cp1252"]).unicode_markup or ""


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
    if "\0" in (text := decode(content)):
        raise InputError(f"The {what} {path} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def to_number(cell: str) -> float:
    """Accepts a decimal comma. Raises ValueError for anything but a finite number."""
    text = re.sub(r"\s", " ", cell.strip()).replace("−", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    number = float(text.replace(",", ".").replace("_", "?"))
    if not math.isfinite(number):
        raise ValueError(cell)
    return number


def as_text_cell(text: str) -> str:
    """Keeps a spreadsheet from running a user's text as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
