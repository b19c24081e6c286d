"""Remakes the manual's pictures, from what the window tests see and from a report. Linux only.

    python docs/screenshots.py [NAME ...]

Run it in the environment that `python run.py test` installs. The report needs `chromium`, and the
console and its gates the public recording that the README credits.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
RECORDING = DOCS.parent.parent / "shared/data/rest/vonwegner_rest.edf"  # as the test finds it
LIVE, START = "tests/console/live", "tests/console/start"
MOTOR = "tests/console/motor/test_visit.py::test_an_emg_only_visit_from_hot_spot_to_pairs"
TESTS = {
    "console": f"{LIVE}/test_over_lsl.py",
    "gates": f"{LIVE}/test_over_lsl.py",
    "arming-card": MOTOR,
    "threshold": MOTOR,
    "meps": MOTOR,
    "motor-map": (
        "tests/console/motor/test_map.py::test_the_search_shows_its_places_and_the_map_grows"
    ),
    "power": f"{START}/protocol_form/test_power_page.py",
    "protocol-form": (
        f"{START}/protocol_form/test_form.py"
        "::test_a_plasticity_design_is_built_from_nothing_and_planned"
    ),
    "task-form": f"{START}/protocol_form/test_tasks_page.py",
    "rig-form": f"{START}/test_rig_form.py::test_a_click_in_the_picture_opens_that_device",
    "study": f"{START}/test_study.py::test_the_list_tells_what_is_next_and_one_button_starts_it",
    "source-filter": (
        f"{LIVE}/test_page.py::test_choosing_a_source_filter_and_setting_gates_for_a_share"
    ),
}
SUBJECTS, TRIALS = 6, 90
OFFLINE = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND"),
)


def windows(names, folder):
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *sorted({TESTS[name] for name in names})],
        cwd=DOCS.parent,
        env=os.environ | {"THETALOCK_SCREENSHOTS": str(folder)},
        check=True,
    )


def report(folder):
    """Of a small study on virtual subjects, whose MEPs are larger at the mu trough."""

    def thetalock(*words):
        own = {f"THETALOCK_{name}": str(folder / name) for name in ("DATA", "LOGS", "SETTINGS")}
        command = [Path(sys.executable).with_name("thetalock"), *words]
        subprocess.run(command, cwd=folder, env=os.environ | own, check=True)

    rig = (DOCS.parent / "resources/rigs/rehearsal.toml").read_text("utf-8")
    (folder / "rig.toml").write_text(
        rig.replace("mep_phase_effect = 0.0", "mep_phase_effect = 0.5")
    )
    for number in range(1, SUBJECTS + 1):
        thetalock(
            *("run", "mu-phase-mep", "--rig", "rig.toml", "--subject", f"s{number:02}"),
            *("--out", "study", "--trials", str(TRIALS), "--headless", "--arm", "--fast"),
        )
    thetalock("analyse", "study", "--out", "report")
    subprocess.run(
        [
            *(
                "chromium",
                "--headless",
                "--hide-scrollbars",
                "--log-level=3",
                "--window-size=1200,800",
                *OFFLINE,
            ),
            *(["--no-sandbox"] if os.geteuid() == 0 else []),  # it refuses root otherwise
            f"--user-data-dir={folder / 'browser'}",
            f"--screenshot={folder / 'report.png'}",
            (folder / "report/report.html").as_uri(),
        ],
        check=True,
    )


def main(names):
    if unknown := set(names) - {*TESTS, "report"}:
        sys.exit(f"No picture is called {min(unknown)}. Choose from report, {', '.join(TESTS)}.")
    if "report" in names and not shutil.which("chromium"):
        sys.exit("The report's picture needs chromium on the PATH.")
    if {"console", "gates"} & {*names} and not RECORDING.exists():
        sys.exit(f"The console and its gates are to show recorded EEG, and {RECORDING} is missing.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if of_windows := [name for name in names if name in TESTS]:
            windows(of_windows, folder)
        if "report" in names:
            report(folder)
        for name in names:
            shutil.copy(folder / f"{name}.png", DOCS)


if __name__ == "__main__":
    main(sys.argv[1:] or [*TESTS, "report"])
