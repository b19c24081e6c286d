"""Levels against the resting threshold, the pace, and what Repeat, Skip and Resume may do."""

import shutil
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from tests.support import files, motor, sessions
from tests.support.files import BRIEF, blocks, table
from tests.support.motor import SINGLE, series
from tests.support.sessions import answer_until, next_prompt, run_until, said
from tests.support.studies import enrol_by_number
from thetalock import open_session
from thetalock.model.errors import InputError
from thetalock.model.rig import SimulatedTrigger
from thetalock.model.stimulus import Output
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.session.launch import admit, prepare
from thetalock.session.steps.ending import standing

pytestmark = pytest.mark.slow
ARM, GO_ON, END = "Arm and start", "Arm and continue", "End the visit"
TYPED = {"kind": "motor-threshold", "muscle": ""}
SEARCH = {"kind": "motor-threshold", "pulses": 10, "interval_s": 0.3}
FOLLOWS = {"tms_percent": None, "threshold": "motor", "percent_of_threshold": 120}
BURST = SINGLE | {"tms": files.TRIPLET}
TREAT = series(12, ["burst"], when="intervention", read_outs=[], interval_s=[0.5, 0.5])
COURSE = [series(3, when="before"), TREAT, series(3, when="after", after_min=0.2)]
CURVE = series(4, kind="input-output", percents_of_threshold=[90, 100, 110, 120, 130, 140])


def begin(folder, *stages, rig=None, attended=True, resume=False, visit=None, **changes):
    changes = files.merged({"conditions": {"burst": BURST}, "tasks": BRIEF}, changes)
    protocol = motor.write_protocol(folder, *stages, **changes)
    rig = motor.write_rig(folder, **rig or {})
    return sessions.begin(protocol, rig, folder, attended=attended, resume=resume, visit=visit)


def sent(folder, condition):
    """The requests of which a pulse left, over all files."""
    rows = []
    for path in sorted(folder.glob("out/*.h5"), key=lambda path: path.stat().st_mtime_ns):
        pulses, requests = table(path, "pulses").dropna(subset="actual_s"), table(path, "requests")
        own = requests[requests.request.isin(pulses.request) & (requests.condition == condition)]
        rows += own.to_dict("records")
    return rows


def until_trials(session, step, count, answer=None):
    def reached():
        return session.visit and len(session.visit.progress.results.get(step, ())) >= count

    return run_until(session, reached, answer)


def typing(value, *preferred):
    def answer(prompt):
        choice = next((c for c in preferred if c in prompt.choices), prompt.choices[0])
        return Reply(choice, value, "a reason")

    return answer


def test_a_fixed_level_is_held_to_its_share_of_the_resting_threshold(tmp_path):
    changes = {"safety": {"max_percent_of_threshold": 130}, "intensity": {"tms_percent": 85}}
    session = begin(tmp_path, TYPED, series(2), **changes)
    asked = answer_until(session, END, 42.4)[-1]
    assert asked.text.startswith("85 % of output is 200 % of the resting threshold, above")
    session.answer(Reply("Use 55 % instead"))
    assert "55 % of output (for 130 % of the resting" in answer_until(session, ARM)[-1].text
    assert run_until(session).error is None
    assert [row["tms_percent"] for row in sent(tmp_path, "single")] == [55, 55]


def test_rounding_takes_no_level_past_its_share(tmp_path):
    changes = {"safety": {"max_percent_of_threshold": 120}, "intensity": FOLLOWS}
    assert run_until(begin(tmp_path, TYPED, series(1), **changes), answer=typing(43)).error is None
    assert [row["tms_percent"] for row in sent(tmp_path, "single")] == [51]  # of 51.6


def test_a_search_stays_within_the_share_of_a_known_resting_threshold(tmp_path):
    big = SEARCH | {"name": "big", "criterion": "1mV", "start_percent": 60}
    session = begin(tmp_path, TYPED, big, safety={"max_percent_of_threshold": 110})
    assert "No threshold was found up to 44 %" in str(run_until(session, answer=typing(40)).error)
    assert max(row["tms_percent"] for row in sent(tmp_path, "test")) == 44


def test_a_train_is_judged_again_once_the_threshold_is_known(tmp_path):
    train = SINGLE | {"tms": {"pulses": 50, "rate_hz": 10.0, "tms_percent": 60}}
    changes = {"conditions": {"single": train}, "safety": {"min_interval_s": 10.0}}
    stage = series(2, interval_s=[10, 10], read_outs=[])
    session = run_until(begin(tmp_path, TYPED, stage, **changes), answer=typing(40))
    assert "150 % of the resting threshold" in str(session.error)
    assert sent(tmp_path, "single") == []


