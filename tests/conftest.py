"""Every test runs on a screen, settings and network configuration of its own."""

import ctypes
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

LOOPBACK_ONLY = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""

# These run processes and sockets on the real clock.
LIVE = re.compile(r"test_(console|faults|amplifiers|rig|devices_(faults|bytes|amplifiers|clients))")
SLOW = re.compile(r"test_(shipped|session|analysis|docs|replay|safety)")  # best begun early

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    home = Path(tempfile.mkdtemp(prefix="thetalock-tests-"))
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    (home / "lsl_api.cfg").write_text(LOOPBACK_ONLY)
    os.environ.update(
        LSLAPICFG=str(home / "lsl_api.cfg"),
        THETALOCK_LOGS=str(home / "logs"),
        THETALOCK_SETTINGS=str(home / "settings.ini"),
        PYQTGRAPH_QT_LIB="PySide6",
        OPENBLAS_NUM_THREADS="1",
    )
    if not hasattr(config, "workerinput"):  # workers share it, so the head is solved once
        os.environ["THETALOCK_CACHE"] = str(home / "cache")
    if sys.platform == "linux":
        start_virtual_display()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under `-n`, one worker starts with all live tests. The others go out file by file."""
    items.sort(key=lambda item: (not LIVE.match(item.path.name), not SLOW.match(item.path.name)))
    for item in items:
        group = "live" if LIVE.match(item.path.name) else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_runtest_setup(item):
    is_worker = hasattr(item.config, "workerinput")
    if is_worker and hasattr(os, "nice") and not LIVE.match(item.path.name):
        os.nice(max(0, 15 - os.nice(0)))  # so that computing never makes a live test late


def start_virtual_display():
    if not shutil.which("Xvfb"):
        raise pytest.UsageError("The tests need Xvfb. `python run.py test` installs it.")
    # With -terminate the server leaves after its last client. Qt aborts if its display goes first.
    read_end, write_end = os.pipe()
    command = f"Xvfb -displayfd {write_end} -screen 0 2200x900x24 -nolisten tcp -terminate"
    subprocess.run(f"{command} >/dev/null 2>&1 &", shell=True, pass_fds=[write_end], check=True)
    os.close(write_end)
    with os.fdopen(read_end) as pipe:
        os.environ.update(DISPLAY=f":{int(pipe.readline())}", QT_QPA_PLATFORM="xcb")
    xlib = ctypes.CDLL("libX11.so.6")
    xlib.XOpenDisplay(None)  # this process is a client until it ends


@pytest.fixture
def desk(qtbot, tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("drives the windows with xdotool")
    from tests.support.desk import Desk

    monkeypatch.setenv("THETALOCK_SETTINGS", str(tmp_path / "settings.ini"))
    desk = Desk(qtbot)
    yield desk
    desk.close()
