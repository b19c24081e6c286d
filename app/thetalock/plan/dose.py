"""Why a plan may not start: a pattern past the published limits, or what cannot be given whole."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, cycle, islice, product
from typing import NamedTuple

from thetalock.model import stages
from thetalock.model.design.design import Design
from thetalock.model.design.safety import ApprovedPattern
from thetalock.model.dose import Dose
from thetalock.model.pattern import Pattern
from thetalock.model.stimulus import NO_STIMULUS, Output, Pulse, Stimulus
from thetalock.plan.levels import nominal
from thetalock.plan.sounds import too_loud
from thetalock.plan.step import Step
from thetalock.plan.trains import (
    LEAST_GAP_S,
    REST_S,
    FastBursts,
    Objection,
    PastCount,
    TmsHistory,
    peaks_hz,
)

CUE_AFTER_S = 0.5  # a cue stays this long after its stimulus
_MOST_JUDGED = 4000  # stimuli of a step; the table ends sooner, and the guard goes on judging
_MUSCLE_GAP_S = 0.18  # from a stimulus's end, for the muscle gate's window to be free of the MEP
_SEARCH_ALLOWANCE = 100


class DoseProblem(NamedTuple):
    place: int | None  # of the stage in the protocol
    text: str


def refusals(
    design: Design, plans: Sequence[Sequence[Step]], so_far: Dose | None, *, bench: bool = False
) -> list[DoseProblem]:
    """`plans` has one for each arm, so that no refusal tells which arm a visit has.

    Without `so_far`, the limits on counts are not checked.
    """
    found = (
        [DoseProblem(None, text) for text in past_counts(design, plans, so_far)] if so_far else []
    )
    for step in (step for steps in plans for step in steps):
        why = _too_fast(design, step)
        if not (why or bench):
            stimuli = [nominal(design, each) for each in stimuli_of(step)]
            why = past_table(design, step, stimuli) or _before_threshold(design, step)
        if why:
            found.append(DoseProblem(step.place, f"Stage {step.place + 1} is refused: {why}."))
    for place, why in (each for steps in plans for each in too_loud(design, steps)):
        found.append(DoseProblem(place, f"Stage {place + 1} is refused: {why}."))
    return sorted(dict.fromkeys(found), key=lambda problem: problem.place is None)


def stimuli_of(step: Step) -> list[Stimulus]:
    """A search's level is not planned, so it counts as one that is unknown."""
    if step.matching:
        return step.matching.stimuli
    if search := step.stage.search:
        return [Stimulus((Pulse(0.0, output),)) for output in search.outputs]
    return [variant.stimulus for variant in step.variants]


def train_period_s(design: Design, stimuli: Sequence[Stimulus]) -> float:
    """The least from the onset of a train among these to the next of them. 0 without any."""
    trains_s = [each.longest_s for each in stimuli if each.is_train]
    gap_s = LEAST_GAP_S if len(trains_s) == len(stimuli) else design.safety.min_interval_s
    return max(trains_s) + gap_s if trains_s else 0.0


def is_fast(step: Step) -> bool:
    """Whether its TMS can come at a mean of 1 Hz."""
    most = max((stimulus.count(Output.TMS) for stimulus in stimuli_of(step)), default=0)
    return bool(most) and most >= 0.98 * step.intervals_s[0]


def past_table(design: Design, step: Step, stimuli: Sequence[Stimulus]) -> str:
    """Why the step's pattern is refused at these levels, with the remedy; or nothing."""
    search = step.stage.search
    count = search.usual_rounds if search else len(step.trials) or step.most_stimuli
    by_clicks = isinstance(step.stage, stages.HotSpot) and not step.stage.hands_free
    if search and (search.at_intensity or by_clicks):
        count = 1  # a person's answers come between its pulses
    if step.matching and step.matching.tms.length_s:
        count = len(stimuli)
    # A lab's own task may ask for one condition every time.
    alone = [[each] for each in stimuli] if isinstance(step.stage, stages.OutsideTask) else []
    orders = [(own, count) for own in [stimuli, *alone]] if count else []
    # In a drawn order, trains can follow each other with nothing between them.
    if (trains := [each for each in stimuli if each.is_train]) and len(trains) < len(stimuli):
        orders.append((trains, math.ceil(count * len(trains) / len(stimuli))))
    for (planned, count), peak_hz in product(orders, peaks_hz(stimuli)):
        rounds = [each.at_rate(peak_hz) for each in planned]
        # A slow one can still come sooner than its approval says.
        judged = min(count, _MOST_JUDGED if is_fast(step) else 2 * len(rounds))
        # A train can pass at its fastest, and last too long at its slowest.
        for interval_s in dict.fromkeys(step.intervals_s):
            found = _objection(design.safety.approved, rounds, judged, interval_s)
            if found := found or _too_many(design.safety.approved, rounds, count):
                at = f"at a peak frequency of {peak_hz:g} Hz, " if peak_hz > 0 else ""
                return f"{at}{found}. {_remedy(found, planned, count, step.intervals_s[0])}"
    return ""


