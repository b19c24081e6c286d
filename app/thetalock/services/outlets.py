"""Offers the EEG, the source signal and the phase to other programs, straight from the rings."""

import multiprocessing
import time
from dataclasses import dataclass

import numpy as np

from thetalock.bus import system
from thetalock.bus.shared import Mailbox, RowRing, Shared
from thetalock.devices.inputs.outlets import Column, NumberOutlet
from thetalock.dsp.decimate import Decimator
from thetalock.model.arrays import Floats
from thetalock.model.blinding import HiddenSpans
from thetalock.model.events import Decision, Request, Stamped, Tick
from thetalock.model.moment.outside_links import Outlets

_TURN_S, _MOST_BEHIND_S = 0.004, 2.0
_PHASE_COLUMNS = (
    Column("phase_deg", "degrees"),
    Column("frequency_hz", "Hz"),
    Column("amplitude_uv", "microvolts"),
    Column("expected_error_deg", "degrees"),
)


@dataclass(frozen=True)
class Offering:
    names: Outlets
    channels: list[Column]
    rate_hz: float
    hidden: HiddenSpans


class Sender:
    """Stamps are those at which a pulse would have had to leave to coincide with a sample."""

    def __init__(self, offering: Offering, shared: Shared) -> None:
        self._offering, self._shared, names = offering, shared, offering.names
        self._decimator = decimator = Decimator(offering.rate_hz, 1)
        self._samples, self._ticks = shared.sample_ring(len(offering.channels)), shared.tick_ring()
        self._sent = {self._samples: self._samples.written, self._ticks: self._ticks.written}
        self._inbox = Mailbox(shared.from_engine)
        self._request: Request | None = None
        self._hidden = offering.hidden
        source, tick_rate_hz = [Column("source_uv", "microvolts")], decimator.tick_rate_hz
        self._eeg = names.eeg and NumberOutlet(
            names.eeg, "EEG", offering.channels, offering.rate_hz
        )
        self._source = names.source and NumberOutlet(names.source, "Misc", source, tick_rate_hz)
        self._phase = names.phase and NumberOutlet(
            names.phase, "Misc", _PHASE_COLUMNS, tick_rate_hz
        )

    def step(self) -> None:
        # Counted first: a stimulus is on record before any sample that holds its artifact.
        samples = self._unsent(self._samples, self._offering.rate_hz)
        ticks = self._unsent(self._ticks, self._decimator.tick_rate_hz)
        self._note_stimuli()
        if self._eeg and samples:
            board, rows_uv = self._shared.board, self._samples.read(samples.start, samples.stop)
            rows_uv[self._hidden.covers(np.array(samples, float))] = np.nan
            self._eeg.send(rows_uv, board.origin_s + samples[-1] * board.sample_s)
        if ticks and (self._source or self._phase):
            self._send_ticks(self._ticks.read(ticks.start, ticks.stop))

    def _send_ticks(self, rows: Floats) -> None:
        ticks = dict(zip(Tick._fields, rows.T, strict=True))
        last_s = float(ticks["time_s"][-1])
        if self._source:
            source_uv = np.where(self._hidden.covers(ticks["sample"]), np.nan, ticks["source_uv"])
            self._source.send(source_uv[:, None], last_s - self._decimator.delay_s)
        if self._phase:  # taken back to each tick's sample, since ticks are computed in bunches
            turned_deg = 360 * ticks["frequency_hz"] * (ticks["now_s"] - ticks["time_s"])
            ticks["phase_deg"] = (ticks["phase_deg"] - turned_deg) % 360
            self._phase.send(np.column_stack([ticks[c.label] for c in _PHASE_COLUMNS]), last_s)

    def _unsent(self, ring: RowRing, rate_hz: float) -> range:
        first, self._sent[ring] = self._sent[ring], (stop := ring.written)
        return range(max(first, stop - round(_MOST_BEHIND_S * rate_hz)), stop)

    def _note_stimuli(self) -> None:
        for message in self._inbox.receive():
            match message:
                case Stamped(Request() as request):
                    self._request = request
                case Stamped(Decision(released=True, planned_s=planned_s)) if self._request:
                    self._hidden.note(self._request, self._shared.sample_at(planned_s))


def run_outlets(offering: Offering, shared: Shared) -> None:
    """The process."""
    system.ignore_signals()
    parent, sender = multiprocessing.parent_process(), Sender(offering, shared)
    assert parent
    while parent.is_alive() and not shared.board.closing:
        sender.step()
        time.sleep(_TURN_S)
