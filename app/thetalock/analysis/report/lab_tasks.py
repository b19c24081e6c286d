"""A lab's own tasks, described by condition and by each factor of their tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.task_columns import trial_columns
from thetalock.analysis.data.visit_tables import KEY, SERVED
from thetalock.analysis.report import plots
from thetalock.analysis.report.files import slug
from thetalock.analysis.report.findings import Section, TrialValues, counted
from thetalock.model.design.design import Design
from thetalock.model.design.task_columns import answer_columns, onset_columns, stored_name
from thetalock.model.lab_task import CONDITION, RIGHT_KEY, LabTask, Span, TaskScene
from thetalock.model.trial_table import references

_NO_STIMULUS, _MOST_LEVELS, _MOST_DRAWN = "no stimulus", 12, 4
_OF_TRIAL = ["subject", "visit", "block", "trial", "condition", "stimulated", "onset_s", "expected"]
_LABELS = {
    "correct_percent": "Correct (%)",
    "response_time_ms": "Response time (ms)",
    "mean_rating": "Rating",
    "mep_uv": "MEP (µV)",
}
_HOW = (
    "Each figure is the mean of the subjects' own. Response times are those of answers that were "
    "not wrong, and MEPs are geometric means in the target muscle. A trial that waited in vain "
    "for its stimulus is left out."
)


def lab_task_sections(
    visits: Sequence[StoredVisit], outcomes: Sequence[TrialValues]
) -> list[Section]:
    meps = next((each.rows for each in outcomes if each.name == "mep"), None)
    sections = []
    for name in dict.fromkeys(name for visit in visits for name in visit.protocol.lab_tasks):
        having = [visit for visit in visits if name in visit.protocol.lab_tasks]
        trials = pd.concat([_trials(visit, name) for visit in having], ignore_index=True)
        if len(trials):
            sections.append(_section(name, having[-1].protocol, _with_meps(trials, meps)))
    return sections


def _trials(visit: StoredVisit, task: str) -> pd.DataFrame:
    trials = visit.trials[visit.trials["used"] & (visit.trials["task"] == task)]
    return trials.assign(subject=visit.subject, visit=visit.label)


def _with_meps(trials: pd.DataFrame, meps: pd.DataFrame | None) -> pd.DataFrame:
    if meps is None:
        return trials.assign(mep_uv=np.nan)
    sizes_uv = meps.groupby(["recording", *KEY])["mep_uv"].first()
    return trials.join(sizes_uv, ["visit", *KEY])


def _section(name: str, protocol: Design, every: pd.DataFrame) -> Section:
    task, stem = protocol.lab_tasks[name], f"task_{slug(name).replace('-', '_')}"
    section = Section(f"Task: {task.label or name}")
    listed = [*_OF_TRIAL, *trial_columns(protocol), *onset_columns(protocol), "mep_uv"]
    section.table(f"{stem}_trials", "", every[[c for c in dict.fromkeys(listed) if c in every]])
    trials = every[every["status"].isin([*SERVED, ""])]
    trials = trials.assign(condition=trials["condition"].replace("", _NO_STIMULUS))
    section.blocks.append(
        f"{counted(len(trials), 'trial')} of {counted(trials['subject'].nunique(), 'subject')}, "
        f"besides {len(every) - len(trials)} that missed their stimulus. {_HOW}"
    )
    if "table_row" not in trials:
        section.blocks.append(
            "The conditions and the table's columns are hidden until you unblind."
        )
    factors = list(_factors(name, protocol, trials))
    for place, (factor, levels) in enumerate(factors if len(trials) else ()):
        own, errors = _means(trials, factor, task)
        table = own.groupby(level=factor).mean().assign(trials=own["trials"].groupby(factor).sum())
        table = table.reindex(levels).dropna(how="all").dropna(axis=1, how="all")
        heading = factor.removeprefix("table_")
        table = table.astype({"trials": int}).reset_index()
        section.table(f"{stem}_by_{factor}", f"By {heading}.", table)
        if place < _MOST_DRAWN and len(table) > 1:
            _figure(section, f"{stem}_by_{factor}", heading, own, errors, list(table[factor]))
    if dropped := int(every["dropped_frames"].gt(0).sum()):
        section.blocks.append(f"The screen dropped frames in {counted(dropped, 'trial')}.")
    section.methods.append(task_text(name, protocol))
    return section


def _factors(
    name: str, protocol: Design, trials: pd.DataFrame
) -> Iterator[tuple[str, list[object]]]:
    """The condition, and each column with a few values. Levels come in the protocol's order."""
    table, given = protocol.trial_table(name), list(trials["condition"].unique())
    yield (
        CONDITION,
        [*(each for each in protocol.conditions if each in given)]
        + [each for each in given if each not in protocol.conditions],
    )
    for column in (stored_name(each) for each in table.columns if each != RIGHT_KEY):
        if column in trials and 1 < trials[column].nunique() <= _MOST_LEVELS:
            tells_more = trials.groupby("condition")[column].nunique().max() > 1
            if tells_more:
                yield column, list(trials.sort_values("table_row")[column].dropna().unique())


