"""Motor steps on the virtual subject, whose thresholds and ratios are known."""

from types import SimpleNamespace

import numpy as np
import pytest

import thetalock
from tests.support import files, motor, sessions
from tests.support.motor import SINGLE, pair, series
from thetalock.model.errors import InputError
from thetalock.plan.scenes import Gauge
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.session.steps.searches.hot_spot import BEST, NEXT
from thetalock.simulate.motor_cortex import MotorCortex, place_site

pytestmark = pytest.mark.slow
TRIPLETS = SINGLE | {"tms": files.TRIPLET | {"tms_percent": 40}}


def begin(folder, *stages, rig=None, attended=False, resume=False, **changes):
    protocol = motor.write_protocol(folder, *stages, **changes)
    rig = motor.write_rig(folder, **(rig or {}))
    return sessions.begin(protocol, rig, folder, attended=attended, resume=resume, seed=1)


def finish(session, **how):
    assert sessions.run_until(session, **how).error is None, session.error
    return session.visit.path


def hunt(name, **more):
    return {"kind": "motor-threshold", "name": name, "interval_s": 0.3, "pulses": 18} | more


def test_three_thresholds_in_one_visit_and_each_sets_its_own_conditions(tmp_path):
    names = {"resting": 50, "active": 40, "1mv": 60}
    conditions = {name: SINGLE | {"tms": {"threshold": name}} for name in names}
    stages = [*(hunt(name, criterion=name) for name in names), series(1, names)]
    session, gauges = begin(tmp_path, *stages, conditions=conditions), []

    def watch():
        scene = session.link.on_screen.scene
        gauges.extend([scene.content.level] if scene and isinstance(scene.content, Gauge) else [])

    path = finish(session, condition=watch)
    found = {name: session.visit.progress.number(f"threshold.{name}") for name in names}
    assert found == pytest.approx(names, abs=4)
    rows = motor.meps(path).query("rejected == 0")
    given = rows.query("test == 0").groupby("condition").tms_percent.last().to_dict()
    assert given == {name: round(percent) for name, percent in found.items()}
    assert rows.query("muscle_state == 'active'").rest_uv.between(100, 300).sum() == 18
    assert 0 < np.median(gauges) < 1
    assert len(motor.meps(path, "FDI")) == len(files.table(path, "pulses"))
    assert verify(path).differences == []


def test_the_search_ranks_the_hot_spot_first(tmp_path):
    stage = {"kind": "hot-spot", "interval_s": 0.3, "start_percent": 58, "pulses_per_place": 4}
    session = begin(tmp_path, stage, attended=True)
    sessions.answer_until(session, NEXT)
    for _ in range(5):
        session.answer(Reply(NEXT))
        sessions.answer_until(session, NEXT)
    ranking = [place.number for place in session.guide.view.ranking]
    session.answer(Reply(BEST))
    path = finish(session)
    cortex = MotorCortex(session.launch.rig.virtual_subject, session.visit.behaviour.person, 1)
    truth = [
        np.mean([cortex.mep_uv(58, place_site(n), 0, tense=False) for _ in range(200)])
        for n in range(1, 7)
    ]
    assert ranking[0] == session.visit.progress.number("hot_spot.place") == np.argmax(truth) + 1
    assert files.table(path, "places").groupby("place").size().tolist() == [4] * 6


def test_pairs_and_a_nerve_stimulus_have_their_ratios(tmp_path):
    sai = SINGLE | {"electrical": {"lead_ms": 22}}
    conditions = {"sici": pair(2.5), "icf": pair(10), "lici": pair(100, 75), "sai": sai}
    stage = series(12, ["single", *conditions])
    changes = {"conditions": conditions, "intensity": {"tms_percent": 75}}
    rows = motor.meps(finish(begin(tmp_path, stage, rig={"bench": True}, **changes)))
    sizes = rows.groupby("condition").mep_uv.agg(motor.geometric_mean)
    planted = {"single": 1, "sici": 0.4, "icf": 1.4, "lici": 0.25, "sai": 0.7}
    assert (sizes / sizes["single"]).to_dict() == pytest.approx(planted, rel=0.25)
    assert rows.query("condition == 'lici'").first_mep_uv.min() > 1000
    medians_ms = rows.groupby("condition").latency_ms.median()
    assert medians_ms.between(19, 22).all()  # from the test pulse, whatever came before


