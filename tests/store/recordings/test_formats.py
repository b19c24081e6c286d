"""Every format gives the microvolts and markers that were put in, or says why it cannot."""

import json
import struct
import zlib
from functools import partial

import h5py
import mne
import numpy as np
import pytest

import thetalock
from tests.support import files, formats, sessions
from tests.support.formats import MARKED, NAMES, RATE_HZ
from thetalock import InputError
from thetalock.analysis.data.gather import gather
from thetalock.head.forward_file import read_forward
from thetalock.store.recordings.any_format import open_recording, release_memory
from thetalock.store.recordings.stamps import find_runs, places_of
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main

UV = formats.known_uv()
SAMPLES = files.SHARED / "data/formats"
WRITERS = {
    "a.vhdr": formats.brainvision,
    "a.edf": formats.edf,
    "a.bdf": formats.edf,
    "a.fif": formats.fif,
    "a.set": formats.eeglab,
    "apart.set": partial(formats.eeglab, apart=True),
    "v73.set": partial(formats.eeglab, v73=True),
    "a.mat": formats.fieldtrip,
    "a.xdf": formats.xdf,
}
LAYOUTS = {
    "vector.vhdr": partial(formats.brainvision, kind="IEEE_FLOAT_32", by_channel=True),
    "text.vhdr": partial(formats.brainvision, kind="ASCII"),
    "text-vector.vhdr": partial(formats.brainvision, kind="ASCII", by_channel=True),
    "big.vhdr": partial(formats.brainvision, more="UseBigEndianOrder=YES"),
    "nano.vhdr": partial(formats.brainvision, kind="INT_32", unit="nV", step=100),
    "greek.vhdr": partial(formats.brainvision, unit="\u03bcV"),
    "milli.edf": partial(formats.edf, unit=b"mV", uv_per_unit=1e3),
    "nano.edf": partial(formats.edf, unit=b"nV", uv_per_unit=1e-3),
    "upper.edf": partial(formats.edf, unit=b"UV"),
    "utf8.edf": partial(formats.edf, unit="µV".encode()),
    "unpaused.edf": partial(formats.edf, pause_s=0),
    "a.fif.gz": formats.fif,
    "flat.set": partial(formats.eeglab, flat=True),
    "v73-apart.set": partial(formats.eeglab, v73=True, flat=True, apart=True),
    "eeglab.mat": formats.eeglab,
    "volts.mat": partial(formats.fieldtrip, unit="V", uv_per_unit=1e6),
    "v73.mat": partial(formats.fieldtrip, v73=True),
    "volts.xdf": partial(formats.xdf, unit="0", uv_per_unit=1e6),
}


def write(folder, name, uv=UV):
    return (WRITERS | LAYOUTS)[name](folder / name, uv)


def eeg_uv(recording):
    return recording.read(0, recording.samples)[:, recording.montage.scalp]


def marked(recording):
    (onsets_s,) = (at for name, at in recording.markers().items() if name.split("/")[-1] == "7")
    return onsets_s * RATE_HZ


def assert_whole(recording):
    assert (recording.rate_hz, recording.montage.names[:4]) == (RATE_HZ, tuple(NAMES))
    np.testing.assert_allclose(eeg_uv(recording), UV, atol=1e-3)
    np.testing.assert_allclose(recording.read(333, 777)[:, :4], UV[333:777], atol=1e-3)
    np.testing.assert_allclose(marked(recording), MARKED, atol=1e-3)


def said(recording):
    return " ".join(recording.warnings())


def cut(path, share=0.7):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content)) | 1])
    return path


@pytest.mark.parametrize("name", WRITERS | LAYOUTS)
def test_microvolts_and_markers(tmp_path, name):
    assert_whole(recording := open_recording(write(tmp_path, name)))
    assert recording.warnings() == []


