"""Everything that differs between operating systems."""

import contextlib
import ctypes
import os
import platform
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn

# How long before an edge the engine stops sleeping. Windows wakes a thread on a 1 ms grid.
SPIN_S = 0.0025 if sys.platform == "win32" else 0.001


def unfit_processor() -> str:
    """Why no real port may be armed here, if so. The rings need x86-64's order of stores."""
    name = platform.machine()
    # Windows and macOS tell a program that they emulate that it is on x86-64.
    if (
        os.environ.get("PROCESSOR_IDENTIFIER", "").startswith("ARM")
        or "_ARM64" in platform.version()
    ):
        name = "ARM"
    if name.lower() in ("x86_64", "amd64"):
        return ""
    return (
        f"This computer's processor is {name or 'unknown'}, on which ThetaLock's processes could "
        "read each other's data half written, so no real trigger box is armed. Use an x86-64 PC "
        "for sessions. Rehearsals and analysis can run here."
    )


def forget_cached(descriptor: int) -> None:
    """So that a synced file is next read from its drive. Only Linux can be asked to."""
    if sys.platform == "linux":
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def keep_pace() -> None:
    """Windows slows a process without a visible window, and rounds its waits to 15.6 ms."""
    if sys.platform == "win32":
        this_process, power_throttling, version = ctypes.c_void_p(-1), 4, 1
        slow_cores, coarse_timer = 1, 4
        # Each call replaces the last, and Windows 10 refuses one that names the timer.
        for policies in (slow_cores | coarse_timer, slow_cores):
            off = (ctypes.c_uint32 * 3)(version, policies, 0)
            if ctypes.windll.kernel32.SetProcessInformation(
                this_process, power_throttling, off, ctypes.sizeof(off)
            ):
                break
        ctypes.windll.winmm.timeBeginPeriod(1)


def run_awake(target: Callable[..., None], *arguments: object) -> None:
    """Runs a process of a session. An hour without a key press must not put Windows to sleep."""
    keep_pace()
    if sys.platform == "win32":
        continuous, system, display = 0x80000000, 1, 2
        wanted = ctypes.c_uint32(continuous | system | display)
        ctypes.windll.kernel32.SetThreadExecutionState(wanted)
    target(*arguments)


def raise_priority() -> bool:
    """Returns whether the system allowed it."""
    if sys.platform == "win32":
        high_class, time_critical = 0x80, 15
        kernel = ctypes.windll.kernel32
        keep_pace()
        this_process, this_thread = ctypes.c_void_p(-1), ctypes.c_void_p(-2)
        kernel.SetPriorityClass(this_process, high_class)
        return bool(kernel.SetThreadPriority(this_thread, time_critical))
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
            return True
    return False


def keep_in_memory() -> None:
    """A recording pushes other files out of the cache, and with them code that only a pulse runs.

    Reading that back would stall the process. Only Linux is asked, and may refuse.
    """
    if sys.platform == "linux":
        mapped_now, once_used = 1, 4
        ctypes.CDLL(None).mlockall(mapped_now | once_used)


def allows_real_time() -> bool:
    """Whether a thread may raise its priority. No priority is changed for good."""
    if sys.platform != "linux":
        return True
    with ThreadPoolExecutor(1) as trial:
        return trial.submit(raise_priority).result()


def use_real_pixels() -> None:
    """Or Windows would stretch a window on a scaled display, and blur it."""
    if sys.platform == "win32":
        per_monitor = 2
        ctypes.windll.shcore.SetProcessDpiAwareness(per_monitor)


def on_signals(handler: Callable[..., object] | signal.Handlers) -> None:
    """For Ctrl+C, a closed terminal, and a request to end."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), handler)


def ignore_signals() -> None:
    """They reach every process. The session ends the others in order."""
    on_signals(signal.SIG_IGN)


def leave_process_group() -> None:
    """Outlives a kill of the whole program."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.FreeConsole()  # closing a terminal ends all that are attached to it
    else:
        os.setsid()


def end_at_once(status: int) -> NoReturn:
    """No library gets to tidy up. On Windows, `os._exit` alone would still let each DLL do so."""
    if sys.platform == "win32":
        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.TerminateProcess(this_process, status)
    os._exit(status)
