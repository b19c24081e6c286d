"""Every shipped motor protocol and example design is rehearsed, verified and analysed."""

import json
import re

import mne
import numpy as np
import pytest

from tests.support import files, motor, sessions
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.store.settings_files import designs, load_protocol, shipped
from thetalock_ui.cli.main import main

SHIPPED = ["mu-phase-mep", "input-output", "paired-pulse", "mu-plasticity"]
# Those that gate on an outside value run beside their decoder, in a test of their own.
NAMES = [name for name in [*SHIPPED, *designs()] if not load_protocol(name).value.gates.inputs]
CAP = "Fp1 Fp2 AFz F7 F5 F3 FC5 FC1 FC2 FC6 C3 Cz C4 CP5 CP1 CP2 CP6 Pz APB".split()  # noqa: SIM905
SHORTCUTS = {"The hot spot is known", "Type the threshold in", "Type the current in"}
SHORTCUTS |= {"Use this volume", "Type a rate"}


def hurry(prompt):
    """The searches have tests of their own."""
    if typed := prompt.field and {"threshold": 50.0, "current": 5.0, "rate": 10.0}.get(
        prompt.field.label
    ):
        return Reply(prompt.choices[0], 5.0 if prompt.field.unit == "mA" else typed)
    return next(iter(SHORTCUTS.intersection(prompt.choices)), None)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_design_runs_verifies_and_is_analysed(tmp_path, name):
    protocol = load_protocol(name).value
    rig = motor.write_rig(
        tmp_path,
        CAP if protocol.has_eeg else ["APB", *protocol.muscles[1:], *protocol.motor.sentinels],
        amplifier={"rate_hz": 500, "chunk_ms": 16},
        trigger={"lines": {"tms": 0, "electrical": 1, "tms2": 2}},
        tms2={"kind": "simulated"},
    )
    brief = re.sub(r"(?m)^seconds = \d\d[\d.]*", "seconds = 20.0", load_protocol(name).text)
    (tmp_path / "brief.toml").write_text(
        brief.replace('"signal-check"', '"signal-check"\nseconds = 2'), "utf-8"
    )
    session = sessions.begin(
        tmp_path / "brief.toml", rig, tmp_path, attended=True, trial_cap=4, seed=1
    )
    assert sessions.run_until(session, answer=hurry).error is None
    path = session.visit.path
    planned = sum(len(step.trials) for step in session.steps if step.is_series)
    trials = files.table(path, "trials").query("task == 'series' and stimulated == 1")
    shown = files.table(path, "trials").query("completed == 1")
    shown = shown[shown.task.isin(protocol.lab_tasks)]
    own = [t for step in session.steps for t in step.trials if t.task in protocol.lab_tasks]
    assert (len(trials.groupby(["step", "trial"])), len(shown)) == (planned, len(own)) != (0, 0)
    assert shown.stimulated.any() == any(trial.stimulus for trial in own)
    assert verify(path).differences == []
    assert main(["analyse", str(path), "--out", str(tmp_path / "report"), "--jobs", "1"]) == 0
    results = json.loads((tmp_path / "report" / "results.json").read_text("utf-8"))
    assert not results["skipped"]
    assert (tmp_path / "report" / "tables" / "meps.csv").exists() or not protocol.muscles


@pytest.fixture(scope="module")
def real_eeg(tmp_path_factory):
    """Resting EEG on 64 channels, with two channels of noise for the muscles."""
    raw = mne.io.read_raw(files.SHARED / "data/eegmmidb/S001R01.edf", preload=True, verbose=False)
    mne.datasets.eegbci.standardize(raw)
    raw.crop(0, 59).resample(500, verbose=False)
    noise = np.random.default_rng(0).normal(0, 2e-6, (2, raw.n_times))
    info = mne.create_info([*raw.ch_names, "APB", "FDI"], 500, ["eeg"] * 64 + ["emg"] * 2)
    path = tmp_path_factory.mktemp("real") / "rest_raw.fif"
    mne.io.RawArray(np.vstack([raw.get_data(), noise]), info, verbose=False).save(path)
    return path


def _asked(session):
    return session.guide.prompt.text if session.guide.prompt else ""


@files.needs_shared
@pytest.mark.thorough
@pytest.mark.parametrize("name", [*shipped("protocol"), *designs()])
def test_a_design_runs_to_its_report_on_replayed_real_eeg(tmp_path, real_eeg, name):
    amplifier = {"kind": "file", "path": str(real_eeg), "repeat": True}
    others = {"tms2": {"kind": "simulated"}, "inputs": {"decoder": {"kind": "simulated"}}}
    rig = files.write_rig(tmp_path, amplifier=amplifier, **others)
    session = sessions.begin(name, rig, tmp_path, attended=True, trial_cap=4, seed=1)
    if any(stage.kind == "maximal-contraction" for stage in session.launch.protocol.stages):
        # Noise cannot contract, so the visit gets no further than that.
        sessions.run_until(session, lambda: "reached only" in _asked(session), hurry)
        assert (session.over, session.link.board.tms_sent) == (False, 0)
        session.answer(Reply(session.guide.prompt.choices[-1]))
        assert sessions.run_until(session).over
        return
    assert sessions.run_until(session, answer=hurry).error is None
    fires = any(each.outputs for each in session.launch.protocol.stimuli())
    assert (session.link.board.tms_sent > 0) == fires
    assert verify(session.visit.path).differences == []
    report = ["--out", str(tmp_path / "report"), "--jobs", "1"]
    assert main(["analyse", str(session.visit.path), *report]) == 0
