"""The program's log, a file a day. It says what failed, and nothing about a subject."""

import contextlib
import datetime
import functools
import json
import logging
import os
import re
import traceback
import unicodedata
import urllib.parse
from pathlib import Path

import platformdirs

log = logging.getLogger("thetalock")
log.addHandler(logging.NullHandler())

_KEPT_FILES = 30
_LINE = "%(asctime)s | %(processName)s | %(levelname)s | %(message)s"
_OF_TODAYS_RULES = re.compile(r"[\d:, -]{23} \| ")
_FIGURE = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)*")  # COM3 and DS8R are names
# Folders and files are often named after subjects. Ports are not, and matter for a diagnosis.
_PATH = re.compile(
    r"(?<!\S)(?!['\"]?(?:/dev/|socket:))(?:\S*[/\\]\S*|\S+\.(?:h5|csv|toml|wav|edf|bdf|vhdr|fif)\S*)",
    re.IGNORECASE,
)
_QUOTED_PATH = re.compile(  # which may hold spaces, as an error of the system prints it
    r"""(?<!\w)b?(['"])(?:[A-Z]:[/\\]|[~.]*[/\\](?!dev/))(?:\\.|(?!\1).)*\1""", re.IGNORECASE
)
# In the environment, since the engine and the analyses log from processes of their own.
_CONCEALED, _MOST_CONCEALED = "THETALOCK_CONCEALED", 64


def log_folder() -> Path:
    usual = platformdirs.user_log_path("thetalock", appauthor=False)
    return Path(os.environ.get("THETALOCK_LOGS") or usual)


def log_files() -> list[Path]:
    return sorted(log_folder().glob("thetalock-*.log"))


def shareable_lines(path: Path) -> list[str]:
    """Release 0.1.0 logged errors in full, with thresholds. Its lines stay on the PC."""
    lines = path.read_text("utf-8", "replace").splitlines(keepends=True)
    return [line for line in lines if _OF_TODAYS_RULES.match(line)]


def start_log() -> None:
    """A log that cannot be written must not keep the program from running."""
    if any(isinstance(handler, logging.FileHandler) for handler in log.handlers):
        return
    with contextlib.suppress(OSError):
        log_folder().mkdir(parents=True, exist_ok=True)
        path = log_folder() / f"thetalock-{datetime.date.today()}.log"
        handler = logging.FileHandler(path, encoding="utf-8", errors="replace")
        handler.setFormatter(_Discreet(_LINE))
        logging.raiseExceptions = False  # as on a full disk
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        for old in log_files()[:-_KEPT_FILES]:
            old.unlink()


def conceal(*names: object) -> None:
    """Keeps a subject's ID or a folder out of the log, wherever it turns up."""
    added = []
    for name in filter(None, names):
        added.append(str(name))
        if isinstance(name, Path):
            # An error may name only a parent. _PATH takes a path only as far as its first space.
            parts = (*name.absolute().parts, *Path(os.path.realpath(name)).parts)
            added += [part for part in parts if " " in part]
    added = [name for name in dict.fromkeys(added) if any(map(str.isalnum, name))]
    kept = [name for name in _concealed() if name not in added]
    os.environ[_CONCEALED] = json.dumps([*kept, *added][-_MOST_CONCEALED:])


def without_names(text: str) -> str:
    text = _QUOTED_PATH.sub("<hidden>", text)
    for name in sorted(_concealed(), key=len, reverse=True):
        text = _any_spelling(name).sub("<hidden>", text)
    return _PATH.sub("<hidden>", text)


def _concealed() -> list[str]:
    names: list[str] = json.loads(os.environ.get(_CONCEALED, "[]"))
    return names


@functools.lru_cache(_MOST_CONCEALED)
def _any_spelling(name: str) -> re.Pattern[str]:
    """With either slash, in either case, and however Python or a URL would escape it."""

    def spellings(character: str) -> str:
        if character in "/\\":
            return r"(?:[/\\]|%5C|%2F)+"
        raw = character.encode(errors="replace")
        ways = {character, unicodedata.normalize("NFD", character), urllib.parse.quote(raw)}
        ways |= {ascii(character)[1:-1], json.dumps(character)[1:-1], repr(raw)[2:-1]}
        escaped = (re.escape(way).replace(r"\\", r"\\+") for way in sorted(ways))
        return r"(?:\\*'|%27)" if character == "'" else f"(?:{'|'.join(escaped)})"

    body = "".join(map(spellings, re.sub(r"[/\\]+", "/", unicodedata.normalize("NFC", name))))
    return re.compile(rf"(?<![^\W_]){body}(?![^\W_])", re.IGNORECASE)


def without_figures(text: str) -> str:
    """For a device's trouble, whose words may quote an intensity."""
    return _FIGURE.sub("#", without_names(text))


def kind_and_place(error: BaseException) -> str:
    """Never its words, which can quote a threshold, a name or an answer."""
    frames = (
        f"{'.'.join(Path(frame.filename).with_suffix('').parts[-2:])}:{frame.lineno} "
        f"in {frame.name}"
        for frame in reversed(traceback.extract_tb(error.__traceback__))
    )
    code = f" {error.errno}" if isinstance(error, OSError) and error.errno else ""
    return " < ".join([type(error).__name__ + code, *frames])


def log_defect(error: BaseException) -> str:
    """Logs where an unforeseen error arose, and returns the words for the user."""
    start_log()
    log.error("%s", kind_and_place(error))
    return (
        f"This is a defect in ThetaLock ({type(error).__name__}: {error!s:.200}). "
        "To report it, choose Save diagnostics in the console's Help menu."
    )


class _Discreet(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        record.message = " ".join(without_names(record.message).split())
        return super().formatMessage(record)
