"""A stimulus is its pulses. Singles, pairs, bursts and trains are ways to fill it."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

from thetalock.model.pattern import BURST_S, Pattern


class Output(StrEnum):
    """What gives a pulse. Its value names the rig's table and the trigger line."""

    TMS = "tms", "TMS", "% of output", "tms_percent"
    TMS2 = "tms2", "second TMS", "% of output", "tms_percent"
    ELECTRICAL = "electrical", "electrical", "mA", "electrical_ma"
    SOUND = "sound", "sound", "dB SPL", "sound_db"
    FLASH = "flash", "flash", "ms", "flash_ms"
    TTL = "ttl", "TTL", "ms", "ttl_ms"

    words: str
    unit: str
    level_key: str  # in a protocol. `max_` before it is the limit, if `[safety]` has one

    def __new__(cls, value: str, words: str = "", unit: str = "", level_key: str = "") -> Self:
        output = str.__new__(cls, value)
        output._value_, output.words, output.unit, output.level_key = value, words, unit, level_key
        return output

    @property
    def dose(self) -> Output:
        """The output under whose limits its pulses count."""
        return Output.TMS if self is Output.TMS2 else self

    @property
    def is_stimulator(self) -> bool:
        """Otherwise it has no dial, leaves no artifact, and adds nothing to a person's dose."""
        return self not in SENSORY


SENSORY = (Output.SOUND, Output.FLASH, Output.TTL)
DOSES = tuple(output for output in Output if output.dose is output and output.is_stimulator)


class Pulse(NamedTuple):
    at_s: float  # after the stimulus's first pulse
    output: Output
    level: float = math.nan  # in the output's unit; NaN until it is known
    threshold: str = ""  # the one that its level follows
    percent_of_threshold: float = math.nan
    percent_of_resting: float = math.nan  # NaN while no resting motor threshold is known
    site: str = ""  # where that is not the step's
    has_edge: bool = True  # otherwise the stimulator makes it from an earlier pulse's edge
    sound: str = ""  # the name of what is played
    lasts_s: float = 0.0  # of a sound, a flash or a TTL pulse. NaN for a whole file

    @property
    def judged_percent(self) -> float:
        """Of the resting threshold. Where that is not known, it counts as the threshold itself."""
        return self.percent_of_resting if self.percent_of_resting > 0 else 100.0


class StimulusSummary(NamedTuple):
    """A stimulus in one row, as the table of requests and the exports show it."""

    tms_pulses: int = 0
    tms_spacing_s: float = 0.0
    electrical_pulses: int = 0
    electrical_spacing_s: float = 0.0
    tms_percent: float = math.nan
    electrical_ma: float = math.nan
    first_by: str = ""  # of a pair's conditioning pulse, which is one of the two `tms_pulses`
    first_percent: float = math.nan
    first_site: str = ""
    electrical_lead_s: float = 0.0
    one_edge: bool = False
    percent_of_threshold: float = math.nan
    percent_of_resting: float = math.nan
    tms_bursts: int = 1  # among which `tms_pulses` are divided
    tms_burst_spacing_s: float = 0.0
    sound_pulses: int = 0
    flash_pulses: int = 0
    ttl_pulses: int = 0
    sound_db: float = math.nan
    sensory_at_s: float = 0.0  # of the first sound, or else flash, or else TTL pulse
    dosed_at_s: float = 0.0  # of the first pulse of a stimulator


class OwnRate(NamedTuple):
    """These outputs' trains follow the subject's peak frequency, which lies within this band."""

    outputs: tuple[Output, ...]
    band_hz: tuple[float, float]


