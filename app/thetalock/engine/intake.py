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
from thetalock.model.events import Delay, Gap, Setting
from thetalock.model.rig import Rig
from thetalock.model.stream import StreamInfo

_MAX_FILL_S = 4.0  # of NaN at once; more would overrun the recorder


class Intake:
    def __init__(self, stream: StreamInfo, rig: Rig, shared: Shared, publish: Publish) -> None:
        self._stream, self._timing, self._publish = stream, rig.timing, publish
        self._board, self._ring = shared.board, shared.sample_ring(len(stream.channels))
        self._max_age_s = rig.timing.max_sample_age_ms / 1e3
        self._loopback_mask = rig.loopback_mask
        self.clock = SampleClock(stream.rate_hz, self._max_age_s)
        wired = rig.trigger.lines.loopback is not None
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
        return self.clock.stuck or not now_s - self.clock.time_s(sample) <= self._max_age_s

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