@pytest.mark.parametrize("name", ["a.vhdr", "vector.vhdr", "a.set", "apart.set", "v73.set"])
def test_mne_agrees_where_we_do_without_it(tmp_path, name):
    reader = mne.io.read_raw_eeglab if name.endswith("set") else mne.io.read_raw_brainvision
    raw = reader(path := write(tmp_path, name), verbose="error")
    np.testing.assert_allclose(eeg_uv(open_recording(path)), raw.get_data().T * 1e6, atol=1e-3)
    np.testing.assert_allclose(raw.annotations.onset * RATE_HZ, MARKED)


@pytest.mark.parametrize("name", WRITERS)
def test_upper_case_names(tmp_path, name):
    write(tmp_path, name)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(path.name.upper()))
    assert_whole(recording := open_recording(tmp_path / name.upper()))
    assert recording.warnings() == []


@pytest.mark.parametrize("given", ["b.vhdr", "b.eeg", "b.vmrk", "b.set", "b.fdt"])
def test_any_file_of_a_renamed_recording(tmp_path, given):
    write(tmp_path, old := "apart.set" if given in ("b.set", "b.fdt") else "a.vhdr")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("b"))
    write(tmp_path, old, -UV)  # another recording has taken the old name
    assert_whole(recording := open_recording(tmp_path / given))
    assert "seems renamed" in said(recording)


def test_a_brainvision_header_that_is_renamed_alone_or_left_alone(tmp_path):
    header = write(tmp_path, "a.vhdr").rename(tmp_path / "b.vhdr")
    assert_whole(open_recording(header))
    assert_whole(open_recording(tmp_path / "a.eeg"))
    (tmp_path / "a.vmrk").unlink()
    assert "marker file, a.vmrk, is missing" in said(open_recording(header))
    (tmp_path / "a.eeg").rename(tmp_path / "c.eeg")
    with pytest.raises(InputError, match=r"a\.eeg, which holds the samples of b\.vhdr, is missing"):
        open_recording(header)
    with pytest.raises(InputError, match=r"without its BrainVision header, c\.vhdr"):
        open_recording(tmp_path / "c.eeg")


def test_nexstim(tmp_path):
    steps = np.zeros((1450, 64), "<i2")
    steps[:, 4:] = np.random.default_rng(0).integers(-500, 500, (1450, 60))
    steps[:, :3] = np.random.default_rng(0).integers(-20, 20, (1450, 3))
    steps[725:730, 1] = 3277  # 5 V
    (path := tmp_path / "a.NXE").write_bytes(steps.tobytes() + b"\0\0")
    recording = open_recording(path)
    # 16 bits span 10 V, after a gain of 2000.
    np.testing.assert_allclose(eeg_uv(recording), steps[:, 4:] * 10e6 / 65535 / 2000, rtol=1e-5)
    assert {name: list(at) for name, at in recording.markers().items()} == {"Trig1": [0.5]}
    assert said(recording) == "It is cut off, and is read as far as it goes: 1.0 s."


