"""Markers are checked against the pulse's artifact, and moved to it."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import analysis as support
from tests.support import planted
from thetalock.analysis.data.markers import on_artifacts
from thetalock.analysis.data.stored_visit import open_session
from thetalock.store.settings_files import load_protocol

NAMES, PULSES = support.CAP[:8], 1000 + 500 * np.arange(12)


def recording(late_ms, pulsed=PULSES, conditions="active", rate_hz=1000, **rules):
    uv = np.random.default_rng(0).normal(0, 10, (len(NAMES), 8000)).astype(np.float32)
    planted.add(uv, pulsed, planted.pulse(NAMES) + planted.muscle(NAMES, "ringing")[0])
    rows = {"sample": PULSES + np.multiply(late_ms, rate_hz / 1e3), "condition": conditions}
    return planted.held(NAMES, uv, rows, "tep-active-sham", rate_hz=rate_hz, **rules)


@pytest.mark.parametrize(("late_ms", "rate_hz"), [(15, 1000), (8, 500), (-20, 1000), (60, 1000)])
def test_a_steady_offset_moves_trials_without_an_artifact_too(late_ms, rate_hz):
    (data,) = on_artifacts([recording(late_ms, PULSES[::2], ["active", "sham"] * 6, rate_hz)])
    for samples in (data.trials["sample"], data.stimuli["sample"], data.burst_samples):
        assert list(samples) == list(PULSES)
    (note,) = data.notes
    assert "6 of 12 pulses" in note
    assert f"moved {abs(late_ms):.1f} ms {'earlier' if late_ms > 0 else 'later'}" in note


def test_scattered_markers_move_one_by_one():
    (data,) = on_artifacts([recording([0, 40, -30, 12] * 3)])
    assert list(data.trials["sample"]) == list(PULSES)
    assert "(−40.0 to +30.0). The offsets scatter" in data.notes[0]


def test_markers_on_time_stay_and_a_missing_pulse_is_named():
    (data,) = on_artifacts([recording(1, PULSES[1:])])
    assert list(data.trials["sample"]) == list(PULSES + 1)
    assert "a median −1.0 ms from the marker" in data.understood[0]
    assert [note[:29] for note in data.notes] == ["1 of 12 'active' trials lack "]


def test_a_marker_on_its_own_artifact_stays_though_another_goes_ahead():
    (data,) = on_artifacts([recording(0, np.r_[PULSES - 60, PULSES])])
    assert (list(data.trials["sample"]), data.notes) == (list(PULSES), [])


def test_they_stay_if_the_protocol_says_so():
    (data,) = on_artifacts([recording(15, move_markers=False)])
    assert list(data.trials["sample"]) == list(PULSES + 15)
    assert "cleaning.move_markers is false" in data.notes[0]


def test_a_sham_file_without_artifacts_follows_its_own_sitting_alone():
    sham = recording(15, [], "sham")
    _, same, other = on_artifacts([recording(15), sham, replace(sham, sitting="day 2")])
    assert list(same.trials["sample"]) == list(PULSES)
    assert list(other.trials["sample"]) == list(PULSES + 15)
    assert "No pulse artifact" in other.understood[0]


def test_too_few_pulses_are_not_said_to_lack_their_artifacts():
    (data,) = on_artifacts([recording(0, conditions=list("abcdef") * 2)])
    assert data.understood[0].startswith("No condition has enough pulses")


def test_a_sessions_own_stamps_are_checked(tmp_path):
    visit = open_session(support.write_session(tmp_path / "a.h5", 12, markers=2))
    uv = visit.eeg.read(0, visit.eeg.samples).T.copy()
    uv[0, visit.burst_samples.round().astype(int) + 10] += 9000
    visit.eeg = planted.HeldEeg(visit.eeg.montage, 250.0, visit.eeg.pieces, uv)
    (moved,) = on_artifacts([visit])
    assert "moved 40.0 ms later" in moved.notes[-1]
    for table in ("trials", "stimuli"):
        assert np.allclose(getattr(moved, table)["sample"], getattr(visit, table)["sample"] + 10)


@pytest.mark.parametrize(("protocol", "moved_by"), [("tep-active-sham", 10), ("pas", 0)])
def test_a_hidden_lead_is_not_taken_for_a_lag(protocol, moved_by):
    """The markers of one arm would move, and its trials be rejected for the first artifact."""
    data = replace(recording(-10, conditions="hidden"), blinded=True)
    (checked,) = on_artifacts([replace(data, protocol=load_protocol(protocol).value)])
    assert set(checked.stimuli["sample"] - data.stimuli["sample"]) == {moved_by}
