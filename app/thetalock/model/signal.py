"""The source signal: one weight for each channel."""

from collections.abc import Mapping

import numpy as np

from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError

# `Fz`, `C3:FC1,FC5,CP1,CP5`, or weights by channel name.
Signal = str | Mapping[str, float]


def source_weights(signal: Signal, montage: Montage, bad: Mask) -> Floats:
    """Bad channels drop out of a reference. Any other use of one is refused."""
    montage.require_common_reference()
    weights, names = np.zeros(len(montage)), signal_names(signal, montage)
    indices = montage.indices(names)
    if not isinstance(signal, str):
        if montage.are_places(names):
            raise InputError(
                "The weights are for 10-5 names, and this cap has other labels. "
                "Make a filter for this cap."
            )
        for name, index in zip(names, indices, strict=True):
            weights[_good(index, montage, bad)] = signal[name]
    else:
        centre, *around = indices
        reference = np.isin(np.arange(len(montage)), around) if around else montage.scalp
        weights[_good(centre, montage, bad)] = 1.0
        if not (reference & ~bad).any():
            raise InputError(
                f"The signal {signal} has no good reference channel. "
                "Mend one, or choose another signal."
            )
        weights -= (reference & ~bad) / (reference & ~bad).sum()
    if not weights[~montage.is_reference].any():
        raise InputError("The signal's weights are all zero. Name a reference other than itself.")
    return weights


def signal_names(signal: Signal, montage: Montage) -> list[str]:
    """The channels that it names; of an expression, the centre first."""
    if not isinstance(signal, str):
        return [name for name, weight in signal.items() if weight]
    if montage.has_channel(signal):  # some programs write a channel as `Fz:A2`
        return [signal.strip()]
    centre, _, around = signal.partition(":")
    listed = (name.strip() for name in around.replace(";", ",").split(","))
    return [centre.strip(), *filter(None, listed)]


def with_zeros(samples_uv: Samples) -> Samples:
    """With one more channel, for a reference that the amplifier leaves out. Lost rows stay lost."""
    wider = np.zeros((len(samples_uv), samples_uv.shape[1] + 1), np.float32)
    wider[:, :-1] = samples_uv
    if (doubtful := np.isnan(samples_uv[:, 0])).any():
        wider[doubtful & np.isnan(samples_uv).all(axis=1), -1] = np.nan
    return wider


def _good(index: int, montage: Montage, bad: Mask) -> int:
    if bad[index]:
        remedy = "Mend the electrode, or choose another signal."
        if not montage.reference and montage.scalp[index]:
            remedy += " If it is flat because it is the reference, name it as that."
        raise InputError(
            f"Channel {montage.names[index]} carries the signal, so it cannot be left out as bad. "
            + remedy
        )
    return index
