"""One spelling for a channel's name, and the places of the 10-5 system on a flat map."""

import math
import re
import unicodedata
from functools import lru_cache

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SAME_PLACE = {"O9": "I1", "O10": "I2"}
_TYPE_PREFIX = re.compile(r"^EEG[ _:-]+(?=\w)", re.IGNORECASE)
_TEN_FIVE = re.compile(
    r"(FP|AFP|AFF?|FF?[CT]?|FCC|FTT|C|T|[CT][CT]?P|[CT]PP|P?PO|POO|P|OI?|I)(Z|[1-9]|1[012])(H?)"
)

# Rows of the 10-10 system from front to back, in steps of 10 % of the nasion-inion line.
_ROWS: dict[str, float] = {"FP": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0}
_ROWS |= {"CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4, "I": -5}
_ROWS |= {"AFP": 3.5, "AFF": 2.5, "FFC": 1.5, "FFT": 1.5, "FCC": 0.5, "FTT": 0.5}
_ROWS |= {"CCP": -0.5, "TTP": -0.5, "CPP": -1.5, "TPP": -1.5, "PPO": -2.5, "POO": -3.5, "OI": -4.5}


def bare(name: str) -> str:
    """`T3` for `EEG T3.`"""
    return _TYPE_PREFIX.sub("", name.strip()).strip(". ")


@lru_cache(4096)
def canonical(name: str) -> str:
    """One spelling for `EEG T3`, `t7.` and `T7-REF`."""
    key = unicodedata.normalize("NFC", bare(name)).upper().removesuffix("-REF")
    return _OLD_NAMES.get(key, key)


def is_ten_five(name: str) -> bool:
    """By its spelling alone. Only the whole cap can tell whether it means that place."""
    return bool(_TEN_FIVE.fullmatch(canonical(name)))


def map_position(name: str) -> tuple[float, float] | None:
    """Right and front of Cz on a flat map, with Fpz, T8 and Oz on the unit circle."""
    key = canonical(name)
    match = _TEN_FIVE.fullmatch(_SAME_PLACE.get(key, key))
    if not match or match[1] not in _ROWS or key in ("T1", "T2"):  # those lie before the ears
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
