"""Finished sessions, each rehearsed once in a run of the tests, by the worker that asks first."""

import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from filelock import FileLock

from tests.support import files, sessions
from tests.support.analysis import CAP
from thetalock.store.settings_files import load_protocol, load_rig


def rehearsed(protocol, rig, folder, **choices):
    """Like `sessions.run` in a new folder, and the file is the caller's own copy.

    The two texts and the choices tell sessions apart. So a test that patches the program, or whose
    protocol names another file, must run its own.
    """
    key = repr((load_protocol(protocol).text, load_rig(rig).text, sorted(choices.items())))
    home = Path(
        os.environ["THETALOCK_TEST_SESSIONS"], hashlib.sha256(key.encode()).hexdigest()[:16]
    )
    with FileLock(home.with_suffix(".lock")):
        if not home.exists():
            scratch = Path(tempfile.mkdtemp(dir=home.parent))  # a failed run leaves no `home`
            sessions.run(protocol, rig, scratch, **choices).parent.rename(home)
    (path,) = home.glob("*.h5")
    return Path(shutil.copy(path, folder))


def demo(folder):
    """Four trials a block of the demo, on a small cap, with its TMS pulses confirmed."""
    rig = files.write_rig(
        folder,
        amplifier={"rate_hz": 250, "chunk_ms": 16, "channels": [*CAP, "APB"]},
        confirm={"tms": "trigger", "tms_mask": 2},
    )
    return rehearsed("demo", rig, folder, subject="s-01", trial_cap=4)
