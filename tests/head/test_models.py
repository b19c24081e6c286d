"""The template, its cache, lead fields from files, and FreeSurfer subjects."""

import importlib.util
from pathlib import Path

import h5py
import mne
import nibabel
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from tests.support.files import SHARED, needs_shared
from tests.support.sources import (
    CAP,
    DMPFC,
    NAMES,
    THETA_HZ,
    calibration,
    correlation,
    planted,
    template_head,
)
from thetalock.head import bem, freesurfer
from thetalock.head.anatomy import template_anatomy
from thetalock.head.cache import cached
from thetalock.head.load import check_head_inputs, load_head
from thetalock.head.mesh import Mesh
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.head_settings import BeamformerSettings
from thetalock.session.fitting.filter_workbench import FilterWorkbench


def load(folder, montage=CAP, **settings):
    return load_head(BeamformerSettings(**settings), montage, folder, "S01")


def likeness(first, second):
    first, second = (gain - gain.mean(axis=0) for gain in (first, second))
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return np.sum(first * second, axis=0) / norms


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr(bem, "_SHELL_POINTS", 120)


@pytest.mark.slow
def test_lead_field_equals_mne_forward_solution(coarse):
    anatomy = template_anatomy()
    layers = bem.shells(anatomy)
    electrodes = layers[0].points_mm[layers[0].triangles[:160:8]].mean(axis=1)
    gain = bem.lead_field(layers, anatomy.cortex, electrodes, lambda share: None)
    names = [str(number) for number in range(len(electrodes))]
    places = dict(zip(names, electrodes / 1e3, strict=True))
    some = {"rr": anatomy.cortex.points_mm[::500] / 1e3, "nn": anatomy.cortex.normals[::500]}
    with mne.use_log_level("error"):
        info = mne.create_info(names, 250, "eeg")
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        space = mne.setup_volume_source_space(pos=some)
        forward = mne.make_forward_solution(info, None, space, bem.solve(layers))
        expected = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    np.testing.assert_allclose(gain[:, ::500], expected, atol=1e-4 * np.abs(expected).max())


@needs_shared
def test_template_matches_a_finer_model_from_elsewhere():
    outside = load(SHARED / "data", forward="headmodel/fsaverage5_126ch-fwd.fif")
    ours = template_head().lead_field
    assert (len(ours.mni_mm), outside.notes) == (20_484, ())
    np.testing.assert_allclose(outside.lead_field.mni_mm, ours.mni_mm, atol=0.01)
    assert np.quantile(likeness(outside.lead_field.gain, ours.gain), 0.05) > 0.99


def test_cache_is_used_rebuilt_when_damaged_and_never_fatal(tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOCK_CACHE", str(tmp_path))
    calls = []

    def fetch():
        return cached("test", [np.ones(2)], lambda: calls.append(1) or np.arange(500.0))

    assert (fetch().sum(), fetch().sum(), len(calls)) == (124_750, 124_750, 1)
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:900], whole[:900] + b"\xff" + whole[901:]):
        file.write_bytes(damaged)
        assert fetch().sum() == 124_750
    monkeypatch.setenv("THETALOCK_CACHE", str(file / "inside a file"))
    assert (fetch().sum(), len(calls)) == (124_750, 5)


def fields(**changes):
    field = template_head().lead_field
    content = {"leadfield": field.gain[:, ::4, 0], "pos": field.mni_mm[::4], "unit": "mm"}
    content |= {"label": np.array(NAMES), "coordsys": "mni"} | changes
    return {key: value for key, value in content.items() if value is not None}


def fieldtrip(gain, places_mm):
    """Cells of channels × 3, the first outside the brain; places in cm."""
    cells = np.empty(len(places_mm) + 1, object)
    cells[:] = [np.zeros((0, 0)), *gain.swapaxes(0, 1)]
    places_cm = np.vstack([[9, 9, 9], places_mm / 10])
    labels = np.array([name.upper() for name in NAMES], object)
    return {"leadfield": cells, "pos": places_cm, "unit": "cm", "label": labels, "coordsys": "spm"}


