"""Where sessions go by default, and the folders in which a recording is not safe."""

import contextlib
import ctypes
import os
import re
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import platformdirs
import psutil

_NETWORK_TYPES = ("nfs", "nfs4", "cifs", "smb3", "smbfs", "fuse.sshfs", "fuse.gvfsd-fuse")
_ONEDRIVE_VARIABLES = ("OneDrive", "OneDriveCommercial", "OneDriveConsumer")
_DRIVE_REMOTE = 4


@contextlib.contextmanager
def trial_file(folder: Path) -> Iterator[BinaryIO]:
    """Not by tempfile: on Windows it tries names for hours in a folder that refuses them all."""
    path = folder / f"thetalock-{uuid.uuid4().hex}.tmp"
    try:
        with path.open("xb", buffering=0) as file:
            yield file
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def default_folder() -> Path:
    """One that holds sessions stays the default: visits and pulses are counted from them."""
    usual = platformdirs.user_documents_path() / "ThetaLock"
    with contextlib.suppress(OSError):  # a share that is down
        if not folder_warnings(usual) or any(usual.glob("*.h5")):
            return usual
    return Path.home() / "ThetaLock"


def folder_warnings(folder: Path) -> list[str]:
    """The folder need not exist yet."""
    with contextlib.suppress(OSError):  # a share may refuse even this
        folder = Path(os.path.realpath(folder))
    remedy = "Record to a local folder, and copy the files afterwards."
    if _is_on_network(folder):
        return [
            f"{folder} is on a network share. A session that is cut off there may be unreadable, "
            f"and a slow network holds pulses. {remedy}"
        ]
    onedrives = filter(None, map(os.environ.get, _ONEDRIVE_VARIABLES))
    if any(folder.is_relative_to(os.path.realpath(root)) for root in onedrives):
        return [
            f"{folder} is inside OneDrive, which uploads subjects' data, and may hold a file that "
            f"is being recorded. {remedy}"
        ]
    return []


def _is_on_network(folder: Path) -> bool:
    if sys.platform == "win32":
        return is_windows_share(folder.drive)
    return _file_system(folder) in _NETWORK_TYPES


def is_windows_share(drive: str) -> bool:
    r"""`drive` is like C:, \\server\share, or either behind the long prefix \\?\."""
    if letter := re.fullmatch(r"(?:\\\\[?.]\\)?([A-Za-z]:)", drive):
        kernel = getattr(ctypes, "windll").kernel32  # noqa: B009  (only Windows has it)
        return bool(kernel.GetDriveTypeW(f"{letter[1]}\\") == _DRIVE_REMOTE)
    return bool(re.match(r"\\\\(?![?.]\\(?!UNC))", drive, re.IGNORECASE))


def _file_system(folder: Path) -> str:
    """The type of the last mount over the folder, which hides the earlier ones."""
    mounts = psutil.disk_partitions(all=True)
    over = [mount for mount in mounts if folder.is_relative_to(mount.mountpoint)]
    over.sort(key=lambda mount: len(mount.mountpoint))
    return str(over[-1].fstype) if over else ""
