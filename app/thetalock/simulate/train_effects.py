"""What trains do to the virtual subject. It knows a pattern only by the pulses that it gets."""

import math
from collections import Counter
from enum import Enum, auto

import numpy as np

from thetalock.model.motor.virtual_motor import VirtualMotor
from thetalock.model.pattern import BURST_PULSES

_LONGEST_GAP_S, _WITHIN_BURST_S = 1.15, 0.035
_THETA_GAPS_S = (0.05, 0.35)  # from a burst's last pulse to the next one's first
_LONGEST_INTERMITTENT_S = 5.0
_NEAR_ALPHA_HZ = 0.6
_WHOLE_PULSES = 300


class _TrainKind(Enum):
    ITBS, CTBS, EVEN, AT_ALPHA = auto(), auto(), auto(), auto()


class TrainEffects:
    """One site's memory of trains."""

    def __init__(self, settings: VirtualMotor, alpha_hz: float) -> None:
        self._settings, self._alpha_hz = settings, alpha_hz
        self._run_s: list[float] = []  # the pulses since the last long gap
        self._earlier = Counter[_TrainKind]()
        self._train_pulses = 0

    def note_pulse(self, time_s: float) -> None:
        self.note_time(time_s)
        self._run_s.append(time_s)
        self._train_pulses += self.in_train

    def note_time(self, time_s: float) -> None:
        """A train has its effect once it has ended."""
        if self._run_s and time_s - self._run_s[-1] > _LONGEST_GAP_S:
            self._earlier.update(dict.fromkeys(self._kinds(), len(self._run_s)))
            self._run_s = []

    @property
    def run_pulses(self) -> int:
        return len(self._run_s)

    @property
    def in_train(self) -> bool:
        """Singles and bursts that come once a second make none."""
        recent_s = self._run_s[-BURST_PULSES - 1 :]
        return len(recent_s) > BURST_PULSES and recent_s[-1] - recent_s[0] < 1.0

    @property
    def has_spread(self) -> bool:
        after = self._settings.spread_after_pulses
        return after is not None and self.in_train and self._train_pulses >= after

    @property
    def gain(self) -> float:
        """Of MEPs and TEPs."""
        own = self._settings
        effects = {_TrainKind.ITBS: own.itbs_effect, _TrainKind.CTBS: own.ctbs_effect}
        effects[_TrainKind.EVEN] = own.rtms_effect
        return math.prod((1 + size) ** self._share(kind) for kind, size in effects.items())

    @property
    def alpha_db(self) -> float:
        return self._settings.alpha_trains_db * self._share(_TrainKind.AT_ALPHA)

    def _share(self, kind: _TrainKind) -> float:
        return min(self._earlier[kind] / _WHOLE_PULSES, 1.0)

    def _kinds(self) -> list[_TrainKind]:
        if len(self._run_s) <= BURST_PULSES:
            return []
        gaps_s = np.diff(self._run_s)
        usual_s, between_s = float(np.median(gaps_s)), gaps_s[gaps_s > _WITHIN_BURST_S]
        if len(between_s) == len(gaps_s):
            at_alpha = abs(1 / usual_s - self._alpha_hz) <= _NEAR_ALPHA_HZ
            return [_TrainKind.EVEN, _TrainKind.AT_ALPHA] if at_alpha else [_TrainKind.EVEN]
        if not (len(between_s) and _THETA_GAPS_S[0] < np.median(between_s) < _THETA_GAPS_S[1]):
            return []
        return [_TrainKind.CTBS if gaps_s.sum() > _LONGEST_INTERMITTENT_S else _TrainKind.ITBS]
