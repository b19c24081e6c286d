"""The times of one output's pulses, as four numbers: an even run of pulses, or bursts of them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

BURST_PULSES, BURST_S = 5, 0.5  # more pulses, or a longer time, make a train
_SAME_S = 1e-5


class Pattern(NamedTuple):
    pulses: int = 1  # of each burst, where there are several
    rate_hz: float = 0.0
    bursts: int = 1
    bursts_hz: float = 0.0

    @classmethod
    def of(cls, times_s: Sequence[float]) -> Self | None:
        """None if the times have no such pattern."""
        if not (gaps_s := [b - a for a, b in pairwise(times_s)]):
            return cls() if times_s else None
        if min(gaps_s) <= 0:
            return None
        others = (n for n, gap_s in enumerate(gaps_s, 1) if abs(gap_s - gaps_s[0]) > _SAME_S)
        pulses = next(others, len(times_s))
        found = cls(pulses, round(1 / gaps_s[0], 6))
        if pulses == len(times_s):
            return found
        bursts, odd = divmod(len(times_s), pulses)
        period_s = times_s[pulses] - times_s[0]
        repeats = zip(times_s, times_s[pulses:], strict=False)
        if odd or any(abs(later_s - at_s - period_s) > _SAME_S for at_s, later_s in repeats):
            return None
        return found._replace(bursts=bursts, bursts_hz=round(1 / period_s, 6))

    @property
    def offsets_s(self) -> list[float]:
        spacing_s, period_s = (1 / hz if hz else 0.0 for hz in (self.rate_hz, self.bursts_hz))
        return [
            b * period_s + n * spacing_s for b in range(self.bursts) for n in range(self.pulses)
        ]

    @property
    def is_train(self) -> bool:
        is_long = self.pulses > 1 and (self.pulses - 1) / self.rate_hz > BURST_S + _SAME_S
        return self.bursts > 1 or self.pulses > BURST_PULSES or is_long

    @property
    def per_burst(self) -> int:
        """In an even train, each pulse is a burst of its own."""
        return 1 if self.is_train and self.bursts == 1 else self.pulses

    @property
    def train_hz(self) -> float:
        """The rate of its bursts, or else of its pulses."""
        return self.bursts_hz if self.bursts > 1 else self.rate_hz

    def at(self, train_hz: float) -> Self:
        if self.bursts > 1:
            return self._replace(bursts_hz=train_hz)
        return self._replace(rate_hz=train_hz)
