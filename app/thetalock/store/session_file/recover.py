"""Mends a session file that a crash left open. The original is never written to."""

import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from thetalock.model.errors import FaultError, InputError
from thetalock.store.locks import claim_file
from thetalock.store.session_file.intact import DAMAGE, open_hdf5, was_left_open
from thetalock.store.session_file.reader import SessionFile

_COPY_BYTES = 32_000_000
_TAIL_S = 1.0
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Recovery:
    seconds: float
    original: Path | None  # None: the file was whole


def find_crashed(paths: Iterable[Path]) -> list[Path]:
    """Those that are open with nobody writing to them."""
    crashed = []
    for path in filter(was_left_open, paths):
        if lock := claim_file(path):
            lock.release()
            crashed.append(path)
    return crashed


def recover(path: Path, progress: Progress = lambda share: None) -> Recovery:
    """Copies all that can be read, checks the copy, and only then gives it the file's name."""
    if not (lock := claim_file(path)):
        raise InputError(f"{path} is being recorded or mended right now. Wait until that ends.")
    copy = path.with_name(f"{path.name}.mending")
    try:
        with SessionFile(path) as session:
            session.check()
            rate_hz, samples = session.rate_hz, session.samples
            kept = {"eeg/samples": (samples, rate_hz)}
            if session.emg:
                kept["emg/samples"] = session.emg.samples, session.emg.rate_hz
        if not was_left_open(path):
            return Recovery(samples / rate_hz, None)
        if shutil.disk_usage(path.parent).free < 1.05 * path.stat().st_size:
            raise InputError(f"Mending {path.name} needs room for a copy of it. Free some space.")
        samples = _copy(path, copy, kept, progress)
        return Recovery(samples / rate_hz, _swap(path, copy))
    except DAMAGE as error:
        raise FaultError(f"{path.name} could not be mended ({error}). It is unchanged.") from None
    finally:
        copy.unlink(missing_ok=True)
        lock.release()


def _copy(path: Path, copy: Path, kept: dict[str, tuple[int, float]], progress: Progress) -> int:
    """`kept` has the length and the rate of each stream."""
    checksums = {}
    with open_hdf5(path) as old, h5py.File(copy, "w", libver=("v110", "v110")) as new:
        new.attrs.update(old.attrs, recovered=1)
        names: list[str] = []
        old.visit(names.append)
        for name in (name for name in names if isinstance(old[name], h5py.Dataset)):
            source, is_eeg = old[name], name == "eeg/samples"
            rows, rate_hz = kept.get(name, (len(source), 0.0))
            rows = _whole_rows(source, rows, round(_TAIL_S * rate_hz) or rows)
            shape = rows, *source.shape[1:]
            target = new.create_dataset(
                name, shape, source.dtype, maxshape=source.maxshape, chunks=source.chunks
            )
            target.attrs.update(source.attrs)
            checksums[name] = 0
            for part in _parts(target):
                target[part] = content = source[part]
                checksums[name] = zlib.crc32(content.tobytes(), checksums[name])
                if is_eeg:
                    progress(0.7 * part.stop / rows)
    with copy.open("r+b") as file:
        os.fsync(file.fileno())
    with h5py.File(copy, "r") as new:
        for name, expected in checksums.items():
            checksum = 0
            for part in _parts(new[name]):
                checksum = zlib.crc32(new[name][part].tobytes(), checksum)
                if name == "eeg/samples":
                    progress(0.7 + 0.3 * part.stop / len(new[name]))
            if checksum != expected:
                raise OSError(f"the copy of /{name} reads back differently")
        return len(new["eeg/samples"])


def _whole_rows(dataset: Any, rows: int, most_cut: int) -> int:
    """A dataset can be longer than what reached the disk. Those last rows read as zeros."""
    if not rows or not (dataset.dtype.names or dataset.ndim > 1):
        return rows
    tail = dataset[max(0, rows - min(most_cut, 10_000)) : rows]
    written = tail.view(np.uint8).reshape(len(tail), -1).any(axis=1)
    return rows - len(tail) + len(np.trim_zeros(written, "b"))


def _parts(dataset: Any) -> Iterator[slice]:
    step = _COPY_BYTES // (dataset.dtype.itemsize * int(np.prod(dataset.shape[1:])))
    return (slice(start, min(start + step, len(dataset))) for start in range(0, len(dataset), step))


def _swap(path: Path, copy: Path) -> Path:
    names = (f"{path.name}.crashed{number or ''}" for number in range(1000))
    original = next(kept for name in names if not (kept := path.with_name(name)).exists())
    path.rename(original)
    try:
        copy.rename(path)
    except OSError:
        original.rename(path)
        raise
    return original
