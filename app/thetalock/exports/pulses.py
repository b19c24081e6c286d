"""Every pulse that left, and the marks that a recording gets."""

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.to_mne import annotations
from thetalock.analysis.data.visit_tables import KEY
from thetalock.model.events import UNASKED
from thetalock.store.session_file.layout import PLANNED_PULSES

_COLUMNS = [
    *(*KEY, "stimulator", "level", "sample", "planned_s", "moment_s", "pulse", "anchor"),
    *("site", "threshold", "percent_of_threshold", "sound"),
]
_OWN = [*KEY, "stimulator"]


def pulses_that_left(visit: StoredVisit) -> pd.DataFrame:
    """None while blinded, since their number would tell. One that nobody asked for has no request.

    Each counts from its stimulus's `sample`, and so from where that landed in this recording.
    """
    chain = visit.chain
    table = chain.table("pulses").drop_duplicates([*_OWN, "planned_s"])
    table = table.sort_values([*KEY, "planned_s"], kind="stable")
    planned = chain.table(PLANNED_PULSES).rename(columns={"output": "stimulator"})
    table, planned = (each.assign(nth=each.groupby(_OWN).cumcount()) for each in (table, planned))
    of_plan = planned.set_index([*_OWN, "nth"])[["level", "anchor", *_COLUMNS[-4:]]]
    of_plan = of_plan.rename(columns={"level": "level_planned"})
    table = table.join(of_plan, [*_OWN, "nth"]).dropna(subset="actual_s")
    stimuli = table[KEY].join(visit.stimuli.set_index(KEY)[["sample", "site"]], KEY)
    after_s = table["actual_s"] - table.groupby(KEY)["actual_s"].transform("min")
    table = table.assign(
        sample=stimuli["sample"] + after_s * visit.eeg.rate_hz,
        level=table["level"].fillna(table["level_planned"]),
        pulse=table.groupby(KEY).cumcount() + 1,
        site=table["site"].where(table["site"].fillna("") != "", stimuli["site"]),
    )
    log = chain.table("log")
    unasked = log[log["kind"] == UNASKED].rename(columns={"text": "stimulator"})
    unasked = unasked.assign(sample=visit.eeg.from_eeg(unasked["sample"]))
    rows = [] if visit.blinded else [*table.to_dict("records"), *unasked.to_dict("records")]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"sample": float, "request": float})
    table = table.fillna({"site": "", "threshold": ""}).assign(sample=table["sample"].round())
    return table.assign(name=[_name(row) for row in table.itertuples()])


def marks(visit: StoredVisit) -> pd.DataFrame:
    """Those of `raw()`, and one for each pulse: `onset_s`, `duration_s`, `name`."""
    pulses = pulses_that_left(visit)
    pulses = pulses[pulses["sample"].between(0, visit.eeg.samples - 1)]
    rows = list(annotations(visit, visit.chain).itertuples(index=False, name=None))
    rows += [(row.sample / visit.eeg.rate_hz, 0.0, row.name) for row in pulses.itertuples()]
    rows.sort(key=lambda row: row[0])
    return pd.DataFrame(rows, columns=["onset_s", "duration_s", "name"])


def _name(pulse: pd.Series) -> str:
    level = "unknown" if np.isnan(pulse.level) else f"{pulse.level:g}"
    return f"pulse/{pulse.stimulator}/{UNASKED if np.isnan(pulse.request) else level}"
