"""Measures each stimulus's MEP in each muscle from the samples, and judges whether it counts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning import review
from thetalock.analysis.data.blinding import blinded_meps
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.reactions import REACTION
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.task_columns import trial_columns, with_trial_columns
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.motor import misfires, rhythm, timeline
from thetalock.analysis.report.trains import train_steps
from thetalock.dsp.clipping import share_a_ceiling
from thetalock.dsp.mep import (
    EPOCH_S,
    OF_PULSE,
    RESPONSE_UV,
    Mep,
    burst_window_ms,
    measure_mep,
    rejection,
    samples_of_sweep,
)
from thetalock.dsp.voluntary import SILENT_UNTIL_S
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.events import CAPPED
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.plan.levels import LOWERED

COLUMNS = [
    *("subject", "recording", "part", "request", "onset_s", "step", "stage", "time", "minutes"),
    *("arm", "muscle", "condition", "tms_percent", "percent_of_threshold", "first_percent"),
    *("lead_ms", "muscle_state", "interval_s", "target_deg"),
    *("mep_uv", "latency_ms", "first_mep_uv", "rest_uv", "hum_uv", "rejected", "reason"),
    *rhythm.COLUMNS,
    *timeline.QUANTILES,
    *("in_order", "clipped", "area_uv_ms", "silent_ms", "silent_from_mep_ms", REACTION),
]
SHEET = "motor/meps"
_WORDS = {  # as the column `reason` has them
    Cause.NONE: "",
    Cause.PARTIAL: "stimulus partial",
    Cause.UNCONFIRMED: "stimulus unconfirmed",
    Cause.MISSING: "lead missing samples",
    Cause.RAILED: "lead railed",
    Cause.RAILED_BY_PULSE: "lead railed by the pulse",
    Cause.RINGING: "artifact rings into the window",
    Cause.SPIKE: "artifact inside the window",
    Cause.FLAT: "lead flat",
    Cause.LOOSE: "lead loose",
    Cause.TENSE: "muscle tense",
    Cause.SLACK: "too little contraction",
}
OF_STATE = Cause.TENSE, Cause.SLACK  # which a review may overrule
_TRACE_HZ = 2000.0
TRACE_MS = np.arange(-100.0, 100.1, 1e3 / _TRACE_HZ)
SWEEP_MS = np.arange(-100.0, 1e3 * SILENT_UNTIL_S, 1e3 / _TRACE_HZ)
_WIDE_MS, _ARTIFACT_MS = (10.0, 95.0), (3.0, 7.0)
_LEAST_BEFORE_MS = 25.0


@dataclass(frozen=True, eq=False)
class MotorResult:
    meps: pd.DataFrame  # COLUMNS, and what the report needs besides
    traces_uv: Floats  # rows × TRACE_MS, from the test pulse
    sheets: list[review.Sheet]  # one, if it has trials to review
    notes: list[str]
    activity_uv: dict[int, Floats]  # by row, over SWEEP_MS, where the muscle was contracted


def csv_columns(meps: pd.DataFrame, *datasets: Dataset) -> list[str]:
    """Those of meps.csv. With a lab's own task, they include its trials' facts and answers."""
    own = (name for data in datasets for name in trial_columns(data.protocol) if name in meps)
    return list(dict.fromkeys([*COLUMNS, *own]))


def motor_settings(data: Dataset) -> MotorSettings:
    return data.settings.motor.over(data.protocol.motor)


def has_meps(data: Dataset) -> bool:
    """Only our own sessions say which pulses were those of a threshold."""
    searched = isinstance(data, StoredVisit) and (
        data.protocol.motor_thresholds or data.protocol.nerve_thresholds
    )
    return bool(data.settings.motor.muscles or data.protocol.muscles or searched)


def analyse_motor(data: Dataset) -> MotorResult:
    motor, stimuli = motor_settings(data), timeline.stimuli_of(data)
    stimuli["next_s"] = -stimuli["onset_s"].diff(-1).fillna(-np.inf)
    # While blinded, a missing row would mark a sham stimulus.
    stimuli = stimuli[(stimuli["tms_pulses"] > 0) | (data.blinded & ~stimuli["alike"])]
    if isinstance(data, StoredVisit):  # a train has no single response, unless its stage says so
        is_swept = stimuli["read_outs"].str.contains("mep")
        stimuli = stimuli[is_swept | ~stimuli["step"].isin(train_steps(data))]
    stimuli, notes = rhythm.with_rhythm(data, stimuli) if motor.muscles else (stimuli, [])
    notes += timeline.doubts(stimuli, "MEP")
    stimuli = stimuli.assign(capped=stimuli["step"].isin(_capped_curves(data, stimuli)))
    stimuli = stimuli.assign(
        response_uv=stimuli["step"].map(_criteria_uv(data)).fillna(RESPONSE_UV)
    )
    stimuli = with_trial_columns(stimuli, data.trials, data.protocol)
    rows: list[dict[str, Any]] = []
    traces, activity_uv = [], {}
    last_s = stimuli["onset_s"] + (stimuli["lead_ms"] + stimuli["burst_ms"]) / 1e3
    # The rest before a stimulus begins once the one before it has had its response.
    free_s = stimuli["onset_s"] - (last_s + EPOCH_S[1]).shift(fill_value=0.0)
    for stimulus in stimuli.assign(free_s=free_s).to_dict("records"):
        withheld = data.blinded and not stimulus["alike"]
        for place, (muscle, mep) in enumerate(_measure(data, motor, stimulus).items()):
            why = _reason(stimulus, muscle, mep, motor, is_target=not place)
            if withheld and (why.cause in OF_PULSE or (mep.clipped and why.cause is Cause.RAILED)):
                why = NO_REASON
            verdict = {"muscle": muscle, "reason": str(why), "cause": why.cause.value}
            if (sweep := mep.sweep) and not withheld:
                own_uv = np.interp(SWEEP_MS, sweep.time_ms, sweep.activity_uv, np.nan, np.nan)
                activity_uv[len(rows)] = own_uv
            rows.append(stimulus | _figures(mep, motor.mep_ms) | verdict)
            traces.append(_trace(mep, stimulus["lead_ms"] if withheld else None))
    wanted = [*COLUMNS, *stimuli.columns, "wide_uv", "artifact_uv", "cause"]
    meps = pd.DataFrame(rows).reindex(columns=list(dict.fromkeys(wanted)))
    if isinstance(data, StoredVisit) and REACTION in data.trials:
        _add_reactions(data, meps)
    notes += misfires.reject_misfires(data, meps)
    traces_uv = np.reshape(traces, (-1, len(TRACE_MS)))
    _mark_ceilings(meps, in_window(traces_uv, motor.mep_ms))
    _reject_together(meps)
    if data.blinded:
        if not meps["alike"].all():
            notes.append(
                "Where conditions differ in their pulses, intensities and MEP sizes would tell "
                "them apart. They are withheld until you unblind."
            )
        meps = blinded_meps(meps)
    sheet = _reviewed(data, meps, traces_uv)
    meps["rejected"] = meps["reason"] != ""
    return MotorResult(meps, traces_uv, [sheet] if sheet.items else [], notes, activity_uv)


def in_window(traces_uv: Floats, window_ms: tuple[float, float]) -> Floats:
    """Without its last ms, which a file's sweep may lack."""
    return traces_uv[:, (window_ms[0] <= TRACE_MS) & (window_ms[1] - 1 > TRACE_MS)]


def _add_reactions(visit: StoredVisit, meps: pd.DataFrame) -> None:
    trials = visit.trials[KEY]
    for muscle, own in meps.groupby("muscle"):
        times_ms = visit.reactions_ms(str(muscle)).groupby([trials[key] for key in KEY]).last()
        meps.loc[own.index, REACTION] = own[KEY].join(times_ms.rename(REACTION), KEY)[REACTION]


def _mark_ceilings(meps: pd.DataFrame, responses_uv: Floats) -> None:
    measured = meps["mep_uv"].notna() & np.isfinite(responses_uv).all(axis=1)
    for _, own in meps[measured].groupby("muscle"):
        # Where the sweeps show the rail themselves, they also show which ones stayed under it.
        crowd = own[share_a_ceiling(responses_uv[own.index], _TRACE_HZ)]
        if crowd["clipped"].mean() < 0.5:
            meps.loc[crowd.index, "clipped"] = True


def _reject_together(meps: pd.DataFrame) -> None:
    """Where a search counts several muscles, a pulse that one of them spoils counts in none."""
    pairs = zip(meps["muscle"], meps["counted"], strict=True)
    own = meps.loc[[canonical(name) in counted.splitlines() for name, counted in pairs]]
    for _, rows in own[own["reason"] != ""].groupby(KEY):
        spoilt = rows.iloc[0]
        others = own.index[(own[KEY] == spoilt[KEY]).all(axis=1) & (own["reason"] == "")]
        meps.loc[others, "reason"] = f"{spoilt['reason']} ({spoilt['muscle']})"
        meps.loc[others, "cause"] = spoilt["cause"]


def _capped_curves(data: Dataset, stimuli: pd.DataFrame) -> list[int]:
    """The steps that a limit kept from their highest intensity."""
    if not (
        isinstance(data, StoredVisit)
        and data.changes["name"].str.startswith((CAPPED, LOWERED)).any()
    ):
        return []
    record, highest = data.chain.record, stimuli.groupby("step")["percent_of_threshold"].max()
    return [
        number
        for number, step in record.plan.items()
        if highest.get(number, math.nan) < max(record.part_of(step).traits.percents_of_threshold)
    ]


def _criteria_uv(data: Dataset) -> dict[int, float]:
    """By step, the size that a threshold's search asked for."""
    if not isinstance(data, StoredVisit):
        return {}
    record = data.chain.record
    parts = {number: record.part_of(step) for number, step in record.plan.items()}
    return {n: part.mep_uv for n, part in parts.items() if isinstance(part, stages.MotorThreshold)}


def _measure(data: Dataset, motor: MotorSettings, stimulus: dict[str, Any]) -> dict[str, Mep]:
    named: dict[str, str] = {}
    searched = [name for name in stimulus["searched"].splitlines() if name in data.emg.montage]
    for name in (*searched[:1], *motor.muscles, *searched):  # the target first
        named.setdefault(canonical(name), name)
    if not named:
        return {}
    rate_hz, onset = data.emg.rate_hz, int(stimulus["emg_sample"])
    before = round(rate_hz * np.clip(stimulus["free_s"], _LEAST_BEFORE_MS / 1e3, -EPOCH_S[0]))
    last_s = (stimulus["lead_ms"] + stimulus["burst_ms"]) / 1e3
    after = samples_of_sweep(rate_hz, last_s, stimulus["next_s"])
    stretch_uv = data.emg.read(onset - before, onset + after).astype(float)
    return {
        name: measure_mep(
            stretch_uv[:, data.emg.montage.index(name, "the list of muscles")],
            rate_hz,
            data.emg.rail_uv(name, onset),
            window_ms=burst_window_ms(motor.mep_ms, stimulus["burst_ms"]),
            test_ms=stimulus["lead_ms"],
            burst_ms=stimulus["burst_ms"],
            spacing_ms=1e3 * stimulus["tms_spacing_s"],
            before_ms=1e3 * before / rate_hz,
            contracted_uv=motor.rest_uv,
        )
        for name in named.values()
    }


def _figures(mep: Mep, window_ms: tuple[float, float]) -> dict[str, float]:
    def span_uv(from_ms: float, until_ms: float) -> float:
        own_uv = mep.emg_uv[(mep.time_ms >= from_ms) & (mep.time_ms <= until_ms)]
        return float(np.ptp(own_uv)) if len(own_uv) else 0.0

    # What fades before the window is the pulse's artifact, and no early response.
    fades = span_uv(*_ARTIFACT_MS) > span_uv(_WIDE_MS[0], window_ms[0]) / 2
    wide_uv = span_uv(window_ms[0] if fades else _WIDE_MS[0], _WIDE_MS[1])
    return {
        "mep_uv": mep.size_uv,
        "latency_ms": mep.latency_ms,
        "first_mep_uv": mep.first_size_uv,
        "rest_uv": mep.rest_uv,
        "hum_uv": mep.hum_uv,
        "wide_uv": mep.size_uv + wide_uv - span_uv(*window_ms),
        "clipped": mep.clipped,
        "artifact_uv": mep.artifact_uv,
        "area_uv_ms": mep.area_uv_ms,
        "silent_ms": mep.silent_ms,
        "silent_from_mep_ms": mep.silent_from_mep_ms,
    }


