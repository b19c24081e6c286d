"""Lets readers share an open session file, since opening takes longer than reading."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path

from thetalock.store.session_file.reader import SessionFile

_MOST_OPEN = 16  # a study may have more files than a process may hold open
_OPEN = ContextVar[dict[Path, SessionFile] | None]("open", default=None)  # the last used is last


@contextmanager
def opening_once() -> Iterator[None]:
    """Within it, `opened` keeps this thread's files open. Windows cannot move an open file."""
    files: dict[Path, SessionFile] = {}
    token = _OPEN.set(files)
    try:
        yield
    finally:
        _OPEN.reset(token)
        for file in files.values():
            file.close()


def opened(path: Path, *, for_samples: bool = False) -> AbstractContextManager[SessionFile]:
    """`for_samples` may lack the attributes and channels. MNE asks for each epoch by itself."""
    if (files := _OPEN.get()) is None:
        return SessionFile(path, _samples_only=for_samples)
    files[path] = files.pop(path) if path in files else SessionFile(path)
    if len(files) > _MOST_OPEN:
        files.pop(next(iter(files))).close()
    return nullcontext(files[path])
