"""The muscle and decay artifacts that reach out of the gap, found where they stand alone.

After the gap they overlap the brain's first peaks in every trial. ICA then mixes the two, and takes
up to half of a peak away. Inside the gap the artifacts dwarf the brain, so their maps are pure.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.analysis.cleaning.components import sparing_filters
from thetalock.model.arrays import Floats, Mask

FIRST_MS, LONGEST_MS, PAST_GAP_MS = 11.0, 30.0, 3.0  # the window that gives the maps
FOLLOWED_MS = 100.0  # past the gap
_MOST_MAPS = 8
_TIMES_NOISE, _LEAST_UV = 4.0, 3.0
_MODEST = 0.4  # of the limit: above this, an artifact may also swing while it dies away
_LEAD_MS, _DECAY_MS = 12, 40.0
_LAGS, _MOST_POLES, _POLE_SHARE, _REFITS = 15, 3, 0.02, 3


@dataclass(frozen=True, eq=False)
class Tail:
    """One map, with its average in the condition where it is largest."""

    map: Floats
    course_uv: Floats  # at its strongest electrode, over the whole stretch
    peak_uv: float  # within the window
    is_artifact: bool


def window_ms(gap_end_ms: float, burst_ms: float) -> tuple[float, float]:
    start_ms = max(min(burst_ms + FIRST_MS, gap_end_ms - PAST_GAP_MS), gap_end_ms - LONGEST_MS)
    return start_ms, gap_end_ms + PAST_GAP_MS


def find_tails(
    averages_uv: Floats, window: Mask, error_covariance: Floats, limit_uv: float
) -> list[Tail]:
    """The principal maps of conditions × channels × times that stand out in `window`.

    `error_covariance` is that of the background in one such average.
    """
    maps = np.linalg.svd(np.hstack(list(averages_uv[..., window])), full_matrices=False)[0]
    tails = []
    for weights in maps.T[:_MOST_MAPS]:
        strongest = weights[np.abs(weights).argmax()]
        courses_uv = strongest * weights @ averages_uv
        course_uv = courses_uv[np.abs(courses_uv[:, window]).max(axis=1).argmax()]
        # The first map of mere noise collects that of all channels.
        variance = max(weights @ error_covariance @ weights, np.trace(error_covariance) / 6)
        noise_uv = abs(strongest) * np.sqrt(variance)
        inside_uv = course_uv[window]
        peak_uv = float(np.abs(inside_uv).max())
        if peak_uv < min(limit_uv, max(_LEAST_UV, _TIMES_NOISE * noise_uv)):
            continue
        earlier, later = (np.sqrt((half**2).mean()) for half in np.array_split(inside_uv, 2))
        one_sign = inside_uv.min() * inside_uv.max() > 0
        dies_away = earlier >= later and (one_sign or peak_uv >= _MODEST * limit_uv)
        # One that has ended with the gap does no harm, and its removal would cost a dimension.
        lasts = np.abs(inside_uv[-len(inside_uv) // 3 :]).max() > _LEAST_UV / 2
        is_artifact = bool(lasts and (peak_uv >= limit_uv or dies_away))
        tails.append(Tail(weights * np.sign(strongest), course_uv, peak_uv, is_artifact))
    return tails


def tail_filters(
    maps: Floats, average_uv: Floats, after_gap: Mask, error_covariance: Floats, expected_uv: Floats
) -> Floats:
    """Maps × channels. Each passes its map whole, whatever its course, and little of the brain.

    The brain's maps are read from what is left of the average without the artifacts' own courses,
    taken for that purpose as sums of damped waves. `expected_uv` are spared too.
    """
    filters = sparing_filters(maps, error_covariance, expected_uv)
    first = max(int(after_gap.argmax()) - _LEAD_MS, 0)
    for _ in range(_REFITS if len(filters) else 0):
        waves = _damped_waves(filters @ average_uv[:, first:])[after_gap[first:]]
        late_uv = average_uv[:, after_gap]
        brain_uv = late_uv - late_uv @ waves @ np.linalg.pinv(waves, rcond=1e-4)
        filters = sparing_filters(maps, error_covariance, np.hstack([brain_uv, expected_uv]))
    return filters


def _damped_waves(courses: Floats) -> Floats:
    """Times × waves: the few that explain these courses, by ESPRIT, and one slow decay."""
    stretches = sliding_window_view(courses, _LAGS, axis=1).reshape(-1, _LAGS)
    _, sizes, shapes = np.linalg.svd(stretches, full_matrices=False)
    count = min(int((sizes > _POLE_SHARE * sizes[0]).sum()), _MOST_POLES * len(courses), _LAGS // 2)
    poles = np.linalg.eigvals(np.linalg.lstsq(shapes[:count, :-1].T, shapes[:count, 1:].T)[0])
    damped = np.append(poles / np.maximum(np.abs(poles), 1.0), np.exp(-1 / _DECAY_MS))
    waves = damped ** np.arange(courses.shape[1])[:, None]
    return np.hstack([waves.real, waves.imag])
