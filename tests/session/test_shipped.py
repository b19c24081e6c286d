"""Each shipped protocol from start to end, and `verify` on it and on tampered copies."""

import json
import os
import shutil
import subprocess
import sys

import h5py
import pytest

from tests.support import files, sessions
from tests.support.files import ROOT
from thetalock import SessionFile
from thetalock.model.events import TrialResult
from thetalock.replays.verify import verify
from thetalock_ui.cli.main import main

FORMAT_1 = ROOT / "tests" / "data" / "format-1" / "two-trials.h5"


@pytest.mark.slow
def test_theta_working_memory_without_a_display(tmp_path):
    words = "run theta-working-memory --headless --arm --fast --trials 8 --subject s01 --out"
    environment = {key: value for key, value in os.environ.items() if key != "DISPLAY"}
    subprocess.run(
        [sys.executable, "-m", "thetalock_ui", *words.split(), tmp_path],
        env=environment,
        check=True,
    )
    (path,) = tmp_path.glob("*.h5")
    trials = files.table(path, "trials").query("block.str.isdecimal()", engine="python")
    assert len(trials) == 48
    assert trials.stimulated.mean() > 0.5
    assert set(trials.answered_by) == {"virtual"}
    settings = files.table(path, "settings").groupby("name").last()
    assert settings.text["filter.kind"] == "beamformer"
    with SessionFile(path) as file:
        number = int(settings.value["setup"])
        in_use = file.arrays(f"setup/{number}/")["estimator/spatial"][:, 0]
        assert (in_use == file.arrays(f"filter/{number}/")["weights"]).all()
    truth = files.table(path, "requests").merge(files.table(path, "virtual_truth"), on="request")
    bias_deg, sd_deg = files.bias_and_sd_deg((truth.theta_phase_deg - truth.target_deg).dropna())
    assert (abs(bias_deg) < 20, sd_deg < 40) == (True, True)


@pytest.mark.parametrize("name", ["demo", "phosphene", "phosphene-alpha-locked", "tep-active-sham"])
@pytest.mark.slow
def test_the_other_protocols_run_and_verify(tmp_path, name):
    rate_hz = 250 if name == "tep-active-sham" else 128  # only that one needs EMG
    rig = files.write_rig(tmp_path, amplifier={"rate_hz": rate_hz, "chunk_ms": 16})
    path = sessions.run(name, rig, tmp_path, trial_cap=2)
    assert files.table(path, "trials").stimulated.any()
    assert (files.table(path, "steps").groupby("step").state.last() == "done").all()
    verdict = verify(path)
    assert verdict.differences == []
    assert verdict.pulses == len(files.table(path, "pulses"))


def test_a_file_of_format_1_opens_whole(capsys):
    with SessionFile(FORMAT_1) as file:
        assert file.attributes["format_version"] == 1
        assert file.eeg_uv().shape == (file.samples, 4)
        assert [trial.condition for trial in file.events(TrialResult)] == ["sham", "active"]
        assert "estimator/spatial" in file.arrays("setup/1/")
    assert main(["info", str(FORMAT_1), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["channels"] == ["Fp1", "Fp2", "Fz", "Pz"]
    assert main(["verify", str(FORMAT_1)]) == 0


def change(table, column, value, row=-1):
    def tamper(file):
        rows = file[table][:]
        rows[column][row] = value(rows[column][row])
        file[table][:] = rows

    return tamper


def spoil_a_sample(file):
    file["eeg/samples"][600, 2] += 1.0


def lower_the_limit(file):
    file.attrs["protocol"] = file.attrs["protocol"].replace(
        "max_tms_pulses = 3000", "max_tms_pulses = 2"
    )


@pytest.mark.parametrize(
    "tamper",
    [
        spoil_a_sample,
        lower_the_limit,
        change("pulses", "actual_s", lambda s: s + 0.03),
        change("pulses", "planned_s", lambda s: s + 0.03),
        change("decisions", "planned_s", lambda s: s + 0.001),
        change("requests", "target_deg", lambda deg: 0),
        change("ticks", "phase_deg", lambda deg: deg + 5),
        change("settings", "value", lambda uv: 1e4),
        change("trials", "condition", lambda name: b"sham"),
        lambda file: file["pulses"].resize(len(file["pulses"]) - 1, axis=0),
        lambda file: file["decisions"].resize(0, axis=0),
        lambda file: file["settings"].resize(0, axis=0),
        lambda file: file["eeg/samples"].resize(700, axis=0),
    ],
)
def test_verify_fails_on_a_tampered_copy(tmp_path, tamper):
    path = shutil.copy(FORMAT_1, tmp_path)
    with h5py.File(path, "r+") as file:
        tamper(file)
    assert main(["verify", str(path)]) == 1
