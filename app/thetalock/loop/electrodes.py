"""Notices an electrode that has turned noisy since calibration, and what that does to the phase."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.loop.estimators.base import Estimate
from thetalock.loop.window import Window
from thetalock.model.arrays import Floats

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
        ticks, channels = len(norms.filters) // 2, len(surprise)
        self._filters = norms.filters.T.reshape(channels, 2, 1, ticks).copy()
        self._window = Window(ticks, channels, by_column=True)
        self._spans = self._window.spans(ticks).transpose(2, 0, 1)[:, None]
        self._new = slice(0, 1)
        self._powers_uv2: Floats | None = None

    def extend(self, watched_uv: Floats) -> None:
        """Ticks × channels, for the coming ticks."""
        self._new, self._powers_uv2 = self._window.extend(watched_uv.dot(self._surprise)), None

    def expected_error_deg(self, estimate: Estimate, row: int) -> float:
        """The estimator's own, and the angle by which the worst channel could turn the estimate.

        `row` is one of those ticks.
        """
        if self._powers_uv2 is None:
            parts = np.vecdot(self._filters, self._spans[:, :, self._new])
            parts *= parts
            self._powers_uv2 = (parts[:, 0] + parts[:, 1]).T
        _, _, amplitude_uv, error_deg = estimate
        allowed_uv2 = self._norms.allowed_uv2
        # The source's own electrodes shift it more as the rhythm grows.
        if not (growth := amplitude_uv / self._norms.rhythm_uv) <= 1.0:
            allowed_uv2 = growth * growth * allowed_uv2
        excess_uv2 = self._powers_uv2[row] - allowed_uv2
        if not (most_uv2 := excess_uv2.item(excess_uv2.argmax())) <= 0.0:
            shift_uv = math.sqrt(most_uv2)
            error_deg += math.degrees(math.atan2(shift_uv, amplitude_uv - shift_uv))
        return 180.0 if error_deg > 180.0 else error_deg


class ElectrodeWatch:
    """A block adds at most one to a count, so none is judged until a count could be too high."""

    def __init__(self, norms: ElectrodeNorms, tick_rate_hz: float) -> None:
        self._norms, channels = norms, len(norms.blame)
        self._block: list[Floats] = []
        self._sum_uv: Floats | None = None
        blocks_per_s = tick_rate_hz / norms.block_ticks
        self._short = np.zeros((round(_SHORT_S * blocks_per_s) | 1, channels), bool)
        self._long = np.zeros((round(_LONG_S * blocks_per_s) | 1, channels), bool)
        self._steps_uv, self._blamed = np.zeros(self._short.shape), np.zeros(channels)
        self._blocks, self._linger = 0, round(_LINGER_S * blocks_per_s)
        self._judged = self._safe_until = self._noisy_until = 0
        self.noisy = False
        self.faulty_channel = -1  # among the watched channels

    def memory(self) -> object:
        """All of the past that bears on whether a coming tick is held."""
        self._count_blocks()
        counted = [np.roll(past, -self._blocks, 0).tobytes() for past in (self._short, self._long)]
        noisy_blocks = max(self._noisy_until - self._blocks, 0)
        return len(self._block), self._sum_uv is None, noisy_blocks, counted

    def skip(self) -> None:
        """For a tick that a blink or a pulse's artifact may have spoilt."""
        self._block, self._sum_uv = [], None

    def push(self, watched_uv: Floats) -> None:
        self._block.append(watched_uv)
        if len(self._block) < self._norms.block_ticks:
            return
        before_uv, self._sum_uv = self._sum_uv, np.add.reduce(self._block, dtype=np.float64)
        self._block = []
        if before_uv is not None:
            step_uv = self._sum_uv - before_uv
            self._steps_uv[self._blocks % len(self._steps_uv)] = step_uv
            self._blocks += 1
            self.noisy = self._blocks < self._noisy_until
            if self._blocks > self._safe_until:
                self._judge(step_uv)

    def _count_blocks(self) -> None:
        short, long, blocks = self._short, self._long, np.arange(self._judged, self._blocks)
        sizes = np.abs(self._steps_uv[places := blocks % len(short)].dot(self._norms.surprise))
        short[places], long[blocks % len(long)] = sizes > _SHORT_LEVEL, sizes > 1.0
        self._judged = self._blocks

    def _judge(self, step_uv: Floats) -> None:
        short, long = self._short, self._long
        self._count_blocks()
        room = min(len(past) // 2 - int(past.sum(0, np.int16).max()) for past in (short, long))
        self._safe_until = self._blocks + room
        if room < 0:
            latest_uv = step_uv[None] if self.noisy else self._steps_uv
            self._blamed *= (1 - 1 / len(long)) * self.noisy
            self._blamed += np.abs(latest_uv.dot(self._norms.blame)).sum(axis=0)
            self.faulty_channel = int(self._blamed.argmax())
            self._noisy_until = self._blocks + self._linger
            self.noisy = self._blocks < self._noisy_until
