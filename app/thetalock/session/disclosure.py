"""What the experimenter may know of a visit. All that is shown, printed or sent asks here."""

from collections.abc import Sequence
from functools import cached_property

from thetalock.loop.delivery import varies
from thetalock.loop.states.awaited_state import replaced_gates
from thetalock.model.blinding import HiddenSpans, is_secret
from thetalock.model.design.design import Variant
from thetalock.model.events import Outcome, Request
from thetalock.model.gates import Hold
from thetalock.model.motor.arms import ARM
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output, Stimulus
from thetalock.plan.step import Step

# These arise alike whichever condition waits. A hold that is not listed is hidden while blinded.
_NEUTRAL_HOLDS = (
    (Hold.BLINK | Hold.NOISE | Hold.INSTABILITY | Hold.AMPLITUDE | Hold.EXPECTED_ERROR)
    | (Hold.UNCALIBRATED | Hold.SETTLING | Hold.MUSCLE)
    | (Hold.LOST | Hold.FLAT | Hold.RAILED | Hold.NOT_FINITE | Hold.ELECTRODE)
    | (Hold.STALE | Hold.DELAY | Hold.RECORDER | Hold.UNATTENDED | Hold.CLOCK | Hold.EMG)
)


class Disclosure:
    """While blinded, no answer depends on the visit's arm or on a trial's condition."""

    def __init__(self, design: Protocol, arm: str, steps: Sequence[Step], *, blinded: bool) -> None:
        """`design` is the protocol before an arm is chosen."""
        self.blinded, self._steps = blinded, steps
        self.arm = "" if blinded else arm
        self.protocol = design.for_arm(self.arm)

    @cached_property
    def is_only_sensory(self) -> bool:
        return self.protocol.is_only_sensory

    def condition(self, name: str) -> str:
        if self.blinded:
            return ""
        return self.arm if name == ARM and self.arm else name

    def stimuli(self, step: Step) -> list[Stimulus]:
        """All that it might deliver. A blinded step is prepared and announced for these."""
        if not self.blinded:
            return [variant.stimulus for variant in step.variants if variant.stimulus]
        return sorted(filter(None, (each.stimulus for each in self._possible(step))), key=repr)

    def hides(self, request: Request) -> bool:
        """Whether only its moment may be known: not even whether it has pulses."""
        return not request.test and request.step in self.longest_s

    def is_marker(self, request: Request) -> bool:
        return request.is_marker and not self.hides(request)

    def length_s(self, request: Request) -> float:
        return self.longest_s[request.step] if self.hides(request) else request.stimulus.length_s

    def status(self, request: Request, outcome: Outcome) -> str:
        if not self.hides(request):
            return outcome.status
        return {"marked": "fired", "partial": "dropped"}.get(outcome.status, outcome.status)

    def reason(self, step: int, words: str) -> str:
        """Why a trial of this step failed. Only some conditions wait for a state or a recharge."""
        return "" if step in self.longest_s else words

    @cached_property
    def longest_s(self) -> dict[int, float]:
        """For each step whose stimuli are hidden, the length of the longest that it might give."""
        return {
            step.number: max((each.longest_s for each in self.stimuli(step)), default=0.0)
            for step in self._steps
            if self.blinded and is_secret(step.stage)
        }

    def hidden_spans(self, rate_hz: float) -> HiddenSpans:
        return HiddenSpans(self.longest_s, rate_hz)

    @cached_property
    def holds(self) -> Hold:
        """Those that may be shown."""
        shown = _NEUTRAL_HOLDS if self.blinded else ~Hold(0)
        for condition in self.protocol.conditions.values():
            if self.blinded and condition.state:  # it lifts these while it waits
                shown &= ~replaced_gates(condition.state, self.protocol.gates)
        return shown

    def shows_meps(self, step: Step) -> bool:
        """An MEP tells active from sham, and a pair from a single pulse."""
        if step.number not in self.longest_s:
            return True
        names = {variant.condition for variant in self._possible(step)}
        return len(names) == 1 and not step.stage.traits.catch_share

    def shows_average(self, step: Step) -> bool:
        """Whether its trials may join a pooled average: not if it has only some conditions."""
        own = {variant.condition for variant in step.variants}
        possible = {variant.condition for variant in self._possible(step)}
        return not self.blinded or own == possible

    def shows_source(self, step: Step | None) -> bool:
        """Not where its band, or the phase of the pulses, would tell the arm."""
        return self.shows_band and not (
            self.blinded and step and ARM in step.stage.traits.conditions
        )

    def waits_for_eeg(self, step: Step) -> bool:
        """Whether a stimulus or marker of this step may be timed by the rhythm."""
        variants = self._possible(step) if self.blinded else step.variants
        conditions = (self.protocol.conditions.get(each.condition) for each in variants)
        return not step.stage.search and any(each and not each.open_loop for each in conditions)

    @property
    def shows_band(self) -> bool:
        return not (self.blinded and any(arm.band_hz for arm in self.protocol.arms.values()))

    def shows_dial(self, output: Output, rig: Rig) -> bool:
        return not self.blinded or not varies(output, self.protocol, rig)

    def _possible(self, step: Step) -> list[Variant]:
        """In any arm. Blocks may come in any order, so each one might be any of them."""
        alike = filter(_is_firing_block, self._steps) if _is_firing_block(step) else [step]
        return [variant for each in alike for variant in each.of_any_arm]


def _is_firing_block(step: Step) -> bool:
    return step.fires and not (step.is_series or step.is_intervention)