@pytest.mark.parametrize(
    ("choice", "shares"),
    [
        ("Leave those levels out", [90, 100, 110, 120]),
        ("Use 80 % instead", [90, 100, 110, 120, 120.5]),
    ],
)
def test_a_capped_curve_is_recorded_as_it_was_given(tmp_path, choice, shares):
    session = begin(tmp_path, TYPED, CURVE, safety={"max_tms_percent": 80}, intensity=FOLLOWS)
    assert answer_until(session, END, 66.4)[-1].text.startswith("130, 140 % of the motor threshold")
    session.answer(Reply(choice))
    assert run_until(session).error is None
    assert sorted({row["percent_of_threshold"] for row in sent(tmp_path, "single")}) == shares


@pytest.mark.parametrize(("condition", "interval_s"), [("burst", 0.2), ("single", 0.1)])
def test_stimuli_keep_their_pace_while_meps_are_measured(tmp_path, condition, interval_s):
    stage = series(30, [condition], interval_s=[interval_s] * 2, muscle_state="any", read_outs=[])
    session = run_until(begin(tmp_path, stage, attended=False, safety={"min_interval_s": 0.05}))
    onsets_s = table(session.visit.path, "outcomes").onset_s
    assert np.diff(onsets_s) == pytest.approx([interval_s] * 29, abs=1e-3)
    assert len(motor.meps(session.visit.path)) == 30


def test_an_intervention_that_cannot_keep_its_pace_is_stopped(tmp_path):
    session = begin(tmp_path, TREAT, attended=False)

    def tense_after_each_pulse(samples_uv, seconds):
        if 0 < session.link.now() - session.link.last_pulse_s < 0.8:
            samples_uv[:, 0] += 200 * np.sin(2 * np.pi * 83 * seconds)

    run_until(sessions.spoil(session, tense_after_each_pulse))
    assert "and 0.5 s was announced" in str(session.error)
    assert len(sent(tmp_path, "burst")) == 5


def test_after_a_pause_the_hot_spot_names_the_next_intensity(tmp_path):
    session = begin(tmp_path, {"kind": "hot-spot", "interval_s": 0.3})
    for choice in ("Raise by 5 % and fire", "Fire at a new place"):
        answer_until(session, choice)
        if choice.startswith("Fire"):
            session.pause("Pause")
        session.answer(Reply(choice))
    assert "from 60 % of output" in answer_until(session, GO_ON)[-1].text
    assert session.visit.dials["tms"] == 60
    session.close()


def test_repeat_gives_only_what_an_intervention_lacks(tmp_path):
    session = until_trials(begin(tmp_path, *COURSE), 1, 8)
    session.repeat(1, "by mistake")
    assert "4 trials, 0.5 s apart" in answer_until(session, ARM)[-1].text
    run_until(session, lambda: 1 in session.visit.progress.states)
    session.repeat(1, "by mistake")
    assert "has been given in full" in said(session)
    assert run_until(session).error is None
    assert len(sent(tmp_path, "burst")) == 12


def test_no_step_of_a_course_is_repeated_out_of_order(tmp_path):
    session = until_trials(begin(tmp_path, *COURSE), 1, 4)
    session.repeat(0, "too late")
    assert "since the intervention has begun" in said(session)
    session.skip("enough")
    until_trials(session, 2, 1).repeat(1, "too late")
    assert "can no longer be given" in said(session)
    assert "Repeat" not in answer_until(session, "Finish and close the file")[-1].text
    run_until(session)
    assert [len(sent(tmp_path, name)) for name in ("single", "burst")] == [6, 4]


def test_a_follow_up_without_an_intervention_takes_a_decision(tmp_path):
    session = run_until(s := begin(tmp_path, *COURSE), lambda: s.current and s.current.number == 1)
    session.skip("by mistake")
    assert "no intervention has been given" in next_prompt(session).text
    session.answer(Reply("Give it now"))
    assert run_until(session).error is None
    assert len(sent(tmp_path, "burst")) == 12


