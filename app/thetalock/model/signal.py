"""The source signal: one weight for each channel."""

from collections.abc import Mapping

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError

# `Fz`, `C3:FC1,FC5,CP1,CP5`, or weights by channel name.
Signal = str | Mapping[str, float]


def source_weights(signal: Signal, montage: Montage, bad: Mask) -> Floats:
    """Bad channels drop out of a reference. Any other use of one is refused."""
    weights = np.zeros(len(montage))
    if not isinstance(signal, str):
        for name, weight in signal.items():
            if weight:
                weights[_good_index(name, montage, bad)] = weight
    else:
        centre, _, around = signal.partition(":")
        reference = montage.mask(_names(around)) if around.strip() else montage.scalp
        weights[_good_index(centre.strip(), montage, bad)] = 1.0
        if not (reference & ~bad).any():
            raise InputError(
                f"The signal {signal} has no good reference channel. "
                "Mend one, or choose another signal."
            )
        weights -= (reference & ~bad) / (reference & ~bad).sum()
    if not weights.any():
        raise InputError("The signal's weights are all zero. Name a reference other than itself.")
    return weights


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.replace(";", ",").split(",") if name.strip()]


def _good_index(name: str, montage: Montage, bad: Mask) -> int:
    index = montage.index(name)
    if bad[index]:
        raise InputError(
            f"Channel {montage.names[index]} carries the signal, so it cannot be left out as bad. "
            "Mend the electrode, or choose another signal."
        )
    return index
