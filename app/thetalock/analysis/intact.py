"""Finds damage before a session is opened.

In SWMR mode HDF5 takes a wrong checksum for a write in progress, and waits for it practically
for ever. Through a Python file object it reads once, and also opens files that a crash left open.
"""

import io
import os
from pathlib import Path
from typing import Any

import h5py

from thetalock.model.errors import InputError
from thetalock.store.recover import was_left_open

_TRIES_WHILE_OPEN = 3  # the recorder may really be writing
_SLACK_BYTES = 1 << 30


class _Padded(io.FileIO):
    """Seems to go on in zeros: after a crash the header can promise more than was written."""

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return super().seek(offset + _SLACK_BYTES * (whence == os.SEEK_END), whence)

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        return len(view)


def check_intact(path: Path) -> None:
    """Raises InputError unless every object and every index of chunks can be read."""
    left_open = was_left_open(path)
    for _ in range(_TRIES_WHILE_OPEN if left_open else 1):
        try:
            with (_Padded if left_open else io.FileIO)(path) as stream, h5py.File(stream) as file:
                dict(file.attrs)
                file.visititems(_walk_chunks)
            return
        except (OSError, RuntimeError, KeyError, ValueError) as error:
            cause = str(error)[:200]
    raise InputError(
        f"{path.name} cannot be opened as a session file: {cause}. "
        "If it is a copy, copy it again from the original."
    )


def _walk_chunks(name: str, item: Any) -> None:
    if isinstance(item, h5py.Dataset):
        item.id.get_storage_size()
