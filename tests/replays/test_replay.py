"""Replay, the gate preview, and `info`."""

import csv
import json

import numpy as np
import pytest

from tests.support import files
from thetalock import replay
from thetalock.calibrate.preview import Previewer
from thetalock.loop.loop import Loop
from thetalock.model.design.signals import SignalSettings
from thetalock.model.gates import Thresholds
from thetalock.replays.replay import calibrate_recording, fire_along
from thetalock.simulate.head import DEFAULT_CHANNELS
from thetalock.store.recordings.any_format import open_recording
from thetalock_ui.cli.main import main

THETA = {"signal": "Fz", "band_hz": (5, 8), "target_deg": 180}


@pytest.fixture(scope="module")
def eeg_uv():
    return files.simulated_eeg(150)


@pytest.fixture(scope="module")
def recording(eeg_uv, tmp_path_factory):
    return open_recording(
        files.write_recording(tmp_path_factory.mktemp("eeg") / "a_raw.fif", eeg_uv, 500)
    )


def errors_deg(recording, times_s):
    eeg_uv, montage = recording.read(0, recording.samples), recording.montage
    source_uv = eeg_uv[:, montage.index("Fz")] - eeg_uv[:, montage.scalp].mean(axis=1)
    return (
        files.hindsight_phase_deg(
            source_uv, recording.rate_hz, (5, 8), np.array(times_s) * recording.rate_hz
        )
        - 180
    )


@pytest.mark.parametrize("estimator", ["calibrated", "ar", "echt", "state-space"])
@pytest.mark.slow
def test_changing_later_samples_changes_no_earlier_pulse(tmp_path, eeg_uv, estimator):
    def pulses(name, samples_uv):
        path = files.write_recording(tmp_path / f"{name}_raw.fif", samples_uv, 500)
        return replay(path, **THETA, calibrate_s=20, estimator=estimator, keep=0.6)

    original = pulses("a", eeg_uv[:20_000])
    changed_uv, cut = eeg_uv[:20_000].copy(), int(original[5].time_s * 500) + 1
    changed_uv[cut:] = 3 * changed_uv[cut:][::-1]
    changed = pulses("b", changed_uv)
    assert changed[:6] == original[:6]
    assert changed != original


@pytest.mark.slow
def test_the_command_writes_times_a_second_apart(tmp_path, recording):
    out = tmp_path / "new" / "pulses.csv"
    words = ["--signal", "fz", "--band", "5", "8", "--target", "180", "--calibrate", "90", "--out"]
    assert main(["replay", str(recording.path), *words, str(out)]) == 0
    times_s = [float(row["time_s"]) for row in csv.DictReader(out.read_text().splitlines())]
    assert times_s[0] >= 90
    assert np.diff(times_s).min() >= 1
    bias_deg, sd_deg = files.bias_and_sd_deg(errors_deg(recording, times_s[:-1]))
    assert (len(times_s) > 15, abs(bias_deg) < 12, sd_deg < 30) == (True, True, True)


def test_each_window_gets_at_most_one_pulse_and_the_patient_gate_waits(tmp_path, eeg_uv):
    path, out = files.write_recording(tmp_path / "a_raw.fif", eeg_uv[:25_000], 500), tmp_path / "p"
    words = "--signal Fz --band 5 8 --target 180 --calibrate 20 --estimator echt --window 2.1"
    waits_s, expected_deg = [], []
    for gate in ("--keep 0.9", "--patient"):
        assert main(["replay", str(path), *f"{words} {gate} --out".split(), str(out)]) == 0
        times_s, _, errors = np.loadtxt(out, delimiter=",", skiprows=1).T
        trials, into_s = np.divmod(times_s - 20, 3.1)
        assert (len(set(trials)), into_s.max() <= 2.1) == (len(trials), True)
        assert len(trials) >= 9
        waits_s.append(into_s.mean())
        expected_deg.append(errors.mean())
    assert waits_s[0] < waits_s[1]
    assert expected_deg[0] > expected_deg[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("--calibrate 900", "has 150 s"),
        ("--keep 2", "share to keep"),
        ("--patient", "Add --window"),
        ("--window 0", "cannot last 0 s"),
        ("--window 2 --patient --keep 0.5", "one of them"),
        ("--window 2 --served 0.9", "Add --patient"),
        ("--window 2 --patient --served 97", "from 0.1 to 1"),
        ("--signal Oz", "Channel Oz"),
        ("--estimator best", "'calibrated'"),
        ("--calibrate 2", "Calibrate for longer"),
    ],
)
def test_bad_replay_arguments(tmp_path, recording, capsys, change, words):
    usual = f"--signal Fz --band 5 8 --target 180 --calibrate 90 {change} --out"
    assert main(["replay", str(recording.path), *usual.split(), str(tmp_path / "p.csv")]) == 2
    assert words in capsys.readouterr().err


