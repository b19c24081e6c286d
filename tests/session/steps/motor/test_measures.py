"""Nerve thresholds, the maximal contraction, silent periods and reactions, from plan to report."""

import html
import math

import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, sessions
from thetalock.analysis.data.reactions import with_hiding
from thetalock.analysis.questions.behaviour import outcome_of
from thetalock.model.design.question import Question
from thetalock.model.errors import InputError
from thetalock.model.motor.muscles import MotorSettings
from thetalock.plan.thresholds import make_current_search
from thetalock.replays.verify import verify
from thetalock.session.guide import ACCEPT, END, Reply
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main

SENSORY = {"kind": "nerve-threshold", "interval_s": 0.4, "pulses": 12}
MAXIMUM = {"kind": "maximal-contraction", "attempts": 2, "hold_s": 2, "rest_s": 0.5}
BAND = {"muscles": ["APB"], "contraction_percent": [15, 30]}
CONTRACTED = motor.series(8, muscle_state="active", interval_s=[0.8, 0.9])


def paired(lead_ms=25, **current):
    current = current or {"threshold": "sensory", "times_threshold": 3}
    return motor.SINGLE | {"electrical": {"lead_ms": lead_ms} | current}


def lab(folder, *stages, subject=(), max_ma=20, channels=("APB",), **changes):
    limits = {"max_electrical_ma": max_ma, "max_percent_of_threshold": 150}
    changes = {"safety": limits, "motor": {"muscles": ["APB"]}} | changes
    person = {"sensory_threshold_ma": 2.6} | dict(subject)
    second = {
        "tms2": {"kind": "simulated"},
        "trigger": {"lines": {"tms": 0, "electrical": 1, "tms2": 5}},
    }
    rig = motor.write_rig(folder, channels, virtual_subject=person, **second)
    return motor.write_protocol(folder, *stages, **changes), rig, folder


def setting(path, name):
    return files.table(path, "settings").query("name == @name")["value"].iloc[-1]


def currents(path):
    return files.table(path, "requests").query("electrical_pulses > 0")


def report(path):
    out = path.parent / "report"
    assert main(["analyse", str(path), "--out", str(out), "--jobs", "1"]) == 0
    text = html.unescape((out / "report.html").read_text("utf-8"))
    return text, lambda name: pd.read_csv(out / f"tables/{name}.csv")


@pytest.mark.parametrize("method", ["maximum-likelihood", "five-of-ten"])
@pytest.mark.parametrize(("true_ma", "step_ma"), [(0.6, 0.1), (3.0, 0.1), (28.0, 0.5)])
def test_a_search_finds_any_current_and_never_leaps(method, true_ma, step_ma):
    rng, search, given = (
        np.random.default_rng(0),
        make_current_search(method, 1, step_ma, 40, 20),
        [],
    )
    while level := search.next_level:
        given.append(level)
        search.record(level, level > true_ma * rng.normal(1, 0.07))
    assert search.threshold == pytest.approx(true_ma, rel=0.08, abs=0.1)
    assert np.diff(given).max() <= 1 + 1e-9


