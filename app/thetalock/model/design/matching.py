"""The stimuli with which a sham's current is matched, and its tolerance tested."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeVar

from thetalock.model.design.conditions import Condition, Intensity
from thetalock.model.motor.stimuli import DosedTrain
from thetalock.model.pattern import BURST_PULSES, BURST_S
from thetalock.model.stimulus import Output, Pulse, Stimulus

TOLERANCE = "tolerance"  # the variant of its trials, and the setting for its result
_UNKNOWN_PEAK_HZ = 10.0  # the matching may come before the calibration
_Train = TypeVar("_Train", bound=DosedTrain)


class Matching(NamedTuple):
    tms: Stimulus
    electrical: Stimulus  # each round gives these two
    tolerance: tuple[Stimulus, ...]  # whole, as the trials give them

    @classmethod
    def of(cls, conditions: Sequence[Condition], default: Intensity) -> Self:
        """From the strongest of these conditions. Without any, single pulses."""
        stimuli = [_shortened(each).stimulus(default) for each in conditions]
        with_tms = [each for each in stimuli if each.count(Output.TMS)]
        with_current = [each for each in stimuli if each.count(Output.ELECTRICAL)]
        active = max(with_tms, key=_tms_strength, default=Stimulus((default.pulse(),)))
        sham = max(
            with_current,
            key=lambda each: (each.count(Output.ELECTRICAL), -each.count(Output.TMS)),
            default=Stimulus((Pulse(0.0, Output.ELECTRICAL),)),
        )
        tolerance = (sham, active) if sham is active else (sham, active, active, sham)
        return cls(_only(active, Output.TMS), _only(sham, Output.ELECTRICAL), tolerance)

    @property
    def stimuli(self) -> list[Stimulus]:
        return [self.tms, self.electrical, *self.tolerance]


def _tms_strength(stimulus: Stimulus) -> tuple[float, ...]:
    levels = (stimulus.test.percent_of_threshold, stimulus.test.level)
    known = (0.0 if math.isnan(level) else level for level in levels)
    return stimulus.count(Output.TMS), *known, len(stimulus.pulses)


def _shortened(condition: Condition) -> Condition:
    """A second coil is not in place yet, and is left out."""
    tms = _start_of(condition.tms)
    if tms and tms.conditioning and tms.conditioning.stimulator == "second":
        tms = tms.model_copy(update={"conditioning": None})
    return condition.model_copy(update={"tms": tms, "electrical": _start_of(condition.electrical)})


def _start_of(train: _Train | None) -> _Train | None:
    """One burst at most, so that no test amounts to a treatment."""
    if not train or train.pulses == 1:
        return train
    rate_hz = train.rate_hz or _UNKNOWN_PEAK_HZ
    pulses = min(train.pulses, BURST_PULSES, 1 + math.floor(BURST_S * rate_hz))
    start = {"pulses": pulses, "rate_hz": rate_hz, "bursts": 1, "own_rate": False}
    return train.model_copy(update=start)


def _only(stimulus: Stimulus, output: Output) -> Stimulus:
    own = stimulus.by(output)
    pulses = tuple(pulse._replace(at_s=pulse.at_s - own[0].at_s) for pulse in own)
    return Stimulus(pulses, int(output is Output.TMS and stimulus.conditioning is not None))