@pytest.mark.parametrize(
    "stage",
    [
        blocks("fixation", 3, ["burst"]) | {"when": "intervention"},
        {"kind": "stimulation", "seconds": 30, "conditions": ["burst"], "max_stimuli": 3}
        | {"when": "intervention"},
    ],
)
def test_a_trial_cut_short_after_its_pulse_is_not_given_again(tmp_path, stage):
    session = begin(tmp_path, stage)
    run_until(session, lambda: session.link.board.tms_sent == 6).close()
    assert run_until(begin(tmp_path, stage, resume=True)).error is None
    assert len(sent(tmp_path, "burst")) == 3


def test_after_a_crash_the_follow_up_counts_from_the_last_pulse(tmp_path):
    session = until_trials(begin(tmp_path, *COURSE), 1, 10)
    flushed = shutil.copy(session.visit.path, tmp_path / "flushed")
    session.close()
    shutil.copy(flushed, session.visit.path)
    resumed = begin(tmp_path, *COURSE, resume=True)
    answer_until(resumed, ARM)
    resumed.skip("enough")
    assert next_prompt(resumed).choices == ("Begin early",)
    assert "no intervention" not in said(resumed)
    resumed.close()


def test_a_kill_adds_no_stimulus_to_a_fast_intervention(tmp_path):
    stage = TREAT | {"interval_s": [0.1, 0.1], "muscle_state": "any"}
    fast = {"safety": {"min_interval_s": 0.1}}
    session = run_until(s := begin(tmp_path, stage, **fast), lambda: s.visit)
    session.backend._recorder._flush_s = session.backend._recorder._next_flush_s = 0.0
    flushed = shutil.copy(until_trials(session, 0, 4).visit.path, tmp_path / "flushed")
    sessions.pass_time(session, 0.45).close()  # all of which the kill loses
    shutil.copy(flushed, session.visit.path)
    resumed = run_until(begin(tmp_path, stage, resume=True, **fast))
    assert 30 <= session.link.board.tms_sent + resumed.link.board.tms_sent <= 36


def test_the_pulses_of_two_steps_do_not_join(tmp_path):
    path = run_until(begin(tmp_path, series(2), series(2), attended=False)).visit.path
    assert 5 <= np.diff(table(path, "outcomes").onset_s)[1] < 5.1


def test_an_intervention_is_not_begun_anew_on_the_same_day(tmp_path):
    until_trials(begin(tmp_path, *COURSE), 1, 4).close()
    with pytest.raises(InputError, match="is not given twice"):
        begin(tmp_path, *COURSE)


def test_earlier_pulses_of_the_sitting_leave_no_room_for_a_visit(tmp_path):
    limit = {"safety": {"max_tms_pulses_per_day": 70}}
    assert run_until(begin(tmp_path, *COURSE, **limit)).error is None
    with pytest.raises(InputError, match="needs 42 TMS pulses, and max_tms_pulses_per_day is 70"):
        begin(tmp_path, *COURSE, **limit)


def test_an_intervention_is_not_armed_if_its_follow_up_would_not_fit(tmp_path):
    session = until_trials(begin(tmp_path, *COURSE, safety={"max_tms_pulses": 43}), 0, 2)
    session.repeat(0, "coil moved")
    run_until(session, answer=typing(0, "Go on all the same"))
    assert "those after it need more TMS pulses" in str(session.error)
    assert sent(tmp_path, "burst") == []


def test_a_headless_run_ends_where_a_person_would_have_to_decide(tmp_path):
    spaced = {"visits": {"min_days_apart": 3}}
    assert run_until(begin(tmp_path, series(2), attended=False, **spaced)).error is None
    with pytest.raises(InputError, match=r"3 days between visits\. A person must decide"):
        begin(tmp_path, series(2), attended=False, **spaced)


@pytest.mark.parametrize("choice", ["Measure it again", "Keep it"])
def test_a_threshold_does_not_outlive_its_stimulator(tmp_path, choice):
    stages = TYPED, series(4)
    until_trials(begin(tmp_path, *stages, intensity=FOLLOWS), 1, 2, typing(50)).close()
    other = {"tms": {"kind": "manual"}}
    session = begin(tmp_path, *stages, intensity=FOLLOWS, rig=other, resume=True)
    assert "before the stimulator was changed" in answer_until(session, choice)[-1].text
    assert run_until(session, answer=typing(45, choice)).error is None
    later = 60 if choice == "Keep it" else 54
    assert [row["tms_percent"] for row in sent(tmp_path, "single")][-2:] == [later] * 2


