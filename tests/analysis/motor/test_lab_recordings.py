"""Sweeps, and muscles in a stream of their own, give the MEPs that were put in."""

import numpy as np
import pytest

import thetalock
from tests.support import formats
from tests.support import lab_files as lab
from tests.support.lab_files import PULSES_S, RATE_HZ, SIZES_UV
from thetalock import InputError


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
