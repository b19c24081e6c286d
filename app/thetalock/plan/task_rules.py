"""What must hold between a task, every row of its table, and the blocks that run it."""

import difflib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.keys.key import Where
from thetalock.model.lab_task import LabTask
from thetalock.model.stage import Firing, Part
from thetalock.model.table import RuleError
from thetalock.model.trial_table import Facts, TrialTable, column_name, filled
from thetalock.plan.dealing import is_marked
from thetalock.plan.dose import train_period_s
from thetalock.plan.scenes import Group, Scene
from thetalock.plan.tasks import SET_TIME_SLACK_S, make_content, page_content
from thetalock.plan.trials import Content

_QUICK_ANSWER_S = 0.3


class _Shortest:
    """In place of a generator, so that a check does not depend on the draw."""

    def uniform(self, low: float, _high: float) -> float:
        return low


def contents(design: Design, name: str) -> list[Content]:
    """A trial of each row, with every drawn time at its shortest. Raises RuleError."""
    task, table, at = design.lab_tasks[name], design.trial_table(name), ("lab_tasks", name)
    _check_columns(task, table, at)
    shortest: np.random.Generator = _Shortest()  # type: ignore[assignment]
    found = []
    for number, row in enumerate(table.rows or ({},), 1):
        with _placed(at, f"With row {number} of the table, " * bool(table.rows)):
            found.append(content := make_content(task, row, shortest))
            _check_window(task, content)
    for place, page in enumerate(task.instructions):
        with _placed((*at, "instructions", place), ""):
            page_content(page, {}, "", Group(()))
    return found


def check_blocks(design: Design, name: str, trials: list[Content]) -> None:
    """`trials` are the task's `contents`. Raises RuleError."""
    for at, part in design.placed_parts():
        if part.traits.task == name and part.traits.conditions:
            _check_block(design, name, part, trials, (*at, "conditions"))


@contextmanager
def _placed(at: Where, before: str) -> Iterator[None]:
    try:
        yield
    except RuleError as error:
        raise RuleError(f"{before}{error}", *((*at, *own) for own in error.places)) from None


def _check_columns(task: LabTask, table: TrialTable, at: Where) -> None:
    named = list(task.columns_named())
    named += [(("apart", "column"), column_name(task.apart.column))] if task.apart else []
    for where, column in named:
        if column not in table.columns:
            near = difflib.get_close_matches(column, table.columns, 1)
            hint = f"It has: {', '.join(table.columns)}." if table.columns else "Add a table."
            hint = f"Did you mean '{near[0]}'?" if near else hint
            raise RuleError(f"The table of trials has no column '{column}'. {hint}", (*at, *where))
    if apart := task.apart:
        marked = sum(is_marked(apart, row) for row in table.rows)
        if not marked or len(table.rows) - marked < marked * apart.others:
            raise RuleError(
                f"{marked} of {len(table.rows)} rows have '{apart.value}' as their {apart.column}, "
                f"so {apart.others} others cannot come before each. Change the rows, or apart",
                (*at, "apart"),
            )


def _check_window(task: LabTask, content: Content) -> None:
    names, window = [scene.name for scene in content.scenes], content.window
    left_s = sum(scene.seconds for scene in content.scenes[names.index(window.after) :])
    if (latest_s := window.from_s if window.is_set else window.until_s) > left_s + 1e-9:
        place = [scene.name for scene in task.scenes].index(window.after)
        raise RuleError(
            f"the stimulus may come {latest_s:g} s into {window.after}, and the trial can end "
            f"after {left_s:g} s. Give times in seconds, or lengthen the scenes",
            ("scenes", place, "stimulus_s"),
        )


