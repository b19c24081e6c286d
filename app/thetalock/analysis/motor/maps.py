"""Each MEP of a map with its place, and each muscle's map."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.dsp.motor_map import MapSurface, fit_map
from thetalock.model import stages

SPOT = ["map_x_mm", "map_y_mm"]
POSE = ["x_mm", "y_mm", "z_mm"]  # in the navigation system's space
OF_MAP = [
    *("subject", "visit", "recording", "arm", "step", "label", "series", "time", "after_min"),
    *("minutes", "in_order", "site", "condition", "muscle"),
]


@dataclass(frozen=True, eq=False)
class MuscleMap:
    """One muscle's, in one step and one condition."""

    stage: stages.MotorMap
    meps: pd.DataFrame  # those that count
    surface: MapSurface | None

    @property
    def row(self) -> dict[str, object]:
        meps, surface = self.meps, self.surface
        row: dict[str, object] = meps[OF_MAP].iloc[0].to_dict()
        row |= {"meps": len(meps), "intensities": meps["tms_percent"].nunique()}
        row |= {
            "tms_percent": meps["tms_percent"].median(),
            "clipped": meps["clipped"].eq(True).sum(),
        }
        if not surface:
            return row
        sizes = {name: getattr(surface, name) for name in ("area_mm2", "volume_mv_mm2", "peak_uv")}
        centre = dict(zip(("centre_x_mm", "centre_y_mm"), surface.centre_mm, strict=True))
        tracked = dict(zip((f"navigated_{name}" for name in POSE), self._tracked_mm(), strict=True))
        return row | sizes | centre | {"reaches_edge": surface.reaches_edge} | tracked

    def _tracked_mm(self) -> list[float]:
        """Where the coil lies over the centre: a quadratic in x and y follows the head's curve."""
        assert self.surface
        known = self.meps.dropna(subset=POSE)
        if known.empty or not self.surface.area_mm2:
            return [np.nan] * len(POSE)
        x, y = (known[SPOT].to_numpy(float) - self.surface.centre_mm).T
        terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
        return list(np.linalg.lstsq(terms, known[POSE].to_numpy(float))[0][0])


def placed_meps(visit: StoredVisit, meps: pd.DataFrame) -> pd.DataFrame:
    """The rows of its maps. Their sizes are the analysis's own, and not those measured live."""
    places = visit.chain.table("map_points").drop_duplicates(KEY).set_index(KEY)
    rows = meps[(meps["stage"] == "map") & ~meps["superseded"].eq(True)]
    return rows.join(places[[*SPOT, *POSE, "space"]], KEY, how="inner")


def maps_of(visit: StoredVisit, placed: pd.DataFrame) -> Iterator[MuscleMap]:
    record = visit.chain.record
    counted = placed[placed["used"] & ~placed["rejected"] & placed["mep_uv"].notna()]
    for (step, *_), own in counted.groupby(["step", "condition", "muscle"], sort=False):
        stage = record.part_of(record.plan[int(step)])
        assert isinstance(stage, stages.MotorMap)
        yield MuscleMap(stage, own, fit_map(own[SPOT], own["mep_uv"], stage.border_percent))
