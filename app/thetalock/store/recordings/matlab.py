"""MATLAB files of any version, as dictionaries."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

_HEADER_BYTES = 128
_COMPRESSED = 15


def unpacked_bytes(path: Path) -> int:
    """How much loading the file would take, found without loading it."""
    if h5py.is_hdf5(path):
        sizes: list[int] = []
        try:
            with h5py.File(path, "r") as file:
                file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        except OSError as error:
            raise ValueError("it is cut off" if "truncated" in str(error) else error) from None
        return sum(sizes)
    with path.open("rb") as stream:
        if 0 in (header := stream.read(_HEADER_BYTES))[:4]:  # version 4, which packs nothing
            return path.stat().st_size
        if not (order := {b"IM": "<", b"MI": ">"}.get(header[126:])):
            raise ValueError("it is not a MATLAB file")
        return _variables_bytes(stream, order, path.stat().st_size)


def load_matlab(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects in FieldTrip's cfg
        content: dict[str, Any] = read_mat(path, ignore_fields=["previous", "callinfo"])
    return content


def as_list(value: Any) -> list[Any]:
    """A cell array. Loading unwraps one that has a single cell."""
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    return value if isinstance(value, list) else [] if value is None else [value]


def as_text(value: Any) -> str:
    """A string, or a number as MATLAB would show it. Empty for `[]`."""
    if value is None or not np.size(value):
        return ""
    item = np.ravel(value)[0]
    return str(item).strip() if isinstance(item, str) else f"{item:.12g}"


def texts(value: Any) -> list[str]:
    """The rows of a character array, or the cells of a cell array."""
    return [as_text(each) for each in as_list(value)]


def records(structures: Any, *fields: str) -> list[tuple[str, ...]]:
    """These fields of each element of a structure array, as text. The first must be there."""
    if isinstance(structures, list):
        return [row for each in structures for row in records(each, *fields)]
    if not isinstance(structures, dict):
        return []
    columns = [as_list(structures.get(field)) for field in fields]
    return [
        tuple(as_text(column[row]) if row < len(column) else "" for column in columns)
        for row in range(len(columns[0]))
    ]


def _variables_bytes(stream: BinaryIO, order: str, file_bytes: int) -> int:
    total = 0
    while len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        if (end := stream.tell() + size) > file_bytes or not size:
            raise ValueError("it is cut off")
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
            _, size = struct.unpack(f"{order}II", start)
        total += size
        stream.seek(end)
    return total
