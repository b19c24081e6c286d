"""MEP area, the silent period and reaction times, against planted values and real MEPs."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.io import loadmat

from tests.support.files import SHARED, needs_shared
from thetalock.dsp.mep import measure_mep
from thetalock.dsp.voluntary import garvey_silence_ms, reaction_ms


def activity(rng, count, rate_hz):
    """With the band of surface EMG, and an SD of 1."""
    band = signal.butter(2, (30, 180), "band", fs=rate_hz, output="sos")
    own = signal.sosfilt(band, rng.normal(size=count + 500))[500:]
    return own / own.std()


def mep(ms, size_uv=4000):
    """It begins at 22 ms, and a slow wave follows it."""
    slow = 0.08 * np.exp(-abs(ms - 34) / 40) * (1 - np.exp(-abs(ms - 34) / 4)) * (ms > 34)
    return size_uv * (np.sin(2 * np.pi * (ms - 22) / 12) * ((ms > 22) & (ms < 34)) / 2 + slow)


def sweep(rng, until_ms, rate_hz=2000, sd_uv=50, hum_uv=0):
    ms = np.arange(round(0.6 * rate_hz)) * 1e3 / rate_hz - 100
    own_uv = sd_uv * activity(rng, len(ms), rate_hz) * ((ms < 25) | (ms > until_ms))
    hum = hum_uv * np.sin(2 * np.pi * 50.1 * ms / 1e3 + 1)
    return ms, own_uv + mep(ms) + hum + rng.normal(200, 3, len(ms))


def test_the_area_is_that_of_the_rectified_response():
    ms = np.arange(1000) / 5 - 100
    emg_uv = 500 * np.sin(2 * np.pi * (ms - 22) / 12) * ((ms > 22) & (ms < 34))
    emg_uv += np.random.default_rng(0).normal(300, 1, 1000) + 40 * np.sin(np.pi * ms / 10)
    assert measure_mep(emg_uv, 5000).area_uv_ms == pytest.approx(500 * 12 * 2 / np.pi, rel=0.015)


@needs_shared
@pytest.mark.parametrize(("name", "until_ms", "share"), [("ID01", 65, 0.9), ("ID04", 75, 0.8)])
def test_real_meps_have_their_authors_area_and_at_rest_no_silent_period(name, until_ms, share):
    """Theirs runs from each onset to each end. Three leg responses begin on a decay."""
    sweeps_uv = loadmat(SHARED / f"data/meps/{name}.mat")["meps"].T
    theirs = pd.read_csv(SHARED / f"data/meps/{name}_features.csv")["AUC"]
    meps = [measure_mep(uv, 3000, before_ms=50, window_ms=(15, until_ms)) for uv in sweeps_uv]
    ratios = np.array([each.area_uv_ms for each in meps]) / theirs
    assert ratios.median() == pytest.approx(1, abs=0.02)
    assert (abs(ratios - 1) < 0.1).mean() >= share
    assert all(math.isnan(each.silent_ms) for each in meps)


@pytest.mark.parametrize(("rate_hz", "hum_uv"), [(500, 0), (2000, 60), (5000, 0)])
def test_a_silent_period_ends_where_it_was_planted(rate_hz, hum_uv):
    rng, ends_ms = np.random.default_rng(1), np.linspace(80, 400, 12)
    found = [measure_mep(sweep(rng, end, rate_hz, hum_uv=hum_uv)[1], rate_hz) for end in ends_ms]
    errors_ms = np.array([each.silent_ms for each in found]) - ends_ms
    assert abs(np.median(errors_ms)) < 2.5
    assert np.abs(errors_ms).max() < 15
    from_mep_ms = np.array([each.silent_from_mep_ms for each in found]) - (ends_ms - 22)
    assert abs(np.nanmedian(from_mep_ms)) < 4


def test_a_brief_burst_does_not_end_the_silence():
    rng = np.random.default_rng(2)
    ms, emg_uv = sweep(rng, 220)
    emg_uv += 40 * activity(rng, len(ms), 2000) * ((ms > 100) & (ms < 112))
    assert measure_mep(emg_uv, 2000).silent_ms == pytest.approx(220, abs=6)


UNKNOWN = {
    "at rest": lambda rng: sweep(rng, 150, sd_uv=0)[1],
    "at rest, and moving later": lambda rng: np.append(
        sweep(rng, 150, sd_uv=0)[1][:500], sweep(rng, 150)[1][500:]
    ),
    "no silence": lambda rng: sweep(rng, 0)[1],
    "never returns": lambda rng: sweep(rng, 900)[1],
    "a short sweep": lambda rng: sweep(rng, 150)[1][:480],
    "padded with zeros": lambda rng: np.pad(sweep(rng, 150)[1][:480] - 200, (0, 720)),
    "lost samples": lambda rng: np.where(np.arange(1200) == 450, np.nan, sweep(rng, 150)[1]),
}


@pytest.mark.parametrize("case", UNKNOWN)
def test_a_silent_period_is_unknown_rather_than_wrong(case):
    rng = np.random.default_rng(3)
    found = [measure_mep(UNKNOWN[case](rng), 2000) for _ in range(6)]
    assert all(math.isnan(each.silent_ms) for each in found)
    assert np.median([each.size_uv for each in found]) == pytest.approx(4000, rel=0.1)


def test_an_amplifier_at_its_rail_is_no_silent_muscle():
    ms, emg_uv = sweep(np.random.default_rng(4), 0)
    stuck_uv = np.where((ms > 62) & (ms < 180), 5000, emg_uv)
    assert math.isnan(measure_mep(stuck_uv, 2000, 5000).silent_ms)


def test_garveys_rule_finds_the_silence_in_a_mean_sweep():
    rng = np.random.default_rng(5)
    ms = np.arange(1200) / 2 - 100
    scale_uv = np.where((ms > 45) & (ms < 170), 3, 50)
    mean_uv = np.abs(rng.normal(0, scale_uv, (10, 1200))).mean(axis=0)
    assert garvey_silence_ms(ms, mean_uv, 15) == pytest.approx((45, 170), abs=1.5)
    assert np.isnan(garvey_silence_ms(ms, np.where(ms < 150, mean_uv, np.nan), 15)).all()


def reacting(rng, onset_ms, pulse_ms=math.nan, tonic_uv=0):
    ms = np.arange(3400) / 2 - 200
    envelope = np.clip((ms - onset_ms) / 15, 0, 1) * (ms < onset_ms + 300)
    emg_uv = rng.normal(0, 3, 3400) + 40 * np.sin(np.pi * ms / 10)
    if pulse_ms == pulse_ms:
        envelope *= (onset_ms > pulse_ms + 25) | (ms < pulse_ms + 25) | (ms > pulse_ms + 150)
        emg_uv += mep(ms - pulse_ms, 1500) + 900 * (abs(ms - pulse_ms) < 1)
    emg_uv += (150 * envelope + tonic_uv) * activity(rng, 3400, 2000)
    stimuli_ms = [(pulse_ms, pulse_ms + 60)] if pulse_ms == pulse_ms else []
    return reaction_ms(ms, emg_uv, 2000, 50, stimuli_ms)


@pytest.mark.parametrize("pulse_ms", [math.nan, -20, 100, 420])
def test_a_reaction_is_timed_and_an_mep_is_none(pulse_ms):
    rng = np.random.default_rng(6)
    for onset_ms in (210, 280, 350):
        assert reacting(rng, onset_ms, pulse_ms) == pytest.approx(onset_ms + 2, abs=6)
    assert math.isnan(reacting(rng, math.inf, pulse_ms))


def test_a_reaction_is_unknown_beneath_a_stimulus_or_in_a_tense_muscle():
    rng = np.random.default_rng(7)
    assert all(math.isnan(reacting(rng, onset_ms, 200)) for onset_ms in (185, 188, 240, 265))
    assert math.isnan(reacting(rng, 250, tonic_uv=30))
