"""Installs ThetaLock into .venv beside this file, and runs it.

    python run.py                opens the console
    python run.py test           runs the checks and the tests; further words go to pytest
    python run.py test --quick   runs the checks and the quick tests
    python run.py test --all     also runs the long proofs
    python run.py WORDS...       runs `thetalock WORDS...`

Only the standard library is used here.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
VERSIONS = ((3, 11), (3, 12))  # PsychoPy supports nothing newer
DEBIAN_PACKAGES = """
    libxcb-icccm4 libxcb-keysyms1 libxcb-cursor0 libxcb-image0 libxcb-randr0 libxcb-render-util0
    libxcb-shape0 libxcb-xkb1 libxkbcommon-x11-0 libegl1 libgl1 libglu1-mesa libgl1-mesa-dri
    libfontconfig1 libdbus-1-3 libportaudio2 libusb-1.0-0 libxi6 libxinerama1 fonts-dejavu-core
"""
DEBIAN_TEST_PACKAGES = "xvfb xauth xdotool dbus-daemon"
OTHER_PLATFORM = "linux" if os.name == "nt" else "win32"
CHECKS = (
    ["ruff", "check"],
    ["ruff", "format", "--check"],
    ["mypy"],
    ["mypy", "--platform", OTHER_PLATFORM, "--cache-dir", f".mypy_{OTHER_PLATFORM}_cache"],
    ["lint-imports"],
    # Where Python may not write bytecode, each of the tests' processes would compile it anew.
    ["python", "-m", "compileall", "-q", "app", "ui"],
)


def main(words: list[str]) -> int:
    testing = words[:1] == ["test"]
    try:
        install_system_packages(
            (DEBIAN_PACKAGES + (DEBIAN_TEST_PACKAGES if testing else "")).split()
        )
        install(".[test]" if testing else ".")
    except subprocess.CalledProcessError as error:
        sys.exit(f"This failed: {' '.join(error.cmd)}\nCheck the lines above, and the network.")
    if not testing:
        return run_to_the_end([program("python"), "-m", "thetalock_ui", *words], Path.cwd())
    if words[1:] not in ([], ["--quick"], ["--all"]):
        return run_to_the_end([program("pytest"), *words[1:]], ROOT)
    chosen = {
        "": ["3", "-m", "not thorough"],
        "--quick": ["2", "-m", "not slow and not live and not thorough"],
        "--all": ["3"],
    }["".join(words[1:])]
    return check() or run_to_the_end(
        [program("pytest"), "--durations=25", "--numprocesses", *chosen], ROOT
    )


def check() -> int:
    """Side by side, since each takes only one core."""
    children = [subprocess.Popen([program(name), *options], cwd=ROOT) for name, *options in CHECKS]
    return max(abs(child.wait()) for child in children)


def program(name: str, environment: Path = ENVIRONMENT) -> str:
    return str(environment / (f"Scripts/{name}.exe" if os.name == "nt" else f"bin/{name}"))


def run_to_the_end(command: list[str], folder: Path) -> int:
    """Ctrl+C reaches the child too, which must be left to close its file."""
    child = subprocess.Popen(command, cwd=folder)
    while True:
        try:
            return child.wait()
        except KeyboardInterrupt:
            continue


def call(*command: str) -> None:
    subprocess.run(command, check=True, cwd=ROOT)


def install_system_packages(wanted: list[str], *options: str) -> None:
    if sys.platform == "win32" or not shutil.which("dpkg-query"):
        return
    query = ["dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\n", *wanted]
    states = subprocess.run(query, capture_output=True, text=True, check=False).stdout.splitlines()
    missing = [name for name in wanted if f"{name} installed" not in states]
    if not missing:
        return
    if os.geteuid() != 0:
        line = f"sudo apt-get update && sudo apt-get install -y {' '.join(missing)}"
        sys.exit(f"Some system libraries are missing. Run this, then start again:\n\n{line}")
    os.environ.setdefault("DEBIAN_FRONTEND", "noninteractive")
    call("apt-get", "update", "-qq")
    call("apt-get", "install", "-y", "-qq", *options, *missing)


def install(requirement: str) -> None:
    """Does nothing if the same is installed already, so a lab PC can start without a network."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed.txt"
    done = stamp.read_text().splitlines() if stamp.exists() else []
    if f"{digest} {requirement}" in done or f"{digest} .[test]" in done:
        return
    print("Installing into .venv. The first time, this takes a minute or two.", flush=True)
    install_into(ENVIRONMENT, "--compile-bytecode", "--editable", requirement)
    stamp.write_text(f"{digest} {requirement}\n")


def install_into(environment: Path, *arguments: str) -> None:
    python, uv = program("python", environment), program("uv", environment)
    if not Path(uv).exists():
        create_environment(environment)
        call(python, "-m", "pip", "install", "--quiet", "uv")
    pinned = ("--constraints", "constraints.txt")
    call(uv, "pip", "install", "--quiet", "--python", python, *pinned, *arguments)


def create_environment(environment: Path) -> None:
    python = suitable_python()
    try:
        call(*python, "-m", "venv", str(environment))
    except subprocess.CalledProcessError:
        install_system_packages(["python3-venv"])  # Debian ships Python without it
        call(*python, "-m", "venv", str(environment))


def suitable_python() -> list[str]:
    if sys.version_info[:2] in VERSIONS:
        return [sys.executable]
    for major, minor in VERSIONS:
        for command in ([f"python{major}.{minor}"], ["py", f"-{major}.{minor}"]):
            if shutil.which(command[0]):
                trial = subprocess.run([*command, "-c", ""], capture_output=True, check=False)
                if trial.returncode == 0:
                    return command
    sys.exit("ThetaLock needs Python 3.11 or 3.12. Install one from python.org, and start again.")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
