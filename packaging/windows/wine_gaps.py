"""Gives a Wine 8 prefix what Windows 10 has. No file of ThetaLock or its libraries is changed."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

_TOOLS = "x86_64-w64-mingw32"
# Loaded from the prefix, in place of Wine's own.
REPLACED = ("ucrtbase", "mscms", "cfgmgr32", "opengl32", "netsh.exe")
FIREWALL_LOG = "netsh.log"  # in the root of drive C

_RANDOM = """
#include <windows.h>
#include <ntsecapi.h>
BOOL ProcessPrng(BYTE *bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
"""
_NETSH = rf"""
#include <stdio.h>
#include <windows.h>
int main(void) {{
    FILE *log = fopen("C:\\{FIREWALL_LOG}", "a");
    return !log || fprintf(log, "%s\n", GetCommandLineA()) < 0 || fclose(log);
}}
"""
_COLOUR_PROFILES = (
    *("OpenColorProfileW", "CloseColorProfile"),
    *("GetColorProfileFromHandle", "WcsCreateIccProfile"),
)


def fill(system: Path, python: Path) -> None:
    """`system` is the prefix's System32, and `python` the folder of a Windows Python."""
    # numpy needs the complex functions that only Microsoft's C runtime has.
    (system / "ucrtbase.dll").unlink(missing_ok=True)
    shutil.copy(python / "ucrtbase.dll", system)
    # Whatever is written in Rust, such as uv and pydantic, gets its random numbers here.
    _compile(_RANDOM, system / "bcryptprimitives.dll")
    # Wine's own aborts when Qt asks for the colours of the screen. This one finds no profile.
    _compile(_doing_nothing(*_COLOUR_PROFILES), system / "mscms.dll")
    # pyserial's list of ports wants a function that Wine lacks. The rest are SetupAPI's, as there.
    passed_on = [f"{name} = setupapi.{name}" for name in _exports(system / "setupapi.dll", "CM_")]
    source = "unsigned CM_MapCrToWin32Err(unsigned code, unsigned otherwise) { return otherwise; }"
    _compile(source, system / "cfgmgr32.dll", ["CM_MapCrToWin32Err", *passed_on])
    # Wine has no firewall. This notes what the installer asks of it.
    _compile(_NETSH, system / "netsh.exe")


def fill_from_qt(system: Path, qt: Path) -> None:
    """`qt` is the folder of the package PySide6."""
    # On a virtual screen, Wine's OpenGL shows nothing in a child window, which pyglet draws in.
    (system / "opengl32.dll").unlink(missing_ok=True)
    shutil.copy(qt / "opengl32sw.dll", system / "opengl32.dll")
    # Qt is linked to Windows' ICU, for old text encodings that ThetaLock never asks it for.
    names = set(re.findall(r"\bucnv_\w+", _headers(qt / "Qt6Core.dll")))
    _compile(_doing_nothing(*sorted(names)), system / "icuuc.dll")


def _doing_nothing(*functions: str) -> str:
    return "\n".join(f"long long {name}() {{ return 0; }}" for name in functions)


def _exports(library: Path, prefix: str) -> list[str]:
    return re.findall(rf"(?m)^\s*\[ *\d+\] ({prefix}\w+)$", _headers(library))


def _headers(library: Path) -> str:
    return subprocess.check_output([f"{_TOOLS}-objdump", "--private-headers", library], text=True)


def _compile(source: str, target: Path, exports: list[str] | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        inputs = {Path(name, "source.c"): source}
        if exports:
            inputs[Path(name, "exports.def")] = "\n".join(["EXPORTS", *exports, ""])
        for path, text in inputs.items():
            path.write_text(text, encoding="utf-8")
        target.unlink(missing_ok=True)
        kind = ["-shared"] if target.suffix == ".dll" else []
        subprocess.run([f"{_TOOLS}-gcc", *kind, "-s", "-o", target, *inputs], check=True)
