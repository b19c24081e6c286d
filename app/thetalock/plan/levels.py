"""From a planned stimulus to its intensities, once thresholds are known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from thetalock.model.design.design import Design
from thetalock.model.motor.stimuli import PHOSPHENE, threshold_words
from thetalock.model.stages import ElectricalIntensity
from thetalock.model.stimulus import Output, Pulse, Stimulus

CURRENT = "intensity.electrical_ma"
PEAK = "trains.peak_hz"  # the rate of trains that follow the subject's peak frequency
NERVE = "nerve."  # before the name of a nerve's threshold
LOWERED = "lowered."  # before a dose's output. With ".from" after it, the most that was planned
# Of the resting threshold. An active one is lower, by a share that differs between people.
_AT_MOST = {"resting": 1.0, "active": 1.0, "1mV": 1.2}


def threshold_setting(name: str, site: str = "") -> str:
    return f"threshold.{site if name == PHOSPHENE else name}"


def is_found(setting: str) -> bool:
    """Whether it is a threshold or the current."""
    return setting == CURRENT or setting.startswith((threshold_setting(""), NERVE))


def setting_words(setting: str) -> str:
    return "current" if setting == CURRENT else threshold_words(setting.partition(".")[2])


def setting_dose(setting: str) -> Output:
    return Output.ELECTRICAL if setting == CURRENT or setting.startswith(NERVE) else Output.TMS


def setting_unit(setting: str) -> str:
    return "mA" if setting_dose(setting) is Output.ELECTRICAL else "%"


def decimals_of(output: Output) -> int:
    """Of the levels that follow from a threshold or a limit."""
    return 1 if output is Output.ELECTRICAL else 0


def rounded_down(output: Output, level: float) -> float:
    per_unit: int = 10 ** decimals_of(output)
    return math.floor(level * per_unit + 1e-9) / per_unit


def compared_within(design: Design, setting: str, visit_site: str) -> str:
    """The site whose visits alone its value is compared with. Empty for all visits."""
    is_fixed = any(isinstance(s, ElectricalIntensity) and s.site for s in design.stages)
    return visit_site if setting == CURRENT and not is_fixed else ""


def is_jump(design: Design, setting: str, value: float, last: float) -> bool:
    """A single step, of the current's search or of the stimulator's dial, is none."""
    steps_ma = (s.step_ma for s in design.stages if isinstance(s, ElectricalIntensity))
    step = min(steps_ma, default=0.0) if setting == CURRENT else 1.0
    if setting.startswith(NERVE) and (search := design.nerve_thresholds.get(setting[len(NERVE) :])):
        step = search.step_ma
    return abs(value - last) > max(step, last * design.visits.max_change_percent / 100) + 1e-9


def nominal(design: Design, stimulus: Stimulus) -> Stimulus:
    """With the share of the resting threshold that can be told before any is measured."""
    searches = design.motor_thresholds
    floor = 0.0 if design.resting_thresholds else 100.0

    def estimated(pulse: Pulse) -> Pulse:
        if pulse.percent_of_resting > 0 or not (search := searches.get(pulse.threshold)):
            return pulse
        share = pulse.percent_of_threshold * _AT_MOST[search.criterion]
        return pulse._replace(percent_of_resting=max(share, floor))

    return stimulus.changed(estimated)


@dataclass(frozen=True)
class Levels:
    design: Design
    measured: Mapping[str, float]  # thresholds and the current, by their settings' names
    lowered: Mapping[Output, float] = field(default_factory=dict)  # the experimenter's ceilings
    peak_hz: float = math.nan

    def source_of(self, pulse: Pulse, site: str) -> str:
        """The setting that its level follows, if any."""
        if pulse.output is Output.ELECTRICAL:
            if pulse.threshold:
                return NERVE + pulse.threshold
            return CURRENT if math.isnan(pulse.level) and self.design.matches_current else ""
        return threshold_setting(pulse.threshold, pulse.site or site) if pulse.threshold else ""

    def resting_percent(self, pulse: Pulse) -> float:
        """The threshold that it is compared with: its own, or else its stimulator's lowest."""
        known = {
            name: (search.output is not pulse.output, percent)
            for name, search in self.design.resting_thresholds.items()
            if (percent := self.measured.get(threshold_setting(name), math.nan)) > 0
        }
        if pulse.output.dose is not Output.TMS or not known:
            return math.nan
        return known.get(pulse.threshold, min(known.values()))[1]

    def highest(self, pulse: Pulse) -> float:
        """What the limits allow it, in its output's unit."""
        safety = self.design.safety
        by_share = self.resting_percent(pulse) * (safety.max_percent_of_threshold or math.inf) / 100
        return min(safety.highest(pulse.output) or math.inf, by_share if by_share > 0 else math.inf)

    def ceiling(self, output: Output) -> float:
        """The highest whole percent, or tenth of a mA, that a search may try."""
        return rounded_down(output, self.held_down(output, self.highest(Pulse(0.0, output))))

    def held_down(self, output: Output, level: float) -> float:
        """A level that is not known stays so."""
        return min(level, self.lowered.get(output.dose, math.inf))

    def wanted(self, pulse: Pulse, site: str) -> float:
        """Its level, whatever the limits. NaN if that is not known."""
        if not (source := self.source_of(pulse, site)):
            return pulse.level
        if math.isnan(known := self.measured.get(source, math.nan)) or not pulse.threshold:
            return known
        exact = known * pulse.percent_of_threshold / 100
        nearest = float(round(exact, decimals := decimals_of(pulse.output)))
        if exact <= self.highest(pulse) + 1e-9 < nearest:
            nearest = rounded_down(pulse.output, exact)
        return max(10.0**-decimals, nearest)

    def is_capped(self, pulse: Pulse, site: str) -> bool:
        return self.wanted(pulse, site) > self.highest(pulse) + 1e-9

    def at(self, pulse: Pulse, level: float) -> Pulse:
        return pulse._replace(
            level=level, percent_of_resting=100 * level / self.resting_percent(pulse)
        )

    def of(self, stimulus: Stimulus, site: str) -> Stimulus:
        """A level past the limits or a ceiling is lowered, and then states the share that it is."""

        def known(pulse: Pulse) -> Pulse:
            source, level = self.source_of(pulse, site), (wanted := self.wanted(pulse, site))
            if self.is_capped(pulse, site):
                level = rounded_down(pulse.output, self.highest(pulse))
            elif math.isnan(level) and not source:  # it was left to the stimulator's panel
                level = self.lowered.get(pulse.output.dose, level)
            level = self.held_down(pulse.output, level)
            if level < wanted and pulse.threshold:
                share = round(100 * level / self.measured[source], 1)
                pulse = pulse._replace(percent_of_threshold=share)
            return self.at(pulse, level)

        return stimulus.at_rate(self.peak_hz).changed(known)
