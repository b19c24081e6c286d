"""Each stage that ran, with the count and the time that it really had."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.given import served
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report.conditions_text import condition_name, delivered, in_conditions
from thetalock.analysis.report.findings import counted, span_text
from thetalock.analysis.report.order import rest_marks
from thetalock.analysis.report.procedure import listed, range_text, variants
from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import PlannedStep
from thetalock.model.motor.arms import ARM
from thetalock.model.stage import AFTER, BEFORE, INTERVENTION, Firing, Part
from thetalock.model.task_settings import MemoryTask
from thetalock.store.record.progress import RUNNING

_TASKS = {"sternberg": "Sternberg", "phosphene": "phosphene rating"}
_STATES = {"rest": "muscle at rest", "active": "muscle contracted"}
_SUMMED = ["blocks", "stimuli", "catches", "trials", "replaced", "seconds"]


def stages_text(visits: Sequence[StoredVisit]) -> str:
    steps = pd.DataFrame(row for visit in visits for row in _steps(visit))
    if steps.empty:
        return ""
    said: list[str] = []
    for _, stage in steps.groupby("stage"):
        words = ", and in separate blocks, ".join(
            _words(own) for _, own in stage.groupby(["entry", "title"])
        )
        count = stage["visit"].nunique()
        some = f", in {count} of {len(visits)} visits" if count < len(visits) else ""
        said.append(f"({len(said) + 1}) {words}{some}")
    in_order = steps.sort_values("started_s", kind="stable").groupby("visit")["stage"]
    others = (~in_order.agg(lambda own: own.is_monotonic_increasing).astype(bool)).sum()
    text = f"The stages were: {'; '.join(said)}."
    return text + (f" They came in another order in {counted(others, 'visit')}." if others else "")


def tasks_text(visits: Sequence[StoredVisit]) -> str:
    def of(visit: StoredVisit) -> Iterator[str]:
        ran, tasks = set(visit.trials.loc[visit.trials["completed"], "task"]), visit.protocol.tasks
        if "sternberg" in ran:
            yield _memory("Sternberg", tasks.sternberg, f"{tasks.sternberg.letters} consonants")
        if "visuospatial" in ran:
            items = f"{tasks.visuospatial.squares} squares in a grid, to be kept or mirrored,"
            yield _memory("visuospatial", tasks.visuospatial, items)
        for name in sorted(ran & {"fixation", "phosphene"}):
            own = getattr(tasks, name)
            rated = ". The subject then rated the phosphene from 0 to 100" * (name == "phosphene")
            yield (
                f"A trial of the {_TASKS.get(name, name)} task showed a cross for "
                f"{range_text(own.before_s)} s before the stimulus could come, and for "
                f"{own.after_s:g} s after it{rated}"
            )
        for step in visit.chain.record.plan.values():
            traits = visit.chain.record.part_of(step).traits
            if traits.cue and (delivered(visit)["step"] == step.step).any():
                yield f"The cue '{traits.cue}' was shown from {traits.cue_s:g} s before a stimulus"

    return variants(visits, "{}.", of, ". ")


def intervals_text(visits: Sequence[StoredVisit]) -> str:
    """Nothing while blinded."""
    found: dict[str, list[float]] = {}
    for visit in visits:
        rows = in_conditions(visit).query("stimulation != 'none'").sort_values("onset_s")
        gaps_s = rows.groupby(["part", "step"])["onset_s"].diff().dropna()
        for name, own in gaps_s.groupby(rows["condition"]):
            found.setdefault(condition_name(visit, name), []).extend(own)
    said = [f"{np.median(own):.1f} s in '{name}'" for name, own in found.items()]
    return f"The median time since the last stimulus was {listed(said)}." if said else ""


def days_text(visits: Sequence[StoredVisit]) -> str:
    """A visit that was begun anew counts once."""
    starts = pd.DataFrame(
        {"subject": v.subject, "visit": v.attributes["visit"], "at": v.started} for v in visits
    )
    starts = starts.sort_values("at").drop_duplicates(["subject", "visit"], keep="last")
    days = (starts.groupby("subject")["at"].diff().dropna() / pd.Timedelta(days=1)).round(1)
    return f"A subject's visits were {range_text(days)} days apart." if len(days) else ""


def _memory(name: str, task: MemoryTask, items: str) -> str:
    (from_s, until_s), scene = task.window_s, task.stimulus_scene
    window = f"{from_s:g} to {until_s:g} s after the onset of the {scene}"
    if scene == "retention":
        before_s = task.retention_s - until_s
        window = f"{from_s:g} s into the retention until {before_s:g} s before the probe"
    return (
        f"A trial of the {name} task showed a cross for {span_text(task.fixation_s, 's')} and "
        f"{items} for {task.set_s:g} s. After {task.retention_s:g} s of retention, the subject had "
        f"{task.answer_s:g} s to say whether a probe matched. Any stimulus came from {window}"
    )


def _steps(visit: StoredVisit) -> Iterator[dict[str, Any]]:
    """A row for each step that left something on record."""
    chain, plan = visit.chain, visit.plan.set_index("step")
    changes, given, every = chain.table("steps"), delivered(visit), served(visit)
    trials = visit.trials[visit.trials["completed"] & ~visit.trials["superseded"]]
    forms, ended_s = set(chain.table("answers")["form"]), math.nan
    for number, step in chain.record.plan.items():
        part, own = chain.record.part_of(step), changes[changes["step"] == number]
        rows = given[given["step"] == number]
        stimuli = rows[rows["condition"] != CATCH]
        stimuli = stimuli if part.search else stimuli[~stimuli["test"]]
        onsets_s = stimuli.groupby("part")["onset_s"]
        recorded_s = _recorded_s(visit, step, changes)
        count = int((trials["step"] == number).sum()) if part.traits.task else 0
        is_filled = isinstance(part, stages.FormStage) and part.name in forms
        is_checked = isinstance(part, stages.SignalCheck | stages.MaximalContraction)
        is_checked &= (own["state"] == "done").any()
        if not (len(stimuli) or count or recorded_s > 0 or is_filled or is_checked):
            continue
        marks = rows if len(rows) else rest_marks(visit).query("step == @number")
        first_s, last_s = plan.loc[number, ["first_pulse_s", "last_pulse_s"]]
        if math.isnan(first_s):  # it gave no pulse
            first_s, last_s = chain.real_s(marks).min(), chain.real_s(marks).max()
        ended_s = last_s if step.when == INTERVENTION else ended_s
        # While blinded, the length of a step could tell its arm.
        span_s = math.nan if visit.blinded else (onsets_s.max() - onsets_s.min()).sum()
        names = stimuli["condition"] if isinstance(part, Firing) and not visit.blinded else []
        yield {
            "visit": visit.label,
            "stage": step.stage,
            "entry": step.entry,
            "started_s": own.loc[own["state"] == "started", "moment_s"].max(),
            "title": _title(visit, step, part),
            "noun": _noun(visit, part, stimuli),
            "blocks": step.kind == "block",
            "stimuli": len(stimuli),
            "catches": len(rows[rows["condition"] == CATCH]),
            "trials": count,
            "replaced": (every["step"] == number).sum() - len(rows),
            "seconds": recorded_s if recorded_s > 0 else span_s,
            "after_s": first_s - ended_s if step.when == AFTER else math.nan,
            "conditions": list(names),
            "arm": condition_name(visit, ARM),
        }


def _recorded_s(visit: StoredVisit, step: PlannedStep, changes: pd.DataFrame) -> float:
    """Of a calibration, a stretch of resting EEG or a break; otherwise 0."""
    if step.kind == "rest":
        marks = rest_marks(visit).query("step == @step.step")
        return float(marks.groupby("part")["moment_s"].diff()[marks["value"] == 0].sum())
    lasted_s = -changes.groupby("part")["moment_s"].diff(-1)
    running = (changes["step"] == step.step) & changes["state"].isin(RUNNING)
    if step.kind == "break":
        return float(lasted_s[running].sum())
    done_s = changes.loc[(changes["step"] == step.step) & (changes["state"] == "done"), "moment_s"]
    if step.kind != "calibration" or done_s.empty:
        return 0.0
    known = visit.changes[visit.changes["moment_s"] <= done_s.max()]
    first, stop = (known[known["name"] == f"calibration.{end}_sample"] for end in ("first", "stop"))
    if first.empty or stop.empty:
        return 0.0
    return float(stop["value"].iloc[-1] - first["value"].iloc[-1]) / visit.eeg.rate_hz


def _title(visit: StoredVisit, step: PlannedStep, part: Part) -> str:
    """A step's label has its planned time, so it is not used."""
    labels, traits = {name: site.label for name, site in visit.protocol.sites.items()}, part.traits
    task = f"{_TASKS.get(traits.task, traits.task)} task" if traits.task else ""
    title = traits.label or part.title(labels)
    if step.when == INTERVENTION:
        title = "Intervention" + (f" during the {task}" if task else "")
    elif step.kind == "block":
        title = task[0].upper() + task[1:]
    elif task and step.kind in ("calibration", "markers"):
        title += f" during the {task}"
    if isinstance(part, Firing):
        title += f" at {labels[part.site]}" if part.site in labels and part.site else ""
        state = _STATES.get(traits.muscle_state) if visit.protocol.muscles else ""
        title += f", {state}" if state else ""
    return title + ", before the intervention" * (step.when == BEFORE)


