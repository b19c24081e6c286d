"""One card stands before a step's first pulse, and what it says is what comes."""

import pytest

from tests.support import emulated, files, motor, sessions
from tests.support.files import table
from tests.support.motor import SINGLE, series
from tests.support.sessions import answer_until, next_prompt, run_until
from tests.support.studies import enrol_by_number
from thetalock.model.stimulus import Output
from thetalock.session.guide import Reply

ARM, GO_ON = "Arm and start", "Arm and continue"
THRESHOLD, CURRENT = "Type the threshold in", "Type the current in"
MOTOR, MATCHING = {"kind": "motor-threshold", "interval_s": 0.3}, {"kind": "electrical-intensity"}
ANY_TIME = {"phase_deg": "any", "open_loop": True}
LIMITS = {"safety": {"max_electrical_ma": 10.0}}


def begin(folder, *stages, rig=(), **changes):
    protocol = motor.write_protocol(folder, *stages, **changes)
    return sessions.begin(protocol, motor.write_rig(folder, **dict(rig)), folder, attended=True)


def reply(session, choice):
    answer_until(session, choice)
    session.answer(Reply(choice))
    return next_prompt(session)


@pytest.mark.parametrize(
    ("stage", "place", "instead"),
    [
        (MOTOR, "Coil: the motor hot spot", THRESHOLD),
        ({"kind": "phosphene-threshold", "site": "o"}, "Coil: O2", THRESHOLD),
        ({"kind": "nerve-threshold", "nerve": "the ulnar nerve"}, "Electrodes: the ul", THRESHOLD),
        ({"kind": "hot-spot"}, "Coil: over the hand area", "The hot spot is known"),
        (MATCHING | {"site": "o"}, "Coil: O2", CURRENT),
    ],
)
def test_a_search_asks_nothing_before_its_card(tmp_path, stage, place, instead):
    session = begin(tmp_path, stage, sites={"o": {"label": "O2"}}, **LIMITS)
    card = next_prompt(session)
    assert (card.choices, card.card.places[0][: len(place)]) == ((ARM, instead), place)
    session.answer(Reply(instead))
    sessions.pass_time(session, 1)
    assert (session.link.board.armings, session.link.board.tms_sent) == (0, 0)
    session.close()


def test_a_threshold_can_be_typed_past_a_dead_lead_and_back_leads_to_the_card(tmp_path):
    session, is_dead = begin(tmp_path, MOTOR), True

    def unplug(samples_uv, _):
        samples_uv *= not is_dead

    assert next_prompt(sessions.spoil(session, unplug)).choices == ("Check again", THRESHOLD)
    assert reply(session, THRESHOLD).field.unit == "%"
    is_dead = False
    assert reply(sessions.pass_time(session, 2), "Back").choices == (ARM, THRESHOLD)
    session.answer(Reply(ARM))
    run_until(session, lambda: session.link.board.tms_sent).stop()
    assert next_prompt(session).choices == (GO_ON,)
    session.close()


def test_a_known_hot_spot_outdates_no_threshold(tmp_path):
    session = begin(tmp_path, MOTOR | {"muscle": ""}, {"kind": "hot-spot"})
    answer_until(session, "The hot spot is known", 50)
    reply(session, "The hot spot is known")
    assert not any(name.startswith("stale.") for name in session.visit.progress.settings)
    session.close()


def test_a_target_that_is_changed_at_the_card_takes_the_card_away(tmp_path):
    follows = {"tms_percent": None, "threshold": "motor"}
    stages, rig = (MOTOR | {"muscle": ""}, series(2)), {"navigation": {"kind": "simulated"}}
    session = begin(tmp_path, *stages, intensity=follows, rig=rig)
    answer_until(session, ARM, 50)
    sessions.pass_time(session, 0.5).visit.outside.coil.change_target()
    session.answer(Reply(ARM))  # before the console has had its turn
    assert "target was changed" in next_prompt(session).text
    assert not sessions.pass_time(session, 1).link.board.armed
    session.close()


def test_the_card_of_a_typed_current_has_the_whole_stimuli_and_no_higher_one(tmp_path):
    conditions = {"single": SINGLE | {"electrical": {}}, "sham": ANY_TIME | {"electrical": {}}}
    session = begin(tmp_path, MATCHING, series(1, conditions), conditions=conditions, **LIMITS)
    reply(session, CURRENT)
    card = answer_until(session, ARM, 4)[-1].card
    drawn = {tuple(shape.stimuli[0].outputs) for shape in card.shapes}
    assert (Output.TMS, Output.ELECTRICAL) in drawn
    assert {each.value for each in card.figures if "mA" in each.value} == {"4 mA"}
    session.close()


