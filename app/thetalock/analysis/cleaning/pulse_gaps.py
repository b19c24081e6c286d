"""Ways to fill the stretch that a pulse spoils. Each works in place on channels × times."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from thetalock.analysis.cleaning.medians import median

Traces = np.ndarray[Any, Any]
_CUBIC_FLANK_S, _SPLINE_FLANK_S, _KNOT_S = 0.02, 0.025, 0.005
_LEAST_FLANK = 4
_STIFFNESS, _BISQUARE, _ROUNDS = 0.05, 4.685, 4


def fill_cubic(traces: Traces, gap: slice, rate_hz: float) -> None:
    """One cubic through 20 ms on either side, as in TESA."""
    flanks, inside = _around(gap, _CUBIC_FLANK_S * rate_hz, traces.shape[-1])
    weights = _cubic_weights(tuple((flanks - gap.start).tolist()), len(inside))
    traces[..., gap] = traces[..., flanks] @ weights


def fill_robust_spline(traces: Traces, gap: slice, rate_hz: float) -> None:
    """A smoothing spline through the flanks, refitted with bisquare weights against spikes."""
    flanks, inside = _around(gap, _SPLINE_FLANK_S * rate_hz, traces.shape[-1])
    places = tuple((flanks - gap.start).tolist())
    known, wanted, products, penalty = _spline_parts(places, len(inside), rate_hz)
    values = traces[:, flanks].astype(np.float64)
    weights = np.ones(values.shape)
    for _ in range(_ROUNDS):
        # Each channel's equations have four diagonals, and so have those of all channels in a row.
        diagonals = (weights @ products + penalty).reshape(len(products), -1)
        sums = ((weights * values) @ known).ravel()
        solved = linalg.solveh_banded(diagonals, sums, lower=True, check_finite=False)
        fit = solved.reshape(len(values), -1)
        residuals = np.abs(values - fit @ known.T)
        scale = _BISQUARE * median(residuals, axis=1)[:, None] / 0.6745 + 1e-9
        weights = np.maximum(1 - (residuals / scale) ** 2, 0.01) ** 2
    traces[:, gap] = fit @ wanted.T


@lru_cache(32)
def _cubic_weights(flanks: tuple[int, ...], length: int) -> Traces:
    """Flanks × the gap's samples. The flanks count from the first of those."""
    inside = np.arange(length)
    powers = [np.vander((at - inside.mean()) / length, 4) for at in (np.array(flanks), inside)]
    return np.asarray((powers[1] @ np.linalg.pinv(powers[0])).T)


@lru_cache(32)
def _spline_parts(flanks: tuple[int, ...], length: int, rate_hz: float) -> tuple[Traces, ...]:
    """The splines at the flanks and in the gap; by diagonal, their products and the penalty."""
    spacing = max(_KNOT_S * rate_hz, 2.0)
    first, last = min(flanks[0], 0), max(flanks[-1], length - 1)
    knots = first + spacing * np.arange(-3, (last - first) // spacing + 5)
    known, wanted = (
        BSpline.design_matrix(at, knots, 3).toarray() for at in (flanks, np.arange(length))
    )
    bends = np.diff(np.eye(known.shape[1]), 2, axis=0)

    def neighbours(rows: Traces) -> Traces:
        later = (np.pad(rows, [(0, 0), (0, lag)])[:, lag:] for lag in range(4))
        return np.array([rows * each for each in later])

    penalty = _STIFFNESS * spacing * neighbours(bends).sum(axis=1, keepdims=True)
    return known, wanted, neighbours(known), penalty


def _around(gap: slice, flank: float, count: int) -> tuple[Traces, Traces]:
    reach = max(_LEAST_FLANK, round(flank))
    before = np.arange(max(gap.start - reach, 0), gap.start)
    after = np.arange(gap.stop, min(gap.stop + reach, count))
    return np.concatenate([before, after]), np.arange(gap.start, gap.stop)
