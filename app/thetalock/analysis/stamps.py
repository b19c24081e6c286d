"""Digests that change when files or the program do. It loads none of the analyses' libraries."""

import functools
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from thetalock import __version__

_PACKAGE = Path(__file__).parents[1]
_MOST_FILES = 20_000
_READ_BYTES = 256_000  # a small file can be edited twice within one tick of the disk's clock


class Watched(NamedTuple):
    """A file, or the files in a folder. It need not exist."""

    path: str
    depth: int = 0  # of the folders that are looked into
    endings: tuple[str, ...] = ("",)  # of the names that count there, in lower case


def stamp(places: Iterable[Watched], without: Iterable[Watched] = ()) -> str:
    """Where there are too many files to look at, no two stamps are alike."""
    ignored = {place.path for place in without}
    found = ((name, _is_named(place, name)) for place in places for name in _names(place, ignored))
    if len(names := list(islice(found, _MOST_FILES + 1))) > _MOST_FILES:
        return uuid4().hex
    return _digest([(name, _state(name, reads)) for name, reads in sorted(names) if name])


@functools.cache
def program() -> str:
    """Results of other code are stale, even where the version has stayed the same.

    All of the package counts, as a job also runs its readers, filters and estimators. So do the
    templates, and each installed library, whose folder of metadata is named after its version.
    """
    templates = Path(str(resources.files("thetalock_resources.pages"))).glob("*.*")
    sources = (path.read_bytes() for path in sorted([*_PACKAGE.rglob("*.py"), *templates]))
    libraries = {each.name for folder in sys.path for each in Path(folder).glob("*.dist-info")}
    built = getattr(sys, "frozen", False) and _state(sys.executable)  # an installer has no sources
    code = hashlib.sha256(b"".join(sources)).hexdigest()
    return _digest([__version__, sys.version, code, sorted(libraries), built])


def _names(place: Watched, ignored: set[str]) -> Iterator[str]:
    """An empty name stands for an entry that does not count."""
    if not os.path.isdir(place.path):  # noqa: PTH112  # which never raises
        yield place.path
    elif place.depth:
        with suppress(OSError), os.scandir(place.path) as listing:
            for entry in listing:
                if entry.path in ignored:
                    continue
                if not os.path.isdir(entry):  # noqa: PTH112
                    yield entry.path if entry.name.lower().endswith(place.endings) else ""
                elif not entry.name.startswith("."):
                    yield from _names(Watched(entry.path, place.depth - 1, place.endings), ignored)


def _is_named(place: Watched, name: str) -> bool:
    """Others only lie beside a recording. Reading them could fetch a whole folder from a cloud."""
    return name == place.path or all(place.endings)


def _state(name: str, reads: bool = False) -> tuple[object, ...]:
    try:
        status = (path := Path(name)).stat()
        content = path.read_bytes() if reads and 0 < status.st_size <= _READ_BYTES else b""
    except OSError as error:
        return (error.errno,)
    times = status.st_mtime_ns, status.st_ctime_ns
    return status.st_size, status.st_ino, *times, hashlib.sha256(content).hexdigest()


def _digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()
