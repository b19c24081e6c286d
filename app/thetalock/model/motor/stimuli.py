"""What a condition delivers: trains, pairs and their intensities."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.table import Count, Name, NotNegative, Percent, Positive, Table

ThresholdName = Annotated[Name, AfterValidator(lambda name: name.strip().lower())]
PHOSPHENE = "phosphene"  # the threshold of whichever site is stimulated


def threshold_words(name: str) -> str:
    return f"{name.replace('1mv', '1 mV')} threshold"


class Level(Table):
    """A TMS intensity. What it leaves out comes from `[intensity]`."""

    threshold: ThresholdName | None = None
    percent_of_threshold: Positive | None = None
    tms_percent: Percent | None = None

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

    lead_ms: Annotated[Positive, Field(ge=0.1, le=999)]
    stimulator: Literal["same", "second"] = "same"
    site: Name | None = None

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
    rate_hz: Annotated[Positive, Field(le=500)] | None = None

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.pulses > 1 and self.rate_hz is None:
            raise ValueError("several pulses need a rate_hz. Add it")
        return self

    @property
    def spacing_s(self) -> float:
        return 1 / self.rate_hz if self.rate_hz else 0.0


class TmsTrain(Level, Train):
    conditioning: Conditioning | None = None

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if self.conditioning and self.pulses > 1:
            raise ValueError("a conditioning pulse goes before one test pulse. Remove pulses")
        return self


class ElectricalTrain(Train):
    lead_ms: Annotated[NotNegative, Field(le=999)] = 0.0  # TMS starts this much later
