"""Puts a cap's electrodes on the template head, from MNE's montages or the lab's own file."""

import contextlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.cap import kinds, naming
from thetalock.model.cap.ten_five import canonical, map_position
from thetalock.model.cap_words import listed
from thetalock.model.channels import BY_NAME, BY_PLACES, Montage
from thetalock.model.errors import InputError
from thetalock.model.keys.paths import is_file_name
from thetalock.store.recordings.recording import Digitised

if TYPE_CHECKING:
    from thetalock.head.layouts import Layout
    from thetalock.head.positions import Positions

_LEAST_COVERED_SHARE = 0.75
_SAME_CAP_MM = 25.0
_STAND_IN_MM = 25.0  # about as far as a place can be from every electrode of a cap of 64


def placed(
    montage: Montage,
    given: str | None = None,
    folder: Path = Path(),
    digitised: Digitised | None = None,
) -> Montage:
    """`given` is the name of a montage in MNE, or a file of positions relative to `folder`.

    Without it, a cap keeps the places that it has, or gets those of its maker's standard cap,
    unless those `digitised` with the recording show it to be another.
    """
    if not given and montage.naming.system in (naming.TEN_FIVE, naming.BIPOLAR):
        return montage
    if not given and (_has_places(montage) or not (montage.naming.layout or digitised)):
        return _with_stand_ins(montage)
    from thetalock.head.layouts import aligned_layout, mne_layout  # MNE is slow to load
    from thetalock.head.positions import Positions, read_positions

    if given and is_file_name(given):
        positions = read_positions(folder / Path(given).expanduser(), any_size=True)
        return _with_stand_ins(_with_layout(montage, aligned_layout(positions), adopts=True))
    if given:
        return _with_stand_ins(_with_layout(montage, mne_layout(given)))
    standard = montage
    if montage.naming.layout:
        standard = _with_layout(montage, mne_layout(montage.naming.layout))
    if digitised:
        places = {canonical(label): at for label, at in digitised.electrodes_mm.items()}
        positions = Positions("the recording's own positions", places, digitised.fiducials_mm)
        with contextlib.suppress(InputError):  # the description then shows another origin, or none
            measured = _with_layout(montage, aligned_layout(positions))
            apart_mm = np.linalg.norm(places_mm(measured) - places_mm(standard), axis=1)
            if not np.median(np.nan_to_num(apart_mm[montage.scalp], nan=np.inf)) < _SAME_CAP_MM:
                return _with_stand_ins(measured)
    return _with_stand_ins(standard)


def places_mm(montage: Montage) -> Floats:
    """Channels × 3 on the template head; NaN off the scalp and without a place."""
    places = np.full((len(montage), 3), np.nan)
    for row, (channel, key) in enumerate(zip(montage.channels, montage.keys, strict=True)):
        if channel.place_mm is not None:
            places[row] = channel.place_mm
        elif channel.place_from:
            places[row] = _ten_five_mm().get(key, np.nan)
    return places


def labels_in(montage: Montage, labels: list[str], origin: str) -> list[str | None]:
    """For each channel, which of another file's canonical labels is its own.

    Labels that are only spelt alike, in two different systems, do not count.
    """
    ours, theirs = montage.naming, naming.recognise(labels)
    same = [key if key in labels else None for key in montage.keys]
    if ours.system == naming.NUMBERED and theirs.system == naming.NUMBERED:
        by_number = {naming.number_in(label): label for label in labels if naming.number_in(label)}
        vertex = next((label for label in ("CZ", *naming.VERTEX) if label in labels), None)
        if ours.layout and vertex:  # EGI's reference, under any of its names
            by_number.setdefault(max(by_number) + 1, vertex)
        return [
            found or (vertex if key in ("CZ", *naming.VERTEX) else by_number.get(number))
            for key, found in zip(montage.keys, same, strict=True)
            for number in [naming.number_in(key) * ours.follows(key) * (not ours.means_place(key))]
        ]
    systems = {ours.system, theirs.system}
    if naming.TEN_FIVE in systems and systems & {naming.LETTERED, naming.NUMBERED}:
        sockets = [naming.socket_number(key) for key in montage.keys]
        if ours.system == naming.LETTERED and origin.startswith("biosemi"):  # in the cables' order
            return [labels[n - 1] if 0 < n <= len(labels) else None for n in sockets]
        return [k if k and ours.means_place(k) and theirs.means_place(k) else None for k in same]
    return same


def measured_mm(montage: Montage, positions: "Positions") -> Floats:
    """Each channel's place and then the fiducials, as `in_head_frame` gives them."""
    from thetalock.head.positions import in_head_frame

    labels = labels_in(montage, list(positions.electrodes_mm), positions.file_name)
    on_scalp = [label if on else None for label, on in zip(labels, montage.scalp, strict=True)]
    return in_head_frame(positions, on_scalp)


def _has_places(montage: Montage) -> bool:
    return any(channel.place_mm is not None for channel in montage.channels)


def _with_layout(montage: Montage, layout: "Layout", *, adopts: bool = False) -> Montage:
    """With `adopts`, a channel that only its odd name kept off the scalp joins it."""
    labels = labels_in(montage, list(layout.places_mm), layout.origin)
    pairs = list(zip(montage.channels, labels, strict=True))
    missing = [c.name for c, label in pairs if c.kind == kinds.EEG and not label]
    if len(missing) > (1 - _LEAST_COVERED_SHARE) * montage.scalp.sum():
        raise InputError(
            f"The montage {layout.origin} is for another cap: it lacks {len(missing)} of the "
            f"{montage.scalp.sum()} scalp channels ({listed(missing)}). Give this cap's."
        )
    channels = []
    for channel, label in pairs:
        odd = channel.kind_from == BY_NAME and not kinds.kind_by_name(channel.electrode)
        if adopts and label and odd and channel.kind != kinds.EEG and not kinds.is_off_scalp(label):
            channel = replace(channel, kind=kinds.EEG, kind_from=BY_PLACES)
        if label and channel.kind == kinds.EEG:
            place_mm = tuple(layout.places_mm[label].round(2).tolist())
            channel = replace(channel, place_mm=place_mm, place_from=layout.origin)
        channels.append(channel)
    return montage.with_channels(channels)


def _with_stand_ins(montage: Montage) -> Montage:
    if montage.naming.system == naming.TEN_FIVE or not _has_places(montage):
        return montage
    montage, places = montage.with_channels(montage.channels), places_mm(montage)
    montage.stand_ins = {}
    for key, place in _ten_five_mm().items():
        distances = np.linalg.norm(places - place, axis=1)
        if np.nanmin(distances) <= _STAND_IN_MM:
            montage.stand_ins[key] = int(np.nanargmin(distances))
    return montage


@cache
def _ten_five_mm() -> dict[str, Floats]:
    from thetalock.head.anatomy import ten_five_mm  # MNE is slow to load

    return {key: place for key, place in ten_five_mm().items() if map_position(key)}
