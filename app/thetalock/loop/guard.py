"""The one guard that every pulse passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from thetalock.model.design.safety import Safety
from thetalock.model.events import Request
from thetalock.model.gates import RHYTHM_HOLDS, Hold
from thetalock.model.rig import role_of

MAX_LATE_S = 0.001


@dataclass(frozen=True)
class Dose:
    """What a subject has received so far."""

    tms_pulses: int = 0
    electrical_pulses: int = 0
    last_burst_s: float = -math.inf
    other_tms_pulses: int = 0  # in this sitting, under other protocols


@dataclass(frozen=True)
class Refusal:
    reason: str
    is_fault: bool = False


class Guard:
    """`undeliverable` says why the rig's devices cannot give a stimulus, if they cannot."""

    def __init__(
        self,
        safety: Safety,
        dose: Dose,
        undeliverable: Callable[[Request], str | None] = lambda request: None,
    ) -> None:
        self._safety, self._undeliverable = safety, undeliverable
        self._judged: tuple[Request | None, str | None] = (None, None)
        self.dose = dose
        self.armed = False
        self._last_marker_s = -math.inf

    def earliest_s(self, request: Request) -> float:
        """Markers keep the interval too, so that they fall where pulses would."""
        last_s = self.dose.last_burst_s
        if request.is_marker:
            last_s = max(last_s, self._last_marker_s)
        return last_s + self._safety.min_interval_s

    def foresee(self, request: Request) -> str | None:
        """What rules a stimulus out at any moment. Asked early, it costs none at the pulse."""
        if request is not self._judged[0]:
            why = self._too_much(request)
            if not why and not request.is_marker and (cause := self._undeliverable(request)):
                why = f"This stimulus cannot be delivered: {cause}."
            self._judged = request, why
        return self._judged[1]

    def admit(self, request: Request, planned_s: float, now_s: float, holds: int) -> Refusal | None:
        """Rules on a burst that is about to start. If it may, its pulses are counted now."""
        if not request.is_marker and not self.armed:
            return Refusal("disarmed")
        if limit := self.limit_passed(request):
            return Refusal(limit, is_fault=True)
        if held := Hold(holds) & ~RHYTHM_HOLDS if request.ungated else Hold(holds):
            return Refusal(held.words())
        if not request.earliest_s <= planned_s <= request.latest_s:
            return Refusal("outside the requested time")
        if not planned_s >= self.earliest_s(request):
            return Refusal("too soon after the last burst")
        if late := too_late(planned_s, now_s):
            return Refusal(late)
        # The first pulse may leave this much late, and the interval counts from when it leaves.
        latest_onset_s = planned_s + MAX_LATE_S
        if request.is_marker:
            self._last_marker_s = latest_onset_s
        else:
            self._count(request.tms_pulses, request.electrical_pulses)
            self.dose = replace(self.dose, last_burst_s=latest_onset_s)
        return None

    def note_onset(self, onset_s: float) -> None:
        """A slow write can start a burst later than it was admitted for."""
        if onset_s > self.dose.last_burst_s:
            self.dose = replace(self.dose, last_burst_s=onset_s)

    def count_unasked(self, stimulator: str) -> None:
        """The subject received it, whoever fired it."""
        self._count(int(role_of(stimulator) == "tms"), int(stimulator == "electrical"))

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
        safety, dose = self._safety, self.dose
        today = dose.tms_pulses + dose.other_tms_pulses
        counts = (
            ("TMS", request.tms_pulses, dose.tms_pulses, safety.max_tms_pulses),
            ("daily TMS", request.tms_pulses, today, safety.max_tms_pulses_per_day),
            (
                "electrical",
                request.electrical_pulses,
                dose.electrical_pulses,
                safety.max_electrical_pulses,
            ),
        )
        for name, asked, sent, most in counts:
            if asked and most is not None and sent + asked > most:
                return (
                    f"The limit of {most} {name} pulses is reached ({sent} were sent). "
                    "End the stimulation for this subject."
                )
        return self.foresee(request)

    def _too_much(self, request: Request) -> str | None:
        safety = self._safety
        for name, asked in (("tms", request.tms_pulses), ("electrical", request.electrical_pulses)):
            if asked > (most := safety.most_in_a_burst(name) or asked):
                return f"A burst of {asked} pulses is past the limit of {most}. Shorten it."
        limits = {
            "tms": ("% of output", safety.max_tms_percent),
            "electrical": ("mA", safety.max_electrical_ma),
        }
        for _, stimulator, level, _ in request.pulses():
            unit, highest = limits[role_of(stimulator)]
            if highest is not None and not level <= highest:  # unknown is refused too
                return (
                    f"An intensity of {level:g} {unit} is past the limit of {highest:g}. Lower it."
                )
        if (share := request.percent_of_threshold) > (safety.max_percent_of_threshold or math.inf):
            return (
                f"An intensity of {share:g} % of the threshold is past the limit of "
                f"{safety.max_percent_of_threshold:g}. Lower it."
            )
        return None


def too_late(planned_s: float, now_s: float) -> str | None:
    late_s = now_s - planned_s
    return None if late_s <= MAX_LATE_S else f"late by {late_s * 1e3:.1f} ms"
