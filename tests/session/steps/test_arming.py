"""What stands between a slip and a pulse: words, dials, exclusions, leads and the masking noise."""

import math
import types

import numpy as np
import pytest

import thetalock
from tests.support import emulated, files, sessions
from tests.support.files import BRIEF, SLOW_RATE, blocks, table, write_protocol, write_rig
from tests.support.sessions import answer_until, next_prompt, pass_time, run_until, said
from thetalock.devices.sound import find_device
from thetalock.session.guide import Reply
from thetalock.session.launch import Choices, prepare
from thetalock.simulate.emulators.sound_card import EmulatedStream

ARM, GO_ON, END = "Arm and start", "Arm and continue", "End the visit"
MANUAL, APB = {"kind": "manual"}, files.CHANNELS.index("APB")
LIMITS = {"max_tms_percent": 84, "max_electrical_ma": 10.0}
FIXED = {"safety": LIMITS, "intensity": {"tms_percent": 40, "electrical_ma": 3.0}}
FROM_MOTOR = {"safety": LIMITS, "intensity": {"threshold": "motor", "electrical_ma": 3.0}}
SEARCH = {"kind": "motor-threshold", "interval_s": 0.5}
BLOCK = blocks("fixation", 2, ["active"])


def begin(folder, stages, rig=None, attended=True, blinded=False, **protocol):
    rig = write_rig(folder, **({"amplifier": SLOW_RATE} if rig is None else rig))
    path = write_protocol(folder, tasks=BRIEF, stages=stages, **protocol)
    return sessions.begin(path, rig, folder, attended=attended, blinded=blinded)


def by_hand():
    return {"amplifier": SLOW_RATE, "tms": MANUAL, "electrical": MANUAL}


def intensities(session):
    session.close()
    return list(table(session.visit.path, "requests").tms_percent.dropna())


def test_the_question_that_arms_states_the_stimulus(tmp_path):
    site = {"sites": {"f": {"label": "left DMPFC"}}, **FIXED}
    session = begin(tmp_path, [blocks("fixation", 6, site="f")], **site)
    assert answer_until(session, ARM)[-1].text == (
        "Coil: left DMPFC. 6 trials. TMS: bursts of 3 pulses at 100 Hz, at 40 % of output; up to "
        "9 pulses. Electrical: bursts of 2 pulses at 50 Hz, at 3 mA; up to 12 pulses. Stimuli come "
        "at least 0.5 s apart."
    )
    session.close()


def test_a_warning_about_the_dose_is_read_before_arming(tmp_path):
    session = begin(tmp_path, [BLOCK], conditions={"active": {"electrical": {"pulses": 20}}})
    (arming,) = answer_until(session, ARM)
    (warning,) = arming.card.cautions
    assert "has 20 electrical pulses" in warning
    assert (sessions.said(session, "read"), session.link.board.armed) == ("", False)
    session.answer(Reply(ARM))
    run_until(session, lambda: session.visit.tally.trial)
    assert sessions.said(session, "read") == warning
    session.stop()
    assert answer_until(session, GO_ON)[-1].card.cautions == ()
    session.close()


def test_a_dial_is_confirmed_at_every_arming(tmp_path):
    session = begin(tmp_path, [BLOCK | {"repeats": 2}], by_hand(), **FIXED)
    dials = ["Set the TMS stimulator to 40 % of output.", "Set the electrical stimulator to 3 mA."]
    for arming in (ARM, GO_ON, ARM):
        assert [prompt.text for prompt in answer_until(session, arming)[-3:-1]] == dials
        session.answer(Reply(arming))
        if len(session.visit.progress.results.get(0, [])) == 0:
            run_until(session, lambda: session.visit.tally.trial)
            session.stop()
    session.close()
    assert set(table(session.visit.path, "settings").query("name == 'dial.tms'").text) == {
        "confirmed"
    }


@pytest.mark.parametrize(("dials", "how"), [({}, "assumed"), ({"tms": 40}, "confirmed")])
def test_a_headless_run_records_whether_a_dial_was_stated(tmp_path, dials, how):
    protocol = write_protocol(tmp_path, tasks=BRIEF, stages=[BLOCK], **FIXED)
    path = sessions.run(protocol, write_rig(tmp_path, **by_hand()), tmp_path, dials=dials)
    assert list(table(path, "settings").query("name == 'dial.tms'").text) == [how]


