"""When the card's samples leave, and what the sounds are made of."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from thetalock.devices.clock import VirtualClock
from thetalock.devices.sound import Card, too_slow
from thetalock.dsp.mixer import Mixer
from thetalock.dsp.sounds import samples_of
from thetalock.model.rig import SoundCard
from thetalock.model.sensory import Sound


@pytest.mark.parametrize("tells_time", [True, False])
def test_late_callbacks_and_a_drifting_crystal_move_no_sample(tells_time):
    clock, told_s, rng = VirtualClock(), [], np.random.default_rng(0)
    stream = SimpleNamespace(latency=0.02, start=lambda: None)
    card = Card(lambda _, at_s, __: told_s.append(at_s), clock, 0.02, lambda *_: stream)
    due_s = clock.now() + np.arange(4000) * 0.005 * (1 + 100e-6)
    for each_s in due_s:
        clock.sleep_until(each_s + min(rng.exponential(0.001), 0.004))
        times = SimpleNamespace(currentTime=5 * tells_time, outputBufferDacTime=5.02 * tells_time)
        card._callback(None, 240, times, SimpleNamespace(output_underflow=False))
    assert np.abs(told_s - (due_s + 0.02))[100:].max() < 0.0002
    assert 25 <= card.needs_ms <= 29
    assert "ahead_ms is 20" in too_slow(SoundCard(ahead_ms=20), card.needs_ms)


def test_a_sound_begins_at_its_sample_over_the_noise():
    mixer, out = Mixer(), np.empty((3, 100, 2), np.float32)
    mixer.noise, mixer.wanted_noise_gain = np.ones(7, np.float32), 0.25
    mixer.fill(out[0])
    mixer.start(np.ones((120, 2), np.float32), 0.5, 37)
    mixer.fill(out[1])
    mixer.fill(out[2])
    assert list(out[1:].reshape(-1, 2)[:, 0]) == [0.25] * 37 + [0.75] * 120 + [0.25] * 43


@pytest.mark.parametrize(("wave", "slope"), [("noise", 0), ("pink-noise", -1)])
def test_noise_has_its_spectrum_a_tones_power_and_one_ear(wave, slope):
    left, right = samples_of(Sound(wave=wave, duration_ms=2000.0, ear="left")).T
    hz, power = signal.welch(left, 48_000, nperseg=2048)
    assert np.polyfit(np.log(hz[5:500]), np.log(power[5:500]), 1)[0] == pytest.approx(
        slope, abs=0.05
    )
    assert (left.std(), right.any()) == (pytest.approx(0.707, abs=0.01), False)
