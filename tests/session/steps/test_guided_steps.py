"""Thresholds, intensities, the signal check and the masking noise."""

import numpy as np
import pytest
from scipy import signal, stats
from scipy.io import wavfile

from tests.support import files, sessions
from tests.support.files import blocks, table, write_protocol, write_rig
from thetalock.calibrate.signal_check import check_signal
from thetalock.dsp.masking import SOUND_RATE_HZ, masking_noise, synthetic_click
from thetalock.plan.thresholds import make_search
from thetalock.session.guide import Reply

LIMITS = {"max_tms_percent": 84, "max_electrical_ma": 10.0}
FROM_MOTOR = {"threshold": "motor", "percent_of_threshold": 120, "electrical_ma": 3.0}
ONE_TRIAL = blocks("fixation", 1, ["active"])


def hunt(method, responds, start=45, highest=90):
    procedure, levels = make_search(method, start, highest, 25), []
    while procedure.next_level is not None:
        levels.append(procedure.next_level)
        procedure.record(levels[-1], responds(levels[-1]))
    return procedure.threshold, levels


@pytest.mark.parametrize("sharp", [1, 23, 45, 46, 62, 90])
def test_five_of_ten_finds_a_sharp_threshold(sharp):
    threshold, levels = hunt("five-of-ten", lambda percent: percent >= sharp)
    assert threshold == sharp
    assert levels.count(sharp) >= 5


@pytest.mark.parametrize("method", ["five-of-ten", "maximum-likelihood"])
def test_a_hunt_never_passes_the_highest_intensity_or_jumps(method):
    threshold, levels = hunt(method, lambda percent: False, highest=80)
    assert threshold is None
    assert max(levels) == 80
    assert np.diff(levels).max() <= 10


def test_maximum_likelihood_agrees_with_scipy_on_what_was_really_delivered():
    trials = [(40, False), (50, True), (47, False), (52, True), (48, True), (44, False)]
    procedure = make_search("maximum-likelihood", 45, 90, len(trials))
    for trial in trials:
        procedure.record(*trial)
    candidates = np.arange(30, 70, 0.1)
    curve = stats.norm(candidates, 0.07 * candidates)
    scores = sum(curve.logcdf(percent) if hit else curve.logsf(percent) for percent, hit in trials)
    assert procedure.threshold == pytest.approx(candidates[scores.argmax()], abs=0.11)


@pytest.mark.parametrize("method", ["five-of-ten", "maximum-likelihood"])
@pytest.mark.slow
def test_the_motor_threshold_comes_from_emg_and_sets_the_intensity(tmp_path, method):
    stages = [{"kind": "motor-threshold", "method": method, "interval_s": 1.5}, ONE_TRIAL]
    protocol = write_protocol(tmp_path, safety=LIMITS, intensity=FROM_MOTOR, stages=stages)
    path = sessions.run(
        protocol,
        write_rig(tmp_path, virtual_subject={"motor_threshold_percent": 55}),
        tmp_path,
        seed=2,
    )
    threshold = table(path, "settings").set_index("name").value["threshold.motor"]
    assert threshold == pytest.approx(55, abs=4)
    assert table(path, "requests").tms_percent.iloc[-1] == round(1.2 * threshold)
    trials = table(path, "threshold_trials")
    assert (trials.dropna().response == (trials.dropna().mep_uv >= 50)).all()


@pytest.mark.slow
def test_a_trial_with_a_tense_muscle_is_rejected_and_done_again(tmp_path):
    stages = [{"kind": "motor-threshold", "pulses": 100, "interval_s": 0.5}]
    protocol = write_protocol(tmp_path, safety=LIMITS, stages=stages)
    trials = table(
        sessions.run(protocol, write_rig(tmp_path), tmp_path, seed=1), "threshold_trials"
    )
    rejected = trials.response.isna()
    assert rejected.any()
    assert (rejected == (trials.rest_uv > 50)).all()
    assert (~rejected).sum() == 100
    assert (trials.intensity.shift(-1) == trials.intensity)[rejected].all()


def test_a_typed_threshold_is_capped_by_choice_and_a_manual_stimulator_waits(tmp_path):
    stages = [{"kind": "motor-threshold", "muscle": "", "exclude_above_percent": 80}, ONE_TRIAL]
    protocol = write_protocol(tmp_path, safety=LIMITS, intensity=FROM_MOTOR, stages=stages)
    session = sessions.begin(
        protocol, write_rig(tmp_path, tms={"kind": "manual"}), tmp_path, attended=True
    )
    assert "is 90 % of output" in sessions.answer_until(session, "End the visit", 75)[-1].text
    session.answer(Reply("Use 84 % instead"))
    assert sessions.next_prompt(session).text == "Set the TMS stimulator to 84 % of output."
    assert "84 % is used instead" in sessions.said(session)
    session.arm()
    assert not sessions.pass_time(session, 5).link.board.tms_pulses
    assert list(table(sessions.run_until(session).visit.path, "requests").tms_percent) == [84]


