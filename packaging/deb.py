"""Wraps the bundle in a Debian package."""

import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

_FILES = Path(__file__).with_name("linux")
_HOME = "opt/thetalock"
_LIMITS = "etc/security/limits.d/thetalock.conf"
_PLACES = {
    _LIMITS: _FILES / "limits.conf",
    "usr/share/applications/thetalock.desktop": _FILES / "thetalock.desktop",
    "usr/share/icons/hicolor/scalable/apps/thetalock.svg": _FILES.parents[1] / "resources/icon.svg",
    "DEBIAN/postinst": _FILES / "postinst",
    "DEBIAN/prerm": _FILES / "prerm",
}
_LINKS = {
    "usr/bin/thetalock": f"/{_HOME}/thetalock",
    "usr/share/doc/thetalock/copyright": f"/{_HOME}/_internal/THIRD-PARTY-NOTICES.txt",
}


def check_tools() -> None:
    if not shutil.which("dpkg-deb"):
        sys.exit("The Linux installer is a .deb. Build it on Debian or Ubuntu.")


def build(
    bundle: Path, project: dict[str, Any], loaded: list[str], work: Path, out: Path, *, quick: bool
) -> Path:
    """`loaded` names the packages whose libraries are opened at run time, and so do not show."""
    tree = work / "deb"
    shutil.rmtree(tree, ignore_errors=True)
    shutil.copytree(bundle, tree / _HOME, symlinks=True)
    for name in (*_PLACES, *_LINKS):
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
    for name, source in _PLACES.items():
        shutil.copyfile(source, tree / name)
    for name, target in _LINKS.items():
        (tree / name).symlink_to(target)
    paths = [path for path in (tree, *tree.rglob("*")) if not path.is_symlink()]
    for path in paths:  # whatever the builder's umask
        runs = os.access(path, os.X_OK) or path.parent.name == "DEBIAN"
        path.chmod(0o755 if runs else 0o644)

    architecture = _output("dpkg", "--print-architecture").strip()
    packages = sorted({*linked_packages(bundle), *loaded} - {"libc6"})
    control = {
        "Package": "thetalock",
        "Version": project["version"],
        "Architecture": architecture,
        "Maintainer": "The ThetaLock project",
        "Section": "science",
        "Priority": "optional",
        "Installed-Size": sum(path.stat().st_size for path in paths) // 1024,
        "Depends": ", ".join([f"libc6 (>= {platform.libc_ver()[1]})", *packages]),
        "Recommends": "xdg-utils",
        "Description": f"{project['description']}\n Research software, not a medical device.",
    }
    text = "".join(f"{key}: {value}\n" for key, value in control.items())
    (tree / "DEBIAN/control").write_text(text, encoding="utf-8")
    (tree / "DEBIAN/conffiles").write_text(f"/{_LIMITS}\n", encoding="utf-8")
    package = out / f"thetalock_{project['version']}_{architecture}.deb"
    packing = ("-Zzstd", "-z1") if quick else ("-Zxz",)
    _output("dpkg-deb", "--root-owner-group", *packing, "--build", tree, package)
    return package


def linked_packages(bundle: Path) -> set[str]:
    """The owners of the libraries that the bundle is linked to and does not hold."""
    files = [path for path in bundle.rglob("*") if path.is_file()]
    headers = _output("objdump", "--private-headers", *filter(_is_program, files))
    needed = set(re.findall(r"NEEDED +(\S+)", headers)) - {path.name for path in files}
    return {_owner(library) for library in needed}


def _is_program(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF"


def _owner(library: str) -> str:
    query = ["dpkg-query", "--search", f"*/{platform.machine()}-linux-gnu/{library}"]
    if not (found := subprocess.run(query, capture_output=True, text=True, check=False).stdout):
        sys.exit(f"The bundle needs {library}, which no installed package has. Install it.")
    return next(line for line in found.splitlines() if "diversion" not in line).split(":")[0]


def _output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