def _noun(visit: StoredVisit, part: Part, stimuli: pd.DataFrame) -> str:
    if isinstance(part, stages.Markers) or (stimuli["stimulation"] == "none").all():
        return "markers"
    return "stimuli or markers" if visit.blinded and _may_mark(visit, part) else "stimuli"


def _may_mark(visit: StoredVisit, part: Part) -> bool:
    return not all(variant.stimulus for variant in visit.protocol.variants(part))


def _words(steps: pd.DataFrame) -> str:
    """One stage, or one of its blocks, with the range over the visits."""
    sums, said = steps.groupby("visit")[_SUMMED].sum(), []
    if len(after_s := steps.groupby("visit")["after_s"].min().dropna()):
        side = "after" if (after_s >= 0).all() else "from"
        said.append(f"begun {_time(after_s)} {side} the intervention's last stimulus")
    if sums["trials"].any():
        blocks = f" in {range_text(sums['blocks'])} blocks" if sums["blocks"].max() > 1 else ""
        said.append(f"{range_text(sums['trials'])} trials{blocks}")
    if sums["stimuli"].any():
        nouns = " or ".join(steps.loc[steps["stimuli"] > 0, "noun"].unique())
        said.append(f"{range_text(sums['stimuli'])} {nouns}{_by_condition(steps)}")
    if sums["catches"].any():
        said.append(f"{range_text(sums['catches'])} catch trials without a pulse")
    if sums["seconds"].any():
        said.append(f"over {_time(sums['seconds'])}" if said else _time(sums["seconds"]))
    if sums["replaced"].any():
        said.append(f"besides {range_text(sums['replaced'])} stimuli in attempts that do not count")
    return str(steps["title"].iloc[0]) + (f" ({', '.join(said)})" if said else "")


def _by_condition(steps: pd.DataFrame) -> str:
    rows = steps[["visit", "conditions"]].explode("conditions", ignore_index=True).dropna()
    if rows.empty:
        return ""
    counts = pd.crosstab(rows["visit"], rows["conditions"])
    arms = listed((f"'{name}'" for name in sorted(set(steps["arm"]))), "or")
    names = {name: arms if name == ARM else f"'{name}'" for name in counts}
    if len(names) == 1:
        return f" of {''.join(names.values())}"
    each = {name: range_text(counts[name]) for name in counts}
    if len(ranges := set(each.values())) == 1:
        return f": {ranges.pop()} each of {listed(names.values())}"
    return f": {listed(f'{each[name]} of {names[name]}' for name in counts)}"


def _time(seconds: Iterable[float]) -> str:
    values = np.array(list(seconds))
    if np.abs(values).max() < 60:
        return f"{range_text(values.round())} s"
    return f"{range_text((values / 60).round(1))} min"
