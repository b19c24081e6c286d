"""Which electrode can stand in for one that is lost."""

from collections.abc import Collection

import numpy as np

from thetalock.model.arrays import Mask
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.signal import Signal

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
    if isinstance(signal, str):
        centre, around = _parts(signal)
        reference = [montage.index(name) for name in around]
        needed = [montage.index(centre), *(reference if bad[reference].all() else [])]
        used = {*needed, *(index for index in reference if not bad[index])}
    else:
        used = {montage.index(name) for name, weight in signal.items() if weight}
    return stand_ins(montage, bad, used, "the signal")


def with_stand_ins(signal: Signal, montage: Montage, bad: Mask) -> Signal:
    others = signal_stand_ins(signal, montage, bad)

    def renamed(name: str) -> str:
        index = montage.index(name)
        return montage.names[others[index]] if index in others else name

    if not others:
        return signal
    if not isinstance(signal, str):
        return {renamed(name): weight for name, weight in signal.items() if weight}
    centre, around = _parts(signal)
    return ":".join(filter(None, (renamed(centre), ",".join(map(renamed, around)))))


def _parts(signal: str) -> tuple[str, list[str]]:
    centre, _, around = signal.partition(":")
    return centre.strip(), [n.strip() for n in around.replace(";", ",").split(",") if n.strip()]
