"""A sound monitor passes with the stamps that Windows gives, and flips that do not wait fail."""

import itertools

import numpy as np
import pytest

from thetalock_ui.subject.refresh import measure_frames


def measure(stamps_s, stated_hz):
    return measure_frames(lambda: None, stated_hz, iter(stamps_s).__next__)


def refreshes_s(rate_hz, noise_s=0.0004, seed=0, dropped=()):
    frames = np.delete(np.arange(100), list(dropped))
    return frames / rate_hz + np.random.default_rng(seed).normal(0, noise_s, len(frames))


@pytest.mark.parametrize(
    ("rate_hz", "stated_hz"), [(59.94, 59), (60, 60), (120, 120), (144, 144), (120, None)]
)
def test_a_sound_monitor_passes_at_every_start(rate_hz, stated_hz):
    for seed, dropped in itertools.product(range(50), ([], [12, 20])):
        frame_s, synchronised = measure(refreshes_s(rate_hz, 0.0004, seed, dropped), stated_hz)
        assert synchronised
        assert 1 / frame_s == pytest.approx(rate_hz, rel=0.025)


def test_a_window_that_stumbles_at_first_is_measured_again():
    stamps_s = refreshes_s(120)
    stamps_s[:30] = np.sort(np.random.default_rng(0).uniform(0, 0.24, 30))
    assert measure(stamps_s, 120) == (pytest.approx(1 / 120, rel=0.01), True)


@pytest.mark.parametrize(
    ("mean_s", "sd_s"),
    [(0.0005, 0.0001), (0.011, 0.0001), (1 / 120, 0.003), (1 / 60, 0.0001), (0.0, 0.0)],
    ids=["at once", "steady but slow", "uneven", "every other refresh", "a coarse clock"],
)
def test_flips_that_do_not_wait_fail_and_get_the_stated_rate(mean_s, sd_s):
    stamps_s = np.cumsum(np.abs(np.random.default_rng(0).normal(mean_s, sd_s, 100)))
    assert measure(stamps_s, 120) == (1 / 120, False)


def test_without_a_stated_rate_an_unusual_one_must_be_very_steady():
    assert measure(refreshes_s(70, 0.00005), None) == (pytest.approx(1 / 70, rel=0.01), True)
    assert measure(refreshes_s(70, 0.0005), None) == (1 / 60, False)
