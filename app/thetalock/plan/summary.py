"""A protocol's plan, stage by stage and in a few words, before there is a subject."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from thetalock.model.design.design import Design
from thetalock.model.motor.arms import ARM
from thetalock.model.stimulus import SENSORY, Output
from thetalock.plan.planner import Planner
from thetalock.plan.step import Step, start_times_s

_MOST_NAMED = 5
Plans = Sequence[Sequence[Step]]


class StageExtent(NamedTuple):
    """Where the arms differ, it has the pulses of the one with the most."""

    start_s: float
    seconds: float
    tms_pulses: int
    electrical_pulses: int
    is_guess: bool
    waits: bool = False  # for the EEG, which comes on top of its seconds


def first_visit(design: Design, trial_cap: int | None = None) -> list[list[Step]]:
    """A plan for each arm. Raises InputError if it is too large."""
    return Planner(design, "s01", 1, 0, defaultdict(str), trial_cap).steps_of_each_arm()


def timeline(plans: Plans) -> list[StageExtent]:
    starts_s, extents = start_times_s(plans[0]), []
    for _, group in groupby(plans[0], lambda step: step.place):
        own = list(group)
        tms, electrical = (_pulses(plans, own, dose) for dose in (Output.TMS, Output.ELECTRICAL))
        seconds, is_guess = sum(s.usual_s for s in own), not all(s.is_exact for s in own)
        waits = any(plan[step.number].waiting_share for plan in plans for step in own)
        start_s = starts_s[own[0].number]
        extents.append(StageExtent(start_s, seconds, tms, electrical, is_guess, waits))
    return extents


def summarise(design: Design, plans: Plans) -> str:
    if not (steps := plans[0]):
        return ""
    counts = Counter(trial.condition for step in steps if step.fires for trial in step.trials)
    listed = ", ".join(
        f"{count} {'of the arm' if name == ARM and design.arms else name}"
        for name, count in sorted(counts.items())
    )
    if len(counts) > _MOST_NAMED:
        fewest, most = min(counts.values()), max(counts.values())
        each = f"{most}" if fewest == most else f"{fewest} to {most}"
        listed = f"{each} in each of {len(counts)} conditions"
    trials = f"{counts.total()} trials ({listed}). " if counts else ""
    exact = [step for step in steps if step.is_exact]
    tms, electrical = (_pulses(plans, exact, dose) for dose in (Output.TMS, Output.ELECTRICAL))
    pulses = f"{tms} TMS{f' and {electrical} electrical' if electrical else ''} pulses"
    if more := _pulses(plans, steps, Output.TMS) - tms:
        free = " and free running" if any(step.most_stimuli for step in steps) else ""
        pulses += f", and about {more} TMS pulses in searches{free}"
    if limit := design.safety.max_tms_pulses:
        pulses += f"; the TMS limit is {limit}{', which is too low' if tms + more > limit else ''}"
    for output, noun in zip(SENSORY, ("sounds", "flashes", "TTL pulses"), strict=True):
        if count := _pulses(plans, steps, output):
            pulses += f". {count} {noun}"
    minutes = max(1, round(start_times_s(steps)[-1] / 60))
    about = "At least" if any(step.waiting_share for plan in plans for step in plan) else "About"
    return f"{_visit_words(design)}{trials}{about} {minutes} min. {pulses}."


def duration_words(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _pulses(plans: Plans, steps: Sequence[Step], dose: Output) -> int:
    return max(sum(plan[step.number].pulses(dose) for step in steps) for plan in plans)


def _visit_words(design: Design) -> str:
    visits, arms = design.visit_count, ", ".join(design.arms)
    if arms and design.visits.arms_by == "subject":
        each = f" and {visits} visits. Each visit: " if visits > 1 else ". "
        return f"Each subject gets one arm ({arms}){each}"
    if visits > 1:
        what = f"arm ({arms})" if arms else "site"
        return f"{visits} visits, one for each {what}. Each visit: "
    return ""
