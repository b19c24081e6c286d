"""What an export says of the electrodes, the filters and the mains is known to be so."""

import json
import shutil
import subprocess

import h5py
import mne
import mne_bids
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import thetalock
from tests.head.test_positions import LABELS, digitised, text_of
from tests.support import files, motor, rehearsed, sessions
from tests.support.exports import brief, only, paired, read_tsv
from tests.support.sources import NAMES
from thetalock.exports.bdf import bdf_labels
from thetalock.model.form_events import Impedance

pytestmark = pytest.mark.slow
RIG = {"channels": ["Fz", "Cz", "Pz", "C3", "O1", "APB"], "rate_hz": 250}


def measured_visit(folder, pattern="{subject}.csv"):
    (folder / "s01.csv").write_text(text_of(".csv", digitised()))
    rig = files.write_rig(folder, amplifier=RIG | {"montage": pattern})
    stages = [{"kind": "stimulation", "seconds": 2.0, "conditions": ["active"]}]
    return sessions.run(files.write_protocol(folder, stages=stages), rig, folder)


def assert_as_measured(path, names):
    with mne.use_log_level("error"):
        if path.suffix == ".fif":
            raw = mne.io.read_raw(path)
        else:
            raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path))
    # MNE's own way from a digitiser's frame to the head's.
    given = dict(zip(LABELS, digitised() / 1e3, strict=True))
    marks = [given.pop(name) for name in LABELS[:3]]
    wanted = mne.channels.transform_to_head(mne.channels.make_dig_montage(given, *marks))
    found, wanted = raw.get_montage().get_positions(), wanted.get_positions()
    for name in names:
        assert found["ch_pos"][name] == pytest.approx(wanted["ch_pos"][name], abs=1e-5)
    fiducials = [found[name] for name in ("nasion", "lpa", "rpa")]
    if path.suffix != ".fif":  # MNE-BIDS makes up its own
        system = json.loads(only(path.parent, "*_coordsystem.json").read_text())
        fiducials = list(system["AnatomicalLandmarkCoordinates"].values())
    assert pdist(fiducials) == pytest.approx(pdist(marks), abs=1e-5)


@pytest.mark.parametrize(("to", "pattern"), [("bids", "{subject}.csv"), ("fif", "s01.csv")])
def test_the_rigs_positions_are_exported_as_measured_after_their_file_is_gone(
    tmp_path, to, pattern
):
    path = measured_visit(tmp_path, pattern)
    (tmp_path / "s01.csv").unlink()
    exported = thetalock.export(path, to, tmp_path / to)
    assert_as_measured(exported.files[0], RIG["channels"][:-1])
    assert ("on another head" in " ".join(exported.notes)) == (pattern == "s01.csv")
    assert not any("s01.csv" in each.read_text("utf-8") for each in tmp_path.rglob("*.json"))


@pytest.mark.thorough
def test_the_head_models_positions_are_exported_as_measured(tmp_path):
    (tmp_path / "s01.csv").write_text(text_of(".csv", digitised()))
    protocol = files.write_protocol(
        tmp_path,
        signal={"source": "beamformer"},
        beamformer={"positions": "{subject}.csv", "search": False},
        stages=[{"kind": "calibration", "seconds": 40.0}],
    )
    rig = files.write_rig(tmp_path, amplifier={"channels": list(NAMES), "rate_hz": 250})
    path = sessions.run(protocol, rig, tmp_path)
    assert_as_measured(thetalock.export(path, "fif", tmp_path / "fif").files[0], NAMES)


def test_a_templates_places_and_unknown_filters_are_not_stated(tmp_path):
    read = [(Impedance("Fz", 3.5), 1.0), (Impedance("Cz", 5.0, is_bound=True), 1.0)]
    path = brief(tmp_path / "in/a.h5", extra=read)
    thetalock.export(path, "bids", out := tmp_path / "bids")
    assert not [*out.rglob("*electrodes*"), *out.rglob("*coordsystem*")]
    channels = read_tsv(out, "*_channels.tsv").set_index("name")
    assert channels[["low_cutoff", "high_cutoff"]].isna().all(axis=None)
    assert channels["impedance"].dropna().to_dict() == {"Fz": 3.5}
    assert channels["impedance_below"].dropna().to_dict() == {"Cz": 5.0}
    fif = thetalock.export(path, "fif", tmp_path / "fif").files[0]
    assert not mne.io.read_raw(fif, verbose="error").info["dig"]

    (tmp_path / "s01-1.csv").write_text(text_of(".csv", digitised()))
    later = thetalock.export(path, "bids", out, positions=tmp_path / "{subject}-{visit}.csv")
    assert_as_measured(later.files[0], ["Fz", "Cz"])
    assert read_tsv(out, "*_electrodes.tsv")["impedance"].max() == 3.5
    with pytest.raises(thetalock.InputError, match=r"s01\.csv"):
        thetalock.export(path, "bids", out, positions=tmp_path / "{subject}.csv")


@pytest.mark.parametrize(
    ("hum_hz", "stated", "expected"),
    [(60, None, 60), (50, None, 50), (0, None, "n/a"), (50, 60, 60)],
)
def test_the_mains_are_as_stated_or_else_as_measured(tmp_path, hum_hz, stated, expected):
    with h5py.File(path := brief(tmp_path / "in/a.h5"), "r+") as file:
        samples = file["eeg/samples"]
        hum = 3 * np.sin(2 * np.pi * hum_hz * np.arange(len(samples)) / 250)
        samples[:] = np.random.default_rng(0).normal(0, 2, samples.shape) + hum[:, None]
        if stated:
            line = f"[analysis]\nmains_hz = {stated}\n#"
            file.attrs["protocol"] = file.attrs["protocol"].replace("[analysis] #", line)
    thetalock.export(path, "bids", tmp_path / "out")
    assert json.loads(only(tmp_path, "*_eeg.json").read_text())["PowerLineFrequency"] == expected


def test_bdf_labels_fit_and_differ():
    names = ("Zeigefinger längs außen", "Zeigefinger längs innen", "拇指", "APB")
    assert bdf_labels(names) == ["Zeigefinger lang", "2-Zeigefinger la", "3-", "APB"]


@pytest.mark.thorough
@pytest.mark.skipif(not shutil.which("bids-validator-deno"), reason="the validator is absent")
def test_the_official_validator_finds_no_error(tmp_path, monkeypatch):
    def folder(name):
        (tmp_path / name).mkdir()
        return tmp_path / name

    def visit(own, subject, rig=None, **changes):
        rig = motor.write_rig(own, **rig or {})
        return sessions.run(motor.write_protocol(own, **changes), rig, own, subject=subject)

    second = {"kind": "virtual", "rate_hz": 2222.222, "channels": ["APB", "FDI"]}
    paths = [
        rehearsed.demo(folder("task")),
        paired(folder("pairs")),
        measured_visit(folder("measured")),
        visit(folder("second"), "s02", {"channels": ("Fz", "Cz"), "emg": second}),
        visit(folder("blinded"), "Jörg", blinded=True),
        visit(folder("tracked"), "s04", {"navigation": {"kind": "simulated"}}),
        brief(folder("impedances") / "a.h5", "s05", extra=[(Impedance("Fz", 3.5), 1.0)]),
    ]
    for path in paths:
        thetalock.export(path, "bids", tmp_path / "bids", notes=True)
    monkeypatch.setenv("DENO_NO_UPDATE_CHECK", "1")
    command = ["bids-validator-deno", tmp_path / "bids", "--format", "json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    assert [each for each in found["issues"]["issues"] if each["severity"] == "error"] == []
    assert len(found["summary"]["subjects"]) == 6