@pytest.mark.slow
def test_a_nerve_follows_its_threshold_and_a_sham_keeps_its_own_current(tmp_path):
    conditions = {
        "single": motor.SINGLE,
        "nerve": paired(),
        "fixed": paired(22, electrical_ma=4.5),
        "scalp": {"phase_deg": "any", "open_loop": True, "electrical": {}},
    }
    stages = [SENSORY, SENSORY | {"criterion": "twitch"}]
    stages += [{"kind": "electrical-intensity", "start_ma": 9}]
    with pytest.raises(InputError, match="wrist and the scalp, and all would leave by one output"):
        sessions.begin(*lab(tmp_path, *stages, motor.series(2, conditions), conditions=conditions))
    stages += [motor.series(2, ["single", "nerve", "fixed"]), motor.series(2, ["scalp"])]
    setup = lab(tmp_path, *stages, conditions=conditions, subject={"twitch_threshold_ma": 7})
    session = sessions.run_until(sessions.begin(*setup, seed=1))
    assert session.error is None
    found_ma = setting(path := session.visit.path, "nerve.sensory")
    assert (found_ma, setting(path, "nerve.twitch")) == pytest.approx((2.6, 7), rel=0.08)
    given = currents(path).query("test == 0").groupby("condition")["electrical_ma"].agg(set)
    assert given.to_dict() == {"nerve": {round(3 * found_ma, 1)}, "fixed": {4.5}, "scalp": {9}}
    assert "mA (for 3 times the sensory threshold)" in sessions.said(session, "info")
    assert "Electrodes: median nerve at the wrist. 6 trials" in sessions.said(session, "info")
    assert verify(path).differences == []
    text, table = report(path)
    assert "3 times the sensory threshold" in text
    assert "(median nerve at the wrist) was estimated by maximum likelihood" in text
    assert table("nerve_thresholds")["current_ma"][0] == pytest.approx(found_ma)
    assert main(["export", str(path), "--to", "bids", "--out", str(tmp_path / "bids")]) == 0
    sets = pd.read_csv(next(tmp_path.glob("bids/**/*_nibs.tsv")), sep="\t")
    kinds = sets.groupby("nibs_type")["stimulus_intensity"].agg(set)
    assert round(3 * found_ma, 1) in kinds["PNS"] - kinds["tES"]
    assert 9 in kinds["tES"]
    later = sessions.begin(*setup, attended=True, visit=2)
    sessions.next_prompt(later)
    assert f"sensory threshold {found_ma:g} mA" in later.visit.last.words
    later.close()


def test_a_multiple_past_the_limit_is_given_only_at_the_limit_and_by_choice(tmp_path):
    stages = SENSORY, motor.series(2, ["single"])
    setup = lab(tmp_path, *stages, max_ma=6.45, conditions={"single": paired()})
    ended = sessions.run_until(sessions.begin(*setup, seed=1))
    assert "3 times the sensory threshold is" in str(ended.error)
    assert "above the protocol's limit of 6.45 mA" in str(ended.error)
    assert currents(ended.visit.path)["test"].all()

    def lower(prompt):
        return next((each for each in prompt.choices if each == "Use 6.4 mA instead"), None)

    resumed = sessions.run_until(sessions.begin(*setup, attended=True, resume=True), answer=lower)
    assert list(currents(resumed.visit.path)["electrical_ma"]) == [6.4, 6.4]


@pytest.mark.parametrize(("answer", "words"), [("No", "up to 4 mA"), ("Yes", "every pulse gave")])
def test_a_search_without_both_answers_gives_no_threshold(tmp_path, answer, words):
    session = sessions.begin(*lab(tmp_path, SENSORY, max_ma=4), attended=True)
    sessions.run_until(session, answer=lambda prompt: answer if answer in prompt.choices else None)
    assert words in str(session.error)
    assert currents(session.visit.path)["electrical_ma"].max() <= 4
    assert "nerve.sensory" not in session.visit.progress.settings


def test_a_resumed_search_goes_on_from_its_answers(tmp_path):
    first = sessions.begin(*(setup := lab(tmp_path, SENSORY)), seed=1)
    sessions.run_until(
        first, lambda: first.visit and len(first.visit.progress.results.get(0, ())) == 6
    )
    first.close()
    path = sessions.run(*setup, resume=True)
    given_ma = currents(path)["electrical_ma"]
    assert given_ma.iloc[0] > 2
    assert len(given_ma) <= 9
    assert setting(path, "nerve.sensory") == pytest.approx(2.6, rel=0.1)