@files.needs_shared
@pytest.mark.slow
@pytest.mark.thorough
def test_on_real_eeg_the_default_beats_the_published_method():
    errors = {"calibrated": [], "ar": []}
    for path in sorted(files.SHARED.glob("data/eegmat/Subject0[0-2]_1.edf")):
        real = open_recording(path)
        for estimator, found in errors.items():
            keep = 0.5 if estimator == "ar" else None
            pulses = replay(
                real, **THETA, calibrate_s=110, estimator=estimator, keep=keep, tell=print
            )
            found.extend(
                errors_deg(real, [p.time_s for p in pulses if p.time_s < real.seconds - 2])
            )
    sd_deg = {name: files.bias_and_sd_deg(found)[1] for name, found in errors.items()}
    assert min(map(len, errors.values())) > 80
    assert sd_deg["calibrated"] < 45 < sd_deg["ar"] < 75


@pytest.fixture(scope="module")
def calibration(recording):
    return calibrate_recording(recording, "Fz", SignalSettings(source="Fz", band_hz=(5, 8)), 150)


@pytest.mark.slow
def test_the_preview_opens_where_the_loop_fires(recording, calibration):
    proposed = calibration.propose()
    gates = Thresholds(proposed.blink_uv, proposed.noise_uv, proposed.instability)
    is_open = Previewer(calibration, 180, 2.0).open_ticks(gates)
    fired = [int(p.time_s * 250 - 0.5) for p in fire_along(recording, calibration, gates, 180, 5.0)]
    assert 0.5 < is_open.mean() < 0.95
    assert is_open[fired].all()
    assert len(fired) > 70


@pytest.mark.slow
def test_lazy_ticks_change_no_pulse(recording, calibration, monkeypatch):
    arguments = (recording, calibration, calibration.propose(), 180, recording.seconds - 25)
    lazily, tick = fire_along(*arguments), Loop.tick
    monkeypatch.setattr(Loop, "tick", lambda *values, lazy: tick(*values))
    assert fire_along(*arguments) == lazily != []


def test_stricter_gates_cost_trials_and_time_and_buy_accuracy(calibration):
    previewer = Previewer(calibration, 180, 2.0)
    strict, loose = (previewer.preview(calibration.propose(keep)) for keep in (0.1, 0.9))
    assert strict.stimulated_share < loose.stimulated_share - 0.2
    assert strict.median_wait_s > loose.median_wait_s
    assert strict.error_sd_deg < loose.error_sd_deg


@pytest.mark.parametrize("share", [0.5, 0.85])
def test_gates_are_set_for_a_wanted_share(calibration, share):
    previewer = Previewer(calibration, 180, 2.0)
    thresholds = previewer.thresholds_for(share, Thresholds(blink_uv=1.0, expected_error_deg=1.0))
    assert thresholds.noise_uv is None
    assert share <= previewer.preview(thresholds).stimulated_share < share + 0.04


def test_the_patient_preview_gives_the_share_with_less_error_than_a_fixed_gate(calibration):
    previewer = Previewer(calibration, 180, (1.1, 2.1))
    patient = previewer.preview(previewer.thresholds_for(0.85, previewer.propose(0.98)))
    as_many = previewer.thresholds_for(patient.stimulated_share, calibration.propose())
    fixed = previewer.preview(as_many)
    assert 0.85 <= patient.stimulated_share < 0.91  # it leaves room for a weaker rhythm
    assert patient.median_wait_s > fixed.median_wait_s
    assert patient.error_sd_deg < fixed.error_sd_deg


def test_info(recording, eeg_uv, capsys):
    assert main(["info", str(recording.path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    sd_uv = pytest.approx(np.median(eeg_uv[:, :-1].std(axis=0)), rel=1e-3)
    assert facts == {
        "rate_hz": 500,
        "channels": files.CHANNELS,
        "seconds": 150,
        "median_sd_uv": sd_uv,
    }


@pytest.mark.parametrize("name", ["junk.edf", "junk.h5", "junk.xyz"])
def test_info_on_a_file_that_is_no_recording(tmp_path, capsys, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 9)
    assert main(["info", str(tmp_path / name)]) == 2
    assert f"{name} cannot be" in capsys.readouterr().err


@pytest.mark.slow
def test_replay_makes_its_own_beamformer(tmp_path):
    channels = DEFAULT_CHANNELS[:-2]
    path = files.write_recording(
        tmp_path / "a_raw.fif", files.simulated_eeg(80, 250, channels), 250, channels
    )
    times_s = [
        p.time_s for p in replay(path, **THETA | {"signal": "Beamformer"}, calibrate_s=40, keep=0.6)
    ]
    bias_deg, _ = files.bias_and_sd_deg(errors_deg(open_recording(path), times_s[:-1]))
    assert (len(times_s) > 12, abs(bias_deg) < 25) == (True, True)
