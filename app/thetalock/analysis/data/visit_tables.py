"""Joins a visit's event tables into one row for each stimulus, each trial and each pulse."""

import tomllib
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.landed import is_off_aim, late_samples, unseen_lag_ms
from thetalock.analysis.data.task_columns import pulse_delays_s, with_cells, with_scenes
from thetalock.model.arrays import Floats, Mask
from thetalock.model.design.conditions import CATCH, Condition
from thetalock.model.events import (
    FREE_TASK,
    PARTIAL,
    SEARCH_TASK,
    UNCONFIRMED,
    WHOLE,
    PlannedStep,
    delivery,
)
from thetalock.model.gates import GATES, Hold
from thetalock.model.moment.states import STATE_COLUMNS
from thetalock.model.rig import Confirm
from thetalock.model.stage import INTERVENTION
from thetalock.model.stimulus import DOSES, SENSORY
from thetalock.model.table import normalised
from thetalock.plan.levels import threshold_setting

KEY = ["part", "request"]
BLOCK, GUESS = "block", "guess"  # kinds of steps; the second is also a task
SENSORY_ONLY = "sensory"  # the stimulation of a sound, a flash or a TTL pulse without a stimulator
SERVED = ("fired", "marked")
_MAIN_KINDS = (BLOCK, "series", "input-output", "map", "outside-task")
DOUBTFUL = (PARTIAL, UNCONFIRMED)
GATE_COLUMNS = [f"{gate.key}{end}" for gate in GATES for end in ("", "_limit")]
_STAMPS = ["time_s", "sample", "tick", "order"]
_DOSE = ["tms_pulses", "electrical_pulses", "tms_percent", "electrical_ma"]
_OF_STIMULUS = [
    *("onset_s", "sample", "status", "stimulation", "timing", "target_deg"),
    *("estimated_phase_deg", "hindsight_phase_deg", "gate_state", *GATE_COLUMNS, *_DOSE),
    "wait_s",
]


def requests_table(chain: Chain, settings: pd.DataFrame) -> pd.DataFrame:
    """What was asked for, with the step that ran then. It is never blinded."""
    steps, table = chain.table("steps"), _last(chain.table("requests")).drop(columns=_STAMPS)
    table["step"] = _step_at(steps, table["moment_s"])
    table["block"] = table["step"].map(dict(zip(steps["step"], steps["name"], strict=True)))
    table["block"] = table["block"].fillna("").astype(str)
    table["kind"] = _kinds(table, chain)
    table["percent_of_threshold"] = _shares_given(table, chain, settings)
    return table.drop(columns=["trial", "virtual_mep_ratio"])


def stimuli_table(chain: Chain, settings: pd.DataFrame, *, blinded: bool) -> pd.DataFrame:
    """One row for each request: markers, test pulses and those that came to nothing too."""
    protocol, outcomes = chain.record.protocol, _last(chain.table("outcomes"))
    table = requests_table(chain, settings)
    of_outcome = ["status", "reason", "reason_code", "onset_sample", "tick", "onset_s"]
    table = table.join(outcomes.set_index(KEY)[of_outcome], KEY)
    table["wait_s"] = table.pop("onset_s") - table["earliest_s"]
    table = table.rename(columns={"onset_sample": "sample"}).astype({"test": bool})
    table = table.fillna({"status": "unknown", "reason": "", "reason_code": ""})
    # After a crash, pulses can be on record without their outcome.
    sent = chain.table("pulses").dropna(subset="actual_s").groupby(KEY)["sample"].min()
    table["sample"] = table["sample"].fillna(table.join(sent.rename("first"), KEY)["first"])
    table["sample"] += (late := late_samples(chain, table, blinded=blinded))
    table["onset_s"] = table["sample"] / chain.eeg.rate_hz

    # In a block, an open-loop request is put off to match the others: count from the same opening.
    window_s = table["latest_s"] - table["earliest_s"]
    put_off_s = window_s.groupby([table["part"], table["step"]]).transform("max") - window_s
    table["wait_s"] += put_off_s.where(table["kind"] == BLOCK, 0.0)
    table["superseded"] = _superseded(table, chain)
    kinds = table["tms_pulses"] > 0, table["electrical_pulses"] > 0, _pulse_counts(table) > 0
    table["stimulation"] = np.select(kinds, ["active", "sham", SENSORY_ONLY], "none")
    timings = {name: timing_words(each) for name, each in protocol.conditions.items()}
    table["timing"] = table["condition"].map(lambda name: timings.get(name, "")).astype(str)
    table["delivery"] = _deliveries(table, chain)
    table["stimulated"] = table["delivery"] == WHOLE
    table["used"] = ~(table["test"] | table["superseded"] | table["delivery"].isin(DOUBTFUL))
    table["used"] &= (table["condition"] != CATCH) & (table["kind"] != GUESS)
    # Markers are there to show such an error. While blinded, it would tell which ones aimed.
    aimed = ~table["timing"].str.startswith("random") & table["target_deg"].notna()
    aimed &= table["used"] & table["sample"].notna() & (table["kind"] != "markers")
    table["off_aim"] = aimed & is_off_aim(chain, late) & (not blinded)
    table["used"] &= ~table["off_aim"]

    hits = _last(chain.table("hits")).set_index(KEY)["phase_deg"]
    table = table.join(hits.rename("hindsight_phase_deg"), KEY)
    if not blinded:  # the session took these where the clock had wrongly put them
        misplaced = unseen_lag_ms(chain, table).notna()
        table["hindsight_phase_deg"] = table["hindsight_phase_deg"].mask(misplaced)
    return _with_gates(table, chain, settings, STATE_COLUMNS * protocol.measures_states)


