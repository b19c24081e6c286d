"""The stages that a protocol can list."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from thetalock.model.motor.stimuli import ThresholdName, threshold_words
from thetalock.model.stage import ConditionNames, Firing, Part, Search, TaskName, Timed, Traits
from thetalock.model.stimulus import Output
from thetalock.model.table import Count, Name, NotNegative, Percent, Positive, Seconds, Share
from thetalock.model.task_settings import Range

Method = Literal["five-of-ten", "maximum-likelihood"]
Trials = Annotated[Count, Field(le=10_000)]
CatchShare = Annotated[Share, Field(lt=1)]
Criterion = Annotated[
    Literal["resting", "active", "1mV"],
    BeforeValidator(lambda word: "1mV" if str(word).replace(" ", "").lower() == "1mv" else word),
]
CRITERIA_UV = {"resting": 50.0, "active": 200.0, "1mV": 1000.0}
TASK_LABELS = {"sternberg": "Sternberg", "phosphene": "phosphenes"}
# Guesses, for the stages that a person steers.
_FIVE_OF_TEN_PULSES, _PLACES, _ROUNDS, _BY_HAND_S = 50, 10, 10, 120.0


class SignalCheck(Part):
    kind: Literal["signal-check"]
    seconds: Annotated[Seconds, Field(ge=2, le=8)] = 5.0


class HotSpot(Part):
    needs_emg: ClassVar[bool] = True
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["hot-spot"]
    start_percent: Percent = 55.0
    pulses_per_place: Annotated[Count, Field(le=10)] = 3
    interval_s: Seconds = 4.0

    @property
    def search(self) -> Search:
        return Search((Output.TMS,), _PLACES * self.pulses_per_place, self.interval_s)


class MotorThreshold(Part):
    kind: Literal["motor-threshold"]
    name: ThresholdName = "motor"
    criterion: Criterion = "resting"
    muscle: str = "APB"
    also: tuple[Name, ...] = ()  # measured beside it, if the rig has them
    stimulator: Literal["first", "second"] = "first"
    site: Name | None = None  # None: the motor hot spot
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

    @property
    def output(self) -> Output:
        return Output.TMS2 if self.stimulator == "second" else Output.TMS

    @property
    def traits(self) -> Traits:
        state = "active" if self.criterion == "active" else "rest"
        return super().traits._replace(muscle_state=state if self.muscle else "any")

    @property
    def search(self) -> Search:
        pulses = _FIVE_OF_TEN_PULSES if self.method == "five-of-ten" else self.pulses
        return Search((self.output,), pulses if self.muscle else 0, self.interval_s)

    def title(self, site_labels: Mapping[str, str]) -> str:
        return (words := threshold_words(self.name))[0].upper() + words[1:]


class PhospheneThreshold(Part):
    kind: Literal["phosphene-threshold"]
    site: Name
    method: Method = "five-of-ten"
    pulses: Count = 25
    start_percent: Percent = 50.0
    max_percent: Percent = 90.0
    interval_s: Seconds = 3.0
    catch_share: CatchShare = 0.0

    @property
    def search(self) -> Search:
        pulses = _FIVE_OF_TEN_PULSES if self.method == "five-of-ten" else self.pulses
        return Search((Output.TMS,), pulses, self.interval_s)

    def title(self, site_labels: Mapping[str, str]) -> str:
        return f"Threshold: {site_labels.get(self.site, self.site)}"


class ElectricalIntensity(Part):
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["electrical-intensity"]
    site: Name | None = None
    start_ma: Positive = 2.0
    step_ma: Positive = 1.0

    @property
    def search(self) -> Search:
        return Search((Output.TMS, Output.ELECTRICAL), _ROUNDS, 1.0, at_intensity=True)


class MaskingNoise(Part):
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["masking-noise"]
    site: Name | None = None
    click: str | None = None
    click_share: Share = 0.8

    @property
    def search(self) -> Search:
        return Search((Output.TMS,), _ROUNDS, 1.0, at_intensity=True)


class Calibration(Part):
    needs_eeg: ClassVar[bool] = True

    kind: Literal["calibration"]
    seconds: Annotated[Seconds, Field(ge=12, le=1200)]
    task: TaskName | None = None


class GateReview(Part):
    """Follows each calibration, and is listed by no protocol."""

    kind: Literal["gates"] = "gates"


class Markers(Part):
    needs_eeg: ClassVar[bool] = True

    kind: Literal["markers"]
    seconds: Seconds
    conditions: ConditionNames
    task: TaskName | None = None


class Stimulation(Timed, Firing):
    """No task: a stimulus whenever one may come."""

    kind: Literal["stimulation"]
    seconds: Seconds
    max_stimuli: Trials | None = None
    catch_share: CatchShare = 0.0


class OutsideTask(Timed, Firing):
    """Another program chooses each condition and its window. It lasts `seconds` at most."""

    kind: Literal["outside-task"]
    seconds: Seconds
    max_stimuli: Trials
    muscle_state: Literal["rest", "any"] = "rest"


class Training(Part):
    kind: Literal["training"]
    task: TaskName
    trials: Trials

    def title(self, site_labels: Mapping[str, str]) -> str:
        return f"Training: {TASK_LABELS.get(self.task, self.task)}"


class TaskBlock(Firing):
    task: TaskName
    trials: Trials
    catch_share: CatchShare = 0.0
    muscle_state: Literal["rest", "any"] = "rest"

    def title(self, site_labels: Mapping[str, str]) -> str:
        return site_labels.get(self.site or "") or TASK_LABELS.get(self.task, self.task)


class Guess(Firing):
    """A short block in which the subject says of each stimulus whether it was active or sham."""

    kind: Literal["guess"]
    trials: Trials
    muscle_state: Literal["rest", "any"] = "rest"

    @property
    def traits(self) -> Traits:
        return super().traits._replace(task="guess")


class Navigation(Part):
    by_hand_s: ClassVar[float] = _BY_HAND_S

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


class Break(Part):
    kind: Literal["break"]
    seconds: Seconds


class Measurement(Timed, Firing):
    """So many stimuli of each condition, without a task."""

    label: Name | None = None
    trials: Annotated[Count, Field(le=2000)]
    interval_s: Range = (4.0, 6.0)
    catch_share: CatchShare = 0.0
    read_outs: tuple[Literal["mep", "tep", "power"], ...] = ("mep",)
    cue: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    cue_s: Annotated[NotNegative, Field(le=30)] = 1.0  # from the cue to the earliest stimulus

    @model_validator(mode="after")
    def _check_screen(self) -> Self:
        if self.cue and self.muscle_state == "active":
            raise ValueError("the subject's screen shows either the cue or the muscle. Remove cue")
        return self


class Series(Measurement):
    kind: Literal["series"]

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "MEPs" if "mep" in self.read_outs else "TEPs" if self.read_outs else "Stimuli"


class InputOutput(Measurement):
    needs_emg: ClassVar[bool] = True

    kind: Literal["input-output"]
    threshold: ThresholdName | None = None
    percents_of_threshold: Annotated[tuple[Positive, ...], Field(min_length=4, max_length=30)] = (
        tuple(map(float, range(90, 151, 10)))
    )

    @model_validator(mode="after")
    def _check_percents(self) -> Self:
        if len(set(self.percents_of_threshold)) < len(self.percents_of_threshold):
            raise ValueError("percents_of_threshold lists a share twice. Remove one")
        return self

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "Input-output curve"


class Rest(Timed):
    """Resting EEG, for its spectrum."""

    needs_eeg: ClassVar[bool] = True

    kind: Literal["rest"]
    label: Name | None = None
    seconds: Annotated[Seconds, Field(ge=10, le=1800)]

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "Resting EEG"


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
