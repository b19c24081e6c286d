"""Finds markers at which no pulse came: they have neither a response nor the usual artifact."""

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.marker_slips import times_text
from thetalock.analysis.data.visit_tables import KEY
from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model.reasons import Cause

_REASON = "no artifact and no response"
_SHOWS, _LARGE = 10.0, 40.0  # times the usual step between samples
_REST_MS, _AROUND_MS = 100.0, 4.0
_OVER_REST = 1.5  # a contraction's own swings are no response
_LEAST_PEERS, _NEARLY_ALL = 3, 0.9


def reject_misfires(data: Dataset, meps: pd.DataFrame) -> list[str]:
    """Gives them a reason, and says so. While blinded, that could tell a sham from a pulse."""
    if data.blinded or meps.empty:
        return []
    silent = meps["mep_uv"] < np.maximum(RESPONSE_UV, _OVER_REST * meps["rest_uv"])
    responded = meps["mep_uv"].notna() & ~silent
    rows = meps.assign(responded=responded.groupby([meps[key] for key in KEY]).transform("any"))
    rows = rows[rows["test"].eq(False) & rows["mep_uv"].notna()].drop_duplicates(KEY)
    rows["level"] = rows["tms_percent"].fillna(rows["intensity"]).fillna(0.0)
    lost = []
    for _, own in rows.groupby("condition"):
        if not own["responded"].all():
            own = own.assign(steps=[_steps(data, row) for _, row in own.iterrows()])
            blank = own[~own["responded"] & (own["steps"] < _SHOWS)]
            lost += [each for level, each in blank.groupby("level") if _would_show(own, level)]
    if not lost:
        return []
    found = pd.concat(lost).sort_values("onset_s")
    chosen = pd.MultiIndex.from_frame(meps[KEY]).isin(pd.MultiIndex.from_frame(found[KEY]))
    meps.loc[chosen & (meps["reason"] == ""), ["reason", "cause"]] = (
        _REASON,
        Cause.UNCONFIRMED.value,
    )
    return [
        f"{len(found)} of {len(rows)} stimuli have no response, and lack the large artifact that "
        f"the others of their kind have, at {times_text(found['onset_s'])}. They are rejected. "
        "Check that the stimulator fired."
    ]


def _would_show(rows: pd.DataFrame, level: object) -> bool:
    """By the pulses of that intensity, or else by the next weaker: never by stronger ones."""
    for _, peers in reversed(list(rows[rows["level"] <= level].groupby("level"))):
        steps = peers.loc[peers["responded"] | (peers["steps"] >= _SHOWS), "steps"]
        if len(steps) >= _LEAST_PEERS:
            return bool((steps >= _LARGE).mean() >= _NEARLY_ALL)
    return False


def _steps(data: Dataset, row: pd.Series) -> float:
    """The steepest step at its pulses, as a multiple of that channel's usual one."""
    emg, onset = data.emg, int(row["emg_sample"])
    rest, around, lead = (
        round(ms * emg.rate_hz / 1e3) for ms in (_REST_MS, _AROUND_MS, row["lead_ms"])
    )
    uv = emg.read(onset - rest, onset + lead + around + 1)
    uv = uv[:, emg.montage.muscles | emg.montage.scalp]
    with np.errstate(invalid="ignore"):
        steps_uv = pd.DataFrame(np.abs(np.diff(uv, axis=0)))
    usual_uv = steps_uv.iloc[: rest - around].mean().clip(lower=0.1)
    return float((steps_uv.iloc[rest - around :].max() / usual_uv).max())