def save_v73(path, structure):
    def write(group, name, value):
        if isinstance(value, str):
            kind, value = "char", np.array([[ord(letter)] for letter in value], np.uint16)
        elif value.dtype == object:
            items = [write(file["#refs#"], f"{name}{n}", item) for n, item in enumerate(value)]
            kind, value = "cell", np.array([[item.ref for item in items]], h5py.ref_dtype)
        else:
            kind, value = "double", value.T
        stored = group.create_dataset(name, data=value if value.size else np.zeros(2, np.uint64))
        stored.attrs["MATLAB_class"] = np.bytes_(kind)
        if not value.size:
            stored.attrs["MATLAB_empty"] = np.uint8(1)
        return stored

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        file.create_group("grid").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, value in structure.items():
            write(file["grid"], name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.slow
def test_fieldtrip_dipoles_without_normals_find_their_orientation(tmp_path, version):
    field, random = template_head().lead_field, np.random.default_rng(1)
    chosen = [*field.nearest(DMPFC, 1), *range(0, 20_484, 40)]
    others = [field.nearest(place, 40)[[20, 39]] for place in field.mni_mm[chosen]]
    gain = field.gain[:, np.column_stack([chosen, others]), 0].astype(float)
    structure = fieldtrip(gain @ Rotation.random(rng=random).as_matrix(), field.mni_mm[chosen])
    if version == "7":
        savemat(tmp_path / "S01.mat", {"grid": structure})
    else:
        save_v73(tmp_path / "S01.mat", structure)
    head, (eeg, theta) = load(tmp_path, forward="{subject}.mat"), planted()
    np.testing.assert_allclose(head.lead_field.mni_mm, field.mni_mm[chosen])
    bench = FilterWorkbench(BeamformerSettings(dipoles=1), calibration(eeg), head, THETA_HZ)
    for key in ("beamformer", "searched"):
        assert correlation(eeg, bench.choices[key].vector, theta) > 0.9


def test_a_lead_field_in_ctf_coordinates_is_fitted_to_mni_and_says_so(tmp_path):
    mni_mm = fields()["pos"]
    own = Rotation.from_euler("x", 12, degrees=True).apply(mni_mm * [0.9, 0.95, 0.88])
    own += np.array([0, 30, 45])
    savemat(tmp_path / "l.mat", fields(pos=own[:, [1, 0, 2]] * [1, -1, 1], coordsys="ctf"))
    head = load(tmp_path, forward="l.mat")
    assert np.linalg.norm(head.lead_field.mni_mm - mni_mm, axis=1).max() < 3
    assert "approximate" in head.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: {"label": [f"E{n}" for n in range(64)]}, "other channels than the EEG"),
        (lambda f: {"label": NAMES[::-1]}, "labels are in another order"),
        (lambda f: {"label": NAMES[:60]}, "60 labels"),
        (lambda f: {"label": None}, "does not name its channels"),
        (lambda f: {"unit": "m"}, "unit of l.npz is wrong.* would fit mm"),
        (lambda f: {"unit": None}, "does not state a known unit.*forward_unit"),
        (lambda f: {"coordsys": None}, "coordinate frame.*forward_frame"),
        (lambda f: {"pos": f["pos"] * [-1, 1, 1]}, "turned or mirrored"),
        (lambda f: {"pos": np.add(f["pos"], [0, 30, 40])}, "from the MNI brain"),
        (lambda f: {"leadfield": f["leadfield"] * np.nan}, "has gaps"),
        (lambda f: {"leadfield": None}, "holds no lead field"),
        (lambda f: {"extra": np.array([{}])}, "cannot be read as a forward model"),
    ],
)
def test_a_wrong_lead_field_is_named(tmp_path, change, message):
    np.savez(tmp_path / "l.npz", **fields(**change(fields())))
    with pytest.raises(InputError, match=message):
        check_head_inputs(BeamformerSettings(forward="l.npz"), CAP, tmp_path, "")


