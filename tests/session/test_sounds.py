"""A sound, a flash or a TTL pulse as the stimulus, judged by what the card and the lines give."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import wavfile

import thetalock
from tests.support import files, motor, sounds
from tests.support.exports import read_tsv
from tests.support.files import table
from tests.support.sessions import begin, pass_time, run, run_until, said
from tests.support.sounds import ANY_TIME, Listener
from thetalock.analysis.motor.measures import analyse_motor
from thetalock.devices.trigger_box import SimulatedBox, TrainBox
from thetalock.dsp.circular import circular_mean_deg
from thetalock.model.errors import InputError
from thetalock.replays.verify import verify
from thetalock.session.launch import Choices, prepare
from thetalock_ui.cli.main import main

TONE = ANY_TIME | {"sound": {"level_db": 70}}
CALIBRATED = {"full_scale_db": 90, "lag_ms": 7}
WITH_TMS = {"safety": {"max_tms_pulses": 100, "min_interval_s": 0.5, "approved": files.APPROVED}}


def started(tmp_path, conditions, rig=None, **changes):
    protocol = sounds.write_protocol(tmp_path, conditions, **changes)
    session = begin(protocol, sounds.write_rig(tmp_path, **rig or {}), tmp_path)
    return session, Listener(session)


def refusal(tmp_path, conditions, rig=None, **changes):
    protocol = sounds.write_protocol(tmp_path, conditions, **changes)
    rig = sounds.write_rig(tmp_path, **rig or {})
    with pytest.raises(InputError) as refused:
        prepare(Choices(str(protocol), str(rig), "s01", tmp_path / "out"))
    return str(refused.value)


def test_a_tone_leaves_at_its_sample_and_level_and_counts_no_dose(tmp_path):
    session, listener = started(tmp_path, {"tone": TONE}, {"sound": CALIBRATED})
    assert run_until(session).error is None
    path, heard = session.visit.path, listener.sounds()
    left_s = np.array([at_s for at_s, _ in heard])
    assert left_s + 0.007 == pytest.approx(table(path, "pulses").planned_s, abs=1 / 48_000)
    for _, samples in heard:
        assert len(samples) == 2400
        assert samples.max() == pytest.approx(0.1, rel=0.01)  # 20 dB below full scale
        assert np.abs(np.fft.rfft(samples[:, 0])).argmax() * 20 == 1000
    assert "Sound: 1000 Hz tone of 50 ms at 70 dB SPL; up to 4 in all." in said(session, "info")
    assert (session.visit.dose.tms_pulses, verify(path).differences) == (0, [])
    visit = thetalock.open_session(path)
    assert list(visit.trials.query("stimulated").stimulation) == ["sensory"] * 4
    assert not len(visit.burst_samples)


@pytest.mark.parametrize("lead_ms", [100, 0, -40])
def test_a_sound_keeps_its_lead_on_tms(tmp_path, lead_ms):
    both = ANY_TIME | {"tms": {}, "sound": {"lead_ms": lead_ms}}
    rig = {"tms": {"kind": "simulated"}, "sound": CALIBRATED}
    session, listener = started(tmp_path, {"both": both}, rig, trials=3, **WITH_TMS)
    path = run_until(session).visit.path
    tms_s = table(path, "pulses").query("stimulator == 'tms'").actual_s
    at_ear_s = np.array([at_s + 0.007 for at_s, _ in listener.sounds()])
    assert 1e3 * (tms_s - at_ear_s).to_numpy() == pytest.approx([lead_ms] * 3, abs=0.03)
    assert np.abs(table(path, "landings").late_ms).max() < 1
    assert (session.visit.dose.tms_pulses, verify(path).differences) == (3, [])


def test_the_loop_allows_for_the_lag_that_the_rig_states(tmp_path):
    def error_deg(stated_ms):
        (folder := tmp_path / str(stated_ms)).mkdir()
        subject = {"sound_lag_ms": 40, "theta_snr_db": 25, "erp_uv": 0, "blinks_per_min": 0}
        rig = sounds.write_rig(folder, sound={"lag_ms": stated_ms}, virtual_subject=subject)
        protocol = sounds.write_protocol(folder, {"tone": {"phase_deg": 180, "sound": {}}}, 25)
        truth = table(run(protocol, rig, folder, seed=1), "virtual_truth")
        return circular_mean_deg(truth.theta_phase_deg - 180)

    assert abs(error_deg(40)) < 25
    assert error_deg(0) == pytest.approx(360 * 6.3 * 0.04, abs=25)


def test_a_flash_rises_early_by_its_lag_and_each_line_is_high_for_its_length(tmp_path):
    both = ANY_TIME | {"flash": {"duration_ms": 30}, "ttl": {"duration_ms": 4, "lead_ms": -10}}
    protocol = sounds.write_protocol(tmp_path, {"both": both}, 2)
    session = begin(protocol, sounds.write_rig(tmp_path, flash={"lag_ms": 5}), tmp_path)
    run_until(session, lambda: session.visit)
    writes = []
    session.backend.host._box.write = lambda lines: writes.append((session.link.now(), lines))
    path = run_until(session).visit.path
    onset_s = table(path, "outcomes").onset_s[0]
    flash, ttl = 1 << 4, 1 << 5
    seen = [(round(1e3 * (at_s - onset_s), 1), lines) for at_s, lines in writes[:4]]
    assert seen == [(-5, flash), (10, flash | ttl), (14, flash), (25, 0)]
    assert verify(path).differences == []


@pytest.mark.parametrize(("before_s", "heard_ms"), [(0.025, 0), (0.004, 8), (-0.05, 62)])
def test_stop_silences_what_is_not_yet_in_the_cards_buffer(tmp_path, before_s, heard_ms):
    """The emulated buffer holds 10 to 13 ms, and a hushed sound fades for 2 ms."""
    long = ANY_TIME | {"sound": {"duration_ms": 100, "pulses": 2, "rate_hz": 5}}
    session, listener = started(tmp_path, {"long": long})
    run_until(session, lambda: session.visit)
    host, step, board = session.backend.host, session.backend.host.step, session.link.board
    run_until(session, lambda: host.engine)
    pulser, start, stop_s = host.engine._pulser, host.engine._pulser.start_burst, [math.inf]
    pulser.start_burst = lambda asked, at_s: (stop_s.append(at_s - before_s), start(asked, at_s))

    def step_and_stop():
        board.session_stops |= session.link.now() >= min(stop_s) - 0.002
        step()

    host.step = step_and_stop
    run_until(session, lambda: session.link.board.stops)
    pass_time(session, 0.5).close()
    lengths_ms = [len(samples) / 48 for _, samples in listener.sounds()]
    assert lengths_ms == [pytest.approx(heard_ms, abs=6)] * bool(heard_ms)
    pulses = table(session.visit.path, "pulses")
    assert list(pulses.actual_s.notna()) == [bool(heard_ms), False]
    assert table(session.visit.path, "outcomes").status[0] == ("partial" if heard_ms else "dropped")
    assert verify(session.visit.path).differences == []


def test_tms_is_withheld_if_its_sound_is_not_played_and_the_visit_halts(tmp_path):
    both = ANY_TIME | {"tms": {}, "sound": {}}
    session, _ = started(tmp_path, {"both": both}, {"tms": {"kind": "simulated"}}, **WITH_TMS)
    run_until(session, lambda: session.link.board.tms_sent)
    session.backend.player.emulated.step = lambda: None
    assert "The sound has stopped" in str(run_until(session).error)
    assert session.link.board.tms_sent == 1
    assert table(session.visit.path, "outcomes").reason_code[1] == "sound_late"
    assert verify(session.visit.path).differences == []


def test_the_guard_keeps_the_limit_on_sound(tmp_path):
    session, listener = started(tmp_path, {"tone": TONE})
    run_until(session, lambda: session.visit)
    request = session.link.request

    def louder(asked):
        stimulus = asked.stimulus.changed(lambda pulse: pulse._replace(level=81.0))
        return request(replace(asked, stimulus=stimulus))

    session.link.request = louder
    assert "above the max_sound_db of 80" in str(run_until(session).error)
    assert listener.sounds() == []


def test_a_stereo_file_plays_at_its_level(tmp_path):
    wave = np.sin(math.tau * 500 * np.arange(4410) / 44_100)
    wavfile.write(tmp_path / "né {1}.wav", 44_100, (np.outer(wave, [900, 450])).astype(np.int16))
    own = ANY_TIME | {"sound": {"file": "né {1}.wav", "level_db": 70}}
    session, listener = started(tmp_path, {"own": own}, {"sound": CALIBRATED}, trials=2)
    path = run_until(session).visit.path
    for _, samples in listener.sounds():
        assert samples.std(axis=0) * math.sqrt(2) == pytest.approx([0.1, 0.05], rel=0.02)
    assert len(listener.sounds()) == 2
    assert verify(path).differences == []


def test_a_resumed_visit_gives_the_rest_and_refuses_another_file(tmp_path):
    wavfile.write(tmp_path / "own.wav", 8000, np.sin(np.arange(400.0)))
    session, before = started(tmp_path, {"own": ANY_TIME | {"sound": {"file": "own.wav"}}})
    run_until(session, lambda: session.visit and session.visit.progress.results.get(0)).close()
    files_of = tmp_path / "protocol.toml", tmp_path / "rig.toml", tmp_path
    wavfile.write(tmp_path / "own.wav", 8000, np.sin(2 * np.arange(400.0)))
    with pytest.raises(InputError, match="changed"):
        begin(*files_of, resume=True)
    wavfile.write(tmp_path / "own.wav", 8000, np.sin(np.arange(400.0)))
    after = Listener(session := begin(*files_of, resume=True))
    assert run_until(session).error is None
    assert (len(before.sounds()), len(after.sounds())) == (1, 3)


@pytest.mark.parametrize("blinded", [False, True])
def test_an_export_has_each_sound_unless_it_is_blinded(tmp_path, blinded):
    both = ANY_TIME | {"tms": {}, "sound": {"tone_hz": 777, "lead_ms": 100}, "flash": {}}
    conditions, rig = {"both": both, "tone": TONE}, {"tms": {"kind": "simulated"}}
    protocol = sounds.write_protocol(tmp_path, conditions, 2, **WITH_TMS)
    path = run(protocol, sounds.write_rig(tmp_path, **rig), tmp_path, blinded=blinded)
    assert main(["export", str(path), "--to", "bids", "--out", str(tmp_path / "bids")]) == 0
    events = read_tsv(tmp_path / "bids", "*_events.tsv")
    heard = events[events.trial_type.str.startswith("pulse/sound")]
    assert sorted(heard.sound_db) == ([] if blinded else [65, 65, 70, 70])
    assert ("777 Hz tone of 50 ms" in set(events.sound)) != blinded
    assert ("sensory" in set(thetalock.open_session(path).trials.stimulation)) != blinded
    if not blinded:
        tms_s = events[events.trial_type.str.startswith("pulse/tms")].onset.to_numpy()
        tones_s = heard.query("sound_db == 65").onset.to_numpy()
        assert tms_s - tones_s == pytest.approx(0.1, abs=3e-3)
        assert set(read_tsv(tmp_path / "bids", "*_nibs.tsv").nibs_type) == {"TMS"}


def test_a_trigger_without_a_sound_is_foreseen_as_far_as_one_with(tmp_path):
    conditions = {"tone": {"phase_deg": 180, "sound": {}}, "none": {"phase_deg": 180}}
    session, _ = started(tmp_path, conditions, {"sound": CALIBRATED}, trials=2)
    decisions = table(run_until(session).visit.path, "decisions").query("released == 1")
    assert list(decisions.planned_s - decisions.time_s) == pytest.approx([0.038] * 4, abs=1.6e-3)
    assert verify(session.visit.path).differences == []


def test_the_markers_that_measure_accuracy_are_foreseen_as_far_as_the_sounds(tmp_path):
    conditions = {"tone": {"phase_deg": 180, "sound": {}}, "mark": {"phase_deg": 180}}
    series = {"kind": "series", "conditions": ["tone"], "trials": 1, "read_outs": []}
    stages = [{"kind": "markers", "seconds": 3.0, "conditions": ["mark"]}, series]
    keys = {"conditions": {"active": None, "sham": None} | conditions, "stages": stages}
    protocol = files.write_protocol(tmp_path, safety=sounds.LIMITS, **keys)
    path = run(protocol, sounds.write_rig(tmp_path, sound=CALIBRATED), tmp_path)
    assert set(table(path, "requests").query("condition == 'mark'").ahead_s) == {0.037}


@pytest.mark.parametrize("at_s", [0.05, 0.1])
def test_a_sound_at_a_set_time_comes_then_or_is_refused(tmp_path, at_s):
    task = {"scenes": [{"name": "only", "seconds": 0.6, "stimulus_s": at_s}]}
    keys = {"conditions": {"active": None, "sham": None, "tone": TONE}, "lab_tasks": {"own": task}}
    keys["stages"] = [files.blocks("own", 5, ["tone"])]
    protocol = files.write_protocol(tmp_path, safety=sounds.LIMITS, **keys)
    rig = sounds.write_rig(tmp_path, sound={"ahead_ms": 80})
    if at_s < 0.08:
        with pytest.raises(InputError, match=r"no sooner than 0\.08 s into the scene only"):
            begin(protocol, rig, tmp_path)
    else:
        delays_s = thetalock.open_session(run(protocol, rig, tmp_path)).trials.pulse_delay_s
        assert list(delays_s[2:]) == pytest.approx([at_s] * 3, abs=0.01)  # the loop has settled


def test_a_scenes_sound_is_held_to_the_limit_and_silenced_by_stop(tmp_path):
    def protocol(level_db):
        own = {"seconds": 0.5, "sound": {"level_db": level_db, "duration_ms": 300}}
        task = {"scenes": [own | {"name": "first"}, own | {"name": "second"}]}
        stages = [{"kind": "blocks", "blocks": [{"task": "own", "trials": 2}]}]
        keys = {"conditions": None, "lab_tasks": {"own": task}, "stages": stages}
        return files.write_protocol(tmp_path, safety=sounds.LIMITS, **keys)

    rig = sounds.write_rig(tmp_path, sound=CALIBRATED)
    with pytest.raises(InputError, match="above the max_sound_db of 80"):
        begin(protocol(81), rig, tmp_path)
    listener = Listener(session := begin(protocol(80), rig, tmp_path, attended=True))
    run_until(session, lambda: "first" in session.link.on_screen.onsets_s)
    flip_s = session.link.on_screen.onsets_s["first"]
    pass_time(session, 0.1).stop()
    pass_time(session, 1.5).close()
    ((left_s, samples),) = listener.sounds()
    assert (left_s - flip_s, len(samples) < 6000) == (pytest.approx(0.03, abs=1e-4), True)
    stored_s = table(session.visit.path, "scene_sounds").onset_s
    assert list(stored_s) == pytest.approx([left_s + 0.007, math.nan], abs=1e-4, nan_ok=True)


def scenes_protocol(folder, sound, trials, **changes):
    task = {"scenes": [{"name": "only", "seconds": 0.2, "sound": sound}]}
    stages = [{"kind": "blocks", "blocks": [{"task": "own", "trials": trials}]}]
    keys = {"conditions": None, "lab_tasks": {"own": task}, "stages": stages}
    return files.write_protocol(folder, safety=sounds.LIMITS | changes, **keys)


@pytest.mark.parametrize(("level_db", "together"), [(80, 1), (73, 2), (60, 5)])
def test_sounds_that_outlast_their_scenes_never_add_up_past_the_limit(tmp_path, level_db, together):
    sound = {"wave": "noise", "level_db": level_db, "duration_ms": 2000}
    rig = sounds.write_rig(tmp_path, sound={"full_scale_db": 100})
    listener = Listener(session := begin(scenes_protocol(tmp_path, sound, 5), rig, tmp_path))
    assert run_until(session).error is None
    samples = np.concatenate([each for _, each in listener.sounds()])[:, 0]
    powers = (samples[: len(samples) // 4800 * 4800].reshape(-1, 4800) ** 2).mean(axis=1)
    loudest_db = 100 + 10 * np.log10(2 * powers.max())
    assert loudest_db == pytest.approx(level_db + 10 * math.log10(together), abs=0.4)


def test_a_file_counts_towards_the_days_sound_for_as_long_as_it_plays(tmp_path):
    wavfile.write(tmp_path / "long.wav", 8000, np.sin(np.arange(80_000.0)))
    protocol = scenes_protocol(
        tmp_path, {"file": "long.wav", "level_db": 105}, 40, max_sound_db=110
    )
    with pytest.raises(InputError, match="more than 85 dB SPL for 8 hours"):
        begin(protocol, sounds.write_rig(tmp_path), tmp_path)


def test_the_masking_noise_counts_towards_the_days_sound_where_its_level_is_known(tmp_path):
    """At half of 125 dB's scale it has 108 dB SPL, which is allowed for 142 s."""
    series = {"kind": "series", "conditions": ["one"], "interval_s": [4, 4], "read_outs": []}
    stages = [{"kind": "masking-noise"}, series | {"trials": 60}]
    protocol = files.write_protocol(
        tmp_path, conditions={"one": ANY_TIME | {"tms": {}}}, stages=stages
    )

    def start(**card):
        rig = files.write_rig(tmp_path, sound=card)
        return prepare(Choices(str(protocol), str(rig), "s01", tmp_path / "out"))

    with pytest.raises(InputError, match=r"can reach 108 dB SPL.*max_volume") as refused:
        start(full_scale_db=125)
    allowed = float(str(refused.value).rpartition(" to ")[2].rstrip("."))
    assert 0.3 < allowed < 0.39
    assert start(full_scale_db=125, max_volume=allowed)


