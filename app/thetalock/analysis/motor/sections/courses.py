"""What an intervention did to each measure: against the baseline, and between arms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN, Dataset
from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import Cell, MotorMeasure, add_findings
from thetalock.analysis.motor.sections.pairs import references
from thetalock.analysis.motor.timeline import times_of
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import FOUND, Finding, Section
from thetalock.analysis.report.group import in_order_of
from thetalock.analysis.stats import course
from thetalock.analysis.stats.classical import holm
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.regression import BATCHES
from thetalock.analysis.stats.trials import Subjects, estimated
from thetalock.analysis.stats.values import as_log_means
from thetalock.model.design.question import PERCENT
from thetalock.model.stage import AFTER, BEFORE

_COLUMNS = 3
_WITHIN, _BETWEEN = "within subjects", "between subjects"


def courses_of(measure: MotorMeasure, rows: pd.DataFrame, data: Dataset) -> list[Cell]:
    """One for each series and condition that came before and after. A pair's is of its ratio."""
    rows = rows[(rows["time"] == BEFORE) | rows["time"].str.startswith(AFTER)]
    rows, cells = rows[rows["in_order"]], []
    for series, own in rows.groupby("series", sort=False):
        tags = {"series": series} if rows["series"].nunique() > 1 else {}
        whole = Cell(own, measure, tags, data.protocol, data.settings)
        if whole.is_curve:
            whole = replace(whole, measure=replace(measure, name=f"{measure.name} over the curve"))
        paired = references(whole)
        for name in whole.names:
            cell = replace(whole, rows=own[own["condition"] == name])
            if name in paired:
                ratio = replace(measure, name=f"the ratio of {measure.name}")
                cell = replace(cell, measure=ratio, rows=_log_ratios(own, name, paired[name]))
            if len(whole.names) > 1:
                cell = replace(cell, tags=tags | {"condition": name})
            cells.append(cell)
    return [cell for cell in cells if len(course.in_course(cell.rows))]


def change(cell: Cell, rows: pd.DataFrame, arms: Sequence[str], time: str = "") -> Subjects:
    """From the baseline to that time, or to all after it: in one arm, or one's minus another's."""
    rows = course.at_shared_times(rows[rows["time"].isin([BEFORE, time])] if time else rows, arms)
    factors = (course.CHANGE, Factor.of("arm", arms)) if len(arms) > 1 else (course.CHANGE,)
    return estimated(rows, Contrast(factors), cell.settings)


def course_section(title: str, name: str, cells: Sequence[Cell]) -> list[Section]:
    if not cells:
        return []
    section, findings, changes, contrasts, each = Section(title), list[Finding](), [], [], []
    overall: list[dict[str, Any]] = []
    uncontrolled: list[Finding] = []
    visited = [(cell, course.in_course(cell.rows)) for cell in cells]
    for cell, rows in visited:
        arms, settings = _arms(cell, rows), cell.settings
        for arm in arms:
            what = "Change in {} from before to after"
            if arm not in ("", HIDDEN):
                what += f", in arm {arm}"
            finding = cell.finding(what, change(cell, rows, [arm]).effect(settings))
            if len(arms) > 1:  # time alone changes a measure, so only their differences are tested
                overall.append(_described(cell, arm, finding.effect))
                if cell.measure.is_target and finding.size_text:
                    section.summary.append(f"{finding.what}: {finding.size_text}.")
            else:
                uncontrolled.append(finding)
            changes += _by_time(cell, {"arm": arm} if arm else {}, _each_time(cell, rows, [arm]))
        for first, second in combinations(arms, 2):
            subjects = change(cell, rows, [first, second])
            how = _BETWEEN if subjects.is_between else _WITHIN
            what = f"Change in {{}}, arm {first} against {second}, {how}"
            findings.append(cell.finding(what, subjects.effect(settings)))
            tests = _each_time(cell, rows, [first, second])
            contrasts += _by_time(cell, {"arm": first, "against": second}, tests)
        places = ["subject", "visit", "arm", "time"]
        each += [
            cell.key
            | dict(zip(places, place, strict=True))
            | {"trials": len(own), **_level(cell, own.groupby("stratum")["value"].mean().mean())}
            for place, own in rows.groupby(places, sort=False)
        ]
    add_findings(section, findings := uncontrolled + findings)
    section.warnings += _other_intensities(cells) + _left_out(visited)
    if section.summary:
        section.summary.append(
            "An arm's own change includes what time alone does, so it has no verdict. Only a "
            "difference between arms speaks for the intervention."
        )
    found = [f for f in section.findings if f.verdict == FOUND]
    own_changes = {finding.what for finding in uncontrolled}
    if any(f.effect.counts == "trial" or f.what in own_changes for f in found):
        section.summary.append(
            "This says that the measure changed. It cannot say whether the intervention did "
            "that, or time and the day alone: that takes a group, and a comparison of its arms."
        )
    _figure(section, name, visited)
    caption = "Each arm's own change, over all times after the intervention."
    section.table(f"{name}_course_overall", caption, overall)
    holm_text = "p is corrected over the times (Holm)."
    section.table(f"{name}_course", f"Each time against the baseline. {holm_text}", changes)
    caption = f"One arm's change against another's. {holm_text}"
    section.table(f"{name}_course_arms", caption, contrasts)
    section.table(f"{name}_course_visits", "", each)
    section.methods.append(_methods(title, findings))
    return [section]


