"""Nothing before the pulse depends on what followed it, and nothing there is cancelled."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import analysis as support
from tests.support import planted
from thetalock.analysis.data.markers import on_artifacts
from thetalock.analysis.phosphene import correlations, measures
from thetalock.analysis.phosphene.cleaning import clean_before
from thetalock.analysis.phosphene.ratings import Ratings
from thetalock.analysis.stats.drift import level_only
from thetalock.model.analysis_settings import AnalysisSettings, PhospheneAnalysis

NAMES = ["Fp1", "Fp2", "F7", "F8", "Cz", "Pz", "P4", "Oz", "O2"]
SETTINGS = AnalysisSettings(shuffles=200, phosphene=PhospheneAnalysis(cluster=("O2",)))


@pytest.mark.parametrize("rate_hz", [500, 1450])
def test_every_later_sample_may_be_replaced(rate_hz):
    rng, samples = np.random.default_rng(0), 2 * rate_hz * np.arange(1, 15)
    uv = support.background(rng, 1, NAMES, 31 * rate_hz, rate_hz)[0]
    blink_uv = np.outer([150, 150, 30, 30, 0, 0, 0, 0, 0], np.hanning(rate_hz // 4))
    planted.add(uv, samples[::2] - rate_hz * 7 // 10, blink_uv)
    later = (np.arange(uv.shape[1]) % (2 * rate_hz) < rate_hz) | (
        np.arange(uv.shape[1]) > samples[-1]
    )
    rows, found = {"sample": samples, "rating": rng.uniform(0, 100, len(samples))}, []
    for other_uv in (uv, rng.normal(0, 5000, uv.shape), np.nan):
        eeg_uv = np.where(later, other_uv, uv).astype(np.float32)
        data = planted.held(
            NAMES, eeg_uv, rows, "phosphene", rate_hz=rate_hz, components=3, blink_z=1.5
        )
        (data,) = on_artifacts([planted.with_settings(data, shuffles=100)])
        cleaner = clean_before(data, data.trials, "")
        assert "blink" in {item.proposed for item in cleaner.sheet.items}
        found.append(measures.measure_before(cleaner.epochs, data.settings))
    for field in fields(measures.Prestimulus)[1:]:
        first, *others = (getattr(each, field.name) for each in found)
        assert np.isfinite(first).all()
        assert all(np.array_equal(first, other) for other in others), field.name


def epochs_of(uv, ratings):
    """Of O2, from -1.5 to 1.5 s: whole, and up to the gap."""
    whole = replace(
        support.as_epochs(uv[:, None].astype("f4"), pd.DataFrame({"rating": ratings}), 500),
        names=["O2"],
    )
    return whole, replace(whole, uv=whole.uv[..., 250:745], times_ms=whole.times_ms[250:745])


def test_power_before_the_pulse_is_neither_erased_nor_mirrored():
    rng, seconds = np.random.default_rng(0), np.arange(-750, 750) / 500
    levels, phases = rng.standard_normal(150), rng.uniform(0, 6.28, 150)
    sizes_uv = 7 * np.exp(0.35 * levels[:, None] * (seconds < 0))
    uv = sizes_uv * support.wave(10.6, seconds, phases) + rng.normal(0, 6, (150, 1500))
    whole, before = epochs_of(uv, 50 - 15 * levels)
    alpha = np.abs(measures.WAVELET_HZ - 10.6).argmin()
    assert measures.measure_before(before, SETTINGS).power_z[0, alpha, 10:35].mean() < -8
    assert abs(measures.measure_response(whole, SETTINGS).power_z[0, alpha, 15:40].mean()) < 2


def test_power_after_the_pulse_sees_no_earlier_sample():
    rng = np.random.default_rng(0)
    uv, ratings = rng.normal(0, 6, (60, 1500)), rng.uniform(0, 100, 60)
    louder = uv * np.where(np.arange(1500) < 770, ratings[:, None], 1)
    louder -= louder[:, 650:745].mean(axis=1, keepdims=True)  # the baseline
    plain, other = (
        measures.measure_response(epochs_of(each, ratings)[0], SETTINGS) for each in (uv, louder)
    )
    assert other.power_z == pytest.approx(plain.power_z, abs=0.05)


def test_a_trials_amplitudes_are_those_of_its_waves():
    rng, seconds = np.random.default_rng(0), np.arange(-750, 750) / 500
    sizes_uv, phases = rng.uniform(5, 20, (2, 30)), rng.uniform(0, 6.28, 30)
    uv = sum(
        support.wave(hz, seconds, phases, of) for hz, of in zip((10.5, 17), sizes_uv, strict=True)
    )
    ratings = sizes_uv[0] + rng.normal(0, 4, 30)
    settings = AnalysisSettings(phosphene=PhospheneAnalysis(cluster=("O2",), remove_drift=False))
    found = measures.measure_before(epochs_of(uv, ratings)[1], settings)
    assert found.bands_uv == pytest.approx(sizes_uv.T, rel=0.03)
    assert found.band_r[0] == pytest.approx(stats.spearmanr(ratings, sizes_uv[0])[0], abs=0.1)


@pytest.mark.parametrize(("subjects", "trials"), [(1, 400), (10, 40), (10, 380)])
def test_the_r_of_a_phase_is_the_same_at_any_trial_count(subjects, trials):
    rng, r, effects = np.random.default_rng(0), 0.2, []
    for _ in range(150):
        links = {}
        for subject in range(subjects):
            phases = rng.uniform(0, 2 * np.pi, trials)
            ratings = r * 2**0.5 * np.cos(phases - subject) + rng.normal(0, 0.98, trials)
            waves = np.c_[np.cos(phases), np.sin(phases)]
            links[subject] = [correlations.link(ratings, waves, level_only(trials))]
        effects.append(correlations.phase_effect(links))
    assert np.median([each.size for each in effects]) == pytest.approx(r, abs=0.02)
    assert np.mean([each.ci90_high < r for each in effects]) < 0.09  # "equivalent" at the bound


def test_a_bound_in_z_does_not_widen_with_fewer_trials():
    protocol = planted._protocol("phosphene")  # 380 pulses at each site
    assert [correlations.bound_r(protocol, None, 0.5, n) for n in (40, 380)] == [0.026, 0.026]
    assert correlations.bound_r(protocol, 0.1, 0.5, 380) == 0.1


@pytest.mark.parametrize("at_s", [-0.85, -0.525, -0.2])
def test_a_rhythm_is_seen_early_midway_and_late_in_the_window(at_s):
    rng, seconds = np.random.default_rng(0), np.arange(-750, 750) / 500
    levels, phases = rng.standard_normal(100), rng.uniform(0, 6.28, 100)
    uv = support.wave(11, seconds, phases, 10 * np.exp(0.35 * levels)) * support.bump(
        seconds, at_s, 0.1
    )
    ratings = 50 - 10 * levels - 14 * np.cos(phases)
    found = measures.measure_before(
        epochs_of(uv + rng.normal(0, 3, uv.shape), ratings)[1], SETTINGS
    )
    assert found.band_z[0] < -4
    assert found.witpc_z[0, measures.SPECTRUM_HZ == 11] > 4


@pytest.mark.parametrize("removed", [True, False])
def test_a_shared_drift_is_no_effect(removed):
    rng, block = np.random.default_rng(0), np.arange(200) // 50
    slow = np.linspace(0, 2, 200) + block % 2
    rows = pd.DataFrame({"block": block, "rating": 75 - 15 * (slow + rng.standard_normal(200))})
    settings = AnalysisSettings(shuffles=200, phosphene=PhospheneAnalysis(remove_drift=removed))
    ratings, power = Ratings.of(rows, settings), slow[:, None] + rng.standard_normal((200, 400))
    z = ratings.regression().of(power)[1]
    high, low = (ratings.halves() @ power).mean(axis=1)
    if removed:
        assert (z.mean(), z.std(), high - low) == pytest.approx((0, 1, 0), abs=0.15)
    else:
        assert z.mean() < -4
        assert high - low < -0.5
