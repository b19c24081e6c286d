"""The watch on electrodes, and on what their noise does to the estimate."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from thetalock.calibrate.calibration import calibrate
from thetalock.calibrate.data import CalibrationData
from thetalock.dsp.decimate import Decimator
from thetalock.loop.electrodes import ElectrodeWatch
from thetalock.loop.loop import Loop
from thetalock.loop.setup import Setup
from thetalock.model.channels import Montage
from thetalock.model.design.signals import GateSettings, SignalSettings
from thetalock.model.gates import Thresholds
from thetalock.model.stream import StreamInfo

NAMES = [f"E{n}" for n in range(1, 127)]


@pytest.mark.slow
def test_a_signal_generator_that_repeats_itself_is_not_noisy_but_one_noisy_input_is():
    rng, seconds = np.random.default_rng(0), np.arange(1250) / 250
    period_uv = rng.normal(0, 0.3, (1250, 126)).astype(np.float32)
    period_uv[:, 3] += 20 * np.cos(2 * np.pi * 6.4 * seconds)
    eeg_uv = np.tile(period_uv, (5, 1))
    frames, gates = (
        Decimator(250, 126).push(eeg_uv[:3000]),
        GateSettings(blink_uv=False, blink_pairs=()),
    )
    data = CalibrationData(frames, 250.0, Montage(NAMES), np.zeros(126, bool), gates)
    settings = SignalSettings(source="E4:E3", band_hz=(5.0, 8.0))
    norms = calibrate(data, np.eye(126)[3] - np.eye(126)[2], settings, 0.005).setup.norms
    for start, noise_uv in ((3003, 0.0), (3007, 0.0), (3003, 16.0)):
        watch, live_uv = ElectrodeWatch(norms, 250.0), eeg_uv[start:].copy()
        live_uv[:, 40] += rng.normal(0, noise_uv, len(live_uv))
        for row in live_uv:
            watch.push(row)
        assert (watch.noisy, watch.faulty_channel) == ((True, 40) if noise_uv else (False, -1))


def aimed(eeg_uv, setup, gates, limit_deg):
    """Each tick's phase, as a complex number; NaN where pulses are held."""
    stream = StreamInfo(250.0, tuple(NAMES[: eeg_uv.shape[1]]))
    loop = Loop(stream, (5.0, 8.0), gates, setup)
    loop.set_thresholds(Thresholds(expected_error_deg=limit_deg))
    loop.push(eeg_uv)
    ticks = [loop.tick(0.0, 0.0) for _ in eeg_uv]
    return np.array([np.nan if t.holds else np.exp(1j * np.radians(t.phase_deg)) for t in ticks])


@pytest.mark.slow
def test_noise_that_reaches_the_estimate_shuts_the_gate_and_a_stronger_rhythm_does_not():
    rng = np.random.default_rng(0)

    def band(hz, count=1):
        sos = signal.butter(2, hz, "band", fs=250, output="sos")
        noise = signal.sosfilt(sos, rng.normal(size=(10_000, count)), axis=0)
        return (noise / noise.std()).astype(np.float32)

    # The electrodes share a background, which the estimator cancels by the others.
    rhythm_uv = 4 * band((5, 8)) * np.eye(6, dtype=np.float32)[0]
    eeg_uv = rhythm_uv + 5 * band((1, 30), 3) @ rng.normal(size=(3, 6)).astype(np.float32)
    eeg_uv += 0.3 * band((1, 30), 6)
    gates = GateSettings(blink_uv=False, blink_pairs=())
    frames = Decimator(250, 6).push(eeg_uv[:7000])
    data = CalibrationData(frames, 250.0, Montage(NAMES[:6]), np.zeros(6, bool), gates)
    fitted = calibrate(data, np.eye(6)[0], SignalSettings(source="E1", band_hz=(5.0, 8.0)), 0.005)
    setup = Setup.from_arrays("calibrated", fitted.setup.arrays())
    unwatched = replace(setup, norms=replace(setup.norms, shift=None))
    limit_deg, later_uv = fitted.propose().expected_error_deg, eeg_uv[7000:]

    def open_ticks(given_uv, used):
        return np.isfinite(aimed(given_uv, used, gates, limit_deg)).sum()

    for sound_uv in (later_uv, later_uv + rhythm_uv[7000:]):
        assert open_ticks(sound_uv, setup) > 0.9 * open_ticks(sound_uv, unwatched) > 300
    noisy_uv = later_uv.copy()  # in bouts too short for the watch to hold pulses
    noisy_uv[:, 3] += 40 * band((1, 30))[:3000, 0] * (np.arange(3000) % 500 < 80)
    true = aimed(later_uv, replace(setup, norms=None), gates, None)
    turned_deg = [
        np.nanmax(np.abs(np.angle(aimed(noisy_uv, used, gates, limit_deg) * true.conj(), deg=True)))
        for used in (setup, unwatched)
    ]
    assert turned_deg[0] < 25 < 90 < turned_deg[1]