def _described(cell: Cell, arm: str, shown: Effect) -> dict[str, Any]:
    return (
        cell.key
        | {"arm": arm, "subjects": len(shown.each), "change": shown.size}
        | {"unit": cell.measure.unit, "ci_low": shown.ci_low, "ci_high": shown.ci_high}
    )


def _left_out(visited: Sequence[tuple[Cell, pd.DataFrame]]) -> list[str]:
    left: dict[str, dict[str, None]] = {}
    for cell, rows in visited:
        kept = set(zip(rows["visit"], rows["time"], strict=True))
        for visit, times in cell.rows.groupby("visit")["time"].unique().items():
            for time in times if BEFORE in times and len(times) > 1 else ():
                if (visit, time) not in kept:
                    left.setdefault(visit, {})[f"'{time}'"] = None
    return [
        f"{visit}: A course leaves out {', '.join(times)}. A time takes {course.LEAST_AT_A_TIME} "
        "usable trials, and a visit that was broken off gives way to a fuller one in its arm."
        for visit, times in left.items()
    ]


def _other_intensities(cells: Sequence[Cell]) -> list[str]:
    given = [cell.rows for cell in cells if "tms_percent" in cell.rows]
    kinds = ["visit", "series", "condition", "stratum"]
    counts = pd.concat(given).groupby(kinds)["tms_percent"].nunique() if given else pd.Series()
    return [
        f"{recording}: The intensity was not the same at all times, which changes responses too."
        for recording in dict.fromkeys(key[0] for key in counts[counts > 1].index)
    ]


def _arms(cell: Cell, rows: pd.DataFrame) -> list[str]:
    return in_order_of(cell.protocol.arms, set(rows["arm"]))


def _each_time(cell: Cell, rows: pd.DataFrame, arms: Sequence[str]) -> dict[str, Effect]:
    times = times_of(cell.rows)[1:]
    return {time: change(cell, rows, arms, time).effect(cell.settings) for time in times}


def _log_ratios(rows: pd.DataFrame, name: str, reference: str) -> pd.DataFrame:
    """Each time's mean `value` is its log ratio of means, and their scatter gives its error."""
    parts = [rows.iloc[:0]]
    for _, own in rows[rows["condition"].isin([name, reference])].groupby(["visit", "time"]):
        paired, values = (own["condition"] == name).to_numpy(), np.zeros(len(own))
        if paired.all() or not paired.any():
            continue
        for chosen, sign in ((paired, 1), (~paired, -1)):
            logs = as_log_means(own[chosen], ())
            values += sign * logs.mean()
            values[chosen] += sign * (logs - logs.mean()) / chosen.mean()
        parts.append(own.assign(value=values, stratum=0.0).drop(columns="tms_percent"))
    return pd.concat(parts).sort_index()


