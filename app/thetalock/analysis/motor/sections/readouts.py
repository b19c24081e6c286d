"""The report's sections on TEPs, TMS-induced power, the resting spectrum and a task's course."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN, Dataset
from thetalock.analysis.motor import readouts
from thetalock.analysis.motor.readouts import POWER, REST, TASK, TEP, Readouts
from thetalock.analysis.motor.sections.cells import MotorMeasure, cells_of
from thetalock.analysis.motor.sections.conditions import condition_section
from thetalock.analysis.motor.sections.courses import course_section, courses_of
from thetalock.analysis.report import plots
from thetalock.analysis.report.cleaning import report_cleaning
from thetalock.analysis.report.findings import Section, span_text
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats
from thetalock.model.stage import INTERVENTION

_TITLES = {TEP: "TEPs", POWER: "TMS-induced power", REST: "Resting spectrum", TASK: "Task scores"}
_LABELS = {TEP: "TEP (µV)", POWER: "Induced power (dB)", REST: "Power (dB µV²/Hz)"}


def readout_sections(done: Sequence[Done[Readouts]]) -> list[Section]:
    cleaning, data = Section("Cleaning of the read-outs", about_visit=True), done[0].data
    cleaning.warnings += [f"{d.data.label}: {note}" for d in done for note in d.result.notes]
    if sheets := [sheet for each in done for sheet in each.result.sheets]:
        report_cleaning(cleaning, "readout_cleaning", sheets)
    else:
        cleaning.blocks += cleaning.warnings
    sections = [cleaning] if cleaning.blocks else []
    if not (tables := [table for each in done for table in each.result.tables if len(table)]):
        return sections
    for kind, rows in pd.concat(tables, ignore_index=True).groupby("kind", sort=False):
        rows = rows[rows["time"] != INTERVENTION].dropna(subset="value")
        rows = rows.dropna(axis="columns", how="all").assign(
            stratum=rows["level"].fillna(0.0) if "level" in rows else 0.0,
            minutes=rows["minutes"],
            after_min=rows["after_min"],
        )
        measures = [(_measure(own, data), own) for _, own in rows.groupby("measure", sort=False)]
        courses = [cell for each in measures for cell in courses_of(*each, data)]
        cells = [cell for each in measures for cell in cells_of(*each, data)]
        title = _TITLES[kind]
        made = course_section(f"{title} after the intervention", kind, courses)
        made += condition_section(f"{title} by condition", kind, cells)
        if kind != TASK:
            made = made or [Section(title)]
            _figure(made[0], kind, done)
            made[0].methods.insert(0, _methods(kind, done))
        if made:
            made[0].table(f"{kind}_trials", "", rows.drop(columns=["stratum", "kind"]))
        sections += made
    return sections


def _measure(rows: pd.DataFrame, data: Dataset) -> MotorMeasure:
    """The band of the rhythm that the study follows is its own question."""
    name, unit, kind = rows[["measure", "unit", "kind"]].iloc[0]
    centre_hz = np.mean(data.protocol.signal.band_hz)
    bands = [band for band, (low, high) in readouts.BANDS_HZ.items() if low <= centre_hz < high]
    main = not data.blinded and any(f" {band} " in name for band in bands)
    return MotorMeasure(name, unit, data.settings.evoked.bound_uv if kind == TEP else None, main)


def _figure(section: Section, kind: str, done: Sequence[Done[Readouts]]) -> None:
    """A panel for each arm, with the subjects' mean at each time and in each condition."""
    lines: dict[str, dict[tuple[str, str], dict[str, list[Floats]]]] = {}
    for each in done:
        for (own, time, name), curve in each.result.curves.items():
            if own == kind:
                arm = lines.setdefault(each.result.tables[0]["arm"].iloc[0], {})
                arm.setdefault((time, name), {}).setdefault(each.data.subject, []).append(curve)
    if not lines:
        return
    keys = list(dict.fromkeys(key for arm in lines.values() for key in arm))
    several = len({name for _, name in keys}) > 1
    figure, grid = plots.panels(1, len(lines), 2.5, sharey=True)
    x = readouts.TEP_MS if kind == TEP else readouts.SPECTRUM_HZ
    for axes, (arm_name, arm) in zip(grid[0], sorted(lines.items()), strict=True):
        for (time, name), subjects in arm.items():
            values = np.array([np.mean(curves, axis=0) for curves in subjects.values()])
            known = np.isfinite(values[0])
            label = ", ".join(filter(None, (time, name if several else "")))
            plots.band(axes, x[known], values[:, known], keys.index((time, name)), label or None)
        title = f"Arm {arm_name}" if arm_name not in ("", HIDDEN) else ""
        axes.set(xlabel="Frequency (Hz)", title=title)
        if kind == TEP:
            plots.time_axis(axes, max(each.result.gap_ms for each in done))
    grid[0, 0].set_ylabel(_LABELS[kind])
    plots.legend_below(figure)
    caption = f"{_TITLES[kind]} at {_channels(done)}. A group's bands are standard errors."
    section.figure(f"{kind}_curves", caption, figure)
    section.blocks.insert(0, section.blocks.pop())


def _channels(done: Sequence[Done[Readouts]]) -> str:
    return ", ".join(dict.fromkeys(name for each in done for name in each.result.channels))


def _methods(kind: str, done: Sequence[Done[Readouts]]) -> str:
    settings = done[0].data.settings
    bands = ", ".join(f"{name} {span_text(hz, 'Hz')}" for name, hz in readouts.BANDS_HZ.items())
    if kind == REST:
        return (
            f"Resting EEG was cut into {readouts.REST_EPOCH_S:g} s epochs. A visit's epochs were "
            f"cleaned together: rejected at {readouts.REST_LIMIT_UV:g} µV, referenced to the "
            f"average, and freed of eye components by ICA. Power at {_channels(done)} is by "
            f"Welch's method ({bands})."
        )
    cleaned = (
        f"For {_TITLES[kind]}, a visit's epochs were cleaned together, in two rounds of ICA after "
        f"cutting out {span_text(max(each.result.gap_ms for each in done), 'ms')}, and referenced "
        f"to the average. They were read at {_channels(done)}"
    )
    if kind == TEP:
        return f"{cleaned}, as each window's mean."
    return (
        f"{cleaned}: without the evoked average, by Morlet wavelets ({bands}), at "
        f"{span_text(settings.motor.power_ms, 'ms')} against "
        f"{span_text(readouts.POWER_BASELINE_MS, 'ms')}."
    )
