"""Pairs each pulse that was sent with a sign that the stimulator fired."""

import math
from typing import NamedTuple

import numpy as np

from thetalock.bus.shared import Shared
from thetalock.devices.amplifier import Block
from thetalock.engine.intake import Intake
from thetalock.engine.pulser import Publish
from thetalock.model.channels import Montage
from thetalock.model.events import Confirmation, Message, Pulse
from thetalock.model.rig import Confirm
from thetalock.model.stream import StreamInfo

# Neither names the stimulator, which would tell a blinded experimenter the condition.
MISSING = (
    "A pulse was sent, and nothing confirms that it fired. Check that the stimulators are enabled, "
    "and their trigger cables, then arm again."
)
UNASKED = (
    "A stimulator fired although no pulse was sent. Disable the stimulators, and check their "
    "trigger cables and coil buttons."
)
_TRAILING_S = 0.02  # a trigger's packet may follow its samples
_REPORT_S = 0.3
_ARTIFACT_GAP_S, _ARTIFACT_TAIL_S = 0.002, 0.1
_REPEAT_S = 2.0


class _Sign(NamedTuple):
    stimulator: str
    time_s: float
    sample: float


class Confirmer:
    def __init__(
        self, confirm: Confirm, stream: StreamInfo, intake: Intake, shared: Shared, publish: Publish
    ) -> None:
        self._confirm, self._intake, self._shared, self._publish = confirm, intake, shared, publish
        self._masks, self._slot = confirm.masks, shared.board.stimulator("tms")
        name = confirm.artifact_channel
        self._channel = Montage(stream.channels).index(name) if name else None
        self._gap_samples = max(_ARTIFACT_GAP_S * stream.rate_hz, 2)
        self._last_uv, self._last_jump = math.nan, -math.inf
        self._reports = self._slot.reports
        self._signs: list[_Sign] = []
        self.awaited: list[Pulse] = []
        self._lag_s = 0.0
        self._last_sent_s = self._complained_s = -math.inf

    def sent(self, pulse: Pulse) -> None:
        self._last_sent_s = pulse.actual_s
        if getattr(self._confirm, pulse.stimulator):
            self.awaited.append(pulse)

    def look_at(self, block: Block) -> None:
        """After the intake has taken the block."""
        first = self._intake.count - len(block.samples_uv)
        for position, bits in block.triggers:
            for name in (name for name, mask in self._masks.items() if bits & mask):
                self._see(name, first + position)
        if self._channel is not None:
            values_uv = block.samples_uv[:, self._channel]
            with np.errstate(all="ignore"):
                steps_uv = np.abs(np.diff(values_uv, prepend=self._last_uv))
            self._last_uv = float(values_uv[-1])
            for row in (steps_uv > self._confirm.artifact_uv).nonzero()[0].tolist():
                if first + row - self._last_jump > self._gap_samples:
                    self._see("tms", first + row - 0.5)
                self._last_jump = first + row

    def review(self, now_s: float) -> str | None:
        """Stores what has been confirmed. Returns a fault's words, once for each."""
        slot, fault = self._slot, None
        heard_until_s = slot.asked_s  # first, so that every report before it is counted below
        while self._confirm.tms == "report" and self._reports < slot.reports:
            time_s = slot.reports_s[self._reports % len(slot.reports_s)]
            self._signs.append(_Sign("tms", time_s, self._shared.sample_at(time_s)))
            self._reports += 1
        signs, self._signs = self._signs, []
        for sign in signs:
            if not self._pair(sign) and not self._excused(sign):
                self._publish(Message("info", f"Unasked {sign.stimulator} pulse."), sign.time_s)
                if now_s > self._complained_s + _REPEAT_S or self._shared.board.armed:
                    fault, self._complained_s = UNASKED, now_s
        seen_until_s = self._intake.pulse_time_s(self._intake.count - 1) - _TRAILING_S
        for pulse in list(self.awaited):
            until_s = heard_until_s if self._by(pulse.stimulator) == "report" else seen_until_s
            if until_s > pulse.actual_s + self._window_s(pulse.stimulator):
                self.awaited.remove(pulse)
                text = f"Unconfirmed {pulse.stimulator} pulse of request {pulse.request}."
                self._publish(Message("info", text), pulse.actual_s)
                fault = fault or MISSING
        return fault

    def _see(self, name: str, sample: float) -> None:
        self._signs.append(_Sign(name, self._intake.pulse_time_s(sample), sample))

    def _by(self, name: str) -> str:
        return str(getattr(self._confirm, name))

    def _window_s(self, name: str) -> float:
        return self._confirm.window_ms / 1e3 + _REPORT_S * (self._by(name) == "report")

    def _pair(self, sign: _Sign) -> bool:
        name, by = sign.stimulator, self._by(sign.stimulator)
        near = [
            pulse
            for pulse in self.awaited
            if pulse.stimulator == name
            and abs(sign.time_s - pulse.actual_s) <= self._window_s(name)
        ]
        if not near:
            return False
        pulse = near[0]  # reports keep their order, but not their spacing
        if by != "report":
            pulse = min(near, key=lambda sent: abs(sign.time_s - self._lag_s - sent.actual_s))
            if len(near) > 1 and not self._lag_s:
                pulse = near[0]
            self._lag_s = sign.time_s - pulse.actual_s
        self.awaited.remove(pulse)
        row = Confirmation(pulse.request, name, pulse.planned_s, sign.time_s, sign.sample, by)
        self._publish(row, sign.time_s)
        return True

    def _excused(self, sign: _Sign) -> bool:
        """The EEG also jumps at electrical pulses, at a recharge, and when the cap is touched."""
        if self._by(sign.stimulator) != "artifact":
            return False
        tail_s = _ARTIFACT_TAIL_S + self._window_s("tms")
        return not self._shared.board.armed or abs(sign.time_s - self._last_sent_s) < tail_s
