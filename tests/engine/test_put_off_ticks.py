"""Ticks that no plan rests on are made later, several at once. Nothing else may change."""

import numpy as np
import pytest

from tests.support.bench import Bench
from thetalock.bus import commands
from thetalock.model.reasons import Cause, Reason

FOLLOWED = {"outlets": {"phase": "phase"}}  # such a rig gets each tick at once


def ticks_and_edges(rig, chunk_s, target_deg):
    bench, behind = Bench(rig=rig | {"timing": {"max_sample_age_ms": 60}}, chunk_s=chunk_s), []
    bench.request["target_deg"] = target_deg
    ring = bench.shared.tick_ring()
    for number, moment_s in enumerate(np.arange(0.011, 5, 0.011)):
        bench.run_until(moment_s)
        behind.append(bench.board.ticks - ring.written)
        if number % 17 == 0:
            bench.set_gates(amplitude_uv=100.0 if number % 51 == 0 else 1.0)
        if number % 97 == 0:
            bench.send(commands.CancelRequest(Reason(Cause.REPLACED)))
        if number == 290:
            bench.send(commands.Configure(2, bench.setup))
    bench.engine.finish()
    return ring.read(0, ring.written), bench.box.writes, max(behind)


@pytest.mark.parametrize(("chunk_s", "target_deg"), [(0.001, 180.0), (0.031, np.nan)])
def test_ticks_and_pulses_are_those_of_an_engine_that_puts_nothing_off(chunk_s, target_deg):
    ticks, edges, behind = ticks_and_edges({}, chunk_s, target_deg)
    prompt_ticks, prompt_edges, prompt_behind = ticks_and_edges(FOLLOWED, chunk_s, target_deg)
    assert (prompt_behind, len(edges) > 20) == (0, True)
    assert 4 <= behind <= 14
    np.testing.assert_allclose(ticks, prompt_ticks, rtol=1e-9)
    np.testing.assert_allclose(edges, prompt_edges, rtol=0, atol=1e-9)
