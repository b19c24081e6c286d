"""A condition as planned, in few words and as pulses to draw."""

from dataclasses import dataclass

from thetalock.model.design.conditions import Condition, Intensity
from thetalock.model.design.design import Design
from thetalock.model.events import Request
from thetalock.model.motor.stimuli import Train, threshold_words

_PHASES = {0.0: "peak", 90.0: "falling", 180.0: "trough", 270.0: "rising"}
_TYPICAL_THRESHOLD = 0.55  # of the output, to draw a share of a threshold beside a fixed level


@dataclass(frozen=True)
class DrawnPulse:
    offset_ms: float
    stimulator: str
    height: float  # of the strongest
    words: str


def timing_words(condition: Condition) -> str:
    state = f"; {condition.state.words()}" if condition.state else ""
    return _phase_words(condition) + state


def _phase_words(condition: Condition) -> str:
    phase = condition.phase_deg
    if condition.open_loop:
        return "any time"
    if isinstance(phase, str):
        return "any phase" if phase == "any" else "a random phase"
    return f"{_PHASES[phase]}, {phase:g}°" if phase in _PHASES else f"{phase:g}°"


def pattern_words(condition: Condition) -> str:
    tms, electrical, said = condition.tms, condition.electrical, []
    if electrical:
        ahead = f" {electrical.lead_ms:g} ms ahead" if electrical.lead_ms else ""
        said.append(_train_words(electrical, "electrical") + ahead)
    if tms and tms.conditioning:
        coils = ", two coils" * (tms.conditioning.stimulator == "second")
        said.insert(0, f"pair, {tms.conditioning.lead_ms:g} ms{coils}")
    elif tms:
        said.insert(0, _train_words(tms, "TMS"))
    return " + ".join(said) or "marker only"


def intensity_words(level: Intensity) -> str:
    if level.tms_percent:
        return f"{level.tms_percent:g} % of output"
    if level.threshold:
        return f"{level.percent_of_threshold:g} % of {threshold_words(level.threshold)}"
    return "as on the dial"


def levels_words(design: Design, condition: Condition) -> str:
    levels = design.levels(condition)[::-1]
    said = [intensity_words(level) for level in levels]
    if levels[1:] and levels[0].threshold == levels[1].threshold:
        said[0] = said[0].partition(" of ")[0]
    return ", then ".join(said)


def drawn_pulses(design: Design, condition: Condition) -> list[DrawnPulse]:
    levels = design.levels(condition)
    sizes = [lv.tms_percent or _TYPICAL_THRESHOLD * lv.percent_of_threshold for lv in levels]
    current_ma = design.intensity.electrical_ma
    drawn, is_first = [], True
    for pulse in Request(0, "", 0, 0, 0, **condition.pattern).pulses():
        if pulse.stimulator == "electrical":
            height, words = 0.7, f"{current_ma:g} mA" if current_ma else "as set in the visit"
        else:
            which, is_first = -1 if is_first else 0, False  # a conditioning level is listed last
            height, words = sizes[which] / max(sizes), intensity_words(levels[which])
        drawn.append(DrawnPulse(round(1e3 * pulse.offset_s, 6), pulse.stimulator, height, words))
    return drawn


def _train_words(train: Train, what: str) -> str:
    return f"{train.pulses} {what} at {train.rate_hz:g} Hz" if train.pulses > 1 else f"1 {what}"
