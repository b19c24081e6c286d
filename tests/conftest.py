"""Every test runs on a screen, settings and network configuration of its own."""

import contextlib
import ctypes
import os
import random
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import psutil
import pytest
from hypothesis import HealthCheck, settings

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

_FIRST_NICE = os.nice(0) if hasattr(os, "nice") else 0

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    home = Path(tempfile.mkdtemp(prefix="thetalock-tests-"))
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    (home / "lsl_api.cfg").write_text(LOOPBACK_ONLY)
    os.environ.update(
        LSLAPICFG=str(home / "lsl_api.cfg"),
        THETALOCK_LOGS=str(home / "logs"),
        THETALOCK_SETTINGS=str(home / "settings.ini"),
        XDG_DATA_HOME=str(home / "data"),
        THETALOCK_DATA=str(home / "doses"),
        PYQTGRAPH_QT_LIB="PySide6",
        OPENBLAS_NUM_THREADS="1",
    )
    if not hasattr(config, "workerinput"):  # workers share the solved head, and rehearsed sessions
        os.environ["THETALOCK_CACHE"] = str(home / "cache")
        os.environ["THETALOCK_TEST_SESSIONS"] = str(home / "sessions")
    if sys.platform == "linux":
        start_virtual_display()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under `-n`, one worker starts with all live tests. The others go by file, the slow first."""
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (not is_live(item), item.path not in slow_files))
    for item in items:
        # Windows' workers share one desktop, where another test's window could cover Stop.
        shares_desktop = sys.platform == "win32" and "qapp" in item.fixturenames
        alone = is_live(item) or shares_desktop
        group = "live" if alone else f"{item.path.parent.name}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))


def is_live(item):
    return bool(item.get_closest_marker("live"))


def pytest_runtest_setup(item):
    """So that computing never makes a live test late, and a busy machine starves neither."""
    if sys.platform == "win32":  # only a lowered priority passes to child processes
        live, other = psutil.NORMAL_PRIORITY_CLASS, psutil.BELOW_NORMAL_PRIORITY_CLASS
        psutil.Process().nice(live if is_live(item) else other)
    else:
        # Only root may gain priority. For anyone else, the computing tests give a little way.
        live, other = (-15, _FIRST_NICE) if os.geteuid() == 0 else (_FIRST_NICE, _FIRST_NICE + 5)
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, live if is_live(item) else other)


def start_virtual_display(size="2200x900"):
    if not shutil.which("Xvfb"):
        raise pytest.UsageError("The tests need Xvfb. `python run.py test` installs it.")
    # With -terminate the server leaves after its last client. Qt aborts if its display goes first.
    read_end, write_end = os.pipe()
    command = f"Xvfb -displayfd {write_end} -screen 0 {size}x24 -nolisten tcp -terminate"
    subprocess.run(f"{command} >/dev/null 2>&1 &", shell=True, pass_fds=[write_end], check=True)
    os.close(write_end)
    with os.fdopen(read_end) as pipe:
        os.environ.update(DISPLAY=f":{int(pipe.readline())}", QT_QPA_PLATFORM="xcb")
    xlib = ctypes.CDLL("libX11.so.6")
    xlib.XOpenDisplay(None)  # this process is a client until it ends


@pytest.fixture(autouse=True)
def own_study(tmp_path_factory, monkeypatch):
    """Each test has a dose record of its own, and draws the same allocations every time."""
    monkeypatch.setattr("thetalock.study.allocation._CHANCE", random.Random(0))
    home = tmp_path_factory.getbasetemp() / "doses" / uuid.uuid4().hex
    monkeypatch.setenv("THETALOCK_DATA", str(home))


@pytest.fixture(scope="session")
def qapp(qapp):
    """Windows' own file dialog runs on a thread of its own, where no test can work it."""
    from PySide6.QtCore import Qt

    qapp.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    return qapp


@pytest.fixture
def desk(qtbot, tmp_path, monkeypatch):
    if sys.platform == "win32":
        from tests.support.console.windows_desk import WindowsDesk as Desk
    elif sys.platform == "linux":
        from tests.support.console.desk import Desk
    else:
        pytest.skip("drives the windows with xdotool or user32")

    monkeypatch.setenv("THETALOCK_SETTINGS", str(tmp_path / "settings.ini"))
    desk = Desk(qtbot)
    yield desk
    desk.close()
