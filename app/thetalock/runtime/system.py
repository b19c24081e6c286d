"""Everything that differs between operating systems."""

import contextlib
import ctypes
import os
import signal
import sys

# How long before an edge the engine stops sleeping. Windows wakes a thread on a 1 ms grid.
SPIN_S = 0.0025 if sys.platform == "win32" else 0.001


def raise_priority() -> bool:
    """Returns whether the system allowed it."""
    if sys.platform == "win32":
        high_class, time_critical = 0x80, 15
        kernel = ctypes.windll.kernel32
        ctypes.windll.winmm.timeBeginPeriod(1)
        this_process, this_thread = ctypes.c_void_p(-1), ctypes.c_void_p(-2)
        kernel.SetPriorityClass(this_process, high_class)
        return bool(kernel.SetThreadPriority(this_thread, time_critical))
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
            return True
    return False


def ignore_signals() -> None:
    """Ctrl+C and a closed terminal reach every process. The session ends the others in order."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)


def leave_process_group() -> None:
    """Outlives a kill of the whole program."""
    if sys.platform != "win32":
        os.setsid()
