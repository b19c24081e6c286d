"""A rig with no subject: a generator at the amplifier, cables that move, and planted faults."""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from thetalock.devices.amplifier import Block, Trigger
from thetalock.devices.clock import Clock
from thetalock.devices.paced import PacedAmplifier
from thetalock.model.arrays import Floats
from thetalock.model.events import Request
from thetalock.model.rig import STIMULATORS, Rig
from thetalock.model.stream import StreamInfo

FAULTS = {
    "swapped-lines": "the TMS and the electrical cable are in each other's socket",
    "swapped-loopback": "the TMS and the loopback cable are in each other's socket",
    "swapped-channels": "the first and the last channel are in each other's place",
    "inverted-polarity": "every channel is upside down",
    "fivefold-scale": "every channel reads five times too large",
    "long-delay": "the samples come 30 ms late",
    "filter-delay": "the EEG inputs lag the trigger input by 12 ms",
    "sticking-line": "the TMS line stays high once it has risen",
    "late-sound": "sounds arrive 25 ms late",
    "slow-lamp": "the lamp lights 15 ms late",
}
STIMULATOR, TRIGGER_INPUT, SCOPE = "stimulator", "trigger input", "oscilloscope"
_SWAPS = {"swapped-lines": "electrical", "swapped-loopback": "loopback"}
_PORTS = (8, 2, 256)  # a NeurOne's B and A, and the first of its eight bits
_DIVIDED_UV, _LIT_S = 5000.0, 0.02
_HUM_UV, _NOISE_UV, _TAP_UV = 8.0, 1.5, 400.0


@dataclass(frozen=True)
class Generator:
    electrode: str | None  # None: the amplifier's test signal, on every channel
    peak_to_peak_uv: float = 100.0
    frequency_hz: float = 6.0
    duty: float | None = None  # of a square wave; None is a sine

    def wave_uv(self, time_s: Floats) -> Floats:
        cycles = time_s * self.frequency_hz
        if self.duty is None:
            return np.cos(math.tau * cycles) * self.peak_to_peak_uv / 2
        return np.where(cycles % 1 < self.duty, 0.5, -0.5) * self.peak_to_peak_uv


