"""The sample clock against arrivals whose true times are known."""

import numpy as np
import pytest

from thetalock.loop.sample_clock import SampleClock

RATE_HZ, CHUNK = 500.0, 4


def follow(late_s, *, true_hz=RATE_HZ, seconds=60, jitter_s=0.0005, checked=False, age_s=0.02):
    """For each packet: its true time, the clock's error, and whether a pulse could leave."""
    clock, rng = SampleClock(RATE_HZ, age_s, checked=checked), np.random.default_rng(0)
    rows, arrival_s = [], 0.0
    for sample in range(CHUNK - 1, round(seconds * true_hz), CHUNK):
        true_s = sample / true_hz
        arrival_s = max(arrival_s, true_s + late_s(true_s) + rng.exponential(jitter_s))
        clock.observe(sample, arrival_s)
        sure = not clock.unsure and arrival_s - clock.time_s(sample) <= age_s
        rows.append((true_s, clock.time_s(sample) - true_s, sure))
    true_s, error_s, sure = np.array(rows).T
    return true_s, np.abs(error_s), sure > 0, clock


def ramp(*corners):
    return lambda at_s: float(np.interp(at_s, corners[::2], corners[1::2]))


@pytest.mark.parametrize(
    ("backlog_s", "over_s"), [(0.3, 4), (0.1, 3), (0.05, 2), (1.0, 2), (2.0, 20), (0.08, 8)]
)
def test_an_early_backlog_holds_until_it_has_drained(backlog_s, over_s):
    true_s, error_s, sure, _ = follow(ramp(0, backlog_s, over_s, 0))
    assert error_s[sure].max() < 0.003
    assert sure[true_s > over_s + 4].all()


@pytest.mark.parametrize(
    "corners",
    [(20, 0, 20.01, 0.5, 22, 0), (20, 0, 24, 0.2, 30, 0), (20, 0, 20.01, 0.04, 30, 0.04, 30.1, 0)],
)
def test_a_later_backlog_never_moves_the_line(corners):
    true_s, error_s, sure, _ = follow(ramp(*corners))
    assert error_s[true_s > 1].max() < 0.002
    assert sure[true_s > corners[-2] + 1].all()


@pytest.mark.parametrize("true_hz", [488, 490, 497, 499, 499.4, 500.3, 501, 503, 512])
def test_a_rate_that_is_off_is_measured_and_followed(true_hz):
    true_s, error_s, sure, clock = follow(lambda _: 0.0, true_hz=true_hz)
    assert error_s[sure].max() < 0.009
    assert sure[true_s > 14].all()
    assert error_s[true_s > 14].max() < 0.001
    assert clock.delivered_hz == pytest.approx(true_hz, abs=0.05)


@pytest.mark.parametrize("true_hz", [250, 450, 1000])
def test_another_rate_altogether_is_never_trusted(true_hz):
    _, _, sure, clock = follow(lambda _: 0.0, true_hz=true_hz, seconds=20)
    assert not sure.any()
    assert clock.delivered_hz == pytest.approx(true_hz, rel=0.002)


def test_a_step_towards_earlier_is_followed():
    true_s, error_s, sure, _ = follow(ramp(20, 0.2, 20.001, 0))
    assert not sure[(true_s > 20.1) & (true_s < 22)].any()
    assert sure[true_s > 25].all()
    assert error_s[true_s > 25].max() < 0.001


@pytest.mark.parametrize(
    "corners",
    [
        (5, 0, 5.01, 0.04),
        (20, 0, 20.01, 0.04),
        (20, 0, 200, 1.0),
        (20, 0, 20.01, 0.015, 40, 0.015, 40.01, 0.03, 60, 0.03, 60.01, 0.045),
    ],
)
def test_samples_that_turn_late_for_good_are_never_taken_for_new(corners):
    true_s, error_s, sure, _ = follow(ramp(*corners), seconds=200)
    assert sure[(true_s > 1) & (true_s < corners[0])].all()
    assert error_s[sure].max() < 0.02
    assert not sure[true_s > 60].any()


def test_with_a_loopback_to_check_it_a_step_towards_later_is_followed():
    true_s, error_s, sure, _ = follow(ramp(20, 0, 20.01, 0.2), checked=True)
    assert sure[true_s > 26].all()
    assert error_s[true_s > 26] == pytest.approx(0.2, abs=0.001)


@pytest.mark.parametrize(("jitter_s", "age_s"), [(0.004, 0.02), (0.012, 0.06)])
def test_a_jittery_stream_is_trusted(jitter_s, age_s):
    true_s, error_s, sure, clock = follow(lambda _: 0.0, jitter_s=jitter_s, age_s=age_s)
    assert sure[true_s > 5].mean() > 0.97
    assert error_s[true_s > 5].max() < 0.003
    assert clock.lines <= 2
