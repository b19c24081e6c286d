"""The estimators and their mathematics, against scipy and against known signals."""

import math

import numpy as np
import pytest
from scipy import linalg, signal, stats

from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg, wrap_deg
from thetalock.dsp.fir import band_pass_taps, sliding_complex_dot
from thetalock.dsp.hindsight import hindsight_analytic, hindsight_kernel
from thetalock.loop.estimators.base import MAX_LEAD_S
from thetalock.model.arrays import Complexes, Floats
from thetalock.model.errors import InputError

BAND_HZ = (5.0, 8.0)
TICK_RATES_HZ = (128.0, 160.0, 1450 / 6, 250.0, 374.0)


def brown_noise(count: int, seed: int = 0) -> Floats:
    white = np.random.default_rng(seed).standard_normal(count)
    return np.asarray(signal.lfilter([1.0], [1.0, -0.9], white), np.float64)


def published_ar(window: Floats) -> Complexes:
    """The study's steps at 250 Hz, one by one. Element 249 is the present."""
    taps = signal.firwin(81, BAND_HZ, pass_zero=False, fs=250)
    kept = signal.filtfilt(taps, [1.0], window - window.mean())[:-40]
    covariance = np.correlate(kept, kept, "full")[len(kept) - 1 :]
    weights = linalg.solve_toeplitz(covariance[:20], covariance[1:21])
    whole = list(kept)
    for _ in range(125):
        whole.append(weights @ whole[:-21:-1])
    return np.asarray(signal.hilbert(whole), np.complex128)


def test_circular_statistics_match_scipy() -> None:
    angles = np.random.default_rng(0).normal(175, 40, 500) % 360
    assert circular_mean_deg(angles) == pytest.approx(stats.circmean(angles, 180, -180))
    assert circular_sd_deg(angles) == pytest.approx(stats.circstd(angles, 360))
    assert circular_sd_deg([33.0] * 7) == pytest.approx(0, abs=1e-5)
    assert math.isnan(circular_mean_deg([]))
    assert math.isnan(circular_sd_deg([]))
    assert wrap_deg([190, -190, 720, 10]).tolist() == [-170, 170, 0, 10]


@pytest.mark.parametrize("count", [20, 81])
def test_band_pass_matches_scipy(count: int) -> None:
    expected = signal.firwin(count, BAND_HZ, pass_zero=False, fs=250)
    np.testing.assert_allclose(band_pass_taps(count, 250, BAND_HZ), expected, atol=1e-12)


def test_sliding_dot_matches_each_window_across_blocks() -> None:
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((9000, 3))
    filters = rng.standard_normal((2, 50, 3)) + 1j * rng.standard_normal((2, 50, 3))
    windows = np.lib.stride_tricks.sliding_window_view(signals, 50, axis=0)
    expected = np.einsum("wct,otc->wo", windows, filters)
    np.testing.assert_allclose(sliding_complex_dot(signals, filters), expected, atol=1e-9)


def test_hindsight_is_filtfilt_then_hilbert() -> None:
    noise = brown_noise(5000) * np.hanning(5000)  # scipy's transform wraps around the ends
    taps = signal.firwin(251, BAND_HZ, pass_zero=False, fs=250)
    expected = signal.hilbert(signal.filtfilt(taps, [1.0], noise))[500:-500]
    found = hindsight_analytic(noise, 250, BAND_HZ)[500:-500]
    assert np.abs(found - expected).max() < 0.005 * np.abs(expected).mean()


