"""When a stimulus comes, what it is, and how strong."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from thetalock.model.keys.key import Where, key
from thetalock.model.keys.shown import both, has, has_eeg, has_electrical, has_muscles, lacks
from thetalock.model.keys.tree import Tree
from thetalock.model.moment.states import State
from thetalock.model.motor.stimuli import (
    OF_THRESHOLD,
    ElectricalTrain,
    FixedLevel,
    Level,
    Threshold,
    TmsTrain,
)
from thetalock.model.sensory import LineTrain, SoundTrain
from thetalock.model.stimulus import SENSORY, Output, OwnRate, Pulse, Stimulus, patterned
from thetalock.model.table import Name, Positive, Table, is_number

CATCH = "catch"
_ALPHA_HZ = (8.0, 12.0)


def _phase(value: Any) -> Any:
    if value in ("any", "uniform"):
        return value
    if is_number(value) and abs(value) <= 360:
        return value % 360.0
    raise ValueError(f'give degrees from 0 to 360, "any" or "uniform"; found {value!r}')


def _is_paired(tree: Tree, at: Where) -> bool:
    own = tree.value(at)
    return "conditioning" in own.get("tms", {}) or {"tms", "electrical"} <= own.keys()


_PHASES = {180: "Trough (180°)", 0: "Peak (0°)", 270: "Rising (270°)", 90: "Falling (90°)"}
_NO_PHASES = {"uniform": "Random: drawn for each trial", "any": "Any: do not wait for a phase"}
_UNAIMED = both(has("phase_deg", "any"), lacks("state"))
Phase = Annotated[float | Literal["any", "uniform"], PlainValidator(_phase)]


class Condition(Table):
    phase_deg: Phase = key(..., choices=_PHASES | _NO_PHASES)
    """The stimulus's first pulse meets it. `any` fires as soon as the gates are open."""
    open_loop: bool = key(False, "Open loop: ignore the EEG", shown_if=has_eeg, only_if=_UNAIMED)
    """No gate on the EEG holds it. The gates on health and muscle, and the limits, still do."""
    state: State | None = key(
        None, "Wait for a brain state", shown_if=has_eeg, fresh={"amplitude_quantiles": [0.8, 1]}
    )
    """Everything that is filled in must hold at once. It needs a calibration stage."""
    tms: TmsTrain | None = None
    """Without TMS or any other pulse, the condition only marks its moment."""
    electrical: ElectricalTrain | None = key(None, "Electrical pulse")
    """A sham on the scalp, or a pulse to a nerve. Without a lead, it starts together with TMS."""
    sound: SoundTrain | None = key(None, "Sound")
    """It needs `max_sound_db` in `[safety]`."""
    flash: LineTrain | None = key(None, "Flash")
    """Of a lamp on the rig's `flash` line."""
    ttl: LineTrain | None = key(None, "Plain TTL pulse")
    """On the rig's `ttl` line. It counts towards no dose, so it must not lead to a stimulator."""
    compare_with: Name | None = key(
        None, "Ratio against", refers="conditions", shown_if=both(has_muscles, _is_paired)
    )
    """The denominator of its MEP ratio. By default, the stage's single pulse."""

    def stimulus(
        self,
        default: "Intensity",
        test_level: Level | None = None,
        band_hz: tuple[float, float] = _ALPHA_HZ,
    ) -> Stimulus:
        """As planned: a level that follows a threshold is NaN until that is known."""
        pulses, anchor, start_s, peak_hz = [], None, 0.0, sum(band_hz) / 2
        if electrical := self.electrical:
            first = electrical.pulse(default.electrical_ma)
            pulses += patterned(first, electrical.pattern(peak_hz))
            start_s = electrical.lead_ms / 1e3
        if tms := self.tms:
            if before := tms.conditioning:
                output = Output.TMS if before.stimulator == "same" else Output.TMS2
                first = default.pulse(before, start_s)
                pulses.append(first._replace(output=output, site=before.site or ""))
                start_s += before.lead_ms / 1e3
            tests = patterned(default.pulse(test_level or tms, start_s), tms.pattern(peak_hz))
            pulses, anchor = pulses + tests, tests[0]
        stimulus = self._with_sensory(Stimulus.of(pulses, anchor))
        trains = {Output.TMS: self.tms, Output.ELECTRICAL: self.electrical}
        follow = tuple(output for output, own in trains.items() if own and own.own_rate)
        return replace(stimulus, own_rate=OwnRate(follow, band_hz)) if follow else stimulus

    @property
    def is_marker(self) -> bool:
        return not (self.tms or self.electrical or self.sound or self.flash or self.ttl)

    def _with_sensory(self, dosed: Stimulus) -> Stimulus:
        zero_s = next((pulse.at_s for pulse in dosed.dosing(Output.TMS)), 0.0)
        added = self.sound.train(self.sound.pulse(), zero_s) if self.sound else []
        for output, line in ((Output.FLASH, self.flash), (Output.TTL, self.ttl)):
            added += line.train(line.pulse(output), zero_s) if line else []
        if not added:
            return dosed
        first_s = min(pulse.at_s for pulse in (*dosed.pulses, *added))
        moved = [p._replace(at_s=round(p.at_s - first_s, 9)) for p in (*dosed.pulses, *added)]
        return Stimulus.of(moved, moved[dosed.anchor] if dosed else None)

    def doubts(self) -> Mapping[str, str]:
        if isinstance(phase := self.phase_deg, float) and 0 < phase < 6.3 and phase % 1:
            return {"phase_deg": f"phase_deg is {phase:g}. Is it in radians, not degrees?"}
        return {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.open_loop and self.phase_deg != "any":
            raise ValueError('an open-loop stimulus ignores the EEG. Set phase_deg = "any"')
        if self.electrical and self.electrical.lead_ms and not self.tms:
            raise ValueError("lead_ms is the time from the electrical pulse to TMS. Add tms")
        given = [name for name in ("tms", "electrical", *SENSORY) if getattr(self, name)]
        if len(given) == 1 and given[0] in SENSORY and getattr(self, given[0]).lead_ms:
            raise ValueError(f"the {given[0]} has nothing to go ahead of. Remove its lead_ms")
        return self


class Intensity(Table):
    """TMS is set to `percent_of_threshold` of a measured threshold, or to `tms_percent`."""

    threshold: Threshold = key(None, only_if=lacks("tms_percent"))
    """`phosphene`, or a motor threshold's name. The level is rounded. Above the limit, the
    experimenter must choose."""
    percent_of_threshold: Annotated[Positive, OF_THRESHOLD] = key(100.0, shown_if=has("threshold"))
    tms_percent: FixedLevel = None
    """Without this or a threshold, the front panel decides and no intensity is enforced."""
    electrical_ma: Positive | None = key(None, "Current", shown_if=has_electrical, usual=(0.1, 50))
    """For electrical pulses without their own. An electrical-intensity stage replaces it."""

    def pulse(self, given: Level | None = None, at_s: float = 0.0) -> Pulse:
        """A TMS pulse at this level, completed from these defaults."""
        level: Level | Intensity = given if given and given.is_stated else self
        threshold = None if level.tms_percent else level.threshold or self.threshold
        share = (level.percent_of_threshold or 100.0) if threshold else math.nan
        return Pulse(at_s, Output.TMS, level.tms_percent or math.nan, threshold or "", share)
