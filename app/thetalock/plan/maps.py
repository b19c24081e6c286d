"""The place of each trial of a map. A trial's variant names it, as in "-10, 20"."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.moment.zone import Spot
from thetalock.plan.trials import Trial


def as_series(stage: stages.Measurement) -> stages.Measurement:
    """With the trials of all places as its `trials`."""
    if isinstance(stage, stages.MotorMap):
        return stage.model_copy(update={"trials": stage.rounds})
    return stage


def with_places(
    stage: stages.Measurement, trials: Sequence[Trial], rng: np.random.Generator
) -> tuple[Trial, ...]:
    """A grid's places come in random order, so that a drift makes no slope on the map."""
    if not (isinstance(stage, stages.MotorMap) and (places := stage.places)):
        return tuple(trials)
    order = [places[n] for n in rng.permutation(len(places))]
    # A short rehearsal spreads its few trials over as many places as it can.
    planned = Counter(trial.condition for trial in trials if trial.condition != CATCH)
    at_each = max(max(planned.values(), default=0) // len(places), 1)
    given, placed, (x_mm, y_mm) = Counter[str](), [], order[0]
    for trial in trials:
        if trial.condition != CATCH:  # which stays at the place before it
            x_mm, y_mm = order[given[trial.condition] // at_each % len(order)]
            given[trial.condition] += 1
        placed.append(replace(trial, content=replace(trial.content, variant=f"{x_mm:g}, {y_mm:g}")))
    return tuple(placed)


def place_of(trial: Trial) -> Spot | None:
    """None in a walk."""
    x_mm, comma, y_mm = trial.content.variant.partition(",")
    return (float(x_mm), float(y_mm)) if comma else None


def place_words(spot: Spot) -> str:
    """For a coil that is placed by marks on the cap."""
    ways = zip(
        spot, ("to the subject's right", "forward"), ("to the subject's left", "back"), strict=True
    )
    said = [f"{abs(mm):g} mm {plus if mm > 0 else minus}" for mm, plus, minus in ways if mm]
    return (
        f"{' and '.join(said)}, from the middle of the map" if said else "to the middle of the map"
    )
