"""A protocol says what is done. It is data, and never runs code."""

import difflib
import math
from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from thetalock.model import stages as kinds
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.gates import GATES
from thetalock.model.head_settings import BeamformerSettings
from thetalock.model.table import Count, Name, NotNegative, Number, Percent, Positive, Share, Table
from thetalock.model.task_settings import TaskSettings

EstimatorName = Literal["calibrated", "ar", "echt", "state-space"]
CATCH, BEAMFORMER = "catch", "beamformer"
MAX_BAND_HZ = 45.0


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _gate_setting(value: Any) -> Any:
    if value is False:
        return False
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    if _is_number(value) and value > 0:
        return float(value)
    raise ValueError(f'give a positive number, "auto" or false; found {value!r}')


def _phase(value: Any) -> Any:
    if value in ("any", "uniform"):
        return value
    if _is_number(value) and abs(value) <= 360:
        return value % 360.0
    raise ValueError(f'give degrees from 0 to 360, "any" or "uniform"; found {value!r}')


GateSetting = Annotated[float | Literal["auto", False], PlainValidator(_gate_setting)]


class SignalSettings(Table):
    source: Annotated[str, Field(min_length=1)]
    band_hz: tuple[Number, Number]
    estimator: EstimatorName = "calibrated"

    @property
    def is_beamformer(self) -> bool:
        return self.source.strip().lower() == BEAMFORMER

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        low, high = self.band_hz
        if not (low >= 2 and low + 1 <= high <= MAX_BAND_HZ):
            raise ValueError(
                f"the band {low:g} to {high:g} Hz cannot be followed. Give the low edge first, "
                f"at least 1 Hz apart, from 2 to {MAX_BAND_HZ:g} Hz"
            )
        return self


class GateSettings(Table):
    blink_uv: GateSetting = "auto"
    noise_uv: GateSetting = "auto"
    instability: GateSetting = "auto"
    amplitude_uv: GateSetting = "auto"
    expected_error_deg: GateSetting = "auto"
    keep: Annotated[Share, Field(gt=0)] | None = None
    blink_pairs: tuple[tuple[str, str], ...] = (("Fp1", "Pz"), ("Fp2", "Pz"))
    blink_hold_s: NotNegative = 0.7
    instability_hold_s: NotNegative = 0.5


class Safety(Table):
    min_interval_s: Positive
    max_tms_pulses: Annotated[int, Field(strict=True, ge=0)]
    max_tms_percent: Percent | None = None
    max_electrical_pulses: Count | None = None
    max_electrical_ma: Positive | None = None
    max_percent_of_threshold: Positive | None = None
    max_tms_pulses_per_burst: Count | None = None
    max_electrical_pulses_per_burst: Count | None = None
    max_burst_rate_hz: Positive | None = None
    max_tms_pulses_per_day: Count | None = None

    def most_in_a_burst(self, stimulator: str) -> int | None:
        most: int | None = getattr(self, f"max_{stimulator}_pulses_per_burst")
        return most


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


class Condition(Table):
    phase_deg: Annotated[float | Literal["any", "uniform"], PlainValidator(_phase)]
    tms: Train | None = None
    electrical: Train | None = None

    @property
    def trains(self) -> dict[str, Train]:
        """By stimulator."""
        return {role: t for role, t in (("tms", self.tms), ("electrical", self.electrical)) if t}

    @property
    def seconds(self) -> float:
        trains = self.trains.values()
        return max(((train.pulses - 1) * train.spacing_s for train in trains), default=0.0)


class Intensity(Table):
    """TMS is set to `percent_of_threshold` of a measured threshold, or to `tms_percent`."""

    threshold: Literal["motor", "phosphene"] | None = None
    percent_of_threshold: Positive = 100.0
    tms_percent: Percent | None = None
    electrical_ma: Positive | None = None


class Site(Table):
    label: str
    mni: tuple[Number, Number, Number] | None = None
    electrode: str | None = None


class Visits(Table):
    sites: tuple[Name, ...] = ()
    min_days_apart: NotNegative = 0.0