def _check_block(design: Design, name: str, part: Part, trials: list[Content], at: Where) -> None:
    if not any(content.has_window for content in trials):
        raise RuleError(
            f"No scene of the task {name} has a window for these conditions. Give one "
            "stimulus_s, or remove the conditions",
            at,
        )
    listed = part.traits.conditions
    named = design.lab_tasks[name].condition_in(design.trial_table(name))
    named *= isinstance(part, stages.TaskBlock)
    if isinstance(part, stages.TaskBlock) and not (named or design.lab_tasks[name].condition):
        _check_unnamed(design.trial_table(name), listed, at)
    stimuli = [variant.stimulus for variant in design.variants(part)]
    longest_s = max(each.longest_s for each in stimuli)
    met: dict[str, list[Content]] = {each: [] for each in listed}
    for number, content in enumerate(trials, 1):
        own = _conditions_of(named, content.facts, listed, number, at)
        if named and own and not content.has_window:
            raise RuleError(
                f"Row {number} of the table has the condition {own[0]}, and no time for its "
                "stimulus. Give the time, or empty the condition's cell",
                at,
            )
        for each in own if content.has_window else ():
            met[each].append(content)
    asking = {id(content) for own in met.values() for content in own}
    least_s = design.safety.min_interval_s * any(stimuli)
    gap_s = _least_gap_s(design.lab_tasks[name], trials, asking) if asking else math.inf
    if gap_s < least_s - 1e-9:
        raise RuleError(
            f"A stimulus can be due {gap_s:.3g} s after the one before, and min_interval_s is "
            f"{least_s:g}, so some would not come. Lengthen the trials, or lower min_interval_s",
            at,
        )
    if gap_s < (period_s := train_period_s(design, stimuli)) - 1e-9:
        raise RuleError(
            f"A stimulus can be due {gap_s:.3g} s after the one before, and so before a train of "
            f"this block has ended, with the wait after it ({period_s:.3g} s). Lengthen the "
            "trials, or shorten the train",
            at,
        )
    for each, own_trials in met.items():
        if not own_trials:
            raise RuleError(f"No row of the table has the condition {each}. Remove it here", at)
        alone = part.model_copy(update={"conditions": (each,)})
        aims = any(design.conditions[n].phase_deg != "any" for n in design.condition_names(alone))
        for window in {content.window for content in own_trials}:
            if window.is_set and aims:
                raise RuleError(
                    f"The condition {each} waits for a phase, and cannot come at one set time. "
                    f"Give the scene {window.after} an earliest and a latest time",
                    at,
                )
            room_s = window.until_s - window.from_s - longest_s * isinstance(part, Firing)
            if not window.is_set and room_s < SET_TIME_SLACK_S - 1e-9:
                raise RuleError(
                    f"The window in the scene {window.after} must last "
                    f"{longest_s + SET_TIME_SLACK_S:g} s for these stimuli. Widen it, or give "
                    "one time",
                    at,
                )


def _least_gap_s(task: LabTask, trials: list[Content], asking: set[int]) -> float:
    """From one window's start to the next one's end, with quick answers and the shortest draws."""
    lengths_s = [sum(map(_quick_s, content.scenes)) for content in trials]
    opens_s, closes_s = {}, {}
    for row, content in enumerate(trials):
        if id(content) in asking:
            window = content.window
            before = content.scenes[: [scene.name for scene in content.scenes].index(window.after)]
            opens_s[row] = (onset_s := sum(map(_quick_s, before))) + window.from_s
            closes_s[row] = onset_s + (window.from_s if window.is_set else window.until_s)
    if task.order == "listed":
        starts_s, rows = [0.0, *accumulate(lengths_s * 2)], list(opens_s)
        return min(
            starts_s[later] + closes_s[later % len(trials)] - starts_s[row] - opens_s[row]
            for row, later in pairwise([*rows, rows[0] + len(trials)])
        )
    apart, between_s = task.apart, 0.0
    if apart and all(is_marked(apart, trials[row].facts) for row in opens_s):
        between_s = apart.others * min(lengths_s)
    after_s = min(lengths_s[row] - open_s for row, open_s in opens_s.items())
    return max(after_s, 0.0) + between_s + min(closes_s.values())


def _quick_s(scene: Scene) -> float:
    is_cut = scene.asks and scene.ends_on_answer
    return min(scene.seconds, _QUICK_ANSWER_S) if is_cut else scene.seconds


def _check_unnamed(table: TrialTable, listed: tuple[str, ...], at: Where) -> None:
    """Its rows would get the conditions at random, whatever such a column says."""
    names = {name.lower() for name in listed}
    for column in table.columns if listed[1:] else ():
        if {row.get(column, "").lower() for row in table.rows} - {"", CATCH} == names:
            raise RuleError(
                f"The column {column} holds this block's conditions, but does not decide them. "
                f'Set the task\'s condition = "{{{column}}}", or "none" to deal them at random',
                at,
            )


def _conditions_of(
    named: str, row: Facts, listed: tuple[str, ...], number: int, at: Where
) -> list[str]:
    if not named:
        return list(listed)
    if (cell := filled(named, row)).lower() in ("", CATCH):
        return []
    if found := [n for n in listed if n == cell] or [
        n for n in listed if n.lower() == cell.lower()
    ]:
        return found[:1]
    raise RuleError(
        f"Row {number} of the table has the condition '{cell:.48}', which this block does not "
        'list. List it; or, if that column names no stimulus, set the task\'s condition = "none"',
        at,
    )
