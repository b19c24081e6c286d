"""Brain Products actiCHamp with TurboLink, over UDP. Each sample is a record with a header."""

import struct
import time
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from thetalock.devices.amplifier import Block, rising_edges
from thetalock.devices.datagrams import DatagramAmplifier
from thetalock.devices.network import firewall_advice
from thetalock.model.cap.kinds import kind_by_name
from thetalock.model.device import CHANNELS, AmplifierSettings, Channels, Listen, Rate
from thetalock.model.errors import InputError
from thetalock.model.keys.key import key
from thetalock.model.stream import StreamInfo

TOKEN, HEADER_WORDS, AUX_CHANNELS = 0x50, 3, 8
_WAIT_S, _RATE_CHECK_S = 10.0, 1.0
_WEB_PAGE = (
    "On TurboLink's web page, untick Packet rate and set the Data Client Rate to the rig's "
    "rate_hz; Recorder's own rate does not count."
)


class TurboLinkAmplifier(AmplifierSettings):
    kind: Literal["turbolink"] = key(..., "actiCHamp with TurboLink")
    """On TurboLink's web page, untick Packet rate and set the Data Client Rate to the sampling rate
    below."""
    listen: Listen
    """Usually port 25000."""
    rate_hz: Rate
    """No packet states it, so it is measured at the start and must agree within 10 %."""
    channels: Annotated[Channels, CHANNELS]
    aux: Annotated[tuple[str, ...], Field(max_length=AUX_CHANNELS)] = key((), "AUX inputs' names")
    """For the first of the eight auxiliary inputs."""
    # Published receivers disagree on these two.
    byte_order: Literal["little", "big"] = key("little", rare=True)
    """The wrong one gives no plausible EEG."""
    aux_first: bool = key(True, "AUX values come first", rare=True)
    """They precede the EEG in a packet, behind the token 0x50."""

    def driver(self) -> "TurboLink":
        return TurboLink(self)


class TurboLink(DatagramAmplifier):
    silence_advice = "Check that the actiCHamp is measuring, and TurboLink's network cable."

    def __init__(self, settings: TurboLinkAmplifier) -> None:
        super().__init__(settings.listen, settings.rate_hz)
        self._settings, eeg = settings, len(settings.channels)
        self._order = "<" if settings.byte_order == "little" else ">"
        self._words = HEADER_WORDS + AUX_CHANNELS + eeg
        eeg_at, aux_at = (AUX_CHANNELS, 0) if settings.aux_first else (0, eeg)
        places = [*range(eeg_at, eeg_at + eeg), *range(aux_at, aux_at + len(settings.aux))]
        self._columns = np.array(places) + HEADER_WORDS
        self._last_word = 0

    def open(self) -> StreamInfo:
        self._listener.open()
        self._check_rate()
        eeg, aux = self._settings.channels, self._settings.aux
        # On a cap with free labels, names alone would not keep an auxiliary input off the scalp.
        types = tuple(kind_by_name(name) or "EEG" for name in eeg)
        types += tuple(kind_by_name(name) or "AUX" for name in aux)
        return StreamInfo(self._settings.rate_hz, eeg + aux, types=types if aux else ())

    def _samples_in(self, packet: bytes) -> tuple[int, int] | None:
        number = self._counter(packet)
        return None if number is None else (number, len(packet) // (4 * self._words))

    def _decode(self, lost: int, restarted: bool) -> Block:
        rows = np.frombuffer(b"".join(self._packets), f"{self._order}u4").reshape(-1, self._words)
        samples_uv = rows.view(f"{self._order}f4")[:, self._columns].astype(np.float32, order="C")
        words = rows[:, 2].astype(np.int64)
        triggers, self._last_word = rising_edges(words, self._last_word), int(words[-1])
        return Block(samples_uv, self._arrival_s, lost, restarted, triggers)

    def _counter(self, packet: bytes) -> int | None:
        """The first sample's number, continued where the 32-bit counter wraps."""
        size = 4 * self._words
        if not packet or len(packet) % size:
            return None
        token, counter = struct.unpack_from(f"{self._order}II", packet)
        if self._settings.aux_first and token != TOKEN:
            return None
        for n in range(1, len(packet) // size):  # no other layout of a longer packet is known
            expected = (token, (counter + n) % 2**32)
            if struct.unpack_from(f"{self._order}II", packet, n * size) != expected:
                return None
        return self._newest + (int(counter) - self._newest + 2**31) % 2**32 - 2**31

    def _check_rate(self) -> None:
        """No packet states the rate, and a wrong one would shift every phase."""
        settings, deadline_s = self._settings, time.perf_counter() + _WAIT_S
        problem = (
            f"No TurboLink samples came to {settings.listen} within {_WAIT_S:g} s. Start the "
            "measurement, and check that TurboLink sends to this address and port. "
            f"{firewall_advice()}"
        )
        first: tuple[int, float] | None = None
        while (now_s := time.perf_counter()) < deadline_s:
            packet = self._listener.receive(deadline_s) or b""
            if (number := self._counter(packet)) is None:
                if packet and not first:
                    problem = (
                        f"TurboLink's packets have {len(packet)} bytes and begin {packet[:4].hex()}"
                        f"; the rig's {len(settings.channels)} channels need {4 * self._words}. "
                        f"They may hold several samples each. {_WEB_PAGE} Otherwise check "
                        "channels, byte_order and aux_first."
                    )
                continue
            first = first or (number, time.perf_counter())
            if now_s - first[1] >= _RATE_CHECK_S:
                rate_hz = (number - first[0]) / (now_s - first[1])
                if abs(rate_hz / settings.rate_hz - 1) < 0.1:
                    return
                first = None
                problem = (
                    f"TurboLink sends about {rate_hz:.0f} samples a second, but the rig says "
                    f"{settings.rate_hz:g}. {_WEB_PAGE} Or correct rate_hz."
                )
                if rate_hz < settings.rate_hz:
                    problem += " If both are right, this computer is too busy to keep up."
        raise InputError(problem)
