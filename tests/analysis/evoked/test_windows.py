"""Each windowed measure sees an effect early, midway and late in the window that it names."""

import numpy as np
import pytest

from tests.support.analysis import bump, wave
from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.evoked.section import peak_windows
from thetalock.model.analysis_settings import EvokedAnalysis

MS, SETTINGS = np.arange(-1000.0, 1000), EvokedAnalysis()


def inside(window_ms):
    return (window_ms[0] <= MS) & (window_ms[1] >= MS)


@pytest.mark.parametrize(("at_ms", "seen"), [(100, True), (265, True), (430, True), (700, False)])
def test_wpli(at_ms, seen):
    rng = np.random.default_rng(0)
    uv, phases = rng.normal(0, 5, (80, 2, len(MS))), rng.uniform(0, 6.28, 80)
    for channel in range(2):
        uv[:, channel] += wave(20, MS / 1e3, phases + channel * np.pi / 2, 5) * bump(MS, at_ms, 30)
    beta = wpli_network.wpli(uv[..., inside(SETTINGS.network_ms)], 1000, 100)[2, 0, 1]
    assert beta > 0.7 if seen else beta < 0.2


def test_coupling():
    rng, indices = np.random.default_rng(0), []
    slow, fast = (wave(hz, MS / 1e3, rng.uniform(0, 6.28, 40)) for hz in (6, 60))
    for at_ms in (100, 265, 430, 800):
        uv = (5 * slow + fast * (1 + slow * bump(MS, at_ms, 40)))[:, None]
        bins, _ = wpli_network.amplitude_by_phase(
            uv, np.arange(40), 1000, inside(SETTINGS.coupling_ms)
        )
        theta_gamma = bins[wpli_network.COUPLINGS.index(("theta", "gamma")), 0]
        indices.append(wpli_network.modulation_index(theta_gamma))
    assert min(indices[:3]) > max(0.7 * max(indices), 50 * indices[3])


def test_the_maps_windows_lie_around_the_peaks():
    windows_ms = peak_windows(np.array([40.0, 62, 200]), 30.0)
    assert windows_ms.tolist() == [[30, 51], [51, 77], [170, 230]]
