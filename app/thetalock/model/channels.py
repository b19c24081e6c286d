"""Channel names, which of them lie on the scalp, and where."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.errors import InputError

MAX_CHANNELS = 256
RIM_DEG = 85.0  # from Cz to Fpz, seen from the middle of the head
MIN_RATE_HZ, MAX_RATE_HZ = 128.0, 10_000.0

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_TEN_FIVE = re.compile(
    r"(FP|AFP|AFF?|FF?[CT]?|FCC|FTT|C|T|[CT][CT]?P|[CT]PP|P?PO|POO|P|OI?|I)(Z|\d+)(H?)"
)
_NUMBERED = re.compile(r"E\d+")
_UNITS_UV = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3, "0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
_UNIT_SPELLINGS = {"micro": "u", "µ": "u", "\u03bc": "u", "milli": "m", "mikro": "u", "nano": "n"}
_NOT_EEG = re.compile(r"E[CKMO]G|APB|FDI|TRIG|STI|STATUS|MARK|AUX|RESP|GSR|ACC|EXG|PHOTO|COUNT")

# Rows of the 10-10 system from front to back, in steps of 10 % of the nasion-inion line.
_ROWS: dict[str, float] = {
    "FP": 4,
    "AF": 3,
    "F": 2,
    "FC": 1,
    "FT": 1,
    "C": 0,
    "T": 0,
    "CP": -1,
    "TP": -1,
}
_ROWS |= {"P": -2, "PO": -3, "O": -4, "I": -5, "AFP": 3.5, "AFF": 2.5, "FFC": 1.5, "FFT": 1.5}
_ROWS |= {"FCC": 0.5, "FTT": 0.5, "CCP": -0.5, "TTP": -0.5, "CPP": -1.5, "TPP": -1.5}
_ROWS |= {"PPO": -2.5, "POO": -3.5, "OI": -4.5}


def canonical(name: str) -> str:
    """One spelling for `EEG T3`, `t7.` and `T7-REF`."""
    bare = name.upper().strip().removeprefix("EEG ").strip(". ").removesuffix("-REF")
    return _OLD_NAMES.get(bare, bare)


def microvolts_per_unit(unit: str) -> float | None:
    """For `mV`, `microvolts`, or LSL's powers of ten such as `-6`. None if it is no voltage."""
    short = unit.lower().replace(" ", "").replace("volts", "v").replace("volt", "v")
    for long, letter in _UNIT_SPELLINGS.items():
        short = short.replace(long, letter)
    return _UNITS_UV.get(short)


def map_position(name: str) -> tuple[float, float] | None:
    """Right and front of Cz on a flat map, with Fpz, T8 and Oz on the unit circle."""
    match = _TEN_FIVE.fullmatch(canonical(name))
    if not match or match[1] not in _ROWS:
        return None
    row = _ROWS[match[1]]
    if match[2] == "Z":
        return 0.0, row / 4
    number = int(match[2])
    side, column = (-1 if number % 2 else 1), (number + 1) // 2 - (0.5 if match[3] else 0)
    if abs(row) >= 4:  # these rows run along the rim
        angle, radius = math.radians(18 * column), abs(row) / 4
        return side * radius * math.sin(angle), math.copysign(radius * math.cos(angle), row)
    rim = math.radians(18 * row)
    if column > 4:
        return side * column / 4 * math.cos(rim), column / 4 * math.sin(rim)
    bend = (column / 4) ** 2
    return side * column / 4 * math.cos(rim), (1 - bend) * row / 4 + bend * math.sin(rim)


def map_position_of_mni(mni: tuple[float, float, float]) -> tuple[float, float]:
    """Roughly where on that map the scalp above a point of the brain lies."""
    right, front, up = mni[0], mni[1] + 18.0, mni[2]
    flat = max(math.hypot(right, front), 1e-9)
    radius = math.degrees(math.atan2(flat, up)) / RIM_DEG
    return right / flat * radius, front / flat * radius


class Montage:
    """A stream's channels, in input order."""

    def __init__(self, names: Sequence[str], not_eeg: Iterable[str] = ()) -> None:
        self.names = tuple(names)
        self._keys = [canonical(name) for name in names]
        self.scalp: Mask = self._find_scalp()
        for name in not_eeg:
            self.scalp[self.index(name, "the rig's not_eeg list")] = False

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return canonical(name) in self._keys

    def index(self, name: str, needed_by: str = "the signal") -> int:
        key = canonical(name)
        if self._keys.count(key) > 1:
            raise InputError(
                f"Channel {name}, which {needed_by} needs, appears twice. Give each its own name."
            )
        if key not in self._keys:
            near = difflib.get_close_matches(key, self._keys, 1, 0.5)
            hint = f" Did you mean {self.names[self._keys.index(near[0])]}?" if near else ""
            listed = ", ".join(self.names[:70]) + (", ..." if len(self) > 70 else "")
            raise InputError(
                f"Channel {name}, which {needed_by} needs, is missing.{hint} "
                f"Choose among: {listed}."
            )
        return self._keys.index(key)

    def mask(self, names: Iterable[str]) -> Mask:
        chosen = np.zeros(len(self), bool)
        chosen[[self.index(name) for name in names]] = True
        return chosen

    def map_positions(self) -> Floats:
        """Channels × 2; NaN where a name does not give a place."""
        return np.array([map_position(name) or (math.nan, math.nan) for name in self.names])

    def _find_scalp(self) -> Mask:
        named = np.array(
            [bool(_TEN_FIVE.fullmatch(key) or _NUMBERED.fullmatch(key)) for key in self._keys]
        )
        if named.mean() > 0.5:
            return named
        # A cap with its maker's own labels: all is EEG that does not say otherwise.
        return np.array([not _NOT_EEG.search(key) for key in self._keys])


def check_stream(rate_hz: float, channels: int, origin: str) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{origin} has {rate_hz:g} samples a second. "
            f"Use a rate from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{origin} has {channels} channels. Use 1 to {MAX_CHANNELS}.")
