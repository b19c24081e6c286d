"""Room for one site's epochs: in memory, or for a long visit in a temporary file."""

import math
import mmap
import os
import shutil
import sys
import tempfile
import threading
import time
import weakref

import numpy as np

from thetalock.model.arrays import Samples
from thetalock.model.errors import FaultError, InputError

MOST_IN_MEMORY_BYTES, MOST_BYTES = 1_500_000_000, 20_000_000_000
_SPARE_BYTES, _HANDED_BACK_S = 1_000_000_000, 0.01


def room_for(trials: int, channels: int, times: int) -> Samples:
    """Trials × channels × times, not yet filled.

    Index it with arrays one trial or channel at a time: NumPy lets no other thread run meanwhile,
    and all that it touches stays resident.
    """
    size = 4 * math.prod(shape := (trials, channels, times))
    if size <= MOST_IN_MEMORY_BYTES:
        # NumPy would ask for huge pages, which a virtual machine is several times slower to give.
        return np.frombuffer(bytearray(size), np.float32).reshape(shape)
    need = f"{trials} epochs of {channels} channels need {size / 1e9:.1f} GB"
    if size > MOST_BYTES:
        raise InputError(
            f"{need}, and the limit for one site is {MOST_BYTES / 1e9:g} GB. "
            "Split the trials over sites."
        )
    # A session that is being recorded may need the same disk.
    if shutil.disk_usage(folder := tempfile.gettempdir()).free < size + _SPARE_BYTES:
        raise FaultError(
            f"{need}, so they cannot be read into {folder}. Free some space there, or name "
            "another folder in the environment variable TMPDIR."
        )
    with tempfile.TemporaryFile() as file:  # it goes with the mapping, also after a crash
        file.truncate(size)
        if sys.platform == "linux":  # or the next job would count on the same space
            os.posix_fallocate(file.fileno(), 0, size)
        mapping = mmap.mmap(file.fileno(), size)
    if advice := getattr(mmap, "MADV_DONTNEED", None):  # Windows trims a process by itself
        threading.Thread(
            target=_hand_back, args=(weakref.ref(mapping), advice), daemon=True
        ).start()
    return np.frombuffer(mapping, np.float32).reshape(shape)


def _hand_back(reference: weakref.ref[mmap.mmap], advice: int) -> None:
    """Each page that was touched would stay with the process. Its content stays in the file."""
    while (mapping := reference()) is not None:
        mapping.madvise(advice)  # type: ignore[attr-defined, unused-ignore]
        del mapping
        time.sleep(_HANDED_BACK_S)
