"""The DS8R and the RESPONSEPixx, at the level of their vendors' functions."""

import time
from typing import Any

from thetalock.devices.buttons.responsepixx import COLOURS
from thetalock.devices.stimulators.ds8r import State
from thetalock.simulate.emulators.base import LibraryEmulator


class Ds8rEmulator(LibraryEmulator):
    """It drops updates that come faster than ten a second."""

    functions = ("DGD128_Get", "DGD128_Set")

    def __init__(self, enabled_code: int = 1, disabled_code: int = 0) -> None:
        super().__init__()
        self._enabled_code, self._updated_s = enabled_code, 0.0
        self.state = State(2, 3, 1, 55, 200, 1, 100, disabled_code)
        self.pulses: list[tuple[float, float]] = []  # when, and how strong

    @property
    def armed(self) -> bool:
        return self.state.enabled == self._enabled_code

    @property
    def level(self) -> float:
        return self.state.demand / 10

    def turn_dial(self, current_ma: float) -> None:
        self.state = self.state._replace(demand=round(10 * current_ma))

    def trigger(self, time_s: float) -> bool:
        if armed := self.armed:
            self.pulses.append((time_s, self.level))
        return armed

    def DGD128_Get(self, *pointers: list[int]) -> int:
        for pointer, value in zip(pointers, self.state, strict=True):
            pointer[0] = value
        return 0

    def DGD128_Set(self, *values: int) -> int:
        if (now_s := time.perf_counter()) - self._updated_s >= 0.1:
            self.state, self._updated_s = State(*values), now_s
        return 0


class ResponsePixxEmulator(LibraryEmulator):
    """What it shows is as old as the last `DPxUpdateRegCache`."""

    functions = (
        *("DPxUpdateRegCache", "DPxGetTime", "DPxGetError", "DPxGetDinValue"),
        *("DPxSetDinLog", "DPxGetDinStatus", "DPxReadDinLog"),
    )

    def __init__(self, idle: int = 0xFFFF) -> None:
        super().__init__()
        self._idle, self._zero_s = idle, time.perf_counter() - 86_400.0
        self._log: list[tuple[float, int]] = []
        self._cached_s, self._cached_frames = 0.0, 0

    def press(self, button: str) -> float:
        now_s = time.perf_counter()
        at_s = self._device_s(now_s)
        self._log += [(at_s, self._idle ^ 1 << COLOURS.index(button)), (at_s + 0.001, self._idle)]
        return now_s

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
