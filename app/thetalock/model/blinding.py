"""The stages and the stretches of signal that a blinded experimenter does not get to see."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.events import Request
from thetalock.model.motor.arms import ARM
from thetalock.model.stage import Firing, Part

BEFORE_S, AFTER_S = 0.02, 2.5  # they cover a stimulus's artifacts, and the holds that those cause
_KEPT = 32


def is_secret(part: Part) -> bool:
    """Whether its trials' conditions are hidden. Markers are no secret, except an arm's."""
    return isinstance(part, Firing) or ARM in part.traits.conditions


class HiddenSpans:
    """Each lasts as for the longest stimulus that its step might give, whichever one came."""

    def __init__(self, longest_s: Mapping[int, float], rate_hz: float) -> None:
        """`longest_s` is by step. The stimuli of other steps hide nothing."""
        self._longest_s, self._rate_hz = longest_s, rate_hz
        self._spans: deque[tuple[float, float]] = deque(maxlen=_KEPT)  # in samples

    def note(self, request: Request, onset_sample: float) -> None:
        if request.test or request.step not in self._longest_s:
            return
        first = onset_sample - BEFORE_S * self._rate_hz
        stop = onset_sample + (self._longest_s[request.step] + AFTER_S) * self._rate_hz
        if self._spans and first <= self._spans[-1][1]:
            first, earlier_stop = self._spans.pop()
            stop = max(stop, earlier_stop)
        self._spans.append((first, stop))

    def covers(self, samples: Floats) -> Mask:
        if not self._spans:
            return np.zeros(len(samples), bool)
        firsts, stops = np.reshape(self._spans, (-1, 2)).T
        return np.asarray(((samples[:, None] >= firsts) & (samples[:, None] < stops)).any(axis=1))
