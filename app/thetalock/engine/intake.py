"""The EEG's intake: its clock is the one by which pulses leave, less the loop's delay."""

import math

from thetalock.bus.shared import Shared
from thetalock.devices.amplifier import Block
from thetalock.engine.pulser import Publish
from thetalock.engine.stream_intake import StreamIntake
from thetalock.loop.delay import DelayMeter
from thetalock.loop.sample_clock import SampleClock
from thetalock.model.events import Delay, Request, Setting
from thetalock.model.rig import Rig
from thetalock.model.stream import StreamInfo

# No pulse may leave to measure a lag again, and a resume keeps it until the rig's file changes.
_ANEW = "After a change at the device itself, note it in the rig's description."


class Intake(StreamIntake):
    _after_a_step = ", so pulses may be that late. A loopback wire would measure it."

    def __init__(
        self, stream: StreamInfo, rig: Rig, shared: Shared, publish: Publish, *, aims: bool
    ) -> None:
        """`aims`: the protocol times stimuli by the EEG."""
        self._timing, self._board, self._aims = rig.timing, shared.board, aims
        self._max_age_s = rig.timing.max_sample_age_ms / 1e3
        self._loopback_mask = rig.loopback_mask
        wired = rig.trigger.lines.loopback is not None
        clock = SampleClock(stream.rate_hz, self._max_age_s, checked=wired)
        super().__init__(stream, shared.sample_ring(len(stream.channels)), clock, publish)
        self.meter = DelayMeter(1 / stream.rate_hz) if wired else None
        self.filter_s = rig.timing.filter_delay_ms / 1e3
        self._rig_delay_s = self._board.delay_s = rig.timing.delay_ms / 1e3 + self.filter_s
        self.lag_s = 0.0  # what the pulses themselves have shown, on top of that

    @property
    def delay_s(self) -> float:
        return self._rig_delay_s + self.lag_s

    def pulse_time_s(self, sample: float) -> float:
        """When a pulse must leave to coincide with this sample."""
        return self.clock.time_s(sample) - self.delay_s

    def is_stale(self, sample: float, now_s: float) -> bool:
        return not now_s - self.clock.time_s(sample) <= self._max_age_s

    def _notice(self, block: Block, first: int) -> None:
        if block.triggers:
            self._measure_delay(block, first)
        board, delay_s = self._board, self.delay_s
        board.delay_s, board.lag_s = delay_s, self.lag_s
        board.origin_s = origin_s = self.clock.time_s(0) - delay_s
        board.sample_s = (self.clock.time_s(1e6) - delay_s - origin_s) / 1e6
        if block.lost_before:
            board.lost_samples += block.lost_before

    def _take_new_line(self, now_s: float) -> None:
        if self.meter and self._lines_seen:
            self.meter.forget()  # the delay counts from the line
        super()._take_new_line(now_s)

    def delay_holds(self, request: Request | None, now_s: float) -> bool:
        if self.meter:
            self._board.delay_measured = valid = self.meter.is_valid(now_s)
            if not valid:
                return True
        return bool(self.too_late(request))

    def too_late(self, request: Request | None) -> str | None:
        """A fault's words, if the delay is past the limit for this request.

        A test pulse aims at nothing, and its response is timed from where it lands. But where the
        loopback alone is past the limit, a search would be given in vain.
        """
        if not (self._aims and request):
            return None
        delay_s = min(self.delay_s, self._rig_delay_s) if request.test else self.delay_s
        if not (why := self._timing.too_late_to_aim(1e3 * delay_s)):
            return None
        return f"{why} {_ANEW} Then resume." if self.lag_s else f"{why} Then resume."

    def _measure_delay(self, block: Block, first: int) -> None:
        for position, bits in block.triggers:
            if self._board.records_triggers:
                self._publish(Setting("trigger", first + position, str(bits)), block.arrival_s)
            if self.meter and bits & self._loopback_mask:
                delay_s = self.meter.echo(self.clock.time_s(first + position), block.arrival_s)
                if delay_s is not None:
                    self._publish(Delay(delay_s * 1e3), block.arrival_s)
                if not math.isnan(self.meter.delay_s):
                    self._rig_delay_s = self.meter.delay_s + self.filter_s
