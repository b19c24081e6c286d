"""The one guard that every pulse passes."""

import math
from collections.abc import Callable
from dataclasses import replace

from thetalock.model.design.safety import Safety
from thetalock.model.dose import Dose
from thetalock.model.events import Outcome, Request
from thetalock.model.gates import RHYTHM_HOLDS, Hold
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.stimulus import NO_STIMULUS, Output, Stimulus
from thetalock.plan.trains import LEAST_GAP_S, REST_S, TmsHistory

MAX_LATE_S = 0.001
FAULTS = (Cause.LIMIT, Cause.UNDELIVERABLE)
FINAL = (*FAULTS, Cause.REST_DUE)  # no other moment of such a request is tried


class Guard:
    """`undeliverable` says why the rig's devices cannot give a stimulus, if they cannot."""

    def __init__(
        self,
        safety: Safety,
        dose: Dose,
        undeliverable: Callable[[Stimulus], str | None] = lambda stimulus: None,
        *,
        judges_trains: bool = True,
        waits_after_trains: bool = True,
    ) -> None:
        self._safety, self._undeliverable = safety, undeliverable
        self._waits_after_trains = waits_after_trains
        self.train_end_s = -math.inf  # the last pulse of the latest train
        self._train, self._train_s = NO_STIMULUS, -math.inf  # that train, and its onset
        self._judged: tuple[Request | None, Reason] = None, NO_REASON
        self._asked = 0, 0  # its TMS and electrical pulses
        self.dose = dose
        self.armed = False
        self._last_marker_s = self._rested_s = -math.inf
        self._history = TmsHistory(safety.approved, in_parts=True) if judges_trains else None
        self._admitted: tuple[Stimulus, float] | None = None  # not in the history yet

    def earliest_s(self, request: Request) -> float:
        """Markers keep the interval too, so that they fall where pulses would."""
        last_s, interval_s = self.dose.last_burst_s, self._safety.min_interval_s
        free_s = self.train_end_s + (LEAST_GAP_S if request.stimulus.is_train else interval_s)
        free_s = free_s if self._waits_after_trains else -math.inf
        if request.is_marker:
            return max(max(last_s, self._last_marker_s) + interval_s, free_s)
        return max(last_s + interval_s, self._rested_s, free_s)

    def foresee(self, request: Request) -> Reason:
        """What rules a stimulus out at any moment. Asked early, it costs none at the pulse."""
        self._remember()
        if request is not self._judged[0]:
            stimulus = request.stimulus
            self._judged = request, self._ruled_out(stimulus)
            self._asked = stimulus.count(Output.TMS), stimulus.count(Output.ELECTRICAL)
        return self._judged[1]

    def admit(self, request: Request, planned_s: float, now_s: float, holds: int) -> Reason:
        """Rules on a burst that is about to start. If it may, its pulses are counted now."""
        if not request.is_marker and not self.armed:
            return Reason(Cause.DISARMED)
        if limit := self.limit_passed(request):
            return limit
        if held := Hold(holds) & ~RHYTHM_HOLDS if request.ungated else Hold(holds):
            return Reason(Cause.HELD, (int(held),))
        if not request.earliest_s <= planned_s <= request.latest_s:
            return Reason(Cause.OUTSIDE_WINDOW)
        if not planned_s >= self.earliest_s(request):
            return Reason(Cause.TOO_SOON)
        if late := too_late(planned_s - request.ahead_s, now_s):
            return late
        if self._history and (objection := self._history.objection(request.stimulus, planned_s)):
            self._rested_s = self._history.rested_s(request.stimulus)
            return Reason(Cause.REST_DUE, words=f"a rest is due: {objection}")
        # The first pulse may leave this much late, and the interval counts from when it leaves.
        latest_onset_s = planned_s + MAX_LATE_S
        if request.is_marker:
            self._last_marker_s = latest_onset_s
        else:
            self._count(*self._asked)
            self._admitted = request.stimulus, planned_s
            self.dose = replace(self.dose, last_burst_s=latest_onset_s)
            if request.stimulus.is_train:
                self._train, self._train_s = request.stimulus, latest_onset_s
                self.train_end_s = latest_onset_s + request.stimulus.length_s
        return NO_REASON

    def note_onset(self, onset_s: float) -> None:
        """A slow write can start a burst later than it was admitted for."""
        if onset_s > self.dose.last_burst_s:
            self.dose = replace(self.dose, last_burst_s=onset_s)
            self._admitted = self._admitted and (self._admitted[0], onset_s)

    def note_outcome(self, outcome: Outcome) -> None:
        """What a train that was ended did not give is no dose. A rest comes before any of it."""
        if not outcome.unsent:
            return
        rest, given = self._train.tail(outcome.unsent), self._train.pulses[: -outcome.unsent]
        self._count(-rest.count(Output.TMS), -rest.count(Output.ELECTRICAL))
        self.train_end_s = self._train_s + (given[-1].at_s if given else 0.0)
        self._remember()
        if self._history:
            self._history.note_end(self.train_end_s, rest.count(Output.TMS))
            self._rested_s = self.train_end_s + REST_S

    def _remember(self) -> None:
        if self._history and self._admitted:
            self._history.add(*self._admitted)
            self._admitted = None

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

    def admit_pulse(self, planned_s: float, now_s: float) -> Reason:
        """Rules on each pulse of an admitted burst, at the last moment."""
        return too_late(planned_s, now_s) if self.armed else Reason(Cause.DISARMED)

    def limit_passed(self, request: Request) -> Reason:
        return self.foresee(request) or self._past_count()

    def _past_count(self) -> Reason:
        tms, electrical = self._asked
        for limit in self.dose.limits(self._safety):
            if (asked := tms if limit.dose is Output.TMS else electrical) > max(limit.left, 0):
                words = (
                    f"The limit of {limit.most} {limit.words} pulses is reached ({limit.used} "
                    "were sent). End the stimulation for this subject."
                )
                return Reason(Cause.LIMIT, (limit.used + asked, limit.most), words)
        return NO_REASON

    def _ruled_out(self, stimulus: Stimulus) -> Reason:
        past = "This stimulus is past a limit"
        if excess := self._safety.excess(stimulus):
            return Reason(Cause.LIMIT, (excess.value, excess.limit), f"{past}: {excess}.")
        if stimulus.count(Output.SOUND) and self._safety.max_sound_db is None:
            return Reason(Cause.LIMIT, words="Sound has no limit. Add max_sound_db to [safety].")
        for pulse in stimulus.pulses:
            if math.isnan(pulse.level) and (highest := self._safety.highest(pulse.output)):
                words = (
                    f"An unknown intensity may be past the limit of {highest:g} "
                    f"{pulse.output.unit}. Set it in the protocol."
                )
                return Reason(Cause.LIMIT, (math.nan, highest), words)
        if self._history and (objection := self._history.objection_alone(stimulus)):
            return Reason(Cause.LIMIT, words=f"{past}: {objection}. Shorten or lower it.")
        if stimulus and (why := self._undeliverable(stimulus)):
            return Reason(Cause.UNDELIVERABLE, words=f"This stimulus cannot be delivered: {why}.")
        return NO_REASON


def too_late(planned_s: float, now_s: float) -> Reason:
    late_s = now_s - planned_s
    return NO_REASON if late_s <= MAX_LATE_S else Reason(Cause.LATE, (round(1e3 * late_s, 3),))
