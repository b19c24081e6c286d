"""What is measured of the answers: accuracy, response time, d-prime and criterion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thetalock.analysis.stats.cells import CellMeans, with_cells
from thetalock.analysis.stats.values import (
    CRITERION,
    D_PRIME,
    as_detection,
    with_answers,
    z_of_share,
)

ALL_TASKS, UNSTIMULATED = "all tasks", "unstimulated"


@dataclass(frozen=True)
class MemoryMeasure:
    name: str
    words: str
    label: str  # of an axis
    unit: str  # of a difference
    bound: str  # its key under [analysis.memory]
    of_z: tuple[float, float] | None = None  # the weights of hits and false alarms

    def means(
        self, trials: pd.DataFrame, group: ArrayLike, groups: int, least_trials: int = 1
    ) -> CellMeans:
        if self.of_z:
            values = as_detection(trials.assign(group=group), ["who", "group"], self.of_z)
        else:
            values = trials[self.name].to_numpy(float)
        return CellMeans(trials, values, group, groups, least_trials)


ACCURACY = MemoryMeasure(
    "accuracy_percent", "accuracy", "Accuracy (%)", "points", "accuracy_bound_percent"
)
TIME = MemoryMeasure(
    "response_time_ms", "response time", "Response time (ms)", "ms", "response_time_bound_ms"
)
BEHAVIOUR = (ACCURACY, TIME)
DETECTION = (
    MemoryMeasure("d_prime", "d\u2032", "d\u2032", "", "d_prime_bound", D_PRIME),
    MemoryMeasure("criterion", "criterion", "Criterion", "", "criterion_bound", CRITERION),
)
MEASURES = {measure.name: measure for measure in (*BEHAVIOUR, *DETECTION)}


def scored(trials: pd.DataFrame) -> pd.DataFrame:
    """Each trial under its own task, and again under all tasks if there are several."""
    task = (trials["task"] + " " + trials["variant"]).str.strip()
    table = with_answers(with_cells(trials)).assign(task=task)
    pooled = [table.assign(task=ALL_TASKS)] if table["task"].nunique() > 1 else []
    return pd.concat([*pooled, table], ignore_index=True)


def by_condition(trials: pd.DataFrame) -> pd.DataFrame:
    """Trials without their stimulus form a condition of their own.

    Over all tasks, each task weighs as much in every condition.
    """
    table = trials.assign(condition=trials["condition"].where(trials["stimulated"], UNSTIMULATED))
    keys = ["subject", "site", "task", "condition"]
    groups = table[table["task"] != ALL_TASKS].groupby(keys)
    rows = groups.agg({ACCURACY.name: "mean", TIME.name: "median"}).assign(trials=groups.size())
    answers = groups[["hit", "false_alarm"]]
    z = z_of_share(answers.mean().to_numpy(), answers.count().to_numpy())
    rows = rows.assign(d_prime=z @ D_PRIME, criterion=z @ CRITERION)
    rows = rows.reset_index()
    if ALL_TASKS not in set(table["task"]):
        return rows
    sizes = rows.groupby(keys[:3])["trials"].transform("sum")
    shares = sizes / rows.groupby(keys[:2])["trials"].transform("sum")
    weighted = rows.assign(share=shares, **{name: rows[name] * shares for name in MEASURES})
    pooled = weighted.assign(task=ALL_TASKS).groupby(keys).sum(skipna=False).reset_index()
    pooled.loc[~np.isclose(pooled.pop("share"), 1), list(MEASURES)] = np.nan  # it lacks a task
    return pd.concat([pooled, rows]).sort_values(keys, ignore_index=True)
