"""The report's sections on TEPs, TMS-induced power, the resting spectrum and a task's course."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning import ongoing
from thetalock.analysis.cleaning.ongoing import LACKS
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor import readouts
from thetalock.analysis.motor.readouts import POWER, PROJECTED, REST, TASK, TEP, Readouts
from thetalock.analysis.motor.sections import eeg_pictures
from thetalock.analysis.motor.sections.cells import Cell, MotorMeasure, cells_of
from thetalock.analysis.motor.sections.conditions import condition_section
from thetalock.analysis.motor.sections.courses import course_section, courses_of
from thetalock.analysis.motor.timeline import REST_EPOCH_S, series_conditions
from thetalock.analysis.report import plots, withholding
from thetalock.analysis.report.cleaning import decay_text, report_cleaning
from thetalock.analysis.report.findings import Section, TrialValues, span_text
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats
from thetalock.model.design.question import BANDS_HZ, OutcomeName
from thetalock.model.design.timing import locks_to_eeg, selects_eeg
from thetalock.model.design.usual_questions import signal_band
from thetalock.model.stage import INTERVENTION

_TITLES = {TEP: "TEPs", POWER: "TMS-induced power", REST: "Resting spectrum", TASK: "Task scores"}
_OUTCOMES: dict[str, OutcomeName] = {TEP: "tep", POWER: "induced-power", REST: "resting-power"}
_LABELS = {TEP: "TEP (µV)", POWER: "Induced power (dB)", REST: "Power (dB µV²/Hz)"}


def readout_sections(done: Sequence[Done[Readouts]]) -> list[Section]:
    cleaning = Section("Cleaning of the read-outs", about_visit=True)
    cleaning.warnings += [f"{d.data.label}: {note}" for d in done for note in d.result.notes]
    if sheets := [sheet for each in done for sheet in each.result.sheets]:
        report_cleaning(cleaning, "readout_cleaning", sheets)
        withholding.report_kept(cleaning, "readout_kept", _cleaned(done))
    else:
        cleaning.blocks += cleaning.warnings
    sections = [cleaning] if cleaning.blocks else []
    if not (tables := [table for each in done for table in each.result.tables if len(table)]):
        return sections
    kinds = {table["kind"].iloc[0] for table in tables}
    for kind, rows in pd.concat(tables, ignore_index=True).groupby("kind", sort=False):
        rows, left_out = comparable(rows[rows["time"] != INTERVENTION].dropna(subset="value"))
        rows = rows.dropna(axis="columns", how="all").assign(
            stratum=rows["level"].fillna(0.0) if "level" in rows else 0.0,
            minutes=rows["minutes"],
            after_min=rows["after_min"],
        )
        made = _tested(str(kind), rows, done)
        if kind == TEP and any(each.result.decay for each in _cleaned(done)):
            again = _tested(TEP, rows.assign(value=rows[PROJECTED]), done)
            for section, other in zip(made, again, strict=True):
                section.findings = withholding.unless_decay(section.findings, other.findings)
        for section in made:
            withholding.report_withheld(section)
        if kind != TASK:
            made = made or [Section(_TITLES[kind])]
            made[0].warnings += left_out
            made[0].outcomes += _outcomes(str(kind), rows, done)
            _figure(made[0], kind, done)
            if kind == TEP:
                eeg_pictures.scalp_figure(made[0], done)
            if kind == (POWER if POWER in kinds else TEP):
                eeg_pictures.spectrogram_figure(made[0], done)
            made[0].methods.insert(0, _methods(kind, done))
        if made:
            shown = rows.drop(columns=["stratum", "kind", PROJECTED], errors="ignore")
            made[0].table(f"{kind}_trials", "", shown)
        sections += made
    return sections


def _tested(kind: str, rows: pd.DataFrame, done: Sequence[Done[Readouts]]) -> list[Section]:
    data, title = done[0].data, _TITLES[kind]
    measures = [(_measure(own, done), own) for _, own in rows.groupby("measure", sort=False)]
    courses = [cell for each in measures for cell in courses_of(*each, data)]
    cells = [cell for each in measures for cell in cells_of(*each, data)]
    made = course_section(f"{title} after the intervention", kind, courses)
    return made + condition_section(f"{title} by condition", kind, cells)


def _outcomes(
    kind: str, rows: pd.DataFrame, done: Sequence[Done[Readouts]]
) -> Iterator[TrialValues]:
    data, has_decay = done[0].data, kind == TEP and any(d.result.decay for d in _cleaned(done))
    windows = {
        name: span_text(window_ms, "ms")
        for each in done
        for name, window_ms in zip(
            each.result.windows, data.settings.evoked.windows_ms, strict=False
        )
    }
    for name, own in rows.groupby("measure", sort=False):
        measure = _measure(own, done)

        def doubt(asked: pd.DataFrame, of: MotorMeasure = measure) -> str:
            return of.doubt(Cell(asked, of, {}, data.protocol, data.settings)) if of.doubt else ""

        which = windows.get(name) or next(band for band in BANDS_HZ if f" {band} " in name)
        yield TrialValues(_OUTCOMES[kind], name, own, which, doubt, PROJECTED if has_decay else "")


def _cleaned(done: Sequence[Done[Readouts]]) -> list[Done[Cleaned]]:
    return [Done(each.data, each.site, own) for each in done if (own := each.result.cleaned)]


def comparable(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Without pulses that lack their catch trials, where most of a series have them."""
    if LACKS not in rows:
        return rows, []
    lacks = rows[LACKS].eq(True)
    goes = lacks & (lacks.groupby(rows["series"]).transform("mean") <= 0.5)
    return rows[~goes], withholding.without_triggers(rows.loc[goes, "recording"])