class OwnTimer(SimulatedBox, TrainBox):
    loaded, now = True, None

    def load(self, train):
        self.train = train

    def start(self):
        self.started_s = self.now()


def test_a_box_that_times_its_lines_starts_with_the_first_of_them(tmp_path, monkeypatch):
    monkeypatch.setattr("thetalock.engine.process.make_trigger_box", lambda _: box)
    every = ANY_TIME | {"tms": {}, "sound": {"lead_ms": 60}, "flash": {"lead_ms": 20}}
    box, rig = OwnTimer(), {"tms": {"kind": "simulated"}, "flash": {"lag_ms": 5}}
    session, listener = started(tmp_path, {"tone": TONE, "every": every}, rig, trials=1, **WITH_TMS)
    box.now = session.link.now
    path = run_until(session).visit.path
    assert box.train == [(0.0, 1 << 4), (0.025, 1)]
    assert min(abs(box.started_s - 0.035 - at_s) for at_s, _ in listener.sounds()) < 3e-5
    assert list(table(path, "outcomes").status) == ["fired"] * 2
    assert verify(path).differences == []


def test_meps_are_timed_from_tms_behind_a_sound_and_a_sound_alone_needs_none(tmp_path):
    conditions = {"startle": motor.SINGLE | {"sound": {"lead_ms": 50}}, "tone": TONE}
    stage = motor.series(4, ["single", "startle", "tone"], interval_s=[0.6, 0.7])
    protocol = motor.write_protocol(
        tmp_path, stage, conditions=conditions, safety={"max_sound_db": 80}
    )
    path = run(protocol, motor.write_rig(tmp_path), tmp_path)
    assert len(table(path, "trials")) == 12
    latencies_ms = motor.meps(path).groupby("condition").latency_ms.median()
    assert latencies_ms["startle"] == pytest.approx(latencies_ms["single"], abs=1.5)
    stored = analyse_motor(thetalock.open_session(path)).meps.query("muscle == 'APB'")
    assert set(stored.condition) == {"single", "startle"}
    assert stored.latency_ms.to_numpy() == pytest.approx(latencies_ms["single"], abs=3)


