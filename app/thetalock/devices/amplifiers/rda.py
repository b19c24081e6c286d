"""BrainVision Recorder's Remote Data Access, over TCP."""

import socket
import time
from typing import Literal

import numpy as np

from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.amplifiers import rda_messages as messages
from thetalock.devices.network import readable, split_address
from thetalock.model.channels import check_stream
from thetalock.model.device import Address, AmplifierSettings
from thetalock.model.errors import FaultError, InputError
from thetalock.model.keys.key import key
from thetalock.model.stream import StreamInfo

_WAIT_S = 10.0
_MAX_LOST_BLOCKS = 1000


class RdaAmplifier(AmplifierSettings):
    kind: Literal["rda"] = key(..., "BrainVision Recorder (RDA)")
    """Enable Remote Data Access in Recorder, and start monitoring. It supplies names, rate and
    scale."""
    server: Address = key(..., "Recorder is at (address:port)", empty="such as 127.0.0.1:51244")

    def driver(self) -> "Rda":
        return Rda(self)


class Rda(Amplifier):
    silence_advice = "Check that BrainVision Recorder is monitoring."

    def __init__(self, settings: RdaAmplifier) -> None:
        self._server, self._socket = settings.server, socket.socket()
        self._buffer = bytearray()
        self._number: int | None = None
        self._restarted = False
        self._arrival_s = 0.0

    def open(self) -> StreamInfo:
        deadline_s, start = time.perf_counter() + _WAIT_S, None
        try:
            self._socket.settimeout(_WAIT_S)
            self._socket.connect(split_address(self._server))
            while start is None and (message := self._next(deadline_s)):
                start = messages.parse_start(message[1]) if message[0] == messages.START else None
        except (OSError, UnicodeError, TypeError, FaultError) as error:
            raise InputError(
                f"Recorder at {self._server} cannot be reached ({error}). Enable Remote Data "
                "Access in its preferences, and check the rig's server."
            ) from None
        if start is None:
            raise InputError(f"Recorder at {self._server} sends no EEG. Start monitoring in it.")
        check_stream(start.rate_hz, len(start.names), f"Recorder at {self._server}")
        self._start, self._resolutions_uv = start, np.array(start.resolutions_uv, np.float32)
        return StreamInfo(start.rate_hz, start.names)

    def start(self) -> None:
        give_up_s = time.perf_counter() + _WAIT_S
        while self.read(1, 0.0) and time.perf_counter() < give_up_s:
            pass

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        """One of Recorder's blocks, whatever is wanted: waiting for a second would age it."""
        deadline_s = time.perf_counter() + timeout_s
        while message := self._next(deadline_s):
            kind, body = message
            if kind == messages.START and (start := messages.parse_start(body)):
                if start != self._start:
                    raise FaultError("Recorder's workspace has changed. Restart the session.")
                self._restarted = True
            elif kind in (messages.DATA_F32, messages.DATA_I16) and (
                data := messages.parse_data(kind, body, self._resolutions_uv)
            ):
                return self._block(data)
        return None

    def close(self) -> None:
        self._socket.close()

    def _block(self, data: messages.Data) -> Block:
        missed = 0 if self._number is None else (data.number - self._number - 1) % 2**32
        restarted = self._restarted or missed > _MAX_LOST_BLOCKS
        self._number, self._restarted = data.number, False
        lost = 0 if restarted else missed * len(data.samples_uv)
        return Block(data.samples_uv, self._arrival_s, lost, restarted, data.triggers)

    def _next(self, deadline_s: float) -> tuple[int, bytes] | None:
        while (message := messages.take_message(self._buffer)) is None:
            # After one look past the deadline: a flood of junk must not keep the engine here.
            if self._arrival_s > deadline_s or not readable(self._socket, deadline_s):
                break
            try:
                received = self._socket.recv(1 << 20)
            except OSError:
                received = b""
            if not received:
                raise FaultError("Recorder closed the connection. Restart it, then the session.")
            self._buffer += received
            self._arrival_s = time.perf_counter()
        return message
