"""Copies of a study's files in its second folder, each read back and compared by SHA-256."""

import hashlib
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from thetalock.bus.system import forget_cached
from thetalock.model.errors import InputError
from thetalock.store.locks import claim_file
from thetalock.study.database import NAME, DamagedDatabaseError, Database
from thetalock.study.entries import FileCopy
from thetalock.study.runs import Run
from thetalock.study.study import Study

SUMS, VERSIONS = "SHA256SUMS", "other-versions"
_CHUNK_BYTES, _LOOK_AGAIN_S = 1 << 22, 0.2


def check_second_folder(study: Study, folder: Path) -> None:
    """Raises InputError. It is never made here: that would hide a drive that is not there."""
    if not os.path.isdir(folder):  # noqa: PTH112  # which raises nothing for a share that refuses
        raise InputError(f"The second folder, {folder}, is not there. Connect its drive.")
    if folder.resolve().is_relative_to(study.folder.resolve()):
        raise InputError(f"{folder} is inside the study. Choose a folder on another drive.")


def holds_copy(folder: Path) -> bool:
    """Whether its database has a checksum there, which any writing would spoil."""
    try:
        return any(line[66:] == NAME.encode() for line in (folder / SUMS).read_bytes().splitlines())
    except OSError:
        return False


def is_copied(study: Study, run: Run) -> bool:
    """By the study's entries, so that a drive which is not there holds nobody up."""
    return study.is_database_copied and all(_entry(study, name) for name in _names(run))


