"""The set-up steps as a lab does them: with slips, two muscles, real bursts and rests."""

import math
import re

import numpy as np
import pytest

import thetalock
from tests.support import files, motor, sessions
from tests.support.files import table
from tests.support.methods import methods_of
from tests.support.motor import SINGLE
from thetalock.model.design.matching import TOLERANCE
from thetalock.model.stimulus import Output
from thetalock.plan.scenes import Gauge, Words
from thetalock.plan.summary import first_visit
from thetalock.plan.thresholds import fails_to_grow, make_search
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.simulate import person
from thetalock.store.settings_files import load_protocol

SEARCH = {"kind": "motor-threshold", "interval_s": 0.3, "pulses": 14}
PHOSPHENES = {
    "sites": {"o": {"label": "O2", "electrode": "O2"}},
    "stages": [{"kind": "phosphene-threshold", "site": "o", "interval_s": 0.3}],
}
SEEN, NO, UNDO = "Yes, opposite side", "No", "Undo last answer"
SHAM = {
    "conditions": {
        "active": SINGLE | {"tms": files.TRIPLET, "electrical": files.PAIR},
        "sham": {"phase_deg": "any", "open_loop": True, "electrical": files.PAIR},
    },
    "safety": {"max_electrical_ma": 10.0, "approved": []},
}


def begin(folder, *stages, attended=True, resume=False, rate_hz=500, **changes):
    protocol = motor.write_protocol(folder, *changes.pop("stages", stages), **changes)
    rig = motor.write_rig(folder, amplifier={"rate_hz": rate_hz})
    return sessions.begin(protocol, rig, folder, attended=attended, resume=resume, seed=1)


def say(session, *choices):
    """Each when it is offered. Returns the question that follows."""
    for choice in choices:
        sessions.answer_until(session, choice)
        session.answer(Reply(choice, reason="as the test says"))
    return sessions.next_prompt(session)


def methods(session):
    return methods_of(thetalock.open_session(session.visit.path))


def refused_share(method, size_uv, count=40):
    refused = []
    for _ in range(count):
        search, percents, sizes_uv = make_search(method, 45, 100, 25), [], []
        while percent := search.next_level:
            percents.append(percent)
            sizes_uv.append(size_uv(percent))
            search.record(percent, sizes_uv[-1] >= 50)
        found = search.threshold
        refused.append(found is None or fails_to_grow(found, percents, sizes_uv))
    return np.mean(refused)


@pytest.mark.parametrize("method", ["five-of-ten", "maximum-likelihood"])
def test_an_artifact_is_no_threshold_and_a_true_one_is_never_refused(method):
    rng = np.random.default_rng(0)

    def noise_uv():
        return 15 * rng.lognormal(0, 0.2)

    for threshold in (10, 18, 50, 80):
        for plateau_uv in (200, 5000):

            def mep_uv(percent, threshold=threshold, plateau_uv=plateau_uv):
                size_uv = person.mep_uv(person.drive(percent, threshold, rng.normal()))
                return math.hypot(min(size_uv, plateau_uv) * rng.lognormal(0, 0.25), noise_uv())

            assert refused_share(method, mep_uv, 15) == 0
    assert refused_share(method, lambda percent: 150 + noise_uv(), 5) == 1
    assert refused_share(method, lambda percent: 2 * percent + noise_uv()) > 0.95


def test_a_headless_search_that_measures_an_artifact_ends_the_visit(tmp_path):
    session = begin(tmp_path, SEARCH | {"pulses": 20}, motor.series(1), attended=False)

    def ring(samples_uv, seconds):
        since_s = session.link.now() - session.link.last_pulse_s + seconds - seconds[-1]
        swell = np.exp(-(((np.nan_to_num(since_s).clip(-1, 1) - 0.035) / 0.008) ** 2))
        samples_uv[:, 0] += 150 * np.sin(400 * seconds) * swell

    sessions.run_until(sessions.spoil(session, ring))
    assert "does not grow with the intensity" in str(session.error)
    assert "threshold.motor" not in set(table(session.visit.path, "settings").name)
    assert table(session.visit.path, "requests").test.all()


