"""The stages that search: for the hot spot, and for thresholds."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from thetalock.model.keys.key import About, Where, key
from thetalock.model.keys.shown import has, lacks
from thetalock.model.keys.tree import Tree
from thetalock.model.moment.zone import Zone
from thetalock.model.motor.stimuli import AtSite, ThresholdName, threshold_words
from thetalock.model.stage import Part, Search, Traits
from thetalock.model.stages.keys import BY_HAND_S, CatchShare
from thetalock.model.stimulus import Output
from thetalock.model.table import (
    Count,
    Name,
    Percent,
    Positive,
    Seconds,
)
from thetalock.model.unusual import VOLTS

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
Criterion = Annotated[
    Literal["resting", "active", "1mV"],
    BeforeValidator(lambda word: "1mV" if str(word).replace(" ", "").lower() == "1mv" else word),
]
Extent = Annotated[Positive, Field(ge=10, le=120)]  # of a patch of scalp, in mm
_SEARCH_DEG, _SEARCH_LIFT_MM = 45.0, 10.0  # a search also tries the coil's direction
CRITERIA_UV = {"resting": 50.0, "active": 200.0, "1mV": 1000.0}
_FIVE_OF_TEN_PULSES, _PLACES = 50, 10  # guesses


def _criterion_uv(tree: Tree, at: Where) -> float | None:
    return CRITERIA_UV.get(tree.value((*at, "criterion")))


def _target_muscle(tree: Tree, _: Where) -> str:
    return str([*tree.value(("motor", "muscles")), "APB"][0])


def _first_level(tree: Tree, at: Where) -> str | None:
    return None if tree.value((*at, "criterion")) == "resting" else "auto"  # from the resting one


class HotSpot(Part):
    needs_emg: ClassVar[bool] = True
    by_hand_s: ClassVar[float] = BY_HAND_S

    kind: Literal["hot-spot"] = key(..., "Hot-spot search")
    """You move the coil from place to place, and the places are ranked by their MEPs."""
    muscle: Name | None = key(None, "Muscle's channel", empty="the target in [motor]")
    also: AlsoMuscles = ()
    any_muscle: AnyMuscle = False
    start_percent: FirstLevel = 55.0
    pulses_per_place: Annotated[Count, Field(le=10)] = key(3, "Pulses at each place")
    interval_s: Interval = 4.0
    hands_free: bool = key(False, "Hands-free")
    """Pulses come by themselves whenever the coil rests at a place. It needs navigation."""
    round_pulses: Annotated[Count, Field(le=100)] = key(
        30, "Pulses in a round", only_if=has("hands_free")
    )
    """After each round you search on, change the intensity, or take the best place."""
    size_mm: Extent = key(50.0, "Side of the square to search", only_if=has("hands_free"))

    @property
    def zone(self) -> Zone | None:
        half_mm = self.size_mm / 2
        return Zone(half_mm, half_mm, _SEARCH_DEG, _SEARCH_LIFT_MM) if self.hands_free else None

    @property
    def traits(self) -> Traits:
        return super().traits._replace(muscle_state="rest")

    @property
    def search(self) -> Search:
        pulses = self.round_pulses if self.hands_free else _PLACES * self.pulses_per_place
        return Search((Output.TMS,), pulses, self.interval_s)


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
    or_typed: bool = key(False, "Type it in if the rig lacks that channel", rare=True)
    """Otherwise the visit does not start on such a rig."""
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