@pytest.mark.parametrize("rate_hz", TICK_RATES_HZ)
def test_hindsight_reads_a_cosine_on_offset_and_drift(rate_hz: float) -> None:
    time_s = np.arange(round(5 * rate_hz)) / rate_hz
    rhythm = 20 * np.exp(2j * np.pi * 6.37 * time_s)
    found = hindsight_analytic(rhythm.real + 50_000 + 900 * time_s, rate_hz, BAND_HZ)
    count = len(hindsight_kernel(rate_hz, BAND_HZ))
    ratio = (found / rhythm)[count // 2 : -count // 2]
    assert count % 2 == 1
    assert np.abs(np.angle(ratio, deg=True)).max() < 0.01
    assert np.abs(ratio) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_ar_is_the_published_method(seed: int) -> None:
    window = brown_noise(250, seed) + 30_000
    expected = published_ar(window)
    estimator = unfitted_estimator("ar", np.ones(1), 250, BAND_HZ)
    for ahead in (0, 10, 40):
        estimate = estimator.estimate(window[:, None], ahead / 250)
        analytic = expected[249 + ahead]
        assert abs(wrap_deg(estimate.phase_deg - np.angle(analytic, deg=True))) < 1e-3
        assert estimate.amplitude_uv == pytest.approx(abs(analytic), rel=1e-5)


def test_echt_is_the_published_transform_without_its_gain() -> None:
    numerator, denominator = signal.butter(2, BAND_HZ, "bandpass", fs=250)
    _, response = signal.freqz(numerator, denominator, np.fft.fftfreq(250, 1 / 250), fs=250)

    def endpoint(window: Floats) -> complex:
        return complex(np.fft.ifft(np.fft.fft(signal.hilbert(window)) * response)[-1])

    turn = 2 * np.pi * 6.5 * np.arange(-249, 1) / 250
    gain = (endpoint(np.cos(turn)) + 1j * endpoint(np.sin(turn))) / 2
    window = brown_noise(250) + 30_000
    expected = endpoint(window) / gain
    estimate = unfitted_estimator("echt", np.ones(1), 250, BAND_HZ).estimate(window[:, None], 0)
    assert abs(wrap_deg(estimate.phase_deg - np.angle(expected, deg=True))) < 1e-3
    assert estimate.amplitude_uv == pytest.approx(abs(expected), rel=1e-5)


@pytest.mark.parametrize("rate_hz", TICK_RATES_HZ)
@pytest.mark.parametrize("name", ["ar", "echt"])
def test_unfitted_estimators_follow_a_cosine(name: str, rate_hz: float) -> None:
    estimator = unfitted_estimator(name, np.ones(1), rate_hz, BAND_HZ)
    time_s = np.arange(1 - estimator.window_ticks, 1) / rate_hz
    for lead_s in (0.0, 0.013, 0.05):
        errors_deg = []
        for phase_deg in range(0, 360, 30):
            window = 20 * np.cos(2 * np.pi * 6.5 * time_s + math.radians(phase_deg))
            estimate = estimator.estimate(window[:, None], lead_s)
            errors_deg.append(estimate.phase_deg - phase_deg - 360 * 6.5 * lead_s)
            assert math.isnan(estimate.expected_error_deg)
        assert abs(circular_mean_deg(errors_deg)) < 5
        assert circular_sd_deg(errors_deg) < 12


@pytest.mark.parametrize("rate_hz", TICK_RATES_HZ)
@pytest.mark.parametrize("name", ["ar", "echt"])
def test_flat_windows_have_no_rhythm(name: str, rate_hz: float) -> None:
    estimator = unfitted_estimator(name, np.ones(1), rate_hz, BAND_HZ)
    for level_uv in (0.0, 50_000.0):
        estimate = estimator.estimate(np.full((estimator.window_ticks, 1), level_uv), MAX_LEAD_S)
        assert estimate.amplitude_uv < 1e-6
        assert math.isfinite(estimate.phase_deg + estimate.frequency_hz)


def test_stand_ins_before_calibration() -> None:
    names = ("ar", "calibrated", "state-space")
    found = [unfitted_estimator(name, np.ones(1), 250, BAND_HZ).name for name in names]
    assert found == ["ar", "echt", "echt"]
    with pytest.raises(InputError, match="no estimator 'arr'"):
        unfitted_estimator("arr", np.ones(1), 250, BAND_HZ)
