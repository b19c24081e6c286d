"""Takes any amplifier's blocks: numbers them, times them, and shares them."""

from collections.abc import Iterator

import numpy as np

from thetalock.bus.shared import RowRing
from thetalock.devices.amplifier import Block
from thetalock.engine.pulser import Publish
from thetalock.loop.sample_clock import SampleClock
from thetalock.model.arrays import Samples
from thetalock.model.events import Gap, Message
from thetalock.model.stream import StreamInfo

_MAX_FILL_S = 4.0  # of NaN at once; more would overrun the recorder
_CLOCK_PATIENCE_S = 15.0
_RATE_ERROR = 0.003


class StreamIntake:
    _after_a_step = ""  # what follows from samples that arrive later than they did

    def __init__(
        self, stream: StreamInfo, ring: RowRing, clock: SampleClock, publish: Publish
    ) -> None:
        self._stream, self._ring, self.clock, self._publish = stream, ring, clock, publish
        self._lines_seen, self._told_hz, self._told_risen_s = 0, stream.rate_hz, 0.0
        self.count = 0

    def take(self, block: Block) -> Iterator[Samples]:
        """Yields the rows that the block adds: NaN for any gap, then its samples."""
        rows = 0
        if block.lost_before or block.restarted:
            rows = min(max(block.lost_before, 1), round(_MAX_FILL_S * self._stream.rate_hz))
            if block.restarted or rows < block.lost_before:
                self.clock.restart()
        first = self.count + rows
        self.count = first + len(block.samples_uv)
        self.clock.observe(self.count - 1, block.arrival_s)
        if self.clock.lines != self._lines_seen:
            self._take_new_line(block.arrival_s)
        self._notice(block, first)
        for event in block.events:
            self._publish(event, block.arrival_s)
        if rows:
            self._publish(Gap(first - rows, rows, block.lost_before), block.arrival_s)
            missing = np.full((1, len(self._stream.channels)), np.nan, np.float32)
            self._ring.extend(filler := np.broadcast_to(missing, (rows, missing.shape[1])))
        self._ring.extend(block.samples_uv)
        if rows:
            yield filler
        yield block.samples_uv

    def _notice(self, block: Block, first: int) -> None:
        """Once a block is timed, and before it is shared. `first` is its first sample's number."""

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
                f"Samples now arrive {clock.risen_s * 1e3:.0f} ms later than they did"
                f"{self._after_a_step}"
            )
        self._told_risen_s = clock.risen_s
        for doubt in doubts:
            self._publish(Message("warning", doubt), now_s)

    def _rate_words(self) -> str:
        stated_hz, delivered_hz = self._stream.rate_hz, self.clock.delivered_hz
        return f"The amplifier states {stated_hz:g} Hz, delivers {delivered_hz:.0f} Hz."
