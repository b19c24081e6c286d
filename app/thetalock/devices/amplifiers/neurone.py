"""Bittium NeurOne over UDP, with or without its start packet."""

import contextlib
import time
from typing import Literal

import numpy as np
from pydantic import Field

from thetalock.devices.amplifier import Amplifier, Block, Trigger
from thetalock.devices.amplifiers import neurone_packets as packets
from thetalock.devices.network import Listener
from thetalock.devices.sequence import RESTARTED, Sequence
from thetalock.model.device import Address, AmplifierSettings, Channels, Rate
from thetalock.model.errors import FaultError, InputError
from thetalock.model.stream import StreamInfo
from thetalock.model.table import Positive, Table

_WAIT_S = 10.0
_JOINS, _JOIN_S = 4, 1.0
_MAX_BACKLOG_PACKETS = 100_000
_ENDED = "NeurOne's measurement was stopped. Start it again, then arm."


class Scales(Table):
    """Microvolts per count for each type of input. Published clients disagree on these."""

    exg_ac: Positive = 0.001
    exg_dc: Positive = 0.1
    tesla_ac: Positive = 0.02
    tesla_dc: Positive = 0.1


class NeurOneAmplifier(AmplifierSettings):
    kind: Literal["neurone"]
    listen: Address
    rate_hz: Rate
    channels: Channels
    microvolts_per_count: Positive = 0.1
    trigger_channel: bool = False
    join: Address | None = None
    scales: Scales = Field(default_factory=Scales)

    def driver(self) -> "NeurOne":
        return NeurOne(self)


