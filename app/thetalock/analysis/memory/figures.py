"""The memory study's figures. Their values are those that the tests compare."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from thetalock.analysis.memory.contrasts import PHASE_BINS, RANDOM, codes
from thetalock.analysis.memory.scores import ACCURACY, ALL_TASKS, MemoryMeasure
from thetalock.analysis.report import plots


def how_drawn(trials: pd.DataFrame) -> str:
    if trials["subject"].nunique() == 1:
        return "Bars, where there are any, are standard errors over trials."
    return "Thin lines are subjects; the mean has within-subject standard errors."


def conditions(trials: pd.DataFrame, measures: Sequence[MemoryMeasure]) -> Figure:
    """Within each kind of stimulation, a line runs from aimed to random."""
    kinds = trials.drop_duplicates("condition")
    kinds = kinds.assign(last=kinds["timing"].str.startswith(RANDOM))
    kinds = kinds.sort_values(["stimulation", "last", "timing", "condition"], ignore_index=True)
    joined = {kind: list(rows.index) for kind, rows in kinds.groupby("stimulation")}
    labels = kinds["timing"].str.replace(" deg", "°")
    if kinds.duplicated(["stimulation", "timing"]).any() or len(joined) == len(kinds):
        joined, labels = {"": list(kinds.index)}, kinds["condition"]
    table = trials.assign(group=codes(trials["condition"], kinds["condition"]))
    return _by_task(table, labels.tolist(), joined, measures)


def stimulated(trials: pd.DataFrame, measures: Sequence[MemoryMeasure]) -> Figure:
    table = trials.assign(group=(~trials["stimulated"]).astype(int))
    return _by_task(table, ["stimulated", "not"], {"": [0, 1]}, measures)


def phase_bins(bins: pd.DataFrame) -> Figure:
    """Over all tasks."""
    shown = bins[bins["task"] == ALL_TASKS] if (bins["task"] == ALL_TASKS).any() else bins
    signals, sites, kinds = (sorted(set(shown[key])) for key in ("signal", "site", "stimulation"))
    figure, grid = plots.panels(len(sites), len(signals), sharey=True)
    for (site, signal, kind), part in shown.groupby(["site", "signal", "stimulation"]):
        axes, number = grid[sites.index(site), signals.index(signal)], kinds.index(kind)
        means = part.pivot_table(ACCURACY.name, "subject", "bin")
        values = means.reindex(columns=PHASE_BINS).to_numpy()
        places = np.arange(4) + 0.3 * (number - (len(kinds) - 1) / 2)
        plots.paired_dots(axes, values, PHASE_BINS, places=places, number=number, name=kind)
        if len(values) == 1:
            counts = part.set_index("bin")["trials"].reindex(PHASE_BINS).to_numpy()
            errors = np.sqrt(values[0] * np.abs(100 - values[0]) / counts)
            axes.errorbar(places, values[0], errors, fmt="none", color=plots.colour(number))
        axes.set_title(plots.titled(signal, site))
    for row in grid:
        row[0].set_ylabel(ACCURACY.label)
        _within_percent(row[0])
    plots.legend_below(figure)
    return figure


def _within_percent(axes: Any) -> None:
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if max(low, 0) <= tick <= min(high, 100)])
    axes.set_ylim(max(low, -2), min(high, 102))


def delays(trials: pd.DataFrame) -> Figure:
    tasks, timings = sorted(set(trials["task"])), sorted(set(trials["timing"]))
    figure, (row,) = plots.panels(1, len(tasks), 2.0, sharey=True)
    for (task, timing), part in trials.groupby(["task", "timing"]):
        look, axes = plots.line(timings.index(timing)), row[tasks.index(task)]
        axes.ecdf(part["pulse_delay_s"].to_numpy(float), label=timing.replace(" deg", "°"), **look)
        axes.set(title=task, xlabel="Time from the set's offset (s)")
    row[0].set_ylabel("Share of stimuli")
    plots.legend_below(figure)
    return figure


def _by_task(
    trials: pd.DataFrame,
    labels: list[str],
    joined: dict[str, list[int]],
    measures: Sequence[MemoryMeasure],
) -> Figure:
    trials = trials[trials["task"] != ALL_TASKS]
    sites, tasks = sorted(set(trials["site"])), sorted(set(trials["task"]))
    figure, grid = plots.panels(len(sites) * len(measures), len(tasks), 1.9, sharey="row")
    for (site, task), part in trials.groupby(["site", "task"]):
        present, group = np.unique(part["group"], return_inverse=True)
        for row, measure in enumerate(measures, sites.index(site) * len(measures)):
            axes = grid[row, tasks.index(task)]
            compared = measure.means(part, group, len(present))
            if not len(compared.values):  # no block has every condition
                whole = part.assign(cell=part["who"])
                compared = measure.means(whole, group, len(present))
            for number, (name, places) in enumerate(joined.items()):
                if not (columns := np.isin(present, places)).any():
                    continue
                x, values = present[columns], compared.values[:, columns]
                own = [labels[place] for place in x]
                plots.paired_dots(
                    axes, values, labels, places=x, number=number, name=name or None, conditions=own
                )
                if compared.alone and len(values):
                    errors = compared.errors[columns]
                    axes.errorbar(x, values[0], errors, fmt="none", color=plots.colour(number))
            if not np.isfinite(compared.values).any():
                look = {"ha": "center", "color": "#555555", "transform": axes.transAxes}
                axes.text(0.5, 0.5, "Too few trials", **look)
            axes.set_title(plots.titled(task, site))
            grid[row, 0].set_ylabel(measure.label)
    for row in (
        range(measures.index(ACCURACY), len(grid), len(measures)) if ACCURACY in measures else ()
    ):
        _within_percent(grid[row, 0])
    plots.legend_below(figure)
    return figure