def _ongoing_doubt(kind: str, loss: str, of_series: dict[str, list[str]], cell: Cell) -> str:
    """Timed pulses keep the rhythm in their average, and an intervention may change it."""
    names, is_timed = cell.names, locks_to_eeg if kind == TEP else selects_eeg
    if HIDDEN in names:
        names += of_series.get(cell.rows["series"].iloc[0], cell.protocol.conditions)
    elif LACKS in cell.rows and not cell.rows[LACKS].any():
        return loss
    if cell.rows["time"].nunique() > 1 and any(is_timed(cell.protocol, name) for name in names):
        return withholding.ONGOING
    return withholding.timing_doubt(cell.protocol, cell.names) or loss


def _measure(rows: pd.DataFrame, done: Sequence[Done[Readouts]]) -> MotorMeasure:
    """The band of the rhythm that the study follows is the one to draw."""
    data = done[0].data
    name, unit, kind = rows[["measure", "unit", "kind"]].iloc[0]
    drawn = not data.blinded and f" {signal_band(data.protocol)} " in name
    if kind not in (TEP, POWER):
        return MotorMeasure(name, unit, None, drawn)
    visits = [each.data for each in done if isinstance(each.data, StoredVisit)]
    of_series = {key: own for each in visits for key, own in series_conditions(each).items()}
    if kind == POWER:
        return MotorMeasure(name, unit, None, drawn, partial(_ongoing_doubt, kind, "", of_series))
    having = [each for each in done if name in each.result.windows]
    kept = withholding.kept_percent(_cleaned(having))[having[0].result.windows.index(name)]
    doubt = partial(_ongoing_doubt, kind, withholding.loss_doubt([kept]), of_series)
    return MotorMeasure(name, unit, data.settings.evoked.bound_uv, drawn, doubt)


def _figure(section: Section, kind: str, done: Sequence[Done[Readouts]]) -> None:
    """A panel for each arm, with the subjects' mean at each time and in each condition."""
    lines: dict[str, dict[tuple[str, str], dict[str, list[Floats]]]] = {}
    for each in done:
        for (own, time, name), curve in each.result.curves.items():
            if own == kind:
                arm = lines.setdefault(each.result.arm, {})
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
    bands = ", ".join(f"{name} {span_text(hz, 'Hz')}" for name, hz in BANDS_HZ.items())
    if kind == REST:
        return (
            f"Resting EEG was cut into {REST_EPOCH_S:g} s epochs. A visit's epochs were "
            f"cleaned together: rejected at {readouts.REST_LIMIT_UV:g} µV, referenced to the "
            f"average, and freed of eye components by ICA. Power at {_channels(done)} is by "
            f"Welch's method ({bands})."
        )
    cleaned = (
        f"For {_TITLES[kind]}, a visit's epochs were cleaned together, in two rounds of ICA after "
        f"cutting out {span_text(max(each.result.gap_ms for each in done), 'ms')}, and referenced "
        f"to the average. They were read at {_channels(done)}"
    )
    subtracted = f" {ongoing.METHODS}" if any(each.result.subtracted for each in done) else ""
    if kind == TEP:
        return f"{cleaned}, as each window's mean.{subtracted} {decay_text(_cleaned(done))}".strip()
    return (
        f"{cleaned}: without the evoked average, by Morlet wavelets ({bands}), at "
        f"{span_text(settings.motor.power_ms, 'ms')} against "
        f"{span_text(readouts.POWER_BASELINE_MS, 'ms')}.{subtracted}"
    )