def test_no_pulse_comes_while_the_muscle_is_tense_or_its_lead_is_dead(tmp_path):
    def spoil(samples_uv, seconds):
        tense, dead = seconds % 2 > 1, (seconds > 4) & (seconds < 7)
        samples_uv[:, 0] += 100 * np.sin(2 * np.pi * 50 * seconds)
        samples_uv[tense, 0] += np.random.default_rng(0).normal(0, 40, tense.sum())
        samples_uv[dead, 0] = 0

    path = finish(sessions.spoil(begin(tmp_path, series(12)), spoil))
    at_s = files.table(path, "pulses")["sample"] / 1000
    assert (len(at_s) >= 12, at_s.max() > 7) == (True, True)
    assert not ((at_s % 2 > 1.03) | at_s.between(4.03, 7)).any()
    assert verify(path).differences == []


def test_rejected_trials_are_given_again_but_only_so_often(tmp_path):
    session = begin(tmp_path, series(4, interval_s=[1.5, 1.6]))

    def rail_after_each_pulse(samples_uv, seconds):
        samples_uv[np.abs(samples_uv[:, 0] - np.median(samples_uv[:, 0])) > 100, 0] = np.nan

    sessions.run_until(sessions.spoil(session, rail_after_each_pulse))
    assert len(files.table(session.visit.path, "pulses")) == 5
    assert "only 0 of 4 trials count" in str(session.error)


def narrow(session):
    return sessions.spoil(session, lambda samples_uv, _: samples_uv.clip(-400, 400, out=samples_uv))


def test_a_search_takes_no_clipped_mep_for_a_small_one(tmp_path):
    stage = hunt("1mv", criterion="1mV", start_percent=70)
    session = narrow(begin(tmp_path, stage, rig={"amplifier": {"rate_hz": 5000}}))
    sessions.run_until(session).close()
    assert "clipped under 1000 µV" in str(session.error)
    assert set(files.table(session.visit.path, "pulses").level) == {70}
    with pytest.warns(UserWarning, match="ended before its last step"):
        offline = thetalock.read_meps(session.visit.path).query("muscle == 'APB'")
    assert set(offline.reason) == {"lead railed"}


def test_a_clipped_curve_has_no_plateau_even_after_a_resume(tmp_path):
    percents = [60, 80, 100, 120, 140, 160]
    curve = series(3) | {"kind": "input-output", "percents_of_threshold": percents}
    given = hunt("motor"), curve
    how = {"rig": {"amplifier": {"rate_hz": 5000}}}
    how["intensity"] = {"threshold": "motor", "tms_percent": None}
    first = narrow(begin(tmp_path, *given, **how))
    sessions.run_until(first, lambda: first.visit and first.link.board.tms_sent >= 18 + 17).close()
    second = begin(tmp_path, *given, resume=True, **how)
    finish(second)
    assert "The amplifier clipped MEPs from 0." in sessions.said(second, "info")


def test_a_ringing_burst_is_rejected_live_and_offline(tmp_path):
    session = begin(tmp_path, series(2, ["burst"]), conditions={"burst": TRIPLETS})
    since = []

    def ring(samples_uv, seconds):
        since.extend(seconds[np.abs(samples_uv[:, 0] - np.median(samples_uv[:, 0])) > 100])
        for ms in (1e3 * (seconds - at_s) for at_s in since[-3:]):
            samples_uv[:, 0] += (ms >= 0) * 1500 * np.exp(-np.abs(ms) / 5) * np.cos(ms)

    sessions.run_until(sessions.spoil(session, ring)).close()
    assert set(motor.meps(session.visit.path).reason_code) == {"ringing"}
    offline = thetalock.read_meps(session.visit.path).query("muscle == 'APB'")
    assert set(offline.reason) == {"artifact rings into the window"}


def test_an_intervention_is_given_once_and_its_clock_survives_a_resume(tmp_path, monkeypatch):
    calendar = SimpleNamespace(time=iter([1000.0, 1000.0, 1004.0]).__next__)
    monkeypatch.setattr("thetalock.session.live_visit.time", calendar)
    stages = (
        series(6, ["burst"], when="intervention", read_outs=[]),
        series(1, when="after", after_min=0.1),
    )
    given = {"conditions": {"burst": TRIPLETS}}
    first = begin(tmp_path, *stages, **given)
    sessions.run_until(first, lambda: first.visit and first.link.board.tms_sent >= 9).close()
    second = begin(tmp_path, *stages, resume=True, **given)
    sessions.run_until(second, lambda: "Due in" in second.guide.activity).close()
    third = sessions.pass_time(begin(tmp_path, *stages, resume=True, **given), 10)
    sent = [files.table(p, "pulses") for p in (first.visit.path, second.visit.path, finish(third))]
    assert [len(pulses) for pulses in sent] == [9, 9, 1]
    ended_s = sent[1]["sample"].max() / 1000
    assert 4 + sent[2]["sample"].item() / 1000 - ended_s == pytest.approx(6.3, abs=0.3)


