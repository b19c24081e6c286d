"""What a condition delivers: trains, pairs and their intensities."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import About, Where, key
from thetalock.model.keys.shown import has, lacks
from thetalock.model.keys.tree import Tree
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
_SICI = {"lead_ms": 2.5, "percent_of_threshold": 80}
FixedLevel = Annotated[Percent | None, About("Or fixed (% of output)", usual=(2, 100))]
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


class TmsTrain(Level, Train):
    conditioning: Conditioning | None = key(
        None, "Make it a pair", shown_if=has("pulses", 1), fresh=_SICI
    )
    """A conditioning pulse comes first, with an intensity of its own."""

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if self.conditioning and self.pulses > 1:
            raise ValueError("a conditioning pulse goes before one test pulse. Remove pulses")
        return self


class ElectricalTrain(Train):
    lead_ms: Annotated[NotNegative, Field(le=999)] = key(
        0.0, "Ahead of TMS", usual=(1, 500), only_if=_has_tms
    )
    """For short-latency afferent inhibition, about 22 ms."""
