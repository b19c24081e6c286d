"""What follows each stimulus: where it landed, the phase that it hit, and the evoked potential."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.events import Outcome, PulseResult, Stamped
from thetalock.model.stimulus import Output
from thetalock.session.hits import Hits
from thetalock.session.landings import Landings
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Ticket, Waiting

EVOKED_S = (-0.1, 0.4)
POOLED = "all trials"
_EVOKED_RATE_HZ = 1000.0
_GAP_S = (-0.003, 0.015)  # around the burst
_BLINDED_BATCH = 10  # a change after each single trial would show which kind it was


@dataclass(eq=False)
class Evoked:
    time_ms: Floats
    total_uv: Floats  # times × channels; NaN in the pulses' gap
    count: int = 0


class Responses:
    def __init__(self, link: Link, landings: Landings, hits: Hits, launch: Launch) -> None:
        self.landings = landings
        self._link, self._hits, self._steps = link, hits, launch.steps
        self._disclosure = launch.disclosure
        self._waiting: list[Waiting[None]] = []
        self._batch: list[Floats] = []
        self.stimuli = 0  # of trials, active and sham alike
        self.dropped_stimuli = 0  # of which not every pulse left
        self.dropped_tms_pulses = 0
        self.hits, self.met, self.phases = hits.found, hits.phases.stimuli, hits.phases
        self.evoked: dict[str, Evoked] = {}
        link.listeners.append(self._hear)

    @property
    def busy(self) -> bool:
        return bool(self._waiting) or self.landings.busy

    def poll(self) -> None:
        self.landings.poll()
        self._waiting = [work for work in self._waiting if next(work, True) is None]

    def _hear(self, message: object) -> None:
        match message:
            case Stamped(PulseResult() as pulse) if math.isnan(pulse.actual_s):
                self.dropped_tms_pulses += Output(pulse.stimulator).dose is Output.TMS
            case Stamped(Outcome() as outcome):
                if not (ticket := self._link.ticket(outcome.request)).request.test:
                    self._follow(ticket, outcome)

    def _follow(self, ticket: Ticket, outcome: Outcome) -> None:
        request, disclosure = ticket.request, self._disclosure
        self.dropped_stimuli += outcome.status in ("dropped", "partial")
        if outcome.happened:
            self._waiting.append(self._hits.follow(ticket))
        if outcome.happened and not disclosure.is_marker(request):
            self.stimuli += 1
            if disclosure.shows_average(self._steps[request.step]):
                self._waiting.append(self._add_evoked(ticket))

    def _add_evoked(self, ticket: Ticket) -> Waiting[None]:
        request, (landed, _) = ticket.request, (yield from self.landings.of(ticket, self._link.eeg))
        epoch = yield from self._link.epoch(landed, *EVOKED_S)
        if epoch is None:
            return
        if not np.isfinite(epoch).all():
            if np.isnan(epoch).all(axis=1).any():
                return
            epoch = np.nan_to_num(epoch, posinf=0, neginf=0)
        rate_hz = self._link.stream.rate_hz
        step = max(1, round(rate_hz / _EVOKED_RATE_HZ))
        epoch = epoch[: len(epoch) // step * step]
        wave_uv = epoch.reshape(-1, step, epoch.shape[1]).mean(axis=1, dtype=np.float64)
        time_s = EVOKED_S[0] + (np.arange(len(wave_uv)) + 0.5) * step / rate_hz
        wave_uv -= wave_uv[time_s < -0.01].mean(axis=0)
        last_s, pooled = self._disclosure.length_s(request), self._disclosure.hides(request)
        if request.stimulus.is_dosed or pooled:
            wave_uv[(time_s > _GAP_S[0]) & (time_s < last_s + _GAP_S[1])] = math.nan
        self._batch.append(wave_uv)
        if not pooled or len(self._batch) == _BLINDED_BATCH:
            name = POOLED if pooled else request.condition
            evoked = self.evoked.setdefault(name, Evoked(time_s * 1e3, np.zeros_like(wave_uv)))
            evoked.total_uv += np.sum(self._batch, axis=0)
            evoked.count += len(self._batch)
            self._batch.clear()
