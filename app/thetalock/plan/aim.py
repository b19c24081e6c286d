"""The moment at which a condition aims."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from thetalock.model.design.conditions import CATCH, Condition
from thetalock.plan.trials import Trial, target_deg


def aim(condition: Condition, rng: np.random.Generator) -> dict[str, Any]:
    """The fields of a Request that say which moment it waits for."""
    return {"target_deg": target_deg(condition.phase_deg, rng), "open_loop": condition.open_loop}


def trial_aim(
    trial: Trial, conditions: Mapping[str, Condition], rng: np.random.Generator
) -> dict[str, Any]:
    """The same for a planned trial, given its block's conditions.

    A catch trial waits as one of those with its phase does, so that its timing tells nothing.
    """
    if trial.condition != CATCH:
        return {"target_deg": trial.target_deg, "open_loop": conditions[trial.condition].open_loop}
    phases = ["any"] if math.isnan(trial.target_deg) else [trial.target_deg, "uniform"]
    alike = ([n for n, each in conditions.items() if each.phase_deg == phase] for phase in phases)
    names = next(filter(None, alike))
    name = names[rng.integers(len(names))]
    return {
        "target_deg": trial.target_deg,
        "open_loop": conditions[name].open_loop,
        "waits_as": name if conditions[name].state else "",
    }
