"""Ways to fill the stretch that a pulse spoils. Each works in place on channels × times."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline

Traces = np.ndarray[Any, Any]
_CUBIC_FLANK_S, _SPLINE_FLANK_S, _KNOT_S = 0.02, 0.025, 0.005
_LEAST_FLANK = 4
_STIFFNESS, _BISQUARE, _ROUNDS = 0.05, 4.685, 4


def fill_cubic(traces: Traces, gap: slice, rate_hz: float) -> None:
    """One cubic through 20 ms on either side, as in TESA."""
    flanks, inside = _around(gap, _CUBIC_FLANK_S * rate_hz, traces.shape[-1])
    powers = [np.vander((at - inside.mean()) / len(inside), 4) for at in (flanks, inside)]
    traces[..., inside] = traces[..., flanks] @ (powers[1] @ np.linalg.pinv(powers[0])).T


def fill_robust_spline(traces: Traces, gap: slice, rate_hz: float) -> None:
    """A smoothing spline through the flanks, refitted with bisquare weights against spikes."""
    flanks, inside = _around(gap, _SPLINE_FLANK_S * rate_hz, traces.shape[-1])
    spacing = max(_KNOT_S * rate_hz, 2.0)
    first, last = min(flanks[0], inside[0]), max(flanks[-1], inside[-1])
    knots = first + spacing * np.arange(-3, (last - first) // spacing + 5)
    known, wanted = (BSpline.design_matrix(at, knots, 3).toarray() for at in (flanks, inside))
    bends = np.diff(np.eye(known.shape[1]), 2, axis=0)
    penalty = _STIFFNESS * spacing * bends.T @ bends
    values = traces[:, flanks].astype(np.float64)
    weights = np.ones(values.shape)
    for _ in range(_ROUNDS):
        weighted = known.T * weights[:, None]
        fit = np.linalg.solve(weighted @ known + penalty, weighted @ values[..., None])[..., 0]
        residuals = np.abs(values - fit @ known.T)
        scale = _BISQUARE * np.median(residuals, axis=1, keepdims=True) / 0.6745 + 1e-9
        weights = np.maximum(1 - (residuals / scale) ** 2, 0.01) ** 2
    traces[:, inside] = fit @ wanted.T


def _around(gap: slice, flank: float, count: int) -> tuple[Traces, Traces]:
    reach = max(_LEAST_FLANK, round(flank))
    before = np.arange(max(gap.start - reach, 0), gap.start)
    after = np.arange(gap.stop, min(gap.stop + reach, count))
    return np.concatenate([before, after]), np.arange(gap.start, gap.stop)