def past_earlier_threshold(design: Design, steps: Sequence[Step], resting_percent: float) -> str:
    """For a protocol without a resting threshold, where another has found one in this sitting."""

    def compared(pulse: Pulse) -> Pulse:
        share = 100 * pulse.level / resting_percent if pulse.output.dose is Output.TMS else 0.0
        return pulse._replace(percent_of_resting=share) if share > 100 else pulse

    most = design.safety.max_percent_of_threshold or math.inf
    for step in steps:
        stimuli = [nominal(design, each).changed(compared) for each in stimuli_of(step)]
        why = past_table(design, step, stimuli)
        if any(pulse.percent_of_resting > most for each in stimuli for pulse in each.pulses):
            why = f"it passes the max_percent_of_threshold of {most:g}. Lower its intensity"
        if why:
            found = f"by the resting threshold of {resting_percent:g} % from earlier today"
            return f"Stage {step.place + 1} is refused {found}: {why}."
    return ""


def past_counts(design: Design, plans: Sequence[Sequence[Step]], so_far: Dose) -> Iterator[str]:
    for limit in so_far.limits(design.safety):
        needed = max(sum(step.pulses(limit.dose) for step in steps) for steps in plans)
        if needed > max(limit.left, 0):
            searches = any(step.stage.search for step in plans[0])
            earlier = ", part of which this sitting has used" if limit.used else ""
            remedy = "Wait until the next day" if needed <= limit.most else "Shorten it"
            yield (
                f"The visit cannot end within its limits: it needs {needed} {limit.dose.words} "
                f"pulses{', searches included' if searches else ''}, and {limit.key} is "
                f"{limit.most}{earlier}. {remedy}, or raise the limit if your approval allows."
            )


def electrical_allowance(plans: Sequence[Sequence[Step]]) -> int:
    """For a protocol without that limit: what its steps can give, and half again for repeats."""

    def most(step: Step) -> int:
        sizes = (stimulus.count(Output.ELECTRICAL) for stimulus in stimuli_of(step))
        stimuli = _SEARCH_ALLOWANCE if step.stage.search else len(step.trials) or step.most_stimuli
        return stimuli * max(sizes, default=0)

    return math.ceil(1.5 * max(sum(map(most, steps)) for steps in plans))


def _before_threshold(design: Design, step: Step) -> str:
    """Its share of the resting threshold would be known only once it has been given."""
    is_bounded = is_fast(step) or design.safety.max_percent_of_threshold
    places = [design.stages.index(each) for each in design.resting_thresholds.values()]
    has_tms = any(variant.stimulus.count(Output.TMS) for variant in step.variants)
    if is_bounded and has_tms and step.place < min(places, default=0):
        return (
            "it gives TMS before the resting threshold is known, which its limits depend on. "
            "Put the threshold's stage first"
        )
    return ""


def _objection(
    approved: Sequence[ApprovedPattern], rounds: Sequence[Stimulus], count: int, interval_s: float
) -> Objection | None:
    history = TmsHistory(approved)
    for stimulus in rounds:
        if found := history.objection_alone(stimulus):
            return found
    for turn, stimulus in enumerate(islice(cycle(rounds), count)):
        if found := history.objection(stimulus, turn * interval_s):
            return found
        history.add(stimulus, turn * interval_s)
    return None


def _too_many(
    approved: Sequence[ApprovedPattern], rounds: Sequence[Stimulus], count: int
) -> Objection | None:
    """Conditions that differ only in their phase, level or sham share one pattern's count."""
    history, alike = TmsHistory(approved), Counter(each.pattern(Output.TMS) for each in rounds)
    for each in rounds:
        own = math.ceil(count * alike[each.pattern(Output.TMS)] / len(rounds))
        if found := history.objection_to_count(each, own):
            return found
    return None


