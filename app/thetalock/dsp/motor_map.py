"""A muscle's map from MEPs at scattered places: its surface, area, volume and centre of gravity."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator
from scipy.spatial import Delaunay

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model.arrays import Floats, Mask

LEAST_PLACES = 6
_PIXELS = 60  # along each side
_SAME_MM = 2.0
_PAST_BORDER = 0.08  # of the peak
# The spline is fitted to cube roots, whose scatter depends far less on the MEP's size. Without
# smoothing, one large MEP would set the peak, and halve the area.
_ROOT, _SMOOTHING = 3, 30.0


@dataclass(frozen=True, eq=False)
class MapSurface:
    x_mm: Floats  # of the pixels' middles
    y_mm: Floats
    sizes_uv: Floats  # y × x; NaN outside the places that were stimulated
    border_uv: float

    @property
    def inside(self) -> Mask:
        """The pixels that belong to the muscle's area."""
        return np.asarray(self.sizes_uv >= self.border_uv)

    @property
    def peak_uv(self) -> float:
        return float(np.nanmax(self.sizes_uv))

    @property
    def area_mm2(self) -> float:
        return float(self.inside.sum()) * self._pixel_mm2

    @property
    def volume_mv_mm2(self) -> float:
        return float(self.sizes_uv[self.inside].sum()) / 1e3 * self._pixel_mm2

    @property
    def centre_mm(self) -> tuple[float, float]:
        """Of gravity: the area's mean place, weighted by the MEP's size. NaN without an area."""
        weights = np.where(self.inside, self.sizes_uv, 0.0)
        if not (total := weights.sum()):
            return math.nan, math.nan
        return float(weights.sum(0) @ self.x_mm / total), float(weights.sum(1) @ self.y_mm / total)

    @property
    def reaches_edge(self) -> bool:
        """Whether the area goes on beyond the places stimulated, and so is truly larger.

        One that only touches their edge does not, since under 5 % of a Gaussian's is then lost.
        """
        blank = np.pad(np.isnan(self.sizes_uv), 1, constant_values=True)
        beside = blank[:-2, 1:-1] | blank[2:, 1:-1] | blank[1:-1, :-2] | blank[1:-1, 2:]
        return bool((self.sizes_uv[beside] >= self.border_uv + _PAST_BORDER * self.peak_uv).any())

    @property
    def _pixel_mm2(self) -> float:
        return float((self.x_mm[1] - self.x_mm[0]) * (self.y_mm[1] - self.y_mm[0]))


def fit_map(places_mm: ArrayLike, sizes_uv: ArrayLike, border_percent: float) -> MapSurface | None:
    """`places_mm` is MEPs × (x, y). None while they are too few, or lie on one line.

    The area's border lies at this share of the surface's peak, and never below a response.
    """
    places, sizes = np.asarray(places_mm, float).reshape(-1, 2), np.asarray(sizes_uv, float)
    known = np.isfinite(places).all(axis=1) & (sizes >= 0)
    places, sizes = places[known], sizes[known]
    if len(np.unique(np.round(places / _SAME_MM), axis=0)) < LEAST_PLACES:
        return None
    if np.linalg.eigvalsh(np.cov(places.T))[0] < _SAME_MM**2:
        return None
    middles = (np.arange(_PIXELS) + 0.5) / _PIXELS
    x_mm, y_mm = places.min(axis=0)[:, None] + np.ptp(places, axis=0)[:, None] * middles
    pixels = np.stack(np.meshgrid(x_mm, y_mm), axis=-1).reshape(-1, 2)
    spline = RBFInterpolator(places, sizes ** (1 / _ROOT), smoothing=_SMOOTHING)
    covered = Delaunay(places).find_simplex(pixels) >= 0
    surface_uv = np.where(covered, spline(pixels).clip(0) ** _ROOT, np.nan).reshape(_PIXELS, -1)
    border_uv = max(border_percent / 100 * float(np.nanmax(surface_uv)), RESPONSE_UV)
    return MapSurface(x_mm, y_mm, surface_uv, border_uv)
