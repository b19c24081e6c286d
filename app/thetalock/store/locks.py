"""Claims on a rig or a file, which end with the process that holds them, however it dies."""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout


def claim(what: str) -> FileLock | None:
    """None if it is claimed already. Keep the result, and `release` it when done."""
    name = f"thetalock-{hashlib.sha256(what.encode(errors='replace')).hexdigest()[:24]}.lock"
    lock = FileLock(_shared_folder() / name, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except (Timeout, PermissionError):
        return None
    return lock


def claim_file(path: Path) -> FileLock | None:
    return claim(os.path.normcase(path.resolve()))


def _shared_folder() -> Path:
    """Not /tmp itself: filelock refuses there what another user has ever claimed."""
    folder = Path(tempfile.gettempdir(), "thetalock.claims")
    with contextlib.suppress(FileExistsError, PermissionError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder
