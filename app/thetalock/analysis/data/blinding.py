"""A blinded visit's tables. A column that is not listed here is dropped."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.visit_tables import GUESS, KEY, checked_outputs, state_words
from thetalock.model.blinding import is_secret
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.events import NONE, WHOLE
from thetalock.model.gates import GATES
from thetalock.model.moment.states import STATE_COLUMNS
from thetalock.model.motor.arms import ARM
from thetalock.model.stage import INTERVENTION, Part

_SHOWN = [
    *(*KEY, "step", "block", "kind", "trial", "task", "variant", "site", "test", "muscle_state"),
    *("memory_set", "probe", "expected", "answer", "correct", "rating", "answered_by"),
    *("response_time_s", "dropped_frames", "completed", "requeued", "superseded", "used"),
    *("onset_s", "sample", "tick", "moment_s", "status", "delivery", "stimulated"),
    *("off_aim", "masked", "setup", *(f"{gate.key}_limit" for gate in GATES)),
    *("sent", "confirmed", "planned_s", "actual_s", "error_ms"),
]
# These are shown only for markers that are no secret,
_NAMES = ["condition", "stimulation", "timing", "stimulator"]
_REASONS = ["reason", "reason_code"]
_OF_MARKERS = [*_REASONS, "target_deg", "estimated_phase_deg", "hindsight_phase_deg", "end_s"]
# and these for stimuli too, unless their waits differ.
_OF_WAITS = ["wait_s", "pulse_delay_s", "gate_state", *(g.key for g in GATES), *STATE_COLUMNS]
_OF_SCENES = ["start_s", "retention_s", "probe_flip_s", "press_s", "cue_s", "markers"]
_OF_PLAN = [
    *("step", "kind", "name", "label", "stage", "entry", "site", "when", "after_s", "task"),
    *("read_outs", "trials", "bare_trials", "is_exact", "first_pulse_s", "last_pulse_s"),
]
_OF_PLAN_WITHOUT_ARMS = ["seconds", "shortest_interval_s", "longest_interval_s"]
_OF_MEPS = [
    *("subject", "recording", "visit", "arm", "series", "time", "after_min", "minutes"),
    *("in_order", "muscle", "emg_sample", "rest_uv", "hum_uv", "cause"),
]
# These are shown only where a step's conditions are alike in their pulses.
_OF_PULSES = [
    *("tms_percent", "percent_of_threshold", "first_percent", "lead_ms", "burst_ms"),
    *("intensity", "capped", "mep_uv", "latency_ms", "first_mep_uv", "wide_uv"),
    *("clipped", "artifact_uv", "area_uv_ms", "silent_ms", "silent_from_mep_ms"),
]
_UNNOTICED_S = 0.05  # a task's scenes do not wait for a stimulus that is this much longer


class BlindedTables:
    """What it withholds follows from the protocol, and never from what the visit gave."""

    def __init__(self, chain: Chain, stimuli: pd.DataFrame) -> None:
        record, self._chain = chain.record, chain
        parts = {number: record.part_of(step) for number, step in record.plan.items()}
        secret = {number: part for number, part in parts.items() if is_secret(part)}
        self.protocol = protocol = _without_arm(record.protocol)
        self.hides_waits = _waits_differ(protocol, list(secret.values()))
        variants = [each for part in secret.values() for each in protocol.variants(part)]
        self._outputs = {frozenset(each.stimulus.outputs) for each in variants}
        self._has_markers = not all(each.stimulus for each in variants)
        in_secret = stimuli["step"].isin(secret) | (stimuli["stimulation"] != "none")
        self._hidden = pd.MultiIndex.from_frame(stimuli.loc[in_secret, KEY])
        self._stimuli, self._secret_steps = stimuli, list(secret)

    def stimuli(self) -> pd.DataFrame:
        table = self._filtered(self._stimuli)
        table["stimulated"] = table["delivery"] == WHOLE
        # A request is made, and ends, at moments that follow the lengths of stimuli.
        events = pd.concat([self._chain.table(name) for name in ("outcomes", "decisions")])
        latest = table[KEY].join(events.groupby(KEY)[["moment_s", "tick"]].last(), KEY)
        for column in ("moment_s", "tick"):
            own = self._is_hidden(table) & latest[column].notna()
            table[column] = table[column].mask(own, latest[column])
        return table

    def trials(self, trials: pd.DataFrame) -> pd.DataFrame:
        table = self._filtered(trials)
        table["rating"] = table["rating"].mask(table["task"] == GUESS)
        told = table["task"].isin(_tasks_that_tell(self.protocol))
        table.loc[told, ["expected", "answer"]] = HIDDEN
        if self.hides_waits:  # of every trial, since one begins as the one before it ends
            table[[*_OF_SCENES, "end_s"]], table["markers"] = np.nan, ""
            table["start_s"] = trials["start_s"].round().where(table["onset_s"].isna())
        return table

    def pulses(self, pulses: pd.DataFrame) -> pd.DataFrame:
        """A row for each stimulus, since the number of pulses would tell."""
        # So would confirmations, where only one of the stimulators has them.
        all_checked = pulses.loc[pulses["sent"], "confirmed"].notna().all()
        if len(self._outputs) > 1:  # another arm may use a stimulator that this one does not
            everywhere = set.intersection(*checked_outputs(self._chain))
            all_checked &= all(outputs <= everywhere for outputs in self._outputs)
        confirmed = pulses.groupby(KEY)["confirmed"].transform("min") if all_checked else np.nan
        table = pulses.assign(confirmed=confirmed).drop_duplicates(KEY)
        if self._has_markers:  # which have no pulse, and so none of its figures
            stimuli = self.stimuli()
            given = stimuli[(stimuli["stimulation"] == HIDDEN) & stimuli["sample"].notna()]
            table = given.assign(sent=True, reason="").reindex(columns=pulses.columns)
        return self._filtered(table).reset_index(drop=True)

    def plan(self, plan: pd.DataFrame) -> pd.DataFrame:
        """Pulses are dated by their stimuli's onsets."""
        chain, stimuli = self._chain, self.stimuli()
        given = stimuli[(stimuli["stimulation"] == HIDDEN) & stimuli["sample"].notna()]
        doses = plan.loc[plan["when"] == INTERVENTION, "step"]
        given = given[~given["superseded"] | given["step"].isin(doses)]
        times_s = chain.real_s(given).groupby(given["step"])
        plan = plan.assign(
            first_pulse_s=plan["step"].map(times_s.min()),
            last_pulse_s=plan["step"].map(times_s.max()),
        )
        shown = _OF_PLAN if self.protocol.arms else _OF_PLAN + _OF_PLAN_WITHOUT_ARMS
        return plan.assign(**dict.fromkeys(plan.columns.difference(shown), np.nan))

    def _is_hidden(self, table: pd.DataFrame) -> pd.Series:
        hidden = pd.Series(pd.MultiIndex.from_frame(table[KEY]).isin(self._hidden), table.index)
        if "step" in table:  # a trial may have ended before its request
            hidden |= table["step"].isin(self._secret_steps) & (table["condition"] != "")
        return hidden

    def _filtered(self, table: pd.DataFrame) -> pd.DataFrame:
        listed = [*_SHOWN, *_NAMES, *_OF_MARKERS, *_OF_WAITS, *_OF_SCENES]
        table, hidden = table.loc[:, table.columns.isin(listed)].copy(), self._is_hidden(table)
        nameless = hidden & (table["condition"] != CATCH)
        if "status" in table:  # a marker passes for a stimulus
            marked = nameless & (table["status"] == "marked")
            table.loc[
                nameless & (table["status"] != "") & (table["delivery"] == ""), "delivery"
            ] = NONE
            table.loc[marked, ["status", "delivery"]] = "fired", WHOLE
        for column in table.columns.intersection(_NAMES):
            table[column] = table[column].astype(object).mask(nameless, HIDDEN)
        withheld = _OF_MARKERS + _OF_WAITS if self.hides_waits else _OF_MARKERS
        for column in table.columns.intersection(withheld):
            if column in (*_REASONS, "gate_state"):
                table[column] = table[column].mask(hidden & (table[column] != ""), HIDDEN)
            else:
                table[column] = table[column].mask(hidden)
        return table


