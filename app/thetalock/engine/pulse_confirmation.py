"""Pairs each pulse that was sent with a sign that the stimulator fired."""

import math
from collections import deque
from dataclasses import dataclass

from thetalock.bus.shared import Shared
from thetalock.devices.amplifier import Block
from thetalock.dsp.artifacts import Artifact, ArtifactFinder
from thetalock.engine.intake import Intake
from thetalock.engine.one_edge import BY_MODE, FIRST_ONLY, OneEdgeCount
from thetalock.engine.pulser import Publish
from thetalock.model.channels import Montage
from thetalock.model.events import UNASKED, Confirmation, Message, PulseResult
from thetalock.model.rig import Rig
from thetalock.model.stimulus import StimulusSummary
from thetalock.model.stream import StreamInfo

# Neither names the stimulator, which would tell a blinded experimenter the condition.
MISSING = (
    "A pulse was sent, and nothing confirms that it fired. Check that the stimulators are enabled, "
    "that any switch on the coil is held, and their trigger cables, then arm again."
)
_OR_LATE = (
    " If it did fire, the amplifier's samples come much later than the rig says. Measure that with "
    "the bench check, and set delay_ms in the rig's [timing]."
)
NOT_SENT = (
    "A stimulator fired although no pulse was sent. Disable the stimulators, and check their "
    "trigger cables and coil buttons."
)
_TRAILING_S = 0.02  # a trigger's packet may follow its samples
_REPORT_S = 0.3
_BEHIND_S = 0.15  # a train does not wait that long, since more bursts would leave meanwhile
_ARTIFACT_TAIL_S = 0.1
_RECHARGE_S, _RECHARGE_SHARE = (
    1.5,
    0.6,
)  # its spike comes within this time, and is this much smaller
_REPEAT_S = 2.0
_UNKNOWN_LAG_S = 0.1  # what a rig without a loopback may add, until a first sign shows it


@dataclass
class _Sign:
    stimulator: str
    time_s: float
    sample: float
    artifact: Artifact | None = None
    allowed_s: float = math.nan  # the lag that the aim allowed for, if its time rests on that


