"""Which trials make the course of a measure around an intervention.

A table has `subject`, `visit`, `arm`, `time` and `value`.
"""

from collections.abc import Sequence

import pandas as pd

from thetalock.analysis.stats.contrasts import Factor
from thetalock.model.stage import AFTER, BEFORE

LEAST_AT_A_TIME = 5  # trials; in a visit that short throughout, half of its fullest time's
_VISIT = ["subject", "visit", "arm"]
CHANGE = Factor.of("when", (AFTER, BEFORE))


def in_course(rows: pd.DataFrame, *, needs_baseline: bool = True) -> pd.DataFrame:
    """Of visits with a baseline and something after it, with `when` as before or after.

    A visit that was broken off gives way to a fuller one of its subject and arm.
    """
    rows = rows[(rows["time"] == BEFORE) | rows["time"].str.startswith(AFTER)]
    rows = rows[rows["in_order"].astype(bool)] if "in_order" in rows else rows
    trials = rows.groupby([*_VISIT, "time"])["value"].transform("size")
    fullest = trials.groupby([rows[name] for name in _VISIT]).transform("max")
    rows = rows[trials >= (fullest / 2).clip(upper=LEAST_AT_A_TIME)]
    times = {visit: set(own) for visit, own in rows.groupby(_VISIT)["time"]}
    kept = [
        visit
        for visit, own in times.items()
        if ({BEFORE} < own or not needs_baseline)
        and not any(visit[::2] == other[::2] and own < more for other, more in times.items())
    ]
    rows = rows[pd.MultiIndex.from_frame(rows[_VISIT]).isin(kept)]
    return rows.assign(when=rows["time"].where(rows["time"] == BEFORE, AFTER))


def at_shared_times(rows: pd.DataFrame, arms: Sequence[str]) -> pd.DataFrame:
    """A study in progress may lack a late time in one arm, which must not pass for a difference."""
    rows = rows[rows["arm"].isin(arms)]
    return rows[rows.groupby("time")["arm"].transform("nunique") == len(arms)]
