"""Gathers an amplifier's numbered datagrams into blocks."""

import math
import time
from abc import abstractmethod

from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.network import Listener
from thetalock.devices.sequence import RESTARTED, Sequence

_MAX_BACKLOG_PACKETS = 100_000
# Waking costs more than a packet does, so a block's first packets wait in the socket. Its last one
# sets the sample clock, and must find the reader waiting.
_NAP_PACKETS, _WAKE_AHEAD_S, _WAITING_S = 3, 0.0005, 0.00005


class DatagramAmplifier(Amplifier):
    def __init__(self, listen: str, rate_hz: float) -> None:
        self._listener, self._sequence = Listener(listen), Sequence(rate_hz)
        self._newest = 0  # the number with which the last good packet began
        self._packet_samples, self._overslept = 1, False
        self._begin_block()

    def start(self) -> None:
        self._listener.notes_sender = False
        for _ in range(_MAX_BACKLOG_PACKETS):
            if (packet := self._receive(0.0)) is None:
                break
            self._follow_start(packet)

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        deadline_s, listener = time.perf_counter() + timeout_s, self._listener
        awaited_from_s = self._nap(wanted - self._count, deadline_s)
        while self._count < wanted:
            self._overslept = time.perf_counter() > awaited_from_s
            if (packet := self._receive(deadline_s)) is None:
                break
            if earlier := self.take(packet, listener.arrival_s):
                return earlier
            if listener.arrival_s >= deadline_s:  # a flood of junk must not keep the engine here
                break
        return self.finish_block()

    def close(self) -> None:
        self._listener.close()

    def take(self, packet: bytes, now_s: float) -> Block | None:
        """Adds a packet to the block. A gap ends the block, which is then returned."""
        if not (found := self._samples_in(packet)):
            return None
        first, count = found
        if (lost := self._sequence.place(first, count, now_s)) is None:
            return None
        earlier = self.finish_block() if lost else None
        if not self._packets:
            self._first, self._lost = first, lost
        self._packets.append(packet)
        self._count += count
        self._newest, self._arrival_s, self._packet_samples = first, now_s, count
        return earlier

    def finish_block(self) -> Block | None:
        if not self._packets:
            return None
        block = self._decode(max(self._lost, 0), self._lost == RESTARTED)
        self._begin_block()
        return block

    @abstractmethod
    def _samples_in(self, packet: bytes) -> tuple[int, int] | None:
        """The number of its first sample, and how many it has. None for any other packet."""

    @abstractmethod
    def _decode(self, lost: int, restarted: bool) -> Block: ...

    def _follow_start(self, packet: bytes) -> None:
        """For an amplifier that announces its settings."""

    def _receive(self, deadline_s: float) -> bytes | None:
        return self._listener.receive(deadline_s)

    def _nap(self, samples: int, deadline_s: float) -> float:
        """Until just before so many will have come. Returns from when the last must be awaited.

        After a nap that was too long, the next block is timed without one.
        """
        if self._overslept or samples < _NAP_PACKETS * self._packet_samples:
            return math.inf
        due_s = self._sequence.due_s(samples)
        nap_s = due_s - _WAKE_AHEAD_S - time.perf_counter()
        if nap_s <= 0 or due_s > deadline_s:
            return math.inf
        time.sleep(nap_s)
        return due_s - _WAITING_S

    def _begin_block(self) -> None:
        self._packets: list[bytes] = []
        self._count = self._first = self._lost = 0
        self._arrival_s = 0.0
