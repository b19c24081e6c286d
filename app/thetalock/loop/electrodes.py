"""Notices an electrode that has turned noisy since calibration, and what that does to the phase."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.loop.estimators.base import Estimate
from thetalock.loop.window import Window
from thetalock.model.arrays import Floats, Samples

# Over half of either span must be past its level. Sound EEG has bouts of a few seconds that pass
# the lower one, so only the higher acts at once.
_SHORT_S, _LONG_S, _SHORT_LEVEL = 1.0, 6.0, 2.0
_LINGER_S = 1.0  # the estimator's window


@dataclass(frozen=True, eq=False)
class ShiftNorms:
    """A channel's shift is what its surprise adds to the estimate, through its own weights."""

    filters: Floats  # ticks × channels, oldest first: the real part, and below it the imaginary
    allowed_uv2: Floats  # for each channel, the power that the expected error covers already
    rhythm_uv: float  # the usual amplitude


@dataclass(frozen=True, eq=False)
class ElectrodeNorms:
    """What calibration says of the change from one block of ticks to the next.

    A block is a quarter of the rhythm's cycle, so that change is the EEG near the band.
    """

    block_ticks: int
    # Channels × channels: what the others do not explain of each, in units of its limit.
    surprise: Floats
    # The same by a blunter model, in units of its SD. Noise on one channel is a surprise on many,
    # and this is largest on that one.
    blame: Floats
    shift: ShiftNorms | None = None  # release 0.1.0 had none

    def arrays(self) -> dict[str, Floats]:
        own = {"block_ticks": self.block_ticks, "surprise": self.surprise, "blame": self.blame}
        both = own | (vars(self.shift) if self.shift else {})
        return {key: np.array(value, np.float64, ndmin=1) for key, value in both.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats]) -> "ElectrodeNorms":
        shift = None
        if "filters" in arrays:
            shift = ShiftNorms(arrays["filters"], arrays["allowed_uv2"], arrays["rhythm_uv"].item())
        return cls(int(arrays["block_ticks"][0]), arrays["surprise"], arrays["blame"], shift)


class ShiftWatch:
    """Noise can pass for a strong rhythm, which would lower the expected error. This raises it."""

    def __init__(self, surprise: Floats, norms: ShiftNorms) -> None:
        self._surprise, self._norms = surprise, norms
        self._ticks, channels = len(norms.filters) // 2, len(surprise)
        self._filters = norms.filters.T.reshape(channels, 2, self._ticks).copy()
        self._window = Window(self._ticks, channels, by_column=True)

    def push(self, watched_uv: Samples) -> None:
        self._window.push(watched_uv.dot(self._surprise))

    def expected_error_deg(self, estimate: Estimate) -> float:
        """The estimator's own, and the angle by which the worst channel could turn the estimate."""
        parts = np.vecdot(self._filters, self._window.newest(self._ticks).T[:, None])
        # The source's own electrodes shift it more as the rhythm grows.
        growth = max(estimate.amplitude_uv / self._norms.rhythm_uv, 1.0)
        excess_uv2 = np.vecdot(parts, parts) - growth * growth * self._norms.allowed_uv2
        shift_uv = math.sqrt(max(excess_uv2.item(excess_uv2.argmax()), 0.0))
        turn_deg = math.degrees(math.atan2(shift_uv, estimate.amplitude_uv - shift_uv))
        return min(estimate.expected_error_deg + turn_deg, 180.0)


class ElectrodeWatch:
    def __init__(self, norms: ElectrodeNorms, tick_rate_hz: float) -> None:
        self._norms, channels = norms, len(norms.blame)
        self._block = np.zeros((norms.block_ticks, channels), np.float32)
        self._rows, self._filled = list(self._block), 0
        self._sum_uv: Floats | None = None
        blocks_per_s = tick_rate_hz / norms.block_ticks
        self._short = np.zeros((round(_SHORT_S * blocks_per_s) | 1, channels))
        self._steps_uv, self._blamed = np.zeros_like(self._short), np.zeros(channels)
        self._long = np.zeros((round(_LONG_S * blocks_per_s) | 1, channels), np.int8)
        self._long_counts = np.zeros(channels, np.int64)
        self._blocks, self._linger = 0, round(_LINGER_S * blocks_per_s)
        self._noisy_until = 0
        self.faulty_channel = -1  # among the watched channels

    @property
    def noisy(self) -> bool:
        return self._blocks < self._noisy_until

    def skip(self) -> None:
        """For a tick that a blink or a pulse's artifact may have spoilt."""
        self._filled, self._sum_uv = 0, None

    def push(self, watched_uv: Samples) -> None:
        self._rows[self._filled][:] = watched_uv
        self._filled += 1
        if self._filled == len(self._rows):
            before_uv, self._filled = self._sum_uv, 0
            self._sum_uv = np.add.reduce(self._block, dtype=np.float64)
            if before_uv is not None:
                self._judge(self._sum_uv - before_uv)

    def _judge(self, step_uv: Floats) -> None:
        sizes = np.abs(step_uv.dot(self._norms.surprise))
        short, oldest = self._short, self._long[self._blocks % len(self._long)]
        place = self._blocks % len(short)
        short[place], self._steps_uv[place] = sizes, step_uv
        self._long_counts -= oldest
        oldest[:] = sizes > 1.0
        self._long_counts += oldest
        self._blocks += 1
        counts = np.add.reduce(short > _SHORT_LEVEL, dtype=np.int64)
        if 2 * counts.max() > len(short) or 2 * self._long_counts.max() > len(self._long):
            latest_uv = step_uv[None] if self.noisy else self._steps_uv
            self._blamed *= (1 - 1 / len(self._long)) * self.noisy
            self._blamed += np.abs(latest_uv.dot(self._norms.blame)).sum(axis=0)
            self.faulty_channel = int(self._blamed.argmax())
            self._noisy_until = self._blocks + self._linger