def test_either_muscle_may_respond_and_both_must_rest(tmp_path):
    both = {"muscle": "APB", "also": ["FDI"], "any_muscle": True}
    session, rng = begin(tmp_path, SEARCH | both, attended=False), np.random.default_rng(0)

    def only_fdi(samples_uv, seconds):
        samples_uv[:, 1] = samples_uv[:, 0] + rng.normal(0, 40, len(seconds)) * (seconds < 2)
        samples_uv[:, 0] = rng.normal(0, 3, len(seconds))

    assert sessions.run_until(sessions.spoil(session, only_fdi)).error is None
    assert session.visit.progress.number("threshold.motor") == pytest.approx(50, abs=5)
    trials = table(session.visit.path, "threshold_trials")
    assert set(trials.query("response != 0").muscle) == {"FDI"}
    assert trials.response.isna()[0]
    meps = thetalock.read_meps(session.visit.path).query("request == 1")
    assert meps.reason.tolist() == ["muscle tense (FDI)", "muscle tense"]
    assert "a response in APB or FDI" in methods(session)


def test_a_slip_is_taken_back_also_across_a_resume(tmp_path):
    first = begin(tmp_path, **PHOSPHENES)
    prompt = say(first, NO, "Unsure: again", NO, NO, UNDO, UNDO)
    assert prompt.text == "Answer 2, 'no' at 55 %, is taken back."
    assert table_levels(sessions.pass_time(first, 3)) == [50, 55, 55, 60, 65]
    second = begin(tmp_path, **PHOSPHENES, resume=True)
    assert "save it as the target" in say(second, SEEN, NO).text
    say(second, "It is marked")
    assert table_levels(second) == [55, 33, 55]
    assert "took back 2 answers" in methods(second)
    assert verify(first.visit.path).differences == []


def table_levels(session):
    session.close()
    return table(session.visit.path, "pulses").level.tolist()


def test_a_threshold_that_is_not_above_its_control_pulse_needs_a_reason(tmp_path):
    stage = PHOSPHENES["stages"][0] | {"method": "maximum-likelihood", "pulses": 3}
    session = begin(tmp_path, **PHOSPHENES | {"stages": [stage]})
    prompt = say(session, SEEN, NO, SEEN, SEEN, SEEN)
    assert "control pulse, at 30 %, gave nothing" in prompt.text
    assert "Accept" not in prompt.choices
    assert session.guide.objection(Reply("Keep it"))
    assert say(session, "Type it in", "Back").text == prompt.text
    assert "Accept" not in say(session, UNDO, "Give it again", SEEN).choices
    say(session, "Keep it")
    assert "control pulse: as the test says" in session.visit.progress.settings["threshold.o"].text


def test_the_sham_is_matched_against_the_real_burst_and_tested_before_the_trials(tmp_path):
    stages = {"kind": "electrical-intensity"}, motor.series(1, ["active", "sham"], read_outs=[])
    stages[1]["interval_s"] = [1.5, 1.5]
    session = begin(tmp_path, *stages, **SHAM)
    arming = sessions.answer_until(session, "Arm and start")[-1].text
    assert "3 pulses at 100 Hz, at 60 %" in arming
    assert "2 pulses at 50 Hz, from 2 up to 10 mA" in arming
    say(session, "No, raise it", "Too strong: lower", "Yes, use it", "Too strong: lower")
    assert sessions.run_until(session).error is None
    requests = table(session.visit.path, "requests")
    tests = requests.query("test == 1")
    assert tests.tms_pulses.tolist() == [3, 0] * 3 + [0, 3, 3, 0] * 2
    assert set(tests.electrical_pulses.iloc[6:]) == {2}
    assert tests.electrical_ma.dropna().tolist() == [2, 3, 2, *[2] * 4, *[1] * 4]
    assert set(requests.query("test == 0").electrical_ma) == {1}
    assert session.link.board.tms_pulses == requests.tms_pulses.sum()
    assert "lowered to be bearable, and the subject bore" in methods(session)
    assert verify(session.visit.path).differences == []


def test_a_subject_who_cannot_bear_the_stimuli_gets_no_trial(tmp_path):
    stages = {"kind": "electrical-intensity"}, motor.series(1)
    session = begin(tmp_path, *stages, safety={"max_electrical_ma": 10.0})
    say(session, "Type the current in")
    assert "with 4 mA" in sessions.answer_until(session, "End the visit", 4)[-1].text
    say(session, "End the visit")
    assert "cannot bear" in str(session.error)
    assert set(table(session.visit.path, "trials").variant) == {TOLERANCE}


