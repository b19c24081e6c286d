"""Joins all that holds a pulse. The engine and `verify` both ask here, at ticks and at rulings."""

from collections.abc import Callable
from functools import lru_cache

from thetalock.loop.muscle_level import MuscleLevel
from thetalock.loop.outside_values import OutsideValues
from thetalock.loop.sentinels import Sentinels
from thetalock.model.arrays import Samples
from thetalock.model.design.design import Design
from thetalock.model.events import Request
from thetalock.model.gates import Hold, Scope, holds_of
from thetalock.model.stream import StreamInfo

_FROM_EEG = int(holds_of(Scope.SIGNAL, Scope.RHYTHM, Scope.STATE))


class Holds:
    """`read` gives the samples from one number up to another."""

    def __init__(
        self,
        design: Design,
        stream: StreamInfo,
        read: Callable[[int, int], Samples],
        outside: OutsideValues,
    ) -> None:
        self._outside = outside
        self._muscle = MuscleLevel(design.motor, stream, read) if design.muscles else None
        self.sentinels = Sentinels(design.motor, stream, read) if design.motor.sentinels else None
        self._muscle_gate = lru_cache(4)(design.motor.gate)

    def at(
        self,
        request: Request | None,
        moment_s: float,
        given: int,
        newest_sample: float | None,
        tick_holds: int = 0,
    ) -> int:
        """`given` are the rig's holds, and the muscle's too if no sample is named.

        Of a tick's holds only the EEG's count, since all else may have changed since.
        """
        holds = given | tick_holds & _FROM_EEG | self._outside.holds(request, moment_s)
        if not request or newest_sample is None or moment_s < request.earliest_s - request.ahead_s:
            return holds
        sentinels = self.sentinels if request.stimulus.is_train else None
        if sentinels and not sentinels.are_silent(newest_sample):
            holds |= int(Hold.MUSCLE)
        if not (request.muscle_state and self._muscle):
            return holds
        gate = self._muscle_gate(request.muscle_state, request.maximum_uv)
        return holds | gate.holds(self._muscle.level_uv(newest_sample))