class NeurOne(Amplifier):
    silence_advice = "Check that NeurOne is measuring with Digital Out on, and its network cable."

    def __init__(self, settings: NeurOneAmplifier) -> None:
        self._settings = settings
        self._signals = len(settings.channels)
        self._trigger_channel = settings.trigger_channel
        self._scale = np.full(self._signals, settings.microvolts_per_count, np.float32)
        self._listener = Listener(settings.listen)
        self._start_seen = False
        self._scales = tuple(settings.scales.model_dump().values())
        self._sequence = Sequence(settings.rate_hz)
        self._triggers: list[tuple[int, int]] = []
        self._begin_block()

    def open(self) -> StreamInfo:
        self._listener.open()
        self._join()
        self._check_first_packets()
        rail_uv = tuple((self._scale * (packets.FULL_SCALE_COUNTS - 8)).tolist())
        return StreamInfo(self._settings.rate_hz, self._settings.channels, rail_uv)

    @property
    def remark(self) -> str:
        if self._start_seen:
            return "Scaled as its start packet says."
        return f"No start packet: {self._settings.microvolts_per_count:g} µV per count is assumed."

    def start(self) -> None:
        for _ in range(_MAX_BACKLOG_PACKETS):
            if (packet := self._receive(0.0)) is None:
                break
            self._follow_start(packet)

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        deadline_s = time.perf_counter() + timeout_s
        while self._count < wanted:
            if (packet := self._receive(deadline_s)) is None:
                break
            now_s = time.perf_counter()
            if earlier := self._take(packet, now_s):
                return earlier
            if now_s >= deadline_s:  # a flood of junk must not keep the engine here
                break
        return self._finish_block()

    def close(self) -> None:
        self._listener.close()

    def _receive(self, deadline_s: float) -> bytes | None:
        packet = self._listener.receive(deadline_s)
        # Units behind a SyncBox count their own samples, and must not be mixed with the master's.
        return b"" if packet and packet[1:2] > b"\1" else packet

    def _join(self) -> None:
        """Asks for the start packet of a running measurement. The unit may not answer."""
        for _ in range(_JOINS if self._settings.join else 0):
            with contextlib.suppress(OSError, UnicodeError):
                self._listener.send(packets.JOIN, self._settings.join or "")
            deadline_s = time.perf_counter() + _JOIN_S
            while time.perf_counter() < deadline_s:
                self._follow_first_start(self._receive(deadline_s) or b"")
                if self._start_seen:
                    return

    def _follow_first_start(self, packet: bytes) -> None:
        try:
            self._follow_start(packet)
        except FaultError as error:
            raise InputError(str(error)) from None

    def _take(self, packet: bytes, now_s: float) -> Block | None:
        """Adds a packet to the block. A gap ends the block, which is then returned."""
        header = packets.parse_samples_header(packet)
        if header is None:
            if packet[:1] == bytes([packets.TRIGGERS]) and not self._trigger_channel:
                self._triggers += packets.parse_triggers(packet)
            self._follow_start(packet)
            return None
        if header.channels != self._signals + self._trigger_channel:
            return None
        lost = self._sequence.place(header.first, header.bundles, now_s)
        if lost is None:
            return None
        earlier = self._finish_block() if lost else None
        if not self._packets:
            self._first, self._lost = header.first, lost
        self._packets.append(packet)
        self._count += header.bundles
        self._arrival_s = now_s
        return earlier

    def _begin_block(self) -> None:
        self._packets: list[bytes] = []
        self._count = self._first = self._lost = 0
        self._arrival_s = 0.0

    def _finish_block(self) -> Block | None:
        if not self._packets:
            return None
        counts = packets.decode_counts(self._packets, self._signals + self._trigger_channel)
        rate_hz = self._settings.rate_hz
        triggers = [Trigger(us * rate_hz / 1e6 - self._first, bits) for us, bits in self._triggers]
        if self._trigger_channel:  # an edge shows in the next sample: half a sample late on average
            words = counts[:, -1]
            triggers = [Trigger(row - 0.5, int(words[row])) for row in words.nonzero()[0].tolist()]
        samples_uv = counts[:, : self._signals].astype(np.float32) * self._scale
        restarted = self._lost == RESTARTED
        block = Block(samples_uv, self._arrival_s, max(self._lost, 0), restarted, triggers)
        self._triggers.clear()
        self._begin_block()
        return block

    def _follow_start(self, packet: bytes) -> None:
        if packets.is_end(packet):
            self.silence_advice = _ENDED
        if start := packets.parse_start(packet, self._scales):
            self._start_seen, self.silence_advice = True, NeurOne.silence_advice
            if problem := self._mismatch(start.rate_hz, len(start.microvolts_per_count)):
                raise FaultError(problem)
            if start.trigger_channel != self._trigger_channel:
                self._begin_block()
            self._trigger_channel = start.trigger_channel
            self._scale = np.array(start.microvolts_per_count, np.float32)

    def _check_first_packets(self) -> None:
        deadline_s = time.perf_counter() + _WAIT_S
        previous = None
        while time.perf_counter() < deadline_s:
            packet = self._receive(deadline_s) or b""
            self._follow_first_start(packet)
            header = packets.parse_samples_header(packet)
            if header and previous and header.first == previous.first + previous.bundles:
                elapsed_us = header.time_us - previous.time_us
                rate_hz = previous.bundles * 1e6 / elapsed_us if elapsed_us > 0 else None
                if problem := self._mismatch(rate_hz, header.channels - self._trigger_channel):
                    raise InputError(problem)
                return
            previous = header or previous
        raise InputError(
            f"No NeurOne samples came to {self._settings.listen} within {_WAIT_S:g} s. Start the "
            "measurement, and check that Digital Out sends to this address and port."
        )

    def _mismatch(self, rate_hz: float | None, signals: int) -> str | None:
        if signals != self._signals:
            return (
                f"NeurOne sends {signals} channels, but the rig names {self._signals}. List them "
                "all in input order; if the last is the trigger channel, set "
                "trigger_channel = true."
            )
        if rate_hz is not None and abs(rate_hz / self._settings.rate_hz - 1) > 0.02:
            return (
                f"NeurOne sends {rate_hz:.0f} samples a second, but the rig says "
                f"{self._settings.rate_hz:g}. Correct rate_hz."
            )
        return None
