"""What vouches for a pulse that the stimulator made itself, where the rig's witness missed it."""

from dataclasses import dataclass, field

from thetalock.bus.stimulator_slot import StimulatorSlot
from thetalock.model.events import PulseResult
from thetalock.model.stimulus import StimulusSummary

BY_MODE = "mode"
FIRST_ONLY = (
    "Only the first pulse of a pair or burst leaves a sign, so the others are recorded on the "
    "strength of the stimulator's mode. If it can, have its trigger output show every pulse."
)
_DISTINCT_S = 0.0099  # closer signs may merge in one stimulus, and not in the next


@dataclass
class _Edge:
    """The pulses that one edge makes."""

    reports_before: int
    sent: list[PulseResult] = field(default_factory=list)
    seen: list[PulseResult] = field(default_factory=list)


class OneEdgeCount:
    """No source says whether a burst gives one sign or one for each pulse. So a single sign
    passes, until this witness has once shown such a burst whole."""

    def __init__(self, witness: str, reporting: StimulatorSlot | None) -> None:
        self._witness, self._reporting = witness, reporting
        self._stimulus = StimulusSummary()
        self._edges: dict[float, _Edge] = {}  # by each pulse's planned time
        self._edge = _Edge(0)
        self._shown_whole: set[tuple[int, float]] = set()
        self.pulses_per_sign = 1

    @property
    def _shape(self) -> tuple[int, float]:
        """Of what one edge makes."""
        stimulus = self._stimulus
        return stimulus.tms_pulses // stimulus.tms_bursts, stimulus.tms_spacing_s

    @property
    def _reports(self) -> int:
        return int(self._reporting.reports) if self._reporting else 0

    def expect(self, stimulus: StimulusSummary) -> None:
        self._stimulus, self._edges, self.pulses_per_sign = stimulus, {}, 1
        self._edge = _Edge(self._reports)

    def sent(self, pulse: PulseResult) -> None:
        if self._stimulus.one_edge and pulse.stimulator == "tms":
            if len(self._edge.sent) == self._shape[0]:
                self._edge = _Edge(self._reports)
            self._edge.sent.append(pulse)
            self._edges[pulse.planned_s] = self._edge

    def seen(self, pulse: PulseResult) -> None:
        if edge := self._edge_of(pulse):
            edge.seen.append(pulse)
            if len(edge.seen) == self._shape[0]:
                self._shown_whole.add(self._shape)

    def is_made(self, pulse: PulseResult) -> bool:
        return bool((edge := self._edge_of(pulse)) and pulse != edge.sent[0])

    def last_s(self, made: PulseResult) -> float:
        """Of the last pulse of its pair or burst."""
        pulses, spacing_s = self._shape
        return self._edges[made.planned_s].sent[0].actual_s + (pulses - 1) * spacing_s

    def vouch(self, pulse: PulseResult) -> str:
        """Once every sign has had time to come. Empty if nothing does."""
        if not self.is_made(pulse):
            return ""
        edge, (pulses, spacing_s) = self._edges[pulse.planned_s], self._shape
        later = (each for at_s, each in self._edges.items() if at_s > edge.sent[-1].planned_s)
        reports = next((each.reports_before for each in later), self._reports) - edge.reports_before
        first_only = edge.seen == edge.sent[:1]
        if first_only:
            self.pulses_per_sign = pulses
        if self._witness != "report" and reports > edge.sent.index(pulse):
            return "report"
        distinct = spacing_s > _DISTINCT_S or self._witness == "report"
        if distinct and (self._shape in self._shown_whole or self._witness == "artifact"):
            return ""
        is_pair = self._reporting and self._stimulus.first_by  # both are always reported
        reports_all = reports > 1 or is_pair
        return BY_MODE if first_only and not reports_all else ""

    def _edge_of(self, pulse: PulseResult) -> _Edge | None:
        return self._edges.get(pulse.planned_s) if pulse.stimulator == "tms" else None
