"""The DS8R and the RESPONSEPixx, at the level of their vendors' functions."""

import time
from typing import Any

from thetalock.devices.stimulators.ds8r import Ds8rState
from thetalock.simulate.emulators.base import LibraryEmulator

_COLOURS = ("red", "yellow", "green", "blue", "white")


class Ds8rEmulator(LibraryEmulator):
    """It drops updates that come faster than ten a second, and enable codes not its own."""

    functions = ("DGD128_Get", "DGD128_Set")

    def __init__(self, enabled_code: int = 2, disabled_code: int = 1) -> None:
        super().__init__()
        self.enabled_code, self.disabled_code = enabled_code, disabled_code
        self.failing: set[str] = set()  # functions
        self._updated_s = 0.0
        self.state = Ds8rState(2, 3, 1, 55, 200, 1, 100, disabled_code)
        self.pulses: list[tuple[float, float]] = []  # when, and how strong

    @property
    def armed(self) -> bool:
        return self.state.enabled == self.enabled_code

    @property
    def level(self) -> float:
        return self.state.demand / 10

    def turn_dial(self, current_ma: float) -> None:
        self.state = self.state._replace(demand=round(10 * current_ma))

    def switch_output(self, on: bool) -> None:
        self.state = self.state._replace(enabled=self.enabled_code if on else self.disabled_code)

    def trigger(self, time_s: float) -> bool:
        if armed := self.armed:
            self.pulses.append((time_s, self.level))
        return armed

    def DGD128_Get(self, *pointers: list[int]) -> int:
        if "DGD128_Get" in self.failing:
            return -1
        for pointer, value in zip(pointers, self.state, strict=True):
            pointer[0] = value
        return 1

    def DGD128_Set(self, *values: int) -> int:
        if "DGD128_Set" in self.failing:
            return -1
        state = Ds8rState(*values)
        if state.enabled not in (self.enabled_code, self.disabled_code):
            state = state._replace(enabled=self.state.enabled)
        if (now_s := time.perf_counter()) - self._updated_s >= 0.1:
            self.state, self._updated_s = state, now_s
        return 1


class ResponsePixxEmulator(LibraryEmulator):
    """What it shows is as old as the last `DPxUpdateRegCache`."""

    functions = (
        *("DPxUpdateRegCache", "DPxGetTime", "DPxGetError", "DPxGetDinValue"),
        *("DPxSetDinLog", "DPxGetDinStatus", "DPxReadDinLog", "DPxSelectDevice"),
    )

    def __init__(self, idle: int = 0xFFFF) -> None:
        super().__init__()
        self._idle, self._zero_s = idle, time.perf_counter() - 86_400.0
        self._log: list[tuple[float, int]] = []
        self._cached_s, self._cached_frames = 0.0, 0
        self.units = ["DATAPixx3", "PROPixxCtrl"]

    def press(self, button: str) -> float:
        colour = button.removeprefix("right-")
        return self.show(self._idle ^ 1 << _COLOURS.index(colour) + 5 * (colour != button))

    def show(self, word: int) -> float:
        """Its inputs take this state for a moment."""
        now_s = time.perf_counter()
        at_s = self._device_s(now_s)
        self._log += [(at_s, word), (at_s + 0.001, self._idle)]
        return now_s

    def DPxSelectDevice(self, name: str) -> int:
        return int(name.upper().replace(" ", "") in map(str.upper, self.units))

    def DPxUpdateRegCache(self) -> None:
        self._cached_s, self._cached_frames = self._device_s(time.perf_counter()), len(self._log)

    def DPxGetTime(self) -> float:
        return self._cached_s

    def DPxGetError(self) -> str:
        return "DPX_SUCCESS"

    def DPxGetDinValue(self) -> int:
        return self._idle

    def DPxSetDinLog(self, _address: int, _frames: int) -> dict[str, int]:
        return {"currentReadFrame": len(self._log), "newLogFrames": 0}

    def DPxGetDinStatus(self, status: dict[str, Any]) -> None:
        status["newLogFrames"] = self._cached_frames - status["currentReadFrame"]

    def DPxReadDinLog(self, status: dict[str, Any], frames: int) -> list[tuple[float, int]]:
        first = status["currentReadFrame"]
        status["currentReadFrame"] += frames
        return self._log[first : first + frames]

    def _device_s(self, now_s: float) -> float:
        return (now_s - self._zero_s) * 1.00005
