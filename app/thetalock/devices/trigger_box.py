"""Trigger boxes: eight lines, set by one byte."""

import contextlib
from typing import Protocol

import serial

from thetalock.model.errors import FaultError, InputError
from thetalock.model.rig import SerialTrigger, SimulatedTrigger


class TriggerBox(Protocol):
    def open(self) -> None:
        """Takes the port and lowers every line, or raises InputError."""

    def write(self, lines: int) -> None:
        """Sets all lines, bit n for line n, or raises FaultError."""

    def check(self) -> None:
        """Raises FaultError if the box has gone."""

    def close(self) -> bool:
        """Lowers every line and releases the port. Returns whether that worked."""


class SerialTtlBox:
    def __init__(self, settings: SerialTrigger) -> None:
        self._settings = settings
        self._port = serial.Serial(timeout=0, write_timeout=0.02, exclusive=True)
        self._port.rts = self._port.dtr = False  # some cables fire on these, and opening sets them

    def open(self) -> None:
        try:
            self._port.port, self._port.baudrate = self._settings.port, self._settings.baud
            self._port.open()
            self._port.write(b"\0")
        except (OSError, ValueError) as error:
            self._port.close()
            raise InputError(
                f"The trigger box on {self._settings.port} cannot be opened: {error}. "
                f"{_ports_present()} Check the rig's port, and that no other program has it."
            ) from None

    def write(self, lines: int) -> None:
        try:
            self._port.write(bytes((lines,)))
        except OSError as error:
            raise self._failure(error) from None

    def check(self) -> None:
        try:
            self._port.read(self._port.in_waiting)
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> bool:
        try:
            self._port.write(b"\0")
        except OSError:
            return False
        finally:
            with contextlib.suppress(OSError):
                self._port.close()
        return True

    def _failure(self, error: OSError) -> FaultError:
        return FaultError(
            f"The trigger box on {self._settings.port} failed: {error}. Disable the stimulators, "
            "plug the box in again, and restart the session."
        )


class SimulatedBox:
    """Lines that lead nowhere."""

    def __init__(self) -> None:
        self.lines = 0

    def open(self) -> None:
        self.lines = 0

    def write(self, lines: int) -> None:
        self.lines = lines

    def check(self) -> None:
        """It cannot be unplugged."""

    def close(self) -> bool:
        self.lines = 0
        return True


def make_trigger_box(settings: SerialTrigger | SimulatedTrigger) -> TriggerBox:
    return SerialTtlBox(settings) if isinstance(settings, SerialTrigger) else SimulatedBox()


def _ports_present() -> str:
    from serial.tools import list_ports

    names = sorted(port.device for port in list_ports.comports())
    return f"Ports present: {', '.join(names[:12])}." if names else "No serial port was found."
