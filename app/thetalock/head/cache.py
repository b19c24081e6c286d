"""Arrays that are slow to compute, kept between runs."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray

_VERSION = b"1"  # raise it when the same inputs give other arrays
_FILES_KEPT = 24


def cached(
    kind: str, inputs: list[NDArray[Any]], compute: Callable[[], NDArray[Any]]
) -> NDArray[Any]:
    """A cache that is damaged or cannot be written costs time, never the session."""
    key = hashlib.sha256(_VERSION + b"".join(array.tobytes() for array in inputs)).hexdigest()
    usual = platformdirs.user_cache_dir("thetalock", appauthor=False)
    path = Path(os.environ.get("THETALOCK_CACHE") or usual, f"head-{kind}-{key[:24]}.npz")
    # Damage shows as any of a dozen errors; the archive's checksum catches changed bytes.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as archive:
        return np.asarray(archive["values"])
    values = compute()
    with contextlib.suppress(OSError):
        _write(path, values)
        files = sorted(path.parent.glob(f"head-{kind}-*"), key=lambda file: -file.stat().st_mtime)
        for old in files[_FILES_KEPT:]:
            old.unlink()
    return values


def _write(path: Path, values: NDArray[Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, values=values)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