@pytest.mark.parametrize("name", [*WRITERS, "a.nxe", "a.h5"])
@pytest.mark.parametrize("content", [b"", b"Not a recording.\n" * 7])
def test_empty_and_foreign_files_are_named(tmp_path, capsys, name, content):
    (tmp_path / name).write_bytes(content)
    assert main(["info", str(tmp_path / name)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert ("is empty" in line) == (not content)


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.vhdr", ".eeg"), ("text.vhdr", ".eeg"), ("apart.set", ".fdt")]
    + [(f"a{suffix}", suffix) for suffix in (".edf", ".bdf", ".fif", ".xdf")],
)
def test_a_cut_off_file_is_read_as_far_as_it_goes(tmp_path, name, data):
    cut((path := write(tmp_path, name)).with_suffix(data))
    recording = open_recording(path)
    assert 500 <= recording.samples <= 720
    np.testing.assert_allclose(eeg_uv(recording), UV[: recording.samples], atol=1e-3)
    assert "cut off" in said(recording)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("vector.vhdr", ".eeg"),
        ("text-vector.vhdr", ".eeg"),
        ("a.set", ".set"),
        ("v73.set", ".set"),
        ("a.mat", ".mat"),
    ],
)
def test_a_cut_off_file_without_whole_samples_is_refused(tmp_path, name, data):
    cut((path := write(tmp_path, name)).with_suffix(data))
    with pytest.raises(InputError, match="is cut off"):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "writer", "words"),
    [
        ("a.edf", partial(formats.edf, pause_s=3), "pauses of 3 s"),
        ("a.set", partial(formats.eeglab, trials=2.0), "holds 2 epochs"),
        ("a.mat", partial(formats.fieldtrip, trials=3), "holds 3 trials"),
        ("a.mat", lambda path, uv: formats.save_matlab(path, {"x": uv}), r"\(x\) are not those of"),
    ],
)
def test_what_is_not_one_continuous_recording_is_refused(tmp_path, name, writer, words):
    with pytest.raises(InputError, match=words):
        open_recording(writer(tmp_path / name, UV))


@pytest.mark.parametrize(("uv_per_unit", "words"), [(1, "taken as µV"), (1e6, "taken as volts")])
@pytest.mark.parametrize("name", ["a.edf", "a.mat", "a.xdf"])
def test_a_missing_unit_is_never_assumed_silently(tmp_path, name, uv_per_unit, words):
    recording = open_recording(WRITERS[name](tmp_path / name, UV, "", uv_per_unit))
    assert_whole(recording)
    assert words in said(recording)


def test_a_slower_edf_channel_keeps_its_time(tmp_path):
    wave_uv = 30 * np.sin(2 * np.pi * 3 * np.arange(len(UV)) / RATE_HZ)
    recording = open_recording(formats.edf(tmp_path / "a.edf", UV, slow=wave_uv[::5]))
    np.testing.assert_allclose(recording.read(333, 777)[:, 4], wave_uv[333:777], atol=0.2)
    assert "resampled to 250 Hz: Oz" in said(recording)


def test_xdf_gaps_are_lost_samples_and_later_markers_keep_their_place(tmp_path):
    lost = [200, *range(300, 340), *range(700, 990)]
    recording = open_recording(formats.xdf(tmp_path / "a.xdf", UV, lost=lost))
    expected = UV.copy()
    expected[lost] = np.nan
    np.testing.assert_allclose(eeg_uv(recording), expected, atol=1e-3)
    np.testing.assert_allclose(marked(recording), MARKED, atol=1e-3)
    assert said(recording) == "Samples are lost in 3 gaps, 1.32 s in all."


