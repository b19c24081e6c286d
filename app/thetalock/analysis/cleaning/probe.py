"""A known potential under the coil that follows a cleaning, to show how much of one it keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import Montage
from thetalock.simulate.head import SphereHead

_SIZE_UV, _WIDTH = 6.0, 0.3  # the SD, as a share of the window
_DEPTHS = (0.45, 0.3)  # of the radius. A filter can spare one source and take most of another
_ALIKE, _GRAVE_SHARE = 0.5, 1 / 3


@dataclass(eq=False)
class Probe:
    times_ms: Floats
    uv: Floats  # (depths × windows) × channels × times: a peak in each window, as cleaned so far
    reading: Floats  # the same shape: the site's mean in the window, as a share of the planted one
    worst: float = 1.0  # of a grave loss to a projection, which holds for every window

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
        depths, sites = np.repeat(_DEPTHS, len(sites)), np.tile(sites, (len(_DEPTHS), 1))
        maps = sites.astype(float)
        for weights, site, depth in zip(maps, sites, depths, strict=True):
            if len(known := places[site & np.isfinite(places[:, 0])]):
                weights[:] = np.sum([head.pattern(at, depth)[picks] for at in known], axis=0)
            weights *= _SIZE_UV / (weights.max() or 1.0)
            weights -= weights.mean()
        starts, ends = np.transpose([*windows_ms] * len(_DEPTHS))[..., None]
        peaks = np.exp(-0.5 * ((times_ms - (starts + ends) / 2) / (_WIDTH * (ends - starts))) ** 2)
        uv = maps[..., None] * peaks[:, None]
        reading = sites[..., None] * ((starts <= times_ms) & (times_ms <= ends))[:, None]
        planted = (reading * uv).sum(axis=(1, 2), keepdims=True)
        return cls(times_ms, uv, reading / np.where(planted, planted, np.nan))

    @property
    def kept(self) -> Floats:
        """For each window, at the depth where it is worst; NaN for one outside the times."""
        shares = (self.reading * self.uv).sum(axis=(1, 2)).reshape(len(_DEPTHS), -1)
        shares = np.vstack([shares, np.full(shares.shape[1], self.worst)])
        return np.asarray(np.choose(np.abs(shares - 1).argmax(axis=0), shares))

    def note_projection(self) -> None:
        """One filter acts at all times, so what an early peak makes it take, a late one loses."""
        kept = np.nan_to_num(self.kept, nan=1.0)
        if abs((worst := float(kept[np.abs(kept - 1).argmax()])) - 1) > _GRAVE_SHARE:
            self.worst = worst

    def resembles(self, unit_map: Floats) -> bool:
        along = np.linalg.norm(unit_map @ self.uv)
        return bool(along > _ALIKE * np.linalg.norm(self.uv))
