"""Electrode positions: each format, as people save it, and what is wrong with a wrong one."""

from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.files import SHARED, needs_shared
from tests.support.sources import CAP, NAMES, template_head
from thetalock.head.align import align
from thetalock.head.anatomy import template_anatomy, template_electrodes_mm
from thetalock.head.load import check_head_inputs, load_head
from thetalock.head.positions import read_positions
from thetalock.model.errors import InputError
from thetalock.model.head_settings import BeamformerSettings

LABELS = ["Nasion", "LPA", "RPA", *NAMES]


def digitised():
    """The template's own electrodes on a smaller head, in a tracker's frame."""
    places = template_electrodes_mm(["NAS", *LABELS[1:]])
    return np.add(Rotation.from_euler("xyz", [2, 0.4, 1]).apply(places * 0.93), [300, -80, 40])


def text_of(suffix, places, labels=LABELS):
    rows = [(label, *place) for label, place in zip(labels, places, strict=True)]

    def each(line, some=rows):
        return "".join(line.format(*row) + "\n" for row in some)

    return {
        ".csv": "#,id,x,y,z\n" + each("1,{},{},{},{}"),
        ".sfp": each("{}\t{} {} {}"),
        ".elc": "UnitPosition\tmm\nPositions\n" + each("{1} {2} {3}") + "Labels\n" + each("{}"),
        ".xml": '<?xml version="1.0" encoding="UTF-8"?><EEGMarkerList coordinateSpace="LPS">'
        + each('<Marker description="{}"><ColVec3D data0="{}" data1="{}" data2="{}"/></Marker>')
        + "</EEGMarkerList>",
        ".bvct": "<BrainVisionCapTrakFileV1><CapTrakElectrodeList>"
        + each("<CapTrakElectrode><Name>{}</Name><X>{}</X><Y>{}</Y><Z>{}</Z></CapTrakElectrode>")
        + "</CapTrakElectrodeList></BrainVisionCapTrakFileV1>",
        ".txt": "# units: millimetres, degrees\n"
        + "# Electrode Name\tElectrode Type\tSession Name\tLoc. X\tLoc. Y\tLoc. Z\n"
        + each("{}\tEEG\tSession 1\t{}\t{}\t{}", rows[3:])
        + "# Session Landmark Name\tSession Name\tLoc. X\tLoc. Y\tLoc. Z\n"
        + each("{}\tSession 1\t{}\t{}\t{}", rows[:3]),
    }[suffix]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("suffix", [".csv", ".sfp", ".elc", ".xml", ".bvct", ".txt"])
def test_each_format_lands_where_it_was_measured(tmp_path, suffix, encoding):
    text, path = text_of(suffix, digitised()), tmp_path / f"cap{suffix.upper()}"
    if encoding == "utf-16" and suffix == ".csv":
        text = text.replace(",", ";").replace(".", ",")
    path.write_text(text, encoding, newline="\r\n")
    fit = align(read_positions(path, "mm" if suffix == ".sfp" else None), NAMES, template_anatomy())
    errors_mm = np.linalg.norm(fit.projected_mm - template_electrodes_mm(NAMES), axis=1)
    assert np.median(errors_mm) < 2.5
    assert errors_mm.max() < 8
    assert fit.scale == pytest.approx(1 / 0.93, abs=0.04)


def test_measured_positions_shape_the_lead_field_and_a_stray_is_named(tmp_path):
    places, moved = digitised(), NAMES.index("C3")
    places[3 + moved] += 0.3 * (places[3 + moved] - places.mean(axis=0))
    places[3 + NAMES.index("Oz")] = places[3 + NAMES.index("Fz")]
    (tmp_path / "S01.csv").write_text(text_of(".csv", places))
    head = load_head(BeamformerSettings(positions="{subject}.csv"), CAP, tmp_path, "S01")
    expected = template_head().lead_field.gain[NAMES.index("Fz"), :, 0]
    assert np.corrcoef(head.lead_field.gain[NAMES.index("Oz"), :, 0], expected)[0, 1] > 0.99
    assert head.notes[0].endswith("Check C3.")


