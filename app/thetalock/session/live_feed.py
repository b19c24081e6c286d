"""The newest EEG and ticks, for display. What may not be disclosed is left out."""

from typing import NamedTuple

import numpy as np

from thetalock.dsp.decimate import SMOOTH, Decimator
from thetalock.model.arrays import Floats, Indices, Samples
from thetalock.model.events import Decision, Stamped, Tick
from thetalock.session.disclosure import Disclosure
from thetalock.session.link import Link

COLUMNS = {name: index for index, name in enumerate(Tick._fields)}
_MOST_BEHIND_S = 2.0


class Mark(NamedTuple):
    tick: float
    is_marker: bool


class News(NamedTuple):
    first_tick: int
    eeg_uv: Samples  # ticks × channels
    ticks: Floats  # ticks × COLUMNS; a hidden tick is NaN throughout
    marks: list[Mark]


class LiveFeed:
    def __init__(self, link: Link, disclosure: Disclosure) -> None:
        self._link, self._disclosure = link, disclosure
        self._ring = link.shared.tick_ring()
        self._decimator = Decimator(link.stream.rate_hz, len(link.stream.channels))
        self.tick_rate_hz = self._decimator.tick_rate_hz
        self._next = self._known = self._ring.written
        self._marks: list[Mark] = []
        self._hidden = disclosure.hidden_spans(link.stream.rate_hz)
        link.listeners.append(self._hear)

    def take(self) -> News:
        """Up to where the engine stood at the last call, whose stimuli are known by now."""
        stop, self._known = self._known, self._ring.written
        first = max(self._next, stop - round(_MOST_BEHIND_S * self.tick_rate_hz))
        self._next, step = stop, self._decimator.step
        eeg_uv = self._decimator.push(self._link.samples.read(first * step, stop * step))[:, SMOOTH]
        ticks = self._disclosed(first, stop)
        eeg_uv[np.isnan(ticks[:, COLUMNS["holds"]])] = np.nan
        marks = [mark for mark in self._marks if mark.tick < stop]
        self._marks = self._marks[len(marks) :]
        return News(first, eeg_uv, ticks, marks)

    def recent_holds(self, seconds: float) -> Indices:
        """Of each tick. A hidden one has none."""
        stop = self._ring.written
        ticks = self._disclosed(max(0, stop - round(seconds * self.tick_rate_hz)), stop)
        holds = ticks[:, COLUMNS["holds"]]
        return np.where(np.isnan(holds), 0, holds).astype(np.int64)

    def _disclosed(self, first: int, stop: int) -> Floats:
        ticks, holds = self._ring.read(first, stop), COLUMNS["holds"]
        ticks[:, holds] = ticks[:, holds].astype(np.int64) & int(self._disclosure.holds)
        ticks[self._hidden.covers(ticks[:, COLUMNS["sample"]])] = np.nan
        return ticks

    def _hear(self, message: object) -> None:
        match message:
            case Stamped(Decision(request=number, released=True, planned_s=planned_s)):
                request = self._link.ticket(number).request
                sample = self._link.shared.sample_at(planned_s)
                is_marker = self._disclosure.is_marker(request)
                self._marks.append(Mark(sample / self._decimator.step, is_marker))
                self._hidden.note(request, sample)
