"""How fast a Rapid² recharges, and how much it may give in a minute."""

import bisect
from collections.abc import Sequence

_TOP_HZ = {
    (1, 240): {30: 50, 40: 37, 50: 30, 60: 25, 70: 20, 80: 18, 90: 17, 100: 15},
    (1, 115): {30: 36, 40: 28, 50: 23, 60: 19, 70: 16, 80: 14, 90: 12, 100: 11},
    (2, 240): {30: 100, 40: 75, 51: 50, 60: 45, 70: 40, 80: 35, 90: 30, 100: 25},
    (2, 115): {30: 60, 40: 55, 45: 50, 50: 44, 60: 37, 70: 32, 80: 27, 90: 24, 100: 22},
}
CORTEX_HZ = 50.0  # its 100 Hz are for peripheral nerves only
_FULL_PULSES_PER_MIN = 250  # a pulse's energy grows with the square of its level


def top_hz(supplies: int, mains_v: int) -> dict[int, int]:
    """The highest rate up to each % of output. Under an outside trigger, a third supply is idle."""
    return _TOP_HZ[min(supplies, 2), mains_v]


def rest_s(pulses: int, level: float) -> float:
    """The time over which so many pulses must be spread, if they are repeated."""
    return 60 * pulses * (level / 100) ** 2 / _FULL_PULSES_PER_MIN


def busiest_minute(times_s: Sequence[float]) -> int:
    return max(bisect.bisect_left(times_s, at_s + 60) - n for n, at_s in enumerate(times_s))