def test_a_blinded_arming_is_the_same_in_every_arm(tmp_path):
    arms = {"real": {"condition": "burst"}, "control": {"condition": "single"}}
    said = set()
    for visit in (1, 2):
        protocol = motor.write_protocol(
            tmp_path, series(2, ["arm"]), arms=arms, blinded=True, conditions={"burst": TRIPLETS}
        )
        session = sessions.begin(protocol, motor.write_rig(tmp_path), tmp_path, None, visit=visit)
        said.add((sessions.said(sessions.run_until(session), "info"), session.link.board.tms_sent))
    assert (len({words for words, _ in said}), {pulses for _, pulses in said}) == (1, {2, 6})


def test_by_hand_no_pulse_comes_before_its_dial_is_confirmed(tmp_path):
    conditions = {"weak": SINGLE | {"tms": {"tms_percent": 45}}}
    rig = {"tms": {"kind": "manual"}}
    stage = series(4, ["single", "weak"])
    session = begin(tmp_path, stage, conditions=conditions, rig=rig, attended=True)
    path = finish(session)
    dials = files.table(path, "settings").query("name == 'dial.tms'")
    pulses = files.table(path, "pulses")
    assert len(dials) == 3
    assert (
        dials.value.to_numpy()[dials.time_s.searchsorted(pulses.time_s) - 1] == pulses.level
    ).all()


def test_an_open_loop_control_waits_as_long_as_the_phase_locked_trials(tmp_path):
    def mean_intervals_s(match):
        signal = {"source": "Fz", "band_hz": [2.0, 3.0], "estimator": "echt"}
        changes = {"signal": signal, "gates": files.GATES_OFF}
        changes["conditions"] = {"trough": {"phase_deg": 180, "tms": {}}}
        stage = series(25, ["single", "trough"], match_intervals=match)
        rig = {"channels": ["Fz", "Pz", "APB", "FDI"], "amplifier": {"rate_hz": 500}}
        (folder := tmp_path / str(match)).mkdir()
        rows = motor.meps(finish(begin(folder, stage, rig=rig, **changes)))
        return rows.assign(since=rows.time_s.diff()).groupby("condition").since.mean()

    unmatched, matched = (np.ptp(mean_intervals_s(match)) for match in (False, True))
    assert matched < 0.4 * unmatched


@pytest.mark.parametrize(
    ("rig", "words"),
    [({"channels": ["APB", "Cz"]}, "FDI"), ({"amplifier": {"rate_hz": 250}}, "500 Hz")],
)
def test_a_rig_that_cannot_measure_the_muscles_is_refused(tmp_path, rig, words):
    session = sessions.run_until(begin(tmp_path, rig=rig))
    assert isinstance(session.error, InputError)
    assert words in str(session.error)


def test_a_threshold_that_changes_after_the_baseline_must_be_read_of(tmp_path):
    stages = [hunt("motor", muscle="")]
    stages += [series(1, when=when) for when in ("before", "intervention")]
    stages += [hunt("motor", muscle=""), series(1, when="after")]
    typed, intensity = iter([50, 50, 55, 55]), {"threshold": "motor", "tms_percent": None}
    session = begin(tmp_path, *stages, intensity=intensity, attended=True)
    finish(session, answer=lambda prompt: prompt.field and Reply("Accept", next(typed)))
    assert "was 50 % before the intervention, and is now 55 %" in sessions.said(session, "read")


def test_the_muscle_gates_the_trials_of_a_block_too(tmp_path):
    def tense(samples_uv, seconds):
        samples_uv[:, 0] += np.random.default_rng(0).normal(0, 40, len(seconds))

    fired = []
    for state in ("rest", "any"):
        stage = files.blocks("fixation", 2, ["single"], muscle_state=state)
        session = sessions.spoil(begin(tmp_path, stage, tasks=files.BRIEF), tense)
        fired.append(sessions.run_until(session).link.board.tms_sent)
    assert fired == [0, 2]
