"""Everything about channels and the estimator that the loop is given."""

from dataclasses import dataclass

import numpy as np

from thetalock.loop.electrodes import ElectrodeNorms
from thetalock.loop.estimators.base import Estimator
from thetalock.loop.estimators.from_arrays import estimator_from_arrays
from thetalock.loop.states.watch import StateSetup
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import Montage
from thetalock.model.design.signals import GateSettings
from thetalock.model.errors import InputError
from thetalock.model.neighbours import stand_ins


@dataclass(frozen=True, eq=False)
class Setup:
    estimator: Estimator
    watched: Mask  # the channels that must be quiet and alive
    blink_pairs: Floats  # channels × pairs
    calibrated: bool
    norms: ElectrodeNorms | None = None  # of the watched channels, once calibrated
    states: StateSetup | None = None  # likewise, if the protocol measures any
    unused: bool = False  # no stimulus needs this stream's signal, so its health holds none

    def arrays(self) -> dict[str, Floats]:
        own = {
            "watched": self.watched.astype(np.float64),
            "blink_pairs": self.blink_pairs,
            "calibrated": np.array([float(self.calibrated)]),
        }
        if self.unused:
            own["unused"] = np.ones(1)
        if self.norms:
            own |= {f"norms/{key}": value for key, value in self.norms.arrays().items()}
        if self.states:
            own |= {f"states/{key}": value for key, value in self.states.arrays().items()}
        return own | {f"estimator/{key}": value for key, value in self.estimator.arrays().items()}

    @classmethod
    def from_arrays(cls, estimator_name: str, arrays: dict[str, Floats]) -> "Setup":
        fitted, norms, states = (
            {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
            for prefix in ("estimator/", "norms/", "states/")
        )
        return cls(
            estimator_from_arrays(estimator_name, fitted),
            arrays["watched"] > 0,
            arrays["blink_pairs"],
            bool(arrays["calibrated"][0]),
            ElectrodeNorms.from_arrays(norms) if norms else None,
            StateSetup.from_arrays(states) if states else None,
            "unused" in arrays,
        )


def make_setup(
    estimator: Estimator,
    montage: Montage,
    bad: Mask,
    gates: GateSettings,
    *,
    calibrated: bool,
    states: StateSetup | None = None,
) -> Setup:
    pairs = blink_pairs(montage, bad, gates)
    watched = (montage.scalp & ~bad) | estimator.spatial.any(axis=1) | pairs.any(axis=1)
    if states and states.second:
        watched |= states.second.spatial.any(axis=1)
    return Setup(estimator, watched & ~montage.is_reference, pairs, calibrated, states=states)


def blink_pairs(montage: Montage, bad: Mask, gates: GateSettings) -> Floats:
    """Channels × pairs, scaled so that their sum stands in for all of the protocol's."""
    if not (pairs := blink_indices(montage, bad, gates)):
        return np.zeros((len(montage), 1))
    weights = np.zeros((len(montage), len(pairs)))
    for column, pair in enumerate(pairs):
        weights[pair, column] = 1.0, -1.0
    return weights * (len(gates.blink_pairs) / len(pairs))


def blink_indices(montage: Montage, bad: Mask, gates: GateSettings) -> list[list[int]]:
    """The pairs without a bad channel. If there are none, neighbours stand in."""
    needed = gates.blink_uv is not False
    needed_by = "the blink gate (set blink_pairs in [gates], or blink_uv = false)"
    named = [
        [montage.index(name, needed_by) for name in names]
        for names in gates.blink_pairs
        if needed or all(name in montage for name in names)
    ]
    if (whole := [pair for pair in named if not bad[pair].any()]) or not needed:
        return whole
    if not named:
        raise InputError("The blink gate has no blink_pairs. Name one, or set blink_uv = false.")
    others = stand_ins(montage, bad, {index for pair in named for index in pair}, "the blink gate")
    return [[others.get(index, index) for index in pair] for pair in named]
