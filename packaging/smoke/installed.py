"""Runs an installed ThetaLock in a folder of its own, with no Python on the PATH."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import psutil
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
        self.bundled = program.resolve().with_name("_internal")
        self.is_bundle = self.bundled.is_dir()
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
        windowed = windowed and self.is_bundle and sys.platform == "win32"
        if sys.platform != "win32":
            as_user = ["runuser", "--user", self._user, "--"] if self._user else []
            settings = (f"{name}={value}" for name, value in self._settings.items())
            command = [*as_user, "env", "--ignore-environment", *settings, *command]
        elif windowed:
            command[0] = str(self._program.with_name("thetalockw.exe"))
        environment = os.environ | self._settings if sys.platform == "win32" else None
        path = self.folder / f"{log}.log"
        # The windowed program must get no streams, as when the Start menu starts it.
        out = None if windowed else subprocess.PIPE
        process = subprocess.Popen(
            command, cwd=self.folder, env=environment, stdout=out, stderr=out and subprocess.STDOUT
        )
        running = Running(process, path)
        try:
            yield running
        finally:
            running.kill_with_children()

    def run(self, log: str, *words: str) -> str:
        with self.started(log, *words) as running:
            return running.finish()


class Running:
    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process, self._log = process, log
        log.write_bytes(b"")
        self._copier = threading.Thread(target=self._copy_output, daemon=True)
        self._copier.start()

    def _copy_output(self) -> None:
        """Through a pipe, since Python under Wine cannot start with a file as its output."""
        with self._log.open("ab", buffering=0) as file:
            file.writelines(self._process.stdout or ())

    def kill_with_children(self) -> None:
        """Frozen first, so that none of them notices the others go, and tidies up."""
        if self._process.poll() is None:
            parent = psutil.Process(self._process.pid)
            family = [parent, *parent.children(recursive=True)]
            for blow in (psutil.Process.suspend, psutil.Process.kill):
                for process in family:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        blow(process)
            psutil.wait_procs(family[1:], timeout=10)
        self._process.wait(PATIENCE_S)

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
        status = self._process.wait(PATIENCE_S)
        self._copier.join(10)
        well = status == 0 and "Traceback" not in self.output
        print(self.output * (not well), end="")
        expect(well, f"{self._log.stem} ends well")
        return self.output
