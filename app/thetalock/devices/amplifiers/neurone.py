"""Bittium NeurOne over UDP, with or without its start packet."""

import contextlib
import time
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np

from thetalock.devices.amplifier import Block, Trigger
from thetalock.devices.amplifiers import neurone_packets as packets
from thetalock.devices.amplifiers.neurone_protocol import RecordingProtocol
from thetalock.devices.datagrams import DatagramAmplifier
from thetalock.devices.network import firewall_advice, is_refused
from thetalock.model.device import CHANNELS, Address, AmplifierSettings, Channels, Listen, Rate
from thetalock.model.errors import FaultError, InputError
from thetalock.model.events import Event, Message
from thetalock.model.keys.key import key
from thetalock.model.stream import StreamInfo
from thetalock.model.table import Positive, Table

_WAIT_S = 10.0
JOIN_PORT = 5050
_JOIN_WAITS_S = (0.05, 0.2, 0.75, 1.0, 1.0)
_USUAL_UV = 0.1
_ENDED = "NeurOne's measurement was stopped. Start it again, then arm."


class Scales(Table):
    """Microvolts per count for each type of input. Published clients disagree on these."""

    exg_ac: Positive = key(0.001, "EXG, AC (µV per count)")
    exg_dc: Positive = key(0.1, "EXG, DC (µV per count)")
    tesla_ac: Positive = key(0.02, "Tesla, AC (µV per count)")
    tesla_dc: Positive = key(0.1, "Tesla, DC (µV per count)")


class NeurOneAmplifier(AmplifierSettings):
    kind: Literal["neurone"] = key(..., "Bittium NeurOne")
    """In NeurOne's protocol, switch Digital Out on and send it to this computer. Tick the start
    packet, and the trigger channel or trigger packets."""
    listen: Listen
    rate_hz: Rate
    channels: Annotated[Channels, CHANNELS]
    """In the order of the Digital Out list, without the trigger channel."""
    microvolts_per_count: Positive = key(_USUAL_UV, "Assumed scale (µV per count)", rare=True)
    trigger_channel: bool = key(False, "The trigger channel is sent too")
    """The last channel holds trigger bits. A start packet overrides this."""
    join: Address | None = key(None, "Ask for the start packet at (address:port)", rare=True)
    """By default, port 5050 of the unit that sends the samples."""
    scales: Scales = key(Scales, "Scale of each type of input", rare=True)

    def driver(self) -> "NeurOne":
        return NeurOne(self)


