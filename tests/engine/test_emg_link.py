"""A second device's samples are placed in time, whatever its crystal and its cable do."""

import math

import numpy as np
import pytest

from tests.support import files
from thetalock import FaultError
from thetalock.bus.emg_state import EmgBoard
from thetalock.bus.shared import Segment, Shared
from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.clock import VirtualClock
from thetalock.engine.emg_link import EmgLink
from thetalock.engine.emg_watch import EmgWatch
from thetalock.model.events import Request
from thetalock.model.gates import Hold
from thetalock.model.rig import Rig
from thetalock.model.stream import StreamInfo
from thetalock.model.table import parse

RATE_HZ, CHUNK = 500.0, 25
MEASURING, GATED, FREE = (
    Request(1, "", 0, 0, 0, step=step, muscle_state=state)
    for step, state in ((3, ""), (4, "rest"), (4, ""))
)


class Stopwatch(Amplifier):
    """Each sample holds the second in which it was taken, and when in it. It is 200 ppm fast."""

    def __init__(self, lab):
        self._lab, self._random = lab, np.random.default_rng(0)

    def open(self):
        return StreamInfo(RATE_HZ, self._lab.channels)

    def start(self):
        self._zero_s, self._count = self._lab.clock.now(), 0

    def read(self, wanted, timeout_s):
        lab, lost = self._lab, self._lab.lose
        if lab.unplugged:
            raise FaultError("Gone.")
        lab.lose, self._count = 0, self._count + lost + CHUNK
        times_s = self._zero_s + np.arange(self._count - CHUNK, self._count) / RATE_HZ / 1.0002
        lab.clock.sleep_until(times_s[-1] + 0.03 + self._random.exponential(0.002))
        return Block(np.column_stack(divmod(times_s, 1)).astype("f4"), lab.clock.now(), lost)


class Lab:
    def __init__(self):
        given = {"emg": {"kind": "lsl", "stream": "EMG"}, "timing": {"emg_delay_ms": 30}}
        rig = parse(Rig, files.RIG | given, "rig")
        self.clock, self.events = VirtualClock(), []
        self.channels, self.lose, self.unplugged = ("APB", "FDI"), 0, False
        self.shared = shared = Shared(samples=Segment(0), emg=Segment(100_000))
        shared.board.engine_beat_s = 1.0
        self.link = EmgLink(rig, lambda: Stopwatch(self), shared, self.clock)
        self.link.open()
        self.watch = EmgWatch(rig.timing, {3}, shared, lambda e, _: self.events.append(e), 1000.0)

    def run(self, seconds):
        end_s = self.clock.now() + seconds
        while self.clock.now() < end_s:
            self.link.step(0.02)
        self.watch.review(None, self.clock.now())
        return self

    def held(self):
        now_s = self.clock.now()
        return [self.watch.holds(each, now_s) == Hold.EMG for each in (MEASURING, GATED, FREE)]

    def error_ms(self):
        """Of the sample that the clock gives for a moment just past."""
        moment_s = self.clock.now() - 0.2
        sample = EmgBoard(self.shared).state.sample_at(moment_s)
        row = self.shared.emg_ring(2).read(int(sample), int(sample) + 1)[0]
        return 1e3 * (row.astype(float).sum() + sample % 1 / RATE_HZ - moment_s)


def test_the_clock_follows_drift_and_lost_samples():
    lab = Lab()
    assert lab.run(0.3).held() == [True, True, False]  # not timed yet
    assert abs(lab.run(300).error_ms()) < 1  # by the stated rate it would be 60
    for lost in (40, 5000):
        lab.lose = lost
        assert abs(lab.run(lost / RATE_HZ + 3).error_ms()) < 1
        assert lab.held() == [False] * 3
    gaps = [(e.rows, e.lost_samples) for e in lab.events if e.table == "emg/gaps"]
    assert gaps == [(40, 40), (2000, 5000)]


def test_only_what_depends_on_a_dead_device_waits_until_it_is_back_as_it_was():
    lab = Lab().run(3)
    lab.unplugged = True
    assert lab.run(0.15).held() == [True, True, False]
    assert not lab.watch.problem(MEASURING, lab.clock.now())
    lab.run(1)
    assert math.isnan(lab.events[-1].emg_sample)
    assert "EMG device has sent nothing" in lab.watch.problem(MEASURING, lab.clock.now())
    assert not lab.watch.problem(FREE, lab.clock.now())
    lab.unplugged, lab.channels = False, ("FDI", "APB")
    assert lab.run(3).held() == [True, True, False]
    assert "other channels" in lab.watch.problem(GATED, lab.clock.now())
    lab.channels = ("APB", "FDI")
    assert lab.run(4).held() == [False] * 3
    assert lab.error_ms() == pytest.approx(0, abs=1)