def _level(cell: Cell, mean: float) -> dict[str, float]:
    return {"geometric_mean": math.exp(mean)} if cell.measure.unit == PERCENT else {"mean": mean}


def _by_time(cell: Cell, key: dict[str, str], tests: dict[str, Effect]) -> list[dict[str, Any]]:
    tests = {time: cell.unless_clipped(effect) for time, effect in tests.items() if effect.n}
    shown, adjusted = cell.measure.shown, holm([effect.p for effect in tests.values()])
    return [
        {**cell.key, **key, "time": time}
        | {"really_min": cell.rows.loc[cell.rows["time"] == time, "minutes"].dropna().median()}
        | {"subjects": effect.n if effect.counts == "subject" else 1}
        | {"change": shown(effect.size), "unit": cell.measure.unit}
        | {"ci_low": shown(effect.ci_low), "ci_high": shown(effect.ci_high), "p": p}
        for (time, effect), p in zip(tests.items(), adjusted, strict=True)
    ]


def _figure(section: Section, name: str, visited: Sequence[tuple[Cell, pd.DataFrame]]) -> None:
    columns = 2 if len(visited) == 4 else min(len(visited), _COLUMNS)
    figure, panels = plots.wrapped_panels(len(visited), columns, 2.6)
    for axes, (cell, rows) in zip(panels, visited, strict=True):
        times, arms = times_of(cell.rows), _arms(cell, rows)
        for number, arm in enumerate(arms):
            places = np.arange(len(times)) + 0.08 * (number - (len(arms) - 1) / 2)
            _draw(
                axes,
                places,
                list(_each_time(cell, rows, [arm]).values()),
                plots.number_of(arm, number),
                arm,
            )
        plots.zero_line(axes)
        plots.name_places(axes, [time.removeprefix(f"{AFTER} ") for time in times])
        axes.set_title(cell.title.removeprefix("the "), wrap=True)
        if cell.measure.unit == PERCENT:
            figures.label_logs(axes, "% of the baseline", 100)
        else:
            axes.set_ylabel(f"Change ({cell.measure.unit})")
    plots.legend_below(figure)
    caption = (
        "The course after the intervention. Bars are 95 % intervals; two subjects are too few for "
        "one. Thin lines are the subjects of a group."
    )
    section.figure(f"{name}_course", caption, figure)


def _draw(axes: Any, places: Any, tests: Sequence[Effect], number: int, arm: str) -> None:
    colour = plots.colour(number)
    subjects = sorted({subject for effect in tests for subject in effect.each})
    for subject in subjects if len(subjects) > 1 else ():
        sizes = [effect.each.get(subject, Effect()).size for effect in tests]
        axes.plot(places, [0.0, *sizes], color=colour, lw=0.5, alpha=0.4)
    sizes = [effect.size for effect in tests]
    reaches = [np.nan if t.n < 3 else t.ci_high - t.size for t in tests]
    look = {"color": colour, "marker": "osD^v"[number % 5], "ms": 4, "lw": 1.4, "elinewidth": 0.8}
    label = None if arm in ("", HIDDEN) else f"arm {arm}"
    axes.errorbar(places, [0.0, *sizes], np.nan_to_num([0.0, *reaches]), label=label, **look)


def _methods(title: str, findings: Sequence[Finding]) -> str:
    counts, whats = {f.effect.counts for f in findings}, " ".join(f.what for f in findings)
    text = f"{title}: each visit's change is the mean over the times after it, minus the baseline."
    text += " A subject's visits in one arm were weighted by their trials."
    if "subject" in counts:
        text += " It was tested across subjects by Student's t."
    if "trial" in counts:
        text += (
            f" A single subject's was tested by Welch's t on {BATCHES} batches of successive "
            "trials at each time."
        )
    if _WITHIN in whats:
        text += " Arms were compared within subjects, in the same way."
    if _BETWEEN in whats:
        text += " Arms were compared between subjects by Welch's t."
    return text
