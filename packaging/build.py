"""Builds the bundle, then this platform's installer, into dist/.

It installs ThetaLock and PyInstaller into an environment of their own under build/, so that
nothing else on this computer gets into the bundle. Only the standard library is used here.
"""

import argparse
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
sys.path.append(str(ROOT))

import deb  # noqa: E402
import nsis  # noqa: E402

import run  # noqa: E402

WORK, DIST = ROOT / "build" / "packaging", ROOT / "dist"
ENVIRONMENT = WORK / "environment"


def main() -> None:
    parser = argparse.ArgumentParser(description="Builds ThetaLock's installer into dist/.")
    parser.add_argument("--quick", action="store_true", help="compress less, for trying out")
    parser.add_argument("--bundle-only", action="store_true", help="stop at dist/thetalock")
    options = parser.parse_args()
    quick = options.quick
    if sys.platform not in ("linux", "win32"):
        sys.exit("Installers are built on Windows and Linux only. Use `python run.py` here.")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    try:
        if options.bundle_only:
            print(f"Built {build_bundle()}.")
            return
        if sys.platform == "win32":
            compiler = nsis.find_compiler()
            bundle, icon = build_bundle(), WORK / "thetalock" / "icon.ico"
            installer = nsis.build(compiler, bundle, icon, project["version"], DIST, quick=quick)
        else:
            libraries = run.DEBIAN_PACKAGES.split()
            run.install_system_packages([*libraries, "binutils"])
            deb.check_tools()
            installer = deb.build(build_bundle(), project, libraries, WORK, DIST, quick=quick)
    except subprocess.CalledProcessError as error:
        sys.exit(f"This failed: {' '.join(map(str, error.cmd))}\nCheck the lines above.")
    print(f"Built {installer} ({installer.stat().st_size / 1e6:.0f} MB).")


def build_bundle() -> Path:
    shutil.rmtree(ROOT / "build" / "lib", ignore_errors=True)  # setuptools keeps deleted modules
    run.install_into(ENVIRONMENT, "--reinstall-package", "thetalock", ".[package]")
    run.call(
        *(run.program("pyinstaller", ENVIRONMENT), "--noconfirm", "--log-level", "WARN"),
        *("--workpath", str(WORK), "--distpath", str(DIST), str(HERE / "thetalock.spec")),
    )
    return DIST / "thetalock"


if __name__ == "__main__":
    main()
