"""What a protocol is for: an outcome, a contrast, covariates and the smallest effect."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.analysis.ranges import Bound, Response
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import a_stage, either, has, has_eeg, has_muscles
from thetalock.model.table import Name, Number, RuleError, Table

OutcomeName = Literal[
    "mep",
    "mep-area",
    "mep-latency",
    "silent-period",
    "emg-reaction-time",
    "accuracy",
    "response-time",
    "d-prime",
    "criterion",
    "rating",
    "tep",
    "erp",
    "induced-power",
    "resting-power",
    "map-area",
    "map-volume",
    "column",
]
PERCENT = "%"  # of a change; such an outcome is tested as its logarithm
# Each outcome's words, and the unit of an effect on it.
OUTCOMES: dict[OutcomeName, tuple[str, str]] = {
    "mep": ("MEP size", PERCENT),
    "mep-area": ("MEP area", PERCENT),
    "mep-latency": ("MEP latency", "ms"),
    "silent-period": ("silent period", "ms"),
    "emg-reaction-time": ("reaction time in the EMG", "ms"),
    "accuracy": ("accuracy", "points"),
    "response-time": ("response time", "ms"),
    "d-prime": ("d\u2032", ""),
    "criterion": ("criterion", ""),
    "rating": ("rating", "points"),
    "tep": ("TEP", "µV"),
    "erp": ("ERP", "µV"),
    "induced-power": ("induced power", "dB"),
    "resting-power": ("resting power", "dB"),
    "map-area": ("map area", PERCENT),
    "map-volume": ("map volume", PERCENT),
    "column": ("a column of the table of trials", ""),
}
OF_EMG = "mep", "mep-area", "mep-latency", "silent-period"
OF_MAPS = "map-area", "map-volume"
OF_TASKS = (
    "emg-reaction-time",
    "accuracy",
    "response-time",
    "d-prime",
    "criterion",
    "rating",
    "column",
)
OF_MUSCLES = (*OF_EMG, *OF_MAPS, "emg-reaction-time")
OF_WINDOWS, OF_BANDS = ("tep", "erp"), ("induced-power", "resting-power")
BANDS_HZ = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
PHASE, AMPLITUDE, INTENSITY, DRIFT = "phase", "amplitude", "intensity", "drift"
MAP_DISTANCE = "map-distance"
PREDICTORS = {
    PHASE: "the phase at the stimulus",
    AMPLITUDE: "the rhythm's amplitude",
    "second-amplitude": "the second rhythm's amplitude",
    "beta-amplitude": "the amplitude of beta before a phosphene",
    "locking": "the two rhythms' phase locking",
    INTENSITY: "the intensity",
    MAP_DISTANCE: "the distance from a map's middle",
    "interval": "the preceding interval",
    "rest": "the muscle's level of rest",
}
NO_COVARIATES = "none"
_METHODS = {"subjects": "One estimate for each subject", "mixed": "A mixed model on the trials"}
_Names = Annotated[tuple[Name, ...], Field(max_length=50)]


def _some(label: str, **about: Any) -> Any:
    return key((), label, empty="all, pooled", **about)


class Question(Table):
    """Of a list, one entry chooses trials, two are the first minus the second, and more ask for
    any difference. Several such lists ask for their interaction."""

    name: Annotated[str, Field(min_length=1, max_length=200)] = key(..., "The question, in words")
    primary: bool = key(True, "Primary")
    """The primary questions are corrected together, and head the report. Keep them to three."""
    outcome: OutcomeName = key(
        ..., choices={name: w[0].upper() + w[1:] for name, (w, _) in OUTCOMES.items()}
    )
    column: Name | None = key(None, "Its column", only_if=has("outcome", "column"))
    """A column of numbers in the table of trials."""
    muscle: Name | None = key(
        None, "In the muscle", only_if=has("outcome", *OF_MUSCLES), empty="the target"
    )
    task: Name | None = key(
        None, "In the task", only_if=has("outcome", *OF_TASKS), empty="all, pooled"
    )
    """Its name, perhaps with a variant, as in `visuospatial mirrored`."""
    window_ms: Response | None = key(
        None, "In the window", only_if=has("outcome", *OF_WINDOWS), empty="the first"
    )
    """One of those that `[analysis]` lists for this potential."""
    band: Literal["theta", "alpha", "beta"] | None = key(
        None, "In the band", only_if=has("outcome", *OF_BANDS), empty="that of the signal"
    )
    stage: Name | None = key(None, "In the stage", rare=True, empty="all, pooled")
    """The `label` of a series."""
    conditions: _Names = _some("Conditions", refers="conditions", editor="ordered")
    """Two are the first minus the second; more ask for any difference; one chooses its trials."""
    controls: _Names = key((), "Their controls", refers="conditions", editor="ordered")
    """One for each condition, or one for all. Each is first taken from its condition."""
    weights: Annotated[tuple[Number, ...], Field(max_length=50)] = key(
        (), "Their weights", rare=True
    )
    """One for each condition, summing to 0: `[1, 1, -2]` is the mean of two minus the third."""
    times: _Names = _some(
        "Times", refers="times", editor="ordered", shown_if=a_stage("when", "after")
    )
    """`before`, `after` or, say, `after 15 min`. `["after", "before"]` is the change."""
    arms: _Names = _some("Arms", refers="arms", shown_if=has("/arms"), editor="ordered")
    sites: _Names = _some("Sites", refers="sites", shown_if=has("/sites"), editor="ordered")
    factor: Name | None = key(None, "Also compare by the column", rare=True)
    """A column of a task's table of trials, or `variant`."""
    levels: _Names = key((), "Its values", only_if=has("factor"))
    predictor: Name | None = key(
        None,
        "Follows",
        choices={name: w[0].upper() + w[1:] for name, w in PREDICTORS.items()},
        shown_if=either(has_eeg, has_muscles, has("/tasks")),
    )
    """`phase` is a cosine, and `amplitude`, `intensity` or a column of the trials a slope. The
    conditions then only choose trials, and the controls' slope is taken from theirs."""
    covariates: _Names = key((), "Allow for", rare=True, empty="the usual ones")
    """`drift`, any predictor, or `none`."""
    smallest_effect: Bound = key(None, "Smallest effect of interest")
    """In the outcome's unit: % for MEP size, points of accuracy, ms, µV or dB."""
    method: Literal["subjects", "mixed"] = key("subjects", "Tested by", choices=_METHODS)
    """Across subjects. A single subject is tested on their trials."""

    @property
    def unit(self) -> str:
        return OUTCOMES[self.outcome][1]

    @property
    def compares_conditions(self) -> bool:
        return bool(self.controls) or (len(self.conditions) > 1 and not self.predictor)

    @property
    def asks(self) -> dict[str, object]:
        """All but its wording. Two questions with this in common are one."""
        return self.model_dump(exclude={"name"})

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("conditions", "times", "arms", "sites", "levels", "covariates"):
            if len(set(listed := getattr(self, name))) < len(listed):
                raise RuleError(f"{name} lists an entry twice. Remove one", name)
        for name, outcomes in _ONLY_FOR.items():
            if getattr(self, name) and self.outcome not in outcomes:
                raise RuleError(f"The outcome '{self.outcome}' has no {name}. Remove it", name)
        if self.outcome == "column" and not self.column:
            raise RuleError("Name the column that holds this outcome", "column")
        if bool(self.factor) != bool(self.levels):
            raise RuleError("Give factor, a column, together with levels, its values", "levels")
        if self.controls and len(self.controls) not in (
            len(self.conditions) > 0,
            len(self.conditions),
        ):
            raise RuleError("Give one control for each condition, or one for all", "controls")
        if set(self.controls) & set(self.conditions):
            raise RuleError("A condition cannot be a control too. Remove it from one", "controls")
        if len(set(self.controls)) == 1 and len(self.conditions) > 1 and self.weights:
            raise RuleError("One control for all drops out of weights. Remove it", "controls")
        if self.weights:
            self._check_weights()
        lists = self.times, self.arms, self.sites, self.levels
        if not (self.predictor or self.compares_conditions or max(map(len, lists)) > 1):
            raise RuleError(
                "It compares nothing. Name two conditions, times, arms or sites, or a predictor",
                "conditions",
            )
        if NO_COVARIATES in self.covariates and self.covariates[1:]:
            raise RuleError("'none' cannot stand beside a covariate. Remove one", "covariates")
        if MAP_DISTANCE in self.covariates:
            raise RuleError(f"'{MAP_DISTANCE}' can only be the predictor. Remove it", "covariates")
        if self.predictor in self.covariates:
            raise RuleError("The predictor cannot be a covariate too. Remove it", "covariates")
        return self

    def _check_weights(self) -> None:
        if self.predictor:
            raise RuleError(
                "With a predictor, the conditions are pooled. Remove weights", "weights"
            )
        if len(self.weights) != len(self.conditions):
            raise RuleError("Give one weight for each condition", "weights")
        if not (total := sum(map(abs, self.weights))):
            raise RuleError("Weights that are all 0 compare nothing. Correct them", "weights")
        if abs(sum(self.weights)) > 1e-3 * total:
            raise RuleError("The weights must sum to 0, as [1, 1, -2] do. Correct them", "weights")


_ONLY_FOR = {
    "column": ("column",),
    "muscle": OF_MUSCLES,
    "task": OF_TASKS,
    "window_ms": OF_WINDOWS,
    "band": OF_BANDS,
}
