"""The virtual subject has the properties that its settings promise."""

import numpy as np
import pytest
from scipy import signal, stats

from tests.support import files
from tests.support.bench import request
from thetalock.devices.clock import VirtualClock
from thetalock.model.design.design import Site
from thetalock.model.events import VirtualTruth
from thetalock.model.rig import VirtualAmplifier, VirtualSubject
from thetalock.plan.scenes import Scene
from thetalock.plan.trials import Content, StimulusWindow
from thetalock.simulate.behaviour import Behaviour
from thetalock.simulate.head import DEFAULT_CHANNELS
from thetalock.simulate.virtual_amplifier import VirtualSubjectAmplifier


def spectra(seconds=120, **subject):
    eeg_uv = files.simulated_eeg(seconds, 250, DEFAULT_CHANNELS[:-2], blinks_per_min=0, **subject)
    hz, power = signal.welch(eeg_uv - eeg_uv.mean(axis=1, keepdims=True), 250, nperseg=250, axis=0)
    return hz, dict(zip(DEFAULT_CHANNELS, power.T, strict=False))


def test_the_background_falls_as_one_over_f_under_alpha_and_mains():
    hz, power = spectra(theta_snr_db=0)
    band = (hz >= 2) & (hz <= 30)
    assert np.polyfit(np.log(hz[band]), np.log(power["Fz"][band]), 1)[0] == pytest.approx(
        -1.1, abs=0.3
    )
    assert power["Oz"][10] > 5 * max(power["Oz"][7], power["Fz"][10])
    assert np.median([p[50] / p[45] for p in power.values()]) > 1.3


@pytest.mark.parametrize("snr_db", [5, 12])
@pytest.mark.slow
def test_theta_has_the_set_snr(snr_db):
    gain = (
        spectra(theta_snr_db=snr_db, theta_hz=6)[1]["AFz"][6] / spectra(theta_snr_db=0)[1]["AFz"][6]
    )
    assert 10 * np.log10(gain) == pytest.approx(snr_db, abs=1.5)


def test_blinks_are_frontal_and_a_seed_fixes_everything():
    eeg_uv = files.simulated_eeg(30, blinks_per_min=20)
    spans_uv = dict(zip(files.CHANNELS, np.ptp(eeg_uv, axis=0), strict=True))
    assert spans_uv["Fp1"] > 150 > spans_uv["Pz"]
    np.testing.assert_array_equal(eeg_uv, files.simulated_eeg(30, blinks_per_min=20))
    assert not np.array_equal(eeg_uv[:500], files.simulated_eeg(1, seed=2))


def phosphene_trials(electrode, effects, count=400):
    """Each pulse's rating, and the half second of its electrode before it."""
    clock, channels = VirtualClock(), (electrode, "Fz")
    subject = VirtualSubject(
        phosphene_threshold_percent=70, phosphene_effects=effects, blinks_per_min=0
    )
    settings = VirtualAmplifier(kind="virtual", rate_hz=200, channels=channels, chunk_ms=100)
    amplifier = VirtualSubjectAmplifier(
        settings, subject, {"s": Site(label="", electrode=electrode)}, 1, clock
    )
    amplifier.start()
    ratings, before = [], []
    for number in range(count):
        blocks = [amplifier.read(1, 1.0) for _ in range(15)]
        ratings += [event.phosphene for block in blocks for event in block.events]
        before.append(np.concatenate([block.samples_uv[:, 0] for block in blocks[-4:]]))
        amplifier.notice_edge(
            "tms", clock.now() + 0.001, request(number, tms_pulses=1, tms_percent=70, site="s")
        )
    return np.array(ratings), np.array(before[:-1])


@pytest.mark.parametrize(("electrode", "band_hz"), [("O2", (9, 13)), ("P4", (14, 20))])
@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.slow
def test_low_power_predicts_phosphenes_only_when_switched_on(electrode, band_hz, effects):
    ratings, before = phosphene_trials(electrode, effects)
    hz, power = signal.periodogram(before, 200, "hamming")
    link = stats.spearmanr(
        power[:, (hz >= band_hz[0]) & (hz <= band_hz[1])].sum(axis=1), ratings
    ).statistic
    assert link < -0.15 if effects else abs(link) < 0.13
    assert (ratings > 50).mean() == pytest.approx(0.5, abs=0.1)


def test_memory_follows_theta_phase_when_switched_on():
    behaviour = Behaviour(VirtualSubject(memory_phase_effect=0.1), 0)
    probe = Scene("probe", 2.0, None, "keys")
    content = Content((probe,), StimulusWindow("", 0, 0), expected="yes")
    accuracy = [
        np.mean(
            [
                behaviour.answer(1, content, probe, 0, VirtualTruth(1, phase, 0)).choice == "yes"
                for _ in range(2000)
            ]
        )
        for phase in (0, 180)
    ]
    assert accuracy[1] - accuracy[0] == pytest.approx(0.2, abs=0.04)
