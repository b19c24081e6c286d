"""Which rows of a visit are trials of its experiment, and how much EEG its stimuli cost."""

import pytest

import thetalock
from tests.support import files, motor, sessions
from thetalock.analysis.data.gather import gather

FREE = {"kind": "stimulation", "seconds": 3.0, "conditions": ["active"]}
MARKERS = {"kind": "markers", "seconds": 3.0, "conditions": ["mark"]}
CONDITIONS = {
    "mark": {"phase_deg": 180.0},
    "long": {"phase_deg": 180.0, "electrical": {"pulses": 5, "rate_hz": 10.0}},
}


def begin(folder, *stages, **choices):
    protocol = files.write_protocol(folder, stages=stages, conditions=CONDITIONS, tasks=files.BRIEF)
    return sessions.begin(
        protocol, files.write_rig(folder, amplifier=files.SLOW_RATE), folder, **choices
    )


def visit_of(folder, *stages):
    session = sessions.run_until(begin(folder, *stages))
    assert session.error is None
    return thetalock.open_session(session.visit.path)


def test_free_running_has_a_trial_for_each_stimulus_and_none_for_a_marker(tmp_path):
    visit = visit_of(tmp_path, MARKERS, FREE)
    used, fired = visit.trials.query("used"), visit.stimuli.query("status == 'fired'")
    assert list(used.request) == list(fired.request) != []
    assert set(visit.trials.kind) == {"stimulation"}
    assert set(visit.epochs(-0.1, 0.1).event_id) == {"mark", "active"}


def test_free_running_joins_no_tasks_averages(tmp_path):
    visit = visit_of(tmp_path, FREE, files.blocks("fixation", 2))
    assert set(visit.trials.kind) == {"stimulation", "block"}
    assert list(visit.trials.query("used").kind) == ["block"] * 2
    assert list(visit.epochs(-0.1, 0.1).metadata.kind) == ["block"] * 2


def test_a_searchs_pulses_are_no_trials_and_a_series_named_by_digits_is_no_block(tmp_path):
    search = {"kind": "motor-threshold", "pulses": 8, "interval_s": 0.5}
    protocol = motor.write_protocol(tmp_path, search, motor.series(3, label="7"))
    path = sessions.run(protocol, motor.write_rig(tmp_path), tmp_path)
    visit = thetalock.open_session(path)
    assert (files.table(path, "trials").task == "search").sum() == visit.stimuli.test.sum() >= 8
    assert set(zip(visit.trials.block, visit.trials.kind, strict=True)) == {("7", "series")}
    times_s = visit.stimuli.query("kind == 'series'").onset_s
    series = visit.plan.iloc[1]
    assert series.last_pulse_s - series.first_pulse_s == pytest.approx(
        times_s.max() - times_s.min(), abs=0.002
    )
    assert series.first_pulse_s == pytest.approx(times_s.min(), abs=0.5)


def test_the_gap_around_a_pulse_follows_the_stimuli_that_the_study_gave(tmp_path):
    stages = FREE, FREE | {"conditions": ["long"]}
    short = begin(tmp_path, *stages)
    sessions.run_until(short, lambda: short.current and short.current.number == 1).close()
    assert thetalock.open_session(short.visit.path).burst_s == pytest.approx(0.02)
    sessions.run_until(begin(tmp_path, *stages, subject="s02"))
    assert [data.burst_s for data in gather(tmp_path / "out").datasets] == pytest.approx([0.4] * 2)
