"""The record of deviations, the lowering of an intensity, and the last visit's values."""

import zipfile

import pytest

import thetalock
from tests.support import files, motor, sessions
from tests.support.files import BRIEF, SLOW_RATE, blocks, table
from tests.support.motor import SINGLE, series
from tests.support.sessions import answer_until, next_prompt, run_until, said
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.store.record.deviations import deviations
from thetalock.store.record.visit_record import open_record
from thetalock.study.criteria import criteria
from thetalock.study.study import open_study

pytestmark = pytest.mark.slow
ARM, GO_ON, KEEP, AGAIN = "Arm and start", "Arm and continue", "Keep it", "Measure or type again"
TYPED = {"kind": "motor-threshold", "muscle": ""}
FOLLOWS = {"tms_percent": None, "threshold": "motor", "percent_of_threshold": 120}
CURRENT = {"kind": "electrical-intensity"}
WITH_CURRENT = {
    "conditions": {"single": SINGLE | {"electrical": {"pulses": 1}}},
    "safety": {"max_electrical_ma": 10},
}


def begin(folder, *stages, rig=None, changes=None, attended=True, **choices):
    protocol = motor.write_protocol(folder, *stages, **changes or {"intensity": FOLLOWS})
    rig = motor.write_rig(folder, **rig or {})
    return sessions.begin(protocol, rig, folder, attended=attended, **choices)


def typing(value):
    return lambda prompt: Reply(prompt.choices[0], value)


def until_trials(session, step, count, answer=None):
    def reached():
        return session.visit and len(session.visit.progress.results.get(step, ())) >= count

    return run_until(session, reached, answer)


def type_twice(session, value):
    for _ in range(2):
        assert next_prompt(session).field
        session.answer(Reply("Accept", value))


def change(session, choice, value, reason):
    session.lower()
    answer_until(session, choice)
    assert not session.link.board.armed
    session.answer(Reply(choice))
    type_twice(session, value)
    confirm = next_prompt(session).choices[0]
    assert session.guide.objection(Reply(confirm))
    session.answer(Reply(confirm, reason=reason))


def given(*paths):
    """Of each request of the series that fired."""
    rows = []
    for path in paths:
        fired = table(path, "outcomes").query("status == 'fired'").request
        rows += table(path, "requests").query("request in @fired and test == 0").to_dict("records")
    assert fired.size
    return rows


def record_of(session):
    """Which the live log must equal."""
    found = deviations(open_record(session.visit.path))
    stored, live = (
        [(d.kind, d.text, d.reason) for d in each] for each in (found, session.deviations.found)
    )
    assert stored == live
    return stored


def judged(session):
    return {each.name: each for each in criteria(open_record(session.visit.path))}


def test_a_stop_that_stops_nothing_is_no_deviation(tmp_path):
    session = begin(tmp_path, series(4), changes={"name": "Stops"})
    answer_until(session, ARM)
    session.stop()
    next_prompt(session)
    assert session.deviations.found == []
    until_trials(session, 0, 1).stop()
    next_prompt(session)
    assert [each.text for each in session.deviations.found] == ["Stop was pressed while armed."]
    session.close()


def test_stops_pauses_skips_and_the_ending_are_told_apart_with_their_reasons(tmp_path):
    session = until_trials(begin(tmp_path, TYPED, *[series(4)] * 3), 2, 1, typing(50))
    assert session.deviations.found == []  # though a step has ended, and disarmed
    session.stop()
    session.stop()  # the button's press, and its release
    session.explain_pause(session.current, "the coil slipped")
    until_trials(session, 2, 2).pause("Repeat")
    session.repeat(1, "noisy")
    until_trials(session, 1, 1).pause("Skip")
    session.skip("no reason given")
    until_trials(session, 2, 3).link.board.screen_stops += 1
    answer_until(session, GO_ON)
    session.end("headache", "withdrawn")
    assert record_of(session) == [
        ("stop", "Stop was pressed while armed.", "the coil slipped"),
        ("repeated", "It was repeated.", "noisy"),
        ("skipped", "It was skipped.", ""),
        ("stop", "The subject pressed Esc while armed.", ""),
        ("ended", "The experimenter ended the session early.", "headache"),
        ("withdrawn", "The subject withdrew.", "headache"),
    ]
    assert list(table(session.visit.path, "log").kind).count("stop") == 2
    subject = open_study(tmp_path / "out").cohorts[0].subjects[0]
    assert subject.standing[:2] == ("withdrawn", "headache")
    dose = judged(session)["dose_percent"]  # the first series is in force, not its aborted repeat
    stimuli = 4 + sum(row["step"] == 2 for row in given(session.visit.path))
    assert (dose.value, subject.runs[0].passed) == (round(100 * stimuli / 12, 1), False)


