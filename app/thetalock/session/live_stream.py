"""An amplifier's samples, as the session reads them."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property

from thetalock.bus.shared import RowRing
from thetalock.model.arrays import Samples
from thetalock.model.channels import Montage
from thetalock.model.events import Outcome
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
