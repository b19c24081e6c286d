"""The stages that a protocol can list."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from thetalock.model.motor.measurements import HotSpot as HotSpot
from thetalock.model.motor.measurements import InputOutput as InputOutput
from thetalock.model.motor.measurements import Measurement as Measurement
from thetalock.model.motor.measurements import Rest as Rest
from thetalock.model.motor.measurements import Series as Series
from thetalock.model.motor.measurements import Timed as Timed
from thetalock.model.motor.stimuli import ThresholdName
from thetalock.model.table import Count, Name, NotNegative, Percent, Positive, Seconds, Share, Table

TaskName = Literal["sternberg", "visuospatial", "phosphene", "fixation"]
AnyTask = TaskName | Literal["guess"]
Method = Literal["five-of-ten", "maximum-likelihood"]
Trials = Annotated[Count, Field(le=10_000)]
ConditionNames = Annotated[tuple[Name, ...], Field(min_length=1)]
Criterion = Annotated[
    Literal["resting", "active", "1mV"],
    BeforeValidator(lambda word: "1mV" if str(word).replace(" ", "").lower() == "1mv" else word),
]
CRITERIA_UV = {"resting": 50.0, "active": 200.0, "1mV": 1000.0}


class SignalCheck(Table):
    kind: Literal["signal-check"]
    seconds: Annotated[Seconds, Field(ge=2, le=8)] = 5.0


class MotorThreshold(Table):
    kind: Literal["motor-threshold"]
    name: ThresholdName = "motor"
    criterion: Criterion = "resting"
    muscle: str = "APB"
    also: tuple[Name, ...] = ()  # measured beside it, if the rig has them
    method: Method = "maximum-likelihood"
    pulses: Count = 25
    start_percent: Percent = 45.0
    mep_uv: Positive = 50.0
    max_rest_uv: Positive = 50.0
    interval_s: Seconds = 4.0
    exclude_above_percent: Percent = 70.0  # only a resting threshold excludes

    @model_validator(mode="before")
    @classmethod
    def _follow_criterion(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "mep_uv" in given:
            return given
        word = str(given.get("criterion")).replace(" ", "").lower()
        sizes_uv = [uv for name, uv in CRITERIA_UV.items() if name.lower() == word]
        return given | {"mep_uv": sizes_uv[0]} if sizes_uv else given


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
    muscle_state: Literal["rest", "any"] = "rest"


class OutsideTask(Stimulation):
    """Another program chooses each condition and its window. It lasts `seconds` at most."""

    kind: Literal["outside-task"]  # type: ignore[assignment]
    max_stimuli: Trials


class Training(Table):
    kind: Literal["training"]
    task: TaskName
    trials: Trials


class TaskBlock(Table):
    task: TaskName
    trials: Trials
    conditions: ConditionNames
    catch_share: Annotated[Share, Field(lt=1)] = 0.0
    site: Name | None = None
    muscle_state: Literal["rest", "any"] = "rest"


class Guess(TaskBlock):
    """A short block in which the subject says of each stimulus whether it was active or sham."""

    kind: Literal["guess"]
    task: ClassVar[AnyTask] = "guess"  # type: ignore[misc]
    catch_share: ClassVar[float] = 0.0  # type: ignore[misc]


class Navigation(Table):
    kind: Literal["navigation"]
    system: Annotated[str, Field(max_length=80)] = ""
    site: Name | None = None


class Blocks(Timed):
    """The listed blocks in turn, `repeats` times over."""

    kind: Literal["blocks"]
    blocks: Annotated[tuple[TaskBlock, ...], Field(min_length=1, max_length=20)]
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
    | OutsideTask
    | Training
    | Blocks
    | Break
    | Guess
    | Navigation
    | HotSpot
    | Series
    | InputOutput
    | Rest,
    Field(discriminator="kind"),
]
# The parts of a protocol that deliver their conditions.
Firing = TaskBlock | Stimulation | Measurement
