"""A cap's electrodes on the template head, by label. MNE is loaded only when one is asked for."""

import difflib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.store.recordings.recording import Digitised

if TYPE_CHECKING:
    from thetalock.head.positions import Positions

_SPHERE_MM = 90.0
_ROUND_CAPS = ("biosemi", "easycap", "brainproducts")  # their axes pass T8, Fpz and Cz


@dataclass(frozen=True, eq=False)
class Layout:
    origin: str
    places_mm: dict[str, Floats]  # by canonical label, in the maker's order


def mne_name(name: str) -> str:
    """As MNE spells it."""
    import mne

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
    import mne

    from thetalock.head.positions import Positions

    name = mne_name(name)
    given = mne.channels.make_standard_montage(name, head_size=_SPHERE_MM / 1e3).get_positions()
    places = {canonical(label): 1e3 * at for label, at in given["ch_pos"].items()}
    marks = [given[key] for key in ("nasion", "lpa", "rpa")]
    by_axes = name.startswith(_ROUND_CAPS) or any(mark is None for mark in marks)
    return _aligned(Positions(name, places, None if by_axes else 1e3 * np.array(marks)))


def file_layout(path: Path) -> Layout:
    from thetalock.head.positions import read_positions

    return _aligned(read_positions(path, any_size=True))


def template_layout(digitised: Digitised) -> Layout:
    from thetalock.head.positions import Positions

    places = {canonical(label): at for label, at in digitised.electrodes_mm.items()}
    return _aligned(Positions("the recording's own positions", places, digitised.fiducials_mm))


def _aligned(positions: "Positions") -> Layout:
    from thetalock.head.align import align
    from thetalock.head.anatomy import template_anatomy

    labels = list(positions.electrodes_mm)
    fit = align(positions, labels, template_anatomy())
    return Layout(positions.file_name, dict(zip(labels, fit.projected_mm, strict=True)))
