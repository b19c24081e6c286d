"""What a condition delivers: trains, pairs and their intensities."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import About, Where, key
from thetalock.model.keys.shown import both, either, has, has_eeg, lacks
from thetalock.model.keys.tree import Tree
from thetalock.model.pattern import BURST_PULSES, BURST_S, Pattern
from thetalock.model.stimulus import Output, Pulse
from thetalock.model.table import (
    ANY_CASE,
    Count,
    Name,
    NotNegative,
    Percent,
    Positive,
    RuleError,
    Table,
)

ThresholdName = Annotated[Name, ANY_CASE]
Threshold = Annotated[ThresholdName | None, About("Threshold to follow", refers="thresholds")]
AtSite = Annotated[
    Name | None,
    About("Coil's site", refers="sites", empty="The visit's own", shown_if=has("/sites")),
]
OF_THRESHOLD = About("Intensity (% of threshold)", usual=(10, 160), only_if=lacks("tms_percent"))
_NO_PERCENT = "It is a multiple, such as 3, and no percentage."
_SICI = {"lead_ms": 2.5, "percent_of_threshold": 80}
FixedLevel = Annotated[Percent | None, About("Or fixed (% of output)", usual=(2, 100))]
MOST_PULSES, _LONGEST_S = 3000, 3600.0  # of one train
NERVE_THRESHOLDS = "nerve thresholds"
PHOSPHENE = "phosphene"  # the threshold of whichever site is stimulated


def threshold_words(name: str) -> str:
    return f"{name.replace('1mv', '1 mV')} threshold"


def _usual_share(tree: Tree, at: Where) -> object:
    """A test pulse that states no level has that of `[intensity]`."""
    if at[-1] != "tms" or (tree.value(at) or {}).keys() & Level.model_fields:
        return 100
    follows = tree.stated(("intensity", "threshold"))
    return tree.value(("intensity", "percent_of_threshold")) if follows else ""


def _has_tms(tree: Tree, at: Where) -> bool:
    return tree.stated((*at[:-1], "tms")) is not None


class Level(Table):
    """A TMS intensity. What it leaves out comes from `[intensity]`."""

    threshold: Threshold = key(None, only_if=lacks("tms_percent"), empty="The usual one")
    percent_of_threshold: Annotated[Positive | None, OF_THRESHOLD] = key(None, implied=_usual_share)
    """Without any level of its own, a test pulse has that of `[intensity]`."""
    tms_percent: FixedLevel = None

    @property
    def is_stated(self) -> bool:
        return bool(self.threshold or self.percent_of_threshold or self.tms_percent)

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.tms_percent and (self.threshold or self.percent_of_threshold):
            raise ValueError("give a share of a threshold or tms_percent, not both")
        return self


class Conditioning(Level):
    """The first pulse of a pair."""

    lead_ms: Annotated[Positive, Field(ge=0.1, le=999)] = key(..., "Ahead of test", usual=(1, 500))
    """SICI: 1 to 5 ms. ICF: 10 to 15. LICI: 50 to 200."""
    stimulator: Literal["same", "second"] = key(
        "same", "Given by", choices={"same": "The same stimulator", "second": "A second stimulator"}
    )
    """One stimulator needs a mode for pairs. The second is the rig's `[tms2]`."""
    site: AtSite = key(None, only_if=has("stimulator", "second"), empty="The same")

    @model_validator(mode="after")
    def _check_conditioning(self) -> Self:
        if not self.is_stated:
            raise ValueError(
                "the conditioning pulse needs an intensity of its own. "
                "Add percent_of_threshold or tms_percent"
            )
        if self.site and self.stimulator == "same":
            raise ValueError('another site needs another coil. Add stimulator = "second"')
        return self


class Train(Table):
    pulses: Annotated[Count, Field(le=100)] = 1
    rate_hz: Annotated[Positive, Field(le=500)] | None = key(
        None, "Rate within the burst", only_if=lacks("pulses", 1)
    )

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.pulses > 1 and self.rate_hz is None:
            raise RuleError("several pulses need a rate_hz. Add it", "rate_hz")
        return self

    @property
    def spacing_s(self) -> float:
        return 1 / self.rate_hz if self.rate_hz else 0.0


_IN_BURSTS, _FIXED = lacks("bursts", 1), lacks("own_rate")


