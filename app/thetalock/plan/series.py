"""The order of a series' stimuli, and which arm a visit has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thetalock.model import stages
from thetalock.model.protocol import Protocol
from thetalock.plan.aim import aim


@dataclass(frozen=True)
class SeriesTrial:
    number: int  # from 1 in its series
    condition: str
    percent_of_threshold: float  # NaN outside a curve
    interval_s: float  # since the stimulus before
    aim: dict[str, Any]


def plan_series(
    protocol: Protocol,
    stage: stages.Measurement,
    rng: np.random.Generator,
    *,
    cap: int | None,
    by_hand: bool,
) -> tuple[SeriesTrial, ...]:
    """In shuffled rounds, so that drift falls on all alike. A cap leaves at least one round."""
    shares = getattr(stage, "percents_of_threshold", [math.nan])
    kinds = [(name, share) for name in stage.conditions for share in shares]
    order = [kinds[n] for _ in range(stage.trials) for n in rng.permutation(len(kinds))]
    order = order[: max(cap, len(kinds))] if cap else order
    if by_hand:
        order = _grouped(order, [_panel(protocol, stage, *kind) for kind in order])
    locked = any(protocol.conditions[name].phase_deg != "any" for name in stage.conditions)
    trials = []
    for number, (name, share) in enumerate(order, 1):
        condition = protocol.conditions[name]
        gated_control = condition.phase_deg == "any" and not condition.open_loop
        gated_control &= not condition.state or condition.state.second_phase_deg is None
        if gated_control and locked and stage.match_intervals:  # it then waits as they do
            condition = condition.model_copy(update={"phase_deg": "uniform"})
        interval_s = float(rng.uniform(*stage.interval_s))
        trials.append(SeriesTrial(number, name, share, interval_s, aim(condition, rng)))
    return tuple(trials)


def _panel(protocol: Protocol, stage: stages.Measurement, name: str, share: float) -> object:
    """What a hand must set on the TMS stimulator."""
    condition = protocol.condition_at(stage, name, share)
    pair = condition.tms and condition.tms.conditioning
    return *protocol.levels(condition), pair and (pair.lead_ms, pair.stimulator)


def _grouped(order: list[tuple[str, float]], panels: list[object]) -> list[tuple[str, float]]:
    """Each setting comes in two runs, mirrored as in ABCCBA, which cancels a steady drift."""
    runs: dict[object, list[tuple[str, float]]] = {}
    for kind, panel in zip(order, panels, strict=True):
        runs.setdefault(panel, []).append(kind)
    there = [kind for run in runs.values() for kind in run[: len(run) // 2]]
    return there + [kind for run in reversed(runs.values()) for kind in run[len(run) // 2 :]]


def choose_arm(arms: Sequence[str], rank: int, visit: int | None, study: int) -> str:
    """`study` shuffles the arms, so that their order in the protocol tells nothing.

    Between subjects, each successive group of as many subjects as arms fills all arms. Within
    them, a Williams square puts every arm equally often at each visit, and after each other arm.
    """
    count = len(arms)
    if visit is None:
        group, place = divmod(rank % 2**32, count)
        return arms[int(np.random.default_rng([study, group]).permutation(count)[place])]
    steps = [(n + 1) // 2 if n % 2 else -(n // 2) for n in range(count)]
    mirrored = count % 2 and rank // count % 2
    step = (steps[::-1] if mirrored else steps)[(visit - 1) % count]
    return arms[int(np.random.default_rng(study).permutation(count)[(rank + step) % count])]
