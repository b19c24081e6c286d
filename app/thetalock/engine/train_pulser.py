"""For a box that times a burst itself: it gets one start, and the rest is bookkeeping."""

import contextlib
import math

from thetalock.devices.trigger_box import Train, TrainBox
from thetalock.engine.pulser import Pulser
from thetalock.engine.sounder import SoundResult
from thetalock.loop.guard import MAX_LATE_S
from thetalock.model.errors import FaultError
from thetalock.model.events import Request
from thetalock.model.reasons import Cause, Reason
from thetalock.model.stimulus import Output

# A new train must not reach the box while the last one plays, however late its start arrived.
_REST_S = 0.1


class TrainPulser(Pulser):
    _box: TrainBox
    _loaded_for: Request | None = None
    _shift_s = 0.0  # how late the start left
    _ends_s = -math.inf

    def prepare(self, request: Request | None) -> None:
        if request is None or request.is_marker or self.busy or self.is_prepared(request):
            return
        if request is self._loaded_for:
            self._box.check()
        elif self._clock.now() > self._ends_s + _REST_S:
            self._box.load(self._train(request))
            self._loaded_for = request

    def is_prepared(self, request: Request) -> bool:
        is_loaded = request is self._loaded_for and self._box.loaded
        return is_loaded or request.stimulus.outputs == [Output.SOUND]

    def abort(self, reason: Reason) -> None:
        self._loaded_for = None
        if self.busy or self._clock.now() < self._ends_s + _REST_S:
            with contextlib.suppress(FaultError):  # the box's own check reports it
                self._box.lower()
                self._level = 0
            # Pulses that were due before the abort can have arrived have left, or may have.
            arrived_s, started = self._clock.now() + MAX_LATE_S, self._has_risen
            while started and self._rises and self._rises[0][0] + self._shift_s <= arrived_s:
                self._record(self._rises[0][0] + self._shift_s)
            self._ends_s = min(self._ends_s, arrived_s)
        self._has_risen = False
        super().abort(reason)

    def _drop_rest(self, reason: Reason, *missed: SoundResult) -> None:
        if self._has_risen and self._rises:  # the box would play on
            self._broken_by = reason
            for result in missed:
                self._record_sound(result)
            self.abort(reason)
        else:
            super()._drop_rest(reason, *missed)

    def _rise(self) -> None:
        planned_s = self._rises[0][0]
        if self._has_risen:
            self._clock.spin_until(planned_s)
            self._record(planned_s + self._shift_s)
            if self._stopped():
                self.abort(Reason(Cause.DISARMED))
        elif (now_s := self._admit(planned_s)) is not None:
            self._loaded_for = None
            try:
                self._box.start()
            finally:
                now_s = self._time_left(now_s)
                self._shift_s = now_s - planned_s
                self._ends_s = self._rises[-1][0] + self._shift_s + self._pulse_s
            self._record(now_s)

    @property
    def takes_signals(self) -> bool:
        return not self.busy and self._clock.now() >= self._ends_s

    def _train(self, request: Request) -> Train:
        rises = self.foresee(request).rises
        return [(round(at_s - rises[0][0], 6), self._lines_of(pulses)) for at_s, pulses in rises]