def test_matching_is_the_same_in_every_arm_and_gives_no_whole_train(tmp_path):
    train = SINGLE | {"tms": {"pulses": 20, "rate_hz": 10.0}}
    changes = files.merged(SHAM, {"conditions": {"active": None}, "safety": {"min_interval_s": 8}})
    changes["conditions"] |= {"active": train}
    arms = {"real": {"condition": "active"}, "control": {"condition": "sham"}}
    stages = {"kind": "electrical-intensity"}, motor.series(2, ["arm"], interval_s=[9, 9])
    protocol = load_protocol(motor.write_protocol(tmp_path, *stages, arms=arms, **changes)).value
    real, control = (plan[0] for plan in first_visit(protocol))
    assert repr(real.matching) == repr(control.matching)
    assert real.matching.tms.count(Output.TMS) == 5
    assert real.pulses(Output.TMS) == (10 + 2) * 5


def test_masking_from_another_device_is_set_against_test_pulses_and_recorded(tmp_path):
    session = begin(tmp_path, {"kind": "masking-noise"}, motor.series(1))
    sessions.run_until(session, lambda: session.guide.prompt and session.guide.prompt.text)
    say(session, "It is playing", "Test again", "Use this volume")
    assert (
        "must be playing on the other" in sessions.answer_until(session, "Arm and start")[-1].text
    )
    assert sessions.run_until(session).error is None
    assert table(session.visit.path, "requests").test.tolist() == [1, 1, 0]
    assert "Masking noise was played, from another device." in methods(session)


def test_the_subject_contracts_only_while_a_pulse_can_come(tmp_path):
    stage = SEARCH | {"criterion": "active", "pulses": 3, "interval_s": 2.0}
    session = begin(tmp_path, stage, motor={"contraction_lead_s": 0.6})

    def shown(seconds=0.2):
        return sessions.pass_time(session, seconds).link.on_screen.scene.content

    relax = Words("Relax the muscle.", 1.0)
    sessions.next_prompt(session)
    assert shown() == relax
    session.answer(Reply("Arm and start"))
    sessions.run_until(session, lambda: session.link.board.tms_sent)
    assert (type(shown()), shown(0.7), type(gauge := shown(0.8))) == (Gauge, relax, Gauge)
    assert gauge.level == pytest.approx((session.visit.tension_uv - 100) / 200, abs=0.05)
    session.stop()
    assert shown() == relax
    sessions.answer_until(session, "Accept")
    assert shown(2) == relax
    assert session.visit.meps.level_uv() < 50
    assert not sessions.said(session, "fault")


def test_the_first_pulse_waits_for_the_contractions_lead(tmp_path):
    stage = SEARCH | {"criterion": "active", "pulses": 3, "interval_s": 3.0}
    session = begin(tmp_path, stage, motor={"contraction_lead_s": 2.0})
    sessions.answer_until(session, "Arm and start")
    session.answer(Reply("Arm and start"))
    armed_s = session.link.now()
    sessions.run_until(session, lambda: session.link.board.tms_sent)
    assert session.link.now() - armed_s == pytest.approx(2.2, abs=0.2)
    session.close()


def test_no_calibration_is_taken_from_a_tense_muscle(tmp_path):
    signal = {"source": "Fz", "band_hz": [8.0, 13.0], "estimator": "echt"}
    stage = {"kind": "calibration", "seconds": 12.0}
    protocol = motor.write_protocol(tmp_path, stage, signal=signal, gates=files.GATES_OFF)
    rig = motor.write_rig(tmp_path, ["Fz", "Pz", "APB", "FDI"], amplifier={"rate_hz": 500})
    session, rng = sessions.begin(protocol, rig, tmp_path), np.random.default_rng(0)

    def tense(samples_uv, seconds):
        samples_uv[:, 2] += rng.normal(0, 30, len(seconds)) * ((seconds < 3) | (seconds > 9.5))

    sessions.run_until(sessions.spoil(session, tense))
    assert int(re.search(r"APB was tense for (\d+)%", str(session.error))[1]) in range(47, 54)