def test_a_lowered_intensity_holds_across_a_resume_and_leaves_the_threshold(tmp_path):
    stages = TYPED, series(3), series(3)
    first = until_trials(begin(tmp_path, *stages), 1, 1, typing(50))
    first.lower()
    answer_until(first, "Lower TMS")
    first.answer(Reply("Lower TMS"))
    next_prompt(first)
    assert all(first.guide.objection(Reply("Accept", level)) for level in (60, 61, 0))
    first.answer(Reply("Back"))
    answer_until(first, ARM)
    before = len(first.visit.progress.results[1])
    change(first, "Lower TMS", 45, "it hurts")
    words = answer_until(first, ARM)[-1].text
    assert "at 45 % of output (for 90 % of the motor threshold)" in words
    assert "TMS is lowered to at most 45 % of output." in words
    until_trials(first, 1, 3).close()
    second = begin(tmp_path, *stages, resume=True)
    assert "TMS is lowered to at most 45" in answer_until(second, ARM)[-1].text
    assert run_until(second).error is None
    paths = first.visit.path, second.visit.path
    levels = [(row["tms_percent"], row["percent_of_threshold"]) for row in given(*paths)]
    assert levels == [(60, 120)] * before + [(45, 90)] * (6 - before)
    assert second.visit.progress.number("threshold.motor") == 50
    assert all(verify(path).differences == [] for path in paths)
    text = "TMS was lowered to 45 % of output, in place of up to 60."
    assert ("lowered", text, "it hurts") in record_of(second)
    assert judged(second)["intensity_percent"][1:4] == (75, 90, False)
    again = begin(tmp_path, *stages)
    next_prompt(again)
    assert "threshold 50 %, TMS intensity lowered to 45 % of output" in again.guide.aside
    again.close()


def test_the_current_is_lowered_and_raised_again_no_further_than_planned(tmp_path):
    def answer(prompt):
        return Reply(
            "Type the current in" if "Type the current in" in prompt.choices else prompt.choices[0],
            4.0,
        )

    session = begin(tmp_path, CURRENT, series(2), series(2), changes=WITH_CURRENT)
    run_until(session, lambda: session.current is session.steps[1] and session.guide.prompt, answer)
    change(session, "Lower the current", 2.5, "stings")
    run_until(session, lambda: session.current is session.steps[2] and session.guide.prompt)
    change(session, "Raise the current again", 4.0, "electrode renewed")
    assert "lowered" not in answer_until(session, ARM)[-1].text
    assert run_until(session).error is None
    rows = given(session.visit.path)
    assert [(r["electrical_ma"], r["tms_percent"]) for r in rows] == [(2.5, 60)] * 2 + [(4, 60)] * 2
    assert [kind for kind, *_ in record_of(session)] == ["lowered", "changed"]
    assert verify(session.visit.path).differences == []


def test_a_search_keeps_under_a_lowered_intensity(tmp_path):
    session = begin(tmp_path, {"kind": "motor-threshold", "pulses": 10, "interval_s": 0.3})
    next_prompt(session)
    change(session, "Lower TMS", 35, "anxious")
    assert "No threshold was found up to 35 %" in str(run_until(session).error)
    assert table(session.visit.path, "pulses").level.max() == 35


