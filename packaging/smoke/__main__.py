"""Tries an installed ThetaLock as a lab would: `python packaging/smoke PROGRAM`.

It needs Pillow, psutil, and a screen with room for the console beside the subject's window.
Logs, screenshots and the report are left in build/smoke.
"""

import argparse
import csv
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import desktop
from installed import Installed, expect
from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RESULTS = ROOT / "build" / "smoke"
CONSOLE, SUBJECT = "ThetaLock", "ThetaLock subject screen"
_TRIALS = 4
_VENDORS = (".cnt", ".dap", ".cdt")  # ANT, Neuroscan and Curry, which we have no writer for
_QUICKLY = ("--headless", "--arm", "--fast", "--out", "sessions")


def main() -> None:
    parser = argparse.ArgumentParser(description="Tries an installed ThetaLock.")
    parser.add_argument("program", type=Path, help="the thetalock command")
    parser.add_argument("--user", help="on Linux, as root: run it as this user")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="just these parts")
    parser.add_argument(
        "--recordings", type=Path, help="a folder of ANT or Curry files to open too"
    )
    options = parser.parse_args()
    shutil.rmtree(RESULTS, ignore_errors=True)
    RESULTS.mkdir(parents=True)
    with tempfile.TemporaryDirectory(prefix="Messung für ", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for file in ("lsl_api.cfg", "rig.toml", "udp-rig.toml", "protocol.toml"):
            shutil.copy(HERE / file, folder)
        if options.recordings:
            shutil.copytree(options.recordings, folder / "recordings")
        thetalock = Installed(options.program.absolute(), folder, options.user)
        try:
            for part in options.only:
                PARTS[part](thetalock)
            logged = "".join(path.read_text("utf-8") for path in folder.glob("thetalock-*.log"))
            expect("starts" in logged and " ERROR " not in logged, "the log holds no defect")
        finally:
            for pattern in ("*.log", "*.png", "report/report.html"):
                for path in folder.glob(pattern):
                    shutil.copy(path, RESULTS)


def compare_contents(thetalock: Installed) -> None:
    """A bundle holds every protocol and resource of the source, in whatever folder."""
    for name in ("protocols", "resources") if thetalock.is_bundle else ():
        source, shipped = ROOT / name, thetalock.bundled / f"thetalock_{name}"
        files = [path for path in source.rglob("*.*") if path.suffix not in (".py", ".pyc")]
        absent = [path.name for path in files if not (shipped / path.relative_to(source)).exists()]
        expect(not absent, f"all {len(files)} {name} are installed {' '.join(absent)}")
    if thetalock.is_bundle:
        manual = thetalock.bundled / "thetalock_resources/manual"
        pages = [path.name for path in (ROOT / "docs").glob("*.*") if path.suffix != ".py"]
        expect(all((manual / name).exists() for name in pages), "the manual is installed")


def open_console(thetalock: Installed) -> None:
    for start in ("first", "second", "third"):
        started_s = time.perf_counter()
        with thetalock.started(f"{start}-start", windowed=True) as running:
            window = running.until("the console", lambda: desktop.find(CONSOLE))
            print(f"The window appeared after {time.perf_counter() - started_s:.2f} s.")
            time.sleep(3.0)
            window.picture().save(RESULTS / "start.png")
            desktop.press(window, "ctrl+q")
            running.finish()


def rehearse(thetalock: Installed) -> None:
    """Presses the console's main button whenever there is one, and makes the report at the end."""
    scenes: set[bytes] = set()
    words = ("run", "demo", "--trials", str(_TRIALS), "--out", "sessions")
    with thetalock.started("rehearsal", *words, windowed=True) as running:
        running.until("the subject's screen", lambda: desktop.find(SUBJECT))
        console = running.until("the console", lambda: desktop.find(CONSOLE))

        def is_over() -> bool:
            nonlocal console
            if not (subject := desktop.find(SUBJECT)):
                return True
            console = desktop.find(CONSOLE) or console
            if subject.box_px[0] < console.box_px[2]:  # Windows opens the console in the middle
                desktop.move(console, 0)
                desktop.move(subject, console.box_px[2] - console.box_px[0] + 30)
                return False
            view, scene = console.picture(), subject.picture()
            view.save(RESULTS / "console-last.png", compress_level=1)
            if scene.getbbox() and scene.tobytes() not in scenes:
                scenes.add(scene.tobytes())
                scene.save(RESULTS / f"subject-{len(scenes):02}.png")
                view.save(RESULTS / f"console-{len(scenes):02}.png", compress_level=1)
            if _offers_main_button(view):
                desktop.press(console, "F5")
            return False

        running.until("the end of the session", is_over, pause_s=1.0)
        time.sleep(5.0)
        desktop.press(console, "F5")  # Make report
        running.until("the report", lambda: any(thetalock.folder.glob("sessions/*/report.html")))
        time.sleep(3.0)
        console.picture().save(RESULTS / "end.png")
        desktop.press(console, "ctrl+q")
        running.finish()
    expect(len(scenes) >= 4, f"the subject saw the task ({len(scenes)} different pictures)")
    (session,) = thetalock.folder.glob("sessions/*.h5")
    thetalock.run("verify", "verify", str(session))


def _offers_main_button(console: Image.Image) -> bool:
    """It is coloured, in the bottom right corner. Cancel, which F5 also presses, is grey."""
    corner = console.crop((console.width - 160, console.height - 60, *console.size)).convert("HSV")
    pixels = zip(corner.getchannel("S").tobytes(), corner.getchannel("V").tobytes(), strict=True)
    return sum(saturation > 120 and value > 150 for saturation, value in pixels) > 1500


def use_session(thetalock: Installed) -> None:
    """The rehearsal's, if there was one."""
    folder = thetalock.folder
    if not any(folder.glob("sessions/*.h5")):
        thetalock.run("demo", "run", "demo", *_QUICKLY, "--trials", str(_TRIALS))
    (session,) = map(str, folder.glob("sessions/*.h5"))
    for kind in ("csv", "fif", "brainvision", "bids"):
        thetalock.run(f"export-{kind}", "export", session, "--to", kind, "--out", kind)
    with (folder / "csv/trials.csv").open(encoding="utf-8-sig") as file:
        expect(len(list(csv.DictReader(file))) >= _TRIALS, "every trial was recorded")
    for pattern in ("fif/*.fif", "brainvision/*.vhdr"):
        (path,) = folder.glob(pattern)
        thetalock.run(f"info-{path.suffix[1:]}", "info", str(path))

    # The analysis of this protocol needs the libraries for ICA and graphs.
    thetalock.run(
        "evoked", "run", "tep-active-sham", *_QUICKLY, "--trials", "24", "--subject", "s01"
    )
    thetalock.run("analyse", "analyse", "sessions", "--out", "report", "--jobs", "2")
    results = (folder / "report/results.json").read_text(encoding="utf-8")
    expect(len(json.loads(results)["studies"]) == 2, "the report has each protocol")
    expect("failed with" not in results, "no analysis failed")
    # Only a session of over 8 minutes is verified by several processes.
    thetalock.run("long", "run", "phosphene", *_QUICKLY[:-1], "long", "--trials", "16")
    thetalock.run("verify-long", "verify", *map(str, folder.glob("long/*.h5")))
    thetalock.run("study", "study", "sessions")
    thetalock.run("power", "power", "mu-phase-mep", "--subjects", "12", "--effect", "10")
    make_filter(thetalock, session)


def make_filter(thetalock: Installed, session: str) -> None:
    thetalock.run("filter", "filter", session, "--mni", "-4", "52", "36", "--out", "weights.csv")
    made = {path.name.split("-")[1] for path in thetalock.folder.glob("cache/head-*")}
    if thetalock.is_bundle:  # a wheel solves the head at first use
        expect(made == {"gain"}, "the filter used the ready-built template")


def open_recordings(thetalock: Installed) -> None:
    """MNE imports a format's reader only when it meets one, so a bundle can lack it unnoticed."""
    (written := thetalock.folder / "formats").mkdir()
    for module in ("tests.support.formats", "tests.support.lab_files"):
        subprocess.run([sys.executable, "-m", module, written.absolute()], check=True, cwd=ROOT)
    given = (path for path in thetalock.folder.glob("recordings/*") if path.suffix in _VENDORS)
    for path in sorted([*written.iterdir(), *given]):
        said = thetalock.run(f"info-{path.name}", "info", str(path), "--json").splitlines()
        (found,) = (json.loads(line) for line in said if line.startswith("{"))  # beside any notes
        spread_uv = found["median_sd_uv"]
        expect(10 < spread_uv < 200, f"{path.name} holds EEG ({spread_uv:.1f} µV)")


def fire_at_emulators(thetalock: Installed) -> None:
    rig = ("--rig", "emulated-rig.toml")
    with thetalock.started("emulate", "emulate", "rig.toml") as emulators:
        emulators.until("the emulators", lambda: "Ready." in emulators.output)
        print(thetalock.run("doctor", "doctor", *rig, "--out", "."), end="")
        unattended = ("--headless", "--arm", "--subject", "s01", "--out", "bench")
        thetalock.run("bench", "run", "protocol.toml", *rig, *unattended)
        pulses = emulators.output.count("tms pulse at 30")
        expect(pulses, f"the emulated stimulator fired ({pulses} pulses)")


def kill_and_recover(thetalock: Installed) -> None:
    """A session on an amplifier that sends UDP loses all its processes at once."""
    words = ("emulate", "udp-rig.toml", "--out", "emulated-udp.toml")
    with thetalock.started("emulate-udp", *words) as emulators:
        emulators.until("the emulators", lambda: "Ready." in emulators.output)
        text = (thetalock.folder / "protocol.toml").read_text(encoding="utf-8")
        long = thetalock.folder / "long.toml"
        text = text.replace("max_tms_pulses = 30", "max_tms_pulses = 600")
        long.write_text(text.replace("seconds = 15.0", "seconds = 600.0"), encoding="utf-8")
        rig = ("--rig", "emulated-udp.toml", "--subject", "s01", "--out", "killed")
        with thetalock.started("killed", "run", long.name, *rig, "--headless", "--arm") as running:
            running.until("five pulses", lambda: emulators.output.count("tms pulse") >= 5)
            running.kill_with_children()
        fired = emulators.output.count("tms pulse")
    (session,) = map(str, thetalock.folder.glob("killed/*.h5"))
    print(thetalock.run("recover", "recover", session), end="")
    thetalock.run("verify-recovered", "verify", session)
    seconds = json.loads(thetalock.run("info-recovered", "info", session, "--json"))["seconds"]
    expect(seconds >= 3, f"the recovered file holds the EEG ({seconds:.1f} s)")
    thetalock.run("export-recovered", "export", session, "--to", "csv", "--out", "recovered")
    with (thetalock.folder / "recovered/pulses.csv").open(encoding="utf-8-sig") as file:
        stored = len(list(csv.DictReader(file)))
    # The file is flushed four times a second, and the kill came right after a pulse.
    expect(stored >= fired - 1, f"it holds the pulses ({stored} of {fired})")


PARTS = {
    "contents": compare_contents,
    "start": open_console,
    "rehearsal": rehearse,
    "files": use_session,
    "formats": open_recordings,
    "emulators": fire_at_emulators,
    "crash": kill_and_recover,
}

if __name__ == "__main__":
    main()
