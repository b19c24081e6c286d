"""Input-output curves: one for each condition, time and recording."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import Cell, add_findings
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section, counted, number_text
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.regression import is_grouped
from thetalock.dsp.mep import RESPONSE_UV
from thetalock.dsp.sigmoid import Sigmoid, fit_sigmoid
from thetalock.model.arrays import Floats
from thetalock.model.motor.muscles import LEAST_INTENSITIES

_Curves = dict[tuple[str, str, str], Sigmoid | None]  # by subject, recording and condition
_ONE_MV = 1000.0
_COLUMNS = 3
_OF_PLATEAU = ("midpoint", "midpoint_output_percent", "width", "plateau_uv", "peak_slope_uv")
_PARAMETERS = "midpoint", "plateau", "peak slope"  # the last two as logs


class _Estimates(NamedTuple):
    values: Floats
    errors: Floats
    df: int


def curve_section(cells: Sequence[Cell]) -> list[Section]:
    section, findings = Section("Input-output curves"), list[Finding]()
    fitted = [(cell, fit_each(cell)) for cell in cells if cell.is_curve]
    if not fitted:
        return []
    rows = [_row(cell, key, curve) for cell, curves in fitted for key, curve in curves.items()]
    target = [each for each in fitted if each[0].measure.name == cells[0].measure.name]
    for cell, curves in target:
        _say(section, cell, curves)
    for cell, curves in fitted:
        findings += shifts(cell, curves) + _differences(cell, curves)
    add_findings(section, findings)
    _figure(section, target)
    caption = (
        "Fitted curves. Intensities are in the unit named. Where the plateau was not reached, it "
        "is extrapolated, and so are midpoint and slope. Clipped responses give none of them."
    )
    section.table("mep_curves", caption, rows)
    caption = "The 95 % intervals of the curves that reached their plateau, from each fit's errors."
    intervals = [row for cell, curves in fitted for row in _interval_rows(cell, curves)]
    section.table("mep_curve_intervals", caption, intervals)
    points = [
        cell.key
        | dict(zip(("subject", "condition", "planned_intensity"), key, strict=True))
        | {"trials": len(own), "mep_uv": np.exp(own.mean())}
        for cell, _ in fitted
        for key, own in cell.rows.groupby(["subject", "condition", "level"])["value"]
    ]
    section.table("mep_curve_points", "", points)
    section.methods.append(
        "Input-output curves were fitted to log MEP size, as low + (high − low) / "
        "(1 + exp((midpoint − intensity) / width)), each intensity weighted by its scatter."
    )
    if len(target) > 1 or len(target[0][0].names) > 1:
        section.methods[-1] += " Curves were compared by the mean log size over all intensities."
    if any(len(cell.names) > 1 for cell, _ in fitted):
        section.methods[-1] += (
            " Where both of two conditions reached their plateau, their midpoints and the logs of "
            "their plateaus and peak slopes were compared by Student's t: across subjects, or in "
            "a single one by the fits' standard errors."
        )
    return [section]


def fit_each(cell: Cell) -> _Curves:
    groups = cell.rows.groupby(["subject", "recording", "condition"])
    return {
        key: fit_sigmoid(own["intensity"], own["mep_uv"], own.get("clipped", False))
        for key, own in groups
    }


def _is_capped(cell: Cell, recording: str) -> bool:
    """Sizes that stop rising where the intensity did would pass for a plateau."""
    return bool(cell.rows.loc[cell.rows["recording"] == recording, "capped"].any())


def _whole(cell: Cell, curves: _Curves, name: str) -> list[Sigmoid]:
    """A condition's curves that were fitted, and not capped."""
    own = ((key[1], curve) for key, curve in curves.items() if key[2] == name)
    return [curve for recording, curve in own if curve and not _is_capped(cell, recording)]


def _unit(cell: Cell) -> str:
    return "% of threshold" if cell.rows["percent_of_threshold"].notna().all() else "% of output"


