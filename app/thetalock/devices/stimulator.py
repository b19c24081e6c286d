"""What is asked of a stimulator that has a control link. No driver has a way to fire."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

from thetalock.model.device import SINGLE, Mode
from thetalock.model.errors import FaultError

PATIENCE_S = 1.0  # for an answer


@dataclass(frozen=True)
class Status:
    level: float  # % of output, or mA
    armed: bool
    ready: bool
    coil_c: float = math.nan
    problem: str = ""  # why it must not fire, and the remedy; the same words while it lasts
    mode: Mode = SINGLE  # once `set_mode` has been called; `level` is a pair's second pulse


class Stimulator(ABC):
    """Every call may wait for the device, and raise FaultError. The engine makes none."""

    keeps_level_disarmed = True
    description = ""
    disarmed_advice = "Check it, then arm."  # when it has disarmed unasked

    @property
    def cautions(self) -> list[str]:
        """What the experimenter must be told, though it forbids no pulse. It waits for nothing."""
        return []

    @abstractmethod
    def open(self) -> None:
        """Connects and changes no setting, or raises a ThetaLockError."""

    def prepare(self) -> None:  # noqa: B027
        """Makes one trigger give one pulse, of the rig's shape. It is disarmed."""

    @abstractmethod
    def read(self) -> Status:
        """Asks the device. This is also its keep-alive."""

    @abstractmethod
    def set_level(self, level: float) -> None: ...

    def needs_standby(self, mode: Mode, level: float) -> bool:
        """Whether it must be disarmed for `set_mode`."""
        return False

    def set_mode(self, mode: Mode, level: float) -> None:
        """Only for modes that its settings do not refuse. `set_level` follows before any pulse."""
        if mode != SINGLE:
            raise FaultError(f"{self.description} makes no pairs or bursts. Correct the rig.")

    @abstractmethod
    def set_armed(self, armed: bool) -> None: ...

    def listen(self, seconds: float) -> list[float]:
        """Waits, and returns when the device has reported pulses since the last call."""
        time.sleep(seconds)
        return []

    @abstractmethod
    def close(self) -> None:
        """Releases whatever `open` took, and raises nothing."""


def silent(name: str) -> FaultError:
    return FaultError(
        f"{name} does not answer. Disable it on its panel, and check its cable and power."
    )


def unconfirmed(name: str, loss: str) -> str:
    return (
        f"Nothing confirms the {name}'s pulses, so one that {loss} is recorded as given. Set up "
        "pulse confirmation in the rig."
    )


def other_charge_delay(name: str, found_ms: float, stated_ms: int | None, otherwise: str) -> str:
    """Plans are checked against the rig's, so the unit must have that one."""
    if found_ms == (stated_ms or 0):
        return ""
    return (
        f"The {name} waits {found_ms:g} ms before it recharges, and the rig allows for "
        f"{stated_ms or 0}. Put charge_delay_ms = {found_ms:g} in the rig, or {otherwise}."
    )


def too_fast(name: str, rate_hz: float, top_hz: float, charge_delay_ms: int | None) -> str | None:
    """Why it cannot follow edges at this rate, if so. `top_hz` is without a charge delay."""
    if rate_hz > top_hz:
        return f"this {name} follows at most {top_hz:g} Hz. Lower the rate"
    if charge_delay_ms and 1 / rate_hz < charge_delay_ms / 1e3 + 1 / top_hz - 1e-9:
        return (
            f"with a charge_delay_ms of {charge_delay_ms}, the {name} does not recharge between "
            f"pulses {1e3 / rate_hz:.4g} ms apart. Shorten that delay, or lower the rate"
        )
    return None


def too_hot(coil_c: float, max_coil_c: float) -> str:
    if coil_c < max_coil_c:
        return ""
    return f"The coil has reached {max_coil_c:g} °C. Let it cool or change it, then arm again."
