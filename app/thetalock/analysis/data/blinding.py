"""A blinded visit's tables: without whatever tells one delivered condition from another."""

from dataclasses import fields

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.visit_tables import KEY, state_words
from thetalock.model.design.design import Design
from thetalock.model.events import Request
from thetalock.model.gates import GATES
from thetalock.model.moment.states import STATE_COLUMNS
from thetalock.model.stimulus import StimulusSummary

# Whatever else a request says is dropped, so that a new field starts out hidden.
_KEPT = {"request", "condition", "target_deg", "site", "test", "muscle_state", "step", "trial"}
_ASKED = [*(field.name for field in fields(Request)), *StimulusSummary._fields]
_REVEALING = [*(name for name in _ASKED if name not in _KEPT), "level", "response_uv"]
_PHASES = ["target_deg", "estimated_phase_deg", "hindsight_phase_deg"]
_WAITS = ["wait_s", "pulse_delay_s", *(gate.key for gate in GATES), *STATE_COLUMNS]
_SCENE_TIMES = ["retention_s", "probe_flip_s", "press_s", "end_s"]


def waits_differ(stimuli: pd.DataFrame, protocol: Design) -> bool:
    """Whether a stimulus's delay, or the gates' values then, could tell its condition."""
    asked = stimuli[(stimuli["stimulation"] != "none") & ~stimuli["test"]]
    conditions = [
        protocol.conditions[n] for n in set(asked["condition"]) & set(protocol.conditions)
    ]
    rules = {(condition.open_loop, state_words(condition)) for condition in conditions}
    return len(rules) > 1 or asked["target_deg"].isna().nunique() > 1


def blind_stimuli(stimuli: pd.DataFrame, chain: Chain, *, waits: bool) -> pd.DataFrame:
    table = _without_conditions(stimuli, waits=waits)
    if waits:  # a request is made as its window's scene begins
        ended = chain.table("outcomes").groupby(KEY)["moment_s"].last().rename("ended_s")
        table["moment_s"] = table.join(ended, KEY)["ended_s"].fillna(table["moment_s"])
    return table


def blind_trials(trials: pd.DataFrame, *, waits: bool) -> pd.DataFrame:
    table = _without_conditions(trials, waits=waits)
    table["rating"] = table["rating"].mask(table["task"] == "guess")
    if waits:  # of every trial, since one begins as the one before it ends
        table[_SCENE_TIMES], table["markers"] = np.nan, ""
        table["start_s"] = table["start_s"].round().where(table["onset_s"].isna())
    return table


def blind_pulses(pulses: pd.DataFrame) -> pd.DataFrame:
    """A row for each stimulus, since the number of pulses would tell."""
    # So would confirmations, where only one of the stimulators has them.
    all_checked = pulses.loc[pulses["sent"], "confirmed"].notna().all()
    confirmed = pulses.groupby(KEY)["confirmed"].transform("min") if all_checked else np.nan
    table = pulses.assign(confirmed=confirmed).drop_duplicates(KEY)
    table = table.assign(stimulator=HIDDEN, condition=HIDDEN, target_deg=np.nan)
    table["reason"] = table["reason"].where(table["reason"] == "", HIDDEN)
    return table.drop(columns=_REVEALING, errors="ignore").reset_index(drop=True)


def _without_conditions(table: pd.DataFrame, *, waits: bool) -> pd.DataFrame:
    table = table.drop(columns=_REVEALING, errors="ignore")
    delivered = table["stimulation"].isin(["active", "sham"])
    words = ["condition", "stimulation", "timing"]
    table[words] = table[words].astype(object).mask(delivered, HIDDEN, axis=0)
    # A reason can tell, as "the phase did not come in time" does.
    for column in ["reason", "reason_code", "gate_state"][: 2 + waits]:
        table[column] = table[column].mask(delivered & (table[column] != ""), HIDDEN)
    numbers = table.columns.intersection(_PHASES + _WAITS * waits)
    table[numbers] = table[numbers].mask(delivered, axis=0)
    return table
