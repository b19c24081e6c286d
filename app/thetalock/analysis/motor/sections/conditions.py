"""A measure by condition, for any set of conditions; and whether their intervals matched."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import (
    AMPLITUDE_CAPTION,
    AMPLITUDE_METHODS,
    Cell,
    add_findings,
    check_conditions,
    each_subject,
    subject_means,
    with_and_without,
)
from thetalock.analysis.motor.sections.pairs import references
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section
from thetalock.analysis.stats.contrasts import Factor
from thetalock.analysis.stats.regression import BATCHES, LEAST_FOR_COVARIATES, is_grouped
from thetalock.analysis.stats.trials import centred
from thetalock.analysis.stats.values import LONGEST_INTERVAL_S
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.model.design import kinship
from thetalock.model.design.question import PERCENT

_MOST_FOR_PAIRS = 5
_MEDIANS = ("latency_ms", "interval_s", "rest_uv", "amplitude_uv")


def condition_section(title: str, name: str, cells: Sequence[Cell]) -> list[Section]:
    section, findings, rows, singles = Section(title), list[Finding](), [], []
    controls: list[dict[str, Any]] = []
    for cell in cells:
        paired = references(cell)
        if len(names := [each for each in cell.names if each not in paired]) < 2:
            continue
        for compared, what, is_first in _tests(cell, names):
            own, test = cell.of(*compared), what.replace(" in {}", "").replace(" of {}", "")
            effect = next(effects := own.tests(Factor.of("condition", compared)))
            findings.append(own.finding(what, effect))
            singles += each_subject(own, test, effect) if is_first else []
            for plain in effects if is_first else ():
                controls += with_and_without(own, test, effect, plain)
        rows += _rows(cell, names)
        check_conditions(section, cell, names)
        if cell.measure.is_target or not rows[: -len(names)]:
            _figure(section, cell, names)
    if not rows:
        return []
    add_findings(section, findings)
    caption = "Each condition. In a group, the subjects weigh alike."
    if name == "mep":
        caption += " mep is the geometric mean, and interval and rest are medians."
    section.table(f"{name}_by_condition", caption, rows)
    section.table(f"{name}_by_subject", "Each subject's own test.", singles)
    section.table(f"{name}_amplitude_control", AMPLITUDE_CAPTION, controls)
    section.methods.append(_methods(cells, logs=name == "mep") + AMPLITUDE_METHODS * bool(controls))
    return [section]


def _tests(cell: Cell, names: list[str]) -> list[tuple[Sequence[str], str, bool]]:
    """Opposite phases come first where there are some, and otherwise any difference."""
    aimed = {n for n in names if isinstance(getattr(cell.condition(n), "phase_deg", ""), float)}
    opposite = kinship.opposite_phases(cell.protocol, names)
    others = [(b, a) if b in aimed or a not in aimed else (a, b) for a, b in combinations(names, 2)]
    others = [pair for pair in others if set(pair) not in map(set, opposite)]
    tests: list[tuple[Sequence[str], str, bool]] = [
        ((a, b), f"Change in {{}} from {b} to {a}", (a, b) in opposite or len(names) == 2)
        for a, b in opposite + (others if len(names) <= _MOST_FOR_PAIRS else [])
    ]
    if len(names) > 2:
        what = f"Spread of {{}} over {len(names)} conditions, from the lowest to the highest"
        tests.append((names, what, not opposite))
    return tests


def _rows(cell: Cell, names: list[str]) -> list[dict[str, Any]]:
    means, rows = subject_means(cell.rows, "condition", names), list[dict[str, Any]]()
    for name in names:
        own = cell.rows[cell.rows["condition"] == name]
        row: dict[str, Any] = {**cell.key, "condition": name}
        row |= {"subjects": own["subject"].nunique(), "trials": len(own)}
        if "mep_uv" not in own:
            rows.append(row | {"mean": means[name].mean(), "unit": cell.measure.unit})
            continue
        errors_deg = (own["phase_deg"] - own["target_deg"]).dropna()
        aimed = own["target_deg"].nunique() == 1
        row |= {"mep_uv": np.exp(means[name].mean()), "clipped": cell.of(name).clipped}
        row |= {column: own[column].dropna().median() for column in _MEDIANS}
        row["target_deg"] = own["target_deg"].mean() if aimed else np.nan
        row["hit_deg"] = circular_mean_deg(own["phase_deg"].dropna()) % 360 if aimed else np.nan
        row["hit_sd_deg"] = circular_sd_deg(errors_deg) if aimed else np.nan
        rows.append(row)
    return rows


def _figure(section: Section, cell: Cell, names: list[str]) -> None:
    rows = cell.rows[cell.rows["condition"].isin(names)]
    waits = "interval_s" in rows and rows["interval_s"].notna().any()
    figure, axes = plots.panels(1, 1 + waits, 2.6, width_ratios=[3, 2][: 1 + waits])
    shown = rows.assign(value=centred(rows)) if cell.is_curve or cell.is_group else rows
    figures.by_condition(axes[0, 0], shown, names)
    if cell.measure.unit != PERCENT:
        about = "" if shown is rows else ", less the subject's mean"
        axes[0, 0].set_ylabel(f"{cell.measure.name}{about} ({cell.measure.unit})")
    elif shown is rows:
        figures.label_logs(axes[0, 0], "MEP size (µV)")
    else:
        figures.label_logs(axes[0, 0], "MEP size (% of the usual one)", 100)
    dots = "subject" if cell.is_group else "trial"
    caption = f"{cell.title} by condition: each {dots}, and the mean with its standard error."
    if waits:
        _intervals(axes[0, 1], rows, names)
        caption += " Beside it, the intervals before the stimuli, which should match."
    section.figure(cell.file("by_condition"), caption, figure)


def _intervals(axes: Any, rows: pd.DataFrame, names: list[str]) -> None:
    for number, name in enumerate(names):
        waits_s = rows.loc[rows["condition"] == name, "interval_s"].dropna()
        if len(waits_s := waits_s[waits_s <= LONGEST_INTERVAL_S]):
            axes.ecdf(waits_s, label=name, **plots.line(plots.number_of(name, number)))
    axes.set(xlabel="Interval before the stimulus (s)", ylabel="Share of trials")
    axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
    if axes.lines:
        axes.legend(loc="lower right", ncols=1 + len(names) // 7)


def _methods(cells: Sequence[Cell], *, logs: bool) -> str:
    settings = cells[0].settings
    covariates = (
        f", and from {LEAST_FOR_COVARIATES} trials on the logs of the preceding "
        "interval and of the rest level"
    )
    text = (
        f"In each subject, {'log MEP size' if logs else 'each EEG measure'} was regressed on "
        f"condition, with terms for each series and its slow drift{covariates if logs else ''}. "
        f"P values come from {settings.shuffles:,} shuffles of the residuals within series "
        "(Freedman-Lane), with robust errors."
    )
    if any(is_grouped(own) for c in cells for _, own in c.rows.groupby("recording")["condition"]):
        text += f" Conditions given in runs were compared by Welch's t on {BATCHES} batches each."
    if any(cell.is_group for cell in cells):
        text += (
            " Across subjects, two conditions were compared by Student's t, and several by sign "
            "flips (with too few subjects for that, by Hotelling's T²)."
        )
    return text
