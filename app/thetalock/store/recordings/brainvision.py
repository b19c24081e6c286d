"""BrainVision: a header, the samples and the markers, in three files.

MNE's reader refuses an upper-case suffix and text with a channel in each row, and misreads
big-endian and cut-off vectorised data without a word.
"""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.brainvision_text import entries_in, fields_of
from thetalock.store.recordings.recording import Read, Recording
from thetalock.store.text import read_text, to_number

MAX_MARKER_BYTES = 50_000_000
_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_MAX_HEADERS_SEARCHED = 2000


class _Entries(dict[str, str]):
    """A header's or marker file's entries. To ask for a missing one is bad input."""

    def __init__(self, path: Path, what: str, max_bytes: int = 1_000_000) -> None:
        super().__init__(entries_in(read_text(path, what, max_bytes)))
        self.path = path

    def __missing__(self, key: str) -> str:
        raise InputError(
            f"{self.path.name} is not a whole BrainVision header: it has no entry '{key}'. "
            "Copy or export it again."
        )

    def says(self, key: str, word: str) -> bool:
        return self.get(key, "").upper() == word


def read_brainvision(path: Path) -> Recording:
    """`path` is any of the three files."""
    header = _Entries(_find_header(path), "BrainVision header")
    if header.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError(f"{path.name} holds {header['datatype']} data. Export the raw EEG.")
    count, interval_us = int(header["numberofchannels"]), to_number(header["samplinginterval"])
    rate_hz = 1e6 / interval_us if interval_us else 0.0
    limits.check_shape(path, count, rate_hz)
    channels = [[*fields_of(header[f"ch{n + 1}"]), "", "", ""] for n in range(count)]
    notes: list[str] = []
    if not (data := reader_parts.companion(header.path, header["datafile"], notes)):
        raise InputError(
            f"{header['datafile']}, which holds the samples of {header.path.name}, is missing. "
            "Put the .vhdr, .vmrk and .eeg files in one folder."
        )
    as_text = header["dataformat"].upper() == "ASCII"
    read, samples, ragged = (_text if as_text else _binary)(header, data, count)
    promised = int(header.get("datapoints") or 0)
    marks, started = _marks(header, notes)
    if ragged or samples < promised:
        notes.append(reader_parts.cut_off_note(samples, promised, rate_hz))
    elif any(at > samples for _, at in marks):
        notes.append("It may be cut off.")
    seams = sum(name.startswith("New Segment/") and at > 0 for name, at in marks)
    notes += reader_parts.seams_notes(seams)
    markers = [(name, at / rate_hz) for name, at in marks if name != "New Segment/"]
    names, references = ([fields[n] for fields in channels] for n in (0, 1))
    montage = reader_parts.referenced(Montage(names), references)
    stored = Recording(path, montage, rate_hz, samples, read, notes=tuple(notes), started=started)
    stored = reader_parts.with_markers(replace(stored, in_memory=as_text), markers)
    if not as_text and header.says("binaryformat", "INT_16"):
        stored = replace(stored, rail_uv=(reader_parts.TOP_OF_16_BITS,) * count)
    steps = np.array([to_number(fields[2] or "1") for fields in channels])
    units = [fields[3] or "µV" for fields in channels]
    return reader_parts.with_line_markers(reader_parts.in_microvolts(stored, units, steps))


def _find_header(path: Path) -> Path:
    if path.suffix.lower() == ".vhdr":
        return path
    if header := reader_parts.beside(path, f"{path.stem}.vhdr"):
        return header
    for header in sorted(path.parent.glob("*.[vV][hH][dD][rR]"))[:_MAX_HEADERS_SEARCHED]:
        entries = _Entries(header, "BrainVision header")
        named = (entries.get(key, "").casefold() for key in ("datafile", "markerfile"))
        if path.name.casefold() in named:
            return header
    raise InputError(
        f"{path.name} cannot be read without its BrainVision header, {path.stem}.vhdr. "
        "Put that in the same folder."
    )


def _marks(header: _Entries, notes: list[str]) -> tuple[list[tuple[str, int]], datetime | None]:
    """Each marker's type and description, and its sample; and when the recording began."""
    if not (stated := header.get("markerfile")):
        return [], None
    if not (path := reader_parts.companion(header.path, stated, notes)):
        notes.append(f"Its marker file, {stated}, is missing.")
        return [], None
    entries = _Entries(path, "BrainVision marker file", MAX_MARKER_BYTES)
    rows = [fields_of(entry) for key, entry in entries.items() if re.fullmatch(r"mk\d+", key)]
    whole = [row for row in rows if len(row) > 3 and row[2].isdecimal()]
    if len(whole) < len(rows):
        notes.append(f"{path.name} is damaged: {len(rows) - len(whole)} markers are left out.")
    stamp = next((row[5] for row in whole if row[0] == "New Segment" and len(row) > 5), "")
    try:
        started = datetime.strptime(stamp[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:  # absent, or blanked out
        started = None
    return [(f"{row[0]}/{row[1]}", int(row[2]) - 1) for row in whole], started


def _binary(header: _Entries, data: Path, channels: int) -> tuple[Read, int, bool]:
    """The reader, the number of samples, and whether the last one is incomplete."""
    limits.check_streamable(data)
    if (kind := header["binaryformat"].upper()) not in _TYPES:
        raise InputError(f"{data.name} holds {kind} numbers. Export it as IEEE_FLOAT_32.")
    dtype = np.dtype((">" if header.says("usebigendianorder", "YES") else "<") + _TYPES[kind])
    offset, trailer = (int(header.get(key) or 0) for key in ("dataoffset", "trailersize"))
    size = max(0, data.stat().st_size - offset - trailer)
    samples, rest = divmod(size, channels * dtype.itemsize)
    if not header.says("dataorientation", "VECTORIZED"):
        return reader_parts.read_binary(data, dtype, channels, offset), samples, bool(rest)
    length = int(header.get("datapoints") or 0)
    if samples < length or (rest and not length):
        raise _channels_lost(data)
    length = length or samples
    return reader_parts.read_binary(data, dtype, channels, offset, length), length, False


def _text(header: _Entries, data: Path, channels: int) -> tuple[Read, int, bool]:
    limits.check_loadable(data, data.stat().st_size)
    lines, columns = (int(header.get(key) or 0) for key in ("skiplines", "skipcolumns"))
    comma = "." if header.get("decimalsymbol") == "," else " "
    by_channel = header.says("dataorientation", "VECTORIZED")
    numbers, lengths, ragged = bytearray(), set(), False
    with data.open(encoding="latin-1") as file:
        for number, line in enumerate(file):
            if number < lines or not line.strip():
                continue
            cells = line.replace(",", comma).split()[columns:]
            if ragged := not by_channel and len(cells) < channels and not line.endswith("\n"):
                break
            numbers += np.array(cells, np.float32).data
            lengths.add(len(cells))
    values: Any = np.frombuffer(numbers, np.float32)
    if by_channel and (len(lengths) != 1 or len(values) != channels * min(lengths)):
        raise _channels_lost(data)
    if not by_channel and lengths - {channels}:
        raise ValueError(f"not every line of {data.name} has {channels} numbers")
    values = values.reshape(channels, -1).T if by_channel else values.reshape(-1, channels)
    return lambda start, stop: values[start:stop], len(values), ragged


def _channels_lost(data: Path) -> InputError:
    return InputError(
        f"{data.name} is cut off. It holds one channel after another, so the last ones are lost. "
        "Copy it again from the original."
    )
