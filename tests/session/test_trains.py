"""Whole visits with trains: one arming, what follows an ending, and planted effects."""

import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, sessions, trains
from tests.support.emulated import MAGSTIM, TTL
from tests.support.trains import ITBS, intervention
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.model.motor.virtual_motor import VirtualMotor
from thetalock.replays.verify import verify
from thetalock.session.guide import ACCEPT
from thetalock.session.trials.train_rate import TYPE_RATE
from thetalock.simulate.train_effects import TrainEffects
from thetalock.store.record.dose import dose_so_far
from thetalock.store.record.files import VisitFile
from thetalock_ui.cli.main import main

CTBS = ITBS | {"bursts": 40}
SLOW = {"amplifier": {"rate_hz": 500}}


def begin(folder, *stages, tms=ITBS, rig=SLOW, changes=None, **choices):
    protocol = motor.write_protocol(folder, *stages, **(changes or trains.changes(tms)))
    return sessions.begin(protocol, motor.write_rig(folder, **rig), folder, seed=1, **choices)


def sent_s(*paths):
    return np.concatenate([files.table(path, "pulses").actual_s.dropna() for path in paths])


def analysed(path, folder):
    assert main(["analyse", str(path), "--out", str(folder / "report"), "--jobs", "1"]) == 0
    return (folder / "report" / "report.html").read_text("utf-8")


def until_pulse(session, count, asked=None):
    def answer(prompt):
        (asked if asked is not None and prompt.arms else []).append(prompt.text)

    return sessions.run_until(session, lambda: session.link.board.tms_sent >= count, answer)


def test_one_arming_gives_every_train_as_announced(tmp_path):
    session = until_pulse(begin(tmp_path, intervention(), attended=True), 999, asked := [])
    assert session.error is None
    (words,) = asked
    assert "2 trains, 7 s from onset to onset." in words
    assert "10 bursts at 5 Hz (3 pulses at 50 Hz each), at 30 % of output; up to 60 pulses" in words
    gaps_s = np.diff(sent_s(path := session.visit.path))
    assert gaps_s == pytest.approx(np.tile([*[0.02, 0.02, 0.16] * 9, 0.02, 0.02, 5.16], 2)[:-1])
    assert verify(path).differences == []


@pytest.mark.slow
def test_a_train_that_is_ended_is_completed_after_a_stop_and_a_resume(tmp_path):
    changes = trains.changes(CTBS)
    changes["safety"] |= {"max_tms_pulses": 120}
    session = until_pulse(begin(tmp_path, intervention(1), changes=changes, attended=True), 30)
    session.pause("stop")
    until_pulse(session, 60, asked := []).close()
    assert "The rest of a train that was ended." in asked[0]
    assert "up to 90 pulses" in asked[0]
    resumed = begin(tmp_path, intervention(1), changes=changes, resume=True)
    assert sessions.run_until(resumed).error is None
    paths = session.visit.path, resumed.visit.path
    assert [len(sent_s(path)) for path in paths] == [60, 60]
    assert dose_so_far(map(VisitFile.read, paths), "Test")[0].tms_pulses == 120
    assert [verify(path).differences for path in paths] == [[], []]
    page = analysed(tmp_path / "out", tmp_path)
    assert "120 TMS pulses (planned: 120)" in page
    assert "2 trains did not run to the end" in page


def test_a_measurement_may_follow_a_train_at_once(tmp_path):
    stages = intervention(1), motor.series(1, when="after")
    assert sessions.run_until(begin(tmp_path, *stages, rig={})).error is None


def test_a_train_costs_the_pulses_around_it_neither_their_phase_nor_their_eeg(tmp_path):
    changes = trains.changes(CTBS, signal={"source": "Fz", "band_hz": [5, 8], "estimator": "echt"})
    changes["conditions"]["single"] = motor.SINGLE | {"phase_deg": 180.0, "open_loop": False}
    changes |= {"gates": files.GATES_OFF, "motor": {"muscles": ["APB"]}}
    stages = intervention(1), motor.series(4, when="after", interval_s=[2.0, 2.0])
    rig = SLOW | {"channels": ["Fz", "Cz", "Pz", "APB"]}
    session = sessions.run_until(begin(tmp_path, *stages, changes=changes, rig=rig))
    visit = thetalock.open_session(session.visit.path)
    assert analyse_phase(visit).stimuli.phase_deg.count() >= 4
    assert visit.burst_s == 0
    assert (visit.burst_ends - visit.burst_samples)[:2] / 500 == pytest.approx([7.84, 0])


def test_spread_to_a_sentinel_ends_a_headless_run(tmp_path):
    rig = SLOW | {"virtual_subject": {"spread_after_pulses": 11}}
    session = sessions.run_until(begin(tmp_path, intervention(), rig=rig))
    assert "the sentinel FDI showed" in str(session.error)
    assert len(sent_s(session.visit.path)) == 18  # the sixteenth spread, and its burst ran on
    assert verify(session.visit.path).differences == []


