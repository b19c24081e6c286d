"""Electrodes that die or turn noisy, and stimuli that do not land where the clock says."""

import numpy as np
import pytest
from scipy import signal

import thetalock
from tests.support import files, sessions
from tests.support.files import SLOW_RATE, bias_and_sd_deg, table, write_protocol, write_rig
from tests.support.sessions import answer_until, pass_time, run_until, said
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.store.recordings.any_format import open_recording

CALIBRATED = {
    "signal": {"estimator": "calibrated"},
    "gates": dict.fromkeys(files.GATES_OFF, "auto"),
}
CALIBRATION = {"kind": "calibration", "seconds": 20.0}


def free(kind, seconds, condition="active"):
    return {"kind": kind, "seconds": seconds, "conditions": [condition]}


def band_noise(count, rate_hz):
    band = signal.butter(2, (2, 20), "band", fs=rate_hz, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).normal(size=count))
    return noise / noise.std()


def begin(folder, stages, change=None, attended=False, rig=None, **protocol):
    rig = write_rig(folder, **files.merged({"amplifier": SLOW_RATE}, rig or {}))
    path = write_protocol(folder, stages=stages, **protocol)
    session = sessions.begin(path, rig, folder, attended=attended, seed=1)
    return sessions.spoil(session, change) if change else session


def flat(name):
    def change(samples_uv, _):
        samples_uv[:, files.CHANNELS.index(name)] = 0.0

    return change


@pytest.mark.slow
def test_an_electrode_that_turns_noisy_is_named_held_for_and_left_out(tmp_path):
    noise_uv, cz = 25 * band_noise(9000, 128), files.CHANNELS.index("Cz")

    def change(samples_uv, seconds):
        samples_uv[:, cz] += noise_uv[np.round(seconds * 128).astype(int)] * (seconds > 22)

    source = files.merged(CALIBRATED, {"signal": {"source": "Fz:Pz"}, "gates": {"keep": 0.6}})
    session = run_until(begin(tmp_path, [CALIBRATION, free("markers", 25.0)], change, **source))
    assert "Cz is noisy, which holds pulses. Cz is marked bad." in said(session)
    onsets_s = table(session.visit.path, "outcomes").onset_sample.dropna() / 128
    marked_s = table(session.visit.path, "settings").set_index("name")["sample"][f"bad.{cz}"] / 128
    assert not onsets_s.between(24, marked_s).any()
    assert (onsets_s > marked_s).sum() > 3
    assert (session.error, verify(session.visit.path).differences) == (None, [])


@files.needs_shared
@pytest.mark.slow
def test_on_real_eeg_a_noisy_electrode_outside_the_source_holds_replay(tmp_path):
    recording = open_recording(files.SHARED / "data/eegmat/Subject02_1.edf")
    eeg_uv, rate_hz = recording.read(0, 40_000), recording.rate_hz
    eeg_uv[30_000:, recording.montage.index("Cz")] += 16 * band_noise(10_000, rate_hz)
    path = files.write_recording(tmp_path / "n_raw.fif", eeg_uv, rate_hz, recording.montage.names)
    options = {"signal": "Fz", "band_hz": (5, 8), "target_deg": 180, "calibrate_s": 45}
    with pytest.warns(UserWarning, match=r"noisy, mostly EEG Cz, held pulses for 19 s"):
        pulses = thetalock.replay(path, **options)
    times_s = np.array([pulse.time_s for pulse in pulses])
    assert (times_s < 60).sum() > 3
    assert not (times_s > 61).any()


@pytest.mark.slow
def test_a_neighbour_stands_in_for_a_dead_blink_electrode(tmp_path):
    stages = [CALIBRATION, free("markers", 8.0)]
    session = run_until(begin(tmp_path, stages, flat("Pz"), **CALIBRATED))
    assert session.error is None
    stored = table(session.visit.path, "settings").set_index("name").text
    assert stored["channels.blink gate"] == "Fp1–Cz, Fp2–Cz"


@pytest.mark.slow
def test_only_the_experimenter_lets_a_neighbour_carry_the_signal(tmp_path):
    stages = [{"kind": "signal-check", "seconds": 2.0}, free("markers", 4.0)]
    headless = run_until(begin(tmp_path, stages, flat("Fz")))
    assert "Fz is flat, and carries the signal" in said(headless)
    assert "flat channel 100%" in str(headless.error)
    session = begin(tmp_path, stages, flat("Fz"), attended=True)
    use = answer_until(session, "Keep it")[-1].choices[1]
    session.answer(Reply(use))
    assert run_until(session).error is None
    assert use in ("Use F3 in its place", "Use F4 in its place")
    assert session.visit.tuning.source_name == use.split()[1]


def test_a_stage_that_fires_nothing_says_why_while_it_runs(tmp_path):
    session = begin(tmp_path, [free("stimulation", 60.0)], gates={"amplitude_uv": 900.0})
    pass_time(session, 11)
    assert "held by weak rhythm 100%" in session.guide.activity
    assert "Stimulation: None for 9 s: held by weak rhythm 100%" in said(session)
    session.close()


@pytest.mark.parametrize("timed_by", ["trigger", "artifact"])
@pytest.mark.slow
def test_a_hit_is_placed_by_the_amplifier_and_not_by_the_clock_that_aimed_it(tmp_path, timed_by):
    """The amplifier is 30 ms late, which is 70° of this rhythm, and the rig does not know."""

    def sine(samples_uv, seconds):
        if timed_by == "trigger":  # no artifact shows
            samples_uv[:] = np.random.default_rng(len(seen)).normal(0, 5, samples_uv.shape)
        samples_uv[:, 3] = 1000 * np.cos(2 * np.pi * 6.5 * seconds)
        seen.append(seconds)

    seen = []
    rig = {
        "amplifier": {"rate_hz": 500, "chunk_ms": 8, "late_ms": 30, "channels": [*files.CHANNELS]}
    }
    rig["timing"] = {"max_delay_ms": 40.0}
    if timed_by == "trigger":
        rig["confirm"] = {"electrical": "trigger", "electrical_mask": 8}
    session = run_until(begin(tmp_path, [free("stimulation", 6.0, "sham")], sine, rig=rig))
    hits = table(session.visit.path, "hits")
    assert set(hits.timed_by) == {timed_by}
    assert bias_and_sd_deg(hits.phase_deg[:3] - 180)[0] == pytest.approx(70, abs=8)
    assert bias_and_sd_deg(hits.phase_deg[4:] - 180)[0] == pytest.approx(0, abs=8)
    assert "30 ms later than the rig says" in said(session)


def test_hits_far_worse_than_expected_are_warned_of(tmp_path):
    session = begin(tmp_path, [free("markers", 5.0)])
    hits = run_until(session, lambda: session.visit).visit.responses._hits
    for scatter_deg in (30, 90):
        assert "hits scatter" not in said(session)
        for error_deg in np.random.default_rng(0).normal(0, scatter_deg, 20):
            hits._note_error(error_deg, 25.0)
    assert "where 25° was expected" in said(session)
    session.close()
