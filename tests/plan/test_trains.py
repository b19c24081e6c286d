"""The rule on trains: published patterns, the table's edges, approvals, and a second judge."""

import math

import numpy as np
import pytest

from tests.support.train_judge import PRINTED_S, last_passes, most_pulses
from thetalock.model.design.safety import ApprovedPattern
from thetalock.model.stimulus import Output, Pulse, Stimulus, train
from thetalock.plan.trains import FastBursts, PastApproval, TmsHistory


def tms(pulses, rate_hz, percent, level=math.nan):
    first = Pulse(0.0, Output.TMS, level, percent_of_resting=percent)
    return Stimulus.of(train(first, pulses, 1 / rate_hz))


def approval(pulses, rate_hz, interval_s, stimuli, percent):
    return ApprovedPattern(
        pulses=pulses,
        rate_hz=rate_hz,
        interval_s=interval_s,
        stimuli=stimuli,
        max_percent_of_threshold=percent,
        approval="the board",
    )


def given(stimulus, count, interval_s, *approved):
    """How many of them pass before the first objection."""
    history = TmsHistory(approved)
    for n in range(count):
        if history.objection(stimulus, n * interval_s):
            return n
        history.add(stimulus, n * interval_s)
    return count


@pytest.mark.parametrize(
    ("pulses", "rate_hz", "percent", "count", "interval_s", "passing"),
    [
        (41, 20, 100, 1, 9, 1),
        (42, 20, 100, 1, 9, 0),
        (42, 20, math.nan, 1, 9, 0),
        (42, 20, 50, 1, 9, 0),
        (100, 25, 130, 3, 30, 0),
        (5, 200, 160, 1, 9, 1),
        (6, 26, 80, 1, 9, 0),
        (25, 25, 100, 60, 1, 1),
        (50, 10, 110, 20, 5, 1),
        (50, 10, 110, 20, 9.8, 1),
        (50, 10, 110, 20, 9.9, 20),  # a rest of 5 s
        (40, 10, 120, 75, 30, 75),
        (3, 50, 130, 50, 0.2, 1),
        (3, 50, 80, 50, 0.2, 1),
        (3, 100, 80, 50, 0.99, 1),
        (3, 100, 80, 200, 1, 200),
        (3, 100, 100, 200, 1, 10),
        (3, 100, math.nan, 200, 1, 10),
        (3, 100, 120, 400, 1, 10),
        (5, 200, 160, 300, 1, 3),
        (1, 1, 130, 900, 1, 50),
        (1, 1, 130, 900, 1.001, 50),
        (1, 1, 120, 900, 1, 360),
        (1, 1, 110, 900, 1, 900),
        (1, 1, 200, 900, 1.1, 900),
        (2, 400, 120, 900, 4, 900),
    ],
)
def test_how_much_of_a_pattern_passes(pulses, rate_hz, percent, count, interval_s, passing):
    assert given(tms(pulses, rate_hz, percent), count, interval_s) == passing


@pytest.mark.parametrize("rate_hz", PRINTED_S)
def test_each_cell_of_the_table_is_the_edge(rate_hz):
    for percent in range(100, 230, 10):
        if (most := most_pulses(rate_hz, percent)) < 400:
            assert given(tms(most, rate_hz, percent), 1, 1)
            assert not given(tms(most + 1, rate_hz, percent), 1, 1)


def test_only_the_dials_rounding_is_forgiven():
    assert given(tms(41, 20, 100 * 43 / 42.5, level=43), 1, 1)
    assert not given(tms(41, 20, 100 * 43 / 42.4, level=43), 1, 1)


def test_both_coils_count_and_a_current_does_not():
    half = tms(21, 10, 100)
    for output, passes in ((Output.TMS2, False), (Output.ELECTRICAL, True)):
        between = [p._replace(at_s=p.at_s + 0.05, output=output) for p in half.pulses]
        assert bool(given(Stimulus.of([*half.pulses, *between]), 1, 1)) == passes


def test_bursts_within_one_stimulus_are_bursts_too():
    triplet = tms(3, 50, 80).pulses
    theta = Stimulus.of(p._replace(at_s=p.at_s + 0.2 * n) for n in range(10) for p in triplet)
    assert isinstance(TmsHistory([]).objection_alone(theta), FastBursts)
    at_its_mean_rate = approval(30, 29 / 1.84, 10, 20, 80)
    assert not given(theta, 1, 10, at_its_mean_rate)
    uneven = Stimulus.of(p._replace(at_s=p.at_s + at_s) for at_s in (0, 0.3, 2) for p in triplet)
    assert TmsHistory([]).objection_alone(uneven) == FastBursts(pytest.approx(0.3))


ITBS, CTBS = approval(3, 50, 0.2, 10, 80), approval(3, 50, 0.2, 200, 70)


@pytest.mark.parametrize(
    ("stimulus", "interval_s", "passing"),
    [
        (tms(3, 50, 80), 0.2, 10),
        (tms(3, 50, 70), 0.2, 200),
        (tms(3, 50, 81), 0.2, 1),
        (tms(3, 50, math.nan), 0.2, 1),
        (tms(4, 50, 70), 0.2, 1),
        (tms(3, 60, 70), 0.2, 1),
        (tms(3, 50, 70), 0.19, 1),
    ],
)
def test_an_approval_covers_that_very_pattern_wherever_it_is_listed(stimulus, interval_s, passing):
    assert given(stimulus, 300, interval_s, ITBS, CTBS) == passing
    assert given(stimulus, 300, interval_s, CTBS, ITBS) == passing


def test_an_approved_interval_holds_across_a_rest():
    long, approved = tms(100, 25, 130), approval(100, 25, 30, 1, 130)
    assert given(long, 3, 30, approved) == 3
    history = TmsHistory([approved])
    history.add(long, 0.0)
    history.add(tms(1, 1, 100), 12.0)
    assert history.objection(long, 20.0) == PastApproval(approved)
    assert history.rested_s(long) == 30


def test_an_approved_count_holds_where_the_mean_rate_is_low():
    assert given(tms(6, 50, 100), 9, 4, approval(6, 50, 4, 1, 100)) == 1


@pytest.mark.parametrize("seed", range(12))
def test_a_second_judge_agrees_on_drawn_stimuli(seed):
    rng, history, so_far, verdicts, end_s = np.random.default_rng(seed), TmsHistory([]), [], [], 0.0
    for turn in range(250):
        if not turn % 12 or rng.random() < 0.15:
            pulses = rng.choice([1, 1, 1, 2, 3, 3, 5, 6, 12, 30])
            rate_hz = rng.choice([1, 3, 5, 9, 10, 20, 25, 30, 100])
            percent = rng.choice([80, 80, 99, 100, 115, 130, 160, 200, 225])
            gap_s = rng.choice([0.05, 0.3, 0.8, 0.98, 1.0, 1.0, 1.9, 4.9, 5.0])
        stimulus, onset_s = tms(pulses, rate_hz, percent), end_s + gap_s
        asked = [onset_s + pulse.at_s for pulse in stimulus.pulses], percent
        verdicts.append(passes := last_passes([*so_far, asked]))
        assert (history.objection(stimulus, onset_s) is None) == passes, (so_far[-9:], asked)
        if passes:
            history.add(stimulus, onset_s)
            so_far, end_s = [*so_far, asked], asked[0][-1]
    assert 25 < sum(verdicts) < 225
