"""The watch on electrodes, on a large cap after a short calibration."""

import numpy as np
import pytest

from thetalock.calibrate.calibration import calibrate
from thetalock.calibrate.data import CalibrationData
from thetalock.dsp.decimate import Decimator
from thetalock.loop.electrodes import ElectrodeWatch
from thetalock.model.channels import Montage
from thetalock.model.design.signals import GateSettings, SignalSettings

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
