"""Looks between a train's bursts for what must end it. The gates ruled only on its start."""

import math
from collections import deque

from thetalock.bus.shared import Shared
from thetalock.engine import process_watch
from thetalock.engine.emg_watch import EmgWatch
from thetalock.engine.intake import Intake
from thetalock.engine.stimulator_watch import Supervisor
from thetalock.loop.outside_values import OutsideValues
from thetalock.loop.sentinels import Sentinels
from thetalock.model.events import Request
from thetalock.model.gates import Hold
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.stimulus import Output

_BLIND_S = 0.25  # without samples, neither a sentinel nor a missed pulse would show
_BEFORE_S = 0.003  # of a pulse, where its artifact may show
_AFTER_TRAIN_S = 1.0  # activity that outlasts a train is an after-discharge
_ADVICE = {
    Cause.SENTINEL: "That may be spread of excitation. Look at the subject, and at the EMG.",
    Cause.UNCONFIRMED: "Check that the stimulator is enabled, and follows this rate.",
    Cause.HELD: "Mend that first.",
    Cause.LATE: "Close other programs, or use a trigger box that times the pulses itself.",
}


def fault_words(reason: Reason, *, was_running: bool = True) -> str:
    advice = _ADVICE.get(reason.cause, _ADVICE[Cause.LATE])
    if not was_running:
        return f"Just after a train, {reason}. {advice}"
    return f"A train was ended: {reason}. {advice} Arming again goes on with what is left."


class TrainWatch:
    def __init__(
        self,
        shared: Shared,
        *,
        intake: Intake,
        supervisor: Supervisor,
        outside: OutsideValues,
        emg: EmgWatch | None,
        sentinels: Sentinels | None,
        artifact_s: float,
    ) -> None:
        """`artifact_s` is how long after each pulse a sentinel is not read."""
        self._shared, self._intake, self._supervisor = shared, intake, supervisor
        self._outside, self._emg = outside, emg
        self._sentinels, self._artifact_s = sentinels, artifact_s
        self._request: Request | None = None
        self._pulses_s: deque[float] = deque(maxlen=40)
        self._judged = -math.inf  # the newest sample that the sentinels were read up to

    def begin(self, request: Request | None) -> None:
        """For each stimulus that is released. None ends the watch."""
        self._request = request if request and request.stimulus.is_train else None
        self._pulses_s.clear()

    def note_pulse(self, output: Output, time_s: float) -> None:
        if output.is_stimulator:  # no other leaves an artifact
            self._pulses_s.append(time_s)

    def is_watching(self, now_s: float, *, is_running: bool) -> bool:
        if not (self._request and self._pulses_s):
            return False
        return is_running or now_s < self._pulses_s[-1] + _AFTER_TRAIN_S

    def objection(self, now_s: float, arrival_s: float) -> Reason:
        """While it runs. `arrival_s` is that of the amplifier's newest samples."""
        holds = Hold(process_watch.holds(self._shared.board, now_s))
        holds |= self._outside.holds(self._request, now_s) & Hold.COIL
        if now_s - arrival_s > _BLIND_S:
            holds |= Hold.STALE
        if self._emg and self._sentinels and not self._emg.is_heard(now_s - _BLIND_S):
            holds |= Hold.EMG
        if holds:
            return Reason(Cause.HELD, (int(holds),))
        if self._supervisor.is_behind(now_s):
            return Reason(Cause.UNCONFIRMED, words="the stimulator did not report a pulse")
        return self.activity()

    def activity(self) -> Reason:
        newest, sample_at = self._intake.count - 1.0, self._shared.sample_at
        if self._emg:
            newest, sample_at = self._emg.state.newest, self._emg.state.sample_at
        if not self._sentinels or newest == self._judged:
            return NO_REASON
        self._judged = newest
        spans = [
            (sample_at(s - _BEFORE_S), sample_at(s + self._artifact_s)) for s in self._pulses_s
        ]
        return self._sentinels.activity(newest, spans)
