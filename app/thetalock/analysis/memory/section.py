"""Working memory: behaviour by condition and by phase, and when the pulses came."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from thetalock.analysis.memory import contrasts as tests
from thetalock.analysis.memory.measures import MemoryResult
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, at_site, counted, p_text
from thetalock.analysis.report.group import Done

_LABELS = {"accuracy_percent": "Accuracy (%)", "response_time_ms": "Response time (ms)"}
_WORDS = {"accuracy_percent": ("accuracy", "%"), "response_time_ms": ("response time", "ms")}
_HOW = (
    "u and p_u: Mann-Whitney. p: the paired t test across subjects; with one subject, "
    "Mann-Whitney across trials. p_holm: corrected within the pooled rows, and within the rest."
)


def memory_section(done: Sequence[Done[MemoryResult]]) -> Section:
    section, alpha = Section("Working memory"), done[0].data.settings.alpha
    section.warnings += [f"{d.data.label}: {note}" for d in done for note in d.result.notes]
    raw = pd.concat([d.result.trials.assign(subject=d.data.subject) for d in done])
    if raw.empty:
        section.summary.append("No memory trial of a main block was completed.")
        return section
    trials = tests.scored(raw)
    section.summary.append(
        f"{100 * raw['correct'].mean():.0f} % of {counted(len(raw), 'answer')} were right, after a "
        f"median of {1e3 * raw.loc[raw['correct'] == 1, 'response_time_s'].median():.0f} ms."
    )
    caption = "Accuracy, and the median response time of right answers."
    means = section.table("behaviour", caption, tests.by_condition(trials))
    _behaviour_figure(section, trials, means)
    compared = section.table(
        "aimed_against_random",
        f"Aimed against random phase. {_HOW}",
        tests.aimed_against_random(trials),
    )
    if len(compared):
        _say_comparisons(section, _main(compared), alpha)
    section.table(
        "stimulated_against_not",
        "Trials with and without their stimulus. The gates chose them, not chance, so a "
        "difference may be the brain state's.",
        tests.stimulated_against_not(trials),
    )
    phases = pd.concat([d.result.phases.assign(subject=d.data.subject) for d in done])
    if len(phases):
        section.table("trial_phases", "", phases)
        _phase_bins(section, tests.scored(phases), alpha)
    _delays(section, raw[raw["stimulated"]].dropna(subset="pulse_delay_s"))
    return section


def _main(table: pd.DataFrame) -> pd.DataFrame:
    pooled = table[table["task"] == tests.ALL_TASKS]
    return pooled if len(pooled) else table


def _say_comparisons(section: Section, compared: pd.DataFrame, alpha: float) -> None:
    found = compared[compared["p_holm"] < alpha]
    for row in found.itertuples():
        what, unit = _WORDS[row.measure]
        section.summary.append(
            f"With {row.stimulation} stimulation{at_site(row.site)}, {what} was {row.aimed:.0f} "
            f"{unit} at {row.timing.replace(' deg', '°')} and {row.random:.0f} {unit} at random "
            f"phase ({p_text(row.p_holm)}, corrected)."
        )
    if found.empty:
        section.summary.append(
            "No difference between aimed and random phase was significant "
            f"({counted(compared['p'].notna().sum(), 'test')}, corrected)."
        )


def _behaviour_figure(section: Section, trials: pd.DataFrame, means: pd.DataFrame) -> None:
    alone, sites = means["subject"].nunique() == 1, sorted(set(means["site"]))
    named = trials.assign(condition=trials["condition"].where(trials["stimulated"], "unstimulated"))
    table = named if alone else means
    names, conditions = sorted(set(means["task"])), sorted(set(means["condition"]))
    figure, grid = plots.panels(len(sites), 2, 2.4, sharey="col")
    for row, site in zip(grid, sites, strict=True):
        for axes, (measure, label) in zip(row, _LABELS.items(), strict=True):
            for number, condition in enumerate(conditions):
                part = table[(table["site"] == site) & (table["condition"] == condition)]
                groups = [part.loc[part["task"] == n, measure].to_numpy(float) for n in names]
                shift = 0.7 * ((number + 0.5) / len(conditions) - 0.5)
                plots.points(
                    axes, groups, [n.replace(" ", "\n") for n in names], shift, number, condition
                )
            axes.set(ylabel=label, title=site)
    _legend(figure, grid)
    unit = "trials" if alone else "subjects"
    section.figure(
        "behaviour", f"Behaviour by condition: mean and standard error over {unit}.", figure
    )


def _phase_bins(section: Section, phases: pd.DataFrame, alpha: float) -> None:
    bins, tested = tests.by_phase(phases)
    section.table("phase_bins", "", bins)
    signals, sites = list(dict.fromkeys(phases["signal"])), sorted(set(bins["site"]))
    figure, grid = plots.panels(len(sites), len(signals), sharey=True)
    alone = bins["subject"].nunique() == 1
    shown = _main(tests.binned(phases) if alone else bins)
    for row, site in zip(grid, sites, strict=True):
        for axes, signal in zip(row, signals, strict=True):
            for number, kind in enumerate(sorted(set(shown["stimulation"]))):
                part = shown[
                    (shown[["signal", "site", "stimulation"]] == [signal, site, kind]).all(axis=1)
                ]
                groups = [
                    part.loc[part["bin"] == b, "accuracy_percent"].to_numpy(float)
                    for b in tests.PHASE_BINS
                ]
                plots.points(axes, groups, tests.PHASE_BINS, 0.2 * number - 0.1, number, kind)
            axes.set_title(signal + at_site(site))
        row[0].set_ylabel(_LABELS["accuracy_percent"])
    _legend(figure, grid)
    caption = (
        "Accuracy of random trials, by the phase at which the pulse happened to come: "
        f"mean and standard error over {'trials' if alone else 'subjects'}."
    )
    section.figure("phase_bins", caption, figure)
    section.table(
        "phase_bin_tests", "Accuracy (%) by phase bin, with Kruskal-Wallis tests.", tested
    )
    found = _main(tested).query("p_holm < @alpha")
    for _, row in found.iterrows():
        best = row[list(tests.PHASE_BINS)].astype(float).idxmax()
        section.summary.append(
            f"In random {row['stimulation']} trials{at_site(row['site'])}, accuracy depended on "
            f"the phase of '{row['signal']}', and was best in the {best} bin "
            f"({p_text(row['p_holm'])}, corrected)."
        )
    if found.empty:
        section.summary.append("In random trials, no signal's phase had a significant effect.")


def _delays(section: Section, trials: pd.DataFrame) -> None:
    if trials.empty:
        return
    tasks, timings = sorted(set(trials["task"])), sorted(set(trials["timing"]))
    figure, grid = plots.panels(1, len(tasks), 2.0, sharey=True)
    rows = []
    for (task, timing), part in trials.groupby(["task", "timing"]):
        delays_s, number, axes = (
            part["pulse_delay_s"],
            timings.index(timing),
            grid[0, tasks.index(task)],
        )
        look = {"color": plots.colour(number), "ls": plots.DASHES[number % 4]}
        axes.ecdf(delays_s.to_numpy(float), label=timing.replace(" deg", "°"), **look)
        axes.set(title=task, xlabel="Time from the set's offset (s)")
        quartiles = dict(
            zip(("q1_s", "median_s", "q3_s"), np.percentile(delays_s, [25, 50, 75]), strict=True)
        )
        rows.append({"task": task, "timing": timing, "stimuli": len(part), **quartiles})
    grid[0, 0].set_ylabel("Share of stimuli")
    _legend(figure, grid)
    section.figure("pulse_delays", "How long after the memory set the stimuli came.", figure)
    section.table("pulse_delays", "Delay of the stimulus after the set's offset.", rows)


def _legend(figure: Figure, grid: Any) -> None:
    found = {
        n: h for axes in grid.flat for h, n in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if found:
        figure.legend(found.values(), found, loc="outside lower center", ncols=min(len(found), 5))
