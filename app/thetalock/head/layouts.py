"""A cap's electrodes on the template head, by label. MNE is loaded only when one is asked for."""

import difflib
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
import scipy

from thetalock.head.align import align
from thetalock.head.anatomy import template_anatomy, template_electrodes_mm
from thetalock.head.positions import Positions
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError

_SPHERE_MM = 90.0
_ROUND_CAPS = ("biosemi", "easycap", "brainproducts")  # their axes pass T8, Fpz and Cz

# The sensors that EGI gives as 10-20 equivalents, on the left and the midline.
_ANCHORS = ("Fp1", "F3", "F7", "C3", "T7", "P3", "P7", "O1", "Fz", "Pz", "Oz")
_HYDROCEL = {
    32: (1, 3, 11, 5, 13, 7, 15, 9, 17, 19, 20),
    64: (10, 12, 18, 20, 24, 28, 30, 35, 6, 34, 37),
    128: (22, 24, 33, 36, 45, 52, 58, 70, 11, 62, 75),
    256: (37, 36, 47, 59, 69, 87, 96, 116, 21, 101, 126),
}


@dataclass(frozen=True, eq=False)
class Layout:
    origin: str
    places_mm: dict[str, Floats]  # by canonical label, in the maker's order


def mne_name(name: str) -> str:
    """As MNE spells it."""
    known = {each.lower(): each for each in mne.channels.get_builtin_montages()}
    if (key := name.strip().lower()) not in known:
        near = difflib.get_close_matches(key, known, 1)
        raise InputError(
            f"There is no montage '{name}'. {f'Did you mean {known[near[0]]}? ' if near else ''}"
            f"Give a file of electrode positions, or choose among: {', '.join(known.values())}."
        )
    return str(known[key])


@cache
def mne_layout(name: str) -> Layout:
    name = mne_name(name)
    given = mne.channels.make_standard_montage(name, head_size=_SPHERE_MM / 1e3).get_positions()
    places = {canonical(label): 1e3 * at for label, at in given["ch_pos"].items()}
    marks = [given[key] for key in ("nasion", "lpa", "rpa")]
    by_axes = name.startswith(_ROUND_CAPS) or any(mark is None for mark in marks)
    layout = aligned_layout(Positions(name, places, None if by_axes else 1e3 * np.array(marks)))
    size = next((size for size in _HYDROCEL if abs(len(places) - size) <= 1), None)
    return _anchored(layout, _HYDROCEL[size]) if name.startswith("GSN") and size else layout


def _anchored(layout: Layout, sensors: tuple[int, ...]) -> Layout:
    """Bends a net onto its equivalents. By the fiducials alone, its Fz would lie 3 to 5 cm off."""
    left = np.array([layout.places_mm[f"E{number}"] for number in sensors])
    goals, sided = template_electrodes_mm(_ANCHORS), [name[-1] != "z" for name in _ANCHORS]
    anchors, goals = (np.concatenate([at, at[sided] * [-1, 1, 1]]) for at in (left, goals))
    if "CZ" in layout.places_mm:
        anchors = np.vstack([anchors, layout.places_mm["CZ"]])
        goals = np.vstack([goals, template_electrodes_mm(["Cz"])])
    places = np.array(list(layout.places_mm.values()))
    places += scipy.interpolate.RBFInterpolator(anchors, goals - anchors, kernel="linear")(places)
    places = template_anatomy().scalp.nearest_mm(places)
    return Layout(layout.origin, dict(zip(layout.places_mm, places, strict=True)))


def aligned_layout(positions: Positions) -> Layout:
    labels = list(positions.electrodes_mm)
    fit = align(positions, labels, template_anatomy())
    return Layout(positions.file_name, dict(zip(labels, fit.projected_mm, strict=True)))
