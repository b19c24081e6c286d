"""Bittium NeurOne over UDP, with or without its start packet."""

import select
import socket
import time

import numpy as np

from thetalock.devices import neurone_packets as packets
from thetalock.devices.amplifier import Amplifier, Block, Trigger
from thetalock.devices.sequence import RESTARTED, Sequence
from thetalock.model.errors import FaultError, InputError
from thetalock.model.rig import NeurOneAmplifier
from thetalock.model.stream import StreamInfo

_WAIT_S = 10.0
_BUFFER_BYTES = 8 * 1024 * 1024
_MAX_BACKLOG_PACKETS = 100_000


class NeurOne(Amplifier):
    silence_advice = "Check that NeurOne is measuring with Digital Out on, and its network cable."

    def __init__(self, settings: NeurOneAmplifier) -> None:
        self._settings = settings
        self._signals = len(settings.channels)
        self._trigger_channel = settings.trigger_channel
        self._scale = np.full(self._signals, settings.microvolts_per_count, np.float32)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._sequence = Sequence(settings.rate_hz)
        self._triggers: list[tuple[int, int]] = []
        self._begin_block()

    def open(self) -> StreamInfo:
        host, _, port = self._settings.listen.rpartition(":")
        try:
            self._socket.bind((host, int(port)))
        except (OSError, UnicodeError, TypeError) as error:
            raise InputError(
                f"Cannot listen on {self._settings.listen}: {error}. Give an address of this "
                "computer in the rig, and close any other program that uses the port."
            ) from None
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._socket.setblocking(False)
        self._check_first_packets()
        rail_uv = tuple((self._scale * (packets.FULL_SCALE_COUNTS - 8)).tolist())
        return StreamInfo(self._settings.rate_hz, self._settings.channels, rail_uv)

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
        self._socket.close()

    def _receive(self, deadline_s: float) -> bytes | None:
        # select keeps microseconds, where a socket's own timeout rounds up to milliseconds.
        wait_s = max(0.0, deadline_s - time.perf_counter())
        if not select.select([self._socket], [], [], wait_s)[0]:
            return None
        try:
            return self._socket.recv(65536)
        except (BlockingIOError, ConnectionResetError):
            return None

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
        if start := packets.parse_start(packet):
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
            try:
                self._follow_start(packet)
            except FaultError as error:
                raise InputError(str(error)) from None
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
