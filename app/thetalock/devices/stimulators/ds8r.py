"""Digitimer DS8R, through the vendor's D128RProxy.dll. Pulses go by its trigger input."""

import contextlib
import ctypes
import time
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from thetalock.devices.library import Library, windows_dll
from thetalock.devices.stimulator import Status, Stimulator, silent
from thetalock.model.device import EMULATED, EmulatorPort, StimulatorSettings
from thetalock.model.errors import FaultError, InputError
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has

_MODES = {"monophasic": 1, "biphasic": 2}
_POLARITIES = {"positive": 1, "negative": 2, "alternating": 3}
_INTERNAL = 1
_UPDATE_S = 0.1  # the unit takes ten updates a second
READ_CODES = (
    "In the console, press Set up…, choose the electrical stimulator, and press Read codes."
)
# What to ask for, and the answer. It ends with the output off.
PANEL_STEPS = (
    (
        "To read the DS8R's codes, take its electrodes off the subject. Then switch its output ON "
        "with the button on its panel.",
        "The panel shows on",
    ),
    ("Now switch the DS8R's output OFF with the button on its panel.", "The panel shows off"),
)
Code = Annotated[int, Field(strict=True, ge=0, le=2)]


class Ds8rState(NamedTuple):
    """In the order of the proxy's arguments."""

    mode: int
    polarity: int
    source: int
    demand: int  # in 0.1 mA
    width_us: int
    dwell_us: int
    recovery_percent: int
    enabled: int


class Ds8rStimulator(StimulatorSettings):
    serves: ClassVar[tuple[str, ...]] = ("electrical",)
    level_step: ClassVar[float] = 0.1
    kind: Literal["ds8r"] = key(..., "Digitimer DS8R")
    """Connect it by USB. Before its first use, read its enable codes with no electrodes on
    anyone."""
    width_us: Annotated[int, Field(strict=True, ge=50, le=2000, multiple_of=10)]
    """In steps of 10."""
    # Sources disagree on these two, so each lab states what it saw on its front panel.
    enabled_code: Code = key(..., "Code for output on")
    """The DLL's number. Read codes, in the rig form, fills in both."""
    disabled_code: Code = key(..., "Code for output off")
    codes_checked: bool = key(False, "Enable codes", editor="codes")
    """Both codes were read from this unit. Without that, each session asks for it."""
    mode: Literal["monophasic", "biphasic"] = key("monophasic", "Pulse shape")
    polarity: Literal["positive", "negative", "alternating"] = "positive"
    dwell_us: Annotated[int, Field(strict=True, ge=1, le=990)] = key(
        1, "Gap between the phases", only_if=has("mode", "biphasic")
    )
    recovery_percent: Annotated[int, Field(strict=True, ge=10, le=100)] = key(
        100, "Second phase (% of the first)", only_if=has("mode", "biphasic")
    )
    dll: str = key("D128RProxy.dll", "Vendor's DLL (full path)", rare=True, private=True)
    emulator_port: Annotated[EmulatorPort | None, EMULATED] = key(None, "Emulator's port")

    def driver(self) -> "Ds8r":
        return Ds8r(self)

    @property
    def needs_panel_check(self) -> bool:
        """With the codes swapped, disarming would switch the output on, and read back as done."""
        return not self.codes_checked and not self.emulator_port

    def refusal(self, rate_hz: float) -> str | None:
        recovery_us = self.dwell_us + self.width_us * 100 / self.recovery_percent
        if (self.width_us + recovery_us * (self.mode == "biphasic")) * rate_hz >= 1e6:
            return "the DS8R's pulses would overlap. Lower the rate, or width_us"
        return None

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        if self.enabled_code == self.disabled_code:
            raise ValueError("enabled_code and disabled_code are the same. Correct one")
        return self