def _row(cell: Cell, key: tuple[str, str, str], curve: Sigmoid | None) -> dict[str, Any]:
    own, is_capped = cell.rows[cell.rows["recording"] == key[1]], _is_capped(cell, key[1])
    output_share = (own["tms_percent"] / own["intensity"]).dropna().median()
    figures: dict[str, Callable[[Sigmoid], float]] = {
        "midpoint": lambda curve: curve.midpoint_percent,
        "midpoint_output_percent": lambda curve: curve.midpoint_percent * output_share,
        "width": lambda curve: curve.width_percent,
        "low_uv": lambda curve: curve.low_uv,
        "plateau_uv": lambda curve: curve.high_uv,
        "peak_slope_uv": lambda curve: curve.peak_slope,
        "reaches_50uv_at": lambda curve: curve.percent_at(RESPONSE_UV),
        "reaches_1mv_at": lambda curve: curve.percent_at(_ONE_MV),
    }
    note = "" if curve and curve.reached_plateau else "plateau not reached"
    if curve and curve.is_clipped:
        figures |= dict.fromkeys(_OF_PLATEAU, lambda _: math.nan)
        note = "clipped"
    return {
        **cell.key,
        "recording": key[1],
        "condition": key[2],
        "intensity_unit": _unit(cell),
        **{
            name: of(curve) if curve and not is_capped else math.nan for name, of in figures.items()
        },
        "note": "no curve" if curve is None else "capped" if is_capped else note,
    }


def _say(section: Section, cell: Cell, curves: _Curves) -> None:
    for (_, recording, _), curve in curves.items():
        if _is_capped(cell, recording):
            why = "was cut short by the limit on intensity, so it has no plateau, midpoint or slope"
        elif curve is None:
            why = "could not be fitted, and gives no threshold or midpoint. That takes "
            why += f"{LEAST_INTENSITIES} intensities with usable trials, and MEPs that rise with "
            why += "them. What does not rise may be an artifact"
        elif curve.is_clipped:
            why = "has responses that the amplifier clipped, so it has no plateau, midpoint or "
            why += f"slope. Its plateau lies above {number_text(curve.clipped_uv)} µV"
        elif not curve.reached_plateau:
            why = "did not reach its plateau, so its plateau, midpoint and slope are extrapolated"
        else:
            continue
        section.warnings.append(f"{recording}: A curve {why}.")
    if cell.rows["time"].any():  # the course says what became of them
        return
    for name in cell.names:
        whole = _whole(cell, curves, name)
        if own := [curve for curve in whole if not curve.is_clipped]:
            midpoint, high_uv, slope = np.median(
                [(curve.midpoint_percent, curve.high_uv, curve.peak_slope) for curve in own], axis=0
            )
            title = f"{cell.title}, {name}" if len(cell.names) > 1 else cell.title
            doubt = " (extrapolated)" if 2 * sum(c.reached_plateau for c in own) <= len(own) else ""
            several = f"; medians of {counted(len(own), 'curve')}" if len(own) > 1 else ""
            if len(own) < len(whole):
                several += f"; too low, since it lacks {len(whole) - len(own)} that were clipped"
            section.summary.append(
                f"{title}: midpoint at {number_text(midpoint)} {_unit(cell)}, plateau of "
                f"{number_text(high_uv)} µV, peak slope of {number_text(slope)} µV for each "
                f"%{doubt}{several}."
            )


def shifts(cell: Cell, curves: _Curves) -> list[Finding]:
    """Across subjects, how far each condition's curve lies beside another's.

    It is read at half the lower of two curves' largest fitted sizes, which needs no plateau.
    """
    findings, highest = [], cell.rows["intensity"].max()
    for first, second in combinations(cell.names, 2) if cell.is_group else ():
        moved: dict[str, list[float]] = {}
        for (subject, recording, name), a in curves.items():
            if name == first and a and (b := curves.get((subject, recording, second))):
                uv = min(float(a(highest)), float(b(highest)), a.clipped_uv, b.clipped_uv) / 2
                moved.setdefault(subject, []).append(b.percent_at(uv) - a.percent_at(uv))
        effect = Effect.across({s: Effect(float(np.mean(own))) for s, own in moved.items()})
        what = f"Shift of the curve of {cell.measure.name} from {first} to {second}{cell.where}"
        findings.append(Finding(what, effect, _unit(cell), alpha=cell.settings.alpha))
    return findings


def _estimates(cell: Cell, curves: _Curves) -> dict[tuple[str, str, str], _Estimates]:
    """Of the curves whose `_PARAMETERS` were measured, and not extrapolated."""
    return {
        key: _Estimates(
            np.array([own.midpoint_percent, math.log(own.high_uv), math.log(own.peak_slope)]),
            np.array(own.errors),
            own.df,
        )
        for key, own in curves.items()
        if own and own.reached_plateau and not _is_capped(cell, key[1])
    }