class Protocol(Table):
    format: Literal[1]
    name: Name
    description: str = ""
    language: Literal["en", "de"] = "en"
    blinded: bool = False
    signal: SignalSettings
    gates: GateSettings = Field(default_factory=GateSettings)
    beamformer: BeamformerSettings = Field(default_factory=BeamformerSettings)
    safety: Safety
    intensity: Intensity = Field(default_factory=Intensity)
    sites: dict[Name, Site] = Field(default_factory=dict)
    visits: Visits = Field(default_factory=Visits)
    conditions: dict[Name, Condition] = Field(default_factory=dict)
    tasks: TaskSettings = Field(default_factory=TaskSettings)
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    stages: Annotated[tuple[kinds.Stage, ...], Field(min_length=1, max_length=100)]

    @property
    def calibrates(self) -> bool:
        return any(isinstance(stage, kinds.Calibration) for stage in self.stages)

    def parts(self) -> Iterator[kinds.Stage | kinds.Block]:
        """The stages in order, with each `blocks` stage opened up."""
        for stage in self.stages:
            yield from stage.blocks if isinstance(stage, kinds.Blocks) else [stage]

    def delivered(self, part: kinds.Stage | kinds.Block) -> list[Condition]:
        """The conditions for which a stage drives stimulators."""
        if isinstance(part, kinds.Block | kinds.Stimulation):
            return [self.conditions[name] for name in part.conditions]
        return []

    @property
    def all_delivered(self) -> list[Condition]:
        return [condition for part in self.parts() for condition in self.delivered(part)]

    def site_of(self, part: kinds.Stage | kinds.Block) -> str | None:
        return getattr(part, "site", None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_names()
        self._check_order()
        self._check_limits()
        self._check_bursts()
        return self

    def _check_names(self) -> None:
        if CATCH in self.conditions:
            raise ValueError(f"The condition name '{CATCH}' is kept for no-pulse trials. Rename it")
        for site in self.visits.sites:
            _require(site, self.sites, "site")
        for part in self.parts():
            for name in getattr(part, "conditions", ()):
                _require(name, self.conditions, "condition")
            if site_name := self.site_of(part):
                _require(site_name, self.sites, "site")

    def _check_order(self) -> None:
        needs_fit = (
            self.calibrates
            or self.signal.is_beamformer
            or self.signal.estimator in ("calibrated", "state-space")
            or self.gates.expected_error_deg is not False
            or any(getattr(self.gates, gate.key) == "auto" for gate in GATES)
        )
        done: set[tuple[str, str | None]] = set()
        for part in self.parts():
            if hasattr(part, "conditions") and needs_fit and ("calibration", None) not in done:
                raise ValueError(
                    "A stage uses conditions before any calibration. Put a calibration stage "
                    "first; or use the estimator echt or ar, switch expected_error_deg off, "
                    'and give no gate as "auto"'
                )
            fires_tms = any(condition.tms for condition in self.delivered(part))
            if fires_tms or isinstance(part, kinds.ElectricalIntensity | kinds.MaskingNoise):
                self._check_threshold_known(part, done)
            done.add((getattr(part, "kind", "block"), self.site_of(part)))

    def _check_threshold_known(
        self, part: kinds.Stage | kinds.Block, done: set[tuple[str, str | None]]
    ) -> None:
        threshold = self.intensity.threshold
        if threshold == "motor" and ("motor-threshold", None) not in done:
            raise ValueError("TMS follows the motor threshold. Put a motor-threshold stage first")
        sites = [site] if (site := self.site_of(part)) else list(self.visits.sites) or [""]
        if threshold == "phosphene" and any(("phosphene-threshold", s) not in done for s in sites):
            raise ValueError(
                "TMS follows the phosphene threshold. Give each block a site, "
                "and put a phosphene-threshold stage for that site before it"
            )

    def _check_limits(self) -> None:
        safety, intensity = self.safety, self.intensity
        listed = {stage.kind for stage in self.stages}
        if intensity.threshold and intensity.tms_percent:
            raise ValueError("In intensity: give threshold or tms_percent, not both")
        sets_tms = intensity.threshold or intensity.tms_percent
        hunts = listed & {"motor-threshold", "phosphene-threshold"}
        if (sets_tms or hunts) and safety.max_tms_percent is None:
            raise ValueError("This protocol sets a TMS intensity. Add max_tms_percent to [safety]")
        sets_current = intensity.electrical_ma or "electrical-intensity" in listed
        if sets_current and safety.max_electrical_ma is None:
            raise ValueError("This protocol sets a current. Add max_electrical_ma to [safety]")
        delivered = self.all_delivered
        if safety.max_tms_percent and not sets_tms and any(c.tms for c in delivered):
            raise ValueError(
                "max_tms_percent can be enforced only if the intensity is known. "
                "Add threshold or tms_percent to [intensity]"
            )
        if safety.max_electrical_ma and not sets_current and any(c.electrical for c in delivered):
            raise ValueError(
                "max_electrical_ma can be enforced only if the current is known. "
                "Add electrical_ma to [intensity], or an electrical-intensity stage"
            )
        if (intensity.tms_percent or 0) > (safety.max_tms_percent or 0):
            raise ValueError("In intensity: tms_percent is above max_tms_percent. Lower it")
        if (intensity.electrical_ma or 0) > (safety.max_electrical_ma or 0):
            raise ValueError("In intensity: electrical_ma is above max_electrical_ma. Lower it")
        if intensity.percent_of_threshold > (most := safety.max_percent_of_threshold or math.inf):
            raise ValueError(
                f"In intensity: percent_of_threshold is {intensity.percent_of_threshold:g}, above "
                f"the max_percent_of_threshold of {most:g}. Lower it"
            )

    def _check_bursts(self) -> None:
        safety = self.safety
        for name, condition in self.conditions.items():
            for role, train in condition.trains.items():
                if train.pulses > (most := safety.most_in_a_burst(role) or train.pulses):
                    raise ValueError(
                        f"Condition '{name}' has a burst of {train.pulses} {role} pulses, above "
                        f"the max_{role}_pulses_per_burst of {most}. Lower it"
                    )
                if (train.rate_hz or 0) > (fastest_hz := safety.max_burst_rate_hz or math.inf):
                    raise ValueError(
                        f"Condition '{name}' has {role} pulses at {train.rate_hz:g} Hz, above the "
                        f"max_burst_rate_hz of {fastest_hz:g}. Lower it"
                    )
            if condition.seconds >= safety.min_interval_s:
                raise ValueError(
                    f"Condition '{name}' lasts {condition.seconds:g} s, so two bursts could "
                    "overlap. Shorten it, or raise min_interval_s"
                )


def _require(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        near = difflib.get_close_matches(name, list(known), 1)
        hint = f"Did you mean '{near[0]}'?" if near else f"Add [{what}s.{name}]."
        raise ValueError(f"There is no {what} '{name}'. {hint}")
