"""A study of two visits, half way through, on the virtual subject. It is rehearsed once."""

import os
import shutil
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import h5py
from filelock import FileLock

from tests.support import motor, sessions
from thetalock.plan.arms import Allocation
from thetalock.store.answers import fill
from thetalock.store.settings_files import load_form, load_protocol
from thetalock.study.entries import Demographics, Enrolment
from thetalock.study.study import open_study

NAME, ARMS = "Two sites", ("real-coil", "sham-coil")
SITES = {"ppc": {"label": "right PPC"}, "dmpfc": {"label": "left DMPFC"}}
NOTES = {"s02": "Slept badly. The coil slipped once", "s04": "<b>Shoulder</b> hurts"}
HEADACHE = {
    "what": "Headache in the evening",
    "severity": "mild",
    "serious": "no",
    "related": "possibly",
    "action": "None needed",
}


def write_protocol(folder, trials=4, **changes):
    return motor.write_protocol(
        folder,
        {"kind": "motor-threshold", "pulses": 10, "interval_s": 0.4},
        motor.series(trials, ["arm"]),
        name=NAME,
        description="MEPs at two sites, with a real and a sham coil.",
        arms={name: {"condition": "single"} for name in ARMS},
        sites=SITES,
        visits={"sites": list(SITES), "min_days_apart": 2, "arms_by": "subject"},
        **changes,
    )


def small_study(folder):
    """Returns the study's folder, its protocol and its rig.

    s01 is complete, s02 has had visit 1, s03 stopped within it, s04 has withdrawn, and s10 is only
    enrolled. The protocol was amended from 3 trials to 4 after s01.
    """
    home = Path(os.environ["THETALOCK_TEST_SESSIONS"], "small-study")
    with FileLock(home.with_suffix(".lock")):
        if not home.exists():
            _rehearse(Path(tempfile.mkdtemp(dir=home.parent))).rename(home)
    return shutil.copytree(home, folder / "study"), write_protocol(folder), motor.write_rig(folder)


def _rehearse(scratch):
    now, out = datetime.now().astimezone(), scratch / "out"
    design = load_protocol(write_protocol(scratch)).value
    out.mkdir()
    for subject in ("s01", "s02", "s03", "s04", "s10"):
        own = {"protocol": NAME, "simulated": True, "subject": subject, "by": "E01"}
        own["at"] = now - timedelta(14)
        open_study(out).add(
            Enrolment(allocation=Allocation.by_number(design, subject), **own),
            Demographics(age_years=27, sex="female", handedness="right", **own),
        )

    def visit(subject, days_ago, threshold, trials=4, stops=False, **choices):
        rig = motor.write_rig(scratch, virtual_subject={"motor_threshold_percent": threshold})
        session = sessions.begin(write_protocol(scratch, trials), rig, scratch, subject, **choices)
        sessions.run_until(session, lambda: session.visit)
        if subject in NOTES:
            session.note(NOTES[subject])
        sessions.run_until(session, lambda: stops and session.visit.progress.results.get(1))
        session.close()
        assert session.error is None, session.error
        if days_ago:
            with h5py.File(session.visit.path, "r+") as file:
                file.attrs["started"] = (now - timedelta(days_ago)).isoformat()
            open_study(out, keep=True)

    visit("s01", 12, 46, trials=3, experimenter="E01")
    visit("s01", 8, 46, trials=3, experimenter="E02")
    visit("s04", 5, 58, experimenter="E02", amendment="Too few MEPs")
    visit("s02", 1, 52, experimenter="E01")
    visit("s03", 0, 41, stops=True, experimenter="E02")
    study = open_study(out, keep=True)
    study.set_status(study.cohorts[0], "s04", "withdrawn", "Could not bear the site", "E02")
    return out


def blind(study, subject):
    """Makes their only visit a blinded one, and returns its arm."""
    (path,) = study.glob(f"{subject}_*.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["blinded"] = 1
        return file.attrs["arm"]


def headache(by="E01"):
    return fill(load_form("adverse-event"), HEADACHE, by)
