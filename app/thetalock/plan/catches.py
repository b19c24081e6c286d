"""Catch trials for each timing, whose average takes the ongoing EEG out of a response."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.timing import locks_to_eeg, selects_eeg, timing_of
from thetalock.model.motor.arms import ARM
from thetalock.model.stimulus import NO_STIMULUS
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial

_APART = 4.0  # trials from the one that it copies: near, so that drift falls on both alike


def with_catches(
    trials: Sequence[Trial], step: Step, design: Design, rng: np.random.Generator
) -> tuple[Trial, ...]:
    """Each timing gets as many as its largest condition has stimuli, counting those it has.

    They are numbered after the others, so that a stimulus is the same trial with them or without.
    """
    if not _needs_catches(step, design):
        return tuple(trials)
    # Arms may differ in timing, or in having a pulse, and the count must not tell them apart.
    has_arms = ARM in step.stage.traits.conditions
    by_timing: dict[str, list[tuple[float, Trial]]] = {}
    for place, trial in enumerate(trials):
        name = trial.aim.waits_as or trial.condition
        timing = name if has_arms else timing_of(design, name)
        by_timing.setdefault(timing, []).append((place, trial))
    placed = [each for own in by_timing.values() for each in own]
    for own in by_timing.values():
        given = [(at, t) for at, t in own if (t.condition != CATCH if has_arms else t.stimulus)]
        most = max(Counter(trial.condition for _, trial in given).values(), default=0)
        lacking = max(most - (len(own) - len(given)), 0)
        for index in np.linspace(0, len(given) - 1, lacking).round().astype(int):
            near, like = given[index]
            aim = like.aim.as_catch(like.condition)
            number = len(placed) + 1
            catch = replace(like, number=number, condition=CATCH, aim=aim, stimulus=NO_STIMULUS)
            placed.append((near + rng.uniform(-_APART, _APART), catch))
    return tuple(trial for _, trial in sorted(placed, key=lambda each: each[0]))


def _needs_catches(step: Step, design: Design) -> bool:
    """The same in every arm, or their number would tell it."""
    traits = step.stage.traits
    if not traits.catch_each_timing:
        return False
    is_dosed = any(each.stimulus.is_dosed for each in (*step.variants, *step.of_any_arm))
    if step.is_intervention and (is_dosed or "erp" not in traits.read_outs):
        return False  # they would change the pace of a dose
    names = {each.condition for each in (*step.variants, *step.of_any_arm) if each.stimulus}
    differ = len({timing_of(design, name) for name in names}) > 1
    is_timed = differ or any(locks_to_eeg(design, name) for name in names)
    if "erp" in traits.read_outs and not design.analysis.erp.scene and is_timed:
        return True
    if traits.task == "fixation":  # a contrast within one timing is free of the ongoing EEG
        wanted = set(map(str.casefold, design.analysis.evoked.contrast))
        compared = {name for name in names if name.casefold() in wanted}
        compared = compared if len(compared) == 2 else names
        return len(compared) == len({timing_of(design, name) for name in compared}) == 2
    if "power" in traits.read_outs and any(selects_eeg(design, name) for name in names):
        return True
    return "tep" in traits.read_outs and is_timed
