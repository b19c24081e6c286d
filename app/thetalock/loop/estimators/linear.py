"""Estimators that are one dot product a lead: `calibrated`, `echt` and `state-space`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thetalock.loop.estimators.base import Estimate
from thetalock.loop.estimators.readout import Readout
from thetalock.model.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class LinearEstimator:
    """A complex filter for each grid lead turns the window into the analytic signal there."""

    name: str
    spatial: Floats
    filters: Complexes
    """Leads × ticks × components, oldest tick first."""
    readout: Readout

    @classmethod
    def from_arrays(cls, name: str, arrays: dict[str, Floats]) -> "LinearEstimator":
        spatial, rows = arrays["spatial"], arrays["filters"]
        filters = (rows[::2] + 1j * rows[1::2]).reshape(len(rows) // 2, -1, spatial.shape[1])
        return cls(name, spatial, filters, Readout.from_arrays(arrays))

    def arrays(self) -> dict[str, Floats]:
        return {"spatial": self.spatial, "filters": self._rows, **self.readout.arrays()}

    @property
    def window_ticks(self) -> int:
        return int(self.filters.shape[1])

    @cached_property
    def _rows(self) -> Floats:
        """Each lead's real and imaginary part in turn, so two leads are one contiguous slice."""
        parts = np.stack([self.filters.real, self.filters.imag], axis=1)
        return np.ascontiguousarray(parts.reshape(2 * len(self.filters), -1))

    @cached_property
    def _neighbours(self) -> list[Floats]:
        return [self._rows[row : row + 4] for row in range(0, len(self._rows) - 2, 2)]

    def noise_uv2(self, source_uv: Floats) -> list[float]:
        return self.readout.noise_uv2(source_uv, self.window_ticks)

    def estimate(self, window: Floats, lead_s: float, noise_uv2: float | None = None) -> Estimate:
        if noise_uv2 is None:
            (noise_uv2,) = self.readout.noise_uv2(window[:, 0], len(window))
        index, share = self.readout.locate(lead_s)
        a, b, c, d = self._neighbours[index].dot(window.ravel()).tolist()
        return self.readout.estimate(noise_uv2, complex(a, b), complex(c, d), index, share)