LIVE = {"amplifier": {"kind": "lsl", "stream": "EEG"}}


@pytest.mark.parametrize(
    ("condition", "rig", "changes", "words"),
    [
        (TONE, {}, {"safety": {"max_sound_db": None}}, "Add max_sound_db"),
        ({"sound": {"level_db": 81}}, {}, {}, "above the max_sound_db of 80"),
        ({"sound": {"duration_ms": 500}}, {}, {}, "two could overlap"),
        ({"sound": {"pulses": 2, "rate_hz": 40}}, {}, {}, "lasts into the next"),
        ({"sound": {"lead_ms": 5}}, {}, {}, "nothing to go ahead of"),
        ({"sound": {"file": "gone.wav"}}, {}, {}, "gone.wav cannot be used: there is no such file"),
        ({"sound": {"file": "protocol.toml"}}, {}, {}, "Save it as a WAV file"),
        ({"sound": {"file": "long.wav"}}, {}, {}, "long.wav lasts 1 s, and the next can begin"),
        (TONE, {"sound": {"full_scale_db": 69}}, {}, "would pass the card's full scale"),
        (TONE, LIVE, {}, "Measure full_scale_db"),
        (TONE, LIVE | {"sound": {"full_scale_db": 90}}, {}, "add lag_ms to [sound]"),
        (
            {"phase_deg": 0, "open_loop": False, "sound": {}},
            {"sound": {"lag_ms": 150}},
            {},
            "foresee the phase by 180 ms",
        ),
        (
            {"sound": {"level_db": 110, "duration_ms": 400}},
            {},
            {"trials": 300, "safety": {"max_sound_db": 110}},
            "Stage 1 is refused: the visit's sounds add up to more than 85 dB SPL for 8 hours",
        ),
        ({"sound": {"duration_ms": 400}}, {"sound": {"ahead_ms": 90}}, {}, "than 0.52 s apart"),
        ({"flash": {"pulses": 2, "rate_hz": 10}}, {}, {}, "above the max_flash_rate_hz of 3"),
        ({"flash": {}}, {}, {"safety": {"min_interval_s": 0.2}}, "Raise min_interval_s to 0.34"),
        ({"ttl": {}}, {"trigger": {"lines": {"tms": 0}}}, {}, "Add ttl to its trigger lines"),
    ],
)
def test_what_cannot_be_given_as_announced_does_not_start(tmp_path, condition, rig, changes, words):
    wavfile.write(tmp_path / "long.wav", 8000, np.sin(np.arange(8000.0)))
    assert words in refusal(tmp_path, {"one": ANY_TIME | condition}, rig, **changes)
