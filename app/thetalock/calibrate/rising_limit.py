"""The rising limit's limits, by optimal stopping on the subject's own calibration.

A pulse costs its expected 1 − cos(error), and a trial without one costs a penalty. Working back
from the window's end, a chance is worth taking if it costs no more than waiting does on average.
The penalty is the lowest that serves the share of trials that was asked for.
"""

import math
from collections.abc import Sequence

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.gates import RISING_STEP_S, RisingLimit

# The rhythm will be stronger or weaker than in calibration. A rule that has seen only the latter
# opens too little at the end, and serves fewer trials than it promised.
_DRIFTS = (0.8, 1.0, 1.25)
_PENALTIES, _BISECTIONS = (0.02, 20.0), 9
_MOST_WINDOWS = 2000
_FLAT_BEYOND_S = 5.0
_RANDOM_DEG = 180.0


def design_rising_limit(
    chances_deg: Floats, windows_s: Sequence[float], served_share: float
) -> RisingLimit:
    """`chances_deg` has, for each step of calibration, the expected error of a pulse in it.

    That is infinite if the phase did not come, or another gate was closed.
    """
    steps = np.ceil(np.minimum(windows_s, _FLAT_BEYOND_S) / RISING_STEP_S).astype(np.intp)
    ends = np.arange(0, len(chances_deg), math.ceil(len(chances_deg) / _MOST_WINDOWS))
    by_time_left = chances_deg.take(ends - np.arange(steps.max())[:, None], mode="wrap")
    costs = np.hstack([_cost(by_time_left * drift) for drift in _DRIFTS])
    reachable = np.logical_or.accumulate(np.isfinite(costs))[steps - 1].mean()
    # Where blinks and noise forbid that share, its last few trials would cost all accuracy.
    wanted = min(served_share, reachable - (1 - served_share) / 2)
    low, high = _PENALTIES
    for _ in range(_BISECTIONS):
        penalty = math.sqrt(low * high)
        enough = _work_back(costs, penalty)[1][steps - 1].mean() >= wanted
        low, high = (low, penalty) if enough else (penalty, high)
    limits_deg = _error_deg(_work_back(costs, high)[0])
    return RisingLimit(served_share, float(max(windows_s)), tuple(limits_deg.round(1).tolist()))


def _work_back(costs: Floats, penalty: float) -> tuple[Floats, Floats]:
    """By the time left: the highest cost worth paying, and the share that is then served."""
    outcomes, served = np.full(costs.shape[1], penalty), np.zeros(costs.shape[1], bool)
    limits, shares, limit = [], [], penalty
    for present in costs:
        limit = min(limit, float(outcomes.mean()))
        taken = present <= limit
        outcomes, served = np.where(taken, present, outcomes), served | taken
        limits.append(limit)
        shares.append(np.count_nonzero(served) / len(served))
    return np.array(limits), np.array(shares)


def _cost(error_deg: Floats) -> Floats:
    return np.where(np.isfinite(error_deg), -np.expm1(-(np.radians(error_deg) ** 2) / 2), np.inf)


def _error_deg(cost: Floats) -> Floats:
    spread = -2 * np.log1p(-np.minimum(cost, 1 - 1e-9))
    return np.asarray(np.minimum(np.degrees(np.sqrt(spread)), _RANDOM_DEG))