def test_blinded_blocks_of_sham_and_of_active_ask_the_same(tmp_path):
    stages = [blocks("fixation", 1, [name]) for name in ("sham", "active")]
    session, asked = begin(tmp_path, stages, by_hand(), blinded=True, **FIXED), []
    for _ in stages:
        asked.append([repr(prompt) for prompt in answer_until(session, ARM)[-3:]])
        session.answer(Reply(ARM))
    assert asked[0] == asked[1]
    assert "Set the TMS stimulator" in asked[0][0]
    session.close()


@pytest.mark.parametrize("skipped", [False, True])
def test_an_exclusion_stops_stimulation_however_the_threshold_came(tmp_path, skipped):
    session = begin(tmp_path, [SEARCH | {"muscle": ""}, BLOCK], **FROM_MOTOR)
    if skipped:
        next_prompt(session)
        session.skip("no time")
    assert "excludes this subject" in answer_until(session, END, 80)[-1].text
    session.answer(Reply("Go on all the same"))
    assert session.guide.prompt  # not without a reason
    session.answer(
        Reply("Go on all the same", reason="the board allows it") if skipped else Reply(END)
    )
    run_until(session)
    assert intensities(session) == [80, 80] * skipped
    stored = table(session.visit.path, "settings").query("name == 'exclusion.overruled'")
    assert list(stored.text) == ["the board allows it"] * skipped


def test_a_typed_number_starts_empty_and_is_typed_twice(tmp_path):
    session = begin(tmp_path, [SEARCH | {"muscle": ""}, BLOCK], **FROM_MOTOR)
    prompt = next_prompt(session)
    session.answer(Reply("Accept", prompt.field.value))
    assert session.guide.prompt is prompt
    for typed in (64, 46):
        session.answer(Reply("Accept", typed))
        prompt = next_prompt(session)
    assert (prompt.text, math.isnan(prompt.field.value)) == (
        "64 and 46 differ. Type the threshold in.",
        True,
    )
    assert "at 46 % of output" in answer_until(session, ARM, 46)[-1].text
    session.close()


def search(folder, attended=False, threshold=50, **protocol):
    rig = {"virtual_subject": {"motor_threshold_percent": threshold}}
    return begin(folder, [SEARCH, BLOCK], rig, attended, **(FROM_MOTOR | protocol))


def unplug(session, after_s=0.0):
    def spoil(samples_uv, seconds):
        samples_uv[seconds >= after_s, APB] = 0.0

    return sessions.spoil(session, spoil)


@pytest.mark.parametrize(("after_s", "most_pulses"), [(0.0, 0), (2.0, 4)])
def test_a_dead_emg_lead_raises_nothing_and_ends_a_headless_run(tmp_path, after_s, most_pulses):
    session = run_until(unplug(search(tmp_path), after_s))
    assert "The EMG channel APB is flat" in str(session.error)
    assert bool(most_pulses) <= len(intensities(session)) <= most_pulses
    assert "threshold.motor" not in session.visit.progress.settings


def test_the_signal_check_looks_at_the_muscle_too(tmp_path):
    stages = [{"kind": "signal-check", "seconds": 2.0}, SEARCH]
    session = unplug(begin(tmp_path, stages, {}, safety=LIMITS))
    assert "APB is flat" in answer_until(session, "Check again")[-1].text
    session.close()


def test_not_reached_is_no_threshold(tmp_path):
    session = search(
        tmp_path, attended=True, threshold=100, safety=LIMITS | {"max_tms_percent": 70}
    )
    *_, proof, last = answer_until(session, END)
    assert "have the subject twitch" in proof.text
    assert last.text.startswith("No threshold was found up to 70 %, which is the limit.")
    assert last.field is None
    session.answer(Reply(END))
    assert "No threshold was found" in str(run_until(session).error)
    assert sorted(set(given := intensities(session))) == [45, 55, 65, 70]
    assert given.count(70) <= 4


def test_a_headless_run_never_lowers_an_intensity_by_itself(tmp_path):
    intensity = FROM_MOTOR["intensity"] | {"percent_of_threshold": 160}
    session = begin(
        tmp_path,
        [SEARCH | {"pulses": 3}, BLOCK],
        {},
        False,
        safety=LIMITS | {"max_tms_percent": 60},
        intensity=intensity,
    )
    assert "above the protocol's limit of 60 %" in str(run_until(session).error)
    assert table(session.visit.path, "requests").test.all()