class NeurOne(DatagramAmplifier):
    silence_advice = "Check that NeurOne is measuring with Digital Out on, and its network cable."

    def __init__(self, settings: NeurOneAmplifier) -> None:
        super().__init__(settings.listen, settings.rate_hz)
        self._settings = settings
        self._signals = len(settings.channels)
        self._trigger_channel = settings.trigger_channel
        self._adopt(None)
        self._is_open = False
        self._masks: Mapping[str, int] = {}
        self._events: list[Event] = []  # for the next block
        self._scales = tuple(settings.scales.model_dump().values())
        self._triggers: list[tuple[int, int]] = []

    def open(self) -> StreamInfo:
        self._listener.open()
        if self._settings.join:
            self._join(self._settings.join)
        rate_hz, channels = self._await_samples()
        if not self._settings.join:
            self._join(f"{self._listener.sender[0]}:{JOIN_PORT}")
        if problem := self._mismatch(rate_hz, channels - self._trigger_channel):
            raise InputError(problem)
        self._is_open, self._events = True, self._protocol.facts
        rail_uv = tuple((self._scale * (packets.FULL_SCALE_COUNTS - 8)).tolist())
        return StreamInfo(self._settings.rate_hz, self._settings.channels, rail_uv)

    @property
    def remark(self) -> str:
        return self._protocol.remark

    @property
    def cautions(self) -> list[str]:
        found, stated_uv = self._protocol.cautions, self._settings.microvolts_per_count
        if stated_uv not in (_USUAL_UV, *self._protocol.scales_uv):
            found.append(
                f"The rig's microvolts_per_count = {stated_uv:g} is not used, since NeurOne's "
                "start packet states its input types. If you measured it, put it under scales."
            )
        return found

    def require_triggers(self, masks: Mapping[str, int]) -> None:
        self._masks = masks
        if problem := self._protocol.deaf_to(masks):
            raise InputError(problem)

    def _receive(self, deadline_s: float) -> bytes | None:
        packet = self._listener.receive(deadline_s)
        # Units behind a SyncBox count their own samples, and must not be mixed with the master's.
        return b"" if packet and packet[1:2] > b"\1" else packet

    def _join(self, address: str) -> None:
        """Asks for the start packet of a running measurement. The unit may not answer."""
        for attempt, wait_s in enumerate(_JOIN_WAITS_S):
            if self._protocol.start or (attempt == 1 and is_refused(packets.JOIN, address, 0.02)):
                return
            with contextlib.suppress(OSError, UnicodeError):
                self._listener.send(packets.JOIN, address)
            deadline_s = time.perf_counter() + wait_s
            while not self._protocol.start and time.perf_counter() < deadline_s:
                self._follow_first_start(self._receive(deadline_s) or b"")

    def _follow_first_start(self, packet: bytes) -> None:
        try:
            self._follow_start(packet)
        except FaultError as error:
            raise InputError(str(error)) from None

    def _samples_in(self, packet: bytes) -> tuple[int, int] | None:
        if (fields := packets.samples_fields(packet)) is None:
            if packet[:1] == bytes([packets.TRIGGERS]) and not self._trigger_channel:
                self._triggers += packets.parse_triggers(packet)
            self._follow_start(packet)
            return None
        channels, bundles, first, _ = fields
        return (first, bundles) if channels == self._signals + self._trigger_channel else None

    def _decode(self, lost: int, restarted: bool) -> Block:
        counts = packets.decode_counts(self._packets, self._signals + self._trigger_channel)
        if self._trigger_channel:  # an edge shows in the next sample: half a sample late on average
            words = enumerate(counts[:, -1].tolist())
            triggers = [Trigger(row - 0.5, word) for row, word in words if word]
        else:
            rate_hz, first = self._settings.rate_hz, self._first
            triggers = [Trigger(us * rate_hz / 1e6 - first, bits) for us, bits in self._triggers]
        samples_uv = counts[:, : self._signals].astype(np.float32)
        samples_uv *= self._scale
        events, self._events, self._triggers = self._events, [], []
        return Block(samples_uv, self._arrival_s, lost, restarted, triggers, events)

    def _follow_start(self, packet: bytes) -> None:
        if packets.is_end(packet):
            self.silence_advice = _ENDED
        if not (start := packets.parse_start(packet, self._scales)):
            return
        self.silence_advice = NeurOne.silence_advice
        if problem := self._mismatch(start.rate_hz, len(start.microvolts_per_count)):
            raise FaultError(problem)
        if start == self._protocol.start:
            return
        if start.trigger_channel != self._trigger_channel:
            self._begin_block()
        self._trigger_channel, before = start.trigger_channel, self._protocol
        self._adopt(start)  # even at a fault, so that what is still recorded is true
        if self._is_open:
            now = self._protocol
            self._events += [*now.facts, *(Message("warning", text) for text in now.cautions)]
            if problem := now.change_from(before) or now.deaf_to(self._masks):
                raise FaultError(problem)

    def _adopt(self, start: packets.Start | None) -> None:
        settings = self._settings
        self._protocol = RecordingProtocol(settings.channels, settings.microvolts_per_count, start)
        self._scale = np.array(self._protocol.scales_uv, np.float32)

    def _await_samples(self) -> tuple[float | None, int]:
        """The rate and the number of channels that two packets in a row show."""
        deadline_s = time.perf_counter() + _WAIT_S
        previous = None
        while time.perf_counter() < deadline_s:
            packet = self._receive(deadline_s) or b""
            self._follow_first_start(packet)
            header = packets.parse_samples_header(packet)
            if header and previous and header.first == previous.first + previous.bundles:
                elapsed_us = header.time_us - previous.time_us
                rate_hz = previous.bundles * 1e6 / elapsed_us if elapsed_us > 0 else None
                return rate_hz, header.channels
            previous = header or previous
        raise InputError(
            f"No NeurOne samples came to {self._settings.listen} within {_WAIT_S:g} s. Start the "
            "measurement, and check that Digital Out sends to this address and port. "
            f"{firewall_advice()}"
        )

    def _mismatch(self, rate_hz: float | None, signals: int) -> str | None:
        if signals != self._signals:
            return (
                f"NeurOne sends {signals} channels, but the rig names {self._signals}. List them "
                "all in the order of the Digital Out list; if the last is the trigger channel, "
                "set trigger_channel = true."
            )
        if rate_hz is not None and abs(rate_hz / self._settings.rate_hz - 1) > 0.02:
            return (
                f"NeurOne sends {rate_hz:.0f} samples a second, but the rig says "
                f"{self._settings.rate_hz:g}. Correct rate_hz."
            )
        return None