def test_a_card_counts_the_missed_trials_that_can_be_run_again(tmp_path):
    protocol = files.write_protocol(
        tmp_path, tasks=files.BRIEF, stages=[files.blocks("fixation", 3, ["active"])]
    )
    rig = files.write_rig(tmp_path, amplifier=files.SLOW_RATE)
    session = sessions.begin(protocol, rig, tmp_path, attended=True)
    run_until(session, lambda: session.visit and session.visit.tally.trial).stop()
    card = answer_until(session, GO_ON)[-1].card
    most = next(int(each.value) for each in card.figures if each.caption.startswith("TMS pulses"))
    before = session.link.board.tms_sent
    run_until(session, answer=lambda prompt: prompt.choices[-1] * ("trials got" in prompt.text))
    assert table(session.visit.path, "trials").requeued.any()
    assert session.link.board.tms_sent - before == most


def test_the_card_after_a_pause_does_not_tell_an_arm_without_pulses(tmp_path):
    arms, cards = {"a": {"condition": "single"}, "b": {"condition": "nothing"}}, {}
    changes = {"arms": arms, "conditions": {"nothing": ANY_TIME}, "blinded": True}
    for subject in ("s01", "s02"):
        protocol = motor.write_protocol(tmp_path, series(6, ["arm"], read_outs=[]), **changes)
        enrol_by_number(tmp_path / "out", protocol, subject)
        session = sessions.begin(protocol, motor.write_rig(tmp_path), tmp_path, subject, True)
        run_until(session, lambda s=session: s.visit and s.visit.responses.stimuli == 3).stop()
        cards[session.launch.planner.arm] = answer_until(session, GO_ON)[-1].card
        session.close()
    assert cards["a"].figures == cards["b"].figures


@pytest.mark.live
def test_a_pair_is_announced_in_the_stimulators_own_steps(tmp_path):
    pair = {"tms": {"pulses": 1, "conditioning": {"lead_ms": 10, "tms_percent": 41}}}
    pair |= {"electrical": None, "phase_deg": "any"}
    changes = {"intensity": {"tms_percent": 75}, "safety": {"max_tms_percent": 90}}
    with (
        emulated.bench(tms=emulated.MAGPRO | {"pairs": "twin"}) as bench,
        emulated.session(tmp_path, bench, pair, headless=False, **changes) as session,
    ):
        emulated.run_until(session, lambda: session.guide.prompt and session.guide.prompt.card)
        figures = session.guide.prompt.card.figures
        (shown,) = (each.value for each in figures if each.caption.startswith("Conditioning"))
        assert (shown, "of 43 % in place of 41 %" in sessions.said(session)) == ("43 %", True)


@pytest.mark.slow
@pytest.mark.parametrize("blinded", [False, True])
def test_the_snr_is_not_said_where_the_band_is_the_arms(tmp_path, blinded):
    arms = {"theta": {"band_hz": [4, 8]}, "alpha": {"band_hz": [8, 13]}}
    stages = [{"kind": "calibration", "seconds": 14.0}]
    protocol = files.write_protocol(tmp_path, stages=stages, arms=arms, blinded=blinded)
    rig = files.write_rig(tmp_path, amplifier=files.SLOW_RATE)
    session = run_until(sessions.begin(protocol, rig, tmp_path))
    said = sessions.said(session) + sessions.said(session, "info")
    assert ("would get a pulse" in said, "the SNR is" in said) == (True, not blinded)


@pytest.mark.thorough
def test_the_source_filter_is_not_shown_where_the_band_is_the_arms(tmp_path):
    arms = {"theta": {"band_hz": [4, 8]}, "alpha": {"band_hz": [8, 13]}}
    changes = {"arms": arms, "blinded": True, "signal": {"source": "beamformer"}}
    changes |= {"beamformer": {"mni": [0, 40, 30], "search": False}}
    stages = [{"kind": "calibration", "seconds": 30.0}]
    protocol = files.write_protocol(tmp_path, stages=stages, **changes)
    session = sessions.begin(protocol, "rehearsal", tmp_path, attended=True)

    def answer(prompt):
        assert prompt.choices[0] not in ("Use this filter", "Record again"), prompt.text

    run_until(session, lambda: session.visit and session.visit.tuning.fitted, answer)
    assert session.visit.tuning.fitted.filter
    session.close()
