"""Takes the amplifier's blocks: numbers them, times them, and shares them."""

import math
from collections.abc import Iterator

import numpy as np

from thetalock.bus.shared import Shared
from thetalock.devices.amplifier import Block
from thetalock.engine.pulser import Publish
from thetalock.loop.delay import DelayMeter
from thetalock.loop.sample_clock import SampleClock
from thetalock.model.arrays import Samples
from thetalock.model.events import Delay, Gap, Message, Setting
from thetalock.model.rig import Rig
from thetalock.model.stream import StreamInfo

_MAX_FILL_S = 4.0  # of NaN at once; more would overrun the recorder
_CLOCK_PATIENCE_S = 15.0
_RATE_ERROR = 0.003


class Intake:
    def __init__(self, stream: StreamInfo, rig: Rig, shared: Shared, publish: Publish) -> None:
        self._stream, self._timing, self._publish = stream, rig.timing, publish
        self._board, self._ring = shared.board, shared.sample_ring(len(stream.channels))
        self._max_age_s = rig.timing.max_sample_age_ms / 1e3
        self._loopback_mask = rig.loopback_mask
        wired = rig.trigger.lines.loopback is not None
        self.clock = SampleClock(stream.rate_hz, self._max_age_s, checked=wired)
        self._lines_seen, self._told_hz, self._told_risen_s = 0, stream.rate_hz, 0.0
        self.meter = DelayMeter(1 / stream.rate_hz) if wired else None
        self.delay_s = self._board.delay_s = rig.timing.delay_ms / 1e3
        self.count = 0

    def take(self, block: Block) -> Iterator[Samples]:
        """Yields the rows that the block adds: NaN for any gap, then its samples."""
        rows = min(
            max(block.lost_before, int(block.restarted)), round(_MAX_FILL_S * self._stream.rate_hz)
        )
        if block.restarted or rows < block.lost_before:
            self.clock.restart()
        first = self.count + rows
        self.count = first + len(block.samples_uv)
        self.clock.observe(self.count - 1, block.arrival_s)
        if self.clock.lines != self._lines_seen:
            self._take_new_line(block.arrival_s)
        if block.triggers:
            self._measure_delay(block, first)
        self._board.origin_s = origin_s = self.pulse_time_s(0)
        self._board.sample_s = (self.pulse_time_s(1e6) - origin_s) / 1e6
        for event in block.events:
            self._publish(event, block.arrival_s)
        if rows:
            self._board.lost_samples += block.lost_before
            self._publish(Gap(first - rows, rows, block.lost_before), block.arrival_s)
            missing = np.full((1, len(self._stream.channels)), np.nan, np.float32)
            self._ring.extend(filler := np.broadcast_to(missing, (rows, missing.shape[1])))
        self._ring.extend(block.samples_uv)
        if rows:
            yield filler
        yield block.samples_uv

    def pulse_time_s(self, sample: float) -> float:
        """When a pulse must leave to coincide with this sample."""
        return self.clock.time_s(sample) - self.delay_s

    def is_stale(self, sample: float, now_s: float) -> bool:
        return not now_s - self.clock.time_s(sample) <= self._max_age_s

    def review_clock(self) -> str | None:
        """A fault's words, if the clock finds no line. It then starts afresh."""
        clock = self.clock
        if clock.unsure_for_s < _CLOCK_PATIENCE_S:
            return None
        if abs(clock.delivered_hz / self._stream.rate_hz - 1) > _RATE_ERROR:
            cause = (
                f"{self._rate_words()} Correct the rate in the rig or the amplifier, or relieve "
                "the computer that sends the samples"
            )
        else:
            cause = (
                f"Samples arrive unevenly, or {max(clock.late_s + clock.risen_s, 0) * 1e3:.0f} ms "
                "later than they did. Restart the amplifier's stream and check the delay"
            )
        clock.restart()
        return f"Pulses have been held for {_CLOCK_PATIENCE_S:g} s. {cause}, then arm again."

    def _take_new_line(self, now_s: float) -> None:
        clock, doubts = self.clock, []
        if self.meter and self._lines_seen:
            self.meter.forget()  # the delay counts from the line
        self._lines_seen = clock.lines
        if clock.unsure:  # it has started afresh
            return
        if abs(clock.delivered_hz / self._told_hz - 1) > _RATE_ERROR:
            self._told_hz = clock.delivered_hz
            doubts.append(
                f"{self._rate_words()} Pulses follow the measured rate, but the file keeps the "
                "stated one. Correct it in the rig or the amplifier."
            )
        if round(clock.risen_s * 1e3) > round(self._told_risen_s * 1e3):
            doubts.append(
                f"Samples now arrive {clock.risen_s * 1e3:.0f} ms later than they did, so pulses "
                "may be that late. A loopback wire would measure it."
            )
        self._told_risen_s = clock.risen_s
        for doubt in doubts:
            self._publish(Message("warning", doubt), now_s)

    def _rate_words(self) -> str:
        stated_hz, delivered_hz = self._stream.rate_hz, self.clock.delivered_hz
        return f"The amplifier states {stated_hz:g} Hz, delivers {delivered_hz:.0f} Hz."

    def delay_holds(self, now_s: float) -> bool:
        if self.meter is None:
            return False
        self._board.delay_measured = valid = self.meter.is_valid(now_s)
        return not valid or self.delay_s > self._timing.max_delay_ms / 1e3

    def _measure_delay(self, block: Block, first: int) -> None:
        for position, bits in block.triggers:
            if self._board.records_triggers:
                self._publish(Setting("trigger", first + position, str(bits)), block.arrival_s)
            if self.meter and bits & self._loopback_mask:
                delay_s = self.meter.echo(self.clock.time_s(first + position), block.arrival_s)
                if delay_s is not None:
                    self._publish(Delay(delay_s * 1e3), block.arrival_s)
                if not math.isnan(self.meter.delay_s):
                    self.delay_s = self._board.delay_s = self.meter.delay_s
