"""Where a visit's electrodes were measured to be. A template's places are never among them."""

import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.head.cap_places import measured_mm
from thetalock.head.positions import read_positions
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.rig import Rig
from thetalock.model.table import normalised
from thetalock.store.session_file.reader import SessionFile

_MEASURED = "Measured on this subject."
ONE_FOR_ALL = (
    "The electrode positions are from one file that the rig uses for every subject, so they may "
    "have been measured on another head."
)


class MeasuredCap(NamedTuple):
    """In the frame that the fiducials span, unscaled."""

    electrodes_m: dict[str, Floats]  # by channel
    fiducials_m: Floats  # nasion, left ear, right ear
    origin: str


def measured_cap(visit: StoredVisit, pattern: str | None) -> MeasuredCap | None:
    """From the file that `pattern` names, or else as the visit stored them."""
    cap = visit.eeg.montage
    if not cap.scalp.any():
        return None
    points_mm, origin = (_from_file(visit, pattern), _MEASURED) if pattern else _stored(visit)
    if len(points_mm) != len(cap) + 3:
        return None
    rows = zip(cap.names, points_mm[:-3] / 1e3, strict=True)
    found = {name: at for name, at in rows if np.isfinite(at).all()}
    return MeasuredCap(found, points_mm[-3:] / 1e3, origin)


def _from_file(visit: StoredVisit, pattern: str) -> Floats:
    named = pattern.replace("{subject}", visit.subject)
    path = Path(named.replace("{visit}", str(visit.attributes["visit"]))).expanduser()
    points_mm = measured_mm(visit.eeg.montage, read_positions(path))
    if not np.isfinite(points_mm[:-3]).any():
        raise InputError(
            f"{path.name} is a layout without fiducials, or has no electrode of {visit.label}. "
            "Give the positions that were measured on this subject."
        )
    return points_mm


def _stored(visit: StoredVisit) -> tuple[Floats, str]:
    """Those of the latest head model, or else of the rig."""
    for part in reversed(visit.chain.parts):
        with SessionFile(part.path) as file:
            own = [at for name, at in file.arrays("filter/").items() if "measured_mm" in name]
        if own:
            return own[-1], _MEASURED
    last = visit.chain.parts[-1]
    with SessionFile(last.path) as file:
        points_mm = file.arrays("cap/").get("measured_mm", np.zeros((0, 3)))
    amplifier = normalised(Rig, tomllib.loads(last.attributes["rig"]), "").get("amplifier", {})
    return points_mm, _MEASURED if "{subject}" in amplifier.get("montage", "") else ONE_FOR_ALL