@pytest.mark.parametrize("name", ["a-fwd.fif", "a.mat", "a.npz"])
@pytest.mark.parametrize("content", [b"", b"not a model" * 50])
def test_a_damaged_file_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="cannot be read"):
        load(tmp_path, forward=name)


def test_a_few_missing_channels_are_left_out_with_a_note(tmp_path):
    np.savez(tmp_path / "l.npz", **fields())
    head = load(tmp_path, Montage([*NAMES, "AFF1h", "ECG"]), forward="l.npz")
    assert list(head.lead_field.covered[-3:]) == [True, False, False]
    assert head.notes == ("l.npz lacks AFF1h: left out of the beamformer.",)
    with pytest.raises(InputError, match="Give measured positions"):
        load(tmp_path, Montage([f"E{number}" for number in range(32)]))


def test_a_freesurfer_subject_gets_its_own_head(tmp_path, coarse, monkeypatch):
    """The subject is the template at 90 % of its size, and moved."""
    anatomy, folder = template_anatomy(), tmp_path / "S01"
    for name in ("bem", "surf", "mri/transforms"):
        (folder / name).mkdir(parents=True)
    with pytest.raises(InputError, match=r"talairach\.xfm"):
        load(tmp_path, freesurfer="{subject}")
    (folder / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        f"{1 / 0.9} 0 0 0\n0 {1 / 0.9} 0 {-9 / 0.9}\n0 0 {1 / 0.9} 0;\n"
    )
    voxels = np.array([[-1, 0, 0, 2], [0, 0, 1, -2], [0, -1, 0, 2], [0, 0, 0, 1.0]])
    nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), voxels).to_filename(folder / "mri/orig.mgz")
    with pytest.raises(InputError, match="watershed_bem"):
        load(tmp_path, freesurfer="{subject}")
    kinds = ("outer_skin", "outer_skull", "inner_skull")
    surfaces = {f"bem/{k}.surf": s for k, s in zip(kinds, bem.shells(anatomy), strict=True)}
    data = Path(importlib.util.find_spec("nilearn").origin).parent / "datasets/data/fsaverage5"
    for side, word in (("lh", "left"), ("rh", "right")):
        surfaces[f"surf/{side}.white"] = Mesh(
            *nibabel.load(data / f"white_{word}.gii.gz").agg_data()
        )
        inflated = nibabel.load(data / f"sphere_{word}.gii.gz").agg_data()
        mne.write_surface(folder / f"surf/{side}.sphere", *inflated)
    for name, mesh in surfaces.items():
        mne.write_surface(folder / name, np.add(mesh.points_mm * 0.9, [0, 9, 0]), mesh.triangles)
    monkeypatch.setattr(freesurfer, "_DIPOLES_PER_HEMISPHERE", 4000)
    own, ours = load(tmp_path, freesurfer="{subject}").lead_field, template_head().lead_field
    twins = [ours.nearest(place, 1)[0] for place in own.mni_mm[::40]]
    np.testing.assert_allclose(own.mni_mm[::40], ours.mni_mm[twins], atol=0.01)
    assert np.median(likeness(own.gain[:, ::40], ours.gain[:, twins])) > 0.95


def test_old_names_beside_new_ones_are_merged_if_their_rows_agree(tmp_path):
    plain = fields()
    np.savez(tmp_path / "plain.npz", **plain)
    for name, twin in (("same.npz", "T7"), ("other.npz", "T8")):
        gain = np.concatenate([plain["leadfield"], plain["leadfield"][[NAMES.index(twin)]]])
        np.savez(tmp_path / name, **plain | {"leadfield": gain, "label": [*NAMES, "T3"]})
    heads = [load(tmp_path, forward=name).lead_field.gain for name in ("plain.npz", "same.npz")]
    np.testing.assert_array_equal(*heads)
    with pytest.raises(InputError, match="T7 and T3 are one electrode"):
        load(tmp_path, forward="other.npz")
