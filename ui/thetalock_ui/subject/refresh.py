"""Whether a window's flips wait for the monitor's refresh, and how long a frame lasts."""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_FLIPS = (30, 50)  # a second, longer try, since a new window often stumbles
_SETTLING_FLIPS = 5
_MOST_SD_S = 0.001  # PsychoPy's own limit
_MOST_DROPPED_SHARE = 0.2
_RATE_RANGE_HZ = (48.0, 500.0)
_RATE_TOLERANCE = 0.025  # Windows states 59.94 Hz as 59
_USUAL_RATES_HZ = (50, 60, 75, 85, 100, 120, 144, 165, 240, 360)
_FALLBACK_HZ = 60.0


def stated_rate_hz(monitor: Any) -> float | None:
    """Of a pyglet screen. Under X11, pyglet gives a pixel clock, and maybe another monitor's."""
    rate_hz = monitor.get_mode().rate if sys.platform == "win32" else 0
    return float(rate_hz) if _RATE_RANGE_HZ[0] <= rate_hz <= _RATE_RANGE_HZ[1] else None


def measure_frames(
    flip: Callable[[], object],
    stated_hz: float | None,
    clock: Callable[[], float] = time.perf_counter,
) -> tuple[float, bool]:
    """The length of a frame, and whether flips follow the refresh."""
    for count in _FLIPS:
        flips_s = []
        for _ in range(count):
            flip()
            flips_s.append(clock())
        if frame_s := synchronised_frame_s(flips_s[_SETTLING_FLIPS:], stated_hz):
            return frame_s, True
    return 1 / (stated_hz or _FALLBACK_HZ), False


def synchronised_frame_s(flips_s: Sequence[float], stated_hz: float | None) -> float | None:
    """None if flips at these moments cannot have waited for a refresh."""
    intervals_s = np.diff(flips_s)
    low_s, median_s, high_s = np.quantile(intervals_s, [0.15, 0.5, 0.85]).tolist()
    # A stamp that was taken late makes one interval long, and the next one short.
    whole_s = intervals_s[np.abs(intervals_s - median_s) < 0.5 * median_s]
    if len(whole_s) < (1 - _MOST_DROPPED_SHARE) * len(intervals_s) or whole_s.std() > _MOST_SD_S:
        return None
    frame_s = float(whole_s.mean())  # the stamps' noise cancels in it, unlike in the median
    expected_hz = (stated_hz,) if stated_hz else _USUAL_RATES_HZ
    if any(abs(frame_s * rate_hz - 1) < _RATE_TOLERANCE for rate_hz in expected_hz):
        return frame_s
    # An unusual monitor that states no rate must be as steady as only a refresh is.
    steady = not stated_hz and high_s - low_s < 0.04 * median_s
    return frame_s if steady and _RATE_RANGE_HZ[0] < 1 / frame_s < _RATE_RANGE_HZ[1] else None
