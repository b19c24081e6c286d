"""The engine's watch on the stimulators. It reads the board, and never a port."""

import math

from thetalock.bus.shared import Shared
from thetalock.bus.stimulator_slot import read_mode
from thetalock.devices.amplifier import Block
from thetalock.engine.intake import Intake
from thetalock.engine.pulse_confirmation import Confirmer
from thetalock.engine.pulser import Publish
from thetalock.loop.delivery import Dial, dials_of
from thetalock.model.events import Event, PulseResult, Request
from thetalock.model.rig import WORDS, Rig
from thetalock.model.stimulus import Stimulus, StimulusSummary
from thetalock.model.stream import StreamInfo
from thetalock.services.stimulator_link import SAME_LEVEL

OLD_S, GONE_S = 0.5, 5.0


class Supervisor:
    def __init__(
        self, rig: Rig, stream: StreamInfo, intake: Intake, shared: Shared, publish: Publish
    ) -> None:
        self._board = board = shared.board
        wanted = rig.confirm.witnesses
        self._confirmer = Confirmer(rig, stream, intake, shared, publish) if wanted else None
        self._slots = {name: board.stimulator(name) for name in rig.remote_stimulators}
        self._last_pulse_s = -math.inf
        self._dials: dict[str, Dial] = {}
        self._summary = StimulusSummary()

    def foresee(self, stimulus: Stimulus) -> None:
        """Of the request that is served from now on."""
        self._dials = {output.value: dial for output, dial in dials_of(stimulus).items()}
        self._summary = stimulus.summary

    def expect(self) -> None:
        """Before its pulses, once the guard has admitted it."""
        if self._confirmer:
            self._confirmer.expect(self._summary)

    def look_at(self, block: Block) -> None:
        if self._confirmer:
            self._confirmer.look_at(block)

    def review(self, now_s: float) -> str | None:
        return self._confirmer.review(now_s) if self._confirmer else None

    def is_behind(self, now_s: float) -> bool:
        return bool(self._confirmer and self._confirmer.is_behind(now_s))

    def note(self, pulse: Event) -> None:
        if isinstance(pulse, PulseResult) and not math.isnan(pulse.actual_s):
            self._last_pulse_s = pulse.actual_s
            if self._confirmer:
                self._confirmer.sent(pulse)

    def holds(self, moment_s: float) -> bool:
        """Sham waits for the TMS stimulator too, or the two conditions would differ in time."""
        if self._confirmer and self._confirmer.awaited:
            return True
        for name, slot in self._slots.items():
            fresh = slot.asked_s > max(moment_s - OLD_S, self._last_pulse_s)
            current = slot.answered == slot.order and slot.arming == self._board.armings
            joins = slot.joins(self._board.armings)
            if (joins and not (fresh and current and slot.ready)) or self._differs(name):
                return True
        return False

    def problem(self, request: Request | None, now_s: float) -> str | None:
        for name, slot in self._slots.items():
            if slot.problem:
                return str(slot.problem.decode(errors="ignore"))
            if now_s - slot.asked_s > GONE_S:
                return (
                    f"The link to the {WORDS[name]} has stopped responding. Disable the "
                    "stimulator on its panel, and restart the session."
                )
            idle = not slot.joins(self._board.armings)
            settled = idle or (slot.ready and slot.answered == slot.order)
            if request and settled and self._differs(name):
                return "A stimulator is not at the intensity or mode asked for. Repeat the step."
        return None

    def _differs(self, name: str) -> bool:
        if (dial := self._dials.get(name)) is None:
            return False
        slot = self._slots[name]
        as_asked = read_mode(slot.mode) == dial.mode and abs(slot.level - dial.level) <= SAME_LEVEL
        return not (slot.joins(self._board.armings) and as_asked)
