"""The program's log, a file a day. It says what failed, and nothing about a subject."""

import contextlib
import datetime
import logging
import os
import re
import traceback
from pathlib import Path

import platformdirs

log = logging.getLogger("thetalock")
log.addHandler(logging.NullHandler())

_KEPT_FILES = 30
# Folders and files are often named after subjects. Ports are not, and matter for a diagnosis.
_PATH = re.compile(
    r"(?<!\S)(?!['\"]?(?:/dev/|socket:))(?:\S*[/\\]\S*|\S+\.(?:h5|csv|toml|wav|edf|bdf|vhdr|fif)\S*)",
    re.IGNORECASE,
)
_concealed: set[str] = set()


def log_folder() -> Path:
    usual = platformdirs.user_log_path("thetalock", appauthor=False)
    return Path(os.environ.get("THETALOCK_LOGS") or usual)


def log_files() -> list[Path]:
    return sorted(log_folder().glob("thetalock-*.log"))


def start_log() -> None:
    """A log that cannot be written must not keep the program from running."""
    if any(isinstance(handler, logging.FileHandler) for handler in log.handlers):
        return
    with contextlib.suppress(OSError):
        log_folder().mkdir(parents=True, exist_ok=True)
        path = log_folder() / f"thetalock-{datetime.date.today()}.log"
        handler = logging.FileHandler(path, encoding="utf-8", errors="replace")
        handler.setFormatter(_Discreet("%(asctime)s %(processName)s %(levelname)s %(message)s"))
        logging.raiseExceptions = False  # as on a full disk
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        for old in log_files()[:-_KEPT_FILES]:
            old.unlink()


def conceal(*names: object) -> None:
    """Keeps a subject's ID or a folder out of the log, wherever it turns up."""
    _concealed.update(filter(None, map(str, names)))


def without_names(text: str) -> str:
    for name in sorted(_concealed, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", "<hidden>", text)
    return _PATH.sub("<hidden>", text)


def log_defect(error: BaseException) -> str:
    """Logs where an unforeseen error arose, and returns the words for the user."""
    frames = "".join(
        f"\n    {'.'.join(Path(frame.filename).with_suffix('').parts[-2:])}:{frame.lineno} "
        f"in {frame.name}"
        for frame in traceback.extract_tb(error.__traceback__)
    )
    start_log()
    log.error("%s: %s%s", type(error).__name__, error, frames)
    return (
        f"This is a defect in ThetaLock ({type(error).__name__}: {error!s:.200}). "
        "To report it, choose Save diagnostics in the console's Help menu."
    )


class _Discreet(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        record.message = without_names(record.message)
        return super().formatMessage(record)