def copy_missing(study: Study, progress: Callable[[float], None] = lambda _: None) -> int:
    """All that the second folder lacks, and the database. Returns the number of the visits' files.

    Raises InputError once it has copied what it can. Nothing is lost by that, or by a kill.
    """
    if not (folder := study.second_folder):
        return 0
    check_second_folder(study, folder)
    made, problems = list[FileCopy](), list[str]()

    @contextmanager
    def trying(name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            problems.append(f"{name} was not copied to {folder}: {error.strerror or error}.")

    with _alone_in(folder, progress):
        runs = [run for cohort in study.cohorts for run in cohort.runs]
        runs.sort(key=lambda run: run.resumed, reverse=True)
        names = [name for run in runs for name in _names(run) if _is_due(study, name, folder)]
        try:
            for done, name in enumerate(names):

                def advance(share: float, done: int = done) -> None:
                    progress((done + share) / len(names))

                with trying(name):
                    made += _copy_file(study.folder, name, folder, advance)
        finally:
            if made:
                study.add(*made)
        with trying(NAME):
            copy = _copy_database(study, folder)
            if not study.is_database_copied:
                study.add(copy)
    if problems:
        more = f" Nor were {len(problems) - 1} more." if problems[1:] else ""
        raise InputError(f"{problems[0]}{more} Check that drive, and that it has room.")
    return len(made)


def _names(run: Run) -> Iterator[str]:
    """Its session files, and what the sessions wrote beside them."""
    for name in run.files:
        yield name
        beside = (name.rpartition(".")[0] + end for end in ("_rescue.h5", "_masking.wav"))
        yield from (each for each in beside if (run.folder / each).exists())


def _entry(study: Study, name: str) -> FileCopy | None:
    """Of the file as it is now; or as it last was, if it is gone."""
    entry = study.copies.get(name)
    with suppress(OSError):
        status = (study.folder / name).stat()
        if entry and (entry.size_bytes, entry.modified_ns) != (status.st_size, status.st_mtime_ns):
            return None
    return entry


def _is_due(study: Study, name: str, folder: Path) -> bool:
    """Also if another drive has taken the folder's place."""
    if entry := _entry(study, name):
        for place in _places(name, entry.sha256):
            with suppress(OSError):
                if (folder / place).stat().st_size == entry.size_bytes:
                    return False
    return (study.folder / name).is_file()


def _places(name: str, sha256: str) -> tuple[str, str]:
    """The second serves where another file has the first."""
    return name, f"{VERSIONS}/{sha256[:16]}/{name.rpartition('/')[2]}"


@contextmanager
def _alone_in(folder: Path, progress: Callable[[float], None]) -> Iterator[None]:
    while not (claim := claim_file(folder)):
        progress(0.0)
        time.sleep(_LOOK_AGAIN_S)
    try:
        yield
    finally:
        claim.release()


def _copy_file(
    home: Path, name: str, folder: Path, progress: Callable[[float], None]
) -> list[FileCopy]:
    """None of a file that is being recorded."""
    if not (claim := claim_file(home / name)):
        return []
    try:
        status = (home / name).stat()
        sha256 = _copy(home / name, folder, name, progress)
    finally:
        claim.release()
    size = {"size_bytes": status.st_size, "modified_ns": status.st_mtime_ns}
    return [FileCopy.model_validate({"file": name, "sha256": sha256, "to": str(folder)} | size)]


def _copy_database(study: Study, folder: Path) -> FileCopy:
    """Entries are only ever added, so a database that has none but ours is our earlier copy."""
    try:
        there = {entry.id for entry in Database(folder).read()[0]}
    except (DamagedDatabaseError, InputError):
        there = {""}
    at = datetime.now().astimezone()
    with tempfile.TemporaryDirectory() as scratch:
        Database(study.folder).save_to(snapshot := Path(scratch, NAME))
        ours = there <= {entry.id for entry in Database(snapshot.parent).read()[0]}
        sha256 = _copy(snapshot, folder, NAME, lambda _: None, replaces=ours)
        size = snapshot.stat().st_size
    return FileCopy(at=at, file=NAME, size_bytes=size, sha256=sha256, to=str(folder))


def _copy(
    source: Path,
    folder: Path,
    name: str,
    progress: Callable[[float], None],
    *,
    replaces: bool = False,
) -> str:
    """Returns its SHA-256. It gets its name only once it is whole and has been read back."""
    target = folder / name
    if not replaces and target.exists():
        sha256 = _digest(source, lambda share: progress(share / 2))
        for name in _places(name, sha256):  # noqa: B020
            if not (target := folder / name).exists():
                break
            if _digest(target, lambda share: progress(0.5 + share / 2)) == sha256:
                _list(folder, name, sha256)
                return sha256
        else:
            raise OSError(f"{name} is damaged there, and must be moved away")
    with _partial(folder) as partial:
        if shutil.disk_usage(folder).free < source.stat().st_size:
            raise OSError("the drive is full")
        with partial.open("wb") as copy:
            sha256 = _digest(source, lambda share: progress(share / 2), copy.write)
            copy.flush()
            os.fsync(copy.fileno())
            forget_cached(copy.fileno())
        if _digest(partial, lambda share: progress(0.5 + share / 2)) != sha256:
            raise OSError("the copy did not read back as it was written")
        target.parent.mkdir(parents=True, exist_ok=True)
        (partial.replace if replaces else partial.rename)(target)
    _list(folder, name, sha256)
    return sha256


def _digest(
    path: Path, progress: Callable[[float], None], write: Callable[[bytes], object] = len
) -> str:
    digest, size = hashlib.sha256(), path.stat().st_size
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            digest.update(chunk)
            write(chunk)
            progress(min(file.tell() / max(size, 1), 1.0))
    return digest.hexdigest()


def _list(folder: Path, name: str, sha256: str) -> None:
    """As `sha256sum --check` reads it."""
    path, ending = folder / SUMS, f" *{name}".encode()
    lines = path.read_bytes().splitlines() if path.exists() else []
    lines = [line for line in lines if line[64:] != ending] + [sha256.encode() + ending]
    with _partial(folder) as partial:
        with partial.open("wb") as file:
            file.write(b"\n".join([*lines, b""]))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


@contextmanager
def _partial(folder: Path) -> Iterator[Path]:
    """One for each PC, so the next copy clears what a kill has left."""
    path = folder / f".thetalock-{socket.gethostname()}.partial"
    path.unlink(missing_ok=True)
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()
