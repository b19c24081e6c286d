"""The trials of a block: which row of the table meets which condition, and in what order."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design, Variant
from thetalock.model.lab_task import Apart, LabTask
from thetalock.model.stimulus import NO_STIMULUS
from thetalock.model.trial_table import Facts, column_name, filled
from thetalock.plan.our_tasks import draw_row, our_task
from thetalock.plan.tasks import make_content
from thetalock.plan.trials import Aim, Content, Trial

NOTHING = Variant("", math.nan, NO_STIMULUS)
_Dealt = Iterator[tuple[Variant, Content, bool]]  # and whether it is a catch trial


@dataclass(frozen=True)
class Dealer:
    protocol: Design
    labels: Mapping[str, str]
    task: str
    variants: Sequence[Variant] = (NOTHING,)
    stimulus_s: float = 0.0  # the longest, in any arm
    by_table: bool = False  # the table may name each trial's condition

    def trials(self, count: int, catches: int, rng: np.random.Generator) -> tuple[Trial, ...]:
        conditions, trials = self.protocol.conditions, []
        deal = self._from_table if self.task in self.protocol.lab_tasks else self._drawn
        for number, (variant, content, is_catch) in enumerate(deal(count, catches, rng), 1):
            name, _, stimulus = variant if content.has_window else NOTHING
            aim = Aim.of(conditions[name], rng) if name in conditions else Aim()
            if is_catch and content.has_window:
                name, aim, stimulus = CATCH, aim.as_catch(name), NO_STIMULUS
            trials.append(Trial(number, self.task, name, content, aim, stimulus))
        return tuple(trials)

    def _drawn(self, count: int, catches: int, rng: np.random.Generator) -> _Dealt:
        task = our_task(self.task, self.protocol.tasks, self.labels)
        order = [self.variants[index] for index in rng.permutation(len(self.variants))]
        for index in rng.permutation(count).tolist():
            turn, place = divmod(index, len(order))
            facts = draw_row(self.task, self.protocol.tasks, rng, turn, place)
            own = (facts.get(name, "") for name in ("variant", "memory_set", "probe"))
            content = make_content(task, facts, rng, self.stimulus_s)
            content = replace(content, variant=next(own), memory_set=next(own), probe=next(own))
            yield order[place], content, index >= count - catches

    def _from_table(self, count: int, catches: int, rng: np.random.Generator) -> _Dealt:
        task, table = self.protocol.lab_tasks[self.task], self.protocol.trial_table(self.task)
        rows, named = table.rows or ({},), task.condition_in(table) if self.by_table else ""
        order = [self.variants[index] for index in rng.permutation(len(self.variants))]
        by_name = {variant.condition.lower(): variant for variant in order}
        by_name |= {variant.condition: variant for variant in order}
        cells = _cells(task, len(rows), 1 if named else len(order), count, rng)
        caught = rng.permutation(count)[:catches] if task.order == "listed" else range(count)[::-1]
        places, is_catch = list(range(count)), set(caught[:catches])
        if task.order == "shuffled":
            places = rng.permutation(count).tolist()
        if apart := task.apart:
            marked = {at for at in places if is_marked(apart, rows[cells[at][0]])}
            places = _kept_apart(places, marked, apart.others, rng)
        for at in places:
            row, place = cells[at]
            content = make_content(task, rows[row], rng, self.stimulus_s)
            content = replace(content, table_row=(row + 1) * bool(table.rows))
            if not named:
                yield order[place], content, at in is_catch
            elif (name := filled(named, rows[row])).lower() == CATCH:
                yield order[rng.integers(len(order))], content, True
            else:
                variant = by_name.get(name) or by_name.get(name.lower(), NOTHING)
                yield variant, content, at in is_catch


def is_marked(apart: Apart, row: Facts) -> bool:
    return row[column_name(apart.column)].lower() == apart.value.lower()


def _cells(
    task: LabTask, rows: int, conditions: int, count: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """A row and a condition for each trial. Every row meets every condition before any twice."""
    if task.order == "listed":
        firsts = rng.permutation(rows).tolist()
        turns = (divmod(at, rows) for at in range(count))
        return [(row, (firsts[row] + turn) % conditions) for turn, row in turns]
    decks = [rng.permutation(rows).tolist() for _ in range(conditions)]
    turns = (divmod(at, conditions) for at in range(count))
    return [(decks[place][turn % rows], place) for turn, place in turns]


def _kept_apart(
    places: list[int], marked: set[int], others: int, rng: np.random.Generator
) -> list[int]:
    """Each marked trial follows `others` plain ones, or as many as a part of a round has."""
    plain, special = ([at for at in places if (at in marked) == own] for own in (False, True))
    others = min(others, len(plain) // max(len(special), 1))
    groups = [[*(plain.pop() for _ in range(others)), at] for at in special]
    groups += [[at] for at in plain]
    return [at for index in rng.permutation(len(groups)) for at in groups[index]]