REFUSED = {
    "Put a nerve-threshold stage": ([motor.series(2)], {"conditions": {"single": paired()}}),
    "Add max_electrical_ma": ([SENSORY], {"max_ma": None}),
    "start_ma is above": ([SENSORY | {"start_ma": 3}], {"max_ma": 2}),
    "only if the current is known": (
        [SENSORY, motor.series(2)],
        {"conditions": {"single": motor.SINGLE | {"electrical": {}}}},
    ),
    "above the max_electrical_ma": (
        [motor.series(2)],
        {"conditions": {"single": paired(electrical_ma=21)}},
    ),
    "needs a nerve's threshold": (
        [motor.series(2)],
        {"conditions": {"single": paired(times_threshold=3)}},
    ),
    "is taken": ([{"kind": "motor-threshold", "name": "sensory"}, SENSORY], {}),
    "Put a maximal-contraction stage first": ([CONTRACTED, MAXIMUM], {"motor": BAND}),
    "lower edge first": ([MAXIMUM], {"motor": BAND | {"contraction_percent": [0.1, 0.3]}}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_protocol_that_cannot_know_its_levels_is_refused(tmp_path, words):
    stages, changes = REFUSED[words]
    with pytest.raises(InputError, match=words):
        load_protocol(lab(tmp_path, *stages, **changes)[0])


@pytest.mark.slow
def test_the_band_follows_the_greatest_contraction_and_the_silence_is_found(tmp_path):
    planted = {"maximal_contraction_uv": 3000, "silent_period_ms": 210}
    setup = lab(tmp_path, MAXIMUM, CONTRACTED, motor.series(2), motor=BAND, subject=planted)
    path = sessions.run(*setup, seed=1)
    assert (maximum_uv := setting(path, "contraction.maximum_uv")) == pytest.approx(3000, rel=0.1)
    live = motor.meps(path).query("muscle_state == 'active' and rejected == 0")
    assert live["rest_uv"].between(0.15 * maximum_uv, 0.3 * maximum_uv).all()
    assert live["silent_ms"].mean() == pytest.approx(210, abs=8)
    assert verify(path).differences == []
    text, table = report(path)
    kept = table("meps").query("muscle_state == 'active' and rejected == 0")
    for column in ("silent_ms", "area_uv_ms"):
        assert list(kept[column]) == pytest.approx(list(live[column]), rel=1e-3, nan_ok=True)
    assert table("meps").query("muscle_state == 'rest'")["silent_ms"].isna().all()
    assert table("silent_period")["mean_sweep_until_ms"][0] == pytest.approx(210, abs=12)
    assert "15 to 30 % of its greatest contraction" in text


def test_a_pulse_waits_for_the_share_and_not_for_any_contraction(tmp_path):
    session = sessions.begin(*lab(tmp_path, MAXIMUM, CONTRACTED, motor=BAND))
    sessions.run_until(session, lambda: session.current and session.current.number == 1)
    session.backend.host._amplifier.band_uv = lambda *_: (120, 120)  # 8 % of the greatest
    assert not sessions.pass_time(session, 3).link.board.tms_pulses


def test_no_band_is_set_from_a_muscle_that_hardly_moved(tmp_path):
    setup = lab(tmp_path, MAXIMUM, CONTRACTED, motor=BAND, subject={"maximal_contraction_uv": 250})
    session = sessions.run_until(sessions.begin(*setup))
    assert "could not be told from rest" in str(session.error)
    assert not session.link.board.tms_pulses


def test_a_skipped_contraction_is_made_up_before_a_step_that_needs_it(tmp_path):
    session = sessions.begin(*lab(tmp_path, MAXIMUM, CONTRACTED, motor=BAND), attended=True)
    sessions.answer_until(session, "Go")
    session.skip("in haste")
    assert sessions.next_prompt(session).choices == ("Measure it now", END)
    assert not session.link.board.tms_pulses
    session.answer(Reply("Measure it now"))
    assert "Pulses will wait for" in sessions.answer_until(session, ACCEPT)[-1].text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lead_ms", "ratio"), [(25, 2.0), (10, 0.5), pytest.param(60, 1.0, marks=pytest.mark.thorough)]
)
def test_pairs_change_the_meps_by_their_interval(tmp_path, lead_ms, ratio):
    stages = [motor.series(20, when="before")]
    stages += [motor.series(5, ["pair"], when="intervention", read_outs=[], interval_s=[1.1, 1.1])]
    stages += [motor.series(20, when="after")]
    conditions = {"pair": paired(lead_ms, electrical_ma=8)}
    changes = {"conditions": conditions, "intensity": {"tms_percent": 75}}
    path = sessions.run(*lab(tmp_path, *stages, subject={"pas_effect": 1}, **changes), seed=2)
    sizes = motor.meps(path).groupby("step")["mep_uv"].agg(motor.geometric_mean)
    assert sizes[2] / sizes[0] == pytest.approx(ratio, rel=0.22)


def second_coil(folder, channels, **more):
    first = {"kind": "motor-threshold", "name": "resting", "interval_s": 1.1, "pulses": 12}
    second = first | {
        "name": "right",
        "stimulator": "second",
        "site": "right",
        "muscle": "APB left",
    }
    level = {"threshold": "right", "percent_of_threshold": 120, "stimulator": "second"}
    pair = motor.SINGLE | {"tms": {"conditioning": level | {"lead_ms": 10, "site": "right"}}}
    return lab(
        folder,
        *(first, second | more, motor.series(2, interval_s=[2.2, 2.2])),
        channels=channels,
        subject={"second_threshold_percent": 65},
        sites={"right": {"label": "right hand area", "electrode": "C4"}},
        conditions={"single": pair},
    )


@pytest.mark.slow
def test_the_second_coil_finds_its_own_threshold_in_the_other_hand(tmp_path):
    path = sessions.run(*second_coil(tmp_path, ["APB", "APB left"]), seed=1)
    found = [setting(path, f"threshold.{name}") for name in ("resting", "right")]
    assert found == pytest.approx([50, 65], rel=0.07)
    assert motor.meps(path).query("step == 1")["mep_uv"].max() < 50  # the first hand stays still
    asked = files.table(path, "requests").query("test == 0")
    assert set(asked["first_percent"]) == {round(1.2 * found[1])}


def test_a_rig_without_the_other_hand_is_refused_unless_the_threshold_may_be_typed(tmp_path):
    refused = sessions.run_until(sessions.begin(*second_coil(tmp_path, ["APB"])))
    assert "APB left" in str(refused.error)
    path = sessions.run(*second_coil(tmp_path, ["APB"], or_typed=True))
    assert setting(path, "threshold.right") == 65


@pytest.mark.parametrize(("at_s", "doubted"), [(0.05, False), (0.16, True), (0.5, False)])
def test_a_pulse_among_the_reactions_leaves_their_question_without_a_verdict(at_s, doubted):
    trials = pd.DataFrame({"condition": ["pulse", "none"] * 10, "cue_s": 1.0, "correct": 1.0})
    trials["emg_rt_ms"], trials["onset_s"] = np.linspace(200, 300, 20), 1 + at_s
    trials["stimulation"] = ["active", "none"] * 10
    question = Question(name="?", outcome="emg-reaction-time", conditions=("pulse", "none"))
    outcome = outcome_of(question, with_hiding(trials, MotorSettings()))
    assert ("the stimuli of 'pulse' fall on 40%" in outcome.doubt(outcome.rows)) == doubted


GO = {
    "rows": "condition,hand,at_s\nsingle,slow,0.05\nsingle,quick,0.05\n,slow,\n,quick,\n",
    "scenes": [
        {"name": "wait", "shape": "cross", "seconds": 0.7},
        {"name": "go", "text": "Go", "seconds": 0.9, "cue": True, "stimulus_s": "{at_s}"},
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("device", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_a_planted_reaction_time_is_found_with_and_without_a_pulse(tmp_path, device):
    block = {"task": "go", "trials": 20, "conditions": ["single"]}
    question = {"name": "Slower?", "outcome": "emg-reaction-time", "factor": "hand"}
    effects = [{"column": "hand", "value": "slow", "response_time_s": 0.1}]
    protocol, rig, _ = lab(
        tmp_path,
        {"kind": "blocks", "blocks": [block]},
        subject={"emg_reaction_ms": 220, "tasks": {"effects": effects}},
        lab_tasks={"go": GO},
        questions=[question | {"levels": ["slow", "quick"]}],
    )
    if device:
        rig.write_text(rig.read_text() + '[emg]\nkind = "virtual"\nrate_hz = 2222\n')
    session = sessions.run_until(sessions.begin(protocol, rig, tmp_path, seed=1))
    assert session.error is None
    trials = thetalock.open_session(path := session.visit.path).trials
    means_ms = trials.groupby("hand")["emg_rt_ms"].mean()
    assert list(means_ms) == pytest.approx([220, 320], abs=22)
    live_ms = [each.time_ms for each in session.visit.meps.reactions.timed]
    assert live_ms[1:18] == pytest.approx(list(trials["emg_rt_ms"][1:18]), abs=3)
    text, table = report(path)
    with_pulse_ms = trials.loc[trials["stimulated"], "emg_rt_ms"]
    assert list(table("meps")["emg_rt_ms"]) == pytest.approx(
        list(with_pulse_ms), abs=0.1, nan_ok=True
    )
    assert table("findings").query("main == 1")["size"].item() == pytest.approx(100, abs=30)
    assert "Reaction time from EMG, APB:" in text
    assert not math.isnan(table("emg_reaction_times")["emg_rt_ms"].min())
