"""A stimulus in words: for the form, the arming question and the report's methods."""

import math
from collections.abc import Iterable, Sequence

from thetalock.model.design.conditions import Condition
from thetalock.model.motor.stimuli import threshold_words
from thetalock.model.pattern import Pattern
from thetalock.model.stimulus import Output, Pulse, Stimulus

OWN_RATE = "the subject's peak frequency"
_PHASES = {0.0: "peak", 90.0: "falling", 180.0: "trough", 270.0: "rising"}


def timing_words(condition: Condition) -> str:
    phase = condition.phase_deg
    if isinstance(phase, str):
        moment = "any phase" if phase == "any" else "a random phase"
    else:
        moment = f"{_PHASES[phase]}, {phase:g}°" if phase in _PHASES else f"{phase:g}°"
    state = f"; {condition.state.words()}" if condition.state else ""
    return ("any time" if condition.open_loop else moment) + state


def pattern_words(stimulus: Stimulus, dose: Output) -> str:
    """Which of this output's pulses come when."""
    pulses, tms = stimulus.dosing(dose), stimulus.dosing(Output.TMS)
    if dose is Output.TMS and (first := stimulus.conditioning):
        coil = " from the second stimulator" if first.output is Output.TMS2 else ""
        level = f"{first.level:g} %" if first.level > 0 else level_words([first])
        lead_ms = 1e3 * (stimulus.test.at_s - first.at_s)
        return f"pairs ({level}{coil}, then the test {lead_ms:.6g} ms later)"
    lead_ms = 1e3 * (tms[0].at_s - pulses[0].at_s) if tms else 0.0
    ahead = f" {lead_ms:.6g} ms before TMS" if lead_ms else ""
    if len(pulses) == 1:
        coil = " from the second stimulator" if pulses[0].output is Output.TMS2 else ""
        return f"single pulses{coil}{ahead}"
    if (pattern := stimulus.pattern(dose)) and pattern.is_train and stimulus.is_train:
        return _train_words(stimulus, pattern, dose) + ahead
    return f"bursts of {len(pulses)} pulses at {_rate_words(stimulus, dose)}{ahead}"


def _train_words(stimulus: Stimulus, pattern: Pattern, dose: Output) -> str:
    rate = _rate_words(stimulus, dose)
    if pattern.bursts == 1:
        return f"trains of {pattern.pulses} pulses at {rate}"
    each = f"{pattern.pulses} pulses at {pattern.rate_hz:g} Hz"
    return f"trains of {pattern.bursts} bursts at {rate} ({each} each)"


def _rate_words(stimulus: Stimulus, dose: Output) -> str:
    if stimulus.own_rate and dose in stimulus.own_rate.outputs:
        return OWN_RATE
    pattern = stimulus.pattern(dose)
    return f"{pattern.train_hz if pattern else stimulus.rate_hz(dose):g} Hz"


def level_words(pulses: Sequence[Pulse]) -> str:
    """One intensity, or the span of several."""
    shares = share_words(pulses)
    if math.isnan(pulses[0].level):
        return shares or "whatever its panel is set to"
    level = f"{_span(pulse.level for pulse in pulses)} {pulses[0].output.unit}"
    return f"{level} (for {shares})" if shares else level


def short_level_words(pulses: Sequence[Pulse]) -> str:
    """For large type: the number, and its unit without "of output"."""
    if any(math.isnan(pulse.level) for pulse in pulses):
        return "As set"
    unit = pulses[0].output.unit.removesuffix(" of output")
    return f"{_span(pulse.level for pulse in pulses).replace(' to ', '–')} {unit}"


def share_words(pulses: Sequence[Pulse]) -> str:
    """Their intensity against the thresholds, or nothing."""
    names, shares = {pulse.threshold for pulse in pulses}, []
    if len(names) == 1 and (name := names.pop()):
        own = _span(pulse.percent_of_threshold for pulse in pulses)
        share = f"{own} % of"
        if pulses[0].output is Output.ELECTRICAL:
            share = f"{_span(round(p.percent_of_threshold / 100, 2) for p in pulses)} times"
        shares.append(f"{share} the {threshold_words(name)}")
    if not math.isnan(pulses[0].level) and any(
        _is_another_share(pulse) or not shares for pulse in pulses if pulse.percent_of_resting > 0
    ):
        resting = _span(round(p.percent_of_resting) for p in pulses if p.percent_of_resting > 0)
        shares.append(f"{resting} % of the resting threshold")
    return ", which is ".join(shares)


def dose_words(stimuli: Iterable[Stimulus], dose: Output) -> str:
    """Every pattern of this output among the stimuli, at its intensities."""
    by_pattern: dict[str, list[Pulse]] = {}
    for stimulus in (each for each in stimuli if each.count(dose)):
        pulse = stimulus.test if stimulus.test.output.dose is dose else stimulus.dosing(dose)[0]
        by_pattern.setdefault(pattern_words(stimulus, dose), []).append(pulse)
    by_level: dict[str, list[str]] = {}
    for pattern, pulses in by_pattern.items():
        by_level.setdefault(level_words(pulses), []).append(pattern)
    return "; or ".join(f"{' or '.join(each)}, at {level}" for level, each in by_level.items())


def _is_another_share(pulse: Pulse) -> bool:
    """By more than the dial's step would make it."""
    return not math.isclose(
        pulse.percent_of_resting, pulse.percent_of_threshold, rel_tol=1 / pulse.level
    )


def _span(values: Iterable[float]) -> str:
    lowest, *_, highest = sorted([*(listed := list(values)), *listed])
    return f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"


def sensory_words(stimulus: Stimulus, output: Output) -> str:
    """Its sounds, flashes or TTL pulses, with their level and their place beside other pulses."""
    first, *_ = own = stimulus.by(output)
    words = f"{output.words} of {first.level:g} ms".replace("TTL", "TTL pulse")
    if output is Output.SOUND:
        words = f"{first.sound} at {first.level:g} {output.unit}"
    if own[1:]:
        words += f", {len(own)} times at {stimulus.rate_hz(output):g} Hz"
    other = next(iter(stimulus.dosing(Output.TMS) or stimulus.by(Output.ELECTRICAL)), None)
    other = other or next((p for p in stimulus.pulses if p.at_s < first.at_s), None)
    if other and (lead_ms := round(1e3 * (other.at_s - first.at_s), 6)):
        name = "TMS" if other.output.dose is Output.TMS else f"the {other.output.words} pulse"
        name = name.removesuffix(" pulse") if other.output in (Output.SOUND, Output.FLASH) else name
        words += f", {abs(lead_ms):g} ms {'before' if lead_ms > 0 else 'after'} {name}"
    return words


def all_sensory_words(stimulus: Stimulus) -> list[str]:
    return [sensory_words(stimulus, each) for each in stimulus.outputs if not each.is_stimulator]
