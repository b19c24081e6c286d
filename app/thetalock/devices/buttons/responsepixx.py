"""VPixx RESPONSEPixx, through the digital input log of the vendor's pypixxlib."""

import contextlib
import time
from typing import Annotated, Literal, get_args

from thetalock.devices.button_box import ButtonBox, DeviceClock, Press
from thetalock.devices.library import Library, vendor_folder, vendor_module
from thetalock.model.device import EMULATED, ButtonBoxSettings, EmulatorPort
from thetalock.model.errors import FaultError, InputError
from thetalock.model.keys.key import key

# By their bits. The plain names are those of a five-button box, or of the left hand.
Colour = Literal[
    "red", "yellow", "green", "blue", "white",
    "right-red", "right-yellow", "right-green", "right-blue", "right-white",
]  # fmt: skip
_INPUTS = (*get_args(Colour), *(f"input {bit}" for bit in range(10, 16)))
_LOG_ADDRESS, _LOG_FRAMES = 12_000_000, 1000


class ResponsePixxButtons(ButtonBoxSettings):
    kind: Literal["responsepixx"] = key(..., "VPixx RESPONSEPixx")
    """Hold no button when a session starts. Press each one during Test to learn its name."""
    yes: Colour
    no: Colour
    device: str | None = key(None, "VPixx unit, if there are several", rare=True)
    """Such as PROPixxCtrl."""
    emulator_port: Annotated[EmulatorPort | None, EMULATED] = key(None, "Emulator's port")

    def driver(self) -> "ResponsePixx":
        return ResponsePixx(self)


class ResponsePixx(ButtonBox):
    def __init__(self, settings: ResponsePixxButtons) -> None:
        self._library = Library(
            "RESPONSEPixx",
            lambda: vendor_module("pypixxlib._libdpx"),
            "Install pypixxlib from VPixx's Software Tools, or copy its folder pypixxlib into "
            f"{vendor_folder()}.",
            settings.emulator_port,
        )
        self._call, self._clock = self._library.call, DeviceClock()
        self._unit, self._down = settings.device, 0

    def open(self) -> None:
        self._library.open()
        self._call("DPxOpen")
        self._select_unit()
        self._call("DPxEnableDinDebounce")
        self._log = self._call("DPxSetDinLog", _LOG_ADDRESS, _LOG_FRAMES)
        self._call("DPxStartDinLog")
        self._synchronise()
        self._idle = self._call("DPxGetDinValue")  # boxes differ in whether a press is high or low

    def poll(self) -> list[Press]:
        self._synchronise()
        self._call("DPxGetDinStatus", self._log)
        count, presses = self._log["newLogFrames"], []
        for device_s, word in self._call("DPxReadDinLog", self._log, count) if count > 0 else ():
            down = int(word) ^ self._idle
            fresh, self._down = down & ~self._down, down
            time_s = self._clock.ours(device_s)
            presses += [Press(name, time_s) for n, name in enumerate(_INPUTS) if fresh >> n & 1]
        return presses

    def close(self) -> None:
        with contextlib.suppress(FaultError):
            for function in ("DPxStopDinLog", "DPxWriteRegCache", "DPxClose"):
                self._call(function)
        self._library.close()

    def _select_unit(self) -> None:
        if not self._unit:  # the library then chooses
            return
        with contextlib.suppress(FaultError):  # it raises on a name that it does not know
            if self._call("DPxSelectDevice", self._unit) != 0:
                return
        raise InputError(
            f"There is no VPixx unit '{self._unit}'. Name one that is connected, such as "
            "DATAPixx3 or PROPixxCtrl, or leave device out."
        )

    def _synchronise(self) -> None:
        asked_s = time.perf_counter()
        self._call("DPxUpdateRegCache")
        answered_s = time.perf_counter()
        if (error := self._call("DPxGetError")) not in (0, "DPX_SUCCESS"):
            raise FaultError(f"The VPixx device reports {error}. Check its USB cable and power.")
        self._clock.observe(asked_s, self._call("DPxGetTime"), answered_s)