def _reason(
    stimulus: dict[str, Any], muscle: str, mep: Mep, motor: MotorSettings, *, is_target: bool
) -> Reason:
    if stimulus["superseded"]:
        return Reason(Cause.OTHER, words="step repeated")
    state = stimulus["muscle_state"]
    window_uv = motor.window_uv(state, stimulus["maximum_uv"])
    window_uv = window_uv if state in ("rest", "active") else (0.0, math.inf)
    if stimulus["max_rest_uv"] > 0 and stimulus["searched"] and state != "active":
        window_uv = 0.0, stimulus["max_rest_uv"]
    delivery, response_uv = stimulus["delivery"], stimulus["response_uv"]
    why = rejection(muscle, mep, delivery, window_uv, is_target=is_target, response_uv=response_uv)
    return Reason(why.cause, words=_WORDS[why.cause])


def _trace(mep: Mep, withheld_lead_ms: float | None) -> Floats:
    """What is withheld ends before its first pulse."""
    trace_uv = np.interp(
        TRACE_MS, mep.time_ms + (withheld_lead_ms or 0), mep.emg_uv, np.nan, np.nan
    )
    return trace_uv if withheld_lead_ms is None else np.where(TRACE_MS < -5, trace_uv, np.nan)


def _group_words(condition: object, time: object) -> str:
    return ", ".join(each for each in (condition, time) if each and isinstance(each, str)) or "all"


def _reviewed(data: Dataset, meps: pd.DataFrame, traces_uv: Floats) -> review.Sheet:
    """Puts a person's saved decisions into `reason`.

    A sweep does not show its condition, so that a decision cannot follow the hypothesis.
    """
    sheet = review.Sheet(f"{data.label}, MEPs", SHEET, str(data.review_path), TRACE_MS.tolist())
    # A threshold was settled during the visit, and nothing makes a dead lead's trial count.
    open_ = meps["cause"].isin([Cause.NONE, *OF_STATE]) & meps["test"].eq(False)
    sheet.coloured, numbers = [] if data.blinded else data.protocol.coloured, dict[float, int]()
    for row, trace_uv in zip(meps[open_].itertuples(), traces_uv[open_], strict=True):
        facts = [f"{row.mep_uv:.0f} µV"] if math.isfinite(row.mep_uv) else []
        if row.clipped is True:
            facts.append("clipped, so truly larger")
        if math.isfinite(row.latency_ms):
            facts.append(f"onset at {row.latency_ms:.1f} ms")
        facts += [f"{row.rest_uv:.0f} µV before the stimulus, besides {row.hum_uv:.0f} µV of hum"]
        number = numbers.setdefault(row.onset_s, len(numbers) + 1)
        title = f"Sweep {number}, {row.muscle}"
        facts.append(f"at {row.onset_s:.1f} s")
        key = f"{row.emg_sample:.0f} {canonical(row.muscle)}"
        item = review.Item("mep", key, title, row.reason, "; ".join(facts))
        item.course = np.nan_to_num(trace_uv).round(1).tolist()
        figures = {"Before (µV)": row.rest_uv, "Size (µV)": row.mep_uv}
        item.figures = {name: round(uv) for name, uv in figures.items() if math.isfinite(uv)}
        if not data.blinded:
            item.group, item.muscle = _group_words(row.condition, row.time), row.muscle
            item.condition = row.condition if isinstance(row.condition, str) else ""
        sheet.items.append(item)
    decisions = [d for d in review.read_decisions(data.review_path) if d.site == SHEET]
    sheet.unmatched = len(decisions) - len(review.apply_decisions(sheet.items, decisions))
    reasons = [(item.proposed or "by review") if item.removed else "" for item in sheet.items]
    meps["reason"] = meps["reason"].astype(object)
    meps.loc[open_, "reason"] = reasons
    return sheet