def _interval_rows(cell: Cell, curves: _Curves) -> list[dict[str, Any]]:
    rows = []
    for (_, recording, name), own in _estimates(cell, curves).items():
        units = _unit(cell), "µV", "µV for each %"
        for n, (parameter, unit) in enumerate(zip(_PARAMETERS, units, strict=True)):
            effect = Effect.from_error(own.values[n], own.errors[n], own.df, 1)
            ends = np.array([effect.size, effect.ci_low, effect.ci_high])
            shown = ends if parameter == "midpoint" else np.exp(np.minimum(ends, 50))
            rows.append(
                {**cell.key, "recording": recording, "condition": name, "parameter": parameter}
                | dict(zip(("value", "ci_low", "ci_high"), shown, strict=True))
                | {"unit": unit}
            )
    return rows


def _differences(cell: Cell, curves: _Curves) -> list[Finding]:
    """Of each of `_PARAMETERS`, between two conditions of one recording."""
    findings, known = [], _estimates(cell, curves)
    for first, second in combinations(cell.names, 2):
        pairs: dict[str, list[tuple[_Estimates, _Estimates]]] = {}
        for (subject, recording, name), a in known.items():
            if name == first and (b := known.get((subject, recording, second))):
                pairs.setdefault(subject, []).append((a, b))
        # The fits' errors take the trials as independent, which those of a run are not.
        are_mixed = not is_grouped(cell.of(first, second).rows["condition"]) if pairs else False
        for n, parameter in enumerate(_PARAMETERS) if are_mixed or cell.is_group else ():
            effect = Effect.across({s: _difference(own, n) for s, own in pairs.items()})
            what = f"Change in the curve's {parameter} of {{}} from {first} to {second}"
            if parameter == "midpoint":
                what = what.replace("{}", cell.measure.name, 1) + cell.where
                findings.append(Finding(what, effect, _unit(cell), alpha=cell.settings.alpha))
            else:
                findings.append(cell.finding(what, effect))
    return findings


def _difference(pairs: Sequence[tuple[_Estimates, _Estimates]], n: int) -> Effect:
    """One subject's, over their recordings."""
    every = [own for pair in pairs for own in pair]
    size = float(np.mean([b.values[n] - a.values[n] for a, b in pairs]))
    error = math.hypot(*(own.errors[n] for own in every)) / len(pairs)
    trials = sum(own.df + LEAST_INTENSITIES for own in every)
    return Effect.from_error(size, error, min(own.df for own in every), trials)


def _figure(section: Section, fitted: Sequence[tuple[Cell, _Curves]]) -> None:
    figure, panels = plots.wrapped_panels(len(fitted), _COLUMNS, 2.8, sharey=True)
    for axes, (cell, curves) in zip(panels, fitted, strict=True):
        for number, name in enumerate(cell.names):
            own = _whole(cell, curves, name)
            _draw(
                axes,
                cell.rows[cell.rows["condition"] == name],
                own,
                plots.number_of(name, number),
                name,
            )
        axes.set(xlabel=f"Intensity ({_unit(cell)})", title=cell.where.strip(" ()"))
    for axes in panels[::_COLUMNS]:
        figures.label_logs(axes, "MEP size (µV)")
    if len(fitted[0][0].names) > 1:
        plots.legend_below(figure)
    cell = fitted[0][0]
    each = "each recording's curve and their mean" if cell.is_group else "each trial and the curve"
    caption = f"{cell.measure.name} by intensity: {each}, with geometric means and standard errors."
    section.figure("mep_curves", caption, figure)


def _draw(axes: Any, rows: pd.DataFrame, curves: list[Sigmoid], number: int, name: str) -> None:
    colour, group = plots.colour(number), rows["subject"].nunique() > 1
    levels = np.linspace(rows["intensity"].min(), rows["intensity"].max(), 80)
    aside = 0.008 * np.ptp(levels) * number
    if not group:
        figures.dots(axes, rows["intensity"] + aside, rows["value"], 0.35, number)
    for _, own in rows.groupby("level"):
        values = own.groupby("subject")["value"].mean() if group else own["value"]
        figures.mean_mark(axes, own["intensity"].mean() + aside, values.to_numpy(float), colour)
    logs = np.log([np.where(c(levels) < c.clipped_uv, c(levels), np.nan) for c in curves])
    if len(curves) > 1:
        axes.plot(levels, logs.T, color=colour, lw=0.4, alpha=0.35)
    mean = logs.mean(axis=0) if curves else levels * np.nan
    axes.plot(levels, mean, label=name, **plots.line(number))
