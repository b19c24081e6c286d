"""The stages that a protocol can list."""

from typing import Annotated, Literal

from pydantic import Field

from thetalock.model.table import Count, Name, NotNegative, Percent, Positive, Seconds, Share, Table

TaskName = Literal["sternberg", "visuospatial", "phosphene", "fixation"]
Method = Literal["five-of-ten", "maximum-likelihood"]
Trials = Annotated[Count, Field(le=10_000)]
ConditionNames = Annotated[tuple[Name, ...], Field(min_length=1)]


class SignalCheck(Table):
    kind: Literal["signal-check"]
    seconds: Annotated[Seconds, Field(ge=2, le=8)] = 5.0


class MotorThreshold(Table):
    kind: Literal["motor-threshold"]
    muscle: str = "APB"
    method: Method = "maximum-likelihood"
    pulses: Count = 25
    start_percent: Percent = 45.0
    mep_uv: Positive = 50.0
    max_rest_uv: Positive = 50.0
    interval_s: Seconds = 4.0
    exclude_above_percent: Percent = 70.0


class PhospheneThreshold(Table):
    kind: Literal["phosphene-threshold"]
    site: Name
    method: Method = "five-of-ten"
    pulses: Count = 25
    start_percent: Percent = 50.0
    max_percent: Percent = 90.0
    interval_s: Seconds = 3.0


class ElectricalIntensity(Table):
    kind: Literal["electrical-intensity"]
    site: Name | None = None
    start_ma: Positive = 2.0
    step_ma: Positive = 1.0


class MaskingNoise(Table):
    kind: Literal["masking-noise"]
    site: Name | None = None
    click: str | None = None
    click_share: Share = 0.8


class Calibration(Table):
    kind: Literal["calibration"]
    seconds: Annotated[Seconds, Field(ge=12, le=1200)]
    task: TaskName | None = None


class Markers(Table):
    kind: Literal["markers"]
    seconds: Seconds
    conditions: ConditionNames
    task: TaskName | None = None


class Stimulation(Table):
    kind: Literal["stimulation"]
    seconds: Seconds
    conditions: ConditionNames
    site: Name | None = None


class Training(Table):
    kind: Literal["training"]
    task: TaskName
    trials: Trials


class Block(Table):
    task: TaskName
    trials: Trials
    conditions: ConditionNames
    catch_share: Annotated[Share, Field(lt=1)] = 0.0
    site: Name | None = None


class Blocks(Table):
    """The listed blocks in turn, `repeats` times over."""

    kind: Literal["blocks"]
    blocks: Annotated[tuple[Block, ...], Field(min_length=1, max_length=20)]
    repeats: Annotated[Count, Field(le=50)] = 1
    break_s: NotNegative = 0.0
    counterbalance: bool = True
    refit: bool = False


class Break(Table):
    kind: Literal["break"]
    seconds: Seconds


Stage = Annotated[
    SignalCheck
    | MotorThreshold
    | PhospheneThreshold
    | ElectricalIntensity
    | MaskingNoise
    | Calibration
    | Markers
    | Stimulation
    | Training
    | Blocks
    | Break,
    Field(discriminator="kind"),
]