def test_a_level_that_the_stimulator_cannot_follow_is_refused_before_the_baseline(tmp_path):
    stages = {"kind": "motor-threshold", "muscle": ""}, motor.series(2, when="before")
    changes = trains.changes(ITBS, [trains.approval(ITBS, max_percent_of_threshold=110)])
    changes["conditions"]["train"]["tms"] = ITBS | {"threshold": "motor"}
    session = begin(tmp_path, *stages, intervention(), changes=changes, attended=True)
    rapid = MAGSTIM | {"power_supplies": 2, "mains_v": 240}
    linked = files.merged(files.RIG, {"bench": True, "trigger": TTL, "tms": rapid})
    sessions.answer_until(session, ACCEPT)
    rig = session.launch.rig
    rig.__dict__["tms"] = type(rig).model_validate(linked).tms
    text = sessions.answer_until(session, "Skip this step", typed=60.0)[-1].text
    assert "only up to 51 % of output, not at 60" in text
    assert not session.link.board.tms_sent


def own_rate(folder, source, **choices):
    tms = {"pulses": 40, "own_rate": True}
    approved = trains.approval({"pulses": 40, "rate_hz": 8.0, "up_to_hz": 13.0})
    changes = trains.changes(tms, [approved], gates=files.GATES_OFF | {"noise_uv": 400.0})
    changes["signal"] = {"source": source, "band_hz": [8.0, 13.0], "estimator": "echt"}
    changes["conditions"]["train"] |= {"phase_deg": 180.0, "open_loop": False}
    changes["motor"] = {"muscles": [], "sentinels": ["APB"]}
    stages = {"kind": "calibration", "seconds": 20.0}, intervention()
    rig = {"channels": ["Fz", "F3", "F4", "Cz", "Oz", "APB"], "amplifier": {"rate_hz": 250}}
    rig["virtual_subject"] = {"frontal_alpha_uv": 0.0}
    return begin(folder, *stages, changes=changes, rig=rig, **choices)


@pytest.mark.slow
def test_a_train_comes_at_the_subjects_own_rate(tmp_path):
    session = sessions.run_until(own_rate(tmp_path, "Oz"))
    assert session.error is None
    assert "noisy" not in sessions.said(session)
    rate_hz = 1 / np.median(np.diff(sent_s(path := session.visit.path)))
    assert rate_hz == pytest.approx(10.2, abs=0.31)  # the virtual subject's alpha
    assert verify(path).differences == []
    assert f"peak frequency ({rate_hz:.3g} Hz)" in analysed(path, tmp_path)


def test_without_a_clear_peak_nobody_gets_a_train_at_a_guess(tmp_path):
    session = own_rate(tmp_path, "F3:Fz", attended=True)
    sessions.run_until(session, lambda: (asked := session.guide.prompt) and asked.dose)
    assert "no clear peak" in session.guide.prompt.text
    assert TYPE_RATE in session.guide.prompt.choices
    assert not session.link.board.tms_sent


@pytest.mark.parametrize(
    ("gaps_s", "trains_", "gain", "alpha_db"),
    [
        ([0.02, 0.02, 0.16] * 10, 20, 1.5, 0),
        ([0.02, 0.02, 0.16] * 200, 1, 0.6, 0),
        ([0.01, 0.01, 0.98] * 200, 1, 1, 0),
        ([1.0] * 600, 1, 0.8, 0),
        ([0.1] * 40, 10, 0.8, 3),
        ([0.05] * 40, 10, 0.8, 0),
    ],
)
def test_the_virtual_subject_tells_patterns_apart(gaps_s, trains_, gain, alpha_db):
    planted = VirtualMotor(itbs_effect=0.5, ctbs_effect=-0.4, rtms_effect=-0.2, alpha_trains_db=3)
    effects = TrainEffects(planted, 10.2)
    for time_s in np.cumsum(([8.0, *gaps_s[:-1]]) * trains_):
        effects.note_pulse(time_s)
    effects.note_time(time_s + 5)
    assert (effects.gain, effects.alpha_db) == pytest.approx((gain, alpha_db))


def primary_finding(folder, name, channels, **planted):
    (folder := folder / name).mkdir()
    rig = motor.write_rig(folder, channels, virtual_subject=planted)
    analysed(sessions.run(name, rig, folder, seed=1), folder)
    findings = pd.read_csv(folder / "report" / "tables" / "findings.csv", encoding="utf-8-sig")
    (found,) = findings[findings.main == 1].itertuples()
    return found


@pytest.mark.thorough
def test_the_report_finds_the_planted_effects_of_theta_burst(tmp_path):
    """One visit's MEPs scatter widely. Those of one seed scatter alike, so their ratio is exact."""
    up, down = (
        primary_finding(tmp_path, name, ["APB", "FDI"], itbs_effect=0.5, ctbs_effect=-0.4)
        for name in ("itbs", "ctbs")
    )
    assert up.ci_low < 50 < up.ci_high
    assert down.ci_low < -40 < down.ci_high
    assert (100 + up.size) / (100 + down.size) == pytest.approx(1.5 / 0.6, rel=0.02)


@pytest.mark.thorough
def test_the_report_finds_the_planted_change_of_alpha(tmp_path):
    found = primary_finding(tmp_path, "alpha-trains", files.CHANNELS, alpha_trains_db=3.0)
    assert 0 < found.ci_low < 3 < found.ci_high
