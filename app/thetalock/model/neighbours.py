"""Which electrode can stand in for one that is lost."""

from collections.abc import Collection

import numpy as np

from thetalock.model.arrays import Mask
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.signal import Signal, signal_names

_FARTHEST = 0.8  # on the flat map, where Cz to Pz is 0.5


def stand_ins(montage: Montage, bad: Mask, used: Collection[int], user: str) -> dict[int, int]:
    """For each bad channel among `used`, the nearest good one that has no part there yet."""
    free, found = montage.measured & ~bad, {}
    free[list(used)] = False
    for index in sorted(index for index in used if bad[index]):
        positions = montage.map_positions()
        distances = np.linalg.norm(positions - positions[index], axis=1)
        distances = np.where(free & (distances <= _FARTHEST), distances, np.inf)
        if np.isinf(distances.min()):
            raise InputError(
                f"{montage.names[index]} serves {user}, and no good electrode is known to lie near "
                "enough to stand in. Mend it."
            )
        found[index] = int(distances.argmin())
        free[found[index]] = False
    return found


def signal_stand_ins(signal: Signal, montage: Montage, bad: Mask) -> dict[int, int]:
    """For the bad channels that the signal cannot do without."""
    used = set(indices := montage.indices(signal_names(signal, montage)))
    if isinstance(signal, str) and not bad[reference := indices[1:]].all():
        used = {indices[0], *(index for index in reference if not bad[index])}
    return stand_ins(montage, bad, used, "the signal")


def with_stand_ins(signal: Signal, montage: Montage, bad: Mask) -> Signal:
    if not (others := signal_stand_ins(signal, montage, bad)):
        return signal
    names = signal_names(signal, montage)
    # All by the cap's own labels: among those, a 10-5 name could be read as another electrode.
    own = [montage.electrodes[others.get(index, index)] for index in montage.indices(names)]
    if not isinstance(signal, str):
        return {new: signal[name] for name, new in zip(names, own, strict=True)}
    return ":".join(filter(None, (own[0], ",".join(own[1:]))))
