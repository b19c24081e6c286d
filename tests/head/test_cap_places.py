"""Caps with their own labels on the template head, and files as other programs write them."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support.sources import NAMES
from thetalock.calibrate.spatial.cross_spectra import inner_channels
from thetalock.head.anatomy import template_electrodes_mm
from thetalock.head.cap_places import placed, places_mm
from thetalock.head.positions import read_positions
from thetalock.head.recorded_cap import with_cap
from thetalock.model.cap_words import readings
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.neighbours import with_stand_ins
from thetalock.model.signal import source_weights
from thetalock.store.recordings.any_format import open_recording

MARKS = dict(
    zip(["Nasion", "LPA", "RPA"], template_electrodes_mm(["NAS", "LPA", "RPA"]), strict=True)
)
ELECTRODES = dict(zip(NAMES, template_electrodes_mm(NAMES), strict=True))


def labels(name):
    return mne.channels.make_standard_montage(name).ch_names


def rows(form, points):
    return "".join(form.format(name, *at) + "\n" for name, at in points.items())


@pytest.mark.parametrize(
    ("names", "given", "equivalents"),
    [
        (labels("biosemi128"), None, {"Cz": "A1", "Pz": "A19", "Fz": "C21", "C3": "D19"}),
        (labels("biosemi128")[:64], None, {"Fp1": "A1", "Pz": "A31", "Cz": "B16", "C4": "B18"}),
        (labels("GSN-HydroCel-128"), None, {"Fz": "E11", "C4": "E104", "AF3": "E23", "FCz": "E6"}),
        (labels("GSN-HydroCel-129"), None, {"FC5": "E28", "CP1": "E37", "POz": "E72", "P4": "E92"}),
        (
            labels("GSN-HydroCel-256"),
            None,
            {"FCz": "E15", "CP3": "E66", "POz": "E119", "F4": "E224"},
        ),
        (
            labels("GSN-HydroCel-64_1.0"),
            None,
            {"FC3": "E15", "CP5": "E26", "AFz": "E8", "P4": "E42"},
        ),
        ([f"Ch{n}" for n in range(1, 62)], "EasyCap-M10", {"Cz": "Ch1", "Fpz": "Ch35"}),
    ],
)
def test_electrodes_lie_at_their_makers_equivalents(names, given, equivalents):
    cap = placed(Montage(names), given)
    own = places_mm(cap)[[cap.index(label) for label in equivalents.values()]]
    errors_mm = np.linalg.norm(own - template_electrodes_mm(list(equivalents)), axis=1)
    assert np.median(errors_mm) < 15
    assert errors_mm.max() < 30  # an equivalent is only the nearest sensor
    assert np.isfinite(cap.map_positions()).all()
    assert cap.names[cap.index("Fp1")] != cap.names[cap.index("Fp2")]


def test_names_that_belong_together_are_read_one_way():
    cap, good = placed(Montage(labels("biosemi128"))), np.zeros(128, bool)
    assert cap.names[source_weights("C3:FC1,FC5,CP1,CP5", cap, good).argmax()] == "D19"
    assert cap.names[source_weights("C3", cap, good).argmax()] == "C3"
    assert "not as the 10-5 place, where D19 lies" in readings(cap, ["C3"], "The signal")[0]
    assert readings(cap, ["A1", "C3"], "The signal") == []
    with pytest.raises(InputError, match="weights are for 10-5 names"):
        source_weights({"C3": 1.0, "Cz": -1.0}, cap, good)


def test_a_neighbour_that_stands_in_leaves_the_other_names_their_places():
    cap, signal = placed(Montage(labels("biosemi128"))), "C3:FC1,FC5,CP1,CP5"
    bad = cap.mask(["FC1", "FC5", "CP1", "CP5"])
    assert cap.names[source_weights(with_stand_ins(signal, cap, bad), cap, bad).argmax()] == "D19"


def test_electrodes_on_the_face_stay_out_of_filters():
    cap = placed(Montage(labels("GSN-HydroCel-128")).with_reference("Cz"))
    inner = dict(zip(cap.names, inner_channels(cap), strict=True))
    assert [inner[name] for name in ("E11", "Cz", "E126", "E48")] == [True, True, False, False]


@pytest.mark.parametrize(
    ("names", "given"),
    [(["F3", "F4", "C3", "C4"], "biosemi256"), (labels("biosemi256"), "spherical_1005")],
)
def test_a_montage_of_another_system_places_nothing(names, given):
    with pytest.raises(InputError, match="is for another cap"):
        placed(Montage(names), given)


def test_a_labs_file_places_any_labels_in_any_unit(tmp_path):
    own = {f"{n}LB": at / 10 for n, at in enumerate(ELECTRODES.values(), 1)}
    marks = {name: at / 10 for name, at in MARKS.items()}
    (tmp_path / "cap.sfp").write_text(rows("{} {} {} {}", marks | own))
    cap = placed(Montage([*own, "EOG"]), "cap.sfp", tmp_path)
    assert cap.index("Fz") == NAMES.index("Fz")
    assert {channel.place_from for channel in cap.channels} == {"cap.sfp", ""}


def test_positions_stored_in_a_recording_show_a_cap_that_is_not_the_standard_one(tmp_path):
    names = labels("biosemi128")[:64]
    places = dict(zip(names, np.array([*ELECTRODES.values()])[::-1] / 1e3, strict=True))
    marks = [at / 1e3 for at in MARKS.values()]
    raw = mne.io.RawArray(np.ones((64, 9)), mne.create_info(names, 250, "eeg"), verbose="error")
    raw.set_montage(mne.channels.make_dig_montage(places, *marks))
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    cap = with_cap(open_recording(tmp_path / "a_raw.fif")).montage
    assert cap.index("Fz") == 63 - NAMES.index("Fz")


def brainsight(by_type, planned):
    head = "# Units: millimetres\n# Electrode Name\tElectrode Type\tLoc. X\tLoc. Y\tLoc. Z\n"
    marks = rows("Point\t{}\t{}\t{}\t{}" if by_type else "{}\tEEG\t{}\t{}\t{}", MARKS)
    moved = {name: np.add(at, [0, 0, 15]) for name, at in MARKS.items()}
    plan = "# Planned Landmark Name\tLoc. X\tLoc. Y\tLoc. Z\n" + rows("{}\t{}\t{}\t{}", moved)
    return head + marks + rows("{}\tEEG\t{}\t{}\t{}", ELECTRODES) + plan * planned


def simnibs():
    marks = rows("Fiducial,{1},{2},{3},{0}", MARKS).replace("Nasion", "Nz")
    return marks + rows("Electrode,{1},{2},{3},{0}", ELECTRODES) + "ReferenceElectrode,1,2,3,Nz\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", brainsight(by_type=True, planned=False)),
        ("a.txt", brainsight(by_type=True, planned=True)),
        ("a.txt", brainsight(by_type=False, planned=True)),
        ("a.csv", simnibs()),
        ("a.csv", simnibs().replace(",", ";").replace(".", ",")),
        (
            "sub-1_electrodes.tsv",
            "name\tx\ty\tz\nEOG\tn/a\tn/a\tn/a\n" + rows("{}\t{}\t{}\t{}", ELECTRODES),
        ),
    ],
    ids=["by type", "planned too", "same names", "SimNIBS", "SimNIBS after Excel", "BIDS"],
)
def test_the_fiducials_digitised_with_the_cap_count(tmp_path, name, text):
    system = {"EEGCoordinateUnits": "mm", "AnatomicalLandmarkCoordinateUnits": "cm"}
    system["AnatomicalLandmarkCoordinates"] = {k: list(at / 10) for k, at in MARKS.items()}
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(system))
    (tmp_path / name).write_text(text)
    positions = read_positions(tmp_path / name)
    np.testing.assert_allclose(positions.fiducials_mm, list(MARKS.values()))
    np.testing.assert_allclose(positions.electrodes_mm["FZ"], ELECTRODES["Fz"])


def test_eeglabs_polar_layout_agrees_with_mnes_reading(tmp_path):
    path = Path(tmp_path / "cap.locs")
    path.write_text("1\t-18\t0.511\tFp1.\n2\t90\t0.256\tC4\n3\t0\t0\tCz\n4\t-162\t0.511\tO1\n")
    theirs = mne.channels.read_custom_montage(path, head_size=0.09).get_positions()["ch_pos"]
    ours = read_positions(path).electrodes_mm
    np.testing.assert_allclose(list(ours.values()), 1e3 * np.array([*theirs.values()]), atol=0.1)