def test_a_threshold_does_not_outlive_its_hot_spot(tmp_path):
    stages = {"kind": "hot-spot", "interval_s": 0.3}, TYPED, series(4)
    session = until_trials(
        begin(tmp_path, *stages, intensity=FOLLOWS), 2, 1, typing(50, "The hot spot is known")
    )
    session.repeat(0, "coil moved")
    answer_until(session, "Use the best place")
    session.answer(Reply("Use the best place"))
    assert "hot spot was searched again" in answer_until(session, "Keep it")[-1].text
    session.close()


def test_a_threshold_does_not_outlive_its_navigation_target(tmp_path):
    rig = {"navigation": {"kind": "simulated"}}
    session = begin(tmp_path, TYPED, series(4), intensity=FOLLOWS, rig=rig)
    until_trials(session, 1, 1, typing(50)).pause("to move the coil")
    sessions.pass_time(session, 0.01).visit.outside.coil.change_target()
    assert "target was changed" in answer_until(session, "Keep it")[-1].text
    assert len(sent(tmp_path, "single")) <= 2
    session.close()


def test_arming_sets_no_stimulus_that_no_condition_has(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedTrigger, "most_stimulators", 2)
    sham = {"phase_deg": "any", "open_loop": True, "electrical": {}}
    conditions = {"single": motor.pair(10, stimulator="second"), "sham": sham}
    stage, rig = blocks("sternberg", 2, conditions), {"tms2": {"kind": "simulated"}}
    assert run_until(begin(tmp_path, stage, rig=rig, conditions=conditions)).error is None
    assert [len(sent(tmp_path, name)) for name in conditions] == [1, 1]


def test_each_arming_names_both_coils(tmp_path):
    first = {"lead_ms": 10, "stimulator": "second", "site": "r", "threshold": "right"}
    pair = SINGLE | {"tms": {"conditioning": first}}
    second = SEARCH | {"name": "right", "stimulator": "second", "site": "r", "muscle": "FDI"}
    sites = {"r": {"label": "right M1", "electrode": "C4", "prompt": "Handle back."}}
    rig = {"tms2": {"kind": "simulated"}}
    stages = second, series(2, interval_s=[3, 3])
    session = begin(tmp_path, *stages, rig=rig, sites=sites, conditions={"single": pair})
    for _ in range(2):
        assert "Second coil: right M1, over C4. Handle back." in answer_until(session, ARM)[-1].text
        session.answer(Reply(ARM))
    assert run_until(session).error is None
    found = session.visit.progress.number("threshold.right")
    assert {row["first_percent"] for row in sent(tmp_path, "single")} == {round(found)}
    assert verify(session.visit.path).differences == []


def test_a_resumed_search_goes_on_from_its_answers(tmp_path):
    until_trials(begin(tmp_path, SEARCH), 0, 6).close()
    session = run_until(begin(tmp_path, SEARCH, resume=True))
    assert len(table(session.visit.path, "threshold_trials")) == 4
    assert session.visit.progress.number("threshold.motor") == pytest.approx(50, abs=5)


def test_a_resumed_curve_is_judged_on_all_its_trials(tmp_path):
    until_trials(begin(tmp_path, TYPED, CURVE, intensity=FOLLOWS), 1, 22, typing(50)).close()
    session = run_until(begin(tmp_path, TYPED, CURVE, intensity=FOLLOWS, resume=True))
    assert "The curve has" in said(session, "info")


def test_free_running_has_a_row_for_each_trial_and_catch_trials(tmp_path):
    stage = {"kind": "stimulation", "seconds": 15, "conditions": ["single"], "catch_share": 0.3}
    path = run_until(begin(tmp_path, stage, attended=False)).visit.path
    trials = table(path, "trials")
    assert list(trials.request) == list(table(path, "requests").request)
    assert 5 < (trials.condition == "catch").sum() < 25
    assert table(path, "outcomes").onset_s.diff().min().round(9) >= 0.3
    assert trials.stimulated.sum() == len(table(path, "pulses"))
    assert verify(path).differences == []


def test_a_long_condition_elsewhere_leaves_a_block_its_windows(tmp_path):
    long = {"long": SINGLE | {"tms": {"pulses": 20, "rate_hz": 10.0}}}
    changes = {"conditions": long, "safety": {"min_interval_s": 2.0}}
    session = run_until(begin(tmp_path, blocks("visuospatial", 4, ["single"]), **changes))
    assert table(session.visit.path, "trials").stimulated.sum() == 4


