"""What each step delivered against its plan: how much, how fast, and how strong."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.given import pulses_of, served
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Check, Section, counted, number_text
from thetalock.analysis.report.procedure import range_text
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import PlannedStep
from thetalock.model.motor.arms import ARM
from thetalock.model.stage import INTERVENTION, Firing
from thetalock.model.stimulus import DOSES
from thetalock.plan.step import REPEAT_SHARE

_WHOLE_SHARE = 0.9  # of an intervention
# An interval is off if it misses the planned range by this share; a series, if so many are.
_OFF_BY, _MOST_OFF = 0.05, 0.25


def report_dose(section: Section, visits: Sequence[StoredVisit]) -> None:
    doses, intervals, has_catches, is_search = [], [], list[bool](), list[bool]()
    for visit in visits:
        own = _doses(visit)
        doses.append(own.drop(columns="number"))
        caught = visit.stimuli.loc[visit.stimuli["condition"] == CATCH, "step"]
        has_catches += list(own["number"].isin(caught))
        for row in own.to_dict("records"):
            step = visit.chain.record.plan[row["number"]]
            is_search.append(bool(visit.chain.record.part_of(step).search))
            section.check(*() if is_search[-1] else _dose_checks(visit, step, row))
        for step, real_s in _series_intervals_s(visit):
            intervals.append(_interval_row(visit, step, real_s))
            if intervals[-1]["open_loop"]:
                section.check(_interval_check(visit, step, real_s))
    table = section.table(
        "dose",
        "What the subject received in each step, repeated attempts included, against the plan. "
        "Where the plan is not exact, it has a search's usual number or a timed step's most.",
        pd.concat(doses, ignore_index=True),
    )
    section.table(
        "intervals",
        "From one stimulus of a series to the next, without pauses. "
        "Unless it is open loop, a stimulus also waits for the EEG.",
        intervals,
    )
    if table.empty:  # it was cut off before its plan was stored
        return
    table = table.assign(has_catches=has_catches, is_search=is_search)
    _glance(section, table)
    listed = table["planned_trials"].notna()
    said = _against_plan(table[listed])
    said += [
        f"{given:,.0f} {noun} in searches and timed steps"
        for given, _, noun in _amounts(table[~listed].sum(numeric_only=True))
        if given
    ]
    if said:
        section.summary.append(f"Received: {', and '.join(said)}.")
    if said := _against_plan(table[table["when"] == INTERVENTION]):
        section.summary.append(f"Received in the intervention: {', and '.join(said)}.")


def _glance(section: Section, doses: pd.DataFrame) -> None:
    """Steps of one kind are added up, and so are visits."""
    kinds = doses["when"].where(doses["when"] != "", "experiment")
    kinds = kinds.mask(doses["planned_trials"].isna() & (doses["when"] == ""), "timed steps")
    kinds = kinds.mask(doses["is_search"], "searches")
    bars = [
        # A search ends when it has found, so fewer pulses than usual are no shortfall.
        (f"{kind.capitalize()}: {noun}", given, math.nan if kind == "searches" else planned)
        for kind, own in doses.groupby(kinds, sort=False)
        for given, planned, noun in _totals(own)
    ]
    if not bars:
        return
    figure, ((axes,),) = plots.small(0.3 + 0.22 * len(bars))
    for place, (name, given, planned) in enumerate(bars):
        about = "at most " if name.startswith("Timed") else ""
        of, planned = (f" of {about}{planned:,.0f}", planned) if planned >= 0 else ("", 0)
        whole = max(given, planned, 1)
        axes.barh(place, planned / whole, 0.7, color="#e4e7eb")
        axes.barh(place, given / whole, 0.4, color=plots.colour(0))
        axes.text(1.04, place, f"{given:,.0f}{of}", va="center")
    axes.set_yticks(range(len(bars)), [name for name, *_ in bars])
    axes.set(xlim=(0, 1), xticks=[], ylim=(len(bars) - 0.5, -0.5))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    section.glance("dose", "The dose: received, of what was planned", figure)


def _doses(visit: StoredVisit) -> pd.DataFrame:
    """A row for each step that fires. While blinded, only stimuli are counted."""
    record = visit.chain.record
    parts = {number: record.part_of(step) for number, step in record.plan.items()}
    plan = visit.plan.set_index("step")
    gives = {n for n, part in parts.items() if isinstance(part, Firing) and part.traits.conditions}
    plan = plan.loc[[n for n, part in parts.items() if n in gives or part.search]]
    table = plan[["label", "when", "is_exact"]].rename(columns={"label": "step"})
    table["planned_trials"] = (plan["trials"] - plan["bare_trials"]).where(plan["trials"] > 0)
    table["trials_served"] = served(visit)["step"].value_counts().reindex(plan.index, fill_value=0)
    sent = visit.pulses[visit.pulses["sent"]].join(visit.stimuli.set_index(KEY)["step"], KEY)
    for dose in () if visit.blinded else DOSES:
        own = pulses_of(sent, dose)
        planned = plan[f"{dose}_pulses"]  # a file may not say how many a timed step could give
        table[f"planned_{dose}_pulses"] = planned.where((planned > 0) | (plan["trials"] > 0))
        table[f"{dose}_pulses"] = own["step"].value_counts().reindex(plan.index, fill_value=0)
    if visit.blinded:  # it may depend on the arm
        table["is_exact"] = plan["trials"] > 0
    table.insert(0, "session", visit.label)
    return table.join(plan[["first_pulse_s", "last_pulse_s"]]).assign(number=plan.index)


def _amounts(row: dict[str, Any] | pd.Series) -> list[tuple[float, float, str]]:
    """Received, planned and what they count: each kind of pulse, or else stimuli."""
    pulses = [
        (row[key], row[f"planned_{key}"], f"{dose.words} pulses")
        for dose in DOSES
        if (key := f"{dose}_pulses") in row and (row[key] or row[f"planned_{key}"] > 0)
    ]
    stimuli = row["trials_served"], row["planned_trials"], "stimuli"
    return pulses or ([stimuli] if stimuli[0] or stimuli[1] > 0 else [])


def _totals(doses: pd.DataFrame) -> list[tuple[float, float, str]]:
    """A timed step plans no number of stimuli, so neither does a sum that holds one."""
    total = doses.sum(numeric_only=True).astype(float)
    total["planned_trials"] = doses["planned_trials"].sum(skipna=False)
    return _amounts(total)


def _against_plan(doses: pd.DataFrame) -> list[str]:
    about = "" if doses["is_exact"].all() else "about "
    about = "at most " if doses["planned_trials"].isna().any() else about
    nouns = {"stimuli": "stimuli and catch trials"} if doses["has_catches"].any() else {}
    return [
        f"{given:,.0f} {nouns.get(noun, noun)} "
        + (f"(planned: {about}{planned:,.0f})" if planned >= 0 else "(planned by time)")
        for given, planned, noun in _totals(doses)
    ]


def _dose_checks(visit: StoredVisit, step: PlannedStep, row: dict[str, Any]) -> Iterator[Check]:
    """An intervention is a dose. Other steps may repeat rejected trials."""
    part = visit.chain.record.part_of(step)
    is_dose, amounts = step.when == INTERVENTION, _amounts(row)
    if step.trials and not (is_dose and row["is_exact"]):
        amounts = [(row["trials_served"], step.trials - step.bare_trials, "stimuli")]
    name = "Its intervention" if is_dose else f"Its step '{step.label}'"
    for given, planned, noun in amounts:
        gave = f"{name} gave {given:,.0f} {noun}, where {planned:,.0f} were planned"
        most = planned if is_dose else np.ceil((1 + REPEAT_SHARE) * planned)
        key = f"{noun.lower().replace(' ', '_')}.{step.step}"
        yield Check.at_most(f"most_{key}", given, most, visit.label, f"{gave}: too many.")
        if is_dose and (step.trials or part.traits.max_stimuli):
            least = math.ceil(_WHOLE_SHARE * planned)
            yield Check.at_least(f"least_{key}", given, least, visit.label, f"{gave}: too few.")


def _series_intervals_s(visit: StoredVisit) -> Iterator[tuple[PlannedStep, pd.Series]]:
    """Any change of step, such as a pause, ends a run of intervals."""
    stimuli, changes = served(visit).dropna(subset="sample"), visit.chain.table("steps")
    runs = np.searchsorted(changes["sample"].dropna().sort_values(), stimuli["sample"], "right")
    intervals_s = stimuli.groupby(["part", "step", runs])["onset_s"].diff().dropna()
    for number, own in intervals_s.groupby(stimuli["step"]):
        step = visit.chain.record.plan.get(number)
        if step and step.shortest_interval_s > 0 and not _could_tell_arm(visit, step):
            yield step, own


def _could_tell_arm(visit: StoredVisit, step: PlannedStep) -> bool:
    """While blinded, an arm that waits for the EEG would stand out by its intervals."""
    has_arm = ARM in visit.chain.record.part_of(step).traits.conditions
    return visit.blinded and has_arm and not _is_open_loop(visit, step)


def _is_open_loop(visit: StoredVisit, step: PlannedStep) -> bool:
    """While blinded, that of every arm must be."""
    names = visit.protocol.condition_names(visit.chain.record.part_of(step))
    return all(visit.protocol.conditions[name].open_loop for name in names)


def _interval_row(visit: StoredVisit, step: PlannedStep, real_s: pd.Series) -> dict[str, Any]:
    shown = visit.plan.set_index("step").loc[step.step]
    return {
        "session": visit.label,
        "step": step.label,
        "open_loop": _is_open_loop(visit, step),
        "planned_shortest_s": shown["shortest_interval_s"],
        "planned_longest_s": shown["longest_interval_s"],
        "shortest_s": real_s.min(),
        "median_s": real_s.median(),
        "longest_s": real_s.max(),
    }


def _interval_check(visit: StoredVisit, step: PlannedStep, real_s: pd.Series) -> Check:
    low_s, high_s = step.shortest_interval_s, step.longest_interval_s
    longest_s = math.inf if step.kind == "map" else (1 + _OFF_BY) * high_s  # a map awaits its coil
    off = ~real_s.between((1 - _OFF_BY) * low_s, longest_s)
    doubt = (
        f"Its step '{step.label}' ran at another rate than planned. {off.sum():,} of "
        f"{counted(len(off), 'interval')} were not {range_text([low_s, high_s])} s, but had a "
        f"median of {number_text(real_s[off].median() if off.any() else math.nan)} s."
    )
    return Check.at_most(f"off_intervals.{step.step}", off.mean(), _MOST_OFF, visit.label, doubt)
