"""The files of MEP labs give the sweeps that were put in, or say whose they are and what works."""

from functools import partial

import numpy as np
import pytest

from tests.support import lab_files as lab
from tests.support.lab_files import BEFORE, MS, POINTS, PULSES_S, RATE_HZ, UV
from thetalock import InputError
from thetalock.store.recordings.any_format import is_recording, open_recording
from thetalock.store.recordings.traces import Stretch, Waveform, laid_out, rate_of

STATES = ("test", "sici")
# Each file's writer, the pulses' markers, and whether it says when they came.
FILES = {
    "a.cfs": (lab.cfs, STATES, True),
    "signal.mat": (lab.signal_mat, STATES, True),
    "signal-v73.mat": (partial(lab.signal_mat, v73=True), STATES, True),
    "signal-bare.mat": (partial(lab.signal_mat, timed=False), ["sweep"], False),
    "signal.txt": (lab.signal_text, ["sweep"], False),
    "a.smr": (lab.smr, ["TMS"], True),
    "spike2.mat": (lab.spike2_mat, ["TMS"], True),
    "a.acq": (lab.acq, ["5"], True),
    "segments.acq": (partial(lab.acq, segments=True), ["5"], True),
    "acqknowledge.mat": (lab.acqknowledge_mat, ["5"], True),
    "labchart.txt": (lab.labchart_text, ["sweep"], True),
    "labchart-comma.txt": (partial(lab.labchart_text, comma=True), ["sweep"], True),
    "labchart.mat": (lab.labchart_mat, ["TMS"], True),
    "a.adibin": (lab.adibin, ["5"], True),
    "brainsight.txt": (lab.brainsight, ["sweep"], True),
    "NeurOne-2026-01-01T100000": (lab.neurone, ["A - Stimulation"], True),
    "a.csv": (lab.continuous_table, ["5"], True),
    "german.csv": (
        partial(
            lab.continuous_table,
            headings=["Tag 1", "", "Zeit;APB;Trigger", "ms;mV;V"],
            separator=";",
            per_s=1e3,
        ),
        ["5"],
        True,
    ),
    "long.csv": (lab.long_table, STATES, False),
    "wide.tsv": (lab.wide_table, ["sweep"], False),
    "numbered.tsv": (partial(lab.wide_table, heading="APB_{}"), ["sweep"], False),
    "bare.txt": (lambda path: lab.table(path, [], np.c_[MS, UV.T / 1e6], " "), ["sweep"], False),
    "rows.csv": (lambda path: lab.table(path, [], [MS, *UV]), ["sweep"], False),
}


def opened(folder, name):
    return open_recording(FILES[name][0](folder / name))


def said(recording):
    return " ".join(recording.warnings())


@pytest.mark.parametrize("name", FILES)
def test_sweeps_in_microvolts_around_their_markers(tmp_path, name):
    recording, (_, markers, timed) = opened(tmp_path, name), FILES[name]
    (muscle,) = (n for n, c in enumerate(recording.montage.channels) if c.kind == "emg")
    onsets_s = np.sort(np.concatenate([recording.markers()[marker] for marker in markers]))
    starts = np.rint(onsets_s * RATE_HZ).astype(int) - BEFORE
    found = [recording.read(start, start + POINTS)[:, muscle] for start in starts]
    assert recording.rate_hz == RATE_HZ
    np.testing.assert_allclose(found, UV, atol=1e-3)
    assert recording.timed == timed == ("are not real" not in said(recording))
    assert np.allclose(np.diff(onsets_s), np.diff(PULSES_S), atol=1e-3) == timed
    assert "implausible" not in said(recording)
    assert is_recording(recording.path) == (name not in ("bare.txt", "rows.csv"))


@pytest.mark.parametrize(
    ("name", "rail_uv"),
    [("a.cfs", 16383), ("a.smr", 16383), ("a.acq", 16383), ("labchart.txt", 5000)],
)
def test_rails(tmp_path, name, rail_uv):
    assert opened(tmp_path, name).rail_uv[0] == pytest.approx(rail_uv, abs=1)


def test_nothing_is_made_up_between_sweeps(tmp_path):
    recording = opened(tmp_path, "a.cfs")
    assert np.isfinite(recording.read(0, recording.samples)[:, 0]).sum() == UV.size