class Confirmer:
    def __init__(
        self, rig: Rig, stream: StreamInfo, intake: Intake, shared: Shared, publish: Publish
    ) -> None:
        confirm, board = rig.confirm, shared.board
        self._confirm, self._intake, self._shared, self._publish = confirm, intake, shared, publish
        self._masks, self._by = confirm.masks, confirm.witnesses
        self._reporting = {
            name: board.stimulator(name)
            for name, settings in rig.remote_stimulators.items()
            if settings.reports_pulses
        }
        self._one_edge = OneEdgeCount(confirm.tms or "", self._reporting.get("tms"))
        name = confirm.artifact_channel
        self._channel = Montage(stream.channels).index(name) if name else None
        self._finder = ArtifactFinder(stream.rate_hz, confirm.artifact_uv)
        self._paired: deque[tuple[int, Artifact]] = deque(maxlen=100)  # with their requests
        self._reports = {
            n: s.reports for n, s in self._reporting.items() if self._by.get(n) == "report"
        }
        self._signs: list[_Sign] = []
        self.awaited: list[PulseResult] = []
        self._lead_s, self._seen_lag_s = 0.0, math.nan
        self._unknown_s = _UNKNOWN_LAG_S if intake.meter is None else 0.0
        self._told_first_only = False
        self._last_sent_s = self._complained_s = -math.inf

    @property
    def _lag_s(self) -> float:
        """Of the last sign, less what the aim has come to allow for."""
        return 0.0 if math.isnan(self._seen_lag_s) else self._seen_lag_s - self._intake.lag_s

    def expect(self, stimulus: StimulusSummary) -> None:
        self._one_edge.expect(stimulus)
        self._lead_s = stimulus.electrical_lead_s

    def sent(self, pulse: PulseResult) -> None:
        self._last_sent_s = pulse.actual_s
        self._one_edge.sent(pulse)
        if pulse.stimulator in self._by:
            self.awaited.append(pulse)

    def look_at(self, block: Block) -> None:
        """After the intake has taken the block."""
        first = self._intake.count - len(block.samples_uv)
        for position, bits in block.triggers:
            for name in (name for name, mask in self._masks.items() if bits & mask):
                self._see(name, first + position, lags_s=self._intake.filter_s)
        if self._channel is not None:
            for artifact in self._finder.push(block.samples_uv[:, self._channel], first):
                self._see("tms", artifact.first_sample - 0.5, artifact)

    def review(self, now_s: float) -> str | None:
        """Stores what has been confirmed. Returns a fault's words, once for each."""
        fault = None
        # First, so that every report before these moments is counted below.
        heard_until_s = {name: slot.asked_s for name, slot in self._reporting.items()}
        self._hear_reports()
        signs, self._signs = self._signs, []
        for sign in signs:
            if not math.isnan(sign.allowed_s):  # which may have changed since it was seen
                sign.time_s -= self._intake.lag_s - sign.allowed_s
            if not self._pair(sign) and not self._excused(sign):
                for _ in range(self._one_edge.pulses_per_sign if sign.stimulator == "tms" else 1):
                    self._publish(Message(UNASKED, sign.stimulator), sign.time_s)
                if now_s > self._complained_s + _REPEAT_S or self._shared.board.armed:
                    fault, self._complained_s = NOT_SENT, now_s
        seen_until_s = self._intake.pulse_time_s(self._intake.count - 1) - _TRAILING_S
        for pulse in list(self.awaited):
            if self._is_overdue(pulse, seen_until_s, heard_until_s.get(pulse.stimulator)):
                self.awaited.remove(pulse)
                if self._confirm_unseen(pulse):
                    continue
                text = f"Unconfirmed {pulse.stimulator} pulse of request {pulse.request}."
                self._publish(Message("info", text), pulse.actual_s)
                may_be_late = self._unknown_s and math.isnan(self._seen_lag_s)
                in_samples = self._by[pulse.stimulator] != "report"
                fault = fault or MISSING + (_OR_LATE if may_be_late and in_samples else "")
        return fault

    def is_behind(self, now_s: float) -> bool:
        """Just after a review: whether an edge has gone unreported for too long to go on."""
        return any(
            self._by[pulse.stimulator] == "report" and not self._one_edge.is_made(pulse)
            for pulse in self.awaited
            if now_s - pulse.actual_s > _BEHIND_S + self._confirm.window_ms / 1e3
        )

    def _hear_reports(self) -> None:
        for name, heard in self._reports.items():
            slot = self._reporting[name]
            self._reports[name] = count = slot.reports
            for number in range(heard, count):
                time_s = slot.reports_s[number % len(slot.reports_s)]
                self._signs.append(_Sign(name, time_s, self._shared.sample_at(time_s)))

    def _is_overdue(
        self, pulse: PulseResult, seen_until_s: float, heard_until_s: float | None
    ) -> bool:
        is_made, by_report = self._one_edge.is_made(pulse), self._by[pulse.stimulator] == "report"
        due_s = self._one_edge.last_s(pulse) if is_made else pulse.actual_s
        due_s += self._confirm.window_ms / 1e3 + (0.0 if by_report else self._later_s)
        if heard_until_s is not None and (by_report or is_made):
            return heard_until_s > due_s + _REPORT_S and (by_report or seen_until_s > due_s)
        return seen_until_s > due_s

    def _see(
        self, name: str, sample: float, artifact: Artifact | None = None, lags_s: float = 0.0
    ) -> None:
        """`lags_s` is by how much the EEG would show it later."""
        time_s = self._intake.pulse_time_s(sample) + lags_s
        self._signs.append(_Sign(name, time_s, sample, artifact, self._intake.lag_s))

    def _confirm_unseen(self, pulse: PulseResult) -> bool:
        """A pulse cannot show while the artifact of one before it rails the amplifier."""
        time_s = pulse.actual_s + self._lag_s
        sample = self._shared.sample_at(time_s)
        hidden = self._by[pulse.stimulator] == "artifact" and any(
            request == pulse.request and artifact.first_sample < sample <= artifact.last_sample + 1
            for request, artifact in self._paired
        )
        if by := "burst" if hidden else self._one_edge.vouch(pulse):
            row = Confirmation(pulse.request, pulse.stimulator, pulse.planned_s, time_s, sample, by)
            self._publish(row, time_s)
        if by == BY_MODE and not self._told_first_only:
            self._told_first_only = True
            self._publish(Message("warning", FIRST_ONLY), time_s)
        return bool(by)

    def _window_s(self, name: str) -> float:
        return self._confirm.window_ms / 1e3 + _REPORT_S * (self._by[name] == "report")

    @property
    def _later_s(self) -> float:
        """By how much a sign in the samples may pass its window."""
        return self._unknown_s if math.isnan(self._seen_lag_s) else max(self._lag_s, 0.0)

    def _could_show(self, sign: _Sign, pulse: PulseResult) -> bool:
        after_s, window_s = sign.time_s - pulse.actual_s, self._window_s(sign.stimulator)
        if self._by[sign.stimulator] == "report":
            return pulse.stimulator == sign.stimulator and abs(after_s) <= window_s
        is_near = min(self._lag_s, 0.0) - window_s <= after_s <= window_s + self._later_s
        if not sign.artifact:
            return pulse.stimulator == sign.stimulator and is_near
        # Either coil makes an artifact, and so does an electrical pulse that goes ahead.
        is_electrical = self._lead_s and after_s - self._lag_s < -self._lead_s / 2
        fits = self._by[pulse.stimulator] == "artifact" and not is_electrical
        return fits and is_near

    def _pair(self, sign: _Sign) -> bool:
        by = self._by[sign.stimulator]
        near = [pulse for pulse in self.awaited if self._could_show(sign, pulse)]
        if not near:
            return False
        pulse = near[0]  # reports keep their order, but not their spacing
        if by != "report":
            pulse = min(near, key=lambda sent: abs(sign.time_s - self._lag_s - sent.actual_s))
            if math.isnan(self._seen_lag_s):
                pulse = near[0]
            self._seen_lag_s = sign.time_s - pulse.actual_s + self._intake.lag_s
        self.awaited.remove(pulse)
        self._one_edge.seen(pulse)
        if sign.artifact:
            self._paired.append((pulse.request, sign.artifact))
        row = Confirmation(
            pulse.request, pulse.stimulator, pulse.planned_s, sign.time_s, sign.sample, by
        )
        self._publish(row, sign.time_s)
        return True

    def _excused(self, sign: _Sign) -> bool:
        """The EEG also jumps at electrical pulses, at a recharge, and when the cap is touched."""
        if sign.artifact is None:
            return False
        since_s = abs(sign.time_s - self._last_sent_s)
        tail_s = _ARTIFACT_TAIL_S + self._window_s("tms") + self._lead_s
        if not self._shared.board.armed or since_s < tail_s:
            return True
        pulse_uv = self._paired[-1][1].step_uv if self._paired else 0.0
        return since_s < _RECHARGE_S and sign.artifact.step_uv < _RECHARGE_SHARE * pulse_uv
