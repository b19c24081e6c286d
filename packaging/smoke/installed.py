"""Runs an installed ThetaLock in a folder of its own, with no Python on the PATH."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from PIL import ImageGrab

T = TypeVar("T")
PATIENCE_S = 900.0


def expect(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"Not true: {claim}")
    print(f"ok: {claim}", flush=True)


class Installed:
    def __init__(self, program: Path, folder: Path, user: str | None) -> None:
        self.folder, self._program, self._user = folder, program, user
        self._settings = {
            "LSLAPICFG": str(folder / "lsl_api.cfg"),
            "THETALOCK_CACHE": str(folder / "cache"),
            "THETALOCK_LOGS": str(folder),
            "THETALOCK_SETTINGS": str(folder / "console.ini"),
        }
        if sys.platform == "win32":
            self._settings["PATH"] = str(Path(os.environ["SYSTEMROOT"], "System32"))
            return
        self._settings |= {"PATH": "/nonexistent", "HOME": str(folder), "LANG": "C.UTF-8"}
        self._settings["DISPLAY"] = os.environ["DISPLAY"]
        if ticket := os.environ.get("XAUTHORITY"):
            self._settings["XAUTHORITY"] = str(shutil.copy(ticket, folder))
        if user:
            for path in (folder, *folder.iterdir()):
                shutil.chown(path, user)

    @contextlib.contextmanager
    def started(self, log: str, *words: str, windowed: bool = False) -> Iterator["Running"]:
        command = [str(self._program), *words]
        if sys.platform != "win32":
            as_user = ["runuser", "--user", self._user, "--"] if self._user else []
            settings = (f"{name}={value}" for name, value in self._settings.items())
            command = [*as_user, "env", "--ignore-environment", *settings, *command]
        elif windowed:
            command[0] = str(self._program.with_name("thetalockw.exe"))
        environment = os.environ | self._settings if sys.platform == "win32" else None
        path = self.folder / f"{log}.log"
        with path.open("wb") as file:
            # The windowed program must get no streams, as when the Start menu starts it.
            out = None if windowed and sys.platform == "win32" else file
            process = subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=out, stderr=out
            )
        try:
            yield Running(process, path)
        finally:
            process.terminate()
            process.wait(PATIENCE_S)

    def run(self, log: str, *words: str) -> str:
        with self.started(log, *words) as running:
            return running.finish()


class Running:
    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process, self._log = process, log

    @property
    def output(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def until(self, what: str, found: Callable[[], T | None], pause_s: float = 0.02) -> T:
        give_up_s = time.perf_counter() + PATIENCE_S
        while not (result := found()):
            if self._process.poll() is not None or time.perf_counter() > give_up_s:
                ImageGrab.grab().save(self._log.with_suffix(".png"))
                sys.exit(f"{self.output}\nWaited in vain for {what}.")
            time.sleep(pause_s)
        return result

    def finish(self) -> str:
        well = self._process.wait(PATIENCE_S) == 0 and "Traceback" not in self.output
        print(self.output * (not well), end="")
        expect(well, f"{self._log.stem} ends well")
        return self.output