@pytest.mark.parametrize(
    ("name", "marker", "pulse", "later_s"),
    [
        ("labchart.txt", "coil moved", 2, 0.1),
        ("a.smr", "Keyboard/a", 1, 0.0),
        ("spike2.mat", "Keyboard/a", 0, 1.75),
    ],
)
def test_comments_and_keys(tmp_path, name, marker, pulse, later_s):
    markers = opened(tmp_path, name).markers()
    assert markers[marker] == pytest.approx([markers[FILES[name][1][0]][pulse] + later_s])


def test_one_phase_of_a_neurone_session(tmp_path):
    folder = lab.neurone(tmp_path / "a")
    for path in (folder / "2", folder / "2/1.bin"):
        recording = open_recording(path)
        assert (recording.montage.names, recording.seconds) == (("Cz", "APB"), 7)
        assert recording.markers()["A - Stimulation"].tolist() == [3, 6.25]
        assert not is_recording(path)


@pytest.mark.parametrize("own_hz", [1000, 1234, 20_000])
def test_channels_at_other_rates_keep_their_size_and_time(tmp_path, own_hz):
    def trace(number, rate_hz, start_s):
        times_s = start_s + np.arange(rate_hz) / rate_hz
        return Waveform(number, f"EMG {number}", "uV", rate_hz, np.sin(500 * times_s), start_s)

    recording = laid_out(tmp_path, [Stretch([trace(0, 5000, 0.0), trace(1, own_hz, 0.0013)])])
    assert recording.rate_hz == (10_000 if own_hz > 5000 else 5000)
    expected = np.sin(500 * np.arange(200, 4000) / recording.rate_hz)
    np.testing.assert_allclose(recording.read(200, 4000).T, [expected] * 2, atol=0.005)


def test_rates_from_rounded_intervals(tmp_path):
    assert [rate_of(s) for s in (0.000333333, float(np.float32(2e-4)), 1 / 2048)] == [
        3e3,
        5e3,
        2048,
    ]
    rows = np.c_[np.round(np.arange(3000) / 3000, 4), np.arange(3000) % 7]
    assert open_recording(lab.table(tmp_path / "a.csv", ["t,APB"], rows)).rate_hz == 3000


def test_a_table_with_missing_rows_and_a_column_of_words(tmp_path):
    rows = [(n, n, "TMS" * (n == 80)) for n in range(100) if not 30 <= n < 40]
    recording = open_recording(lab.table(tmp_path / "a.csv", ["time (ms),APB (uV),note"], rows))
    expected = [np.nan if 30 <= n < 40 else n for n in range(100)]
    np.testing.assert_array_equal(recording.read(0, 100)[:, 0], expected)
    assert recording.markers()["TMS"] == pytest.approx([0.08])
    assert "missing before row 32" in said(recording)


@pytest.mark.parametrize(
    ("heading", "row", "words"),
    [
        ("time,APB", (50, 1), "unit that is not known"),
        ("ms,APB", (49, 1), "Row 52 .* too soon"),
        ("ms,APB", (50, "1 mV"), "Row 52 .* '1 mV' as its APB"),
        ("ms,APB", (50, "1,5"), "Row 52 .* more cells"),
        ("ms,APB", ("Total", 1), "Row 52 .* 'Total' as its time"),
        ("ms,muscle", (50, 1), "channels below each other"),
        ("trial,APB", (50, 1), "no column of times"),
    ],
)
def test_a_table_that_is_unclear_is_refused(tmp_path, heading, row, words):
    path = lab.table(tmp_path / "a.csv", [heading], [*((n, n % 3) for n in range(50)), row])
    with pytest.raises(InputError, match=words):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "maker"), [("a.cfs", "CED Signal"), ("a.smr", "Spike2"), ("a.acq", "AcqKnowledge")]
)
@pytest.mark.parametrize("share", [0.02, 0.7])
def test_a_cut_off_file_is_named_by_its_maker(tmp_path, capfd, name, maker, share):
    content = (path := FILES[name][0](tmp_path / name)).read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=f"{maker} recording, but cannot be read.* as MATLAB"):
        open_recording(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.smrx", "S64", "Spike2 .* 32-bit .smr"),
        ("a.adicht", "x", "LabChart .* as MATLAB"),
        ("a.txt", "# Created by: Brainsight\n# Sample Name\tLoc. X\n", "Brainsight export without"),
        ("a.ses", "x", "NeurOne session.* not beside it"),
    ],
)
def test_what_cannot_be_read_names_a_way(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / name)
    assert not is_recording(tmp_path / name)
