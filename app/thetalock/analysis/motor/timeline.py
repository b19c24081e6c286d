"""Each stimulus of a recording with its place in the design: series, time and arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.landed import emg_samples
from thetalock.analysis.data.session_emg import NOWHERE
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import BLOCK, KEY, SERVED, in_force, requests_table
from thetalock.analysis.report.order import misplaced, rest_marks
from thetalock.model import stages
from thetalock.model.channels import canonical
from thetalock.model.design.design import Design
from thetalock.model.events import PlannedStep
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.muscles import LEAST_INTENSITIES
from thetalock.model.stage import AFTER, BEFORE, INTERVENTION, Firing, Part
from thetalock.plan.levels import threshold_setting

REST_EPOCH_S = 4.0
QUANTILES: tuple[str, ...] = ("amplitude_quantile", "second_amplitude_quantile", "locking_quantile")
_OF_REQUEST = {
    "tms_pulses": 1,
    "tms_spacing_s": 0.0,
    "tms_percent": np.nan,
    "percent_of_threshold": np.nan,
    "first_by": "",
    "first_percent": np.nan,
    "electrical_lead_s": 0.0,
    "maximum_uv": np.nan,
}
_DESCRIBED = [
    *("step", "stage", "label", "series", "time", "after_min", "read_outs", "muscle_state"),
    *("threshold", "alike", "searched", "counted", "max_rest_uv"),
]
_ON_TIME_MIN = 5.0


def steps_of(visit: StoredVisit) -> pd.DataFrame:
    """A row for each planned step.

    `minutes` is its real start from the intervention's end. Only steps that are `in_order`
    join a course.
    """
    chain, plan = visit.chain, visit.plan.set_index("step")
    steps = list(chain.record.plan.values())
    table = described(chain.record.protocol, steps, list(map(chain.record.part_of, steps)))
    changes, doses = chain.table("steps"), plan[plan["when"] == INTERVENTION]
    during = changes[changes["step"].isin(doses.index)]
    served = visit.stimuli[visit.stimuli["status"].isin(SERVED)]
    # A step starts with the wait for its time, so it is dated by its first stimulus or rest.
    marks = pd.concat([served[~served["superseded"]], rest_marks(visit)])
    starts_s = table["step"].map(chain.real_s(marks).groupby(marks["step"].to_numpy()).min())
    minutes = (starts_s - _end_s(chain, during, served[served["step"].isin(doses.index)])) / 60
    return table.assign(
        minutes=minutes.where(table["time"].str.startswith(AFTER)),
        in_order=~table["step"].isin(misplaced(visit)),
    )


def _end_s(chain: Chain, changes: pd.DataFrame, stimuli: pd.DataFrame) -> float:
    """Of an intervention. A Skip after a resume can come long after its last stimulus."""
    if stimuli.empty:
        return float(chain.real_s(changes).max())
    last = stimuli.nlargest(1, "moment_s")
    later = changes[
        changes["part"].isin(last["part"]) & (changes["moment_s"] >= last["moment_s"].item())
    ]
    return float(chain.real_s(later if len(later) else last).min())


def doubts(rows: pd.DataFrame, what: str) -> list[str]:
    """About a recording's measurements around an intervention. `what` names their kind."""
    after, found = rows[rows["time"].str.startswith(AFTER)], []
    off = after[(after["minutes"] - after["after_min"]).abs() > _ON_TIME_MIN]
    if len(off := off.drop_duplicates("time")):
        real = ", ".join(f"{row.minutes:.0f} for '{row.time}'" for row in off.itertuples())
        found.append(f"Its measurements came at other times than planned, in minutes: {real}.")
    if rows["time"].eq(BEFORE).any() and after.empty and rows["visit"].equals(rows["recording"]):
        found.append(f"No {what} was measured after its intervention.")
    return found


def stimuli_of(data: Dataset) -> pd.DataFrame:
    """Those that were given, in the order of time.

    While blinded, its conditions are hidden, but not yet what the requests say: where `alike` is
    false, that would tell them apart.
    """
    table = _of_visit(data) if isinstance(data, StoredVisit) else _of_recording(data)
    table = table.sort_values("sample", kind="stable", ignore_index=True)
    table["onset_s"] = table["sample"] / data.eeg.rate_hz
    # A file may hold sweeps without their times.
    table["interval_s"] = table.groupby("part")["onset_s"].diff().where(table["timed"])
    pairs = table["first_by"] != ""
    table["lead_ms"] = 1e3 * (table["electrical_lead_s"] + table["tms_spacing_s"] * pairs)
    later = (table["tms_pulses"] - 1).clip(lower=0) * ~pairs
    table["burst_ms"] = 1e3 * table["tms_spacing_s"] * later
    return table.assign(subject=data.subject, recording=data.label)


