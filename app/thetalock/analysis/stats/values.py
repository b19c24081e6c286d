"""Columns for a test: covariates on their proper scale, and figures that are no mean of trials.

For such a figure each trial gets a value whose mean is the figure, and whose scatter gives its
error (the delta method). It is then tested like any other.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy import special

from thetalock.analysis.stats.trials import numbered
from thetalock.model.arrays import Floats
from thetalock.model.design.question import AMPLITUDE, INTENSITY, MAP_DISTANCE, PHASE

LONGEST_INTERVAL_S = 20.0  # a step's first stimulus counts as having waited this long
DOUBLING, TENTH = "each doubling of", "each 10 % of the threshold in"
_CENTIMETRE = "each 10 mm of"
_MOST_WORDS = 50  # of a covariate; more would leave nothing to compare
# Each predictor's column, and the step that a slope on it is given for.
PREDICTOR_COLUMNS = {
    PHASE: ("phase_deg", ""),
    AMPLITUDE: ("amplitude_uv", DOUBLING),
    "second-amplitude": ("second_amplitude_uv", DOUBLING),
    "beta-amplitude": ("beta_amplitude_uv", DOUBLING),
    "locking": ("locking", "the whole range of"),
    INTENSITY: ("percent_of_threshold", TENTH),
    MAP_DISTANCE: ("map_distance_mm", _CENTIMETRE),
    "interval": ("interval_s", DOUBLING),
    "rest": ("rest_uv", DOUBLING),
}


def predictor(rows: pd.DataFrame, name: str) -> pd.Series:
    """One of PREDICTOR_COLUMNS, or a column itself. NaN where it is unknown."""
    column, step = PREDICTOR_COLUMNS.get(name, (name, ""))
    values = pd.to_numeric(rows.reindex(columns=[column])[column], errors="coerce").astype(float)
    if name == "interval" and values.notna().any():
        values = values.fillna(LONGEST_INTERVAL_S).clip(0.1, LONGEST_INTERVAL_S)
    values = values.clip(lower=1.0) if name == "rest" else values
    if step == DOUBLING:
        return np.log2(values.where(values > 0))
    return values / 10 if step in (TENTH, _CENTIMETRE) else values


def with_covariates(
    rows: pd.DataFrame, names: Sequence[str], own_slopes: Collection[str] = ()
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The trials, and the columns that were added. The conditions in `own_slopes` get slopes on
    amplitude of their own: a pair may follow it otherwise than a single pulse."""
    added: dict[str, pd.Series] = {}
    for name in names:
        values = predictor(rows, name)
        if name == PHASE:  # the target counts too, since the estimate of the phase has an error
            for of, degrees in ((name, values), ("target", predictor(rows, "target_deg"))):
                added |= {f"{f.__name__} {of}": f(np.radians(degrees)) for f in (np.cos, np.sin)}
            continue
        added[name] = values
        if name in rows and values.isna().all() and 1 < rows[name].nunique() <= _MOST_WORDS:
            added |= {f"{name} {word}": 1.0 * (rows[name] == word) for word in rows[name].unique()}
        if own_slopes and name.endswith(AMPLITUDE):
            added[f"own {name}"] = (values - values.mean()) * rows["condition"].isin(own_slopes)
    added = {f"covariate {name}": of for name, of in added.items() if of.notna().any()}
    return rows.assign(**added), tuple(added)


def as_log_means(rows: pd.DataFrame, by: Sequence[str]) -> Floats:
    """From log sizes as `value`. Each group's mean becomes the log of its mean size."""
    sizes = np.exp(rows["value"].astype(float))
    means = sizes.groupby(numbered(rows, by)).transform("mean")
    return np.asarray(np.log(means) + sizes / means - 1)


def z_of_share(shares: Floats, counts: Floats) -> Floats:
    """Half a trial is added to each side, so that a perfect score stays finite."""
    return np.asarray(special.ndtri((shares * counts + 0.5) / (counts + 1)))


def as_detection(rows: pd.DataFrame, by: Sequence[str], weights: tuple[float, float]) -> Floats:
    """From `hit` and `false_alarm`. Each group's mean becomes this sum of their z scores."""
    groups, answers = numbered(rows, by), rows[["hit", "false_alarm"]]
    shares, counts = (answers.groupby(groups).transform(of).to_numpy() for of in ("mean", "count"))
    z = z_of_share(shares, counts)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    steps = (answers.to_numpy() - shares) / density / (counts + 1)
    values = (z + np.nan_to_num(steps) * counts.sum(axis=1, keepdims=True)) @ weights
    return np.where(answers.notna().any(axis=1), values, np.nan)


D_PRIME, CRITERION = (1.0, -1.0), (-0.5, -0.5)


def with_answers(trials: pd.DataFrame) -> pd.DataFrame:
    """Accuracy in percent, the response time of right answers, hits and false alarms."""
    table = trials.assign(accuracy_percent=100 * trials["correct"])
    if "response_time_s" in table:  # a task without a right key has no wrong answer
        table["response_time_ms"] = 1e3 * table["response_time_s"].where(table["correct"] != 0)
    if "answer" in table and "expected" in table:
        yes = (table["answer"] == "yes").astype(float).where(table["answer"] != "")
        table["hit"] = yes.where(table["expected"] == "yes")
        table["false_alarm"] = yes.where(table["expected"] == "no")
    return table
