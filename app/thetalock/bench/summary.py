"""A protocol's size, stage by stage and in a few words. It is reckoned, since planning is slow."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.motor.arms import ARM
from thetalock.plan.trials import make_content
from thetalock.store.settings_files import load_texts

# Guesses, for the stages that a person steers.
_FIVE_OF_TEN_PULSES, _PLACES, _CURRENT_STEPS, _BY_HAND_S = 50, 10, 10, 120.0
_MOST_NAMED = 5


@dataclass(frozen=True)
class Span:
    """One stage of a visit. Where the arms differ, it has the pulses of the one with the most."""

    seconds: float
    tms_pulses: int = 0
    electrical_pulses: int = 0
    is_guess: bool = False
    trials: dict[str, float] = field(default_factory=dict)  # by condition
    start_s: float = 0.0


def timeline(design: Design) -> list[Span]:
    spans, now_s, intervention_end_s = [], 0.0, 0.0
    for stage in design.stages:
        if (after_min := getattr(stage, "after_min", None)) is not None:
            now_s = max(now_s, intervention_end_s + 60 * after_min)
        spans.append(replace(_span(design, stage), start_s=now_s))
        now_s += spans[-1].seconds
        if getattr(stage, "when", None) == "intervention":
            intervention_end_s = now_s
    return spans


def summarise(design: Design) -> str:
    if not (spans := timeline(design)):
        return ""
    counts: Counter[str] = Counter()
    for span in spans:
        counts.update(span.trials)
    listed = ", ".join(
        f"{count:.0f} {'of the arm' if name == ARM and design.arms else name}"
        for name, count in sorted(counts.items())
    )
    if len(counts) > _MOST_NAMED:
        fewest, most = min(counts.values()), max(counts.values())
        each = f"{most:.0f}" if fewest == most else f"{fewest:.0f} to {most:.0f}"
        listed = f"{each} in each of {len(counts)} conditions"
    trials = f"{sum(counts.values()):.0f} trials ({listed}). " if counts else ""
    minutes = max(1, round((spans[-1].start_s + spans[-1].seconds) / 60))
    tms = sum(span.tms_pulses for span in spans if not span.is_guess)
    electrical = sum(span.electrical_pulses for span in spans if not span.is_guess)
    more = sum(span.tms_pulses for span in spans if span.is_guess)
    pulses = f"{tms} TMS{f' and {electrical} electrical' * bool(electrical)} pulses"
    if more:
        free = any(isinstance(stage, stages.Stimulation) for stage in design.stages)
        pulses += f", and about {more} TMS pulses in searches{' and free running' * free}"
    if limit := design.safety.max_tms_pulses:
        verdict = "is" if tms > limit else "may be" if tms + more > limit else ""
        pulses += f"; the TMS limit is {limit}" + f", which {verdict} too low" * bool(verdict)
    return f"{_visit_words(design)}{trials}About {minutes} min. {pulses}."


def duration_words(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _visit_words(design: Design) -> str:
    visits, arms = design.visit_count, ", ".join(design.arms)
    if arms and design.visits.arms_by == "subject":
        each = f" and {visits} visits. Each visit: " if visits > 1 else ". "
        return f"Each subject gets one arm ({arms}){each}"
    if visits > 1:
        what = f"arm ({arms})" if arms else "site"
        return f"{visits} visits, one for each {what}. Each visit: "
    return ""


def _span(design: Design, stage: stages.Stage) -> Span:
    match stage:
        case stages.Measurement():
            each = stage.trials * len(getattr(stage, "percents_of_threshold", [0]))
            wait_s = max(sum(stage.interval_s) / 2, design.safety.min_interval_s)
            trials = {name: each * stage.conditions.count(name) for name in stage.conditions}
            return _delivering(design, wait_s * sum(trials.values()), trials)
        case stages.Blocks():
            return _blocks(design, stage.blocks, stage.repeats, stage.break_s)
        case stages.Stimulation():
            most = stage.seconds / design.safety.min_interval_s
            most = min(most, getattr(stage, "max_stimuli", most))
            shares = dict.fromkeys(stage.conditions, most / len(set(stage.conditions)))
            return replace(_delivering(design, stage.seconds, shares), is_guess=True, trials={})
        case stages.Guess():
            return _blocks(design, [stage], 1, 0.0)
        case stages.Training():
            return Span(stage.trials * _trial_s(design, stage.task))
        case stages.MotorThreshold(muscle=""):
            return Span(_BY_HAND_S, is_guess=True)
        case stages.MotorThreshold() | stages.PhospheneThreshold():
            pulses = _FIVE_OF_TEN_PULSES if stage.method == "five-of-ten" else stage.pulses
            return Span(pulses * stage.interval_s, pulses, is_guess=True)
        case stages.HotSpot():
            pulses = _PLACES * stage.pulses_per_place
            return Span(_BY_HAND_S + pulses * stage.interval_s, pulses, is_guess=True)
        case stages.ElectricalIntensity():
            return Span(_BY_HAND_S, 0, _CURRENT_STEPS, is_guess=True)
    seconds = getattr(stage, "seconds", None)
    return Span(seconds or _BY_HAND_S, is_guess=seconds is None)


def _blocks(
    design: Design, blocks: Sequence[stages.TaskBlock], repeats: int, break_s: float
) -> Span:
    seconds = break_s * (repeats * len(blocks) - 1)
    trials: dict[str, float] = {}
    for block in blocks:
        seconds += repeats * block.trials * _trial_s(design, block.task)
        catches = round(block.trials * block.catch_share)
        shares = [
            (name, (block.trials - catches) / len(block.conditions)) for name in block.conditions
        ]
        for name, count in shares + [(CATCH, catches)] * bool(catches):
            trials[name] = trials.get(name, 0) + repeats * count
    return _delivering(design, seconds, trials)


def _delivering(design: Design, seconds: float, trials: Mapping[str, float]) -> Span:
    arms = [
        design.conditions[arm.condition]
        for arm in design.arms.values()
        if arm.condition in design.conditions
    ]
    pulses = {"tms": 0.0, "electrical": 0.0}
    for name, count in trials.items():
        possible = [design.conditions[name]] if name in design.conditions else arms * (name == ARM)
        for role in pulses:
            pulses[role] += count * max(
                (each.trains[role].count for each in possible if role in each.trains), default=0
            )
    tms, electrical = (math.ceil(round(total, 6)) for total in pulses.values())
    return Span(seconds, tms, electrical, trials=dict(trials))


def _trial_s(design: Design, task: stages.AnyTask) -> float:
    rng, labels = np.random.default_rng(0), load_texts("en")["labels"]
    contents = (
        make_content(task, design.tasks, labels, rng, in_set=True, mirrored=False)
        for _ in range(20)
    )
    return float(np.mean([content.usual_s for content in contents]))
