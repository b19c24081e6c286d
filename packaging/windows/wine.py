"""Tries ThetaLock's Windows side on Debian 12, with Windows Python under Wine.

    python packaging/windows/wine.py                    every step
    python packaging/windows/wine.py tests -- WORDS...  one step; the words go to pytest

Logs and screenshots are left in build/wine. Only the standard library is used here.
"""

import argparse
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path += [str(ROOT), str(ROOT / "packaging")]

import nsis  # noqa: E402
import wine_gaps  # noqa: E402
from wine_pc import Pc  # noqa: E402

import run  # noqa: E402

RESULTS = ROOT / "build" / "wine"
DEBIAN_PACKAGES = """
    wine wine64 gcc-mingw-w64-x86-64-win32 nsis xvfb libgl1 libgl1-mesa-dri fonts-dejavu-core
"""


def install(pc: Pc) -> bool:
    """As a developer does, by run.py. The other steps use the environment that this makes."""
    if not pc.run(pc.python, "run.py", "test", "--version"):
        return False
    wine_gaps.fill_from_qt(pc.system, pc.project / ".venv/Lib/site-packages/PySide6")
    return True


def tests(pc: Pc, words: list[str]) -> bool:
    """In workers: on Windows, a test that hangs can be ended only with its process."""
    return pc.run(pc.python, "run.py", "test", *(words or ["--numprocesses", "2"]))


def source(pc: Pc, words: list[str]) -> bool:
    """A rehearsal in the console, and a session over UDP that is killed and recovered."""
    scripts = pc.project / ".venv" / "Scripts"
    program, parts = pc.path(scripts / "thetalock.exe"), words or ["rehearsal", "crash"]
    return pc.run(pc.python, "run.py", "--version") and _keeping_results(
        pc, "source", scripts / "python.exe", "packaging/smoke", program, "--only", *parts
    )


def bundle(pc: Pc, words: list[str]) -> bool:
    return pc.run(pc.python, "packaging/build.py", "--bundle-only")


def installer(pc: Pc, words: list[str]) -> bool:
    """Wraps the bundle, then installs, tries, upgrades and uninstalls it."""
    work, dist = pc.project / "build" / "packaging", pc.project / "dist"
    if not (dist / "thetalock").is_dir():
        sys.exit("There is no bundle yet. Run the step `bundle` first.")
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    icon, compiler = work / "thetalock" / "icon.ico", nsis.find_compiler()
    nsis.build(compiler, dist / "thetalock", icon, version, dist, quick=True, for_wine=True)
    shutil.rmtree(pc.drive / "Program Files" / "ThetaLock", ignore_errors=True)  # of a failed try
    (log := pc.drive / wine_gaps.FIREWALL_LOG).unlink(missing_ok=True)
    python, script = work / "environment/Scripts/python.exe", "packaging/windows/try_installer.py"
    return _keeping_results(pc, "installer", python, script, "--netsh-log", pc.path(log), *words)


def _keeping_results(pc: Pc, name: str, program: Path, *words: str) -> bool:
    passed = pc.run(program, *words)
    shutil.rmtree(RESULTS / name, ignore_errors=True)
    if (left := pc.project / "build" / "smoke").is_dir():
        shutil.move(left, RESULTS / name)
    return passed


STEPS: dict[str, Callable[[Pc, list[str]], bool]] = {
    step.__name__: step for step in (tests, source, bundle, installer)
}


def main(arguments: list[str]) -> int:
    ours = arguments[: arguments.index("--")] if "--" in arguments else arguments
    parser = argparse.ArgumentParser(description="Tries ThetaLock under Wine.")
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"{', '.join(STEPS)}; or all")
    parser.add_argument(
        "--home", type=Path, default=Path.home() / ".cache/thetalock-wine", help="for Wine's files"
    )
    options, words = parser.parse_args(ours), arguments[len(ours) + 1 :]
    if unknown := set(options.steps) - set(STEPS):
        parser.error(f"there is no step {min(unknown)}; choose from {', '.join(STEPS)}")
    if words and len(options.steps) != 1:
        parser.error("words after -- are for a single step; name one")
    if not shutil.which("dpkg-query"):
        sys.exit("This needs Debian. On Windows itself, use run.py and packaging/build.py.")
    RESULTS.mkdir(parents=True, exist_ok=True)
    pc = Pc(options.home.resolve())
    try:
        run.install_system_packages(DEBIAN_PACKAGES.split(), "--no-install-recommends")
        with pc.switched_on():
            pc.copy_project(ROOT)
            if not install(pc):
                sys.exit("run.py could not install ThetaLock. Check the lines above.")
            passed = {name: STEPS[name](pc, words) for name in options.steps or STEPS}
    except subprocess.CalledProcessError as error:
        sys.exit(f"This failed: {' '.join(map(str, error.cmd))}\nCheck the lines above.")
    for name, well in passed.items():
        print(f"{name}: {'passed' if well else 'FAILED'}")
    return int(not all(passed.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
