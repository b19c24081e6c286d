"""The stages that measure a nerve's thresholds, and a muscle's greatest contraction."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import Where, key
from thetalock.model.keys.shown import has
from thetalock.model.keys.tree import Tree
from thetalock.model.motor.stimuli import NERVE_THRESHOLDS, ThresholdName, threshold_words
from thetalock.model.stage import Part, Search, Traits
from thetalock.model.stages.keys import CatchShare
from thetalock.model.stages.searches import Interval, Method, SearchPulses
from thetalock.model.stimulus import Output
from thetalock.model.table import Count, Number, Positive, RuleError
from thetalock.model.unusual import ZERO

_FIVE_OF_TEN_PULSES, _RISING_PULSES = 50, 10  # guesses
_CRITERIA = {
    "sensory": "Sensory: the subject feels it",
    "twitch": "Twitch: you see the muscle move",
}


def _criterion(tree: Tree, at: Where) -> object:
    return tree.value((*at, "criterion"))


class NerveThreshold(Part):
    kind: Literal["nerve-threshold"]
    """Finds the current that the subject just feels, or that just makes a muscle twitch. Later
    currents can be multiples of it."""
    criterion: Literal["sensory", "twitch"] = key("sensory", "Kind of threshold", choices=_CRITERIA)
    name: ThresholdName = key("sensory", "Stored as", defines=NERVE_THRESHOLDS, implied=_criterion)
    """Currents choose a threshold by this name. By default it is the criterion."""
    nerve: Annotated[str, Field(min_length=1, max_length=100)] = key(
        "median nerve at the wrist", "Nerve and place"
    )
    """For the experimenter's reminder and the methods text."""
    method: Method = "maximum-likelihood"
    pulses: SearchPulses = 20
    """They count from the first response."""
    start_ma: Positive = key(1.0, "First current", usual=(0, 10, ZERO))
    step_ma: Annotated[Number, Field(ge=0.1, le=1)] = key(0.1, "Finest step")
    """No pulse is more than 1 mA above the one before."""
    interval_s: Interval = 2.0
    catch_share: CatchShare = key(0.0, shown_if=has("criterion", "sensory"))

    @model_validator(mode="before")
    @classmethod
    def _follow_criterion(cls, given: Any) -> Any:
        is_twitch = isinstance(given, dict) and str(given.get("criterion")).lower() == "twitch"
        return {"name": "twitch"} | given if is_twitch else given

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if abs(10 * self.step_ma - round(10 * self.step_ma)) > 1e-6:
            raise RuleError("currents are set in tenths of a mA. Round step_ma", "step_ma")
        return self

    @property
    def search(self) -> Search:
        pulses = _FIVE_OF_TEN_PULSES if self.method == "five-of-ten" else self.pulses
        return Search((Output.ELECTRICAL,), _RISING_PULSES + pulses, self.interval_s)

    def title(self, site_labels: Mapping[str, str]) -> str:
        return (words := threshold_words(self.name))[0].upper() + words[1:]


class MaximalContraction(Part):
    needs_emg: ClassVar[bool] = True
    lead_s: ClassVar[float] = 1.0  # from the call until the contraction counts

    kind: Literal["maximal-contraction"]
    """The subject tenses the target muscle as hard as they can. `contraction_percent` in `[motor]`
    is a share of the strongest second."""
    attempts: Annotated[Count, Field(le=10)] = 3
    hold_s: Annotated[Number, Field(ge=2, le=10)] = key(3.0, "Each is held for")
    rest_s: Annotated[Number, Field(ge=0, le=600)] = key(30.0, "Rest after each")

    @property
    def traits(self) -> Traits:
        seconds = self.attempts * (self.lead_s + self.hold_s + self.rest_s)
        return super().traits._replace(seconds=seconds)
