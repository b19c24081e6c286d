"""Fitting: accuracy on unseen data, honest expected errors, and blindness to disturbances."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from tests.support.files import SHARED
from thetalock.calibrate.estimators.fit import ESTIMATORS, Fit, FitData, fit_estimator
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg, wrap_deg
from thetalock.loop.estimators.base import MAX_LEAD_S, Estimator
from thetalock.loop.estimators.from_arrays import estimator_from_arrays
from thetalock.model.arrays import Floats, Indices
from thetalock.model.errors import CalibrationError
from thetalock.store.recordings.any_format import open_recording

RATE_HZ, BAND_HZ = 250.0, (5.0, 8.0)
FITTED = 30_000  # ticks; the rest of the simulated EEG is unseen
UNSEEN = np.arange(FITTED + 250, 99_000, 37)


@cache
def eeg() -> Floats:
    """Channel 0 is theta in brown noise. Channel 1 tells of that noise 60 ms earlier."""
    white = np.random.default_rng(0).standard_normal((4, 100_000))
    pole = np.exp(2 * np.pi * (6.3j - 0.6) / RATE_HZ)
    theta = signal.lfilter([0.6], [1.0, -pole], white[0]).real
    brown = signal.lfilter([1.5], [1.0, -0.95], white[1:])
    return np.column_stack([theta + np.roll(brown[0], 15), brown[0] + 0.3 * brown[1], brown[2]])


def data_of(eeg_uv: Floats, rate_hz: float = RATE_HZ) -> FitData:
    ticks, channels = eeg_uv.shape
    everything = np.ones(channels, bool), np.ones(ticks, bool)
    return FitData(eeg_uv.astype(np.float32), rate_hz, np.eye(channels)[0], *everything, BAND_HZ)


@cache
def fitted(name: str) -> Fit:
    return fit_estimator(name, data_of(eeg()[:FITTED]))


def estimates(estimator: Estimator, eeg_uv: Floats, ends: Indices, lead_s: float = 0.0) -> Floats:
    """Phase, frequency, amplitude and expected error, each a row."""
    components, count = eeg_uv @ estimator.spatial, estimator.window_ticks
    return np.array([estimator.estimate(components[e + 1 - count : e + 1], lead_s) for e in ends]).T


def true_phase_deg(source: Floats, rate_hz: float = RATE_HZ) -> Floats:
    taps = signal.firwin(int(rate_hz) | 1, BAND_HZ, pass_zero=False, fs=rate_hz)
    return np.degrees(np.angle(signal.hilbert(signal.filtfilt(taps, [1.0], source))))


def unseen_sd_deg(estimator: Estimator) -> float:
    """Over the half of the unseen ticks with the least expected error."""
    phase, _, _, expected = estimates(estimator, eeg(), UNSEEN)
    errors = phase - true_phase_deg(eeg()[:, 0])[UNSEEN]
    return circular_sd_deg(errors[expected < np.median(expected)])


@pytest.mark.parametrize("rate_hz", [160.0, 1450 / 6, 250.0])
@pytest.mark.slow
def test_calibrated_is_exact_on_a_sine_after_12_s(rate_hz: float) -> None:
    time_s = np.arange(round(14 * rate_hz)) / rate_hz
    eeg_uv = np.random.default_rng(1).normal(0, 5, (len(time_s), 126))
    eeg_uv[:, 0] = 20 * np.cos(2 * np.pi * 6.37 * time_s) + 0.004 * eeg_uv[:, 0]
    ends = np.arange(round(12 * rate_hz), len(time_s), 3)
    estimator = fit_estimator("calibrated", data_of(eeg_uv[: ends[0]], rate_hz)).estimator
    for lead_s in (0.0, 0.005, 0.093, MAX_LEAD_S):
        phase, frequency, amplitude, _ = estimates(estimator, eeg_uv, ends, lead_s)
        assert np.abs(wrap_deg(phase - 360 * 6.37 * (time_s[ends] + lead_s))).max() < 0.1
        assert frequency == pytest.approx(6.37, rel=0.005)
        assert amplitude == pytest.approx(20, rel=0.03)


@pytest.mark.slow
def test_calibrated_beats_the_others_and_gains_from_other_channels() -> None:
    alone = replace(data_of(eeg()[:FITTED]), usable=np.zeros(3, bool))
    source_only = fit_estimator("calibrated", alone).estimator
    assert source_only.spatial.tolist() == [[1.0], [0.0], [0.0]]
    others = [unseen_sd_deg(fitted(name).estimator) for name in ESTIMATORS[1:]]
    assert unseen_sd_deg(fitted("calibrated").estimator) + 2 < unseen_sd_deg(source_only)
    assert unseen_sd_deg(source_only) + 2 < min(others)


@pytest.mark.parametrize("ahead", [0, 23])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_expected_error_is_honest_on_unseen_data(name: str, ahead: int) -> None:
    phase, _, _, expected = estimates(fitted(name).estimator, eeg(), UNSEEN, ahead / RATE_HZ)
    errors = phase - true_phase_deg(eeg()[:, 0])[UNSEEN + ahead]
    for part in np.array_split(np.argsort(expected), 4)[:3]:
        assert circular_sd_deg(errors[part]) == pytest.approx(expected[part].mean(), rel=0.2)


@pytest.mark.parametrize("lead_s", [0.002, 0.09])
def test_a_held_out_quantile_lets_that_share_through(lead_s: float) -> None:
    fit = fit_estimator("calibrated", replace(data_of(eeg()[:FITTED]), lead_s=lead_s))
    threshold = np.quantile(fit.expected_error_deg[fit.scored], 0.3)
    live = estimates(fit.estimator, eeg(), np.flatnonzero(fit.scored)[::7], lead_s)[3]
    assert np.mean(live <= threshold) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("name", ["ar", "echt"])
def test_held_out_values_are_the_live_ones_where_nothing_is_learnt(name: str) -> None:
    fit = fit_estimator(name, replace(data_of(eeg()[:3000]), lead_s=0.013))
    ends = np.arange(249, 3000, 50)
    phase = estimates(fit.estimator, eeg(), ends)[0]
    assert np.isnan(fit.predicted[:249]).all()
    assert np.abs(wrap_deg(phase - np.angle(fit.predicted[ends], deg=True))).max() < 0.01
    expected = estimates(fit.estimator, eeg(), ends, 0.013)[3]
    assert fit.expected_error_deg[ends] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_held_out_accuracy_is_not_flattered_by_many_useless_channels() -> None:
    useless = np.random.default_rng(2).normal(0, 5, (len(eeg()), 18))
    eeg_uv = np.column_stack([eeg()[:, 0], useless])
    truth_deg = true_phase_deg(eeg_uv[:, 0])
    held_out, unseen = [], []
    for start in range(0, 12_000, 3000):
        stretch = eeg_uv[start : start + 3000]
        fit = fit_estimator("calibrated", data_of(stretch))
        ends = np.flatnonzero(fit.scored)[::10]
        held_out += list(np.angle(fit.predicted[ends], deg=True) - truth_deg[start + ends])
        # The same ticks, through a fit that has seen none of them.
        other = fit_estimator("calibrated", data_of(eeg_uv[start + 50_000 :][:3000])).estimator
        unseen += list(estimates(other, stretch, ends)[0] - truth_deg[start + ends])
    assert circular_sd_deg(held_out) == pytest.approx(circular_sd_deg(unseen), rel=0.1)


def test_new_noise_raises_the_expected_error() -> None:
    estimator = fitted("calibrated").estimator
    noisy = eeg().copy()
    noisy[:, 0] += signal.lfilter(
        [3.0], [1, -0.7], np.random.default_rng(3).normal(size=len(noisy))
    )
    before, after = (np.median(estimates(estimator, each, UNSEEN), 1) for each in (eeg(), noisy))
    assert after[2] > before[2]  # amplitude alone would promise a better phase
    assert after[3] > before[3]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_offsets_change_nothing_and_flat_windows_are_uncertain(name: str) -> None:
    estimator, ends = fitted(name).estimator, UNSEEN[:20]
    shifted = estimates(estimator, eeg() + np.array([50_000, -30_000, 10_000]), ends)
    np.testing.assert_allclose(shifted, estimates(estimator, eeg(), ends), atol=1e-3)
    for level_uv in (0.0, 50_000.0):
        assert estimates(estimator, np.full((300, 3), level_uv), np.array([299]))[3] > 170


@pytest.mark.parametrize(
    ("disturbance", "limit_deg"),
    [("ramp", 1e-3), ("mains", 1.0), (0.03, 6.0), (0.15, 15.0), (0.6, 15.0)],
)
def test_calibrated_ignores_drift_mains_and_artifact_tails(
    disturbance: str | float, limit_deg: float
) -> None:
    """A number is a decay time. That tail falls 100 µV in 100 ms, beside a 3 µV rhythm."""
    time_s = np.arange(250) / RATE_HZ
    if isinstance(disturbance, float):
        wave = 100 * np.exp(-time_s / disturbance) / -np.expm1(-0.1 / disturbance)
    else:
        wave = 5000 * time_s if disturbance == "ramp" else 30 * np.sin(2 * np.pi * 50 * time_s)
    fit = fitted("calibrated")
    response_uv = estimates(fit.estimator, np.outer(wave, [1, -0.5, 0.7]), np.array([249]))[2]
    rhythm_uv = np.quantile(np.abs(fit.predicted[fit.scored]), 0.75)
    assert np.degrees(response_uv / rhythm_uv) < limit_deg


def test_unclean_stretches_and_unusable_channels_are_not_learnt_from() -> None:
    spoilt, clean = eeg()[:FITTED].copy(), np.ones(FITTED, bool)
    spoilt[:, 2] = np.random.default_rng(4).normal(0, 5000, FITTED)
    for start in range(2000, FITTED, 3000):
        spoilt[start : start + 50] += 20_000
        clean[start - 1 : start + 51] = False
    data = replace(data_of(spoilt), clean=clean, usable=np.array([True, True, False]))
    fit = fit_estimator("calibrated", data)
    assert not fit.estimator.spatial[2].any()
    assert not fit.scored[2000:2290].any()
    errors_deg = np.angle(fit.truth, deg=True) - true_phase_deg(eeg()[:, 0])[:FITTED]
    assert np.quantile(np.abs(wrap_deg(errors_deg[fit.scored])), 0.99) < 10
    assert unseen_sd_deg(fit.estimator) < unseen_sd_deg(fitted("calibrated").estimator) + 1.5


def test_copied_and_flat_channels_add_no_components() -> None:
    short = eeg()[:4000]
    data = data_of(np.column_stack([short, short[:, 1], -short.sum(axis=1), np.full(4000, 7.0)]))
    assert fit_estimator("calibrated", data).estimator.spatial.shape == (6, 3)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_arrays_and_pickles_give_identical_estimates(name: str) -> None:
    estimator = fitted(name).estimator
    arrays = estimator.arrays()
    assert all(each.dtype == np.float64 and each.ndim in (1, 2) for each in arrays.values())
    expected = estimates(estimator, eeg(), UNSEEN[:20], 0.005)
    for copy in (estimator_from_arrays(name, arrays), pickle.loads(pickle.dumps(estimator))):
        assert copy.name == name
        np.testing.assert_array_equal(estimates(copy, eeg(), UNSEEN[:20], 0.005), expected)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_progress_rises_to_one_and_can_cancel(name: str) -> None:
    shares: list[float] = []
    fit_estimator(name, data_of(eeg()[:3000]), shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1

    def cancel(share: float) -> None:
        raise InterruptedError(share)

    with pytest.raises(InterruptedError):
        fit_estimator(name, data_of(eeg()[:3000]), cancel)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_unusable_calibrations_are_refused_with_a_remedy(name: str) -> None:
    blinking = replace(data_of(eeg()[:5000]), clean=np.arange(5000) % 300 > 0)
    for data in (blinking, data_of(eeg()[:100]), data_of(eeg()[:0])):
        with pytest.raises(CalibrationError, match="Calibrate for longer"):
            fit_estimator(name, data)
    for level_uv in (0.0, 300.0):
        with pytest.raises(CalibrationError, match="flat"):
            fit_estimator(name, data_of(np.full((5000, 3), level_uv)))


def test_calibrated_on_unfiltered_real_eeg() -> None:
    path = SHARED / "data" / "eegmmidb" / "S001R04.edf"
    if not path.exists():
        pytest.skip("the public test data are absent")
    recording = open_recording(path)
    eeg_uv = recording.read(0, recording.samples).astype(np.float64)
    weights = np.eye(64)[recording.montage.index("Fz")] - 1 / 64
    data = replace(data_of(eeg_uv[:12_000], 160.0), source_weights=weights)
    ends = np.arange(12_160, 19_500, 5)
    truth_deg = true_phase_deg(eeg_uv @ weights, 160.0)[ends]
    errors = {}
    for name in ("calibrated", "ar"):
        phase, _, _, expected = estimates(fit_estimator(name, data).estimator, eeg_uv, ends)
        errors[name] = (phase - truth_deg)[expected < np.quantile(expected, 0.3)]
    assert circular_sd_deg(errors["calibrated"]) < 0.7 * circular_sd_deg(errors["ar"])
    assert abs(circular_mean_deg(errors["calibrated"])) < 5
