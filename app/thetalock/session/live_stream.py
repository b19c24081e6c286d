"""An amplifier's samples, as the session reads them."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property

from thetalock.bus.emg_state import EmgBoard
from thetalock.bus.shared import RowRing, Shared
from thetalock.model.arrays import Samples
from thetalock.model.channels import Montage
from thetalock.model.emg_events import EmgClock
from thetalock.model.events import Outcome, Stamped
from thetalock.model.stream import StreamInfo

_PATIENCE_S = 2.0


@dataclass
class LiveStream:
    """All sample numbers are this stream's own. Only times carry over to another."""

    info: StreamInfo
    samples: RowRing
    sample_at: Callable[[float], float]  # of a pulse sent at this time, by the clock's estimate
    now: Callable[[], float]

    @cached_property
    def montage(self) -> Montage:
        """To find a channel by its name."""
        return Montage(self.info.channels, types=self.info.types)

    def onset_sample(self, outcome: Outcome) -> float:
        """Where the clock put a stimulus when it left. The file keeps the same figure."""
        return outcome.onset_sample

    def silence(self) -> str:
        """Why the newest samples are not of the present, and the remedy; or nothing."""
        return ""  # the EEG's own is a fault, whatever the step

    def newest(self, seconds: float) -> Samples:
        """The last samples; fewer while the stream is younger than that."""
        stop = self.samples.written
        return self.samples.read(max(0, stop - round(seconds * self.info.rate_hz)), stop)

    def epoch(
        self, onset_sample: float, from_s: float, until_s: float
    ) -> Generator[None, None, Samples | None]:
        """The samples around a moment, once they have come; None if they are not to be had."""
        if math.isnan(onset_sample):
            return None
        first = math.ceil(onset_sample) + round(from_s * self.info.rate_hz)
        stop = first + round((until_s - from_s) * self.info.rate_hz)
        give_up_s = self.now() + max(until_s, 0.0) + _PATIENCE_S
        while self.samples.written < stop and self.now() < give_up_s:
            yield
        written = self.samples.written
        if first < max(0, written - 0.99 * self.samples.capacity) or written < stop:
            return None
        return self.samples.read(first, stop)


class SecondStream(LiveStream):
    """A rig's `[emg]`. Its samples of a moment are NaN while it is silent or not timed."""

    def __init__(
        self, info: StreamInfo, shared: Shared, now: Callable[[], float], eeg_rate_hz: float
    ) -> None:
        self._board = board = EmgBoard(shared)
        ring = shared.emg_ring(len(info.channels))
        super().__init__(info, ring, lambda time_s: board.state.sample_at(time_s), now)
        self._per_eeg_sample = info.rate_hz / eeg_rate_hz
        self._ties: dict[int, EmgClock] = {}  # by request
        self._due_s = math.inf

    def hear(self, message: object) -> None:
        if isinstance(message, Stamped) and isinstance(message.event, EmgClock):
            self._ties[message.event.request] = message.event
            self._due_s = -math.inf

    def onset_sample(self, outcome: Outcome) -> float:
        tie = self._ties[outcome.request]
        return tie.emg_sample + (outcome.onset_sample - tie.eeg_sample) * self._per_eeg_sample

    def silence(self) -> str:
        return self._board.silence(self.now(), self._due_s)
