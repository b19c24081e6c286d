"""A write to the box that stalls, on a virtual clock."""

import math

import pytest

from tests.support.bench import Bench
from thetalock.model.events import SLOW_WRITE, Pulse


def test_a_slow_write_is_a_late_pulse_of_full_width_and_no_fault():
    bench, stalls = Bench(), iter([0.025])
    clock = bench.clock
    bench.box.on_write = lambda lines: lines and clock.sleep_until(clock.now() + next(stalls, 0))
    bench.run_until(3.0)
    late, _, dropped, *rest = bench.of(Pulse)
    assert (late.actual_s - late.planned_s, late.reason) == (pytest.approx(0.025), SLOW_WRITE)
    assert bench.box.writes[2] == (pytest.approx(late.actual_s + 0.001, abs=1e-6), 0)
    assert math.isnan(dropped.actual_s)
    assert (rest[-1].reason, bench.faults()) == ("", [])