def test_a_block_whose_trials_all_ran_is_done(tmp_path):
    session = until_trials(
        begin(tmp_path, blocks("fixation", 2, ["single"]) | {"repeats": 3}), 0, 1
    )
    run_until(session, lambda: session.link.on_screen.scene and session.visit.tally.trial == 2)
    session.stop()
    answer_until(session, "Run them again")
    for _ in range(3):
        run_until(session, lambda: session.current).skip("enough")
    assert list(session.visit.progress.states.values()) == ["done", "skipped", "skipped"]
    assert standing(session.visit) == "Finished, 1 of 3 blocks"
    session.close()


def test_an_earlier_start_is_not_resumed_once_a_later_one_has_treated(tmp_path):
    earlier = until_trials(begin(tmp_path, *COURSE), 0, 1)
    earlier.close()
    until_trials(begin(tmp_path, *COURSE), 1, 5).close()
    with pytest.raises(InputError, match="no unfinished session"):
        prepare(replace(earlier.launch.choices, resume=True, resume_file=earlier.visit.path))


def test_another_visit_in_the_sitting_of_an_intervention_needs_a_person(tmp_path):
    until_trials(begin(tmp_path, *COURSE), 1, 12).close()
    with pytest.raises(InputError, match=r"intervention of visit 1 in this sitting.*must decide"):
        begin(tmp_path, *COURSE, visit=2, attended=False)


def test_no_baseline_is_repeated_during_the_first_stimulus_of_an_intervention(tmp_path):
    train = SINGLE | {"tms": {"pulses": 40, "rate_hz": 10.0}}
    treat = TREAT | {"trials": 2, "interval_s": [10, 10]}
    changes = {"conditions": {"burst": train}, "safety": {"min_interval_s": 5}}
    session = begin(tmp_path, series(1, when="before", interval_s=[5, 5]), treat, **changes)
    run_until(session, lambda: session.link.board.tms_sent > 20)
    assert not session.visit.progress.results.get(1)
    assert not session.may_repeat(0)
    session.close()


def test_a_timed_intervention_is_judged_against_its_stated_count(tmp_path):
    stage = {"kind": "stimulation", "seconds": 6, "conditions": ["burst"], "max_stimuli": 12}
    session = begin(tmp_path, stage | {"when": "intervention"})

    def tense(samples_uv, times_s):
        if session.link.board.tms_sent >= 6:
            samples_uv[:, 0] += 200 * np.sin(2 * np.pi * 83 * times_s)

    assert "2 of 12 in 6 s" in str(run_until(sessions.spoil(session, tense)).error)


@pytest.mark.parametrize("first", [0, 1])
def test_a_threshold_does_not_bound_the_search_that_replaces_it(tmp_path, first):
    spot = {"kind": "hot-spot", "interval_s": 0.3}
    changes = {"safety": {"max_percent_of_threshold": 90}}
    changes["intensity"] = FOLLOWS | {"percent_of_threshold": 80}
    session = begin(tmp_path, spot, SEARCH, series(1), attended=False, **changes)
    run_until(session, lambda: session.visit and 1 in session.visit.progress.states)
    threshold = session.visit.progress.number("threshold.motor")
    assert session.visit.levels.ceiling(Output.TMS) == int(0.9 * threshold)
    session.repeat(first, "again")
    assert (
        session.visit.levels.ceiling(Output.TMS) == session.launch.protocol.safety.max_tms_percent
    )
    assert "No threshold" not in str(run_until(session).error)
    assert verify(session.visit.path).differences == []


def test_a_resume_with_another_kind_of_stimulator_keeps_the_order_of_trials(tmp_path):
    until_trials(begin(tmp_path, TYPED, CURVE, intensity=FOLLOWS), 1, 6, typing(50)).close()
    manual = {"tms": {"kind": "manual"}}
    session = begin(tmp_path, TYPED, CURVE, intensity=FOLLOWS, rig=manual, resume=True)
    assert run_until(session, answer=typing(50, "Keep it")).error is None
    shares = Counter(row["percent_of_threshold"] for row in sent(tmp_path, "single"))
    assert set(shares.values()) == {4}


