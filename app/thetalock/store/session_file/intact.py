"""Opens a session's HDF5 so that damage is an error, never an endless wait.

In SWMR mode HDF5 takes a wrong checksum for a write in progress, and waits for it practically
for ever. So nothing here reads in that mode. A file that is still being written, or that a crash
left open, is shown to HDF5 as if it had been closed. HDF5 also loops for ever in a damaged heap of
strings, which has no checksum, so each heap is checked before HDF5 gets it.
"""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from thetalock.model.errors import InputError

# What h5py and numpy raise on a file that was cut off or overwritten.
DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError)
_SIGNATURE = b"\x89HDF\r\n\x1a\n\x03"
# A version 3 superblock: the byte that says "being written", the file's length, its checksum.
_OPEN_FLAGS, _LENGTH, _CHECKSUM = 11, slice(28, 36), slice(44, 48)
_HEAP = b"GCOL\x01"
_HEAP_ENTRY = struct.Struct("<H6xQ")  # an object's number and size; the heap's own size likewise
_ENDLESS_BYTES = 1 << 44
_WORD = 0xFFFFFFFF


def was_left_open(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(_OPEN_FLAGS + 1)
    except OSError:
        return False
    return start.startswith(_SIGNATURE) and start[_OPEN_FLAGS:] not in (b"", b"\0")


def promised_bytes(path: Path) -> int:
    """The length that a file which was left open had at its last flush."""
    with path.open("rb") as file:
        return int.from_bytes(file.read(_LENGTH.stop)[_LENGTH], "little")


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    kind = _AsIfClosed if was_left_open(path) else _Checked
    with kind(path) as stream, h5py.File(stream, "r") as file:
        yield file


def damaged(path: Path, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:200].strip("'\".")
    if isinstance(error, OSError) and error.errno:
        return InputError(f"{path} cannot be opened: {os.strerror(error.errno)}. Check the path.")
    if "truncated file" in cause:
        cause = "it is cut off"
    elif "signature not found" in cause:
        cause = "it is not HDF5" if path.stat().st_size else "it is empty"
    else:
        cause = f"it is damaged ({cause})"
    return InputError(
        f"{path.name} cannot be opened as a session file: {cause}. "
        "If it is a copy, copy it again from the original."
    )


class _Checked(io.FileIO):
    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        start, count = super().tell(), super().readinto(view) or 0
        if view[: min(count, len(_HEAP))] == _HEAP:
            self._check_heap(start)
            super().seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        def entry(at: int) -> tuple[int, int]:
            io.FileIO.seek(self, at)
            return _HEAP_ENTRY.unpack(self.read(_HEAP_ENTRY.size).ljust(_HEAP_ENTRY.size, b"\0"))

        at, end = start + _HEAP_ENTRY.size, start + entry(start)[1]
        while at + _HEAP_ENTRY.size <= end:
            number, size = entry(at)
            step = _HEAP_ENTRY.size + size + -size % 8 if number else size  # 0 is the free space
            if not _HEAP_ENTRY.size <= step <= end - at:
                raise OSError("its attributes are overwritten")
            at += step


class _AsIfClosed(_Checked):
    """Seems closed and endless: a flush can point past the length that the header gives."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        head = bytearray(self.read(_CHECKSUM.stop).ljust(_CHECKSUM.stop, b"\0"))
        head[_OPEN_FLAGS] = 0
        head[_LENGTH] = _ENDLESS_BYTES.to_bytes(8, "little")
        head[_CHECKSUM] = _lookup3(bytes(head[: _CHECKSUM.start])).to_bytes(4, "little")
        self._head, self._at = head, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._at = offset + (0, self._at, _ENDLESS_BYTES)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        super().seek(self._at)
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        head = self._head[self._at : self._at + len(view)]
        view[: len(head)] = head
        self._at += len(view)
        return len(view)


def _lookup3(content: bytes) -> int:
    """Jenkins's hash, which is HDF5's checksum."""

    def turned(word: int, bits: int) -> int:
        return (word << bits | word >> (32 - bits)) & _WORD

    state = [0xDEADBEEF + len(content)] * 3
    blocks = list(struct.iter_unpack("<3I", content + bytes(-len(content) % 12)))
    for number, words in enumerate(blocks, 1):
        a, b, c = ((old + word) & _WORD for old, word in zip(state, words, strict=True))
        if number < len(blocks):
            for bits in (4, 6, 8, 16, 19, 4):
                a, b, c = b, (c + b) & _WORD, ((a - c) & _WORD) ^ turned(c, bits)
            state = [a, b, c]
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - turned(b, bits)) & _WORD, a
    return int(b)
