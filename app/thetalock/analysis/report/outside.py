"""What outside values were at the stimuli, and what a lab's own task asked for and got."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import KEY, in_force
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted
from thetalock.loop.outside_values import MAX_AGE
from thetalock.model.events import OUTSIDE_TASK
from thetalock.model.stages import OutsideTask

_MOST_MISSING, _LOOK_S, _MOST_DRAWN = 0.1, 0.05, 4000


def inputs_section(visits: Sequence[StoredVisit]) -> list[Section]:
    """Nothing if no rig had an input."""
    traces = [trace for visit in visits for trace in _traces(visit)]
    if not traces:
        return []
    section = Section("Outside values", about_visit=True)
    rows = section.table(
        "inputs",
        "Each input's shares of the recording, and its values when stimuli were released.",
        (trace.summary() for trace in traces),
    )
    section.table("input_values", "", pd.concat([trace.at_stimuli for trace in traces]))
    for name, own in rows.groupby("input", sort=False):
        missing = own["share_missing"].mean()
        section.summary.append(f"The input '{name}' was there {1 - missing:.0%} of the time.")
        if (gate := visits[0].protocol.gates.inputs.get(str(name))) is None:
            continue
        which = f"Stimuli of {', '.join(gate.conditions)}" if gate.conditions else "Stimuli"
        section.methods.append(
            f"{which} were held unless the outside value '{name}' was {gate.words}, and no older "
            f"than {own['max_age_ms'].max():g} ms."
        )
        if missing > _MOST_MISSING:
            section.warnings.append(
                f"The input '{name}' was missing or too old {missing:.0%} of the time."
            )
    first = [trace for trace in traces if trace.visit is traces[0].visit]
    caption = f"The inputs of {first[0].visit.label}. Dots are stimuli, and dashes the limits."
    section.figure("inputs", caption, _draw(first))
    return [section]


class _InputTrace:
    """One input of one visit, as the engine knew it."""

    def __init__(
        self, visit: StoredVisit, name: str, max_age_ms: float, values: pd.DataFrame
    ) -> None:
        self.visit, self.name, self._max_age_ms = visit, name, max_age_ms
        self.gate, rate_hz = visit.protocol.gates.inputs.get(name), visit.eeg.rate_hz
        came_s = values["sample"].fillna(0) / rate_hz
        age_s = values["time_s"] - values["made_s"]
        known = values.assign(moment_s=came_s.cummax(), ends_s=came_s - age_s + max_age_ms / 1e3)
        self.times_s = pd.Series(np.arange(0, visit.eeg.pieces[-1].end / rate_hz, _LOOK_S))
        fresh = self.times_s <= in_force(known, "ends_s", self.times_s)
        self.values = np.where(fresh, in_force(known, "value", self.times_s), np.nan)
        released = visit.chain.table("decisions").query("released == 1")
        if visit.hides_waits or (visit.blinded and self.gate and self.gate.conditions):
            released = released[:0]  # their times or values would tell the conditions
        ruled_s = released["moment_s"] + 1e-9  # a value may be taken in the same turn
        self.at_stimuli = released[KEY].assign(
            session=visit.label,
            minute=released["sample"] / rate_hz / 60,
            input=name,
            value=in_force(values, "value", ruled_s),
        )

    def summary(self) -> dict[str, Any]:
        gate, at_stimuli = self.gate, self.at_stimuli["value"]
        window = gate and gate.gate("")
        return {
            "session": self.visit.label,
            "input": self.name,
            "limits": gate.words if gate else "",
            "max_age_ms": self._max_age_ms,
            "share_missing": np.isnan(self.values).mean(),
            "share_open": np.mean([not window.holds(v) for v in self.values]) if window else np.nan,
            "lowest_at_stimuli": at_stimuli.min(),
            "median_at_stimuli": at_stimuli.dropna().median(),
            "highest_at_stimuli": at_stimuli.max(),
        }


def _traces(visit: StoredVisit) -> list[_InputTrace]:
    changes = visit.changes
    ages = changes[(changes["name"] == MAX_AGE) & changes["text"].str.startswith("inputs.")]
    ages_ms = dict(zip(ages["text"].str.removeprefix("inputs."), ages["value"], strict=True))
    if not (ages_ms and visit.eeg.pieces[-1].end):
        return []
    values = visit.chain.table("inputs")
    return [
        _InputTrace(visit, name, ms, values[values["name"] == name]) for name, ms in ages_ms.items()
    ]


def _draw(traces: list[_InputTrace]) -> Figure:
    figure, panels = plots.panels(len(traces), 1, 1.4, sharex=True)
    for (axes,), trace in zip(panels, traces, strict=True):
        step = len(trace.values) // _MOST_DRAWN + 1
        axes.plot(trace.times_s[::step] / 60, trace.values[::step], color=plots.colour(0), lw=0.6)
        axes.plot("minute", "value", ".", color=plots.colour(1), data=trace.at_stimuli, ms=4)
        for limit in (trace.gate.at_least, trace.gate.at_most) if trace.gate else ():
            if limit is not None:
                axes.axhline(limit, color="#555555", ls="--", lw=0.8)
        axes.set_ylabel(trace.name)
    panels[-1, 0].set_xlabel("Time (min)")
    return figure


def task_section(visits: Sequence[StoredVisit]) -> list[Section]:
    """Nothing unless the protocol has an outside-task stage."""
    if not any(isinstance(stage, OutsideTask) for each in visits for stage in each.protocol.stages):
        return []
    section = Section("The lab's own task", about_visit=True)
    trials = pd.concat([_task_trials(visit) for visit in visits])
    rows = trials.groupby(["session", "condition", "stimulated"]).agg(
        trials=("trial", "size"),
        answered=("answer", lambda answers: (answers != "").sum()),
        accuracy=("correct", "mean"),
        median_response_time_s=("response_time_s", "median"),
    )
    section.table("task_trials", "Its trials, as it scored them itself.", rows.reset_index())
    text = f"{trials['stimulated'].sum()} of its {counted(len(trials), 'trial')} got a stimulus."
    section.summary.append(f"The lab's own task: {text}")
    section.blocks.append(text)
    section.methods.append(
        "An outside program presented the task. For each trial it asked over Lab Streaming Layer "
        "for one of the protocol's conditions within a window, and was told the outcome."
    )
    refusals = Counter(refusal for visit in visits for refusal in _refusals(visit))
    section.table(
        "task_refusals",
        "Its messages that were refused.",
        ({"session": s, "reason": why, "messages": n} for (s, why), n in refusals.most_common(30)),
    )
    if refusals:
        section.warnings.append(f"{refusals.total():,} of the task's messages were refused.")
    return [section]


def _task_trials(visit: StoredVisit) -> pd.DataFrame:
    trials = visit.trials[(visit.trials["task"] == OUTSIDE_TASK) & ~visit.trials["superseded"]]
    trials = trials.drop_duplicates(["step", "trial"], keep="last").assign(session=visit.label)
    return trials.assign(condition=HIDDEN) if visit.blinded else trials


def _refusals(visit: StoredVisit) -> list[tuple[str, str]]:
    messages = visit.chain.table("task_messages").query("kind == 'answer'")
    answers = map(json.loads, messages.groupby(["part", "order"])["text"].sum())
    refused = ("refused", "repeated", "malformed")
    return [(visit.label, each["reason"]) for each in answers if each.get("status") in refused]
