"""LabJack T4 over USB, through the vendor's LJM library. Line n is DIO(4 + n), so 0 is FIO4."""

import contextlib
from typing import Annotated, Any, Literal

from thetalock.devices.library import Library, vendor_folder, vendor_module
from thetalock.devices.trigger_box import TriggerBox
from thetalock.model.device import EMULATED, EmulatorPort, TriggerSettings
from thetalock.model.errors import FaultError
from thetalock.model.keys.key import key
from thetalock.model.table import Count

FIRST_DIO = 4
_ALL_DIO = 2**23 - 1
_TIMEOUT_MS = 200


class LabJackTrigger(TriggerSettings):
    kind: Literal["labjack"] = key(..., "LabJack T4")
    """Its lines give 3.3 V, and float high until they are first set. Connect the stimulators
    afterwards."""
    serial_number: Count | None = key(None, rare=True)
    """Which unit to use, if several are plugged in."""
    emulator_port: Annotated[EmulatorPort | None, EMULATED] = key(None, "Emulator's port")

    def driver(self) -> "LabJack":
        return LabJack(self)


def _load_ljm() -> Any:
    package = vendor_module("labjack.ljm")
    # Without the native library, the package prints a line and imports all the same.
    if getattr(getattr(package, "ljm", None), "_staticLib", True) is None:
        raise OSError("its Python package is there, but not the LJM driver")
    return package


class LabJack(TriggerBox):
    def __init__(self, settings: LabJackTrigger) -> None:
        self._settings, self._handle = settings, None
        self._ljm = Library(
            "LabJack",
            _load_ljm,
            "Install LabJack's LJM driver. Then run `pip install labjack-ljm`, or copy that "
            f"package's folder labjack into {vendor_folder()}.",
            settings.emulator_port,
        )

    def write(self, lines: int) -> None:
        self._set("DIO_STATE", lines << FIRST_DIO)

    def check(self) -> None:
        self._ljm.call("eReadName", self._handle, "SERIAL_NUMBER")  # reading a line would free it

    def _set(self, register: str, value: int) -> None:
        self._ljm.call("eWriteName", self._handle, register, value)

    def _connect(self) -> None:
        self._ljm.open()
        self._ljm.call("writeLibraryConfigS", "LJM_SEND_RECEIVE_TIMEOUT_MS", _TIMEOUT_MS)
        which = str(self._settings.serial_number or "ANY")
        self._handle = self._ljm.call("openS", "T4", "USB", which)
        ours = sum(1 << line for line in self._settings.lines.used) << FIRST_DIO
        self._set("DIO_INHIBIT", _ALL_DIO & ~ours)
        self._set("DIO_ANALOG_ENABLE", 0)
        self._set("DIO_STATE", 0)  # before the lines become outputs
        self._set("DIO_DIRECTION", ours)

    def _release(self) -> None:
        if self._handle is not None:
            with contextlib.suppress(FaultError):
                self._ljm.call("close", self._handle)
        self._handle = None
        self._ljm.close()