class Ds8r(Stimulator):
    """The proxy reports a failed call, but only reading back shows what a call did."""

    def __init__(self, settings: Ds8rStimulator) -> None:
        self._settings = s = settings
        remedy = (
            "Install Digitimer's DS8R software, and give the full path of its proxy DLL as dll. "
            "That needs D128API.dll and borlndmm.dll, all three of 64 bits."
        )
        self._library = Library("DS8R", lambda: windows_dll(s.dll), remedy, s.emulator_port)
        shape = (s.width_us, s.dwell_us, s.recovery_percent)
        self._wanted = Ds8rState(
            _MODES[s.mode], _POLARITIES[s.polarity], _INTERNAL, 0, *shape, s.disabled_code
        )
        self._prepared = False
        self._next_call_s = 0.0

    def open(self) -> None:
        self._library.open()
        state, self._prepared = self._get(), False
        self.description = f"DS8R, {state.width_us} µs, enable code {state.enabled}"

    def prepare(self) -> None:
        self._set(enabled=self._settings.disabled_code)
        if not any(self.enable_code() == self._settings.disabled_code for _ in range(3)):
            raise FaultError(
                f"The DS8R does not take the rig's disabled_code, {self._settings.disabled_code}. "
                f"Switch its output off on its panel. {READ_CODES}"
            )
        self._prepared = True

    @property
    def cautions(self) -> list[str]:
        if not self._settings.needs_panel_check or self._prepared:  # a session has checked by then
            return []
        return [f"Its enable codes have not been read against its panel. {READ_CODES}"]

    def enable_code(self) -> int:
        return self._get().enabled

    def read(self) -> Status:
        state, settings, problem = self._get(), self._settings, ""
        shape = state._replace(demand=self._wanted.demand, enabled=self._wanted.enabled)
        if state.enabled not in (settings.enabled_code, settings.disabled_code):
            problem = (
                f"The DS8R gives the enable code {state.enabled}, which the rig does not know. "
                f"{READ_CODES}"
            )
        elif self._prepared and shape != self._wanted:
            problem = "The DS8R's pulse shape was changed on its panel. Set it as the rig says."
        enabled = state.enabled == settings.enabled_code
        return Status(state.demand / 10, enabled, enabled, problem=problem)

    def set_level(self, level: float) -> None:
        self._set(demand=round(level * 10))

    def set_armed(self, armed: bool) -> None:
        self._set(enabled=self._settings.enabled_code if armed else self._settings.disabled_code)

    def close(self) -> None:
        self._library.close()

    def _set(self, **changes: int) -> None:
        self._wanted = self._wanted._replace(**changes)
        if self._failed("DGD128_Set", *self._wanted):
            # Each command carries the whole state, so the next one must not arm in its stead.
            self._wanted = self._wanted._replace(enabled=self._settings.disabled_code)
            raise FaultError(
                "The DS8R did not take a command. Switch its output off on its panel, and check "
                "its USB cable and power."
            )

    def _get(self) -> Ds8rState:
        values = [ctypes.c_int32(-1) for _ in Ds8rState._fields]
        failed = self._failed("DGD128_Get", *map(ctypes.pointer, values))
        state = Ds8rState(*(value.value for value in values))
        if failed or min(state) < 0 or not state.width_us:
            raise silent("The DS8R")
        return state

    def _failed(self, function: str, *arguments: object) -> bool:
        time.sleep(max(0.0, self._next_call_s - time.perf_counter()))
        result = self._library.call(function, *arguments)
        self._next_call_s = time.perf_counter() + _UPDATE_S
        return bool((result or 0) < 0)


def read_enable_code(settings: Ds8rStimulator) -> int:
    """Connects for this one reading, and sends no command."""
    with contextlib.closing(Ds8r(settings)) as driver:
        driver.open()
        return driver.enable_code()


def distinct_codes(on: int, off: int) -> tuple[int, int]:
    if on == off:
        raise InputError(
            f"The DS8R gave the code {on} both times, so its output was not switched. Switch it "
            "off, and try again."
        )
    return on, off
