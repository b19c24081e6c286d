"""Where every process of the bundle starts: the program itself, and each of its children."""

import multiprocessing
import os
import re
import runpy
import sys
from pathlib import Path

_LOKY = "joblib.externals.loky.backend"
_LOKY_TRACKER = re.compile(rf"from {_LOKY}\.resource_tracker import main; main\((\d+), False\)")


def start() -> int:
    open_missing_streams()
    restore_library_path()
    if not run_joblib_child(sys.argv[1:]):
        multiprocessing.freeze_support()
        from thetalock_ui.cli.main import main

        return main()
    return 0


def open_missing_streams() -> None:
    """A windowed program has none, and libraries write to them unasked."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115


def restore_library_path() -> None:
    """The browser or file manager that the console opens must not load our Qt."""
    ours = str(Path(sys.executable).resolve().parent)
    for name in ("LD_LIBRARY_PATH", "QT_PLUGIN_PATH", "QML2_IMPORT_PATH"):
        if sys.platform == "linux" and name in os.environ:
            others = [path for path in os.environ.pop(name).split(":") if not path.startswith(ours)]
            if others:
                os.environ[name] = ":".join(others)


def run_joblib_child(words: list[str]) -> bool:
    """joblib starts its helpers as if this program were Python. Returns whether this is one."""
    match words:
        case ["-m", module, *rest] if module == f"{_LOKY}.popen_loky_posix":
            sys.argv[1:] = rest
            runpy.run_module(module, run_name="__main__")
        case ["--multiprocessing-fork", handle] if handle.isdecimal():
            from joblib.externals.loky.backend import popen_loky_win32

            popen_loky_win32.main(int(handle), os.getppid())  # the handle is the parent's
        case [*_, "-c", code] if tracker := _LOKY_TRACKER.fullmatch(code):
            from joblib.externals.loky.backend import resource_tracker

            resource_tracker.main(int(tracker[1]))
        case _:
            return False
    return True


if __name__ == "__main__":
    sys.exit(start())
