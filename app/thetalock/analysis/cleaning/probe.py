"""A known potential under the coil that follows a cleaning, to show how much of one it keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import Montage
from thetalock.simulate.head import SphereHead

_SIZE_UV, _DEPTH, _WIDTH = 6.0, 0.45, 0.3  # the depth is of the radius, and the SD of the window
_ALIKE = 0.5


@dataclass(eq=False)
class Probe:
    times_ms: Floats
    uv: Floats  # windows × channels × times: a peak in each window, as cleaned so far
    reading: Floats  # the same shape: the site's mean in the window, as a share of the planted one

    @classmethod
    def under(
        cls,
        cap: Montage,
        picks: Sequence[int],
        sites: Mask,
        windows_ms: Sequence[tuple[float, float]],
        times_ms: Floats,
    ) -> "Probe":
        """A radial dipole under each of a window's site. `sites` is windows × picked channels."""
        head, places = SphereHead(cap, np.random.default_rng(0)), cap.map_positions()[picks]
        maps = sites.astype(float)
        for weights, site in zip(maps, sites, strict=True):
            if len(known := places[site & np.isfinite(places[:, 0])]):
                weights[:] = np.sum([head.pattern(at, _DEPTH)[picks] for at in known], axis=0)
            weights *= _SIZE_UV / (weights.max() or 1.0)
            weights -= weights.mean()
        starts, ends = np.transpose(windows_ms)[..., None]
        peaks = np.exp(-0.5 * ((times_ms - (starts + ends) / 2) / (_WIDTH * (ends - starts))) ** 2)
        uv = maps[..., None] * peaks[:, None]
        reading = sites[..., None] * ((starts <= times_ms) & (times_ms <= ends))[:, None]
        planted = (reading * uv).sum(axis=(1, 2), keepdims=True)
        return cls(times_ms, uv, reading / np.where(planted, planted, np.nan))

    @property
    def kept(self) -> Floats:
        """For each window; NaN for one that lies outside the times."""
        return np.asarray((self.reading * self.uv).sum(axis=(1, 2)))

    def resembles(self, unit_map: Floats) -> bool:
        along = np.linalg.norm(unit_map @ self.uv)
        return bool(along > _ALIKE * np.linalg.norm(self.uv))