def test_near_a_limit_both_arms_of_a_blinded_visit_read_the_same(tmp_path):
    stages = series(8, when="before"), TREAT | {"conditions": ["arm"]}, series(8, when="after")
    changes = {
        "blinded": True,
        "arms": {"a": {"condition": "burst"}, "b": {"condition": "none"}},
        "conditions": {"none": {"phase_deg": "any", "open_loop": True}},
        "safety": {"max_tms_pulses": 53},
    }
    read = {}
    for visit in (1, 2):
        (folder := tmp_path / str(visit)).mkdir()
        arms = {name: {"condition": "single"} for name in "ab"}
        same_arms = motor.write_protocol(folder, series(1, ["arm"]), arms=arms)
        enrol_by_number(folder / "out", same_arms, "s01")
        session, texts = begin(folder, *stages, visit=visit, **changes), []
        until_trials(session, 2, 1, lambda prompt, texts=texts: texts.append(prompt.text)).close()
        texts += [run.words.partition(": ")[2] for run in admit(session.launch.choices).past.runs]
        other = motor.write_protocol(folder, series(2), name="Other")
        texts += prepare(replace(session.launch.choices, protocol=str(other))).warnings
        read[session.launch.planner.arm] = texts
    assert read["a"] == read["b"]
    assert sum("up to 9 pulses" in text for text in read["a"]) == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"safety": {"max_percent_of_threshold": 130}},
        {"conditions": {"single": SINGLE | {"tms": {"pulses": 10, "rate_hz": 10.0}}}},
    ],
)
def test_no_bounded_stage_comes_before_the_resting_threshold(tmp_path, changes):
    changes = files.merged(changes, {"safety": {"min_interval_s": 1.0}})
    stage = series(2, interval_s=[6, 6], read_outs=[])
    with pytest.raises(InputError, match="Put the threshold's stage first"):
        begin(tmp_path, stage, TYPED, **changes)
    begin(tmp_path, TYPED, stage, **changes).close()


@pytest.mark.parametrize(("threshold", "is_refused"), [(40, True), (60, False)])
def test_a_threshold_from_another_protocol_in_the_sitting_counts(tmp_path, threshold, is_refused):
    run_until(begin(tmp_path, TYPED, name="Threshold"), answer=typing(threshold))
    train = SINGLE | {"tms": {"pulses": 50, "rate_hz": 10.0, "tms_percent": 60}}
    changes = {"conditions": {"single": train}, "safety": {"min_interval_s": 10.0}}
    refused = pytest.raises(InputError, match=r"threshold of 40 % from earlier.* 150 % of the")
    with refused if is_refused else nullcontext():
        begin(tmp_path, series(2, interval_s=[10, 10], read_outs=[]), **changes).close()


def test_a_threshold_that_changes_during_an_intervention_is_said_before_it_goes_on(tmp_path):
    session = until_trials(
        begin(tmp_path, TYPED, TREAT | {"conditions": ["single"]}, intensity=FOLLOWS),
        1,
        1,
        typing(40),
    )
    session.repeat(0, "again")
    cautions = answer_until(session, ARM, 45)[-1].card.cautions
    assert any("was 40 % before the intervention, and is now 45 %" in each for each in cautions)
    session.close()


@pytest.mark.parametrize(
    ("stage", "pulses"),
    [
        (series(3), 3),
        (series(3, ["burst"], interval_s=[1.0, 1.0]), 9),
        (series(1, kind="input-output", percents_of_threshold=[90, 100, 110, 120]), 4),
        (TREAT, 36),
        (blocks("fixation", 3, ["single"]), 3),
        ({"kind": "stimulation", "seconds": 30, "conditions": ["single"], "max_stimuli": 4}, 4),
    ],
)
def test_waiting_for_a_confirmation_repeats_no_stimulus(tmp_path, stage, pulses):
    rig = {"confirm": {"tms": "trigger", "tms_mask": 1}}
    session = begin(tmp_path, TYPED, stage, rig=rig, intensity=FOLLOWS)
    assert run_until(session, answer=typing(50)).error is None
    assert len(table(session.visit.path, "pulses")) == pulses


def test_confirmations_do_not_tell_a_blinded_arm(tmp_path):
    changes = {
        "blinded": True,
        "arms": {"a": {"condition": "single"}, "b": {"condition": "sham"}},
        "conditions": {"sham": {"phase_deg": "any", "open_loop": True, "electrical": {}}},
        "rig": {"confirm": {"tms": "trigger", "tms_mask": 1}},
    }
    for visit in (1, 2):
        stage = TREAT | {"conditions": ["arm"], "trials": 3}
        session = run_until(begin(tmp_path, stage, visit=visit, **changes))
        confirmed = open_session(session.visit.path).pulses["confirmed"]
        assert (len(confirmed), confirmed.count()) == (3, 0)
