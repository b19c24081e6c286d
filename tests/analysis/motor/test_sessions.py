"""meps.csv and the report of rehearsed visits."""

import zipfile

import h5py
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor
from tests.support.files import table
from tests.support.sessions import run
from thetalock.analysis.data.blinding import blinded_meps
from thetalock.analysis.motor.measures import analyse_motor


@pytest.fixture(scope="module")
def blinded(tmp_path_factory):
    """Its arms differ in intensity, and it has a condition that is called like a test pulse."""
    folder = tmp_path_factory.mktemp("visit")
    weak = motor.SINGLE | {"tms": {"tms_percent": 37}}
    protocol = motor.write_protocol(
        folder,
        {"kind": "motor-threshold", "pulses": 8, "interval_s": 0.3},
        motor.series(4, ["test", "sici"], interval_s=[1.0, 1.1], when="before"),
        motor.series(4, ["arm"], when="intervention"),
        motor.series(4, ["test", "sici"], interval_s=[1.0, 1.1], when="after", after_min=0),
        motor.series(3, ["single"], label="plain"),
        blinded=True,
        conditions={"test": motor.SINGLE, "sici": motor.pair(2.5), "weak": weak},
        arms={"gentle": {"condition": "weak"}, "firm": {"condition": "single"}},
    )
    return run(protocol, motor.write_rig(folder), folder)


def test_the_export_has_what_was_measured_live(blinded, tmp_path):
    thetalock.export(blinded, "csv", tmp_path, unblind=True)
    meps, live = pd.read_csv(tmp_path / "meps.csv"), table(blinded, "meps")
    assert list(meps["muscle"]) == list(live["muscle"])
    for column in ("request", "mep_uv", "rest_uv", "latency_ms", "rejected"):
        assert list(meps[column]) == pytest.approx(list(live[column]), abs=0.001, nan_ok=True)
    counts = meps[meps["muscle"] == "APB"]["condition"].value_counts()
    assert (counts["test"], counts["sici"], counts["motor-threshold"]) == (8, 8, 8)
    pairs = meps[meps["condition"] == "sici"]
    assert set(zip(pairs["first_percent"], pairs["lead_ms"], strict=True)) == {(40, 2.5)}


@pytest.mark.slow
def test_a_blinded_report_tells_neither_conditions_nor_the_arm(blinded, tmp_path):
    results = thetalock.analyse(blinded, tmp_path, jobs=1).results
    assert not [text for text in results["warnings"] if "failed" in text]
    assert (
        "Received in the intervention: 4 stimuli (planned: 4)." in results["studies"][0]["summary"]
    )
    assert "(planned: 23), and 8 stimuli in searches" in " ".join(results["studies"][0]["summary"])
    meps = pd.read_csv(tmp_path / "tables/meps.csv")
    assert set(meps["condition"]) == {"motor-threshold", "hidden"}
    assert set(meps["arm"]) == {"hidden"}
    telling = ["tms_percent", "first_percent", "lead_ms", "mep_uv", "latency_ms", "interval_s"]
    assert meps.loc[meps["time"].notna(), telling].isna().all(axis=None)
    assert meps.loc[meps["time"].isna(), "mep_uv"].notna().all()
    (sheet,) = (tmp_path / "review").glob("*.json")
    assert not any(word in sheet.read_text() for word in ("sici", "gentle", "firm"))


@pytest.mark.slow
def test_unblinded_it_has_ratios_and_their_course(blinded, tmp_path):
    results = thetalock.analyse(blinded, tmp_path, unblind=True, jobs=1).results
    assert not [text for text in results["warnings"] if "failed" in text]
    tables = {name: pd.DataFrame(rows) for name, rows in results["studies"][0]["tables"].items()}
    meps = thetalock.read_meps(blinded, unblind=True).query("muscle == 'APB'")
    means = meps.groupby(["time", "condition"])["mep_uv"].mean()
    before, after = (
        means[time, "sici"] / means[time, "test"] for time in ("before", "after 0 min")
    )
    assert list(tables["mep_ratios"]["ratio"][:2]) == pytest.approx([before, after])
    changes = tables["mep_course"].set_index("measure")["change"]
    assert changes["the ratio of APB MEP size"] == pytest.approx(100 * (after / before - 1))
    assert tables["motor_thresholds"]["pulses"][0] == 8


def test_a_file_from_before_meps_were_stored_gives_its_threshold_pulses(tmp_path):
    search = {"kind": "motor-threshold", "pulses": 8, "interval_s": 0.5}
    with zipfile.ZipFile(files.ROOT / "tests/data/format-1/mishaps.zip") as archive:
        path = archive.extract("capped.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        del file["meps"], file["places"], file.attrs["arm"]
        file.attrs["protocol"] = files.write_protocol(
            tmp_path, stages=[search], safety={"max_tms_percent": 100}
        ).read_text()
    thetalock.export(path, "csv", tmp_path, unblind=True)
    meps, live = pd.read_csv(tmp_path / "meps.csv"), table(path, "threshold_trials")
    assert set(meps["condition"]) == {"motor-threshold"}
    assert list(meps["tms_percent"]) == list(live["intensity"])
    assert list(meps["mep_uv"]) == pytest.approx(list(live["mep_uv"]))


def test_a_new_column_of_meps_starts_out_empty_while_blinded(blinded):
    meps = analyse_motor(thetalock.open_session(blinded, unblind=True)).meps.assign(turns=1.0)
    shown = blinded_meps(meps)
    assert shown["turns"].isna().all()
    assert shown["rest_uv"].equals(meps["rest_uv"])
    assert list(shown["mep_uv"].notna()) == list(meps["alike"])
