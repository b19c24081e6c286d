"""What release 0.1.0 stored still opens, verifies and gives the same tables and plans."""

import csv
import hashlib
import io
import json
import tomllib
import zipfile
from datetime import timedelta

import pandas as pd
import pytest
import tomli_w

import thetalock
from tests.support.files import ROOT
from thetalock.store import certificates
from thetalock_ui.cli.main import main

STORED = ROOT / "tests" / "data" / "format-1"
with zipfile.ZipFile(STORED / "sessions.zip") as archive:
    FILES = archive.namelist()
VIEWS = sorted(f"{path.parent.name}/{path.name}" for path in STORED.glob("tables/*/*"))
PLANS = list(csv.DictReader((STORED / "plans.csv").read_text("utf-8").splitlines()))

TELL_A_LENGTH = ["end_s"]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    with zipfile.ZipFile(STORED / "sessions.zip") as archive:
        archive.extractall(folder)
    return folder


def read_table(source):
    return pd.read_csv(source, encoding="utf-8-sig")


def assert_same_table(today, stored_path, blinded):
    """New columns are allowed, and a blinded table may hide what the release showed."""
    stored = read_table(stored_path)
    assert [name for name in stored if name not in today] == [], stored_path
    assert len(today) == len(stored), stored_path
    if "phase_ar_deg" in today:  # the release knew only the published estimate
        today = today.assign(phase_deg=today["phase_ar_deg"])
    today = today[stored.columns]
    if blinded:
        stored = stored.mask(today == "hidden", "hidden")
        for name in stored.columns.intersection(TELL_A_LENGTH):
            stored[name] = stored[name].where(today[name].notna())
        if "minutes" in stored:  # they count from a stimulus's start, since its end would tell
            assert today["minutes"].sub(stored["minutes"]).abs().fillna(0).max() < 0.001
            stored["minutes"] = stored["minutes"].where(stored["minutes"].isna(), today["minutes"])
    pd.testing.assert_frame_equal(
        today, stored, check_dtype=False, rtol=1e-7, atol=1e-6, obj=str(stored_path)
    )


@pytest.mark.parametrize("name", FILES)
def test_a_session_opens_and_verifies(studies, name, capsys):
    with thetalock.SessionFile(studies / name) as file:
        assert file.attributes["format_version"] == 1
        samples, channels = file.eeg_uv().shape
    assert thetalock.open_session(studies / name).raw().n_times >= samples > 0
    assert main(["info", str(studies / name), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["channels"]) == channels
    assert main(["verify", str(studies / name)]) == 0


@pytest.mark.parametrize("view", VIEWS)
def test_a_study_gives_the_tables_that_the_release_gave(studies, view, tmp_path):
    (study, kind), stored = view.split("/"), STORED / "tables" / view
    unblind, blinded = kind == "unblinded", kind == "blinded"
    thetalock.export(studies / study, "csv", tmp_path, unblind=unblind, keep_dates=True)
    tables = sorted(stored.glob("*/*.csv"))
    assert tables
    for path in tables:
        assert_same_table(read_table(tmp_path / path.relative_to(stored)), path, blinded)
    if (path := stored / "read_meps.csv").exists():
        meps = thetalock.read_meps(studies / study, unblind=unblind)
        assert_same_table(read_table(io.StringIO(meps.to_csv(index=False))), path, blinded)


@pytest.mark.slow
def test_every_study_is_analysed(studies, tmp_path):
    results = thetalock.analyse(studies, tmp_path, unblind=True, jobs=1).results
    assert not results["skipped"]
    tables = {each["protocol"].split(" (")[0]: each["tables"] for each in results["studies"]}
    expected = {
        "Brain states": {"brain_states", "patient_gate"},
        "Motor course": {"hot_spot", "motor_thresholds", "mep_curves", "mep_course"},
        "Own task": {"coil_offsets", "task_trials"},
        "Rapid triplets": {"pulse_counts"},
        "Resumed": {"behaviour", "phase_accuracy"},
        "Two coils": {"mep_ratios"},
    }
    assert {name: expected[name].intersection(tables[name]) for name in tables} == expected


def test_a_rig_keeps_its_bench_certificate(monkeypatch, capsys):
    monkeypatch.setattr("socket.gethostname", lambda: "lab-pc")
    monkeypatch.setattr(certificates, "VALID_FOR", timedelta.max)
    assert main(["bench", "--rig", str(STORED / "rig" / "lab.toml"), "--status"]) == 0
    assert "passed its bench check of 2027-01-01" in capsys.readouterr().out


@pytest.mark.parametrize(
    "stored", PLANS, ids=lambda row: "-".join([row["protocol"], row["subject"], row["trials"]])
)
def test_a_shipped_protocol_plans_the_trials_that_the_release_planned(stored, capsys, tmp_path):
    if stored["protocol"] == "frontal-alpha":  # it has gained an arm, and nothing else
        content = tomllib.loads((ROOT / "protocols/designs/frontal-alpha.toml").read_text("utf-8"))
        del content["arms"]["itbs"], content["questions"]
        (path := tmp_path / "two-arms.toml").write_text(tomli_w.dumps(content), "utf-8")
        stored = stored | {"protocol": str(path)}
    cap = ["--trials", stored["trials"]] if stored["trials"] else []
    assert main(["plan", stored["protocol"], "--subject", stored["subject"], *cap]) == 0
    printed = csv.DictReader(io.StringIO(capsys.readouterr().out))
    if stored["protocol"] == "decoder-triggered":  # it has gained catch trials, and nothing else
        printed = [row for row in printed if row["condition"] != "catch"]
    rows = [[row[name] for name in stored["columns"].split()] for row in printed]
    assert len(rows) == int(stored["rows"])
    assert hashlib.sha256(json.dumps(rows).encode()).hexdigest()[:16] == stored["sha256"]
