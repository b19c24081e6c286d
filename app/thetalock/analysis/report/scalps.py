"""Scalp maps that show where the coil was."""

from typing import Any

import numpy as np

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.report import plots
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import canonical, map_position, map_position_of_mni


def under_coil(names: list[str], data: Dataset, site: str) -> Mask:
    """The electrode nearest to the protocol's site; none, if the site's place is unknown."""
    sites = {name.casefold(): of for name, of in data.protocol.sites.items()}
    known = sites.get(site.casefold()) if site or len(sites) != 1 else next(iter(sites.values()))
    place = map_position((known and known.electrode) or site)
    if place is None and known and known.mni:
        place = map_position_of_mni(known.mni)
    if place is None:
        return np.zeros(len(names), bool)
    cap = data.eeg.montage
    flat = cap.map_positions()[[cap.keys.index(canonical(name)) for name in names]]
    distances = np.nan_to_num(np.linalg.norm(flat - place, axis=1), nan=np.inf)
    return np.asarray(np.arange(len(names)) == distances.argmin())


class Scalps:
    """Draws maps over one site's channels."""

    def __init__(self, names: list[str], data: Dataset, site: str) -> None:
        self._names, self._data, self._marked = names, data, under_coil(names, data, site)

    def draw(self, axes: Any, values: Floats, limit: float, title: str = "") -> Any:
        axes.set_title(title)
        return plots.scalp(axes, values, self._names, self._data, limit, marked=self._marked)

    @property
    def legend(self) -> str:
        return " The white dot is the electrode under the coil." if self._marked.any() else ""
