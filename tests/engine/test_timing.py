"""Where the engine puts its pulses, against a sine whose phase is known."""

import math

import numpy as np
import pytest

from tests.support.bench import FZ, Bench
from thetalock.bus.shared import Mailbox
from thetalock.model.events import Decision, Flip, Outcome, PulseResult, Stamped


@pytest.mark.parametrize("rate_hz", [128, 160, 250, 500, 1450, 2048, 10_000])
@pytest.mark.slow
def test_any_rate_hits_the_trough(rate_hz):
    errors_deg = Bench(rate_hz=rate_hz).run_until(5).errors_deg()
    assert len(errors_deg) >= 6
    assert np.abs(errors_deg).max() < 2.0  # one tick is 9° or more


@pytest.mark.parametrize("target_deg", [0.0, 90.0, 270.0])
def test_other_targets(target_deg):
    bench = Bench()
    bench.request["target_deg"] = target_deg
    errors_deg = bench.run_until(4).errors_deg(target_deg)
    assert len(errors_deg) >= 4
    assert np.abs(errors_deg).max() < 2.0


def test_any_phase_fires_as_soon_as_it_may():
    bench = Bench()
    bench.request["target_deg"] = math.nan
    np.testing.assert_allclose(np.diff(bench.run_until(4).onsets()), 0.501, atol=1e-4)


def test_the_pattern_on_the_wire():
    bench = Bench().run_until(1.4)
    times_s, levels = np.array(bench.box.writes[1:7]).T
    assert levels.tolist() == [3, 0, 1, 0, 3, 0]
    np.testing.assert_allclose(1e3 * (times_s - times_s[0]), [0, 1, 10, 11, 20, 21], atol=1e-3)
    assert len(bench.of(PulseResult)) == 5


def test_a_marker_raises_no_line_and_needs_no_arming():
    bench = Bench(armed=False)
    bench.request = {"target_deg": 180.0}
    outcomes = bench.run_until(3).of(Outcome)
    assert [outcome.status for outcome in outcomes] == ["marked"] * 4
    assert len(bench.box.writes) == 1


def test_an_offset_of_the_electrodes_changes_nothing():
    bench = Bench()
    bench.amplifier.spoil = lambda samples, seconds: samples[:, FZ].__iadd__(40_000)
    assert np.abs(bench.run_until(4).errors_deg()).max() < 2.0


@pytest.mark.parametrize(("late_ms", "chunk_s"), [(3, 0.004), (50, 0.02)])
@pytest.mark.slow
def test_a_stated_delay_is_compensated(late_ms, chunk_s):
    timing = {"max_delay_ms": 60, "max_sample_age_ms": 25}
    biases_deg = [
        Bench(late_s=late_ms / 1e3, chunk_s=chunk_s, rig={"timing": timing | {"delay_ms": stated}})
        .run_until(5)
        .errors_deg()
        .mean()
        for stated in (0, late_ms)
    ]
    assert biases_deg[0] == pytest.approx(late_ms * 6.5 * 0.36, abs=2)
    assert biases_deg[1] == pytest.approx(0, abs=2)


@pytest.mark.slow
def test_a_request_is_told_why_nothing_came():
    bench = Bench()
    bench.set_gates(amplitude_uv=100.0)
    (outcome,) = bench.run_until(30.1).of(Outcome)
    assert outcome.status == "expired"
    assert str(outcome.reason).startswith("held by weak rhythm 100%")
    assert not bench.of(Decision)


def test_no_code_raises_a_stimulator_line():
    lines = {"tms": 0, "electrical": 1, "codes": [2, 5, 7]}
    bench = Bench(rig={"trigger": {"lines": lines}})
    bench.request = None
    screen = Mailbox(bench.shared.from_screen)
    for code in range(1, 256):
        screen.send(Stamped(Flip(1, "scene", code, 0), bench.clock.now(), 0.0, 0))
        bench.run_until(bench.now_s + 0.02)
    levels = [level for _, level in bench.box.writes]
    assert not any(level & 0b01011011 for level in levels)
    assert [level for level in levels if level][:4] == [0b100, 0b100000, 0b100100, 0b10000000]
    assert levels[-1] == 0
