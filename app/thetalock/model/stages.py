"""The stages that a protocol can list."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from thetalock.model.form_events import ADVERSE_EVENT
from thetalock.model.forms import SHIPPED_TITLES, Questions, ShippedForm
from thetalock.model.keys.key import About, Where, key
from thetalock.model.keys.shown import a_stage, has, lacks
from thetalock.model.keys.tree import Tree
from thetalock.model.motor.stimuli import AtSite, Threshold, ThresholdName, threshold_words
from thetalock.model.stage import ConditionNames, Firing, Part, Search, TaskName, Timed, Traits
from thetalock.model.stimulus import Output
from thetalock.model.table import (
    Count,
    Name,
    NotNegative,
    Percent,
    Positive,
    RuleError,
    Seconds,
    Share,
)
from thetalock.model.task_settings import Range
from thetalock.model.unusual import VOLTS, ZERO

Method = Annotated[
    Literal["maximum-likelihood", "five-of-ten"],
    About(help="Five of ten finds the lowest level with 5 responses in 10. The other is quicker."),
]
SearchPulses = Annotated[Count, Field(le=200), About(shown_if=has("method", "maximum-likelihood"))]
FirstLevel = Annotated[
    Percent, About("First intensity (% of output)", usual=(2, 80, "Few thresholds lie that high."))
]
Interval = Annotated[Seconds, About("Time between pulses", usual=(0, 60))]
AlsoMuscles = Annotated[tuple[Name, ...], Field(max_length=15), About("Also show the muscles")]
AnyMuscle = Annotated[
    bool,
    About(
        "Count those muscles too",
        "A pulse's response is the largest of them all, and all must be at rest.",
        shown_if=has("also"),
    ),
]
Label = Annotated[Name | None, About("Shown as", "What the console and the report call it.")]
_TASKS = {"sternberg": "Sternberg: letters", "visuospatial": "Visuospatial: squares"}
TASK = About(choices=_TASKS | {"phosphene": "Phosphene rating", "fixation": "Fixation cross"})
Trials = Annotated[Count, Field(le=10_000)]
CatchShare = Annotated[Share, Field(lt=1), About("Share of trials without a pulse (0 to 1)")]
Curve = Annotated[tuple[Positive, ...], Field(min_length=4, max_length=30)]
Criterion = Annotated[
    Literal["resting", "active", "1mV"],
    BeforeValidator(lambda word: "1mV" if str(word).replace(" ", "").lower() == "1mv" else word),
]
CRITERIA_UV = {"resting": 50.0, "active": 200.0, "1mV": 1000.0}
TASK_LABELS = {"sternberg": "Sternberg", "phosphene": "phosphenes"}
# Guesses, for the stages that a person steers.
_FIVE_OF_TEN_PULSES, _PLACES, _ROUNDS, _BY_HAND_S = 50, 10, 10, 120.0


def _criterion_uv(tree: Tree, at: Where) -> float | None:
    return CRITERIA_UV.get(tree.value((*at, "criterion")))


def _target_muscle(tree: Tree, _: Where) -> str:
    return str([*tree.value(("motor", "muscles")), "APB"][0])


def _first_level(tree: Tree, at: Where) -> str | None:
    return None if tree.value((*at, "criterion")) == "resting" else "auto"  # from the resting one


class SignalCheck(Part):
    kind: Literal["signal-check"]
    """Measures noise and mains hum in every channel, and proposes the bad ones."""
    seconds: Annotated[Seconds, Field(ge=2, le=8)] = key(5.0, "Length (s)")


class HotSpot(Part):
    needs_emg: ClassVar[bool] = True
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["hot-spot"] = key(..., "Hot-spot search")
    """You move the coil from place to place, and the places are ranked by their MEPs."""
    muscle: Name | None = key(None, "Muscle's channel", empty="the target in [motor]")
    also: AlsoMuscles = ()
    any_muscle: AnyMuscle = False
    start_percent: FirstLevel = 55.0
    pulses_per_place: Annotated[Count, Field(le=10)] = key(3, "Pulses at each place")
    interval_s: Interval = 4.0

    @property
    def traits(self) -> Traits:
        return super().traits._replace(muscle_state="rest")

    @property
    def search(self) -> Search:
        return Search((Output.TMS,), _PLACES * self.pulses_per_place, self.interval_s)


class MotorThreshold(Part):
    kind: Literal["motor-threshold"]
    """Finds a threshold and stores it under a name. Later intensities can be a share of it."""
    name: ThresholdName = key("motor", "Stored as", defines="thresholds")
    """Intensities choose a threshold by this name."""
    criterion: Criterion = key(
        "resting", "Kind of threshold", choices={"1mV": "Intensity for 1 mV"}
    )
    """Resting: 50 µV at rest. Active: 200 µV in a contracted muscle. Or MEPs of 1 mV at rest."""
    muscle: str = key(
        "APB", "Muscle's channel", choices={"": "No EMG: type it in"}, implied=_target_muscle
    )
    """By default the target in `[motor]`. With "" the threshold is typed in."""
    also: AlsoMuscles = ()
    any_muscle: AnyMuscle = key(False, only_if=lacks("criterion", "active"))
    stimulator: Literal["first", "second"] = "first"
    """The second is the rig's `[tms2]`."""
    site: AtSite = key(None, empty="The motor hot spot")
    method: Method = "maximum-likelihood"
    pulses: SearchPulses = 25
    start_percent: FirstLevel = key(45.0, implied=_first_level)
    mep_uv: Positive = key(50.0, "Least response", shown_if=has("muscle"), implied=_criterion_uv)
    """From peak to peak. By default it follows the criterion."""
    max_rest_uv: Positive = key(
        50.0, "At rest below", usual=(1, 300), shown_if=lacks("criterion", "active"), rare=True
    )
    """A trial with more activity before the pulse is done again."""
    interval_s: Interval = 4.0
    exclude_above_percent: Percent = key(
        70.0, "Exclude above (% of output)", shown_if=has("criterion", "resting")
    )

    @model_validator(mode="before")
    @classmethod
    def _follow_criterion(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "mep_uv" in given:
            return given
        word = str(given.get("criterion")).replace(" ", "").lower()
        sizes_uv = [uv for name, uv in CRITERIA_UV.items() if name.lower() == word]
        return given | {"mep_uv": sizes_uv[0]} if sizes_uv else given

    @model_validator(mode="after")
    def _check_muscles(self) -> Self:
        if self.any_muscle and self.criterion == "active":
            raise ValueError("only one muscle's contraction is checked. Remove any_muscle")
        return self

    def doubts(self) -> Mapping[str, str]:
        usual_uv = CRITERIA_UV[self.criterion]
        usual = f"The {self.criterion} threshold's criterion is {usual_uv:g} µV."
        hint = VOLTS if self.mep_uv < usual_uv else usual
        text = f"mep_uv is {self.mep_uv:g}, far outside custom. {hint}"
        return {} if usual_uv / 5 <= self.mep_uv <= 6 * usual_uv else {"mep_uv": text}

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
    """Finds the intensity at which the subject sees phosphenes, at one site."""
    site: Name = key(..., "Coil's site", refers="sites")
    method: Method = "five-of-ten"
    pulses: SearchPulses = 25
    start_percent: FirstLevel = 50.0
    max_percent: Percent = key(90.0, "Highest (% of output)")
    interval_s: Interval = 3.0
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
    """Matches the current against the conditions' TMS, and tests whether the subject bears both."""
    site: AtSite = None
    start_ma: Positive = key(2.0, "First current", usual=(0, 10, ZERO))
    step_ma: Positive = key(1.0, usual=(0, 5, ZERO))
    single_pulses: bool = key(False, "Use single pulses", rare=True)
    """At `[intensity]`, in place of the conditions' own bursts."""

    @property
    def search(self) -> Search:
        return Search((Output.TMS, Output.ELECTRICAL), _ROUNDS, 1.0, at_intensity=True)


class MaskingNoise(Part):
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["masking-noise"]
    """Sets the loudness of the noise that hides the coil's click."""
    site: AtSite = None
    click: str | None = key(None, "Recording of the click", path=bool, empty="a synthetic click")
    """A WAV file of up to 50 MB."""
    click_share: Share = key(0.8, "Shaped like the click (0 to 1)")
    """The rest of the noise is white."""

    @property
    def search(self) -> Search:
        return Search((Output.TMS,), _ROUNDS, 1.0, at_intensity=True)


class Calibration(Part):
    needs_eeg: ClassVar[bool] = True

    kind: Literal["calibration"]
    """Records EEG, fits the phase estimator and proposes the gates. It comes before any stimulus
    that waits for the EEG."""
    seconds: Annotated[Seconds, Field(ge=12, le=1200)] = key(..., "Length (s)")
    """A beamformer needs 20 clean ones."""
    task: Annotated[TaskName | None, TASK] = None


class GateReview(Part):
    """Follows each calibration, and is listed by no protocol."""

    kind: Literal["gates"] = "gates"


class Markers(Part):
    needs_eeg: ClassVar[bool] = True

    kind: Literal["markers"] = key(..., "Markers only")
    """Decides as if to stimulate, and fires nothing. It shows how well the phase is hit."""
    seconds: Seconds = key(..., "Length (s)")
    conditions: ConditionNames
    task: Annotated[TaskName | None, TASK] = None


class Stimulation(Timed, Firing):
    """No task: a stimulus whenever one may come."""

    kind: Literal["stimulation"] = key(..., "Free-running stimulation")
    """Fires whenever the gates, the phase and the least interval allow, for a fixed time."""
    seconds: Seconds = key(..., "Length (s)")
    max_stimuli: Trials | None = key(None, "Most stimuli")
    catch_share: CatchShare = 0.0


class OutsideTask(Timed, Firing):
    """Another program chooses each condition and its window. It lasts `seconds` at most."""

    kind: Literal["outside-task"] = key(..., "Your own task")
    """Your program, in PsychoPy for instance, asks over LSL for one of these conditions at a
    time."""
    seconds: Seconds = key(..., "Longest duration (s)")
    max_stimuli: Trials = key(..., "Most stimuli")
    muscle_state: Literal["rest", "any"] = "rest"


class Training(Part):
    kind: Literal["training"] = key(..., "Task training")
    """Trials with feedback, and without stimuli."""
    task: Annotated[TaskName, TASK]
    trials: Trials

    def title(self, site_labels: Mapping[str, str]) -> str:
        return f"Training: {TASK_LABELS.get(self.task, self.task)}"


class TaskBlock(Firing):
    task: Annotated[TaskName, TASK]
    trials: Trials = key(..., "Trials, of all conditions")
    catch_share: CatchShare = 0.0
    muscle_state: Literal["rest", "any"] = "rest"

    def title(self, site_labels: Mapping[str, str]) -> str:
        return site_labels.get(self.site or "") or TASK_LABELS.get(self.task, self.task)


class Guess(Firing):
    """A short block in which the subject says of each stimulus whether it was active or sham."""

    kind: Literal["guess"] = key(..., "Guess: active or sham?")
    """The subject says of each stimulus whether it was active. It shows whether the blinding
    held."""
    trials: Trials = key(..., "Trials, of all conditions")
    muscle_state: Literal["rest", "any"] = "rest"

    @property
    def traits(self) -> Traits:
        return super().traits._replace(task="guess")


class Navigation(Part):
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["navigation"] = key(..., "Navigation set-up")
    """A pause in which you register the subject and bring the coil to its target."""
    system: Annotated[str, Field(max_length=80)] = key("", "Navigation system")
    """The one to propose. The experimenter confirms it, or types another."""
    site: AtSite = key(None, empty="Every site of the visit")


class Blocks(Timed):
    """The listed blocks in turn, `repeats` times over."""

    kind: Literal["blocks"] = key(..., "Task blocks")
    """Trials of a task on the subject's screen, each with a stimulus. The blocks run in turn."""
    blocks: Annotated[tuple[TaskBlock, ...], Field(min_length=1, max_length=20)] = key(
        ..., entry="block", fresh={"task": "fixation", "trials": 40}
    )
    repeats: Annotated[Count, Field(le=50)] = key(1, "Rounds of all blocks")
    break_s: NotNegative = key(0.0, "Break between blocks", usual=(0, 7200))
    counterbalance: bool = key(True, "Let the subject's number choose the first block")
    refit: bool = key(
        False,
        "Fit the estimator again before later blocks",
        shown_if=a_stage("kind", "calibration"),
    )
    """It adds the last five minutes of the block before."""


class Break(Part):
    kind: Literal["break"]
    seconds: Seconds = key(..., "Length (s)")


class Measurement(Timed, Firing):
    """So many stimuli of each condition, without a task."""

    label: Label = None
    trials: Annotated[Count, Field(le=2000)] = key(..., "Trials of each condition")
    """In a curve, at each intensity. One whose MEP is rejected is given again."""
    interval_s: Range = key((4.0, 6.0), "Time between stimuli", usual=(0, 60))
    """Each wait is drawn evenly between these two times."""
    catch_share: CatchShare = 0.0
    read_outs: tuple[Literal["mep", "tep", "power"], ...] = key(
        ("mep",), "Read-outs", choices={"mep": "MEPs", "tep": "TEPs", "power": "Induced power"}
    )
    cue: Annotated[str, Field(min_length=1, max_length=200)] | None = key(
        None, "Cue on the subject's screen", rare=True
    )
    """Words that the subject sees before each stimulus, such as what to imagine."""
    cue_s: Annotated[NotNegative, Field(le=30)] = key(1.0, "Cue leads by", shown_if=has("cue"))

    @model_validator(mode="after")
    def _check_screen(self) -> Self:
        if self.cue and self.muscle_state == "active":
            raise ValueError("the subject's screen shows either the cue or the muscle. Remove cue")
        return self


class Series(Measurement):
    kind: Literal["series"]
    """So many stimuli of each condition, in random order and without a task."""

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "MEPs" if "mep" in self.read_outs else "TEPs" if self.read_outs else "Stimuli"


class InputOutput(Measurement):
    needs_emg: ClassVar[bool] = True

    kind: Literal["input-output"] = key(..., "Input-output curve")
    """Each condition at each intensity, in random order. A sigmoid is fitted to the MEPs."""
    threshold: Threshold = key(None, empty="The condition's own")
    percents_of_threshold: Curve = key(
        tuple(map(float, range(90, 151, 10))), "Intensities (% of threshold)", usual=(10, 200)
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

    kind: Literal["rest"] = key(..., "Resting EEG")
    """Records EEG without stimuli, for its spectrum."""
    label: Label = None
    seconds: Annotated[Seconds, Field(ge=10, le=1800)] = key(..., "Length (s)")

    def title(self, site_labels: Mapping[str, str]) -> str:
        return "Resting EEG"


class FormStage(Part):
    by_hand_s: ClassVar[float] = _BY_HAND_S

    kind: Literal["form"] = key(..., "Form")
    """A list of questions. An answer can bar every pulse until a named person has decided."""
    form: ShippedForm | None = key(
        None, "Shipped form", choices=SHIPPED_TITLES, empty="The questions below"
    )
    label: Label = None
    asks: Literal["experimenter", "subject"] = key("experimenter", "Who answers")
    """The experimenter in the console, or the subject on their screen with buttons or mouse."""
    once: bool = key(False, "Ask only until it was once answered")
    """Otherwise it is asked at each visit."""
    questions: Questions = key((), entry="question", only_if=lacks("form"))
    """In place of a shipped form. They are stored under the stage's `label`."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if bool(self.form) == bool(self.questions):
            raise RuleError("name a shipped form, or list questions, but not both", "form")
        if self.questions and self.label in (None, ADVERSE_EVENT):
            raise RuleError("a form with its own questions needs its own label. Add one", "label")
        if len({each.key for each in self.questions}) < len(self.questions):
            raise RuleError("two questions have one key. Change one", "questions")
        return self

    @property
    def name(self) -> str:
        """Under which its answers are stored."""
        return self.form or self.label or ""

    def title(self, site_labels: Mapping[str, str]) -> str:
        return SHIPPED_TITLES.get(self.name, self.name)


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
    | Rest
    | FormStage,
    Field(discriminator="kind"),
]
