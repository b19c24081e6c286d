"""A known potential under the coil that follows a cleaning, to show how much of one it keeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import Montage, map_position
from thetalock.simulate.head import SphereHead

_SIZE_UV, _WIDTH = 6.0, 0.3  # the SD, as a share of the window
_LEAST_WIDTH = 0.1  # of its latency: a late peak is broad, however narrow its window
_DEPTHS = (0.45, 0.3)  # of the radius. A filter can spare one source and take most of another
_SPARED_UV, _SPARED_MS, _SPARED_DEPTHS = 3.0, 20.0, (0.35, 0.55)
_MARGIN_MS = 2000  # for a filter to settle
_ALIKE, _GRAVE_SHARE = 0.5, 1 / 3


@dataclass(eq=False)
class Probe:
    times_ms: Floats
    uv: Floats  # (depths × windows) × channels × times: a peak in each window, as cleaned so far
    reading: Floats  # the same shape: the site's mean in the window, as a share of the planted one
    # Channels × sources: a weak response under each of the site's electrodes, for filters to spare.
    spared_uv: Floats
    worst: float = 1.0  # of a grave loss to a projection, which holds for every window
    together: Floats | None = None  # depths × windows: kept by a fit that all the peaks sway

    @classmethod
    def under(
        cls,
        cap: Montage,
        picks: Sequence[int],
        sites: Mask,
        windows_ms: Sequence[tuple[float, float]],
        times_ms: Floats,
        lacking: Sequence[str] = (),
    ) -> "Probe":
        """A radial dipole under each of a window's site. `sites` is windows × picked channels.

        The site's electrodes that the cap is `lacking` count too, since a cap does not move a coil.
        """
        head, places = SphereHead(cap, np.random.default_rng(0)), cap.map_positions()[picks]
        others = [at for at in map(map_position, lacking) if at]
        own = places[sites.any(axis=0) & np.isfinite(places[:, 0])]
        sources = [head.pattern(at, depth)[picks] for at in own for depth in _SPARED_DEPTHS]
        spared_uv = _SPARED_UV * np.sqrt(_SPARED_MS) * np.reshape(sources, (-1, len(picks))).T
        depths, sites = np.repeat(_DEPTHS, len(sites)), np.tile(sites, (len(_DEPTHS), 1))
        maps = sites.astype(float)
        for weights, site, depth in zip(maps, sites, depths, strict=True):
            if len(known := places[site & np.isfinite(places[:, 0])]):
                weights[:] = sum(head.pattern(at, depth)[picks] for at in (*known, *others))
            weights *= _SIZE_UV / (weights.max() or 1.0)
            weights -= weights.mean()
        starts, ends = np.transpose([*windows_ms] * len(_DEPTHS))[..., None]
        ends = np.where(starts < times_ms[-1], np.minimum(ends, times_ms[-1]), ends)
        middles = (starts + ends) / 2
        widths = np.maximum(_WIDTH * (ends - starts), _LEAST_WIDTH * middles)
        peaks = np.exp(-0.5 * ((times_ms - middles) / widths) ** 2)
        uv = maps[..., None] * peaks[:, None]
        reading = sites[..., None] * ((starts <= times_ms) & (times_ms <= ends))[:, None]
        planted = (reading * uv).sum(axis=(1, 2), keepdims=True)
        reading = reading / np.where(planted, planted, np.nan)
        return cls(times_ms, uv, reading, spared_uv - spared_uv.mean(axis=0))

    @property
    def kept(self) -> Floats:
        """For each window, at the depth where it is worst; NaN for one outside the times."""
        shares = (self.reading * self.uv).sum(axis=(1, 2)).reshape(len(_DEPTHS), -1)
        together = shares if self.together is None else self.together
        shares = np.vstack([shares, together, np.full(shares.shape[1], self.worst)])
        return np.asarray(np.choose(np.abs(shares - 1).argmax(axis=0), shares))

    def note_projection(self) -> None:
        """One filter acts at all times, so what an early peak makes it take, a late one loses."""
        kept = np.nan_to_num(self.kept, nan=1.0)
        if abs((worst := float(kept[np.abs(kept - 1).argmax()])) - 1) > _GRAVE_SHARE:
            self.worst = worst

    def note_fit(self, fitted_uv: Floats) -> None:
        """A fit in time carries one window's peak into the others, whose sign may be either."""
        by_depth = fitted_uv.reshape(len(_DEPTHS), -1, *fitted_uv.shape[1:])
        of_all_uv = np.repeat(by_depth.sum(axis=1), by_depth.shape[1], axis=0)
        own = (self.reading * (self.uv - fitted_uv)).sum(axis=(1, 2))
        carried = (self.reading * (of_all_uv - fitted_uv)).sum(axis=(1, 2))
        self.together = (own + np.copysign(carried, own - 1)).reshape(len(_DEPTHS), -1)

    def pass_through(
        self, filter_: Callable[[Floats], Floats], baseline_ms: tuple[float, float]
    ) -> None:
        """A high-pass lowers a broad peak. `filter_` acts along the last axis, at 1 kHz."""
        uv = filter_(np.pad(self.uv, [(0, 0), (0, 0), (_MARGIN_MS, _MARGIN_MS)]))
        times_ms = self.times_ms[0] - _MARGIN_MS + np.arange(uv.shape[-1])
        before = (baseline_ms[0] <= times_ms) & (times_ms <= baseline_ms[1])
        self.uv = uv[..., _MARGIN_MS:-_MARGIN_MS] - uv[..., before].mean(axis=-1, keepdims=True)

    def resembles(self, unit_map: Floats) -> bool:
        along = np.linalg.norm(unit_map @ self.uv)
        return bool(along > _ALIKE * np.linalg.norm(self.uv))
