"""A serial port whose errors name the device."""

import contextlib
import os
import select
import sys
import time

import serial

from thetalock.model.errors import FaultError, InputError

_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, TypeError)
if sys.platform != "win32":
    import termios

    _ERRORS += (termios.error,)
_POLL_S = 0.001


def list_ports() -> dict[str, str]:
    """The serial ports present, each with the system's description."""
    from serial.tools.list_ports import comports

    return {port.device: port.description for port in sorted(comports())}


class SerialLink:
    """RTS stays low, since some cables fire on it. `dtr` is for devices that wait for that line."""

    def __init__(
        self,
        what: str,
        port: str,
        baud: int,
        write_timeout_s: float = 0.2,
        *,
        dtr: bool = False,
        stop_bits: int = 1,
    ) -> None:
        self.name, self._noun = f"The {what} on {port}", what.removeprefix("trigger ")
        self._address, self._baud, self._write_timeout_s = port, baud, write_timeout_s
        self._dtr, self._stop_bits, self._port = dtr, stop_bits, serial.Serial()
        self._descriptor: int | None = None

    def open(self) -> None:
        try:
            self._port = port = serial.serial_for_url(
                self._address,
                self._baud,
                stopbits=self._stop_bits,
                timeout=0,
                write_timeout=self._write_timeout_s,
                exclusive=True,
                do_not_open=True,
            )
            port.rts, port.dtr = False, self._dtr  # opening would otherwise raise both
            port.open()
            if sys.platform != "win32" and type(port) is serial.Serial:
                self._descriptor = port.fileno()
        except _ERRORS as error:
            self.close()
            names = ", ".join(list(list_ports())[:12])
            present = f"Ports present: {names}." if names else "No serial port was found."
            raise InputError(
                f"{self.name} cannot be opened: {error}. {present} Check the rig's port, and that "
                "no other program has it."
            ) from None

    def write(self, content: bytes) -> None:
        try:
            if self._descriptor is not None:
                content = self._write_directly(self._descriptor, content)
            if content:
                self._port.write(content)
        except _ERRORS as error:
            raise self._failure(error) from None

    def read(self) -> bytes:
        """What has come, without waiting."""
        try:
            # Asking for the count is what fails once a port is unplugged.
            return self._port.read(4096) if self._port.in_waiting else b""
        except _ERRORS as error:
            raise self._failure(error) from None

    def wait(self, deadline_s: float) -> bytes:
        """The next bytes to come; none if the deadline passes first."""
        while not (content := self.read()) and time.perf_counter() < deadline_s:
            time.sleep(_POLL_S)
        return content

    def drain(self, quiet_s: float = 0.05) -> None:
        """Discards what the device still had to say to an earlier program."""
        give_up_s = time.perf_counter() + 20 * quiet_s
        while self.wait(time.perf_counter() + quiet_s) and time.perf_counter() < give_up_s:
            pass

    def ask(self, question: bytes, length: int, timeout_s: float = 2.0) -> bytes:
        """The answer, which is shorter than `length` if the device fell silent."""
        self.read()
        self.write(question)
        answer, deadline_s = b"", time.perf_counter() + timeout_s
        while len(answer) < length and (more := self.wait(deadline_s)):
            answer += more
        return answer

    def close(self) -> None:
        self._descriptor = None
        with contextlib.suppress(*_ERRORS):
            self._port.close()

    def _write_directly(self, descriptor: int, content: bytes) -> bytes:
        """Returns what is left. From cold caches, pyserial would delay an edge by 20 to 60 µs."""
        try:
            written = os.write(descriptor, content)
        except BlockingIOError:
            return content
        if not select.select([], [descriptor], [], self._write_timeout_s)[1]:
            raise serial.SerialTimeoutException("Write timeout")
        return content[written:]

    def _failure(self, error: Exception) -> FaultError:
        return FaultError(
            f"{self.name} failed: {error}. Disable the stimulators, plug the {self._noun} in "
            "again, and restart the session."
        )
