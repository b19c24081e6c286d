"""Channel names as a lab has them: pasted from anywhere, or in its amplifier's own files."""

import re
from pathlib import Path
from typing import NamedTuple

from defusedxml import DefusedXmlException, ElementTree

from thetalock.model.channels import map_position
from thetalock.model.errors import InputError
from thetalock.store.recordings.brainvision_text import entries_in, fields_of
from thetalock.store.text import read_text

LIST_SUFFIXES = (".vhdr", ".xml", ".bvef", ".txt", ".csv", ".tsv")
_MAX_BYTES = 20_000_000
_HEADINGS = ("name", "label", "channel name", "channel label", "labels", "electrode", "channel")
_NUMBER = re.compile(r"(?:ch|#)? ?\d+[.:)]?", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\t;,]")


class ChannelList(NamedTuple):
    names: list[str]
    order: str  # where their order comes from, as in "by input number"


def names_in(text: str) -> list[str]:
    """From a list, a column, a numbered table or a BrainVision header, in the text's order."""
    text = text.replace("\ufeff", "").replace("\xa0", " ")
    if names := _brainvision_names(text):
        return names
    lines = [line for line in re.sub(r"^\s*channels\s*=", "", text).splitlines() if line.strip()]
    if _SEPARATORS.search(text):
        rows = [[cell.strip(" \"'[]{}") for cell in _SEPARATORS.split(line)] for line in lines]
    else:
        rows = [_words(line.strip(" \"'[]{}"), alone=len(lines) == 1) for line in lines]
    while rows and not any(rows[-1]):  # a spreadsheet's empty rows
        rows.pop()
    rows = _from_headings(rows)
    if len(rows) > 1:
        if column := _column(rows):
            return column
        column = None if _SEPARATORS.search(text) else _column([line.split() for line in lines])
        if column and len(set(column)) == len(column):  # not `EMG 1` above `EMG 2`
            return column
    return [cell for cells in rows for cell in cells if cell]


def read_channel_list(path: Path) -> ChannelList:
    """Raises InputError. A whole recording may take a while to open."""
    suffix = path.suffix.lower()
    if suffix == ".rwksp":
        raise InputError(
            "Recorder's workspaces cannot be read. Record a few seconds with this one, and choose "
            "the .vhdr file."
        )
    if suffix not in LIST_SUFFIXES:
        from thetalock.store.recordings.any_format import open_recording, release_memory

        names = list(open_recording(path).montage.names)
        release_memory()
        return ChannelList(names, "as recorded")
    text = read_text(path, "channel list", _MAX_BYTES)
    if suffix in (".xml", ".bvef"):
        found = ChannelList(_numbered_elements(path, text), "by input number")
    elif suffix == ".vhdr":  # its data file may be elsewhere, or still growing
        found = ChannelList(_brainvision_names(text), "as recorded")
    else:
        found = ChannelList(names_in(text), "as listed")
    if not found.names:
        raise InputError(
            f"{path.name} names no channels. Choose NeurOne's Protocol.xml, a .vhdr or .bvef file, "
            "a recording, or a list of names."
        )
    return found


def _brainvision_names(text: str) -> list[str]:
    entries = entries_in(text)
    keys = sorted((int(key[2:]), key) for key in entries if re.fullmatch(r"ch\d+", key))
    return [fields_of(entries[key])[0] or str(number) for number, key in keys]


def _words(line: str, *, alone: bool) -> list[str]:
    """Spaces part names, unless the line looks like one name such as `EMG left`."""
    words = [word.strip("\"'") for word in re.findall(r"(?:EEG +)?\S+", line)]
    if len(words) > 1 and not alone and _NUMBER.fullmatch(words[0]):
        return [words[0], " ".join(words[1:])]
    return words if len(words) > 2 or any(map(map_position, words[:1])) else [line]


def _from_headings(rows: list[list[str]]) -> list[list[str]]:
    """Leaves out the titles above a table's headings."""
    at = next((at for at, cells in enumerate(rows) if any(cells[1:])), 0)
    return rows[at:] if rows and any(cell.lower() in _HEADINGS for cell in rows[at]) else rows


def _column(rows: list[list[str]]) -> list[str] | None:
    """The names, if the rows are a table: one with headings, or with a number beside each name."""
    first = [cell.lower() for cell in rows[0]]
    for at in (first.index(heading) for heading in _HEADINGS if heading in first):
        cells = [cells[at] if at < len(cells) else "" for cells in rows[1:]]
        if not all(cell.isdecimal() for cell in cells):
            return cells  # an empty one stays, or the names after it would slip by one
    if min(map(len, rows)) < 2:
        return None
    numbered = [all(_NUMBER.fullmatch(cells[at]) for cells in rows) for at in (0, 1)]
    if numbered[0] != numbered[1]:
        return [cells[numbered[0]] for cells in rows]
    return None


def _numbered_elements(path: Path, text: str) -> list[str]:
    """NeurOne's protocol and a cap's electrode file. Ground and reference have no number."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{path.name} cannot be read: {error}. Export it again.") from None
    found = []
    for element in (*root.findall("{*}TableInput"), *root.findall("{*}Electrode")):
        tags = ("PhysicalInputNumber", "InputNumber", "Number")
        number = next(filter(None, (element.findtext(f"{{*}}{tag}") for tag in tags)), "").strip()
        if number.isdecimal():
            found.append((int(number), (element.findtext("{*}Name") or number).strip()))
    return [name for _, name in sorted(found)]
