"""What the loop measures at each tick: against SciPy, known answers and the calibration's view."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from tests.support import files
from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.dsp.decimate import HIGH, MINUS_LOW, SMOOTH, Decimator
from thetalock.dsp.gate_values import Instability
from thetalock.loop.loop import Loop
from thetalock.loop.setup import make_setup
from thetalock.model.channels import Montage
from thetalock.model.design.signals import GateSettings
from thetalock.model.gates import Hold
from thetalock.model.signal import source_weights
from thetalock.model.stream import StreamInfo


def offset_noise_uv(samples, channels):
    rng = np.random.default_rng(0)
    offsets_uv = rng.uniform(-30_000, 30_000, channels)
    return (offsets_uv + 20 * rng.standard_normal((samples, channels))).astype(np.float32)


def test_a_frame_is_a_triangle_filter_and_the_extremes():
    samples_uv = offset_noise_uv(2000, 3)
    frames = Decimator(5000, 3).push(samples_uv)
    smooth_uv = signal.lfilter(signal.windows.triang(39) / 20, 1, samples_uv, axis=0)[19::20]
    np.testing.assert_allclose(frames[1:, SMOOTH], smooth_uv[1:], rtol=2e-7)
    np.testing.assert_array_equal(frames[:, HIGH], samples_uv.reshape(100, 20, 3).max(axis=1))
    np.testing.assert_array_equal(frames[:, MINUS_LOW], -samples_uv.reshape(100, 20, 3).min(axis=1))


@pytest.mark.parametrize("rate_hz", [160, 500, 2048, 5000])
@pytest.mark.parametrize("channels", [1, 19, 126])
def test_frames_are_the_same_however_samples_are_chunked(rate_hz, channels):
    """To the bit, since `verify` reads in other chunks than the amplifier sent."""
    samples_uv = offset_noise_uv(4000, channels)
    samples_uv[1000:1030], samples_uv[2000, 0], samples_uv[2001, 0] = np.nan, np.inf, -np.inf
    whole = Decimator(rate_hz, channels).push(samples_uv)
    uneven = np.cumsum(np.random.default_rng(1).integers(0, 45, 150))
    for cuts in (range(4000), range(0, 4000, 5), range(0, 4000, 20), uneven):
        decimator = Decimator(rate_hz, channels)
        frames = [decimator.push(samples_uv[a:b]) for a, b in pairwise([0, *cuts, 4000])]
        np.testing.assert_array_equal(np.concatenate(frames), whole)


def test_instability_is_the_squared_change_of_frequency():
    measure, time_s = Instability(250.0, (14.0, 30.0)), np.arange(250) / 250
    steady = 100 + np.cos(2 * np.pi * 21.3 * time_s)
    sweeping = np.cos(2 * np.pi * (18 * time_s + 4 * time_s**2))  # by 8 Hz a second
    assert measure(steady) < 1e-4
    assert measure(sweeping) == pytest.approx((8 * 0.016) ** 2, rel=0.1)
    both = measure(np.stack([steady, sweeping]))
    np.testing.assert_allclose(both, [measure(steady), measure(sweeping)], atol=1e-9)


def test_calibration_measures_what_the_live_gates_will():
    eeg_uv, montage, gates = files.simulated_eeg(8), Montage(files.CHANNELS), GateSettings()
    bad = np.zeros(len(montage), bool)
    weights = source_weights("Fz", montage, bad)
    estimator = unfitted_estimator("echt", weights, 250.0, (5, 8))
    setup = make_setup(estimator, montage, bad, gates, calibrated=False)
    loop = Loop(StreamInfo(500.0, montage.names), (5, 8), gates, setup)
    frames = Decimator(500.0, len(montage)).push(eeg_uv)
    loop.push(eeg_uv)
    ticks = [loop.tick(0.0, 0.0) for _ in frames]
    data = CalibrationData(frames, 250.0, montage, bad, gates)
    for name, expected in (
        ("blink_uv", data.blink_uv),
        ("noise_uv", data.noise_uv),
        ("instability", data.instability(weights, (5, 8))),
    ):
        live = [getattr(tick, name) for tick in ticks]
        np.testing.assert_allclose(live[260:], expected[260:], rtol=1e-6, equal_nan=False)


def test_ticks_are_the_same_however_many_frames_wait():
    """Also in a gap, whose phase is rounding error, and across a new setup."""
    eeg_uv, montage, gates = (
        offset_noise_uv(5000, 4),
        Montage(["Fp1", "Fp2", "Pz", "Fz"]),
        GateSettings(),
    )
    eeg_uv[1000:1600], eeg_uv[2200, 1], eeg_uv[2203, 2] = np.nan, np.inf, np.nan
    eeg_uv[3000:3100, 3], eeg_uv[4000, 0] = 7.0, 9e4
    bad = np.zeros(4, bool)
    estimator = unfitted_estimator("echt", source_weights("Fz", montage, bad), 250.0, (5, 8))
    setup = make_setup(estimator, montage, bad, gates, calibrated=True)

    def ticks(chunk):
        loop, rows = Loop(StreamInfo(500.0, montage.names, (8e4,) * 4), (5, 8), gates, setup), []
        for start in range(0, len(eeg_uv), chunk):
            loop.push(eeg_uv[start : start + chunk])
            while loop.has_frame():
                if loop.ticks == 101:
                    loop.configure(setup)
                rows.append((*loop.tick(0.0, 0.003), loop.faulty_channel))
        return np.array(rows)

    one_by_one = ticks(2)
    holds = one_by_one[:, 11].astype(int)
    firsts = {Hold.LOST: 500, Hold.NOT_FINITE: 1100, Hold.RAILED: 2000}
    assert {hold: (holds & hold > 0).argmax() for hold in firsts} == firsts
    assert (holds[1400:] & Hold.FLAT > 0).argmax() == 124  # once 100 ms have been flat
    for chunk in (7, 5000):
        np.testing.assert_allclose(ticks(chunk), one_by_one, rtol=1e-9)
