"""The guard keeps the limits of one stimulus, and the rule on trains, whatever was planned."""

import math

import numpy as np
import pytest

from tests.support.bench import Bench
from thetalock.model.events import Outcome
from thetalock.model.reasons import Cause

ITBS = {"pulses": 3, "rate_hz": 50, "interval_s": 0.2, "stimuli": 10}
ITBS |= {"max_percent_of_threshold": 80, "approval": "the board"}


def asking(stimulus, *, subject=True, **safety):
    safety = {"min_interval_s": 0.2, "approved": []} | safety
    bench = Bench(rate_hz=250, subject=subject, safety=safety)
    bench.request = {"open_loop": True, "tms_percent": 50} | stimulus
    return bench


def burst(pulses, rate_hz, percent):
    return {"tms_pulses": pulses, "tms_spacing_s": 1 / rate_hz, "percent_of_resting": percent}


@pytest.mark.parametrize(
    ("stimulus", "safety", "words"),
    [
        (burst(3, 200, 80), {"max_burst_rate_hz": 100}, "max_burst_rate_hz of 100"),
        (burst(1, 1, 200), {"max_percent_of_threshold": 130}, "resting threshold is 200"),
        (burst(100, 25, 130), {"min_interval_s": 9}, "the published limit for that is 0.24 s"),
    ],
)
def test_a_stimulus_past_a_limit_is_a_fault(stimulus, safety, words):
    bench = asking(stimulus, **safety).run_until(2)
    assert not len(bench.rises())
    assert words in bench.faults()[0]
    assert not bench.board.armed


def test_a_train_that_has_lasted_too_long_waits_out_a_rest_without_a_fault():
    bench = asking(burst(1, 1, 200)).run_until(8)
    gaps_s = np.diff(bench.rises())
    assert np.flatnonzero(gaps_s > 1).tolist() == [6]  # 5 Hz at 200 % may last 1.4 s
    assert 5 <= gaps_s[6] < 5.1
    refused = [outcome for outcome in bench.of(Outcome) if not outcome.happened]
    assert {(each.status, each.reason.cause) for each in refused} == {("cancelled", Cause.REST_DUE)}
    assert len(refused) == 1  # the second train is under way
    assert not bench.faults()
    assert bench.board.tms_pulses == len(bench.rises())


@pytest.mark.parametrize(("approved", "bursts"), [([], 1), ([ITBS], 10)])
def test_fast_bursts_need_an_approval(approved, bursts):
    assert len(asking(burst(3, 50, 80), approved=approved).run_until(5).rises()) == 3 * bursts


def test_a_bench_is_exempt_from_the_rule_on_trains_alone():
    assert len(asking(burst(3, 50, math.nan), subject=False).run_until(3).rises()) > 20
    limited = asking(burst(3, 200, math.nan), subject=False, max_burst_rate_hz=100)
    assert not len(limited.run_until(3).rises())