def time_name(when: str, after_min: float, count: int = 1) -> str:
    """`count` tells measurements apart that have no planned time."""
    if when != AFTER:
        return when
    if np.isfinite(after_min):
        return f"{AFTER} {after_min:g} min"
    return AFTER if count == 1 else f"{AFTER} ({count})"


def times_of(rows: pd.DataFrame) -> list[str]:
    """Before, and then those after, in their order."""
    after = rows[rows["time"].str.startswith(AFTER)].sort_values(["step", "after_min"])
    return [BEFORE, *after["time"].unique()]


def _of_visit(visit: StoredVisit) -> pd.DataFrame:
    shown = ["sample", "step", "condition", "site", "test", "used", "superseded", "delivery"]
    optional = ["target_deg", "setup", "moment_s", "intensity", *QUANTILES]
    table = visit.stimuli[visit.stimuli["delivery"].ne("") & visit.stimuli["delivery"].ne("none")]
    table = table.dropna(subset="sample").reindex(columns=[*KEY, *shown, *optional])
    requests = requests_table(visit.chain, visit.changes).set_index(KEY)[list(_OF_REQUEST)]
    table = table.join(requests, KEY).join(steps_of(visit).set_index("step"), "step")
    words = ["stage", "label", "series", "time", "read_outs", "muscle_state"]
    words += ["searched", "counted"]
    table = table.fillna(dict.fromkeys(words, "")).assign(
        alike=table["alike"].eq(True) | table["test"], in_order=table["in_order"].ne(False)
    )
    # A protocol may have a condition of its own that is called "test".
    table["condition"] = table["condition"].mask(table["test"], table["stage"])
    own = emg_samples(visit.chain, table, blinded=False) if visit.second_stream else table["sample"]
    table["emg_sample"] = np.ceil(own.fillna(NOWHERE))
    # The dial takes whole percents, and the protocol's limit may cap several levels to one.
    for name in set(table["threshold"].dropna()) - {""}:
        found = in_force(visit.changes[visit.changes["name"] == name], "value", table["moment_s"])
        real = (100 * table["tms_percent"] / found).fillna(table["percent_of_threshold"])
        table.loc[table["threshold"] == name, "intensity"] = real
    arm = str(visit.attributes["arm"])
    if arm in visit.protocol.arms and (own := visit.protocol.arms[arm].condition):
        table["condition"] = table["condition"].replace(ARM, own)
    return table.assign(arm=arm, visit=visit.label, timed=True)


def _of_recording(data: Dataset) -> pd.DataFrame:
    """What its table of trials leaves out follows from the protocol's condition of that name."""
    protocol = data.protocol
    table = data.stimuli[data.stimuli["stimulated"]].dropna(subset="sample").copy()
    spelt = {name.lower(): name for name in protocol.conditions}
    table["condition"] = table["condition"].map(lambda name: spelt.get(name.lower(), name))
    measured = [part for part in protocol.stages if isinstance(part, stages.Measurement)]
    usual: dict[str, Any] = _OF_REQUEST | {
        "muscle_state": measured[0].muscle_state if measured else "rest",
        "read_outs": " ".join({name for part in measured for name in part.read_outs} or ["mep"]),
        **dict.fromkeys(["target_deg", "after_min", "max_rest_uv"], np.nan),
        **dict.fromkeys(["label", "series", "searched", "counted", "when", "arm", "site"], ""),
    }
    table = table.assign(**{key: value for key, value in usual.items() if key not in table})
    for name, condition in protocol.conditions.items():
        own, request = table["condition"] == name, protocol.stimulus(condition).summary
        for key in ("tms_pulses", "tms_spacing_s", "first_by", "electrical_lead_s"):
            table.loc[own, key] = getattr(request, key)
        if not isinstance(condition.phase_deg, str):
            table.loc[own, "target_deg"] = condition.phase_deg
    if "marked_lead_s" in table:
        own = table["marked_lead_s"] > 0
        table.loc[own, "electrical_lead_s"] = table["marked_lead_s"]
        table.loc[own, ["tms_pulses", "first_by"]] = 1, ""
    ahead_s = table.reindex(columns=["ahead_s"])["ahead_s"].fillna(0.0)
    table["electrical_lead_s"] += ahead_s
    in_emg = table.get("emg_sample", data.emg.from_eeg(table["sample"]))
    times = list(map(time_name, table["when"], table["after_min"]))
    levels = table["percent_of_threshold"].fillna(table["tms_percent"])
    is_curve = levels.groupby(table["condition"]).transform("nunique") >= LEAST_INTENSITIES
    return table.assign(
        part=0,
        emg_sample=np.round(in_emg - ahead_s * data.emg.rate_hz),
        request=np.arange(len(table)) + 1,
        time=times,
        step=table["when"].map({INTERVENTION: 1, AFTER: 2}).fillna(0)
        + table["after_min"].fillna(0),
        visit=(f"{data.subject} {data.sitting} " + table["arm"]).str.strip(),  # of several files
        minutes=table["after_min"],
        stage=np.where(is_curve, "input-output", "series"),
        test=False,
        superseded=False,
        delivery="",
        alike=True,
        in_order=True,
        intensity=levels,
    )


