"""The stages that prepare a visit, or fire nothing."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.form_events import ADVERSE_EVENT
from thetalock.model.forms import SHIPPED_TITLES, Questions, ShippedForm
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import lacks
from thetalock.model.motor.stimuli import AtSite
from thetalock.model.stage import ConditionNames, Part, Search, TaskName, Timed
from thetalock.model.stages.keys import BY_HAND_S, TASK, Label
from thetalock.model.stimulus import Output
from thetalock.model.table import (
    Positive,
    RuleError,
    Seconds,
    Share,
)
from thetalock.model.unusual import ZERO

_ROUNDS = 10  # a guess


class SignalCheck(Part):
    kind: Literal["signal-check"]
    """Measures noise and mains hum in every channel, and proposes the bad ones."""
    seconds: Annotated[Seconds, Field(ge=2, le=8)] = key(5.0, "Length (s)")


class ElectricalIntensity(Part):
    by_hand_s: ClassVar[float] = BY_HAND_S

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
    by_hand_s: ClassVar[float] = BY_HAND_S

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


class Navigation(Part):
    by_hand_s: ClassVar[float] = BY_HAND_S

    kind: Literal["navigation"] = key(..., "Navigation set-up")
    """A pause in which you register the subject and bring the coil to its target."""
    system: Annotated[str, Field(max_length=80)] = key("", "Navigation system")
    """The one to propose. The experimenter confirms it, or types another."""
    site: AtSite = key(None, empty="Every site of the visit")


class Break(Part):
    kind: Literal["break"]
    seconds: Seconds = key(..., "Length (s)")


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
    by_hand_s: ClassVar[float] = BY_HAND_S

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
