import numpy as np
import pytest
from scipy import signal

from thetalock.simulate.pink_noise import PinkFilter


@pytest.mark.parametrize("rate_hz", [128, 1000, 10_000])
def test_it_is_scipys_filter_of_the_same_poles_and_zeros(rate_hz):
    zeros, poles = (
        np.exp(-2 * np.pi * np.array(hz) / rate_hz) for hz in ([1.2, 5.5, 26], [0.5, 2.3, 11, 50])
    )
    sections = signal.zpk2sos(zeros, poles, 1.0)
    sections[0, :3] /= np.linalg.norm(signal.sosfilt(sections, signal.unit_impulse(8 * rate_hz)))
    white, pink = np.random.default_rng(0).standard_normal((3, 800)), PinkFilter(rate_hz, 3, 40)
    ours = np.hstack([pink(stretch).copy() for stretch in np.hsplit(white, 20)])
    np.testing.assert_allclose(ours, signal.sosfilt(sections, white), atol=1e-9)
    _, response = signal.freqz_sos(sections, [6.0], fs=rate_hz)
    assert pink.density(6.0) == pytest.approx(abs(response[0]) ** 2 * 2 / rate_hz)
