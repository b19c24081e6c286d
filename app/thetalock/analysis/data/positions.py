"""Electrode positions on a sphere or a template, for scalp maps and for interpolation."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne
import numpy as np

from thetalock.analysis.data.dataset import Dataset
from thetalock.head.cap_places import labels_in
from thetalock.head.layouts import mne_name
from thetalock.model.analysis_settings import TEN_FIVE_MONTAGE
from thetalock.model.arrays import Floats
from thetalock.model.cap.naming import TEN_FIVE
from thetalock.model.channels import canonical
from thetalock.model.keys.paths import is_file_name

_HEAD_RADIUS_M, _RIM_DEG = 0.095, 72.0  # of MNE's spherical 10-5 montage


def places(data: Dataset) -> dict[str, Floats]:
    """In the head's frame, by canonical electrode. Never for a label that is only spelt alike."""
    cap, name = data.eeg.montage, data.settings.montage
    if cap.naming.system != TEN_FIVE or any(c.place_mm is not None for c in cap.channels):
        flat = cap.map_positions()
        down, turn = np.radians(_RIM_DEG) * np.hypot(*flat.T), np.arctan2(*flat.T)
        axes = np.sin(down) * np.sin(turn), np.sin(down) * np.cos(turn), np.cos(down)
        sphere = zip(cap.keys, _HEAD_RADIUS_M * np.column_stack(axes), strict=True)
        return {key: at for key, at in sphere if np.isfinite(at).all()}
    known = _template(name := TEN_FIVE_MONTAGE if is_file_name(name) else mne_name(name))
    alike = set(cap.keys) - set(labels_in(cap, list(known), name))
    return {key: at for key, at in known.items() if key not in alike}


def place(info: Any, data: Dataset) -> Any:
    """Gives `info` the positions of those EEG channels that have one."""
    known, cap = places(data), data.eeg.montage
    keys = dict(zip(cap.names, cap.keys, strict=True))
    found = {
        name: known[key]
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
        if kind == "eeg" and (key := keys.get(name, canonical(name))) in known
    }
    if found:
        dig = mne.channels.make_dig_montage(found, coord_frame="head")
        info.set_montage(dig, on_missing="ignore", verbose="error")
    return info


def scalp_info(names: Sequence[str], data: Dataset) -> Any:
    return place(mne.create_info(list(names), 1000.0, "eeg"), data)


@cache
def _template(montage: str) -> dict[str, Floats]:
    standard = mne.channels.make_standard_montage(montage)
    found = mne.channels.transform_to_head(standard).get_positions()["ch_pos"]
    return {canonical(name): at for name, at in found.items()}