def test_on_a_real_rig_a_cap_on_trials_shortens_no_interval_and_no_break(tmp_path):
    stages = [{"kind": "motor-threshold"}, {"kind": "break", "seconds": 60.0}]
    stages.append(blocks("fixation", 50) | {"repeats": 2, "break_s": 300.0})
    protocol = str(write_protocol(tmp_path, stages=stages, **FROM_MOTOR))
    for rig, pace in ((emulated.RIG, (4, 60, 300)), ({}, (0.5, 2, 2))):
        choices = Choices(protocol, str(write_rig(tmp_path, **rig)), "s01", tmp_path, trial_cap=5)
        threshold, rest, _, block = prepare(choices).steps
        assert (threshold.intervals_s[0], rest.seconds, block.break_before_s) == pace
        assert len(block.trials) == 5


def test_electrical_pulses_have_a_limit_that_follows_from_the_plan(tmp_path):
    session = begin(tmp_path, [blocks("fixation", 2, ["sham"])], safety={"max_tms_pulses": 0})
    answer_until(session, "Finish and close the file")
    session.repeat(0, "again")
    assert "more electrical pulses than the limit of 6 has left" in str(run_until(session).error)


def test_the_guard_keeps_that_limit_too(tmp_path, monkeypatch):
    monkeypatch.setattr("thetalock.session.trials.intensities.check_room", lambda *_: iter(()))
    session = begin(tmp_path, [blocks("fixation", 2, ["sham"])], safety={"max_tms_pulses": 0})
    answer_until(session, "Finish and close the file")
    session.repeat(0, "again")
    run_until(session, lambda: len(session.visit.progress.results.get(0, ())) == 2).close()
    assert table(session.visit.path, "pulses").actual_s.count() == 6


@pytest.fixture
def masked(tmp_path):
    """A session at its first masked trial, on the emulated card."""
    session = begin(tmp_path, [blocks("fixation", 3, ["active"])])
    next_prompt(session)
    for _ in session.visit.player.open():
        session.step()
    session.visit.player.load_noise(np.ones(9))
    session.visit.masking = True
    session.visit.remember("masking.share", 0.5)
    yield run_until(session, lambda: session.visit.tally.trial == 2)
    session.close()


def test_masking_noise_that_stops_is_a_fault_at_once(masked, monkeypatch):
    masked.backend.player.emulated.active = False
    monkeypatch.setattr(EmulatedStream, "start", lambda _: 1 / 0)  # the device has gone
    assert pass_time(masked, 5).link.board.tms_sent == 3
    assert "masking noise has stopped" in said(masked, "fault")
    assert masked.guide.prompt.choices == ("Try again", "Go on without the noise")
    masked.answer(Reply("Go on without the noise"))
    trials = thetalock.open_session(run_until(masked).visit.path).trials
    assert list(trials.query("stimulated").masked) == [1, 0]


def test_a_player_whose_device_takes_no_more_sound_has_a_problem(masked):
    assert masked.visit.player.is_playing
    masked.backend.player.emulated.step = lambda: None
    assert "masking noise has stopped" in said(pass_time(masked, 0.9), "fault")


def test_pause_stops_the_running_trials_pulses_before_the_noise(masked):
    played = []
    masked.backend.player.emulated.on_block = lambda block, _: played.append(block.max())
    pass_time(masked, 0.02)
    assert played[-1] == 0.25
    masked.pause("a sip of water")
    assert pass_time(masked, 4).link.board.tms_sent == 3
    assert (masked.link.board.armed, played[-1]) == (0, 0)


@pytest.mark.parametrize(
    ("wanted", "found"),
    [("Headphones (USB)", 4), ("headphones, mme", 1), ("speakers", 3), ("(", "fits several")],
)
def test_a_sound_device_is_found_among_windows_host_apis(wanted, found):
    names = ["Speakers (Realtek)", "Headphones (USB)", "Microphone (USB)"]
    devices = [
        {"name": name, "hostapi": api, "max_output_channels": 2 * ("Micro" not in name)}
        for api in range(3)
        for name in names
    ]
    library = types.SimpleNamespace(
        query_devices=lambda: devices,
        query_hostapis=lambda: [{"name": name} for name in ("MME", "DirectSound", "WASAPI")],
        default=types.SimpleNamespace(hostapi=1),
    )
    if isinstance(found, int):
        assert find_device(library, wanted.replace(",", "")) == found
    else:
        with pytest.raises(ValueError, match=found):
            find_device(library, wanted)
