"""The PC's own record of who had how many pulses, whatever the folder, protocol or account.

Each session that could reach a person keeps one small file there, which every account can read.
"""

import hashlib
import os
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import platformdirs
from pydantic import AwareDatetime, BaseModel, ConfigDict

from thetalock.model.errors import InputError
from thetalock.store.record.files import SAME_SITTING
from thetalock.study.ids import skeleton

_RETRIES_S = (0.01, 0.1, 0.4)  # on Windows, a reader keeps a file from being replaced


class SessionDose(BaseModel):
    """Of one session file. Until `closed`, the counts include what its step may still give."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    format: int = 1
    subject: str
    protocol_name: str
    visit: int
    path: Path
    started: AwareDatetime  # as in that file
    updated: AwareDatetime
    tms_pulses: int = 0
    electrical_pulses: int = 0
    last_pulse: AwareDatetime | None = None
    had_intervention: bool = False
    resting_percent: float | None = None
    blinded: bool = False
    closed: bool = False
    undecided: bool = False  # a form bars this person's pulses

    @property
    def in_sitting(self) -> bool:
        return datetime.now(UTC) - self.updated < SAME_SITTING


def dose_folder() -> Path:
    if given := os.environ.get("THETALOCK_DATA"):
        return Path(given)
    if sys.platform == "win32":
        return platformdirs.site_data_path("ThetaLock", appauthor=False) / "doses"
    return Path("/var/tmp/thetalock-doses")  # the one place that all may write, and a boot keeps


def read_doses(subject: str) -> tuple[list[SessionDose], list[Path]]:
    """Of this ID and perhaps others; with today's files that cannot be read."""
    found, unreadable = [], []
    for path in sorted(_prepared().glob(f"{_prefix(subject)}_*.json")):
        try:
            found.append(SessionDose.model_validate_json(path.read_bytes()))
        except (OSError, ValueError):
            with suppress(OSError):
                is_recent = time.time() - path.stat().st_mtime < SAME_SITTING.total_seconds()
                unreadable += [path] * is_recent
    return found, unreadable


def write_dose(dose: SessionDose) -> None:
    """Whole or not at all. Raises InputError."""
    own = hashlib.sha256(f"{dose.path} {dose.started}".encode(errors="replace")).hexdigest()[:16]
    path = _prepared() / f"{_prefix(dose.subject)}_{own}.json"
    draft = path.with_suffix(".tmp")
    for wait_s in (*_RETRIES_S, None):
        try:
            with draft.open("wb") as file:
                file.write(dose.model_dump_json().encode())
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(0o644)
            draft.replace(path)
            return
        except OSError as error:
            if wait_s is None:
                raise _unwritable(error) from None
            time.sleep(wait_s)


def _prefix(subject: str) -> str:
    return hashlib.sha256(skeleton(subject).encode()).hexdigest()[:12]


def _prepared() -> Path:
    folder = dose_folder()
    try:
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o1777)
        os.scandir(folder).close()  # a glob would pass over a refusal in silence
    except OSError as error:
        raise _unwritable(error) from None
    return folder


def _unwritable(error: OSError) -> InputError:
    return InputError(
        f"This PC's dose record, {dose_folder()}, cannot be kept: {error.strerror}. Let every "
        "account write there, or name another folder for all in THETALOCK_DATA."
    )
