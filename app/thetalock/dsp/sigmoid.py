"""The input-output curve: MEP size against intensity, as a logistic with four parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import chdtri, expit

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model.arrays import Floats
from thetalock.model.motor.muscles import LEAST_INTENSITIES

_LEAST_RISE = 2.0  # times, from the weakest intensity to the strongest
_CHANCE = 0.01  # that sizes which ignore the intensity fit as well
_PLATEAU_SHARE = 0.85  # of the rise, at the strongest intensity given
_NOTABLE_RISE = 0.15  # of the strongest intensity's log size, above the fitted plateau
_POOLED_DF = 6  # how far an intensity's own scatter is drawn to that of all
_HIGHEST_PLATEAU = 10.0  # times the largest mean seen; a curve that still climbs has no other bound


@dataclass(frozen=True)
class Sigmoid:
    """Gives the geometric mean of the size, in µV."""

    low_uv: float
    high_uv: float
    midpoint_percent: float
    width_percent: float
    reached_plateau: bool  # if not, plateau, midpoint and slope are extrapolated
    clipped_uv: float = math.inf  # the least clipped size. From there on, the curve is too low
    # Standard errors of the midpoint, and of the logs of plateau and peak slope.
    errors: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    df: int = 0  # of those

    @property
    def is_clipped(self) -> bool:
        """If so, it says nothing of plateau, midpoint and slope."""
        return math.isfinite(self.clipped_uv)

    def __call__(self, percents: ArrayLike) -> Floats:
        above = (np.asarray(percents, float) - self.midpoint_percent) / self.width_percent
        return np.asarray(self.low_uv + (self.high_uv - self.low_uv) * expit(above))

    @property
    def peak_slope(self) -> float:
        """In µV for each percent."""
        return (self.high_uv - self.low_uv) / (4 * self.width_percent)

    def percent_at(self, uv: float) -> float:
        """NaN for a size that the curve never has, or that the amplifier cut."""
        if not self.low_uv < uv < min(self.high_uv, self.clipped_uv):
            return math.nan
        odds = (uv - self.low_uv) / (self.high_uv - uv)
        return self.midpoint_percent + self.width_percent * math.log(odds)


def fit_sigmoid(
    percents: ArrayLike, sizes_uv: ArrayLike, clipped: ArrayLike = False
) -> Sigmoid | None:
    """Fits log sizes, since their scatter is multiplicative.

    None with too few intensities, or unless the sizes rise with them, beyond their scatter, to
    those of responses.
    """
    given, uv = np.asarray(percents, float), np.asarray(sizes_uv, float)
    usable = np.isfinite(given) & np.isfinite(uv) & (uv > 0)
    levels, level_of, counts = np.unique(given[usable], return_inverse=True, return_counts=True)
    if len(levels) < LEAST_INTENSITIES:
        return None
    means = np.bincount(level_of, np.log(uv[usable])) / counts
    squares = np.bincount(level_of, (np.log(uv[usable]) - means[level_of]) ** 2)
    pooled = max(squares.sum() / max(counts.sum() - len(levels), 1), 1e-4)
    # Scatter is several times larger on the slope than on the plateau.
    errors = np.sqrt((squares + _POOLED_DF * pooled) / (counts - 1 + _POOLED_DF) / counts)
    span, step = float(np.ptp(levels)), float(np.median(np.diff(levels)))

    def curve(values: Floats, reached_plateau: bool = False) -> Sigmoid:
        low_uv, rise_uv, width = (float(v) for v in np.exp(values[[0, 1, 3]]))
        return Sigmoid(low_uv, low_uv + rise_uv, float(values[2]), width, reached_plateau)

    def misses(values: Floats) -> Floats:
        return np.asarray((np.log(curve(values)(levels)) - means) / errors)

    # A rise much narrower than the steps between intensities cannot be seen.
    lowest = [means.min() - 5, means.min() - 5, levels[0] - span, math.log(step / 8)]
    highest = [means.max() + 1, means.max() + math.log(_HIGHEST_PLATEAU), levels[-1] + span]
    fits = [
        least_squares(
            misses,
            [means.min(), means.max(), levels[0] + share * span, math.log(span / 10)],
            bounds=(lowest, [*highest, math.log(span)]),
            x_scale=[1, 1, span / 10, 1],
        )
        for share in (0.35, 0.75)
    ]
    fit = min(fits, key=lambda fit: fit.cost)
    best, misfit = fit.x, 2 * fit.cost
    found = curve(best)
    weakest_uv, strongest_uv = found(levels[[0, -1]])
    flat = np.sum(((means - np.average(means, weights=errors**-2)) / errors) ** 2)
    excess = max(1.0, misfit / max(len(levels) - LEAST_INTENSITIES, 1))
    gained = (flat - misfit) / excess
    if strongest_uv < max(_LEAST_RISE * weakest_uv, RESPONSE_UV) or gained < chdtri(3, _CHANCE):
        return None
    if (cut := usable & np.asarray(clipped, bool)).any():
        return replace(found, clipped_uv=float(uv[cut].min()))
    risen = (strongest_uv - found.low_uv) / (found.high_uv - found.low_uv)
    climbs_on = means[-1] - math.log(found.high_uv) > max(2 * errors[-1], _NOTABLE_RISE)
    # How the three figures follow the fit's parameters, which are in `curve`.
    low_share = found.low_uv / found.high_uv
    follow = np.array([[0, 0, 1, 0], [low_share, 1 - low_share, 0, 0], [0, 1, 0, -1]])
    solver = np.linalg.pinv(np.asarray(fit.jac, np.float64))
    spread = np.linalg.norm(follow @ solver, axis=1) * math.sqrt(excess)
    return replace(
        curve(best, bool(risen >= _PLATEAU_SHARE and not climbs_on)),
        errors=tuple(spread.tolist()),
        df=int(counts.sum()) - LEAST_INTENSITIES,
    )