@pytest.mark.parametrize("lost", [0, 20, 2000])
@pytest.mark.parametrize("chunk", [1, 10, 50])
def test_jitter_and_drift_in_stamps_are_no_gaps(chunk, lost):
    rng, kept = np.random.default_rng(chunk), np.r_[:15_000, 15_000 + lost : 40_000]
    true_s = 1000 + np.arange(40_000) / 500.2
    late_s = np.repeat(rng.exponential(0.002, 40_000 // chunk), chunk)
    runs = find_runs((true_s + late_s)[kept], 500.0)
    assert [run.start for run in runs] == [0, 15_000][: 1 + bool(lost)]
    assert runs[-1].end == pytest.approx(40_000, abs=1)
    np.testing.assert_allclose(places_of(true_s[[9000, 39_000]], runs), [9000, 39_000], atol=2)


def test_xdf_says_which_stream_it_reads(tmp_path):
    stamps_s, path = 1000 + np.arange(len(UV)) / RATE_HZ, tmp_path / "a.xdf"
    codes = np.isin(np.arange(len(UV)), MARKED) * 7.0
    cap = np.column_stack([UV, codes])
    streams = [
        formats.xdf_stream("Ear", "EEG", RATE_HZ, UV[:, :2], stamps_s),
        formats.xdf_stream("Cap", "eeg", RATE_HZ, cap, stamps_s, [*NAMES, "TRIGGER"], "uV"),
    ]
    assert_whole(recording := open_recording(formats.write_xdf(path, *streams)))
    assert "'Ear', 'Cap', 'Cap' is read" in said(recording)
    streams = [
        formats.xdf_stream("Cap", "EEG", RATE_HZ, [], []),
        formats.xdf_stream("Eyes", "Gaze", RATE_HZ, UV, stamps_s),
    ]
    with pytest.raises(InputError, match=r"no EEG stream with samples.*'Cap', 'Eyes'"):
        open_recording(formats.write_xdf(path, *streams))


def test_a_loaded_recording_outlives_its_place_in_memory(tmp_path):
    first = open_recording(write(tmp_path, "a.xdf"))
    second = open_recording(write(tmp_path, "a.mat"))
    assert_whole(first)
    release_memory()
    assert_whole(second)


@pytest.mark.parametrize("name", WRITERS)
def test_analyse_finds_the_pulses_in_a_folder(tmp_path, name):
    write(tmp_path, name).with_suffix(".csv").write_text("condition\nactive\nsham\n")
    (data,) = gather(tmp_path, protocol=load_protocol("tep-active-sham").value).datasets
    np.testing.assert_allclose(data.trials["sample"], MARKED, atol=1e-3)
    np.testing.assert_allclose(data.eeg.read(90, 110)[:, :4], UV[90:110], atol=1e-3)


@pytest.mark.parametrize("unit", ["mV", "nV"])
def test_every_command_warns_of_an_implausible_amplitude(tmp_path, capsys, unit):
    path, out = formats.brainvision(tmp_path / "a.vhdr", UV / 2, unit=unit), str(tmp_path / "o.csv")
    replay = ["--signal", "Fz", "--band", "5", "8", "--target", "0", "--calibrate", "99"]
    for command, *options in (
        ["info"],
        ["replay", *replay, "--out", out],
        ["filter", "--mni", "0", "50", "30", "--out", out],
    ):
        main([command, str(path), *options])
        assert "implausible" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="implausible"), pytest.raises(InputError):
        thetalock.replay(path, signal="Fz", band_hz=(5, 8), target_deg=0, calibrate_s=99)
    path.with_suffix(".csv").write_text("condition\nactive\nsham\n")
    (data,) = gather(path, protocol=load_protocol("tep-active-sham").value).datasets
    assert "implausible" in data.notes[0]


def test_the_file_player_plays_xdf_and_passes_its_warnings_on(tmp_path):
    formats.xdf(tmp_path / "a.xdf", UV, unit="mV")
    stage = {"kind": "break", "seconds": 1.0}
    rig = files.write_rig(tmp_path, amplifier={"kind": "file", "path": "a.xdf", "repeat": True})
    protocol = files.write_protocol(tmp_path, stages=[stage])
    session = sessions.run_until(sessions.begin(protocol, rig, tmp_path))
    assert "set scale = 0.001" in str(session.error)
    path = session.visit.path  # it ends as soon as the scale is judged
    np.testing.assert_allclose(open_recording(path).read(0, 50), UV[:50] * 1000, rtol=1e-5)
    assert files.table(path, "log")["text"].str.contains("a.xdf: .* implausible").any()


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.xdf", ".xdf"), ("a.set", ".set"), ("a.mat", ".mat"), ("text.vhdr", ".eeg")],
)
def test_what_must_be_loaded_whole_has_a_limit(tmp_path, monkeypatch, name, data):
    size = (path := write(tmp_path, name)).with_suffix(data).stat().st_size
    monkeypatch.setattr("thetalock.store.recordings.limits.MAX_LOADED_BYTES", size - 1)
    with pytest.raises(InputError, match="must be loaded whole"):
        open_recording(path)


