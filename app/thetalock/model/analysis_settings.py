"""A protocol's optional `[analysis]` table. docs/analysis.md says which defaults are published."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.table import Count, Name, Number, Percent, Positive, Share, Table

AnalysisName = Literal["phase", "memory", "phosphene", "evoked"]
OWN_SIGNAL = "filter"
TEN_FIVE_MONTAGE = "spherical_1005"


def _within(least: float, most: float, span: float) -> AfterValidator:
    def check(bounds: tuple[float, float]) -> tuple[float, float]:
        if not least <= bounds[0] <= bounds[1] - span <= most - span:
            raise ValueError(
                f"give two numbers from {least:g} to {most:g}, "
                f"the lower first, at least {span:g} apart"
            )
        return bounds

    return AfterValidator(check)


def _around_pulse(bounds: tuple[float, float]) -> tuple[float, float]:
    if not bounds[0] < 0 < bounds[1]:
        raise ValueError("the gap must begin before the pulse and end after it, as in [-5, 30]")
    return bounds


Pair = tuple[Number, Number]
Rhythm = Annotated[Pair, _within(2, 45, 2)]
PassBand = Annotated[Pair, _within(0.1, 120, 10)]
Baseline = Annotated[Pair, _within(-1000, 0, 10)]
Response = Annotated[Pair, _within(0, 1000, 10)]
LongResponse = Annotated[Pair, _within(0, 1500, 250)]
Gap = Annotated[Pair, _within(-40, 100, 1), AfterValidator(_around_pulse)]
Names = Annotated[tuple[Name, ...], Field(min_length=1, max_length=64)]


class PhaseSignal(Table):
    name: Name
    source: Annotated[str, Field(min_length=1)] = OWN_SIGNAL
    band_hz: Rhythm | None = None  # the protocol's own


class MemoryAnalysis(Table):
    signals: Annotated[tuple[PhaseSignal, ...], Field(max_length=8)] = Field(
        default_factory=lambda: (
            PhaseSignal(name="filter"),
            PhaseSignal(name="AFz", source="AFz"),
            PhaseSignal(name="CP6 alpha", source="CP6:CP4,TP8,P6,C6", band_hz=(8.0, 12.0)),
        )
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len({signal.name for signal in self.signals}) < len(self.signals):
            raise ValueError("two signals have one name. Give each its own")
        return self


class PhospheneAnalysis(Table):
    gap_ms: Gap = (-10.0, 40.0)
    band_hz: PassBand = (0.5, 50.0)
    baseline_ms: Baseline = (-200.0, -10.0)
    reject_uv: Positive = 200.0
    cluster: Names = ("Pz", "P2", "P4", "P6", "POz", "PO4", "PO8", "Oz", "O2")
    low_rating: Percent = 45.0
    high_rating: Percent = 55.0
    early_channel: Name = "Oz"
    early_ms: Response = (180.0, 220.0)
    late_channel: Name = "Pz"
    late_ms: Response = (300.0, 800.0)
    alpha_hz: Rhythm = (8.0, 13.0)
    beta_hz: Rhythm = (13.0, 20.0)

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        if self.low_rating > self.high_rating:
            raise ValueError("low_rating is above high_rating. Swap them")
        return self


class EvokedAnalysis(Table):
    gap_ms: Gap = (-5.0, 30.0)
    band_hz: PassBand = (0.5, 100.0)
    baseline_ms: Baseline = (-500.0, -150.0)
    reject_uv: Positive = 1000.0
    site_channels: Names = ("F5", "F3", "F1", "F7", "AF3", "FC3", "FC5")
    contrast: tuple[Name, Name] = ("active", "sham")
    network_ms: LongResponse = (30.0, 1000.0)
    edge_share: Annotated[Share, Field(gt=0)] = 0.2
    coupling_ms: LongResponse = (30.0, 500.0)


class CleaningRules(Table):
    channel_z: Positive = 3.0
    components: Annotated[Count, Field(ge=2, le=128)] = 30
    tms_muscle_ratio: Positive = 8.0
    tms_muscle_ms: Annotated[Number, Field(ge=4, le=200)] = 20.0  # from the gap's end
    blink_z: Positive = 2.5
    lateral_eye_z: Positive = 2.0
    muscle_slope: Number = -0.31
    electrode_z: Positive = 4.0
    heartbeat_r: Share = 0.4


class AnalysisSettings(Table):
    run: tuple[AnalysisName, ...] | None = None  # None: whatever the stages call for
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = 0
    shuffles: Annotated[Count, Field(ge=100, le=10_000)] = 1000
    sign_flips: Annotated[Count, Field(ge=100, le=100_000)] = 5000
    alpha: Annotated[Share, Field(gt=0, le=0.2)] = 0.05
    mains_hz: Annotated[Number, Field(ge=16, le=100)] = 50.0
    montage: Annotated[str, Field(min_length=1)] = TEN_FIVE_MONTAGE  # or a file of positions
    memory: MemoryAnalysis = Field(default_factory=MemoryAnalysis)
    phosphene: PhospheneAnalysis = Field(default_factory=PhospheneAnalysis)
    evoked: EvokedAnalysis = Field(default_factory=EvokedAnalysis)
    cleaning: CleaningRules = Field(default_factory=CleaningRules)
