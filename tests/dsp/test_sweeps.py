"""Sweeps that an amplifier clipped, or that a stimulator's artifact reaches into."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import loadmat

from tests.support.files import SHARED, needs_shared
from thetalock.dsp.clipping import share_a_ceiling
from thetalock.dsp.mep import MEP_MS, burst_window_ms, measure_mep, rejection
from thetalock.dsp.sigmoid import fit_sigmoid
from thetalock.model.events import WHOLE
from thetalock.model.reasons import Cause

RAIL_UV = 3276.7


def times_ms(rate_hz):
    return np.arange(rate_hz // 5) * 1e3 / rate_hz - 100


def sweep(size_uv, rate_hz=5000, seed=0):
    """Its response begins at about 23 ms."""
    ms = times_ms(rate_hz)
    wave = np.exp(-(((ms - 28) / 2.5) ** 2)) - 0.7 * np.exp(-(((ms - 34) / 4) ** 2))
    return size_uv * wave / np.ptp(wave) + np.random.default_rng(seed).normal(0, 2, len(ms))


def ringing(ms, size_uv, decay_ms, period_ms=np.inf):
    return (ms >= 0) * size_uv * np.exp(-np.abs(ms) / decay_ms) * np.cos(2 * np.pi * ms / period_ms)


def spike(ms, at_ms, size_uv):
    return size_uv * ((ms >= at_ms) & (ms < at_ms + 1))


@pytest.mark.parametrize(
    ("later", "rate_hz"),
    [
        (lambda uv: np.round(uv, 1), 5000),
        (lambda uv: np.round(uv[::5], 1), 1000),
        (lambda uv: signal.resample_poly(uv, 3, 5), 3000),
        (lambda uv: signal.sosfilt(signal.butter(2, 1000, fs=5000, output="sos"), uv), 5000),
        (lambda uv: signal.sosfilt(signal.butter(1, 5, "high", fs=5000, output="sos"), uv), 5000),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_flat_top_is_found_without_a_rail(later, rate_hz, sign):
    whole_uv = sign * sweep(10_000)
    assert not measure_mep(later(whole_uv), rate_hz).clipped
    mep = measure_mep(later(whole_uv.clip(-RAIL_UV, RAIL_UV)), rate_hz)
    assert mep.clipped
    assert 6000 < mep.size_uv < 7500


def test_a_clipped_size_counts_only_where_the_bound_decides():
    touching_uv = sweep(800, 1000)
    mep = measure_mep(touching_uv, 1000, touching_uv.max())
    assert mep.clipped
    assert not measure_mep(touching_uv, 1000, 1.01 * touching_uv.max()).clipped
    assert not rejection("APB", mep, WHOLE, (0, 50), is_target=True)
    open_ = rejection("APB", mep, WHOLE, (0, 50), is_target=True, response_uv=1000)
    assert open_.cause is Cause.RAILED


@pytest.mark.parametrize("step_uv", [0.5, 4.9])
def test_a_coarse_converter_is_no_rail(step_uv):
    for seed, size_uv in enumerate(np.geomspace(60, 9000, 30)):
        assert not measure_mep(step_uv * np.rint(sweep(size_uv, seed=seed) / step_uv), 5000).clipped


@needs_shared
@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_real_responses_are_neither_clipped_nor_spikes_at_other_rates_and_sizes(rate_hz):
    sweeps_uv = loadmat(SHARED / "data/meps/ID01.mat")["meps"].T
    for uv in signal.resample_poly(3 * sweeps_uv, rate_hz, 3000, axis=1):
        mep = measure_mep(np.round(uv, 1), rate_hz, before_ms=50)
        assert not (mep.clipped)
        assert not (mep.problem)


@pytest.mark.parametrize(
    "waves",
    [
        [(1300, 7, 11)],
        [(3000, 6, 5)],
        [(400, 30, 18)],
        [(-900, 20)],
        [(3000, 3), (-200, 40)],
        [(1300, 7, 11), (400, 20)],
    ],
)
@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_ringing_and_decay_are_taken_out_of_a_single_sweep(waves, rate_hz):
    artifact_uv = sum(ringing(times_ms(rate_hz), *wave) for wave in waves)
    nothing = measure_mep(sweep(0, rate_hz) + artifact_uv, rate_hz)
    assert nothing.size_uv < 20 < 50 < nothing.artifact_uv
    assert np.isnan(nothing.latency_ms)
    for size_uv in (80, 300):
        plain = measure_mep(sweep(size_uv, rate_hz), rate_hz)
        mep = measure_mep(sweep(size_uv, rate_hz) + artifact_uv, rate_hz)
        assert mep.size_uv == pytest.approx(plain.size_uv, rel=0.05, abs=8)
        assert mep.latency_ms == pytest.approx(plain.latency_ms, abs=1.1)


def test_ringing_is_timed_from_a_pairs_or_a_bursts_last_pulse():
    ms = times_ms(5000)
    emg_uv = sweep(0) + ringing(ms, 1300, 7, 11) + ringing(ms - 5, 1300, 7, 11)
    assert measure_mep(emg_uv, 5000, test_ms=5).size_uv < 20
    assert measure_mep(emg_uv, 5000, burst_ms=5).size_uv < 20


@pytest.mark.parametrize(
    ("artifact", "cause"),
    [
        (lambda ms: ringing(ms, 150_000, 4.7).clip(max=RAIL_UV), Cause.RINGING),
        (lambda ms: spike(ms, 16, 150), Cause.SPIKE),  # the pulse itself, late
        (lambda ms: ringing(ms - 20, 1300, 7, 11), Cause.SPIKE),
        (lambda ms: spike(ms, 0, 2000) + ringing(ms - 45, 400, 3), Cause.SPIKE),
    ],
)
@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_an_artifact_that_cannot_be_taken_out_gives_no_size(artifact, cause, rate_hz):
    mep = measure_mep(sweep(0, rate_hz) + artifact(times_ms(rate_hz)), rate_hz)
    assert rejection("APB", mep, WHOLE, (0, 50), is_target=True).cause is cause
    assert np.isnan(mep.size_uv)


@pytest.mark.parametrize("size_uv", [0, 300])
@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_a_recharge_spike_in_the_window_is_bridged(size_uv, rate_hz):
    ms, plain_uv = times_ms(rate_hz), sweep(size_uv, rate_hz)
    mep = measure_mep(plain_uv + spike(ms, 0, 2000) + spike(ms, 50, 600), rate_hz)
    assert mep.size_uv == pytest.approx(measure_mep(plain_uv, rate_hz).size_uv, abs=3)


@pytest.mark.parametrize(("rail_uv", "size_uv"), [(400, 2200), (2500, 12_000), (2500, 25_000)])
@pytest.mark.parametrize("rate_hz", [1000, 2000, 5000])
def test_the_most_clipped_responses_are_no_spikes(rail_uv, size_uv, rate_hz):
    for seed, late_ms in enumerate(np.linspace(0, 1, 6)):
        x = (times_ms(rate_hz) - 27 - late_ms) / 2.5
        uv = sweep(0, rate_hz, seed) - size_uv / 1.21 * x * np.exp(-(x**2) / 2)
        mep = measure_mep(uv.clip(-rail_uv, rail_uv), rate_hz, rail_uv)
        assert (mep.clipped, mep.size_uv) == (True, pytest.approx(2 * rail_uv))


def test_a_late_pulse_that_reaches_the_rail_is_no_clipped_response():
    uv = sweep(0) + ringing(times_ms(5000) - 20, 5000, 7, 11)
    assert measure_mep(uv.clip(-400, 400), 5000, 400).problem is Cause.SPIKE


@pytest.mark.parametrize("spacing_ms", [5, 10, 20])
def test_a_burst_counts_unless_its_ringing_reaches_the_window(spacing_ms):
    ms, burst_ms = times_ms(5000), 2 * spacing_ms
    how = {"window_ms": burst_window_ms(MEP_MS, burst_ms), "burst_ms": burst_ms}

    def measured(uv, artifact):
        pulses_uv = sum(artifact(ms - n * spacing_ms) for n in range(3))
        return measure_mep(
            np.roll(uv, 5 * burst_ms) + pulses_uv, 5000, spacing_ms=spacing_ms, **how
        )

    assert measured(sweep(0), lambda ms: ringing(ms, 1500, 5, 6.7)).problem is Cause.RINGING
    assert measured(sweep(600), lambda ms: spike(ms, 0, 1500)).size_uv == pytest.approx(600, abs=15)


@pytest.mark.parametrize("early_ms", [8, 10, 12])
def test_an_onset_ahead_of_the_window_is_not_taken_for_the_second_phase(early_ms):
    early = measure_mep(np.roll(sweep(1000), -5 * early_ms), 5000)
    assert early.latency_ms == pytest.approx(measure_mep(sweep(1000), 5000).latency_ms - early_ms)


@pytest.mark.parametrize(("order", "band_hz"), [(2, (10, 500)), (4, (20, 450))])
def test_what_a_zero_phase_filter_sends_ahead_is_no_tension(order, band_hz):
    def rest_uv(uv):
        band = signal.butter(order, band_hz, "band", fs=5000, output="sos")
        return measure_mep(signal.sosfiltfilt(band, np.pad(uv, 2000))[2000:-2000], 5000).rest_uv

    large_uv = sweep(0) + 6000 * np.exp(-(((times_ms(5000) - 28) / 2.5) ** 2))
    assert rest_uv(large_uv) < 40
    assert rest_uv(large_uv + 20 * sweep(0, seed=1)) > 50


@pytest.mark.parametrize("step_uv", [4.88, 10])
def test_a_coarse_converter_hides_the_noise_of_a_sound_lead(step_uv):
    for seed in range(5):
        uv = step_uv * np.rint(sweep(400, 2000, seed) / 2 / step_uv)
        uv[times_ms(2000) < 26 - seed] *= seed % 2
        assert measure_mep(uv, 2000).size_uv == pytest.approx(200, abs=15)
        held_uv = np.where(np.abs(times_ms(2000) - 14) < 14, 100 * step_uv, uv)
        assert measure_mep(held_uv, 2000).problem in (Cause.RAILED_BY_PULSE, Cause.FLAT)


@pytest.mark.parametrize(("noise_uv", "problem"), [(0.3, Cause.FLAT), (0.5, Cause.NONE)])
def test_a_lead_quieter_than_skin_is_dead(noise_uv, problem):
    assert measure_mep(sweep(0) * noise_uv / 2, 5000).problem is problem


def test_a_fit_that_misses_a_little_serves_a_large_response():
    ms = times_ms(2000)
    band = signal.butter(4, (10, 250), "band", fs=2000, output="sos")
    for seed in range(6):
        own_uv = sweep(1000, 2000, seed) + 8 * np.sin(ms + seed) * (np.abs(ms - 18) < 4)
        mep = measure_mep(signal.sosfilt(band, own_uv + 4000 * (ms == 0)), 2000)
        assert mep.size_uv == pytest.approx(np.ptp(signal.sosfilt(band, own_uv)), rel=0.05)


@needs_shared
@pytest.mark.parametrize("low_hz", [10, 20])
def test_real_responses_share_a_ceiling_only_if_a_rail_came_before_the_filter(low_hz):
    sweeps_uv = loadmat(SHARED / "data/meps/ID01.mat")["meps"].T
    sweeps_uv = 3 * (sweeps_uv - sweeps_uv[:, :135].mean(axis=1, keepdims=True))
    band = signal.butter(2, (low_hz, 500), "band", fs=3000, output="sos")

    def found(uv):
        return share_a_ceiling(signal.sosfilt(band, uv)[:, 195:330], 3000)

    assert not any(found(part).any() for part in (sweeps_uv, *np.array_split(sweeps_uv, 8)))
    peaks_uv, marked = np.abs(sweeps_uv[:, 195:330]).max(axis=1), found(sweeps_uv.clip(-2500, 2500))
    assert marked[peaks_uv > 2600].mean() > 0.9
    assert not marked[peaks_uv < 2200].any()


def test_sizes_that_ignore_the_intensity_give_no_curve():
    rng, percents = np.random.default_rng(0), np.tile(np.arange(40, 80, 5), 3)
    fits = [fit_sigmoid(percents, 300 * rng.lognormal(0, 0.9, 24)) for _ in range(20)]
    assert not any(fits)
    assert fit_sigmoid(percents, percents - 35) is None  # it never comes to a response
