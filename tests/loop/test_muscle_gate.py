"""The gate on the target muscle, on known signals."""

import numpy as np
import pytest

from thetalock.loop.muscle_level import MuscleLevel
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.stream import StreamInfo


def holds(emg_uv, state, rate_hz=2000):
    stream = StreamInfo(rate_hz, ("Cz", "APB"), (5000.0, 5000.0))
    samples_uv = np.column_stack([0 * emg_uv, emg_uv])
    settings = MotorSettings(muscles=("APB",))
    level = MuscleLevel(settings, stream, lambda a, b: samples_uv[a:b])
    return bool(settings.gate(state).holds(level.level_uv(len(emg_uv) - 1)))


def noise(sd_uv, count=2000):
    return np.random.default_rng(0).normal(300, sd_uv, count)


@pytest.mark.parametrize("mains_hz", [49.8, 50.0, 60.2])
@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_hum_is_no_tension_and_hides_none(mains_hz, rate_hz):
    radians = 2 * np.pi * mains_hz * np.arange(rate_hz) / rate_hz
    hum_uv = 200 * np.sin(radians) + 30 * np.cos(3 * radians)
    found = [holds(hum_uv + noise(sd_uv, rate_hz), "rest", rate_hz) for sd_uv in (3, 20)]
    assert found == [False, True]


def test_a_contraction_must_lie_within_its_window():
    assert [holds(noise(sd_uv), "active") for sd_uv in (3, 35, 90)] == [True, False, True]


@pytest.mark.parametrize("spoil", [0.0, np.nan, 5000.0])
def test_a_dead_lost_or_railed_lead_is_not_at_rest(spoil):
    emg_uv = noise(3)
    emg_uv[-200 if spoil == 0 else -1 :] = spoil
    assert holds(emg_uv, "rest")
