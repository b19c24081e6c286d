"""An outside pipeline can rebuild the dose, and finds each pulse where its artifact is."""

import json
import tomllib

import h5py
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, rehearsed
from tests.support.exports import only, paired, read_tsv
from thetalock.exports.bids.nibs import layers
from thetalock.model.protocol import Protocol
from thetalock.store.settings_files import parse_text

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = rehearsed.demo(tmp_path_factory.mktemp("demo"))
    thetalock.export(path, "bids", path.parent / "bids")
    return path


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    path = paired(tmp_path_factory.mktemp("pairs"))
    thetalock.export(path, "bids", path.parent / "bids")
    return path


def sent(path):
    return files.table(path, "pulses").dropna(subset="actual_s").sort_values("actual_s")


@pytest.mark.parametrize("to", ["fif", "brainvision"])
def test_each_pulse_is_marked_beside_the_marks_that_there_were(demo, tmp_path, to):
    raw = mne.io.read_raw(thetalock.export(demo, to, tmp_path).files[0], verbose="error")
    names = pd.Series(raw.annotations.description.tolist()).str.removeprefix("Comment/")
    is_pulse, stored = names.str.startswith("pulse/"), sent(demo)
    expected = [f"pulse/{row.stimulator}/{row.level:g}" for row in stored.itertuples()]
    assert sorted(names[is_pulse]) == sorted(expected)
    assert raw.annotations.onset[is_pulse] * 250 == pytest.approx(stored["sample"].values, abs=1)
    earlier = thetalock.open_session(demo).raw().annotations.description
    assert sorted(names[~is_pulse]) == sorted(earlier)


def test_events_have_the_dose_and_the_items_and_describe_them(demo):
    events, stored = read_tsv(demo.parent, "*_events.tsv"), sent(demo)
    trials, pulses = events.dropna(subset="trial"), events.dropna(subset="stimulator")
    assert pulses[["condition", "status", "used", "trial"]].isna().all(axis=None)
    for output, level in (("tms", "tms_percent"), ("electrical", "electrical_ma")):
        own = stored[stored["stimulator"] == output]
        assert events[f"{output}_pulses"].sum() == len(own) > 0
        assert pulses[level].dropna().tolist() == own["level"].tolist()
        assert (trials[level].notna() == (trials[f"{output}_pulses"] > 0)).all()
    shown = files.table(demo, "trials").query("block != 'markers'")
    for item in ("memory_set", "probe", "expected"):
        assert trials[item].tolist() == shown[item].tolist()
    described = json.loads(only(demo.parent, "*_events.json").read_text())
    assert set(events) - set(described) == {"onset", "duration", "response_time"}


@pytest.mark.thorough
def test_a_pulse_that_did_not_leave_is_no_dose(tmp_path):
    with h5py.File(path := rehearsed.demo(tmp_path), "r+") as file:
        rows = file["pulses"][:]
        last = np.flatnonzero(rows["stimulator"] == b"tms")[-1]
        rows["actual_s"][last] = np.nan
        file["pulses"][:] = rows
    thetalock.export(path, "bids", tmp_path / "bids")
    events = read_tsv(tmp_path, "*_events.tsv")
    assert events.query("delivery == 'partial'")["tms_pulses"].tolist() == [2]
    assert set(read_tsv(tmp_path, "*_nibs.tsv").query("nibs_type == 'TMS'").pattern1_count) <= {
        2,
        3,
    }


@pytest.mark.parametrize("name", ["demo", "pairs"])
def test_the_nibs_files_alone_rebuild_every_pulse(name, request):
    path = request.getfixturevalue(name)
    events = read_tsv(path.parent, "*_events.tsv").dropna(subset="nibs_event_id")
    sets = read_tsv(path.parent, "*_nibs.tsv").set_index("nibs_event_id")
    rebuilt = []
    for onset, key in zip(events["onset"], events["nibs_event_id"], strict=True):
        own = sets.loc[key].dropna()
        count = int(own.get("pattern1_count", 1))
        levels = str(own.get("pattern1_intensity", "")).split("|")
        levels = [own["stimulus_intensity"]] * count if "stimulus_intensity" in own else levels
        for n, level in enumerate(levels):
            rebuilt.append(
                (own["stimulator_id"], onset + n * own.get("pattern1_interval", 0), level)
            )
    rebuilt = pd.DataFrame(sorted(rebuilt), columns=["stimulator", "onset", "level"])
    stored = sent(path).sort_values(["stimulator", "actual_s"])
    rate_hz = thetalock.open_session(path).eeg.rate_hz
    assert rebuilt["stimulator"].tolist() == stored["stimulator"].tolist()
    assert rebuilt["level"].astype(float).tolist() == stored["level"].tolist()
    assert (rebuilt["onset"] * rate_hz).values == pytest.approx(stored["sample"].values, abs=1.5)
    places = read_tsv(path.parent, "*_markers.tsv")["nibs_position_id"]
    assert set(events["nibs_position_id"]) == set(places)
    about = json.loads(only(path.parent, "*_nibs.json").read_text())
    assert "draft v6.3" in about["NIBSDescription"]
    assert (path.parent / "bids" / about["IntendedFor"][0].removeprefix("bids::")).is_file()


