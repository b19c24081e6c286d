"""What is measured of the answers: accuracy, response time, d-prime and criterion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from thetalock.analysis.stats.cells import Combine, Comparison, with_cells
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats

ALL_TASKS, UNSTIMULATED = "all tasks", "unstimulated"


def _z(shares: Sequence[Floats], counts: Sequence[Floats]) -> list[Floats]:
    """Half a trial is added to each side, so that a perfect score stays finite."""
    return [ndtri((share * n + 0.5) / (n + 1)) for share, n in zip(shares, counts, strict=True)]


def d_prime(shares: Sequence[Floats], counts: Sequence[Floats]) -> Floats:
    hits, false_alarms = _z(shares, counts)
    return hits - false_alarms


def criterion(shares: Sequence[Floats], counts: Sequence[Floats]) -> Floats:
    hits, false_alarms = _z(shares, counts)
    return -(hits + false_alarms) / 2


@dataclass(frozen=True)
class MemoryMeasure:
    name: str
    words: str
    label: str  # of an axis
    unit: str  # of a difference
    bound: str  # its key under [analysis.memory]
    combine: Combine | None = None

    def compare(
        self,
        trials: pd.DataFrame,
        group: ArrayLike,
        groups: int,
        settings: AnalysisSettings,
        **options: Any,
    ) -> Comparison:
        if self.combine:
            options["combine"] = self.combine
        columns = ["hit", "false_alarm"] if self.combine else [self.name]
        return Comparison(trials, columns, group, groups, settings, **options)


ACCURACY = MemoryMeasure(
    "accuracy_percent", "accuracy", "Accuracy (%)", "points", "accuracy_bound_percent"
)
TIME = MemoryMeasure(
    "response_time_ms", "response time", "Response time (ms)", "ms", "response_time_bound_ms"
)
BEHAVIOUR = (ACCURACY, TIME)
DETECTION = (
    MemoryMeasure("d_prime", "d\u2032", "d\u2032", "", "d_prime_bound", d_prime),
    MemoryMeasure("criterion", "criterion", "Criterion", "", "criterion_bound", criterion),
)
MEASURES = {measure.name: measure for measure in (*BEHAVIOUR, *DETECTION)}


def scored(trials: pd.DataFrame) -> pd.DataFrame:
    """Each trial under its own task, and again under all tasks if there are several."""
    table = with_cells(trials).assign(
        task=(trials["task"] + " " + trials["variant"]).str.strip(),
        accuracy_percent=100 * trials["correct"],
    )
    if "response_time_s" in table:
        table["response_time_ms"] = 1e3 * table["response_time_s"].where(table["correct"] == 1)
    if "answer" in table:
        yes = (table["answer"] == "yes").astype(float).where(table["answer"] != "")
        table["hit"] = yes.where(table["expected"] == "yes")
        table["false_alarm"] = yes.where(table["expected"] == "no")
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
    shares, counts = answers.mean().to_numpy().T, answers.count().to_numpy().T
    rows = rows.assign(d_prime=d_prime(shares, counts), criterion=criterion(shares, counts))
    rows = rows.reset_index()
    if ALL_TASKS not in set(table["task"]):
        return rows
    sizes = rows.groupby(keys[:3])["trials"].transform("sum")
    shares = sizes / rows.groupby(keys[:2])["trials"].transform("sum")
    weighted = rows.assign(share=shares, **{name: rows[name] * shares for name in MEASURES})
    pooled = weighted.assign(task=ALL_TASKS).groupby(keys).sum(skipna=False).reset_index()
    pooled.loc[~np.isclose(pooled.pop("share"), 1), list(MEASURES)] = np.nan  # it lacks a task
    return pd.concat([pooled, rows]).sort_values(keys, ignore_index=True)
