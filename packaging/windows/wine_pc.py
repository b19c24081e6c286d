"""A Windows PC under Wine: a screen, Python, and a copy of the project."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import wine_gaps

# With a space and an umlaut, as many an account has. Its folders hold all temporary files too.
_ACCOUNT = "Labor Tübingen"
_PROJECT = f"{_ACCOUNT}/thetalock"
_NOT_SOURCE = (".*", "build", "dist", "sessions", "__pycache__", "*.egg-info")
# No offer to fetch Mono or Gecko, no entry in the Linux menus, no dialog after a crash.
_SWITCHED_OFF = ("mscoree", "mshtml", "winemenubuilder.exe", "winedbg.exe")
# Linux's own, which would mislead a Windows program.
_NOT_INHERITED = ("PYTHON", "VIRTUAL_ENV", "CONDA", "QT_", "XDG_", "LSLAPICFG", "WAYLAND")


class Pc:
    def __init__(self, home: Path) -> None:
        self._home, self.drive = home, home / "prefix" / "drive_c"
        self.project, self.python = self.drive / _PROJECT, self.drive / "Python311" / "python.exe"
        self.system = self.drive / "windows" / "system32"
        overrides = f"{','.join(wine_gaps.REPLACED)}=n,b;{','.join(_SWITCHED_OFF)}="
        self._environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(_NOT_INHERITED)},
            "WINEPREFIX": str(self.drive.parent),
            "USER": _ACCOUNT,
            "WINEARCH": "win64",
            "WINEDEBUG": os.environ.get("WINEDEBUG", "-all"),
            "WINEDLLOVERRIDES": overrides,
            "WINE_D3D_CONFIG": "renderer=no3d",  # Wine's Direct3D hangs on the OpenGL that we bring
            "GALLIUM_DRIVER": "softpipe",  # and its faster renderer hangs at PsychoPy's shapes
            "WINEPATH": self.path(self.python.parent / "Library" / "bin"),  # Python's own DLLs
            "ALSA_CONFIG_PATH": str(home / "alsa.conf"),
            "PULSE_SERVER": "unix:/nonexistent",  # the tests' masking noise stays off real speakers
            "LC_ALL": "C.UTF-8",  # for file names; programs still get code page 1252
            "LSLAPICFG": self.path(self.project / "packaging" / "smoke" / "lsl_api.cfg"),
        }

    def path(self, path: Path) -> str:
        """As Windows programs spell it."""
        return "C:\\" + "\\".join(path.relative_to(self.drive).parts)

    @contextlib.contextmanager
    def switched_on(self) -> Iterator[None]:
        """At the end, whatever still runs in this prefix is ended."""
        command = ["Xvfb", "-displayfd", "1", "-screen", "0", "2200x900x24", "-nolisten", "tcp"]
        with subprocess.Popen(
            [*command, "-noreset"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as screen:
            try:
                assert screen.stdout
                self._environment["DISPLAY"] = f":{int(screen.stdout.readline())}"
                self._set_up()
                yield
            finally:
                subprocess.run(["wineserver", "--kill"], env=self._environment, check=False)
                screen.terminate()

    def copy_project(self, source: Path) -> None:
        """Keeps what was installed and built there."""
        self.project.mkdir(parents=True, exist_ok=True)
        left_out = shutil.ignore_patterns(*_NOT_SOURCE)
        names = [path.name for path in self.project.iterdir()]
        for name in set(names) - left_out(self.project, names):
            path = self.project / name
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        shutil.copytree(source, self.project, ignore=left_out, dirs_exist_ok=True)

    def run(self, program: Path, *words: str) -> bool:
        """In the project's folder. Through pipes: Wine gives Python no usable handle to a file."""
        process = subprocess.Popen(
            ["wine", self.path(program), *words],
            cwd=self.project,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        printer = threading.Thread(target=_print_all, args=(process.stdout,), daemon=True)
        printer.start()
        status = process.wait()
        printer.join(2.0)  # no longer: Wine's own services inherit the pipe, and keep it open
        return status == 0

    def _set_up(self) -> None:
        ready = self._home / "ready"
        if not ready.exists():
            self.drive.parent.mkdir(parents=True, exist_ok=True)
            subprocess.run(["wine", "winecfg", "-v", "win10"], env=self._environment, check=True)
            subprocess.run(["wineserver", "--wait"], env=self._environment, check=True)
            self._install_python()
            wine_gaps.fill(self.system, self.python.parent)
            ready.touch()
        (self._home / "alsa.conf").write_text("pcm.default { type null }\n")  # a silent sound card

    def _install_python(self) -> None:
        """conda-forge's, since it comes as plain archives, and with Microsoft's C runtime."""
        if not shutil.which("micromamba"):
            sys.exit("Windows Python is fetched with micromamba, which is missing. Install it.")
        folder = self.python.parent
        shutil.rmtree(folder, ignore_errors=True)
        subprocess.run(
            [
                *("micromamba", "create", "--yes", "--quiet", "--platform", "win-64"),
                *("--root-prefix", self._home / "downloads", "--prefix", folder),
                *("--override-channels", "--channel", "conda-forge", "python=3.11", "ucrt"),
            ],
            check=True,
        )
        shutil.rmtree(folder / "lib", ignore_errors=True)  # laid out for Linux, and hiding Lib
        # Installed from Linux, this file is spoilt, and loading it hangs. ThetaLock uses no Tk.
        (folder / "DLLs" / "_tkinter.pyd").unlink()
        shutil.copy(folder / "LICENSE_PYTHON.txt", folder / "LICENSE.txt")  # python.org's name


def _print_all(pipe: IO[bytes]) -> None:
    while content := os.read(pipe.fileno(), 65_536):
        try:
            text = content.decode()  # ThetaLock's own
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
        print(text.replace("\r\n", "\n"), end="", flush=True)
