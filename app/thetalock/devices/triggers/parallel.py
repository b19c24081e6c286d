"""A parallel port's eight data lines: through InpOut on Windows, and ppdev on Linux."""

import struct
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from thetalock.devices.library import Library, windows_dll
from thetalock.devices.trigger_box import TriggerBox
from thetalock.model.device import EMULATED, EmulatorPort, TriggerSettings
from thetalock.model.errors import FaultError
from thetalock.model.keys.key import key
from thetalock.model.table import Count

_PPCLAIM, _PPRDATA, _PPWDATA, _PPDATADIR = 0x708B, 0x80017085, 0x40017086, 0x40047090
_CONTROL, _LINES_ARE_INPUTS = 2, 0x20
_MODE, _MODE_BITS, _BYTE_MODE = 0x402, 0xE0, 0x20
_BUILT_IN = (0x378, 0x278)  # add-in cards may keep the mode register elsewhere


def _on_windows(*_: object) -> bool:
    return sys.platform == "win32"


class ParallelTrigger(TriggerSettings):
    kind: Literal["parallel"] = key(..., "Parallel port")
    address: Count = key(0x378, "Base address (hex)", editor="hexadecimal", only_if=_on_windows)
    """On Windows, from Device Manager's Resources tab."""
    dll: str = key(
        "inpoutx64.dll", "Vendor's DLL, on Windows", rare=True, only_if=_on_windows, private=True
    )
    device: str = key("/dev/parport0", "Device on Linux", only_if=lambda *_: not _on_windows())
    emulator_port: Annotated[EmulatorPort | None, EMULATED] = key(None, "Emulator's port")

    def driver(self) -> "ParallelPort":
        return ParallelPort(self)


class _Ppdev:
    """InpOut's two functions, on Linux."""

    def __init__(self, device: str, ioctl: Any) -> None:
        self._file, self._ioctl = Path(device).open("r+b", buffering=0), ioctl  # noqa: SIM115
        try:
            ioctl(self._file, _PPCLAIM)
            self.Out32(0, 0)  # before the lines become outputs
            ioctl(self._file, _PPDATADIR, struct.pack("i", 0))
        except OSError:
            self.release()
            raise

    def Out32(self, _address: int, value: int) -> None:
        self._ioctl(self._file, _PPWDATA, bytes((value,)))

    def Inp32(self, _address: int) -> int:
        return int(self._ioctl(self._file, _PPRDATA, b"\0")[0])

    def release(self) -> None:
        self._file.close()


class ParallelPort(TriggerBox):
    def __init__(self, settings: ParallelTrigger) -> None:
        self._settings, self._level = settings, 0
        self._ppdev: _Ppdev | None = None
        remedy = "On Windows install InpOut; on Linux load ppdev and join the group lp."
        self._library = Library("parallel port", self._load, remedy, settings.emulator_port)

    def write(self, lines: int) -> None:
        self._library.call("Out32", self._settings.address, lines)
        self._level = lines

    def check(self) -> None:
        if self._library.call("Inp32", self._settings.address) & 0xFF != self._level:
            raise FaultError(
                "The parallel port does not hold what was written. Disable the stimulators, check "
                "the rig's address, and close any other program that uses the port."
            )

    def _load(self) -> Any:
        if sys.platform == "win32":
            return windows_dll(self._settings.dll)
        import fcntl

        self._ppdev = _Ppdev(self._settings.device, fcntl.ioctl)
        return self._ppdev

    def _connect(self) -> None:
        self._library.open()
        if not self._ppdev and not self._library.call("IsInpOutDriverOpen"):
            # It would take every write in silence, and read back the zero that is expected.
            raise FaultError(
                "InpOut's driver is not running. Run its InstallDriver.exe as an administrator."
            )
        self.write(0)  # before the lines become outputs
        if not self._ppdev:
            if self._settings.address in _BUILT_IN:
                self._change_bits(_MODE, _MODE_BITS, _BYTE_MODE)
            self._change_bits(_CONTROL, _LINES_ARE_INPUTS, 0)
        self.check()  # a wrong address takes any write in silence

    def _change_bits(self, register: int, mask: int, bits: int) -> None:
        address = self._settings.address + register
        kept = self._library.call("Inp32", address) & 0xFF & ~mask
        self._library.call("Out32", address, kept | bits)

    def _release(self) -> None:
        if self._ppdev:
            self._ppdev.release()
        self._library.close()
