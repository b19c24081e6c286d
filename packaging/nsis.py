"""Wraps the bundle in a Windows installer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

_SCRIPT = Path(__file__).with_name("windows") / "installer.nsi"


def find_compiler() -> str:
    usual = Path(os.environ.get("PROGRAMFILES(X86)", ""), "NSIS")  # its setup leaves PATH alone
    if found := shutil.which("makensis") or shutil.which("makensis", path=usual):
        return found
    sys.exit("The Windows installer is made by NSIS 3, which is missing. Install it.")


def build(
    compiler: str,
    bundle: Path,
    icon: Path,
    version: str,
    out: Path,
    *,
    quick: bool,
    for_wine: bool = False,
) -> Path:
    """NSIS for Windows makes only 32-bit installers, which a 64-bit Wine cannot start."""
    installer = out / f"thetalock-{version}-setup.exe"
    values = {"BUNDLE": bundle, "ICON": icon, "VERSION": version, "INSTALLER": installer}
    values["COMPRESSOR"] = "zlib" if quick else "lzma"
    values["TARGET"] = "amd64-unicode" if for_wine else "x86-unicode"
    defines = [f"-D{name}={value}" for name, value in values.items()]
    subprocess.run([compiler, "-V2", "-WX", *defines, _SCRIPT], check=True)
    return installer