@pytest.mark.slow
def test_each_site_gets_its_own_phosphene_threshold_and_catches_get_no_pulse(tmp_path):
    sites = {"o": {"label": "O", "electrode": "O2"}, "p": {"label": "P", "electrode": "P4"}}
    stages = [
        {
            "kind": "phosphene-threshold",
            "site": s,
            "method": "maximum-likelihood",
            "interval_s": 0.5,
        }
        for s in sites
    ]
    stages += [blocks("phosphene", 10, ["active"], site=site, catch_share=0.2) for site in sites]
    protocol = write_protocol(
        tmp_path,
        sites=sites,
        safety={"max_tms_percent": 95},
        intensity={"threshold": "phosphene"},
        stages=stages,
    )
    session = sessions.run_until(sessions.begin(protocol, write_rig(tmp_path), tmp_path, seed=3))
    person, path = session.visit.behaviour.person, session.visit.path
    trials = table(path, "trials").query("task == 'phosphene'")
    trials = trials.merge(table(path, "requests"), on=["request", "site", "condition"])
    used = trials.groupby("site").tms_percent.max()
    assert used.to_dict() == pytest.approx(
        {"o": person.occipital_percent, "p": person.parietal_percent}, abs=4
    )
    catches = trials[trials.condition == "catch"]
    assert len(catches) == 4
    assert not set(catches.request) & set(table(path, "pulses").request)
    assert catches.rating.mean() < 8 < trials.rating.mean()
    onsets = trials.merge(table(path, "outcomes"), on="request")
    np.testing.assert_allclose(onsets.probe_flip_s - onsets.onset_s, 1.0, atol=0.015)


@pytest.mark.slow
def test_the_current_rises_until_it_is_felt_or_reaches_the_limit(tmp_path):
    stages = [{"kind": "electrical-intensity"}, ONE_TRIAL]
    for highest_ma in (20.0, 3.5):
        safety = {"max_tms_percent": 60, "max_electrical_ma": highest_ma}
        protocol = write_protocol(
            tmp_path, safety=safety, intensity={"tms_percent": 50}, stages=stages
        )
        session = sessions.run_until(sessions.begin(protocol, write_rig(tmp_path), tmp_path))
        currents_ma = table(session.visit.path, "requests").electrical_ma.dropna()
        wanted_ma = min(np.ceil(session.visit.behaviour.person.matching_ma), highest_ma)
        assert currents_ma.iloc[-1] == currents_ma.max() == wanted_ma


def test_the_signal_check_finds_planted_faults_and_only_those():
    eeg_uv, rng = files.simulated_eeg(5, blinks_per_min=30), np.random.default_rng(0)
    scalp = np.array([name != "APB" for name in files.CHANNELS])
    assert check_signal(eeg_uv, 500, scalp).faults == {}
    eeg_uv[:, 2] = 12.0
    eeg_uv[:, 4] += 100 * np.sqrt(2) * np.sin(2 * np.pi * 60 * np.arange(2500) / 500)
    eeg_uv[:, 5] += rng.normal(0, 150, 2500)
    eeg_uv[:, 7] = np.nan
    eeg_uv[700:710] = np.nan
    report = check_signal(eeg_uv, 500, scalp)
    assert report.faults == {2: "flat", 4: "full of mains", 5: "noisy", 7: "flat"}
    assert report.mains_uv[4] == pytest.approx(100, rel=0.05)


def test_masking_noise_has_the_clicks_spectrum_and_no_seam():
    noise = masking_noise(synthetic_click(), 0.8, np.random.default_rng(0))
    hz, power = signal.welch(noise, SOUND_RATE_HZ)
    assert power[(hz > 1000) & (hz < 5000)].mean() > 20 * power[hz > 15_000].mean()
    assert np.abs(noise).max() <= 1
    seam = np.roll(noise, 480)[:960]
    assert seam.std() == pytest.approx(noise.std(), rel=0.3)
    assert abs(noise[0] - noise[-1]) < 4 * np.diff(noise).std()


def test_masking_noise_from_a_recorded_click_is_saved(tmp_path):
    seconds = np.arange(22_050) / 44_100
    click = (
        np.sin(2 * np.pi * 1500 * seconds) * np.exp(-np.abs(seconds - 0.2) * 200) * (seconds > 0.2)
    )
    wavfile.write(tmp_path / "coil.wav", 44_100, (20_000 * click).astype(np.int16))
    protocol = write_protocol(tmp_path, stages=[{"kind": "masking-noise", "click": "coil.wav"}])
    sessions.run(protocol, write_rig(tmp_path), tmp_path)
    rate_hz, sound = wavfile.read(next(tmp_path.glob("out/*_masking.wav")))
    hz, power = signal.welch(sound.astype(float), rate_hz, nperseg=2048)
    assert 1150 < hz[power.argmax()] < 1950


@pytest.mark.slow
def test_without_a_sound_device_it_says_so_and_keeps_the_noise(tmp_path):
    protocol = write_protocol(tmp_path, stages=[{"kind": "masking-noise"}])
    rig = write_rig(tmp_path, sound={"device": "no such card"})
    session = sessions.run_until(sessions.begin(protocol, rig, tmp_path, fast=False))
    assert "No sound device can be opened" in sessions.said(session)
    assert (session.error, len(list(tmp_path.glob("out/*.wav")))) == (None, 1)