def test_lowering_and_the_criteria_are_alike_in_both_arms_of_a_blinded_visit(tmp_path):
    arms = {"real": {"condition": "single"}, "none": {"condition": "nothing"}}
    changes = {
        "arms": arms,
        "conditions": {"nothing": {"phase_deg": "any", "open_loop": True}},
        "blinded": True,
    }
    treat = series(4, ["arm"], when="intervention", read_outs=[])
    seen, sent = [], []
    for _ in arms:
        session, asked = begin(tmp_path, treat, changes=changes), []
        answer_until(session, ARM)
        session.lower()
        run_until(
            session, answer=lambda p, a=asked: a.append(p.text) or Reply(p.choices[0], 40, "sore")
        )
        asked = [text for text in asked if "sitting" not in text]
        own = [each for each in record_of(session) if each[0] != "decided"]
        seen.append((asked, own, judged(session)))
        sent.append(set(table(session.visit.path, "pulses").level))
    assert seen[0] == seen[1]
    assert seen[0][2]["intervention_percent"].value == 100
    assert sorted(sent, key=len) == [set(), {40}]


def test_unmasked_trials_and_a_dragged_gate_are_counted(tmp_path):
    stages = [{"kind": "masking-noise"}, blocks("sternberg", 3), blocks("sternberg", 2)]
    protocol = files.write_protocol(tmp_path, stages=stages, tasks=BRIEF)
    rig = files.write_rig(tmp_path, amplifier=SLOW_RATE)
    session = until_trials(sessions.begin(protocol, rig, tmp_path), 1, 1)
    for limit_uv in (900, 950, 1000):
        session.visit.tuning.set_gate("noise_uv", limit_uv)
    assert [text for _, text, _ in record_of(run_until(session))] == [
        "Nobody confirmed that another device played the masking noise, in 3 trials.",
        "The noise gate went from off to 1000 µV.",
        "Nobody confirmed that another device played the masking noise, in 2 trials.",
    ]


def test_arming_above_what_the_last_visit_was_lowered_to_says_so(tmp_path):
    first = until_trials(begin(tmp_path, TYPED, series(3)), 1, 1, typing(60))
    change(first, "Lower TMS", 52, "headache")
    run_until(first)
    second = begin(tmp_path, TYPED, series(3))
    assert (
        "In visit 1, TMS was lowered to 52 % of output (headache)"
        in answer_until(second, ARM, 60)[-1].text
    )
    change(until_trials(second, 1, 1), "Lower TMS", 52, "as before")
    text = next_prompt(second).text
    assert "at most 52" in text
    assert "In visit 1" not in text
    run_until(second)
    assert "headache" not in " ".join(table(second.visit.path, "log").text)


def test_a_current_is_compared_within_its_site_and_one_step_is_no_jump(tmp_path):
    sites = {"sites": {"a": {"label": "A"}, "b": {"label": "B"}}, "visits": {"sites": ["a", "b"]}}

    def asked(current_ma):
        session, texts = begin(tmp_path, CURRENT, series(1), changes=WITH_CURRENT | sites), []

        def answer(prompt):
            texts.append(prompt.text)
            wanted = next((c for c in prompt.choices if c in ("Type the current in", KEEP)), None)
            return Reply(wanted or prompt.choices[0], current_ma, reason="it felt so")

        assert run_until(session, answer=answer).error is None
        return [text for text in texts if "mA of visit" in text]

    assert [asked(6), asked(2), asked(5)] == [[], [], []]
    assert asked(4) == ["The current, 4 mA, is 100 % above the 2 mA of visit 2."]


