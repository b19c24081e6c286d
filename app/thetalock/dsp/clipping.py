"""Tells whether an amplifier's range has cut a response's peaks off."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.model.arrays import Floats, Mask

_AT_RAIL = 0.9995  # a converter ends one step short on one side
_CHANCE, _COARSE_STEPS = 5e-4, 8.0
_LEAST_UV, _LEAST_BLURRED_UV = 240.0, 900.0  # ±5 V after gains of 20,000 and 5,000
_TOPS_MS, _LEAST_TOP_SAMPLES = (1.5, 2.0, 2.7, 3.6, 5.0, 7.0, 10.0), 4
_TOP_SHARE, _LEAST_FALL, _NEAR = 0.75, 0.1, 0.93
_STRAIGHT, _NEARLY_STRAIGHT = 0.12, 0.25
_LEAST_CROWD, _CROWD_SHARE, _DENSER = 5, 0.07, 2.0
_BLUNT = 0.645  # a bell has 0.48
_HIGH_PASSES = [(order, hz) for order in (1, 2, 4) for hz in (5, 10, 20, 30)]


def at_rail(raw_uv: Floats, rail_uv: float) -> Mask:
    return np.asarray(np.abs(raw_uv) >= _AT_RAIL * rail_uv)


def converter_step_uv(raw_uv: Floats) -> float:
    """Or a multiple of it. Infinite for a constant sweep."""
    return float(np.diff(np.unique(raw_uv[np.isfinite(raw_uv)])).min(initial=np.inf))


def is_clipped(raw_uv: Floats, window: Mask, rail_uv: float, rate_hz: float) -> bool:
    """Flat tops count beside a stated rail too: an amplifier may end before its converter does."""
    if at_rail(raw_uv[window], rail_uv).any():
        return True
    step_uv = converter_step_uv(raw_uv)
    from_rest_uv = raw_uv[window] - np.nanmedian(raw_uv)
    sides = from_rest_uv, -from_rest_uv
    if any(_repeats(uv, step_uv) for uv in sides if uv.max() > _LEAST_UV):
        return True
    bend = min((_bend(uv, rate_hz) for uv in sides if uv.max() > _LEAST_BLURRED_UV), default=np.inf)
    low_uv, high_uv = sorted(uv.max() for uv in sides)
    # A filter blurs a rail. Less will do where a peak ends at the rail, or where the other does.
    like_a_rail = low_uv > _NEAR * high_uv or high_uv > _NEAR * rail_uv
    return bend < (_NEARLY_STRAIGHT if like_a_rail else _STRAIGHT)


def share_a_ceiling(responses_uv: Floats, rate_hz: float) -> Mask:
    """Which of a muscle's responses, one in each row, end at a rail that a later filter has hidden.

    One such top looks like a muscle's own. Without the filter, they are blunt and equally high.
    """
    best = np.zeros(len(responses_uv), bool)
    if len(responses_uv) < _LEAST_CROWD:
        return best
    largest_uv = responses_uv[np.ptp(responses_uv, axis=1).argsort()[-_LEAST_CROWD:]]
    last = np.median(np.maximum(largest_uv.argmin(axis=1), largest_uv.argmax(axis=1)))
    early_uv = responses_uv[:, : round(last + _TOPS_MS[-1] * rate_hz / 1e3)]  # undoing adds drift
    undone = (before_high_pass(early_uv, order, hz / rate_hz) for order, hz in _HIGH_PASSES)
    for undone_uv in (early_uv, *undone):
        best = max(best, _blunt_crowd(undone_uv) | _blunt_crowd(-undone_uv), key=np.sum)
    return best


def before_high_pass(uv: Floats, order: int, cycles_per_sample: float) -> Floats:
    """Undoes a Butterworth filter along the last axis. Loading SciPy's would outlast an export.

    Its inverse is its polynomial in the running integral, which goes by trapezoids.
    """
    poles = -np.exp(1j * np.pi * np.arange(1 - order, order, 2) / (2 * order))
    total = np.zeros(uv.shape)
    for factor in np.poly(poles).real:
        total = np.tan(np.pi * cycles_per_sample) * (2 * total.cumsum(-1) - total) + factor * uv
    return total


def _blunt_crowd(uv: Floats) -> Mask:
    peaks_uv = uv.max(axis=1)
    shares = peaks_uv / max(np.sort(peaks_uv)[-2], _LEAST_UV)
    crowd, near = shares > 1 - _CROWD_SHARE, shares > 1 - 2 * _CROWD_SHARE
    is_dense = crowd.sum() >= max(_LEAST_CROWD, _DENSER * (near & ~crowd).sum())
    # Those that only just reach the rail stay round.
    is_blunt = is_dense and np.percentile([*map(_bluntness, uv[crowd])], 75) > _BLUNT
    return np.asarray(crowd & is_blunt)


def _bluntness(uv: Floats) -> float:
    """The highest peak's width at 85 % of its height, over that at half. 0 if it does not end."""
    fine = np.interp(np.arange(0, len(uv) - 1, 0.1), np.arange(len(uv)), uv / uv.max())
    peak = int(fine.argmax())
    sides = [np.minimum.accumulate(side) for side in (fine[peak::-1], fine[peak:])]
    lobe, ends = np.hstack(sides), max(side[-1] for side in sides) < 0.5
    return float((lobe > 0.85).sum() / (lobe > 0.5).sum()) if ends else 0.0


def _repeats(uv: Floats, step_uv: float) -> bool:
    """Whether the highest value comes more often than a converter with this step explains."""
    counts, top = np.unique(uv, return_counts=True)[1], uv == uv.max()
    shoulder_uv = np.abs(np.diff(uv))[top[1:] | top[:-1]].max(initial=0.0)
    if shoulder_uv < _COARSE_STEPS * step_uv:
        return False
    return bool((step_uv / shoulder_uv) ** max(counts[-1] - counts[-2], 0) < _CHANCE)


def _bend(uv: Floats, rate_hz: float) -> float:
    """How far the straightest top strays from a line, over the fall at its two corners.

    A round peak has about 0.5. A later filter tilts and ripples a flat top, but hardly bends it.
    """
    bend = np.inf
    for count in {max(round(ms * rate_hz / 1e3) + 1, _LEAST_TOP_SAMPLES) for ms in _TOPS_MS}:
        reach = round(count / 4)
        if count + 2 * reach > len(uv):
            continue
        spans, top = sliding_window_view(uv, count + 2 * reach), slice(reach, -reach)
        spans = spans[spans[:, top].min(axis=1) > _TOP_SHARE * uv.max()]
        if not len(spans):
            continue
        off_uv = spans - spans[:, top] @ _line_through_top(count, reach)
        falls_uv = -off_uv[:, [0, -1]].max(axis=1)
        sharp = falls_uv > _LEAST_FALL * uv.max()
        bend = (np.ptp(off_uv[sharp, top], axis=1) / falls_uv[sharp]).min(initial=bend)
    return float(bend)


@cache
def _line_through_top(count: int, reach: int) -> Floats:
    """From a top's samples to the line that fits them, with `reach` more on each side."""
    line = np.vander(np.arange(count + 2 * reach), 2)
    return np.asarray(line @ np.linalg.pinv(line[reach:-reach])).T
