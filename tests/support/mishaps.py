"""What can befall a running program, in a form for each system."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

from thetalock.services.recorder import run_recorder

# For Popen: as from a terminal of its own.
if sys.platform == "win32":
    OWN_TERMINAL = {"creationflags": subprocess.CREATE_NO_WINDOW}
else:
    OWN_TERMINAL = {"start_new_session": True}

_LIST_TERMINAL = """
import ctypes, sys
kernel, found = ctypes.windll.kernel32, (ctypes.c_uint32 * 64)()
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
print(*found[: kernel.GetConsoleProcessList(found, 64)])
"""


def terminal_killer(process):
    """A function that kills all that still belongs to the process's terminal, at one blow."""
    if sys.platform != "win32":
        return lambda: os.killpg(process.pid, signal.SIGKILL)
    attached = subprocess.check_output([sys.executable, "-c", _LIST_TERMINAL, str(process.pid)])
    parent = psutil.Process(process.pid)
    family = [parent, *parent.children(recursive=True)]
    victims = [member for member in family if member.pid in map(int, attached.split())]
    assert len(victims) >= 3, "the session, its engine and its recorder"

    def kill():
        for blow in (psutil.Process.suspend, psutil.Process.kill):  # none may see another go
            for victim in victims:
                with contextlib.suppress(psutil.NoSuchProcess):
                    blow(victim)

    return kill


def await_end(processes):
    def lives(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            # A zombie's other threads can still hold its files and their locks.
            is_gone = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
            return process.is_running() and not is_gone

    while any(map(lives, processes)):
        time.sleep(0.02)


def run_recorder_on_failing_disk(folder, shared):
    """Once a file `refuse` is in the folder, the system refuses each write to the session file."""

    def refuse():
        while not Path(folder, "refuse").exists():
            time.sleep(0.02)
        (path,) = Path(folder).glob("*.h5")
        readable = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        for descriptor in set(range(3, 256)) - {readable}:
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), os.fstat(readable)):
                    os.dup2(readable, descriptor)

    threading.Thread(target=refuse, daemon=True).start()
    run_recorder(shared)