def described(
    protocol: Design, steps: Sequence[PlannedStep], parts: Sequence[Part]
) -> pd.DataFrame:
    """What a plan alone says of each step: its series, its time and what it measures."""
    rows: list[dict[str, Any]] = []
    for step, part, series in zip(steps, parts, _series_names(steps, parts), strict=True):
        # A short rehearsal does not wait, but its measurements keep their names.
        planned = protocol.stages[step.stage].traits.after_min if step.after_s >= 0 else None
        after_min = np.nan if planned is None else planned
        earlier = {row["time"] for row in rows if row["series"] == series and AFTER in row["time"]}
        time = time_name(step.when, after_min, len(earlier) + 1)
        goes_on = planned is None and rows and step.kind == rows[-1]["stage"] == BLOCK
        if goes_on and AFTER in time and AFTER in rows[-1]["time"]:
            time, after_min = rows[-1]["time"], rows[-1]["after_min"]
        muscle = part.traits.muscle
        keeps_state = isinstance(part, Firing) or muscle
        rows.append(
            {
                "step": step.step,
                "stage": step.kind,
                "label": step.label,
                "series": series,
                "time": time,
                "after_min": after_min,
                "read_outs": step.read_outs if isinstance(part, stages.Measurement) else "mep",
                "muscle_state": part.traits.muscle_state if keeps_state else "rest",
                "threshold": _curve_threshold(protocol, part),
                "alike": _alike(protocol, part),
                "searched": "\n".join([muscle, *part.traits.also]) if muscle else "",
                "counted": "\n".join(map(canonical, part.traits.counted_muscles)),
                "max_rest_uv": getattr(part, "max_rest_uv", np.nan),
            }
        )
    return pd.DataFrame(rows, columns=_DESCRIBED).astype({"step": int, "time": str})


def series_conditions(visit: StoredVisit) -> dict[str, list[str]]:
    """What the protocol gives in each series. While blinded, `arm` stands for all arms."""
    record = visit.chain.record
    steps = list(record.plan.values())
    parts = list(map(record.part_of, steps))
    names = map(visit.protocol.condition_names, parts)
    return dict(zip(_series_names(steps, parts), names, strict=True))


def _series_names(steps: Sequence[PlannedStep], parts: Sequence[Part]) -> list[str]:
    """Steps that measure the same thing in the same way share a series."""
    traits, keys = [part.traits for part in parts], []
    for step, part, own in zip(steps, parts, traits, strict=True):
        way = own.task, isinstance(part, Firing) and own.muscle_state, own.cue, own.site
        keys.append((own.kind, way, frozenset(own.conditions), step.when == INTERVENTION))
    names: dict[object, str] = {}
    for key in dict.fromkeys(keys):
        labels = {t.label or t.task for t, other in zip(traits, keys, strict=True) if other == key}
        name = (labels.pop() if len(labels) == 1 else None) or key[0]
        name = INTERVENTION if key[-1] else name
        taken = sum(other.partition(" #")[0] == name for other in names.values())
        names[key] = f"{name} #{taken + 1}" if taken else name
    return [names[key] for key in keys]


def _curve_threshold(protocol: Design, stage: Part) -> str:
    if not isinstance(stage, stages.InputOutput):
        return ""
    return threshold_setting(protocol.variants(stage)[0].stimulus.test.threshold)


def _alike(protocol: Design, stage: Part) -> bool:
    """Whether its conditions, in every arm, differ in nothing but their timing."""
    arms = [arm.condition for arm in protocol.arms.values() if arm.condition]
    listed = stage.traits.conditions
    names = [each for name in listed for each in (arms if name == ARM and arms else [name])]
    own = [protocol.conditions[name] for name in names]
    stimuli = [(c.tms, c.electrical, c.sound, c.flash, c.ttl) for c in own]
    return all(stimulus == stimuli[0] for stimulus in stimuli)