class DosedTrain(Train):
    """A single pulse, a burst, an even train, or a train of bursts."""

    pulses: Annotated[Count, Field(le=MOST_PULSES)] = 1
    """With `bursts`, those of each burst."""
    rate_hz: Annotated[Positive, Field(le=500)] | None = key(
        None, "Rate of the pulses", only_if=both(lacks("pulses", 1), either(_IN_BURSTS, _FIXED))
    )
    bursts: Annotated[Count, Field(le=MOST_PULSES // 2)] = key(
        1, "Bursts in the train", only_if=lacks("pulses", 1)
    )
    """Theta burst has 10 (iTBS) or 200 (cTBS), each of 3 pulses at 50 Hz."""
    bursts_hz: Annotated[Positive, Field(le=20)] | None = key(
        None, "Rate of the bursts", only_if=both(_IN_BURSTS, _FIXED)
    )
    """Above 1 Hz. Slower bursts are trials of a series."""
    own_rate: bool = key(
        False, "At the subject's peak frequency", shown_if=has_eeg, only_if=lacks("pulses", 1)
    )
    """In place of `rate_hz`, or with bursts of `bursts_hz`. The calibration finds that peak within
    the signal's band."""

    def pattern(self, peak_hz: float) -> Pattern:
        stated = Pattern(self.pulses, self.rate_hz or 0.0, self.bursts, self.bursts_hz or 0.0)
        return stated.at(peak_hz) if self.own_rate else stated

    def refusal(self, peak_hz: float) -> str:
        """Why its pulses make no pattern at this peak frequency, with the remedy; or nothing."""
        pattern = self.pattern(peak_hz)
        if pattern.bursts > 1 and pattern.bursts_hz <= 1:
            return "bursts a second or more apart make no train. Give them as trials of a series"
        if pattern.bursts > 1 and pattern.pulses * pattern.bursts_hz >= 0.9 * pattern.rate_hz:
            return "each burst runs into the next. Raise rate_hz, or lower the bursts' rate"
        if pattern.offsets_s[-1] > _LONGEST_S:
            return "the train lasts over an hour. Lower pulses, or raise the rate"
        return ""

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        name = "bursts_hz" if self.bursts > 1 else "rate_hz"
        if self.pulses == 1 and (self.bursts > 1 or self.own_rate):
            raise RuleError("a burst or a train has several pulses. Raise pulses", "pulses")
        if self.bursts_hz and self.bursts == 1:
            raise RuleError("bursts_hz needs several bursts. Add bursts", "bursts")
        if self.own_rate and getattr(self, name):
            raise RuleError(f"own_rate takes the place of {name}. Remove one of them", name)
        if self.pulses > 1 and not (self.rate_hz or (self.own_rate and self.bursts == 1)):
            raise RuleError("several pulses need a rate_hz. Add it", "rate_hz")
        if self.bursts > 1 and not (self.bursts_hz or self.own_rate):
            raise RuleError("several bursts need a bursts_hz. Add it", "bursts_hz")
        if self.bursts > 1 and Pattern(self.pulses, self.rate_hz or 0.0).is_train:
            raise RuleError(
                f"a burst has up to {BURST_PULSES} pulses within {BURST_S:g} s. To repeat a train, "
                "remove bursts and give it as trials of a series",
                "bursts",
            )
        if self.pulses * self.bursts > MOST_PULSES:
            raise RuleError(f"a train has at most {MOST_PULSES} pulses. Lower bursts", "bursts")
        if not self.own_rate and (why := self.refusal(0.0)):
            raise RuleError(why, name)
        return self


class TmsTrain(Level, DosedTrain):
    conditioning: Conditioning | None = key(
        None, "Make it a pair", shown_if=has("pulses", 1), fresh=_SICI
    )
    """A conditioning pulse comes first, with an intensity of its own."""

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if self.conditioning and self.pulses > 1:
            raise ValueError("a conditioning pulse goes before one test pulse. Remove pulses")
        return self


class ElectricalTrain(DosedTrain):
    lead_ms: Annotated[NotNegative, Field(le=999)] = key(
        0.0, "Ahead of TMS", usual=(1, 500), only_if=_has_tms
    )
    """For short-latency afferent inhibition about 22 ms, and for paired associative stimulation
    25 ms."""
    threshold: ThresholdName | None = key(
        None,
        "Nerve's threshold to follow",
        refers=NERVE_THRESHOLDS,
        only_if=lacks("electrical_ma"),
        empty="The usual current",
    )
    """The name of a `nerve-threshold` stage."""
    times_threshold: Positive = key(
        1.0, "Current (times that threshold)", usual=(0.5, 5, _NO_PERCENT), only_if=has("threshold")
    )
    """The current is rounded to 0.1 mA. Above the limit, the experimenter must choose."""
    electrical_ma: Positive | None = key(
        None, "Or a fixed current", usual=(0.1, 50), only_if=lacks("threshold")
    )
    """Without this or a threshold, the current is that of `[intensity]`, or the one that an
    `electrical-intensity` stage has matched."""

    @property
    def is_stated(self) -> bool:
        return bool(self.threshold or self.electrical_ma)

    def pulse(self, usual_ma: float | None) -> Pulse:
        if self.threshold:
            share = round(100 * self.times_threshold, 6)
            return Pulse(0.0, Output.ELECTRICAL, math.nan, self.threshold, share)
        return Pulse(0.0, Output.ELECTRICAL, self.electrical_ma or usual_ma or math.nan)

    @model_validator(mode="after")
    def _check_current(self) -> Self:
        if self.threshold and self.electrical_ma:
            raise RuleError("give a threshold or electrical_ma, not both", "electrical_ma")
        if self.times_threshold != 1 and not self.threshold:
            raise RuleError("times_threshold needs a nerve's threshold. Add threshold", "threshold")
        return self
