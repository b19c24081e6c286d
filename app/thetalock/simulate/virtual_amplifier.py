"""The virtual subject, wired to an amplifier."""

import bisect
import math
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thetalock.devices.amplifier import Block, Trigger
from thetalock.devices.clock import Clock
from thetalock.devices.paced import PacedAmplifier
from thetalock.model.arrays import Complexes
from thetalock.model.cap.kinds import EMG
from thetalock.model.channels import Montage, canonical, map_position, map_position_of_mni
from thetalock.model.design.design import Site
from thetalock.model.errors import InputError
from thetalock.model.events import Event, Request
from thetalock.model.moment.zone import Spot, unmarked
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.motor.virtual_motor import Effort
from thetalock.model.rig import Rig, VirtualAmplifier, VirtualSubject
from thetalock.model.stimulus import SENSORY
from thetalock.model.stream import StreamInfo, muscle_montage
from thetalock.simulate.hand import Hand
from thetalock.simulate.head import DEFAULT_CHANNELS, Place
from thetalock.simulate.reactions import Reactions
from thetalock.simulate.resting_eeg import ALPHA, RestingEeg
from thetalock.simulate.senses import Senses

DEFAULT_MUSCLES = ("APB", "FDI")
_ALL_BITS = 0xFFFF
_HOLDS_ON_S = 1.0  # a contraction outlasts its pulse, unless another is asked for


