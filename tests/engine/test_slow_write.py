"""A write to the box that stalls, on a virtual clock."""

import itertools
import math

import numpy as np
import pytest

from tests.support.bench import Bench
from thetalock.model.events import Outcome, PulseResult
from thetalock.model.reasons import Cause


def test_a_slow_write_is_a_late_pulse_of_full_width_and_no_fault():
    bench, stalls = Bench(), iter([0.025])
    clock = bench.clock
    bench.box.on_write = lambda lines: lines and clock.sleep_until(clock.now() + next(stalls, 0))
    bench.run_until(3.0)
    late, _, dropped, *rest = bench.of(PulseResult)
    assert (late.actual_s - late.planned_s, late.reason.cause) == (
        pytest.approx(0.025),
        Cause.SLOW_WRITE,
    )
    assert bench.box.writes[2] == (pytest.approx(late.actual_s + 0.001, abs=1e-6), 0)
    assert math.isnan(dropped.actual_s)
    assert not rest[-1].reason
    assert not bench.faults()


def stalling(write, stall_s, **changes):
    """One write of the first triplet stalls: the even ones raise the line, the odd lower it."""
    bench = Bench(**changes)
    bench.request |= {"electrical_pulses": 0}
    clock, box, numbers = bench.clock, bench.box, itertools.count()
    plain = box.write

    def write_late(lines):
        clock.sleep_until(clock.now() + stall_s * (next(numbers) == write))
        plain(lines)

    box.write = write_late
    return bench.run_until(4.0)


@pytest.mark.parametrize("pulse_ms", [1.0, 8.0])
@pytest.mark.parametrize("write", [0, 2])
def test_a_slow_write_never_squeezes_the_rest_of_its_burst(write, pulse_ms):
    bench = stalling(write, 0.007, rig={"trigger": {"pulse_ms": pulse_ms}})
    sent = [pulse for pulse in bench.of(PulseResult) if not math.isnan(pulse.actual_s)]
    assert [pulse.actual_s - bench.start_s for pulse in sent] == pytest.approx(bench.rises())
    assert np.diff(bench.rises()).min() == pytest.approx(0.01)
    assert [outcome.status for outcome in bench.of(Outcome)][:2] == ["partial", "fired"]


@pytest.mark.parametrize("stall_s", [0.009, 0.0095, 0.00995])
def test_a_line_that_fell_late_stays_low_long_enough_to_be_seen(stall_s):
    moments_s, levels = np.array(stalling(1, stall_s).box.writes[1:]).T
    assert np.diff(moments_s)[levels[:-1] == 0].min() > 0.00019


@pytest.mark.parametrize("stall_s", [0.05, 0.1, 0.19])
def test_the_least_interval_counts_from_a_slow_write(stall_s):
    onsets_s = stalling(0, stall_s, safety={"min_interval_s": 0.6}).onsets()
    assert np.diff(onsets_s).min() >= 0.6
