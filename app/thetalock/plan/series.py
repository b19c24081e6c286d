"""The order of a series' stimuli."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH, Condition
from thetalock.model.design.design import Variant
from thetalock.model.events import SERIES_TASK
from thetalock.model.stimulus import NO_STIMULUS, Output
from thetalock.plan.trials import Aim, Content, Trial

_UNKNOWN = Condition(phase_deg="any")  # in a draft that names a condition which it lacks


def plan_series(
    stage: stages.Measurement,
    variants: Sequence[Variant],
    conditions: Mapping[str, Condition],
    intervals_s: tuple[float, float],
    rng: np.random.Generator,
    *,
    cap: int | None,
    by_hand: bool,
) -> tuple[Trial, ...]:
    """In shuffled rounds, so that drift falls on all alike. A cap leaves at least one round."""
    order = [variants[n] for _ in range(stage.trials) for n in rng.permutation(len(variants))]
    order = order[: max(cap, len(variants))] if cap else order
    own = {name: conditions.get(name, _UNKNOWN) for name, _, _ in variants}
    locked = stage.match_intervals and any(each.phase_deg != "any" for each in own.values())

    def trial(name: str, share: float) -> Trial:
        condition = own[name]
        gated_control = condition.phase_deg == "any" and not condition.open_loop
        gated_control &= not condition.state or condition.state.second_phase_deg is None
        if gated_control and locked:  # it then waits as they do
            condition = condition.model_copy(update={"phase_deg": "uniform"})
        variant = "" if math.isnan(share) else f"{share:g} %"
        content = Content.paced(float(rng.uniform(*intervals_s)), variant)
        return Trial(0, SERIES_TASK, name, content, Aim.of(condition, rng))

    order = _grouped(order) if by_hand else order
    trials = [replace(trial(name, share), stimulus=stimulus) for name, share, stimulus in order]
    for _ in range(catch_trials(stage, len(order))):
        like = trial(variants[int(rng.integers(len(variants)))].condition, math.nan)
        aim = like.aim.as_catch(like.condition)
        catch = replace(like, condition=CATCH, aim=aim, stimulus=NO_STIMULUS)
        trials.insert(rng.integers(len(trials) + 1), catch)
    return tuple(replace(each, number=number) for number, each in enumerate(trials, 1))


def catch_trials(stage: stages.Measurement, others: int) -> int:
    return round(others * stage.catch_share / (1 - stage.catch_share))


def _grouped(order: list[Variant]) -> list[Variant]:
    """Each setting of the dial comes in two runs, mirrored as in ABCCBA, which cancels a drift."""
    runs: dict[str, list[Variant]] = {}
    for variant in order:
        stimulus, first = variant.stimulus, variant.stimulus.conditioning
        lead_s = round(stimulus.test.at_s - first.at_s, 6) if first else 0
        dials = f"{stimulus.dial(Output.TMS)} {stimulus.dial(Output.TMS2)} {lead_s}"
        runs.setdefault(dials, []).append(variant)
    there = [each for run in runs.values() for each in run[: len(run) // 2]]
    return there + [each for run in reversed(runs.values()) for each in run[len(run) // 2 :]]