def test_a_small_matlab_file_that_unpacks_to_too_much_is_refused(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 3_000_000_000))
    start = b"MATLAB 5.0".ljust(124) + b"\0\x01IM" + struct.pack("<II", 15, len(packed))
    (old := tmp_path / "old.mat").write_bytes(start + packed)
    with h5py.File(new := formats.save_matlab(tmp_path / "new.mat", {}, v73=True), "r+") as file:
        file.create_dataset("data", (3000, 250_000), "f4", chunks=True)
    for path in (old, new):
        for reader in (open_recording, read_forward):
            with pytest.raises(InputError, match=r"3\.0 GB"):
                reader(path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Channels=4", "Channels=999999999", "may have 1 to 1024"),
        ("Interval=4000.0", "Interval=4e9", "may span 48"),
        ("Interval=4000.0", "Interval=0", "0 Hz"),
    ],
)
def test_a_header_past_the_limits(tmp_path, old, new, words):
    path = write(tmp_path, "a.vhdr")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=words):
        open_recording(path)


@files.needs_shared
def test_every_public_sample_opens(capsys):
    for path in sorted(set(SAMPLES.glob("*/*")) - set(SAMPLES.glob("eeguana/*"))):  # see below
        assert main(["info", str(path), "--json"]) == 0, path
        assert json.loads(capsys.readouterr().out)["seconds"] > 0


@files.needs_shared
def test_public_samples_agree_with_mne_and_with_each_other():
    for path in [*SAMPLES.glob("mne/*.vhdr"), *SAMPLES.glob("mne/*.[eb]df")]:
        recording, raw = open_recording(path), mne.io.read_raw(path, verbose="error")
        expected_uv = raw.get_data(verbose="error")[recording.montage.scalp].T * 1e6
        np.testing.assert_allclose(eeg_uv(recording), expected_uv, 1e-5, 1e-3, err_msg=path.name)
    exports = [open_recording(path) for path in sorted(SAMPLES.glob("eeguana/*.vhdr"))]
    assert len(exports) == 4
    for other in exports[1:]:
        np.testing.assert_allclose(eeg_uv(other), eeg_uv(exports[0]), atol=1.0)


@pytest.mark.parametrize(
    ("name", "rail_uv"),
    [("a.vhdr", 3276.7), ("a.edf", 3000), ("milli.edf", 3000), ("a.bdf", 3000), ("a.set", None)],
)
def test_the_rail_is_the_last_step_that_the_header_allows(tmp_path, name, rail_uv):
    uv = UV.copy()
    uv[:4, 0] = np.array([1, -1, 1, -1]) * (np.array([0, 0, -0.1, -0.1]) + (rail_uv or 0))
    recording = open_recording(write(tmp_path, name, uv))
    if rail_uv:
        railed = np.abs(recording.read(0, 5)[:, 0]) >= recording.rail_uv[0]
        assert railed.tolist() == [True, True, False, False, False]
    else:
        assert not recording.rail_uv


def test_an_edf_range_that_was_fitted_to_the_samples_is_no_rail(tmp_path):
    path = write(tmp_path, "a.edf")
    path.write_bytes(path.read_bytes().replace(b"-3000   ", b"-2000   ", 1))
    assert open_recording(path).rail_uv[:2] == (np.inf, pytest.approx(2999.95))


@pytest.mark.parametrize("name", ["a.vhdr", "a.edf", "a.set", "a.mat"])
def test_markers_outside_are_counted_with_their_distance(tmp_path, monkeypatch, name):
    monkeypatch.setattr(formats, "MARKED", [len(UV) + RATE_HZ, len(UV) + 3 * RATE_HZ])
    recording = open_recording(write(tmp_path, name))
    assert not any(name.endswith("7") for name in recording.markers())
    assert "2 markers (" in said(recording)
    assert "7'), 1 to 3 s after its end" in said(recording)