class VirtualSubjectAmplifier(PacedAmplifier):
    def __init__(
        self,
        settings: VirtualAmplifier,
        subject: VirtualSubject,
        sites: Mapping[str, Site],
        seed: int,
        clock: Clock,
        *,
        muscles_only: bool = False,
        more: Sequence[str] = (),
    ) -> None:
        """Where the rig lists no channels, it has the usual ones and `more` muscles."""
        usual = DEFAULT_MUSCLES if muscles_only else DEFAULT_CHANNELS
        added = {canonical(name): name for name in more if canonical(name) not in DEFAULT_MUSCLES}
        names = settings.channels or (*usual, *added.values())
        rate_hz = settings.rate_hz
        super().__init__(clock, rate_hz, settings.chunk_ms / 1e3, settings.late_ms / 1e3)
        if muscles_only:
            self._montage = muscle_montage(names)
        else:
            self._montage = Montage(names, settings.not_eeg)
        emg = any(channel.kind == EMG for channel in self._montage.channels)
        if self._montage.scalp.sum() < 2 and not emg:
            raise InputError(
                "The virtual subject needs two scalp channels, or a muscle. Add them to the rig."
            )
        self._eeg = RestingEeg(self._montage, rate_hz, subject, np.random.default_rng([seed, 0]))
        places = {name: place for name, site in sites.items() if (place := _place(site))}
        self._hand = Hand(self._montage, self._eeg.hand, rate_hz, seed)
        self._maximum_uv, self.band_uv = subject.maximal_contraction_uv, MotorSettings().window_uv
        self._reactions = Reactions(self._eeg, self._hand, rate_hz, subject, places, seed)
        self._reactions.maps = [subject.map_of(name) for name in self._montage.names]
        self._ahead_uv, rhythms = self._eeg.next()
        self._courses = {0: rhythms}  # by stretch, from that of the newest sample on
        lag = 0 if muscles_only else round(subject.filter_delay_ms * rate_hz / 1e3)
        self._in_filter_uv = np.repeat(self._ahead_uv[:1], lag, axis=0)
        self._edges: deque[tuple[float, str, Request | None]] = deque()
        self._last_request: Request | None = None
        self._relaxes_s = -math.inf
        self._senses = Senses(self._eeg.head, self._reactions.overlay, rate_hz, subject)
        self._lags_s = {"sound": subject.sound_lag_ms / 1e3, "flash": subject.flash_lag_ms / 1e3}
        self._stated_lags_s: dict[str, float] = {}
        self._perceived: Request | None = None
        self._coil_spot: Callable[[], Spot | None] = lambda: None
        self._bits = {"loopback": _ALL_BITS}

    def wire(self, rig: Rig) -> None:
        """Connects the trigger inputs that the rig names."""
        self._bits = {"loopback": rig.loopback_mask & _ALL_BITS, **rig.confirm.masks}
        self._stated_lags_s = rig.stated_lags_s

    def open(self) -> StreamInfo:
        return StreamInfo(self._rate_hz, self._montage.names)

    @property
    def newest_rhythms(self) -> tuple[float, Complexes]:
        """With their time."""
        newest = max(self._position - 1, 0)
        return self._start_s + newest / self._rate_hz, self._own_rhythms_at(newest)

    def follow_coil(self, spot: Callable[[], Spot | None]) -> None:
        self._coil_spot = spot

    def notice_request(self, request: Request) -> None:
        low_uv, high_uv = self.band_uv(request.muscle_state, request.maximum_uv)
        self._hand.held_uv = min(math.sqrt(low_uv * min(high_uv, 9 * low_uv)), self._maximum_uv)
        self._relaxes_s = request.latest_s
        if request.stimulus.is_train:
            self._reactions.keep_still(self._position)

    def notice_effort(self, effort: Effort) -> None:
        first = round((effort.from_s - self._start_s) * self._rate_hz)
        samples = range(first, first + round(effort.seconds * self._rate_hz))
        self._hand.exert(samples, effort.share * self._maximum_uv)

    def notice_edge(self, line: str, time_s: float, request: Request | None) -> None:
        if request:
            self._relaxes_s = time_s + _HOLDS_ON_S
        time_s += self._lags_s.get(line, 0.0) - self._stated_lags_s.get(line, 0.0)
        edge = (time_s - self._start_s) * self._rate_hz, line, request
        bisect.insort(self._edges, edge, key=lambda each: each[0])

    def notice_scene(self, time_s: float, names: Collection[str], *, heard: bool) -> None:
        """It may be told a little late, since no wave of an ERP comes at once."""
        time_s += self._lags_s["sound"] - self._stated_lags_s.get("sound", 0.0) if heard else 0.0
        sample = math.ceil((time_s - self._start_s) * self._rate_hz)
        self._senses.perceive(sample, names, 1j, heard=heard)  # at a phase that changes nothing

    def _make(self, count: int, arrival_s: float) -> Block:
        if arrival_s >= self._relaxes_s:
            self._hand.held_uv = 0.0
        while len(self._ahead_uv) < count:
            self._reactions.pass_time(self._position)
            stretch = (self._position + len(self._ahead_uv)) // self._eeg.count
            eeg_uv, self._courses[stretch] = self._eeg.next()
            self._ahead_uv = np.concatenate([self._ahead_uv, eeg_uv])
            while (oldest := next(iter(self._courses))) < self._position // self._eeg.count:
                del self._courses[oldest]
        triggers: list[Trigger] = []
        events: list[Event] = []
        while self._edges and self._edges[0][0] <= self._position + count - 1:
            moment, line, request = self._edges.popleft()
            sample = max(math.ceil(moment), self._position)
            if bits := self._bits.get(line):
                triggers.append(Trigger(moment - self._position, bits))
            if request is None:
                continue
            if line in ("sound", "flash"):
                alpha = self._rhythms_at(sample)[ALPHA]
                names = [] if request is self._perceived else [request.condition]
                self._senses.perceive(sample, names, alpha, heard=line == "sound")
                self._perceived = request
            if line in SENSORY and request.stimulus.is_dosed:
                continue
            is_first, self._last_request = request is not self._last_request, request
            site, marked = unmarked(request.site)
            request = replace(request, site=site)
            if is_first:
                self._reactions.spot = marked or self._coil_spot()
                ahead_s = next((p.at_s for p in request.stimulus.by(line)), 0.0)
                onset = sample - round(ahead_s * self._rate_hz)
                events.append(self._reactions.to_burst(onset, request, self._rhythms_at(sample)))
            if request.stimulus.is_dosed:
                self._reactions.to_pulse(line, sample, request)
        samples_uv, self._ahead_uv = self._ahead_uv[:count], self._ahead_uv[count:]
        self._hand.apply(samples_uv, self._position)
        self._reactions.overlay.apply(samples_uv, self._position)
        if len(self._in_filter_uv):
            both_uv = np.concatenate([self._in_filter_uv, samples_uv])
            samples_uv, self._in_filter_uv = both_uv[:count], both_uv[count:]
        return Block(samples_uv, arrival_s, triggers=triggers, events=events)

    def _rhythms_at(self, sample: int) -> Complexes:
        return self._own_rhythms_at(sample)

    def _own_rhythms_at(self, sample: int) -> Complexes:
        stretch, within = divmod(sample, self._eeg.count)
        return self._courses[stretch].analytic(within)


def _place(site: Site) -> Place | None:
    return map_position_of_mni(site.mni) if site.mni else map_position(site.electrode or "")
