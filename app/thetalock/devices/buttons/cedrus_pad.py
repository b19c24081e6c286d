"""Cedrus response pads (XID 2), which stamp each press with their own timer."""

import time
from typing import Annotated, Literal

from pydantic import Field

from thetalock.devices.button_box import ButtonBox, DeviceClock, Press
from thetalock.devices.serial_link import SerialLink
from thetalock.devices.triggers.cedrus import identify
from thetalock.model.device import Baud, ButtonBoxSettings, SerialPort
from thetalock.model.errors import FaultError
from thetalock.model.keys.key import key

TIMER = b"_e5"
_SYNC_S, _PATIENCE_S = 1.0, 2.0
Key = Annotated[str, Field(pattern="^[1-8]$")]


def take_events(buffer: bytearray) -> list[tuple[str, int]]:
    """Removes whole messages and junk. Gives presses as (key, ms), timer readings as ("", ms)."""
    events = []
    while len(buffer) >= 6:
        used = 1
        if buffer.startswith(TIMER):
            if len(buffer) < 7:
                break
            events.append(("", int.from_bytes(buffer[3:7], "little")))
            used = 7
        elif buffer[0] == ord("k") and buffer[1] & 0x0F <= 3:
            if buffer[1] & 0x1F == 0x10:  # down, on the keys' port
                events.append((str(buffer[1] >> 5 or 8), int.from_bytes(buffer[2:6], "little")))
            used = 6
        del buffer[:used]
    return events


class CedrusPadButtons(ButtonBoxSettings):
    kind: Literal["cedrus-pad"] = key(..., "Cedrus response pad")
    """Press each key during Test to learn its number."""
    port: SerialPort
    baud: Baud = 115_200
    yes: Key
    """ "1" to "8"."""
    no: Key

    def driver(self) -> "CedrusPad":
        return CedrusPad(self)


class CedrusPad(ButtonBox):
    def __init__(self, settings: CedrusPadButtons) -> None:
        self._link = SerialLink("Cedrus pad", settings.port, settings.baud, _PATIENCE_S)
        self._buffer, self._clock = bytearray(), DeviceClock()
        self._next_sync_s = 0.0

    def open(self) -> None:
        self._link.open()
        identify(self._link)
        self.poll()

    def poll(self) -> list[Press]:
        self._buffer += self._link.read()
        events = take_events(self._buffer)
        if time.perf_counter() >= self._next_sync_s:
            events += self._synchronise()
        presses = [Press(key, self._clock.ours(ms / 1e3)) for key, ms in events if key]
        # There is no checksum, but junk that looks like a press hardly has a recent time.
        return [press for press in presses if -0.1 < time.perf_counter() - press.time_s < 10]

    def close(self) -> None:
        self._link.close()

    def _synchronise(self) -> list[tuple[str, int]]:
        events: list[tuple[str, int]] = []
        asked_s = time.perf_counter()
        self._link.write(TIMER)
        while (content := self._link.wait(asked_s + _PATIENCE_S)) and len(events) < 1000:
            self._buffer += content
            events += take_events(self._buffer)
            for ms in [ms for number, ms in events if not number]:
                self._clock.observe(asked_s, ms / 1e3, time.perf_counter())
                self._next_sync_s = asked_s + _SYNC_S
                return events
        raise FaultError(f"{self._link.name} does not answer. Check its cable, and restart.")
