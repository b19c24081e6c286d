"""The one guard that every pulse passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from thetalock.model.design.safety import Safety
from thetalock.model.dose import Dose
from thetalock.model.events import Request
from thetalock.model.gates import RHYTHM_HOLDS, Hold
from thetalock.model.stimulus import Output, Stimulus
from thetalock.plan.trains import REST_S, TmsHistory

MAX_LATE_S = 0.001


@dataclass(frozen=True)
class Refusal:
    reason: str
    is_fault: bool = False
    is_final: bool = False  # no other moment of this request is tried


class Guard:
    """`undeliverable` says why the rig's devices cannot give a stimulus, if they cannot."""

    def __init__(
        self,
        safety: Safety,
        dose: Dose,
        undeliverable: Callable[[Stimulus], str | None] = lambda stimulus: None,
        *,
        judges_trains: bool = True,
    ) -> None:
        self._safety, self._undeliverable = safety, undeliverable
        self._judged: tuple[Request | None, str | None] = (None, None)
        self._asked = 0, 0  # its TMS and electrical pulses
        self.dose = dose
        self.armed = False
        self._last_marker_s = self._rested_s = -math.inf
        self._history = TmsHistory(safety.approved) if judges_trains else None
        self._admitted: tuple[Stimulus, float] | None = None  # not in the history yet

    def earliest_s(self, request: Request) -> float:
        """Markers keep the interval too, so that they fall where pulses would."""
        last_s, interval_s = self.dose.last_burst_s, self._safety.min_interval_s
        if request.is_marker:
            return max(last_s, self._last_marker_s) + interval_s
        return max(last_s + interval_s, self._rested_s)

    def foresee(self, request: Request) -> str | None:
        """What rules a stimulus out at any moment. Asked early, it costs none at the pulse."""
        if self._history and self._admitted:
            self._history.add(*self._admitted)
            self._admitted = None
        if request is not self._judged[0]:
            stimulus = request.stimulus
            self._judged = request, self._ruled_out(stimulus)
            self._asked = stimulus.count(Output.TMS), stimulus.count(Output.ELECTRICAL)
        return self._judged[1]

    def admit(self, request: Request, planned_s: float, now_s: float, holds: int) -> Refusal | None:
        """Rules on a burst that is about to start. If it may, its pulses are counted now."""
        if not request.is_marker and not self.armed:
            return Refusal("disarmed")
        if limit := self.limit_passed(request):
            return Refusal(limit, is_fault=True, is_final=True)
        if held := Hold(holds) & ~RHYTHM_HOLDS if request.ungated else Hold(holds):
            return Refusal(held.words())
        if not request.earliest_s <= planned_s <= request.latest_s:
            return Refusal("outside the requested time")
        if not planned_s >= self.earliest_s(request):
            return Refusal("too soon after the last burst")
        if late := too_late(planned_s, now_s):
            return Refusal(late)
        if self._history and (objection := self._history.objection(request.stimulus, planned_s)):
            self._rested_s = self._history.last_s + REST_S
            return Refusal(f"a rest is due: {objection}", is_final=True)
        # The first pulse may leave this much late, and the interval counts from when it leaves.
        latest_onset_s = planned_s + MAX_LATE_S
        if request.is_marker:
            self._last_marker_s = latest_onset_s
        else:
            self._count(*self._asked)
            self._admitted = request.stimulus, planned_s
            self.dose = replace(self.dose, last_burst_s=latest_onset_s)
        return None

    def note_onset(self, onset_s: float) -> None:
        """A slow write can start a burst later than it was admitted for."""
        if onset_s > self.dose.last_burst_s:
            self.dose = replace(self.dose, last_burst_s=onset_s)
            self._admitted = self._admitted and (self._admitted[0], onset_s)

    def count_unasked(self, stimulator: str) -> None:
        """The subject received it, whoever fired it."""
        dose = Output(stimulator).dose
        self._count(int(dose is Output.TMS), int(dose is Output.ELECTRICAL))

    def _count(self, tms: int, electrical: int) -> None:
        dose = self.dose
        self.dose = replace(
            dose,
            tms_pulses=dose.tms_pulses + tms,
            electrical_pulses=dose.electrical_pulses + electrical,
        )

    def admit_pulse(self, planned_s: float, now_s: float) -> Refusal | None:
        """Rules on each pulse of an admitted burst, at the last moment."""
        reason = too_late(planned_s, now_s) if self.armed else "disarmed"
        return Refusal(reason) if reason else None

    def limit_passed(self, request: Request) -> str | None:
        return self.foresee(request) or self._past_count()

    def _past_count(self) -> str | None:
        tms, electrical = self._asked
        for limit in self.dose.limits(self._safety):
            if (tms if limit.dose is Output.TMS else electrical) > max(limit.left, 0):
                return (
                    f"The limit of {limit.most} {limit.words} pulses is reached ({limit.used} "
                    "were sent). End the stimulation for this subject."
                )
        return None

    def _ruled_out(self, stimulus: Stimulus) -> str | None:
        if excess := self._safety.excess(stimulus):
            return f"This stimulus is past a limit: {excess}."
        for pulse in stimulus.pulses:
            if math.isnan(pulse.level) and (highest := self._safety.highest(pulse.output)):
                return (
                    f"An unknown intensity may be past the limit of {highest:g} "
                    f"{pulse.output.unit}. Set it in the protocol."
                )
        if self._history and (objection := self._history.objection_alone(stimulus)):
            return f"This stimulus is past a limit: {objection}. Shorten or lower it."
        cause = self._undeliverable(stimulus) if stimulus else None
        return f"This stimulus cannot be delivered: {cause}." if cause else None


def too_late(planned_s: float, now_s: float) -> str | None:
    late_s = now_s - planned_s
    return None if late_s <= MAX_LATE_S else f"late by {late_s * 1e3:.1f} ms"