def trials_table(chain: Chain, stimuli: pd.DataFrame) -> pd.DataFrame:
    """Times are seconds from the visit's first sample. `used` marks what the analyses count.

    A search's pulses and free-running markers are no trials of the experiment, and are left out.
    """
    table, flips = chain.table("trials"), chain.table("flips")
    # A row is written again if its stimulus left just as its step was cut short.
    amended = table.duplicated(KEY, keep="last") & (table["request"] > 0)
    table["kind"] = _kinds(table, chain)
    only_marks = (table["task"] == FREE_TASK) & (table["kind"] == "markers")
    table = table[~(amended | only_marks | (table["task"] == SEARCH_TASK))].reset_index(drop=True)
    table = table.astype(dict.fromkeys(["stimulated", "completed", "requeued"], bool))
    table["superseded"] = _superseded(table, chain, inclusive=True)
    # Free running counts only where it is all there is, so that it joins no task's averages.
    alone = not any(step.kind in _MAIN_KINDS for step in chain.record.plan.values())
    counts = is_main(table) | ((table["task"] == FREE_TASK) & alone)
    table["used"] = table["completed"] & ~table["superseded"] & counts
    retention = flips[flips["scene"] == "retention"].groupby(["part", "showing"])["time_s"].min()
    table = table.join(retention.rename("retention_s"), ["part", "showing"])
    # Each row's own stamp ties its clock to the samples, so a long gap elsewhere does no harm.
    shift_s = table["sample"] / chain.eeg.rate_hz - table["time_s"]
    for column in ("start_s", "retention_s", "probe_flip_s", "press_s", "cue_s"):
        table[column] += shift_s
    table["end_s"] = table["sample"] / chain.eeg.rate_hz
    table = with_scenes(table, chain)
    table = table.drop(columns=[*_STAMPS, "moment_s", "showing", "delivery"])
    states = stimuli.columns.intersection(STATE_COLUMNS)
    table = table.join(stimuli.set_index(KEY)[[*_OF_STIMULUS, "delivery", "masked", *states]], KEY)
    doubtful = table["delivery"].isin(DOUBTFUL)  # on neither side of any contrast
    table["off_aim"] = table.join(stimuli.set_index(KEY)["off_aim"], KEY)["off_aim"].eq(True)
    table["off_aim"] &= table["used"]
    table["used"] &= ~(doubtful | table["off_aim"])
    # Free running asks until its time is up, so a request that came to nothing is no missed trial.
    table["used"] &= (table["task"] != FREE_TASK) | table["status"].isin(SERVED)
    table["stimulated"] = (table["stimulated"] & ~doubtful) | (table["delivery"] == WHOLE)
    table["pulse_delay_s"] = pulse_delays_s(table, chain.record.protocol)
    words = ("status", "stimulation", "timing", "gate_state", "delivery")
    table = table.astype(dict.fromkeys(words, object))  # a visit may have made no request
    table = table.fillna(dict.fromkeys(words, "")).astype(dict.fromkeys(words, str))
    return with_cells(table, chain.record.protocol)


