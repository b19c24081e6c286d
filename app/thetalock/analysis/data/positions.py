"""Template electrode positions, for scalp maps and for interpolation."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne

from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError


@cache
def template(montage: str) -> dict[str, Floats]:
    """Positions in the head's frame, by canonical name."""
    known = mne.channels.get_builtin_montages()
    if montage not in known:
        raise InputError(
            f"There is no montage '{montage}'. In [analysis], choose among: {', '.join(known)}."
        )
    standard = mne.channels.make_standard_montage(montage)
    places = mne.channels.transform_to_head(standard).get_positions()["ch_pos"]
    return {canonical(name): place for name, place in places.items()}


def place(info: Any, montage: str) -> Any:
    """Gives `info` the positions of those EEG channels that the template knows."""
    known = template(montage)
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    places = {
        n: known[canonical(n)] for n, kind in kinds if kind == "eeg" and canonical(n) in known
    }
    if places:
        dig = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(dig, on_missing="ignore", verbose="error")
    return info


def scalp_info(names: Sequence[str], montage: str, rate_hz: float = 1000.0) -> Any:
    return place(mne.create_info(list(names), rate_hz, "eeg"), montage)
