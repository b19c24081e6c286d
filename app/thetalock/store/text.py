"""Reads text files as people save them: from Notepad, or from a German Excel."""

import codecs
import math
import re
from pathlib import Path

from thetalock.model.errors import InputError

MAX_TEXT_BYTES = 1_000_000
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}|\xef\xbb\xbf")
_NOT_ASCII = re.compile(rb"[\x80-\xff]{4,}")
# Only where the groups cannot be decimals: 1,234.5, 1.234,5 and 1 234,5.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")


def read_text(path: Path, what: str, max_bytes: int = MAX_TEXT_BYTES, *, exact: bool = True) -> str:
    """`what` names the kind of file in errors, as in "protocol".

    Unless it must be `exact`, text in a foreign code page is let through with wrong letters.
    """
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
    try:
        text = content.decode(encoding := _encoding(content))
    except UnicodeError:
        text = "\0"
        if encoding == "utf-8-sig" and b"\0" not in content:
            lines = content.removeprefix(codecs.BOM_UTF8).splitlines()
            if exact:
                _refuse_doubtful_letters(content, lines, f"the {what} {path}")
            text = "\n".join(map(_decode_line, lines)) + "\n" * content.endswith((b"\n", b"\r"))
    if "\0" in text:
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


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeError:
        return line.decode("cp1252", "replace")


def _refuse_doubtful_letters(content: bytes, lines: list[bytes], origin: str) -> None:
    """Windows-1252 decodes nearly anything, but western words are mostly ASCII."""
    partly_utf8 = _UTF8_LETTER.search(content)
    for number, line in enumerate(lines, 1):
        if (text := _decode_line(line)).encode() == line:
            continue
        foreign = any(len(set(run)) > 2 for run in _NOT_ASCII.findall(line))
        if partly_utf8 or foreign or "\ufffd" in text:
            raise InputError(
                f"Line {number} of {origin} has letters in an unknown encoding: {text:.60}. "
                "Check them, and save it as UTF-8."
            )