@dataclass(frozen=True)
class Stimulus:
    """Without pulses it is a marker, and false."""

    pulses: tuple[Pulse, ...] = ()  # in the order of time
    anchor: int = 0  # the pulse that responses are timed from
    own_rate: OwnRate | None = None  # until that is known, its pulses come at the band's middle

    @classmethod
    def of(cls, pulses: Iterable[Pulse], anchor: Pulse | None = None) -> Self:
        ordered = tuple(sorted(pulses, key=lambda pulse: pulse[:2]))
        return cls(ordered, ordered.index(anchor) if anchor else 0)

    def __bool__(self) -> bool:
        return bool(self.pulses)

    def by(self, output: str) -> list[Pulse]:
        return [pulse for pulse in self.pulses if pulse.output == output]

    def dosing(self, dose: Output) -> list[Pulse]:
        """The pulses that count under this output's limits."""
        return [pulse for pulse in self.pulses if pulse.output.dose is dose]

    def count(self, dose: Output) -> int:
        return len(self.dosing(dose))

    def changed(self, change: Callable[[Pulse], Pulse]) -> Stimulus:
        return replace(self, pulses=tuple(map(change, self.pulses)))

    def pattern(self, dose: Output) -> Pattern | None:
        """Of the pulses under this output's limits, without a pair's first."""
        first = self.conditioning
        return Pattern.of([pulse.at_s for pulse in self.dosing(dose) if pulse is not first])

    @cached_property
    def burst_starts_s(self) -> tuple[float, ...]:
        """Where a train can be ended or taken up: the time before each of its bursts that parts it
        from the last. Empty unless it is a train. An even train's bursts are its pulses."""
        for dose in DOSES:
            pattern, own = self.pattern(dose), self.dosing(dose)
            # A nerve takes many pulses in a short burst.
            if pattern and pattern.is_train and (dose is Output.TMS or own[-1].at_s > BURST_S):
                size = pattern.per_burst
                ahead_s = min(own[0].at_s, (own[size].at_s - own[size - 1].at_s) / 2) + 1e-6
                return (-math.inf, *(pulse.at_s - ahead_s for pulse in own[size::size]))
        return ()

    @property
    def is_train(self) -> bool:
        return bool(self.burst_starts_s)

    def next_burst_s(self, at_s: float) -> float:
        """The start of a train's burst after that which this time lies in. Infinite if none."""
        later = bisect.bisect_right(self.burst_starts_s, at_s)
        return self.burst_starts_s[later] if later < len(self.burst_starts_s) else math.inf

    def tail(self, count: int) -> Stimulus:
        """Its last pulses, as a stimulus of their own."""
        pulses = self.pulses[len(self.pulses) - count :]
        moved = tuple(p._replace(at_s=round(p.at_s - pulses[0].at_s, 9)) for p in pulses)
        anchors = (n for n, pulse in enumerate(moved) if pulse.output is self.test.output)
        rest = replace(self, pulses=moved, anchor=next(anchors, 0))
        if not (own_rate := self.own_rate):
            return rest
        # In a last burst, the peak frequency would take the place of its pulses' own rate.
        bursts = ((output, (self.pattern(output) or Pattern())) for output in own_rate.outputs)
        follow = tuple(o for o, own in bursts if own.bursts == 1 or len(rest.by(o)) > own.pulses)
        return replace(rest, own_rate=own_rate._replace(outputs=follow))

    def at_rate(self, peak_hz: float) -> Stimulus:
        """For a subject with this peak frequency. NaN leaves it as it is."""
        if not (self.own_rate and peak_hz > 0):
            return self
        pulses = [pulse for pulse in self.pulses if pulse.output not in self.own_rate.outputs]
        for output in self.own_rate.outputs:
            if pattern := self.pattern(output):
                pulses += patterned(self.by(output)[0], pattern.at(peak_hz))
        return Stimulus.of(pulses, next(p for p in pulses if p[:2] == self.test[:2]))

    @property
    def outputs(self) -> list[Output]:
        return [output for output in Output if any(p.output is output for p in self.pulses)]

    @property
    def is_dosed(self) -> bool:
        """Whether a stimulator fires in it."""
        return any(pulse.output.is_stimulator for pulse in self.pulses)

    @property
    def dosed_span_s(self) -> tuple[float, float]:
        """When its stimulators fire first and last. A sound or a flash may lie outside that."""
        times_s = [pulse.at_s for pulse in self.pulses if pulse.output.is_stimulator] or [0.0]
        return times_s[0], times_s[-1]

    @property
    def length_s(self) -> float:
        return self.pulses[-1].at_s if self.pulses else 0.0

    @cached_property
    def longest_s(self) -> float:
        return self.slowest.length_s

    @property
    def slowest(self) -> Stimulus:
        """At the lowest peak frequency that it may come to follow."""
        return self.at_rate(self.own_rate.band_hz[0]) if self.own_rate else self

    @property
    def test(self) -> Pulse:
        """The anchor. A marker's has no level."""
        return self.pulses[self.anchor] if self.pulses else Pulse(0.0, Output.TMS)

    @property
    def conditioning(self) -> Pulse | None:
        """The TMS pulse that goes before a pair's test pulse."""
        return next((p for p in self.pulses[: self.anchor] if p.output.dose is Output.TMS), None)

    @property
    def lead_s(self) -> float:
        """How long the first pulse goes ahead of the test pulse."""
        return self.test.at_s if self.pulses else 0.0

    def dial(self, output: Output) -> str:
        """Equal for two stimuli if this output is planned at the same levels in both."""
        own = (pulse for pulse in self.pulses if pulse.output is output)
        return repr(sorted({repr((p.level, p.threshold, p.percent_of_threshold)) for p in own}))

    def rate_hz(self, dose: Output) -> float:
        """The highest within a burst or train. A single pulse and a pair have none: 0."""
        first = self.conditioning
        times_s = [pulse.at_s for pulse in self.dosing(dose) if pulse is not first]
        return max((round(1 / (b - a), 6) for a, b in pairwise(times_s)), default=0.0)

    @property
    def summary(self) -> StimulusSummary:
        tms, electrical = self.dosing(Output.TMS), self.dosing(Output.ELECTRICAL)
        first, test = self.conditioning, self.test if tms else Stimulus().test
        sounds, flashes, ttls = map(self.by, SENSORY)
        pattern = self.pattern(Output.TMS) or Pattern()
        return StimulusSummary(
            len(tms),
            _spacing_s(tms),
            len(electrical),
            _spacing_s(electrical),
            test.level,
            electrical[0].level if electrical else math.nan,
            first.output.value if first else "",
            first.level if first else math.nan,
            first.site if first else "",
            tms[0].at_s if tms else 0.0,
            not all(pulse.has_edge for pulse in tms),
            test.percent_of_threshold,
            test.percent_of_resting,
            tms_bursts=pattern.bursts,
            tms_burst_spacing_s=round(1 / pattern.bursts_hz, 9) if pattern.bursts_hz else 0.0,
            dosed_at_s=self.dosed_span_s[0],
            sound_pulses=len(sounds),
            flash_pulses=len(flashes),
            ttl_pulses=len(ttls),
            sound_db=sounds[0].level if sounds else math.nan,
            sensory_at_s=next((pulse.at_s for pulse in sounds + flashes + ttls), 0.0),
        )


NO_STIMULUS = Stimulus()


def train(first: Pulse, count: int, spacing_s: float) -> list[Pulse]:
    return [first._replace(at_s=first.at_s + n * spacing_s) for n in range(count)]


def patterned(first: Pulse, pattern: Pattern) -> list[Pulse]:
    return [first._replace(at_s=first.at_s + offset_s) for offset_s in pattern.offsets_s]


def _spacing_s(pulses: list[Pulse]) -> float:
    return round(pulses[1].at_s - pulses[0].at_s, 12) if pulses[1:] else 0.0