def blinded_meps(meps: pd.DataFrame) -> pd.DataFrame:
    """It keeps every column, since scripts expect them, but empties those that are not listed."""
    listed = meps.columns.intersection([*_SHOWN, *_NAMES, *_REASONS, *_OF_PLAN, *_OF_MEPS])
    of_pulses = meps.loc[meps["alike"].eq(True), _OF_PULSES]
    return meps[listed].join(of_pulses).reindex(columns=meps.columns)


def _without_arm(protocol: Design) -> Design:
    """Its stages then stand for the conditions of all arms."""
    if not any(arm.condition for arm in protocol.arms.values()):
        return protocol
    conditions = {name: each for name, each in protocol.conditions.items() if name != ARM}
    return protocol.model_copy(update={"conditions": conditions})


def _tasks_that_tell(protocol: Design) -> list[str]:
    """Their tables name the conditions, so whatever else a row sets may tell which it was."""
    tasks = protocol.lab_tasks.items()
    return [name for name, task in tasks if task.condition_in(protocol.trial_table(name))]


def _waits_differ(protocol: Design, parts: Sequence[Part]) -> bool:
    """Whether a stimulus's delay, the gates' values then or what follows could tell what it was."""
    if any(p.traits.conditions and p.traits.task in _tasks_that_tell(protocol) for p in parts):
        return True
    variants = [variant for part in parts for variant in protocol.variants(part)]
    gated = [gate.conditions for gate in protocol.gates.inputs.values() if gate.conditions]
    rules = set()
    for name, _, stimulus in variants:  # a marker waits for no stimulator, and no min_interval_s
        own, inputs = protocol.conditions[name], tuple(name in each for each in gated)
        rules.add((own.open_loop, own.phase_deg == "any", state_words(own), inputs, bool(stimulus)))
    lengths_s = [variant.stimulus.length_s for variant in variants] or [0.0]
    unnoticed_s = _UNNOTICED_S if all(part.traits.task for part in parts) else 0.0
    return len(rules) > 1 or max(lengths_s) - min(lengths_s) > unnoticed_s + 1e-9
