"""Sweeps, and muscles in a stream of their own, give the MEPs that were put in."""

import numpy as np
import pytest

import thetalock
from tests.support import formats
from tests.support import lab_files as lab
from tests.support.lab_files import PULSES_S, RATE_HZ, SIZES_UV
from thetalock import InputError
from thetalock.store.recordings.any_format import open_recording

pytestmark = pytest.mark.filterwarnings(
    "ignore:[abc]. (It|Columns|Samples|In the muscles):UserWarning"
)


def meps(path, **options):
    rows = thetalock.read_meps(path, protocol="input-output", **options)
    assert list(rows["mep_uv"]) == pytest.approx(np.resize(SIZES_UV, len(rows)), abs=12)
    assert list(rows["latency_ms"]) == pytest.approx([22.25] * len(rows), abs=0.6)
    assert not rows["rejected"].any()
    return rows


def test_intervals_are_reported_only_where_the_file_has_them(tmp_path):
    rows = meps(lab.cfs(tmp_path / "a.cfs"), marker="test,sici")
    assert list(rows["condition"]) == lab.STATES
    assert list(rows["interval_s"][1:]) == pytest.approx(np.diff(PULSES_S))
    assert meps(lab.wide_table(tmp_path / "b.csv"))["interval_s"].isna().all()


def test_a_pulse_that_comes_later_in_each_frame(tmp_path):
    path = lab.signal_mat(tmp_path / "a.mat", start_s=0.0)
    assert thetalock.read_meps(path, protocol="input-output", marker="test,sici")["rejected"].all()
    assert list(meps(path, marker="test+50ms, sici + 50 ms")["condition"]) == lab.STATES


def test_a_folder_of_exports_and_their_tables_of_trials(tmp_path):
    lab.brainsight(tmp_path / "a.txt")
    lab.table(tmp_path / "a.csv", ["condition,time"], [("single", s) for s in PULSES_S])
    lab.continuous_table(tmp_path / "b.csv")
    lab.neurone(tmp_path / "c")
    rows = meps(tmp_path).groupby("recording")
    assert rows["condition"].first().to_dict() == {"a": "single", "b": "5", "c": "A - Stimulation"}


def two_streams(path, markers_s=PULSES_S, emg_late_s=0.0):
    """The EMG starts first, on a clock that runs 0.1 % fast. Its volts are amplified."""
    uv, line = lab.continuous()
    uv[(PULSES_S * RATE_HZ).astype(int)] += 1500
    stamps_s, eeg_s = 1000 + np.arange(len(uv)) / RATE_HZ / 1.001, 1000.3 + np.arange(3100) / 250
    eeg_uv, emg = formats.known_uv(13)[:3100], np.c_[uv / 1e3, line]
    marks_s = 1000 + markers_s / 1.001
    return formats.write_xdf(
        path,
        formats.xdf_stream("Cap", "EEG", 250, eeg_uv, eeg_s, formats.NAMES, "uV"),
        formats.xdf_stream("Arm", "EMG", RATE_HZ, emg, stamps_s + emg_late_s, ["APB", "In"], "V"),
        formats.xdf_stream("Task", "Markers", 0, [["pulse"]] * len(marks_s), marks_s),
    )


@pytest.mark.parametrize(("marker", "late_s"), [(None, 0.0), (None, 0.018), ("In", 0.018)])
def test_a_muscle_in_another_xdf_stream_keeps_its_rate_and_its_lag(tmp_path, marker, late_s):
    assert (
        len(meps(two_streams(tmp_path / "a.xdf", emg_late_s=late_s), marker=marker, gain=1e3)) == 4
    )


def test_what_an_xdf_file_lacks_is_refused_with_what_it_has(tmp_path):
    path = two_streams(tmp_path / "a.xdf", PULSES_S + 100)
    with pytest.raises(
        InputError, match=r"4 markers of the stream 'Task'.* 88\.\d+ to 99\.\d+ s aft"
    ):
        meps(path)
    with pytest.raises(InputError, match="'Arm' has APB, In"):
        meps(path, muscles="FDI")


def test_sweeps_in_columns_come_in_the_order_of_their_numbers(tmp_path):
    path = lab.wide_table(tmp_path / "a.csv")
    rows = (line.split(",")[::-1] for line in path.read_text("utf-8").splitlines())
    path.write_text("\n".join(map(",".join, rows)), "utf-8")
    meps(path)


@pytest.mark.parametrize(("per_uv", "gain"), [(1e-3, 1000), (5e-4, 500), (1.0, 1000), (1e-3, 1)])
def test_a_unit_is_guessed_without_the_gain(tmp_path, per_uv, gain):
    rows = np.c_[lab.MS, lab.UV.T * per_uv]
    meps(lab.table(tmp_path / "a.csv", ["ms,Trial 1,Trial 2,Trial 3,Trial 4"], rows), gain=gain)


@pytest.mark.parametrize("heading", ["Trial {}", "APB_{}", "APB sweep {}, µV"])
def test_a_mean_beside_sweeps_is_left_out(tmp_path, heading):
    headings = "\t".join(["ms", *map(heading.format, range(4)), "APB_mean", "SD"])
    rows = np.c_[lab.MS, lab.UV.T, lab.UV.mean(axis=0), lab.UV.std(axis=0)]
    assert len(meps(lab.table(tmp_path / "a.csv", [headings], rows, "\t"))) == 4


def test_a_comma_before_a_unit_is_no_part_of_the_name(tmp_path):
    path = lab.table(tmp_path / "a.csv", ["ms;APB, mV"], np.c_[lab.MS, lab.UV[0] / 1e3], ";")
    assert list(meps(path)["muscle"]) == ["APB"]


@pytest.mark.parametrize(
    ("step_ms", "count", "rate_hz"),
    [("0.3", 600, 3000), ("0.33", 601, 3000), ("0.2", 960, 4800), ("0.5", 300, 2000)],
)
def test_brainsights_span_overrules_its_rounded_resolution(tmp_path, step_ms, count, rate_hz):
    lines = ["# Version: 12", "# Created by: Brainsight 2.4"]
    lines += ["# Sample Name\tEMG Start\tEMG End\tEMG Res.\tEMG Data 1"]
    lines += [f"Sample 1\t-50\t150\t{step_ms}\t" + ";".join(["1.5"] * count)]
    (path := tmp_path / "a.txt").write_text("\n".join(lines))
    assert open_recording(path).rate_hz == rate_hz
