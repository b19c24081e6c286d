"""What vouches for a pulse that the stimulator made itself, where the rig's witness missed it."""

import math

from thetalock.bus.stimulator_slot import StimulatorSlot
from thetalock.model.events import PulseResult
from thetalock.model.stimulus import StimulusSummary

BY_MODE = "mode"
FIRST_ONLY = (
    "Only the first pulse of a pair or burst leaves a sign, so the others are recorded on the "
    "strength of the stimulator's mode. If it can, have its trigger output show every pulse."
)
_DISTINCT_S = 0.0099  # closer signs may merge in one stimulus, and not in the next


class OneEdgeCount:
    """No source says whether a burst gives one sign or one for each pulse. So a single sign
    passes, until this witness has once shown such a stimulus whole."""

    def __init__(self, witness: str, reporting: StimulatorSlot | None) -> None:
        self._witness, self._reporting = witness, reporting
        self._stimulus: StimulusSummary | None = None
        self._sent: list[PulseResult] = []
        self._seen: list[PulseResult] = []
        self._reports_before = 0
        self._shown_whole: set[tuple[int, float]] = set()
        self.last_s = -math.inf  # of the stimulus's last pulse
        self.pulses_per_sign = 1

    def expect(self, stimulus: StimulusSummary) -> None:
        self._stimulus = stimulus if stimulus.one_edge else None
        self._sent, self._seen, self.pulses_per_sign = [], [], 1
        self._reports_before = self._reporting.reports if self._reporting else 0

    def sent(self, pulse: PulseResult) -> None:
        if (stimulus := self._stimulus) and pulse.stimulator == "tms":
            self._sent.append(pulse)
            self.last_s = (
                self._sent[0].actual_s + (stimulus.tms_pulses - 1) * stimulus.tms_spacing_s
            )

    def seen(self, pulse: PulseResult) -> None:
        if (stimulus := self._stimulus) and pulse in self._sent:
            self._seen.append(pulse)
            if len(self._seen) == stimulus.tms_pulses:
                self._shown_whole.add((stimulus.tms_pulses, stimulus.tms_spacing_s))

    def is_made(self, pulse: PulseResult) -> bool:
        return pulse in self._sent[1:]

    def vouch(self, pulse: PulseResult) -> str:
        """Once every sign has had time to come. Empty if nothing does."""
        stimulus = self._stimulus
        if not stimulus or not self.is_made(pulse):
            return ""
        reports = self._reporting.reports - self._reports_before if self._reporting else 0
        first_only = self._seen == self._sent[:1]
        if first_only:
            self.pulses_per_sign = stimulus.tms_pulses
        if self._witness != "report" and reports > self._sent.index(pulse):
            return "report"
        shows_all = (stimulus.tms_pulses, stimulus.tms_spacing_s) in self._shown_whole
        distinct = stimulus.tms_spacing_s > _DISTINCT_S or self._witness == "report"
        if distinct and (shows_all or self._witness == "artifact"):
            return ""
        reports_all = reports > 1 or (self._reporting and stimulus.first_by)  # a pair's, always
        return BY_MODE if first_only and not reports_all else ""
