"""Takes out of responses the ongoing EEG that timed them, by triggers that had no pulse.

Those triggers are cleaned with the pulses, so that the same filters act on both.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from thetalock.analysis.data.dataset import Dataset
from thetalock.model.arrays import Floats, Indices, Mask
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.timing import dosed_at_s, timing_of

# Columns: whether a row had no pulse; and a name for such rows and the pulses that they serve.
NO_PULSE, LIKE = "no_pulse", "like"
LACKS = "lacks_triggers"  # a column of the tables of results
LEAST_TRIGGERS = 6
METHODS = (
    "Triggers without a pulse, timed like the pulses and interleaved with them, were cleaned in "
    "the same way. Their average was subtracted for each timing, and its error was counted."
)


def with_triggers(
    data: Dataset,
    pulses: pd.DataFrame,
    is_timed: Callable[[Design, str], bool],
    within: Sequence[str] = (),
    zero_s: Callable[[Design, str], float] = dosed_at_s,
) -> pd.DataFrame:
    """In the order of time. A trigger has the columns of the nearest pulse of its step.

    `LIKE` is empty where nothing needs subtracting. If one timing lacks triggers, none gets any.
    Each `sample` moves from the stimulus's onset to the pulse that `zero_s` names.
    """
    protocol = data.protocol
    rows = pulses.assign(**{NO_PULSE: False, LIKE: ""}).reset_index(drop=True)
    triggers = _triggers(data, rows)
    later = {name: zero_s(protocol, name) * data.eeg.rate_hz for name in set(rows["condition"])}
    rows["sample"] = rows["sample"] + rows["condition"].map(later)
    parts = []
    for key, own in rows.groupby(list(within), sort=False) if within else [((), rows)]:
        timings = {name: timing_of(protocol, name) for name in sorted(set(own["condition"]))}
        where = "".join(f"{each} " for each in key if each)
        names = {of: f"{where}no pulse, as {name}" for name, of in reversed(timings.items())}
        near = triggers[triggers["nearest"].isin(own.index) & triggers["timing"].isin(names)]
        counts = near["timing"].value_counts().reindex(list(names), fill_value=0)
        served = own["condition"].map(timings).map(names)
        needed = len(names) > 1 or any(is_timed(protocol, name) for name in timings)
        parts.append(own.assign(**{LIKE: served if needed else ""}))
        if needed and counts.min() >= LEAST_TRIGGERS:
            like = near["timing"].map(names).to_numpy()
            moved = near["sample"] + near["timing"].map({timings[n]: later[n] for n in timings})
            added = {"sample": moved.to_numpy(), "condition": like, LIKE: like}
            parts.append(rows.loc[near["nearest"]].assign(**added, **{NO_PULSE: True}))
    return pd.concat(parts).sort_values("sample", kind="stable", ignore_index=True)


def _triggers(data: Dataset, pulses: pd.DataFrame) -> pd.DataFrame:
    """Catch trials, and conditions that only mark their moment."""
    table = data.stimuli[~data.stimuli["stimulated"]].dropna(subset="sample")
    if "status" in table:  # of a session
        counts = table["used"] | ((table["condition"] == CATCH) & ~table["superseded"])
        table = table[counts & (table["status"] == "marked")]
    keys = [key for key in ("recording", "step") if key in table and key in pulses]
    stand_ins = table.reindex(columns=["waits_as"])["waits_as"].fillna("")
    names = stand_ins.where(stand_ins != "", table["condition"])
    timings = {name: timing_of(data.protocol, name) for name in set(names)}
    table = table[["sample", *keys]].assign(timing=[timings[name] for name in names])
    pulses = pulses[["sample", *keys]].assign(nearest=pulses.index)
    kinds = {"sample": float} | dict.fromkeys(keys, object)
    left, right = (each.astype(kinds).sort_values("sample") for each in (table, pulses))
    found = pd.merge_asof(left, right, on="sample", by=keys or None, direction="nearest")
    return found[found["timing"] != ""].dropna(subset="nearest").astype({"nearest": int})


def matched(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Indices, Indices | None]]:
    """The places of each group of pulses, and of their triggers if cleaning has left enough."""
    rows = rows.reset_index(drop=True)
    if LIKE not in rows:
        rows = rows.assign(**{NO_PULSE: False, LIKE: ""})
    triggers = rows[rows[NO_PULSE]].groupby(LIKE).groups
    for _, own in rows[~rows[NO_PULSE]].groupby([*keys, LIKE], sort=False):
        others = np.asarray(triggers.get(own[LIKE].iloc[0], []), int)
        yield own.index.to_numpy(), others if len(others) >= LEAST_TRIGGERS else None


def less_triggers(rows: pd.DataFrame, values: Floats, keys: Sequence[str]) -> Floats:
    """Trials × any, with each group of pulses less its triggers' average, error and all."""
    groups, left = list(matched(rows, keys)), np.array(values, float)
    # What all conditions lose alike adds no error to their difference.
    shared = len(groups) > 1 and LIKE in rows and rows[LIKE].nunique() == 1
    for own, triggers in groups:
        if triggers is not None:
            left[own] -= values[triggers].mean(axis=0)
            if not shared and len(own) > 1:
                left[own] -= _departures(values[triggers], len(own))
    return left


def lacks_triggers(rows: pd.DataFrame) -> Mask:
    """For each row, whether it is a pulse that keeps ongoing EEG which should have gone."""
    lacks = np.zeros(len(rows), bool)
    for own, triggers in matched(rows, []) if LIKE in rows else ():
        lacks[own] = triggers is None and rows[LIKE].iloc[own[0]] != ""
    return lacks


def trigger_shares(rows: pd.DataFrame, groups: Sequence[Indices]) -> Floats:
    """Groups × groups: how much of each group of triggers is to go from each group's average."""
    shares = np.zeros((len(groups), len(groups)))
    if LIKE in rows:
        like, no_pulse = rows[LIKE].to_numpy(), rows[NO_PULSE].to_numpy()
        for number, triggers in enumerate(groups):
            if no_pulse[triggers].all():
                shares[:, number] = [np.mean(like[own] == like[triggers[0]]) for own in groups]
    return shares


def _departures(triggers: Floats, count: int) -> Floats:
    """One trigger's departure from their average for each of `count` pulses. They sum to zero.

    So scaled, the pulses' scatter gives the error of the difference of the two averages, and any
    test on the trials counts it.
    """
    taken = triggers[np.arange(count) % len(triggers)]
    distinct = min(count, len(triggers))
    # Few triggers tell their own scatter less well than a test on this many trials assumes.
    widening = special.stdtrit(distinct - 1, 0.975) / special.stdtrit(count - 1, 0.975)
    variance = distinct * (count - 1) / ((distinct - 1) * len(triggers))
    return np.asarray(widening * np.sqrt(variance) * (taken - taken.mean(axis=0)))