def test_a_jump_is_questioned_before_it_is_stored_and_after_a_resume(tmp_path):
    stages, changes = (TYPED, series(1)), {"intensity": FOLLOWS, "visits": {"min_days_apart": 2}}
    first = until_trials(begin(tmp_path, *stages, changes=changes), 1, 1, typing(48))
    first.note("headache 6/10")
    run_until(first)
    second = begin(tmp_path, *stages, changes=changes)
    text = answer_until(second, KEEP, 68)[-1].text
    assert text == "The motor threshold, 68 %, is 41.7 % above the 48 % of visit 1."
    for words in (said(second, "history"), second.guide.aside):
        assert "motor threshold 48 %. Note of visit 1: headache 6/10." in words
    assert second.guide.objection(Reply(KEEP))
    second.close()
    third = begin(tmp_path, *stages, changes=changes, resume=True)
    answer_until(third, KEEP, 68)
    third.answer(Reply(AGAIN))
    assert "10.2 % below" in answer_until(third, KEEP, 43.1)[-1].text
    third.answer(Reply(KEEP, reason="new coil"))
    assert run_until(third).error is None
    assert [row["tms_percent"] for row in given(third.visit.path)] == [52]
    *_, jump, too_soon = record_of(third)  # the start that it resumed had never been armed
    assert jump[::2] == ("decided", "new coil")
    assert "days between visits" in too_soon[1]
    assert "headache" not in " ".join(table(third.visit.path, "log").text)
    fourth = begin(tmp_path, *stages, changes=changes)
    asked = answer_until(fourth, ARM, 47.4)  # within 10 %
    assert not any(KEEP in prompt.choices for prompt in asked)
    fourth.answer(Reply(ARM, reason="leaves tomorrow"))
    (decided,) = record_of(run_until(fourth))
    assert "asks for 2 days between visits" in decided[1]
    assert decided[2] == "leaves tomorrow"


def test_a_typed_current_that_jumped_is_not_given(tmp_path):
    def run(current_ma):
        def answer(prompt):
            wanted = "End the visit" if KEEP in prompt.choices else "Type the current in"
            return Reply(wanted if wanted in prompt.choices else prompt.choices[0], current_ma)

        return run_until(begin(tmp_path, CURRENT, series(1), changes=WITH_CURRENT), answer=answer)

    assert run(4.0).error is None
    assert "9 mA, is 125 % above the 4 mA" in str((session := run(9.0)).error)
    assert table(session.visit.path, "pulses").empty


def test_a_headless_run_ends_at_a_rise_and_meets_the_same_virtual_person(tmp_path):
    def run(seed, percent=None):
        rig = {"virtual_subject": {"motor_threshold_percent": percent}}
        return run_until(begin(tmp_path, TYPED, series(1), rig=rig, attended=False, seed=seed))

    found = [run(seed).visit.progress.number("threshold.motor") for seed in (1, 2)]
    assert found[0] == found[1]
    assert "A person must decide" in str((risen := run(3, 1.2 * found[0])).error)
    assert table(risen.visit.path, "pulses").empty
    assert (fallen := run(4, 0.8 * found[0])).error is None
    assert "below" in record_of(fallen)[0][1]


@pytest.mark.parametrize(
    ("name", "kinds", "failed"),
    [
        ("repeated", ["repeated"], {"intervention_percent": 180}),
        ("no_intervention", ["skipped"], {"intervention_percent": 0}),
        ("capped", ["capped"], {}),
    ],
)
def test_files_of_the_first_release(tmp_path, name, kinds, failed):
    with zipfile.ZipFile(files.ROOT / "tests/data/format-1/mishaps.zip") as archive:
        archive.extract(f"{name}.h5", tmp_path)
    (run,) = open_study(tmp_path).runs
    assert [each.kind for each in run.deviations] == kinds
    assert {each.name: each.value for each in run.criteria if not each.passed} == failed


@pytest.mark.parametrize(("ceiling", "counts"), [(53, False), (65, True)])
def test_a_follow_up_at_a_lowered_intensity_joins_no_course(tmp_path, ceiling, counts):
    strong = {"conditions": {"strong": SINGLE | {"tms": {"tms_percent": 70}}}}
    treat = motor.series(4, ["strong"], when="intervention")
    stages = motor.series(2, when="before"), treat, motor.series(2, when="after")
    session = until_trials(begin(tmp_path, *stages, changes=strong), 1, 1)
    change(session, "Lower TMS", ceiling, "It hurts")
    meps = thetalock.read_meps(run_until(session).visit.path) if counts else None
    if not counts:
        with pytest.warns(UserWarning, match="TMS was lowered"):
            meps = thetalock.read_meps(run_until(session).visit.path)
    assert set(meps.query("time == 'after'")["in_order"]) == {counts}
