"""Makers' own formats, trigger channels in any format, and BIDS's sidecars."""

import json
import locale
import shutil
import struct

import numpy as np
import pytest

from tests.support import formats
from tests.support.files import SHARED, needs_shared
from tests.support.formats import MARKED, NAMES, RATE_HZ, known_uv
from thetalock.head.recorded_cap import with_cap
from thetalock.model.errors import InputError
from thetalock.store.recordings.any_format import is_recording, open_recording
from thetalock.store.recordings.vendors import utf8_paths


def whole(recording):
    return recording.read(0, recording.samples)


def neuroscan(path, uv, bits, stated):
    header, start = bytearray(900), 900 + 75 * len(NAMES)
    data = np.rint(uv * 10).astype(f"<i{bits // 8}").tobytes()
    header[:11] = b"Version 3.0"
    struct.pack_into("<H4xH", header, 370, len(NAMES), RATE_HZ)
    struct.pack_into("<i", header, 864, len(uv) * stated)
    struct.pack_into("<i", header, 886, start + len(data))
    for number, name in enumerate(NAMES):
        place = number % 2 * 9.0, number * 5.0
        header += struct.pack("<19s2f32xf8xf", name.encode(), *place, 204.8, 0.1)
    offsets = [start + (at + 1) * len(NAMES) * bits // 8 for at in MARKED]
    events = b"".join(struct.pack("<H2xl", 7, offset) for offset in offsets)
    path.write_bytes(header + data + struct.pack("<Bll", 1, len(events), 0) + events)
    return path


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("bits", [16, 32])
def test_neuroscans_sample_width_is_never_guessed_in_silence(tmp_path, bits, stated):
    recording = open_recording(neuroscan(tmp_path / "a.CNT", known_uv(), bits, stated))
    np.testing.assert_allclose(whole(recording), known_uv(), atol=1e-3)
    assert (recording.markers()["7"] * RATE_HZ).round().tolist() == MARKED
    assert [f"it is {bits} bits" in note for note in recording.notes] == [True] * (not stated)
    assert recording.rail_uv == pytest.approx([3276.7] * 4 if bits == 16 else [], abs=0.1)


def test_neuroscan_that_shows_no_width_is_refused(tmp_path):
    with pytest.raises(InputError, match="16 or 32 bits"):
        open_recording(neuroscan(tmp_path / "a.cnt", 0 * known_uv(), 16, stated=False))


def nihon(path, parts):
    content, signature = bytearray(0x17FF), b"EEG-1100A V01.00"
    content[:16] = content[0x81:0x91] = signature
    struct.pack_into("<BI", content, 0x91, 1, 0x400)
    content[0x400 + 17], content[0x17FE] = len(parts), 1
    for number, uv in enumerate(parts):
        struct.pack_into("<I", content, 0x400 + 18 + 20 * number, len(content))
        content += struct.pack("<26xHI6xB", RATE_HZ, 10 * len(uv) // RATE_HZ, 4)
        content += b"".join(struct.pack("<B9x", code) for code in (0, 16, 17, 18))
        counts = np.rint(np.c_[uv, np.zeros(len(uv))] * 65536 / 6400) + 0x8000
        content += counts.astype("<u2").tobytes()
    path.write_bytes(content)
    return path


def test_nihon_kohden_keeps_its_midline_and_is_read_across_a_pause(tmp_path):
    recording = open_recording(nihon(tmp_path / "a.EEG", np.split(known_uv(), 2)))
    assert (recording.montage.names, recording.montage.scalp.all()) == (
        ("FP1", "FZ", "CZ", "PZ"),
        True,
    )
    np.testing.assert_allclose(recording.read(400, 700), known_uv()[400:700], atol=0.06)
    assert recording.rail_uv == pytest.approx([3200] * 4, abs=0.2)
    assert "a.21E is missing" in recording.notes[0]
    assert "paused or cut in 1 place" in recording.notes[-1]
    assert is_recording(recording.path)
    assert not is_recording(
        formats.brainvision(tmp_path / "b.vhdr", known_uv()).with_suffix(".eeg")
    )


@pytest.mark.parametrize(
    ("version", "kind", "bits", "top"), [(4, ">f4", 0, 0), (2, ">i2", 13, 512)]
)
def test_egis_simple_binary(tmp_path, version, kind, bits, top):
    uv = known_uv(channels=33) * (np.arange(33) < 32)
    values = np.c_[np.rint(uv * 16) if bits else uv, np.isin(np.arange(len(uv)), MARKED)]
    fields = (version, 2020, 1, 1, 1, 1, 1, 0, RATE_HZ, 33, 1, bits, top, len(uv), 1, b"DIN1")
    path = tmp_path / "a.raw"
    path.write_bytes(struct.pack(">i6hi5hih4s", *fields) + values.astype(kind).tobytes())
    recording = with_cap(open_recording(path))
    np.testing.assert_allclose(whole(recording)[:, :33], uv, atol=0.04)
    assert {k: (at * RATE_HZ).round().tolist() for k, at in recording.markers().items()} == {
        "DIN1": MARKED
    }
    assert (recording.montage.reference, recording.montage.index("Cz")) == ("E33", 32)


@pytest.mark.filterwarnings("ignore")
def test_egis_mff_as_its_makers_library_writes_it(tmp_path, capsys):
    uv = known_uv(channels=33) * (np.arange(33) < 32)
    recording = with_cap(open_recording(formats.mff(tmp_path / "a.mff", uv)))
    np.testing.assert_allclose(whole(recording), uv, atol=1e-3)
    assert not capsys.readouterr().out, "`info --json` would no longer print JSON"
    cap = recording.montage
    assert (cap.is_reference.argmax(), cap.index("Cz"), cap.names[cap.index("C3")]) == (
        32,
        32,
        "E5",
    )


@needs_shared
@pytest.mark.parametrize(
    ("name", "shape", "sd_uv", "reference"),
    [
        ("ant.cnt", (1000, 88, 4025), 23.3, "CPz"),
        ("neuroscan.cnt", (400, 128, 3070), 32.6, ""),
        *[(f"curry7.{end}", (500, 3, 5000), 102.5, "") for end in ("dap", "dat", "rs3")],
    ],
)
def test_real_files(name, shape, sd_uv, reference):
    recording = open_recording(SHARED / "data/vendors" / name)
    assert (recording.rate_hz, len(recording.montage), recording.samples) == shape
    assert recording.median_sd_uv() == pytest.approx(sd_uv, rel=0.01)
    assert recording.montage.stated_reference == reference


@needs_shared
def test_ants_bipolar_inputs_are_microvolts_too_and_any_name_opens(tmp_path):
    import antio

    path = shutil.copy(SHARED / "data/vendors/ant.cnt", tmp_path / "Prüfung 脳波.cnt")
    with utf8_paths():
        expected_uv = antio.parser.read_data(antio.read_cnt(path)).T
    before = locale.setlocale(locale.LC_CTYPE)
    np.testing.assert_allclose(whole(open_recording(path)), expected_uv, rtol=1e-6)
    assert locale.setlocale(locale.LC_CTYPE) == before


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("a.EEG", b"EEG-1100A V01.00", "Nihon Kohden's format"),
        ("a.21E", b"[ELECTRODE]", "Nihon Kohden companion file"),
        ("a.cnt", b"RIFF\xff\xff\xff\x00CNT ", "ANT Neuro's format, and is cut off"),
        ("a.cnt", b"Version 3.0".ljust(370, b"\0") + b"\4", "Neuroscan's format, and is cut off"),
        ("a.cnt", b"other", "neither as ANT's"),
        ("a.eeg", b"Version 3.0", "Neuroscan epochs"),
        ("a.dap", b"DATA_PARAMETERS", "Curry recording whose samples"),
        ("a.cdt", b"1234", "Curry header, a.cdt.dpa"),
        ("a.TRC", b"* MICROMED", "Micromed recording"),
    ],
)
def test_what_cannot_be_read_is_named_by_its_maker(tmp_path, name, start, cause):
    (tmp_path / name).write_bytes(start.ljust(8192, b"\0"))
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a.mat", "a.xdf"])
def test_an_analogue_trigger_channel_is_thresholded_in_any_format(tmp_path, monkeypatch, name):
    monkeypatch.setattr(formats, "NAMES", [*NAMES[:3], "Trigger"])
    uv, onsets = known_uv(), [200, 450, 800]
    uv[:, 3] = uv[:, 3] / 10 + 2500 * np.isin(np.arange(len(uv)) // 5 * 5, onsets)
    writers = {"edf": formats.edf, "bdf": formats.edf, "vhdr": formats.brainvision}
    writers |= {"set": formats.eeglab, "mat": formats.fieldtrip, "xdf": formats.xdf}
    recording = open_recording(writers[name[2:]](tmp_path / name, uv))
    assert (recording.markers()["Trigger"] * RATE_HZ).round().tolist() == onsets
    assert recording.montage.scalp.sum() == 3


def test_bids_sidecars_give_types_bad_channels_and_the_reference(tmp_path):
    path = formats.edf(tmp_path / "sub-1_task-a_eeg.edf", known_uv())
    table = "name\ttype\tstatus\nFp1\tVEOG\tgood\nFz\tEEG\tbad\nCz\tEEG\tgood\nPz\tEEG\tn/a\n"
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(table, "utf-8-sig")
    path.with_suffix(".json").write_text(json.dumps({"EEGReference": "FCz"}))
    recording = open_recording(path)
    assert [channel.kind for channel in recording.montage.channels] == ["eog", "eeg", "eeg", "eeg"]
    assert (recording.bad_channels, recording.montage.stated_reference) == (("Fz",), "FCz")