def pulses_table(chain: Chain, stimuli: pd.DataFrame) -> pd.DataFrame:
    table = chain.table("pulses")
    of_stimulus = ["block", "condition", "site", "test", "target_deg"]
    table = table.join(stimuli.set_index(KEY)[[*of_stimulus, "delivery"]], KEY)
    table["sent"] = table["actual_s"].notna()
    table["sample"] = table["sample"].where(table["sent"])
    table["onset_s"] = table["sample"] / chain.eeg.rate_hz
    table["error_ms"] = (table["actual_s"] - table["planned_s"]) * 1e3
    table["confirmed"] = _confirmed(table, chain)
    first = [*KEY, *of_stimulus, "stimulator", "onset_s", "sample", "sent", "confirmed"]
    last = ["planned_s", "actual_s", "error_ms", "reason", "delivery", "level"]
    return table[first + last]


def plan_table(chain: Chain, stimuli: pd.DataFrame) -> pd.DataFrame:
    """The steps in force, with `first_pulse_s` and `last_pulse_s` from the visit's start.

    These are of the attempt in force; but an intervention is all that it ever gave.
    """
    columns = [field.name for field in fields(PlannedStep)]
    plan = pd.DataFrame(map(asdict, chain.record.plan.values()), columns=columns)
    plan = plan.astype({"step": int, "trials": int})  # a visit can end before its plan is stored
    pulses = chain.table("pulses").dropna(subset="actual_s")
    pulses = pulses.join(stimuli.set_index(KEY)[["step", "superseded"]], KEY, how="inner")
    doses = plan.loc[plan["when"] == INTERVENTION, "step"]
    pulses = pulses[~pulses["superseded"] | pulses["step"].isin(doses)]
    times_s = (chain.real_s(pulses) + pulses["actual_s"] - pulses["time_s"]).groupby(pulses["step"])
    return plan.assign(
        first_pulse_s=plan["step"].map(times_s.min()), last_pulse_s=plan["step"].map(times_s.max())
    )


def is_main(trials: pd.DataFrame) -> pd.Series:
    """Of a main block, a series or a lab's task: not practice, calibration or guessing."""
    return trials["kind"].isin(_MAIN_KINDS)


def state_words(condition: Condition) -> str:
    """What a condition waits for besides a phase; empty if nothing."""
    return f", {condition.state.words()}" if condition.state else ""


def timing_words(condition: Condition) -> str:
    phase = condition.phase_deg
    return ("random" if isinstance(phase, str) else f"{phase:g} deg") + state_words(condition)


def in_force(changes: pd.DataFrame, column: str, moments_s: pd.Series) -> Floats:
    """The value of the latest change at or before each moment; NaN before the first."""
    values = np.concatenate([[np.nan], changes[column].to_numpy(float)])
    return np.asarray(values[np.searchsorted(changes["moment_s"], moments_s, "right")])


def _kinds(rows: pd.DataFrame, chain: Chain) -> pd.Series:
    kinds = {number: step.kind for number, step in chain.record.plan.items()}
    return rows["step"].map(kinds).fillna("").astype(str)


def _shares_given(requests: pd.DataFrame, chain: Chain, settings: pd.DataFrame) -> pd.Series:
    """A pulse that a limit lowered has the share of its threshold that it was, not the planned."""
    record, shares = chain.record, requests["percent_of_threshold"].copy()
    for (step, name, site), rows in requests.groupby(["step", "condition", "site"]):
        planned = record.plan.get(step)
        variants = record.protocol.variants(record.part_of(planned)) if planned else []
        followed = next((v.stimulus.test.threshold for v in variants if v.condition == name), "")
        source = threshold_setting(followed, site)
        if (settings["name"] == f"capped.{source}").any():
            found = in_force(settings[settings["name"] == source], "value", rows["moment_s"])
            lowered = found * rows["percent_of_threshold"] / 100 > rows["tms_percent"] + 0.5
            shares.update((100 * rows["tms_percent"] / found).round(1)[lowered])
    return shares