def _means(trials: pd.DataFrame, factor: str, task: LabTask) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By subject and level, with their standard errors over trials."""
    several = [name for name, (_, field) in answer_columns(task).items() if field == "rating"]
    values = pd.DataFrame(
        {
            "correct_percent": 100 * trials["correct"],
            "response_time_ms": 1e3 * trials["response_time_s"].where(trials["correct"] != 0),
            "mean_rating": trials["rating"],
            **{name: trials[name] for name in several[1:] if name in trials},
            "mep_uv": np.log(trials["mep_uv"].where(trials["mep_uv"] > 0)),
            "stimulus_after_ms": 1e3 * trials["pulse_delay_s"],
        }
    )
    groups = values.astype(float).groupby([trials["subject"], trials[factor]])
    means = pd.concat([groups.size().rename("trials"), groups.mean()], axis=1)
    sizes_uv, errors = np.exp(means["mep_uv"]), groups.sem()
    return means.assign(mep_uv=sizes_uv), errors.assign(mep_uv=sizes_uv * errors["mep_uv"])


def _figure(
    section: Section,
    name: str,
    heading: str,
    means: pd.DataFrame,
    errors: pd.DataFrame,
    levels: list[object],
) -> None:
    if not (shown := [column for column in _LABELS if means[column].notna().any()]):
        return
    figure, panels = plots.wrapped_panels(len(shown), 3, 2.4)
    words = [(f"{each:g}" if isinstance(each, float) else str(each))[:24] for each in levels]
    for axes, column in zip(panels, shown, strict=True):
        values, spread = (
            table[column].unstack().reindex(columns=levels).to_numpy(float)
            for table in (means, errors)
        )
        plots.paired_dots(axes, values, conditions=words if heading == CONDITION else ())
        if len(values) == 1:
            axes.errorbar(range(len(levels)), values[0], spread[0], ls="", color=plots.colour(0))
        plots.name_places(axes, words)
        axes.set_ylabel(_LABELS[column])
    bars = "Thin lines are subjects, and bars within-subject standard errors."
    bars = bars if len(values) > 1 else "Bars are standard errors over trials."
    section.figure(name, f"By {heading}. {bars}", figure)


def task_text(name: str, protocol: Design) -> str:
    """For the methods."""
    task, table = protocol.lab_tasks[name], protocol.trial_table(name)
    scenes = "; ".join(f"({n}) {_scene_text(scene)}" for n, scene in enumerate(task.scenes, 1))
    text = f"A trial of the task '{task.label or name}' had these scenes: {scenes}."
    if table.rows:
        order = "in their listed order" if task.order == "listed" else "in random order"
        text += f" Trials came {order} from a table of {counted(len(table.rows), 'row')}"
        text += f" ({', '.join(table.columns)})"
        if apart := task.apart:
            text += f", with at least {counted(apart.others, 'other')} before each '{apart.value}'"
        text += "."
    return text


def _scene_text(scene: TaskScene) -> str:
    kinds = {"text": "text", "shape": "a shape", "picture": "a picture", "squares": "a grid"}
    shown = [w for kind, w in kinds.items() if any(getattr(i, kind) for i in (scene, *scene.also))]
    shown += ["a sound"] * bool(scene.sound) + ["a rating scale"] * bool(scene.rating)
    ends = scene.rating or (scene.keys and scene.ends_on_answer)
    text = f"'{scene.name}', {' and '.join(shown) or 'a blank'}"
    text += f" {'until the answer, for at most' if ends else 'for'} {_span_text(scene.seconds)}"
    text += f", answered by the keys {', '.join(scene.keys)}" * bool(scene.keys)
    if scene.stimulus_s is not None:
        later = "" if scene.jitter_s is None else f", both put off by {_span_text(scene.jitter_s)}"
        text += f", with any stimulus {_span_text(scene.stimulus_s)} after its onset{later}"
    return text


def _span_text(span: Span) -> str:
    parts = span if isinstance(span, tuple) else (span,)
    words = (
        f"{p:g} s" if isinstance(p, float) else f"the table's {references(p)[0]}" for p in parts
    )
    return " to ".join(words)
