"""Tries an installed ThetaLock as a lab would: `python packaging/smoke PROGRAM`.

It needs Pillow and a screen on which the console and the subject's window fit side by side.
Logs, screenshots and the report are left in build/smoke.
"""

import argparse
import csv
import json
import shutil
import tempfile
import time
from pathlib import Path

import desktop
from installed import Installed, expect
from PIL import Image

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parents[1] / "build" / "smoke"
CONSOLE, SUBJECT = "ThetaLock", "ThetaLock subject screen"
_TRIALS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description="Tries an installed ThetaLock.")
    parser.add_argument("program", type=Path, help="the thetalock command")
    parser.add_argument("--user", help="on Linux, as root: run it as this user")
    options = parser.parse_args()
    shutil.rmtree(RESULTS, ignore_errors=True)
    RESULTS.mkdir(parents=True)
    with tempfile.TemporaryDirectory(prefix="Messung für ", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for file in ("lsl_api.cfg", "rig.toml", "protocol.toml"):
            shutil.copy(HERE / file, folder)
        thetalock = Installed(options.program.absolute(), folder, options.user)
        try:
            open_console(thetalock)
            session = rehearse(thetalock)
            use_session(thetalock, session)
            make_filter(thetalock, session)
            fire_at_emulators(thetalock)
            logged = "".join(path.read_text("utf-8") for path in folder.glob("thetalock-*.log"))
            expect("starts" in logged and " ERROR " not in logged, "the log holds no defect")
        finally:
            for pattern in ("*.log", "*.png", "report/report.html"):
                for path in folder.glob(pattern):
                    shutil.copy(path, RESULTS)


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


def rehearse(thetalock: Installed) -> str:
    """Presses the console's main button whenever there is one, and makes the report at the end."""
    scenes: set[bytes] = set()
    words = ("run", "demo", "--trials", str(_TRIALS), "--out", "sessions")
    with thetalock.started("rehearsal", *words, windowed=True) as running:
        running.until("the subject's screen", lambda: desktop.find(SUBJECT))
        console = running.until("the console", lambda: desktop.find(CONSOLE))

        def is_over() -> bool:
            if not (subject := desktop.find(SUBJECT)):
                return True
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
        for key in ("Tab", "Tab", "space"):  # from "Open the folder" to "Make report"
            desktop.press(console, key)
        running.until("the report", lambda: any(thetalock.folder.glob("sessions/*/report.html")))
        time.sleep(3.0)
        console.picture().save(RESULTS / "end.png")
        desktop.press(console, "ctrl+q")
        running.finish()
    expect(len(scenes) >= 4, f"the subject saw the task ({len(scenes)} different pictures)")
    (session,) = thetalock.folder.glob("sessions/*.h5")
    return str(session)


def _offers_main_button(console: Image.Image) -> bool:
    """It is coloured, in the bottom right corner. Cancel, which F5 also presses, is grey."""
    corner = console.crop((console.width - 160, console.height - 60, *console.size)).convert("HSV")
    pixels = zip(corner.getchannel("S").tobytes(), corner.getchannel("V").tobytes(), strict=True)
    return sum(saturation > 120 and value > 150 for saturation, value in pixels) > 1500


def use_session(thetalock: Installed, session: str) -> None:
    folder = thetalock.folder
    thetalock.run("verify", "verify", session)
    for kind in ("csv", "fif", "brainvision", "bids"):
        thetalock.run(f"export-{kind}", "export", session, "--to", kind, "--out", kind)
    with (folder / "csv/trials.csv").open(encoding="utf-8-sig") as file:
        expect(len(list(csv.DictReader(file))) >= _TRIALS, "every trial was recorded")
    for pattern in ("fif/*.fif", "brainvision/*.vhdr"):
        (path,) = folder.glob(pattern)
        thetalock.run(f"info-{path.suffix[1:]}", "info", str(path))

    # The analysis of this protocol needs ICA and the connectivity libraries.
    quickly = ("--headless", "--arm", "--fast", "--trials", "24", "--subject", "s01")
    thetalock.run("evoked", "run", "tep-active-sham", *quickly, "--out", "sessions")
    thetalock.run("analyse", "analyse", "sessions", "--out", "report", "--jobs", "2")
    results = (folder / "report/results.json").read_text(encoding="utf-8")
    expect(len(json.loads(results)["studies"]) == 2, "the report has each protocol")
    expect("failed with" not in results, "no analysis failed")


def make_filter(thetalock: Installed, session: str) -> None:
    thetalock.run("filter", "filter", session, "--mni", "-4", "52", "36", "--out", "weights.csv")
    made = {path.name.split("-")[1] for path in thetalock.folder.glob("cache/head-*")}
    expect(made == {"gain"}, "the filter used the ready-built template")


def fire_at_emulators(thetalock: Installed) -> None:
    rig = ("--rig", "emulated-rig.toml")
    with thetalock.started("emulate", "emulate", "rig.toml") as emulators:
        emulators.until("the emulators", lambda: "Ready." in emulators.output)
        print(thetalock.run("doctor", "doctor", *rig, "--out", "."), end="")
        unattended = ("--headless", "--arm", "--subject", "s01", "--out", "bench")
        thetalock.run("bench", "run", "protocol.toml", *rig, *unattended)
        pulses = emulators.output.count("tms pulse at 30")
        expect(pulses, f"the emulated stimulator fired ({pulses} pulses)")


if __name__ == "__main__":
    main()