def _with_gates(
    table: pd.DataFrame, chain: Chain, settings: pd.DataFrame, states: tuple[str, ...]
) -> pd.DataFrame:
    """The gates when the guard ruled; or, where it never did, when the request ended."""
    ruled = table.join(_last(chain.table("decisions")).set_index(KEY).add_suffix("_ruled"), KEY)
    ruled["tick"] = ruled["tick_ruled"].where(table["sample"].notna()).fillna(table["tick"])
    values = [gate.key for gate in GATES]
    ticks = chain.ticks_at(ruled).reindex(
        table.index, columns=[*values, *states, "holds", "phase_deg", "frequency_hz", "now_s"]
    )
    ahead_s = (ruled["planned_s_ruled"] - ticks["now_s"]).where(table["sample"].notna())
    phase_deg = ticks["phase_deg"] + 360 * ticks["frequency_hz"] * ahead_s
    table["estimated_phase_deg"] = phase_deg.astype(float) % 360
    table["gate_state"] = [
        "" if np.isnan(holds) else Hold(int(holds)).words() or "open" for holds in ticks["holds"]
    ]
    moments_s = ruled["moment_s_ruled"].fillna(table["moment_s"])
    for key in values:
        table[key] = ticks[key].astype(float)
        changes = settings[settings["name"] == f"gates.{key}"]
        table[f"{key}_limit"] = in_force(changes, "value", moments_s)
    table = table.join(ticks[list(states)].astype(float))
    masking = settings[settings["name"] == "masking.on"]
    table["masked"] = (
        np.nan_to_num(in_force(masking, "value", moments_s)) if len(masking) else np.nan
    )
    table["setup"] = in_force(settings[settings["name"] == "setup"], "value", moments_s)
    return table.drop(columns=["earliest_s", "latest_s"])


def _pulse_counts(requests: pd.DataFrame) -> pd.Series:
    return requests[[f"{output}_pulses" for output in (*DOSES, *SENSORY)]].sum(axis=1)


def _deliveries(requests: pd.DataFrame, chain: Chain) -> list[str]:
    """What reached the head, from the pulses themselves. A marker has nothing to deliver."""
    pulses = chain.table("pulses").drop_duplicates([*KEY, "stimulator", "planned_s"])
    pulses = pulses.assign(sent=pulses["actual_s"].notna())
    pulses["unconfirmed"] = _confirmed(pulses, chain) == 0
    counts = requests.join(pulses.groupby(KEY)[["sent", "unconfirmed"]].sum(), KEY)
    planned = _pulse_counts(counts)
    sent, unconfirmed = (counts[name].astype(float).fillna(0) for name in ("sent", "unconfirmed"))
    rows = zip(planned, sent, unconfirmed, strict=True)
    return [delivery(*row) if row[0] else "" for row in rows]


def _superseded(table: pd.DataFrame, chain: Chain, *, inclusive: bool = False) -> Mask:
    """Of a step's attempts, the last that was done is in force; if none was, the fullest."""
    steps, trials = chain.table("steps"), chain.table("trials")
    served = chain.table("outcomes").query("status in @SERVED")
    served = served.assign(step=_step_at(steps, served["moment_s"]))
    result = np.zeros(len(table), bool)
    for step, changes in steps.groupby("step"):
        repeats_s = changes.loc[changes["state"] == "repeated", "moment_s"].to_numpy(float)
        done = np.searchsorted(repeats_s, changes.loc[changes["state"] == "done", "moment_s"])
        own = trials[(trials["step"] == step) & (trials["completed"] > 0)]
        own = own if len(own) else served[served["step"] == step]
        sizes = np.bincount(np.searchsorted(repeats_s, own["moment_s"]), minlength=1)
        kept = done[-1] if len(done) else len(sizes) - 1 - sizes[::-1].argmax()
        attempts = np.searchsorted(repeats_s, table["moment_s"], "left" if inclusive else "right")
        result |= (table["step"] == step).to_numpy() & (attempts != kept)
    return result


def _step_at(steps: pd.DataFrame, moments_s: pd.Series) -> Floats:
    return in_force(steps[steps["state"].isin(["started", "continued"])], "step", moments_s)


def _last(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop_duplicates(KEY, keep="last").reset_index(drop=True)


def checked_outputs(chain: Chain) -> list[set[str]]:
    """For each file, the stimulators whose pulses its rig confirms."""
    rigs = (tomllib.loads(part.attributes["rig"]) for part in chain.parts)
    # That table alone, since reading a device's loads every driver.
    tables = ({key.lower(): of for key, of in rig.items()}.get("confirm", {}) for rig in rigs)
    return [set(normalised(Confirm, table, "")) for table in tables]


def _confirmed(pulses: pd.DataFrame, chain: Chain) -> Floats:
    """1 or 0 for a sent pulse that the rig checks, and otherwise NaN."""
    signs = chain.table("confirmations")
    # Some stimulators report their pulses without the rig's asking.
    watched = set(zip(signs["part"], signs["stimulator"], strict=True))
    watched |= {(part, name) for part, own in enumerate(checked_outputs(chain)) for name in own}
    checked = [row.sent and (row.part, row.stimulator) in watched for row in pulses.itertuples()]
    seen = _pulse_keys(pulses).isin(_pulse_keys(signs))
    return np.where(checked, seen, np.nan)


def _pulse_keys(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[[*KEY, "stimulator", "planned_s"]].round(6))
