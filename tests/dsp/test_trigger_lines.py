"""Trigger channels as ports, amplifiers and analogue inputs give them."""

import numpy as np
import pytest
from scipy import signal

from thetalock.dsp.trigger_lines import TriggerInput, find_markers

ONSETS = list(range(500, 8500, 500))
MK2_IDLE = -(2**23) + 2**20


def pulses(start=0, length=5):
    line = np.zeros(9000)
    for onset in ONSETS:
        line[onset + start : onset + start + length] = 1
    return line


def changes(line):
    """As Brain Products' LSL programs send it."""
    return np.where(np.diff(line, prepend=line[0]), line, -1)


def found(line):
    names = {}
    for name, at in find_markers(line, "TTL"):
        names.setdefault(name, []).append(at)
    return names


def noise(sd):
    return np.random.default_rng(0).normal(0, sd, 9000)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (5 * pulses(), "5"),
        (5 * pulses(length=1), "5"),
        (5 * pulses(length=400), "5"),
        (255 - 250 * pulses(length=50), "5"),
        (255 - 255 * pulses(), "0"),
        (np.where(np.arange(9000) < 50, 0, 255) - 250 * pulses(), "5"),
        (changes(5 * pulses()), "5"),
        (changes(5 * pulses(length=1)), "5"),
        (changes(255 - 250 * pulses(length=50)), "5"),
        (changes(pulses(length=1) + 5 * pulses(1, 8)), "5"),
        (6 * pulses(length=1) - 1, "5"),
        (-1 - 250 * pulses(), "65285"),
        (MK2_IDLE + 5 * pulses(), "5"),
        (2**20 + 2**16 * (np.arange(9000) < 300) + 5 * pulses(), "5"),
        (-32768 * pulses(), "32768"),
        (100_000 * pulses(), "100000"),
        (4.9989 * pulses() + 0.0011, "5"),
        (np.where(pulses(-100) > 0, np.nan, 255 - 250 * pulses()), "5"),
        (pulses(length=1) + 5 * pulses(1, 8) + 4 * pulses(9, 1), "5"),  # bits settle one by one
    ],
)
def test_a_code_is_found_where_it_begins(line, name):
    assert found(line) == {name: ONSETS}


def test_a_step_down_to_another_code_is_a_marker():
    earlier = [onset - 50 for onset in ONSETS]
    assert found(8 * pulses(-50, 50) + 5 * pulses()) == {"8": earlier, "5": ONSETS}


def test_a_code_that_outlasts_another_counts_once():
    assert found(8 * pulses(-50, 100) + pulses())["8"] == [onset - 50 for onset in ONSETS]


def test_a_line_that_holds_each_code_never_rests():
    line = np.repeat([0, 2, 1, 2, 1, 2], [50, 400, 300, 400, 300, 400]).astype(float)
    assert found(line) == {"2": [50, 750, 1450], "1": [450, 1150]}


@pytest.mark.parametrize(
    "line",
    [
        3000 * pulses() + 20 + noise(5),
        np.rint(3000 * pulses() + 20 + noise(5)),
        np.rint(3000 * pulses() + 20 + noise(0.25)),
        5 - 5 * pulses(length=50) + noise(0.02),
        0.003 * pulses(),
        np.rint(signal.lfilter([0.7], [1, -0.3], 3000 * pulses())),
        signal.lfilter([1, -1], [1, -0.9], 3000 * pulses(length=50)) + noise(5),  # an AC input
        3000 * pulses() + 30 * np.sin(np.arange(9000) * 0.63),
    ],
)
def test_a_voltage_gives_one_marker_a_pulse(line):
    assert found(line) == {"TTL": ONSETS}


@pytest.mark.parametrize("line", [noise(5), np.rint(noise(0.3)), np.zeros(99), np.full(9, np.nan)])
def test_an_unused_input_gives_none(line):
    assert found(line) == {}


@pytest.mark.parametrize("chunk", [1, 7, 500])
@pytest.mark.parametrize(
    ("line", "active_low_mask"),
    [
        (4 * pulses(), 0),
        (4 * pulses() + 8, 0),
        (MK2_IDLE + 4 * pulses() + 2**16 * pulses(2), 0),
        (np.where(pulses(-100) > 0, np.nan, 4 - 4 * pulses()), 4),
        (changes(4 * pulses()), 0),
        (changes(4 * pulses(length=1)), 0),
        (changes(255 - 4 * pulses()), 255),
        (5 * pulses() - 1, 0),
        (-1 - 4 * pulses(), 0xFFFF),
    ],
)
def test_live_only_the_true_bit_rises(line, active_low_mask, chunk):
    live, line = TriggerInput(active_low_mask), line[:1100].astype(np.float32)
    rises = [
        (first + row, bits)
        for first in range(0, len(line), chunk)
        for row, bits in live.rises(line[first : first + chunk])
    ]
    assert rises == [(500, 4), (1000, 4)]


def test_changes_that_overlap_count_once():
    line = changes(8 * pulses(-50, 100) + pulses())
    assert TriggerInput().rises(line[:900]) == [(450, 8), (500, 1)]
    assert found(line) == {"8": [onset - 50 for onset in ONSETS], "9": ONSETS}
