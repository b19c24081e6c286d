"""Installs the installer in dist/, tries the program, upgrades, and uninstalls.

Run it as an administrator, with the Python of build.py's environment, on a PC without ThetaLock.
"""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

PACKAGING = Path(__file__).resolve().parents[1]
sys.path.append(str(PACKAGING / "smoke"))

from installed import expect  # noqa: E402

PROGRAMS = ("thetalock.exe", "thetalockw.exe")
_REFUSED = 2
_KEY = r"HKLM\Software\Microsoft\Windows\CurrentVersion\Uninstall\ThetaLock"
# Where Windows keeps its rules. netsh prints them in the PC's language.
_RULES = r"HKLM\SYSTEM\CurrentControlSet\Services\SharedAccess\Parameters\FirewallPolicy"


class Installer:
    def __init__(self, netsh_log: Path | None) -> None:
        self._setup = max(PACKAGING.parent.glob("dist/*-setup.exe"), key=os.path.getmtime)
        self.folder, self._netsh_log = Path(os.environ["PROGRAMFILES"], "ThetaLock"), netsh_log
        menu = Path(os.environ["PROGRAMDATA"], "Microsoft/Windows/Start Menu/Programs")
        self.shortcut = menu / "ThetaLock" / "ThetaLock.lnk"

    def install(self) -> int:
        return subprocess.call([self._setup, "/S"])

    def uninstall(self) -> int:
        """With _?= it runs in place, and so gives its exit status. That takes no quotes."""
        return subprocess.call(f'"{self.folder / "uninstall.exe"}" /S _?={self.folder}')

    def firewall_rules(self) -> list[int]:
        """How many rules let each program hear UDP from the local subnet, in every profile."""
        return [self._rules_of(self.folder / name) for name in PROGRAMS]

    def _rules_of(self, program: Path) -> int:
        if self._netsh_log:
            return _rules_asked_for(program, self._netsh_log)
        wanted = {"Action=Allow", "Active=TRUE", "Dir=In", "Protocol=17", "RA4=LocalSubnet"}
        rules = [line for line in _registry(rf"{_RULES}\FirewallRules") if "|Profile=" not in line]
        return sum({*wanted, f"App={program}"} <= set(rule.split("|")) for rule in rules)


def main() -> None:
    parser = argparse.ArgumentParser(description="Tries ThetaLock's Windows installer.")
    parser.add_argument("--software-opengl", action="store_true", help="without a graphics driver")
    parser.add_argument("--netsh-log", type=Path, help="under Wine: what netsh was asked to do")
    options, for_smoke = parser.parse_known_args()
    installer = Installer(options.netsh_log)
    folder = installer.folder
    expect(not folder.exists(), "ThetaLock is not installed yet")
    expect(installer.install() == 0, "it installs")
    expect(installer.shortcut.exists() and _registry(_KEY), "the Start menu and Settings have it")
    expect(installer.firewall_rules() == [1, 1], "each program has a firewall rule")
    if options.software_opengl:
        library = Path(sysconfig.get_path("platlib"), "PySide6", "opengl32sw.dll")
        shutil.copy(library, folder / "opengl32.dll")
    smoke = [sys.executable, str(PACKAGING / "smoke"), str(folder / PROGRAMS[0]), *for_smoke]
    works = subprocess.call(smoke) == 0
    upgrade_and_uninstall(installer)
    expect(works, "the program works")


def upgrade_and_uninstall(installer: Installer) -> None:
    folder = installer.folder
    with subprocess.Popen([folder / PROGRAMS[1]]) as running:
        try:
            expect(installer.install() == _REFUSED, "an upgrade is refused while it runs")
            expect(installer.uninstall() == _REFUSED, "uninstalling is refused while it runs")
        finally:
            running.kill()
    (stale := folder / "_internal" / "stale.txt").write_text("of an earlier version")
    (kept := folder / "session.h5").write_text("of the lab")
    expect(installer.install() == 0, "it upgrades")
    expect(not stale.exists(), "nothing of the earlier version is left")
    expect(installer.firewall_rules() == [1, 1], "no firewall rule is doubled")
    expect(subprocess.call([folder / PROGRAMS[0], "--version"]) == 0, "the new version starts")
    expect(installer.uninstall() == 0, "it uninstalls")
    ours = [installer.shortcut, *(folder / name for name in ("_internal", *PROGRAMS))]
    expect(not any(map(Path.exists, ours)) and not _registry(_KEY), "the program is gone")
    expect(installer.firewall_rules() == [0, 0], "its firewall rules are gone")
    expect(kept.exists(), "files of the lab are kept")
    shutil.rmtree(folder)


def _registry(key: str) -> list[str]:
    listed = subprocess.run(["reg", "query", key], capture_output=True, check=False)
    return [] if listed.returncode else listed.stdout.decode(errors="replace").splitlines()


def _rules_asked_for(program: Path, log: Path) -> int:
    count, own = 0, f'program="{program}"'
    wanted = ("dir=in", "action=allow", "protocol=udp", "remoteip=localsubnet", "profile=any")
    for line in log.read_text(errors="replace").splitlines():
        if "advfirewall firewall add rule" in line and own in line:
            count += set(wanted) <= set(line.split())
        elif "delete rule" in line and (own in line or f"({program.name})" in line):
            count = 0
    return count


if __name__ == "__main__":
    main()