@pytest.mark.parametrize(
    ("suffix", "change", "labels", "message"),
    [
        (".csv", lambda at: at / 1000, LABELS, "unit of cap.csv is wrong.*would fit m\\."),
        (".elc", lambda at: at / 10, LABELS, "unit of cap.elc is wrong.*would fit cm"),
        (".csv", lambda at: at * 25.4, LABELS, "No usual unit fits"),
        (".sfp", lambda at: at / 10, LABELS, "does not state.*fit cm.*positions_unit"),
        (".csv", lambda at: at * [-1, 1, 1], LABELS, "mirrored"),
        (".csv", lambda at: at, ["Nasion", "RPA", "LPA", *NAMES], "swapped"),
        (".csv", lambda at: at, ["Tip", *LABELS[1:]], "lacks the nasion"),
        (".csv", lambda at: at, [*LABELS[:-1], "cz"], "cz appears twice"),
        (".csv", lambda at: at, [*LABELS[:3], *NAMES[::-1]], "where their names belong"),
        (".csv", lambda at: at, [*LABELS[:3], *range(64)], "other channels than the EEG"),
        (".xml", lambda at: at * [1, np.nan, 1], LABELS, "lacks three numbers"),
    ],
)
@pytest.mark.slow
def test_wrong_positions_are_named(tmp_path, suffix, change, labels, message):
    (tmp_path / f"cap{suffix}").write_text(text_of(suffix, change(digitised()), labels))
    with pytest.raises(InputError, match=message):
        check_head_inputs(BeamformerSettings(positions=f"cap{suffix}"), CAP, tmp_path, "")


@pytest.mark.parametrize(
    "suffix", [".csv", ".sfp", ".elc", ".xml", ".bvct", ".txt", ".bvef", ".doc"]
)
@pytest.mark.parametrize("content", ["", "something else\n<1, 2"])
def test_other_content_is_refused(tmp_path, suffix, content):
    (tmp_path / f"cap{suffix}").write_text(content)
    with pytest.raises(InputError, match=f"cap{suffix}"):
        read_positions(tmp_path / f"cap{suffix}")


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("Cap of s01\nDate;21.12.2026\n\n#;ID;X;Y;Z;\n", "1;{};{};{};{};"),
        ("z;y;x;id;#;Notiz\n", "{3};{2};{1};{0};1;gut"),
        ("Nr;Elektrode;links;vorn;oben\n", "1;{};{};{};{}"),
        ("", "1;{};{};{};{}"),
    ],
)
def test_localite_after_a_german_spreadsheet(tmp_path, above, row):
    places = digitised().round(2)
    rows = [row.format(label, *at) for label, at in zip(LABELS, places, strict=True)]
    (path := tmp_path / "cap.csv").write_text(above + "\n".join(rows).replace(".", ","), "cp1252")
    positions = read_positions(path)
    assert positions.fiducials_mm.tolist() == places[:3].tolist()
    assert positions.electrodes_mm["CZ"].tolist() == places[LABELS.index("Cz")].tolist()


@pytest.mark.parametrize(
    ("name", "unit"), [("colin27_1005.elc", None), ("GSN-HydroCel-129.sfp", "cm")]
)
def test_files_that_mne_ships_fit_the_template(name, unit):
    positions = read_positions(Path(mne.__file__).parent / "channels/data/montages" / name, unit)
    names = NAMES if unit is None else list(positions.electrodes_mm)
    assert np.median(align(positions, names, template_anatomy()).gaps_mm) < 6


@needs_shared
def test_real_exports():
    folder, anatomy = SHARED / "data/positions", template_anatomy()
    localite = read_positions(folder / "localite.csv")
    assert list(localite.electrodes_mm["CH01"]) == [53.62814378, -91.37837488, 29.69071863]
    assert align(localite, list(localite.electrodes_mm), anatomy).gaps_mm.max() < 12
    cap = read_positions(folder / "RNP-LA-32.bvef")
    names = list(cap.electrodes_mm)
    errors = align(cap, names, anatomy).projected_mm - template_electrodes_mm(names)
    assert "FCZ" in names
    assert np.median(np.linalg.norm(errors, axis=1)) < 10
    with pytest.raises(InputError, match="holds no electrodes"):
        read_positions(folder / "niiImage_niftialignedcoord.txt")