def test_a_pair_names_its_threshold(pairs):
    settings = files.table(pairs, "settings")
    threshold = settings[settings["name"].str.startswith("threshold.")]["value"].iloc[-1]
    (own,) = json.loads(only(pairs.parent, "*_emg.json").read_text())[
        "ThetaLockThresholds"
    ].values()
    assert own["Values"] == [threshold]
    (reference,) = json.loads(only(pairs.parent, "*_nibs.json").read_text())["IntensitySet"]
    assert (reference["IntensityID"], reference["Value"]) == ("rMT", threshold)
    pair = read_tsv(pairs.parent, "*_nibs.tsv").dropna(subset="pattern1_intensity").iloc[0]
    assert pair["pattern1_intensity"] == f"{round(0.8 * threshold)}|{round(1.2 * threshold)}"
    assert (pair["intensity_reference"], pair["intensity_scaling"]) == ("rMT|rMT", "0.8|1.2")


def test_emg_alone_reads_back_with_each_mep_after_its_test_pulse(pairs):
    where = mne_bids.get_bids_path_from_fname(only(pairs.parent, "*_emg.bdf"))
    raw = mne_bids.read_raw_bids(where, verbose="error")
    with thetalock.SessionFile(pairs) as file:
        stored_uv = file.eeg_uv()
    assert (raw.ch_names, raw.get_channel_types()) == (["APB", "FDI"], ["emg", "emg"])
    read_uv = raw.get_data().T * 1e6
    np.testing.assert_allclose(read_uv[: len(stored_uv)], stored_uv, atol=0.01)
    assert raw.annotations.description[-1] == "BAD_ACQ_SKIP"
    tests = read_tsv(pairs.parent, "*_events.tsv").query("pulse == 2 and anchor == 1")["sample"]
    assert [10 + read_uv[at + 10 : at + 80, 0].argmax() for at in tests] == pytest.approx(
        [27] * 2, abs=4
    )


def test_the_protocol_and_the_weights_go_along(demo):
    text = only(demo.parent, "*_protocol.toml").read_text("utf-8")
    visit = thetalock.open_session(demo)
    assert parse_text(Protocol, text, "It").conditions == visit.protocol.conditions
    assert tomllib.loads(text)["name"] == "Demo"
    setup = int(read_tsv(demo.parent, "*_events.tsv")["setup"].dropna().iloc[-1])
    with thetalock.SessionFile(demo) as file:
        stored = file.arrays(f"setup/{setup}/estimator/")["spatial"][:, 0]
    weights = read_tsv(demo.parent, "*_weights.tsv").query("setup == @setup")["weight"]
    assert weights.values == pytest.approx(stored)


@pytest.mark.thorough
def test_tracked_coil_poses_are_the_placements(tmp_path):
    rig = motor.write_rig(tmp_path, navigation={"kind": "simulated"})
    path = rehearsed.rehearsed(motor.write_protocol(tmp_path), rig, tmp_path)
    thetalock.export(path, "bids", tmp_path / "bids")
    places = read_tsv(tmp_path, "*_markers.tsv").set_index("nibs_position_id")
    used = read_tsv(tmp_path, "*_events.tsv")["nibs_position_id"].dropna()
    stored = files.table(path, "pulse_poses")["x_mm"].values
    assert len(stored) == 4
    assert places.loc[used, "element_centre_x"].values == pytest.approx(stored)
    assert (
        json.loads(only(tmp_path, "*_coordsystem.json").read_text())["NIBSCoordinateUnits"] == "mm"
    )


def test_layers_are_those_of_the_drafts_theta_bursts():
    times_s = [
        10.0 * a + 0.2 * b + 0.02 * c for a in range(20) for b in range(10) for c in range(3)
    ]
    assert layers(np.array(times_s)) == [(3, 0.02), (10, 0.2), (20, 10.0)]
    assert layers(np.array(times_s[:-1])) is None
    assert layers(np.array([0, 0.01, 0.1, 0.12])) is None
