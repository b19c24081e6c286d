"""A protocol's tables, and what follows from them."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from thetalock.model import stages as kinds
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design.conditions import Condition, Intensity
from thetalock.model.design.signals import NO_EEG, GateSettings, SignalSettings
from thetalock.model.gates import GATES
from thetalock.model.head_settings import BeamformerSettings
from thetalock.model.moment.states import StateSettings
from thetalock.model.motor.arms import ARM, Arm
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.motor.stimuli import Level
from thetalock.model.table import (
    Count,
    Name,
    NotNegative,
    Number,
    Percent,
    Positive,
    Table,
)
from thetalock.model.task_settings import TaskSettings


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


class Site(Table):
    label: str
    mni: tuple[Number, Number, Number] | None = None
    electrode: str | None = None
    prompt: Annotated[str, Field(max_length=200)] = ""

    @property
    def place_words(self) -> str:
        mni = f" (MNI {', '.join(f'{mm:g}' for mm in self.mni)})" if self.mni else ""
        return self.label + mni + (f", over {self.electrode}" if self.electrode else "")


class Visits(Table):
    sites: tuple[Name, ...] = ()
    min_days_apart: NotNegative = 0.0
    arms_by: Literal["visit", "subject"] = "visit"


class Design(Table):
    format: Literal[1]
    name: Name
    description: str = ""
    language: Literal["en", "de"] = "en"
    blinded: bool = False
    signal: SignalSettings = SignalSettings.model_construct(
        source=NO_EEG, band_hz=(8.0, 13.0), estimator="echt"
    )
    second_signal: SignalSettings | None = None
    states: StateSettings = Field(default_factory=StateSettings)
    gates: GateSettings = Field(default_factory=GateSettings)
    beamformer: BeamformerSettings = Field(default_factory=BeamformerSettings)
    safety: Safety
    intensity: Intensity = Field(default_factory=Intensity)
    sites: dict[Name, Site] = Field(default_factory=dict)
    visits: Visits = Field(default_factory=Visits)
    arms: Annotated[dict[Name, Arm], Field(max_length=12)] = Field(default_factory=dict)
    motor: MotorSettings = Field(default_factory=MotorSettings)
    conditions: dict[Name, Condition] = Field(default_factory=dict)
    tasks: TaskSettings = Field(default_factory=TaskSettings)
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    stages: Annotated[tuple[kinds.Stage, ...], Field(min_length=1, max_length=100)]

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        """Without EEG the gates on it are off, and thresholds are those of the target muscle."""
        if not isinstance(given, dict):
            return given
        if "signal" not in given and isinstance(gates := given.get("gates", {}), dict):
            given = given | {"gates": {gate.key: False for gate in GATES} | gates}
        match given:
            case {"motor": {"muscles": [target, *_]}, "stages": [*stages]}:
                hunts = [isinstance(s, dict) and s.get("kind") == "motor-threshold" for s in stages]
                pairs = zip(stages, hunts, strict=True)
                return given | {"stages": [{"muscle": target} | s if h else s for s, h in pairs]}
        return given

    @property
    def calibrates(self) -> bool:
        return any(isinstance(stage, kinds.Calibration) for stage in self.stages)

    def parts(self) -> Iterator[kinds.Stage | kinds.TaskBlock]:
        """The stages in order, with each `blocks` stage opened up."""
        for stage in self.stages:
            yield from stage.blocks if isinstance(stage, kinds.Blocks) else [stage]

    @property
    def has_eeg(self) -> bool:
        return self.signal.source.strip().lower() != NO_EEG

    @property
    def measures_states(self) -> bool:
        return bool(self.second_signal) or any(each.state for each in self.conditions.values())

    @property
    def muscles(self) -> tuple[str, ...]:
        """Those in which every TMS stimulus is measured."""
        return self.motor.muscles

    @property
    def visit_count(self) -> int:
        """Of one subject."""
        return max(1, len(self.visits.sites), len(self.arms) * (self.visits.arms_by == "visit"))

    def for_arm(self, name: str) -> Self:
        """As a visit of this arm runs it. No name gives the protocol itself."""
        if not name:
            return self
        arm = self.arms[name]
        own = {ARM: self.conditions[arm.condition]} if arm.condition else {}
        signal = self.signal.model_copy(update={"band_hz": arm.band_hz or self.signal.band_hz})
        return self.model_copy(update={"conditions": self.conditions | own, "signal": signal})

    def condition_names(self, part: kinds.Stage | kinds.TaskBlock) -> list[str]:
        """Before an arm is chosen, its place is taken by the conditions of all arms."""
        arms = [arm.condition for arm in self.arms.values() if arm.condition]
        return [
            each
            for name in getattr(part, "conditions", ())
            for each in (arms if name == ARM and arms and ARM not in self.conditions else [name])
        ]

    def delivered(self, part: kinds.Stage | kinds.TaskBlock) -> list[Condition]:
        """The conditions for which a stage drives stimulators; of a curve, at each intensity."""
        if not isinstance(part, kinds.Firing):
            return []
        shares = getattr(part, "percents_of_threshold", [math.nan])
        names = self.condition_names(part)
        return [self.condition_at(part, name, share) for name in names for share in shares]

    def condition_at(self, part: Table, name: str, share: float) -> Condition:
        """In a curve, its test pulse is at this percentage of the threshold."""
        condition = self.conditions[name]
        if not (isinstance(part, kinds.InputOutput) and (tms := condition.tms)):
            return condition
        level = {"threshold": part.threshold or tms.threshold, "percent_of_threshold": share}
        tms = tms.model_copy(update=level | {"tms_percent": None})
        return condition.model_copy(update={"tms": tms})

    def level(self, given: Level | None = None) -> Intensity:
        """A pulse's intensity, completed from `[intensity]`."""
        if not (given and given.is_stated):
            return self.intensity
        threshold = None if given.tms_percent else given.threshold or self.intensity.threshold
        return Intensity.model_construct(
            threshold=threshold,
            percent_of_threshold=given.percent_of_threshold or 100.0,
            tms_percent=given.tms_percent,
        )

    def levels(self, condition: Condition) -> list[Intensity]:
        """Of its TMS pulses: the test pulse's, then the conditioning one's."""
        given = (condition.tms, condition.tms and condition.tms.conditioning)
        return [self.level(each) for each in given if each]

    @property
    def all_delivered(self) -> list[Condition]:
        return [condition for part in self.parts() for condition in self.delivered(part)]

    def site_of(self, part: kinds.Stage | kinds.TaskBlock) -> str | None:
        return getattr(part, "site", None)
