"""Everything about channels and the estimator that the loop is given."""

from dataclasses import dataclass

import numpy as np

from thetalock.loop.estimators.base import Estimator
from thetalock.loop.estimators.from_arrays import estimator_from_arrays
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.protocol import GateSettings


@dataclass(frozen=True, eq=False)
class Setup:
    estimator: Estimator
    watched: Mask  # the channels that must be quiet and alive
    blink_pairs: Floats  # channels × pairs
    calibrated: bool

    def arrays(self) -> dict[str, Floats]:
        own = {
            "watched": self.watched.astype(np.float64),
            "blink_pairs": self.blink_pairs,
            "calibrated": np.array([float(self.calibrated)]),
        }
        return own | {f"estimator/{key}": value for key, value in self.estimator.arrays().items()}

    @classmethod
    def from_arrays(cls, estimator_name: str, arrays: dict[str, Floats]) -> "Setup":
        prefix = "estimator/"
        fitted = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        return cls(
            estimator_from_arrays(estimator_name, fitted),
            arrays["watched"] > 0,
            arrays["blink_pairs"],
            bool(arrays["calibrated"][0]),
        )


def make_setup(
    estimator: Estimator, montage: Montage, bad: Mask, gates: GateSettings, *, calibrated: bool
) -> Setup:
    pairs = blink_pairs(montage, bad, gates)
    watched = (montage.scalp & ~bad) | estimator.spatial.any(axis=1) | pairs.any(axis=1)
    return Setup(estimator, watched, pairs, calibrated)


def blink_pairs(montage: Montage, bad: Mask, gates: GateSettings) -> Floats:
    """The pairs without a bad channel, scaled so that their sum stands in for all."""
    needed = gates.blink_uv is not False
    columns = []
    for names in gates.blink_pairs:
        if needed or all(name in montage for name in names):
            needed_by = "the blink gate (set blink_pairs in [gates], or blink_uv = false)"
            indices = [montage.index(name, needed_by) for name in names]
            if not bad[indices].any():
                columns.append(np.zeros(len(montage)))
                columns[-1][indices] = 1.0, -1.0
    if columns:
        return np.array(columns).T * (len(gates.blink_pairs) / len(columns))
    if needed:
        listed = " and ".join("-".join(names) for names in gates.blink_pairs)
        raise InputError(
            f"The blink gate needs one good pair among {listed}. "
            "Mend an electrode, or set other blink_pairs in the protocol."
        )
    return np.zeros((len(montage), 1))