class Workbench(PacedAmplifier):
    """Stands where the virtual subject does. Its attributes are what a technician's hands set.

    `cables` says where each stimulator's cable ends: at one of the three places above, on a
    channel through a divider, or nowhere.
    """

    def __init__(
        self, rig: Rig, stream: StreamInfo, clock: Clock, faults: Collection[str] = ()
    ) -> None:
        super().__init__(clock, stream.rate_hz, 0.002, 0.03 * ("long-delay" in faults))
        self.stream, self._rig, self._faults = stream, rig, faults
        self.generator: Generator | None = None
        self.tapped: str | None = None
        self.cables: dict[str, str | None] = dict.fromkeys(STIMULATORS, STIMULATOR)
        self.scope_s: list[float] = []  # the rising edges that it has shown
        self.fire: Callable[[str, float], None] = lambda name, time_s: self.notice_edge(
            name, time_s, None
        )
        self._sockets = {job: getattr(rig.trigger.lines, job) for job in (*STIMULATORS, "loopback")}
        for other in (other for fault, other in _SWAPS.items() if fault in faults):
            self._sockets["tms"], self._sockets[other] = self._sockets[other], self._sockets["tms"]
        mask = rig.loopback_mask
        self._loopback_bits = next((bits for bits in _PORTS if bits & mask), mask & -mask)
        self._cable_bits = next(bits for bits in _PORTS if bits != self._loopback_bits)
        self._edges: deque[tuple[float, int]] = deque()
        self._steps: deque[tuple[str, float, float]] = deque(maxlen=32)  # channel, from, until
        self._tones: deque[tuple[str, float]] = deque(maxlen=2)  # channel, from
        self._stuck = False
        self._random = np.random.default_rng(0)
        self._offsets_uv = self._random.normal(0, 200, len(stream.channels))

    def open(self) -> StreamInfo:
        return self.stream

    def conduct(self, line: int, time_s: float) -> None:
        """A line of the trigger box has been driven high."""
        sticks = "sticking-line" in self._faults and line == self._rig.trigger.lines.tms
        if sticks and self._stuck:
            return
        self._stuck |= sticks
        for job in ("flash", "ttl"):
            if line == getattr(self._rig.trigger.lines, job) and (sensor := self.cables.get(job)):
                lag_ms = self._rig.virtual_subject.flash_lag_ms + 15 * ("slow-lamp" in self._faults)
                from_s = time_s + lag_ms / 1e3 * (job == "flash")
                self._steps.append((sensor, self._sample(from_s), self._sample(from_s + _LIT_S)))
        for job in (job for job, socket in self._sockets.items() if socket == line):
            if job == "loopback":
                self._edges.append((self._sample(time_s), self._loopback_bits))
            elif (end := self.cables[job]) == STIMULATOR:
                self.fire(job, time_s)
            elif end == TRIGGER_INPUT:
                self._edges.append((self._sample(time_s), self._cable_bits))
            elif end == SCOPE:
                self.scope_s.append(time_s)
            elif end:
                high_s = math.inf if sticks else self._rig.trigger.pulse_ms / 1e3
                self._steps.append((end, self._sample(time_s), self._sample(time_s + high_s)))

    def hear(self, leaves_s: float) -> None:
        """A sound leaves the card. The microphone's signal is a tone, as the check plays one."""
        lag_ms = self._rig.virtual_subject.sound_lag_ms + 25 * ("late-sound" in self._faults)
        if sensor := self.cables.get("sound"):
            self._tones.append((sensor, self._sample(leaves_s + lag_ms / 1e3)))

    def notice_edge(self, line: str, time_s: float, request: Request | None) -> None:
        """The stimulator `line` has fired, which shows as the rig's [confirm] expects."""
        confirm, sample = self._rig.confirm, self._sample(time_s)
        if bits := confirm.masks.get(line):
            self._edges.append((sample, bits))
        if line != "electrical" and confirm.artifact_channel:
            self._steps.append((confirm.artifact_channel, sample, sample + 1))

    def _sample(self, time_s: float) -> float:
        return (time_s - self._start_s) * self._rate_hz

    def _make(self, count: int, arrival_s: float) -> Block:
        names, now = self.stream.channels, self._position + np.arange(count)
        filter_ms = self._rig.virtual_subject.filter_delay_ms + 12 * (
            "filter-delay" in self._faults
        )
        rows = now - filter_ms * self._rate_hz / 1e3
        time_s = rows / self._rate_hz
        samples_uv = self._offsets_uv + self._random.normal(0, _NOISE_UV, (count, len(names)))
        samples_uv += _HUM_UV * np.sin(math.tau * 50 * time_s)[:, None]
        if generator := self.generator:
            reached = [generator.electrode in (None, name) for name in names]
            samples_uv += np.outer(generator.wave_uv(time_s), reached)
        if self.tapped in names:
            samples_uv[:, names.index(self.tapped)] += _TAP_UV * (time_s % 0.4 < 0.05)
        for channel, first, last in list(self._steps):
            if last > rows[0] - 1 and channel in names:  # a sample is the mean around its moment
                share = (np.minimum(rows + 0.5, last) - np.maximum(rows - 0.5, first)).clip(0)
                samples_uv[:, names.index(channel)] += _DIVIDED_UV * share
        for channel, first in list(self._tones):
            is_on = (rows >= first) & (rows < first + _LIT_S * self._rate_hz)
            tone = np.sin(math.tau * (rows - first) / 5)
            samples_uv[:, names.index(channel)] += _DIVIDED_UV * is_on * tone
        if "swapped-channels" in self._faults:
            samples_uv[:, [0, -1]] = samples_uv[:, [-1, 0]]
        samples_uv *= -1 if "inverted-polarity" in self._faults else 1
        samples_uv *= 5 if "fivefold-scale" in self._faults else 1
        triggers = []
        while self._edges and self._edges[0][0] <= now[-1]:
            sample, bits = self._edges.popleft()
            triggers.append(Trigger(sample - self._position, bits))
        return Block(samples_uv.astype(np.float32), arrival_s, triggers=triggers)
