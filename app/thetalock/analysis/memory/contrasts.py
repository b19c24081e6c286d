"""Working memory by condition, by stimulation and by phase.

With several subjects each subject is one observation; with a single one, each trial.
"""

from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.stats import classical

ALL_TASKS = "all tasks"
PHASE_BINS = ("peak", "falling", "trough", "rising")
MEASURES = {"accuracy_percent": "mean", "response_time_ms": "median"}


def scored(trials: pd.DataFrame) -> pd.DataFrame:
    """Each trial under its own task, and again under all tasks if there are several."""
    table = trials.assign(
        task=(trials["task"] + " " + trials["variant"]).str.strip(),
        accuracy_percent=100 * trials["correct"],
    )
    if "response_time_s" in table:
        table["response_time_ms"] = 1e3 * table["response_time_s"].where(table["correct"] == 1)
    pooled = [table.assign(task=ALL_TASKS)] if table["task"].nunique() > 1 else []
    return pd.concat([*pooled, table], ignore_index=True)


def by_condition(trials: pd.DataFrame) -> pd.DataFrame:
    """Trials without their stimulus form a condition of their own."""
    table = trials.assign(condition=trials["condition"].where(trials["stimulated"], "unstimulated"))
    groups = table.groupby(["subject", "site", "task", "condition"])
    return groups.agg(MEASURES).join(groups.size().rename("trials")).reset_index()


def aimed_against_random(trials: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for key, part in trials[trials["stimulated"]].groupby(["site", "stimulation", "task"]):
        random = part[part["timing"] == "random"]
        aimed = part[part["timing"] != "random"].groupby("timing")
        for timing, locked in aimed if len(random) else ():
            names = dict(zip(("site", "stimulation", "task"), key, strict=True), timing=timing)
            rows += [names | row for row in _compare(locked, random, ("aimed", "random"))]
    return _corrected(pd.DataFrame(rows))


def stimulated_against_not(trials: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (site, task), part in trials.groupby(["site", "task"]):
        halves = part[part["stimulated"]], part[~part["stimulated"]]
        if all(map(len, halves)):
            compared = _compare(*halves, ("stimulated", "unstimulated"))
            rows += [{"site": site, "task": task} | row for row in compared]
    return _corrected(pd.DataFrame(rows))


def binned(phases: pd.DataFrame) -> pd.DataFrame:
    return phases.assign(bin=np.array(PHASE_BINS)[classical.phase_bin(phases["phase_deg"], 4)])


def by_phase(phases: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each subject's accuracy in each bin; and Kruskal-Wallis tests across the bins."""
    table = binned(phases)
    keys = ["signal", "site", "stimulation", "task"]
    groups = table.groupby([*keys, "subject", "bin"])["accuracy_percent"]
    bins = groups.agg(accuracy_percent="mean", trials="size").reset_index()
    rows = []
    for key, part in table.groupby(keys):
        unit = "subject" if part["subject"].nunique() > 1 else "trial"
        values = [
            _observations(part[part["bin"] == b], "accuracy_percent", unit) for b in PHASE_BINS
        ]
        means = {name: of.mean() for name, of in zip(PHASE_BINS, values, strict=True)}
        names = dict(zip(keys, key, strict=True), unit=unit)
        rows.append(names | means | classical.kruskal(values))
    return bins, _corrected(pd.DataFrame(rows))


def _observations(trials: pd.DataFrame, measure: str, unit: str) -> pd.Series:
    values = trials[measure]
    return values if unit == "trial" else values.groupby(trials["subject"]).agg(MEASURES[measure])


def _compare(
    first: pd.DataFrame, second: pd.DataFrame, names: tuple[str, str]
) -> list[dict[str, Any]]:
    unit = "subject" if len({*first["subject"], *second["subject"]}) > 1 else "trial"
    rows = []
    for measure, centre in MEASURES.items():
        a, b = (_observations(trials, measure, unit).dropna() for trials in (first, second))
        how = centre if unit == "trial" else "mean"
        row = {"measure": measure, "unit": unit, "n": len(a) + len(b)}
        row |= {
            name: of.agg(how) if len(of) else np.nan for name, of in zip(names, (a, b), strict=True)
        }
        row |= classical.mann_whitney(a, b)
        rows.append(row | (classical.paired(a - b) if unit == "subject" else {"p": row["p_u"]}))
    return rows


def _corrected(tests: pd.DataFrame) -> pd.DataFrame:
    """The pooled tests are one family, and those of single tasks another."""
    if tests.empty:
        return tests
    families = tests.groupby(tests["task"] == ALL_TASKS)["p"]
    return tests.assign(p_holm=families.transform(classical.holm))