def _remedy(found: Objection, rounds: Sequence[Stimulus], count: int, interval_s: float) -> str:
    rested_s = REST_S + max(stimulus.length_s for stimulus in rounds)
    advice = f"Lower the intensity, the rate or the count, or begin stimuli {rested_s:g} s apart"
    if any(TmsHistory(()).objection_alone(stimulus) == found for stimulus in rounds):
        advice = "Lower the intensity, the rate or the number of pulses in a train"
    if isinstance(found, FastBursts):
        advice = "Begin bursts at least 1 s apart"
    if isinstance(found, PastCount):
        advice = "Lower the count"
    trains = [stimulus.dosing(Output.TMS) for stimulus in rounds if stimulus.count(Output.TMS)]
    if len({tuple(round(p.at_s - each[0].at_s, 6) for p in each) for each in trains}) > 1:
        return f"{advice}. An approval covers one pattern, and this stage mixes several"
    percent = max(p.judged_percent for p in chain(*trains))
    own = next(stimulus for stimulus in rounds if stimulus.count(Output.TMS))
    pattern, top = Pattern.of([pulse.at_s for pulse in trains[0]]) or Pattern(), ""
    if own.own_rate and Output.TMS in own.own_rate.outputs:
        low_hz, high_hz = own.own_rate.band_hz
        pattern, top = pattern.at(low_hz), f"up_to_hz = {high_hz:g}, "
    rate = f"rate_hz = {pattern.rate_hz:.4g}, " if pattern.rate_hz else ""
    if pattern.bursts > 1:
        rate += f"bursts = {pattern.bursts}, bursts_hz = {pattern.bursts_hz:.4g}, "
    interval_s = max(interval_s, math.ceil(rested_s)) if count == 1 else interval_s
    return (
        f"{advice}. If your lab has approval for this very pattern, add it to [safety]: "
        f"approved = [{{ pulses = {pattern.pulses}, {rate}{top}"
        f"interval_s = {round(interval_s, 3):g}, "
        f"stimuli = {count}, max_percent_of_threshold = {math.ceil(percent - 1e-6)}, "
        'approval = "Example: put here who approved it, and when" }]'
    )


def _too_fast(design: Design, step: Step) -> str:
    """Why its stimuli could not come as often as it says, with the remedy; or nothing."""
    least_s, traits = design.safety.min_interval_s, step.stage.traits
    if step.has_task and step.has_trains and traits.task not in design.lab_tasks:
        room_s = min(t.content.window.until_s - t.content.window.from_s for t in step.trials)
        if (length_s := max(each.stimulus.longest_s for each in step.variants)) >= room_s:
            return (
                f"its train lasts {length_s:.3g} s, and the task leaves {room_s:.3g} s for a "
                "stimulus. Shorten the train, or lengthen that time"
            )
    if not (step.variants and step.trials[1:]):
        return ""
    if traits.task in design.lab_tasks:
        return ""  # `task_rules` has judged its windows, row by row
    if step.has_task:
        windows = ((trial.content, trial.content.window) for trial in step.trials)
        longest_s = max(each.usual_s + window.until_s - window.from_s for each, window in windows)
        if least_s <= longest_s:
            return ""
        return (
            f"min_interval_s is {least_s:g}, which is longer than its trials, so many would get no "
            "stimulus. Lengthen the trials, or lower min_interval_s"
        )
    gap_s = _MUSCLE_GAP_S if design.muscles and traits.muscle_state != "any" else LEAST_GAP_S
    gap_s = max(gap_s, traits.cue_s + CUE_AFTER_S + LEAST_GAP_S if traits.cue else 0.0)
    stimuli = [variant.stimulus for variant in step.variants]
    needed_s = max(each.longest_s for each in stimuli) + gap_s
    begins = f"interval_s begins at {step.intervals_s[0]:g}"
    if step.intervals_s[0] < least_s:
        return (
            f"{begins}, and no stimulus comes sooner than the min_interval_s of {least_s:g}. "
            "Raise interval_s"
        )
    others = [NO_STIMULUS for trial in step.trials if not trial.stimulus][:1]
    if step.intervals_s[0] < (period_s := train_period_s(design, stimuli + others)) - 1e-9:
        return (
            f"{begins}, which counts from a train's onset. With its length, and min_interval_s "
            f"before any other stimulus, that takes {period_s:.4g} s. Raise interval_s"
        )
    if step.intervals_s[0] < needed_s - 1e-9:
        return (
            f"{begins}, and its stimuli cannot come less than {needed_s:.3g} s apart. Raise "
            'interval_s, or do without a cue and set muscle_state = "any", or give the pulses as '
            "one train"
        )
    return ""
