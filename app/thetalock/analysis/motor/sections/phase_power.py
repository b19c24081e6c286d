"""MEP size by the phase and the power that the stimuli really met."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.phase_before import phase_methods
from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import Cell, add_findings, each_subject
from thetalock.analysis.motor.sections.pairs import references
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section
from thetalock.analysis.stats import comparisons
from thetalock.analysis.stats.classical import phase_bin
from thetalock.analysis.stats.effects import Effect
from thetalock.dsp.circular import phase_labels

_PHASE_BINS, _POWER_BINS = 8, 5


def rhythm_section(cells: Sequence[Cell]) -> list[Section]:
    section, findings = Section("MEP size by the phase and power really met"), list[Finding]()
    fits: list[dict[str, Any]] = []
    slopes: list[dict[str, Any]] = []
    for whole in cells:
        rows = whole.rows[~whole.rows["condition"].isin(references(whole))]
        aims = _aims(whole)
        if rows["time"].any() and not aims:  # a plain measurement around an intervention
            continue
        if (known := rows.dropna(subset="phase_deg")).empty:
            continue
        by_phase = _within(whole, known, known["condition"].map(whole.kin))
        by_power = _within(whole, known, known["condition"].map(lambda n, c=whole: _aim(c, n)))
        cosine = comparisons.cosine(by_phase.rows, whole.settings)
        slope = comparisons.power_slope(by_power.rows, whole.settings)
        if not (cosine.weights or slope.each):
            section.summary.append(
                f"{whole.title}: Too few trials for a fit on phase or power, which takes "
                f"{comparisons.LEAST_FOR_FIT} in a subject."
            )
            continue
        is_first = not findings
        what = "Change in {} from the worst phase to the best, by a cosine fit"
        if cosine.weights:
            findings.append(whole.finding(what, cosine.effect, main="phase" in aims))
        if unfitted := sorted(slope.each.keys() - cosine.weights.keys()):
            section.summary.append(
                f"{whole.title}: No cosine is fitted for {', '.join(unfitted)}, since the phases "
                "that were met cover too little of the circle. Add conditions at other phases, or "
                "a random one."
            )
        what = "Change in {} for each doubling of the rhythm's amplitude"
        findings.append(whole.finding(what, slope, main="power" in aims))
        fits += _fit_rows(whole, cosine)
        slopes += each_subject(whole, "for each doubling", slope)
        if cosine.effect.p < whole.settings.alpha and whole.measure.main:
            section.summary.append(
                f"By the fit{whole.where}, MEPs are largest at {cosine.best_deg:.0f}° "
                f"(95 % CI ±{cosine.best_error_deg:.0f}°). The trough is 180°."
            )
        if whole.measure.main or is_first:
            _figure(section, by_phase, by_power, cosine, slope)
    if not findings:
        section.blocks += section.summary
        return [section] if section.summary else []
    add_findings(section, findings)
    caption = "Cosine fits. Where p is large, depth and best phase are noise."
    section.table("mep_phase_fits", caption, fits)
    section.table("mep_power_slopes", "Each subject's own slope on amplitude.", slopes)
    section.methods.append(
        phase_methods(pd.concat([cell.rows["phase_by"] for cell in cells]))
        + " Log MEP size was regressed "
        "on the phase's cosine and sine, and on log amplitude, with terms for series, drift, "
        f"interval and rest level, against {cells[0].settings.shuffles:,} shuffles of the "
        "residuals."
    )
    if any(cell.is_group for cell in cells):
        section.methods[-1] += (
            " Across subjects, the cosines were tested by sign flips (with too few subjects for "
            "that, by Hotelling's T²), and the slopes by Student's t."
        )
    return [section]


def _aims(cell: Cell) -> set[str]:
    """What its conditions select for. Of a recording made elsewhere, what the protocol's do."""
    own = [each for name in cell.names if (each := cell.condition(name))]
    conditions = own or list(cell.protocol.conditions.values()) * (not cell.rows["time"].any())
    windows = [m.key for c in conditions if c.state for m in c.state.gates]
    phase = {"phase" for each in conditions if each.phase_deg != "any"}
    return phase | {"power" for key in windows if key.startswith("amplitude")}


def _aim(cell: Cell, name: str) -> str:
    """Equal for conditions with the same stimulus and target, whatever state they wait for."""
    own = cell.condition(name)
    return own.model_dump_json(include={"phase_deg", "tms", "electrical"}) if own else ""


def _within(cell: Cell, rows: pd.DataFrame, kinds: pd.Series) -> Cell:
    return replace(cell, rows=rows.assign(stratum=rows.groupby(["stratum", kinds]).ngroup()))


def _fit_rows(cell: Cell, cosine: comparisons.Cosine) -> list[dict[str, Any]]:
    rows = [
        (subject, effect.n, effect, comparisons.best_deg(cosine.weights[subject]))
        for subject, effect in cosine.effect.each.items()
    ]
    if len(rows) > 1:
        rows.insert(0, ("all", sum(row[1] for row in rows), cosine.effect, cosine.best_deg))
    return [
        cell.key
        | {"subject": subject, "trials": trials, "depth_percent": cell.measure.shown(effect.size)}
        | {"best_deg": best_deg, "p": effect.p}
        for subject, trials, effect, best_deg in rows
    ]


def _figure(
    section: Section, by_phase: Cell, by_power: Cell, cosine: comparisons.Cosine, slope: Effect
) -> None:
    figure, ((left, right),) = plots.panels(1, 2, 2.6, width_ratios=[3, 2], sharey=True)
    rows, half_deg = by_phase.rows, 180 / _PHASE_BINS
    phases_deg = (rows["phase_deg"] + half_deg) % 360 - half_deg
    bins = pd.Series(phase_bin(rows["phase_deg"], _PHASE_BINS), rows.index)
    figures.binned(left, rows, phases_deg, bins)
    degrees = np.linspace(-half_deg, 360 - half_deg, 73)
    wave = cosine.effect.size / 2 * np.cos(np.radians(degrees - cosine.best_deg))
    left.plot(degrees, wave, color=plots.colour(1))
    left.set_xticks([0, 90, 180, 270], phase_labels(relative=False))
    left.set_xlabel("Phase at the stimulus")

    rows = by_power.rows[by_power.rows["amplitude_uv"] > 0]
    doublings = np.log2(rows["amplitude_uv"])
    doublings -= doublings.groupby(rows["recording"]).transform("mean")
    shares = doublings.groupby(rows["recording"]).rank(pct=True)
    figures.binned(right, rows, doublings, np.ceil(shares * _POWER_BINS))
    if math.isfinite(slope.size):
        ends = doublings.quantile([0.02, 0.98]).to_numpy()
        right.plot(ends, slope.size * ends, color=plots.colour(1))
    right.xaxis.set_major_formatter(lambda value, _: f"{100 * 2**value:.0f}")
    right.set_xlabel("Amplitude (% of the usual one)")
    figures.label_logs(left, "MEP size (% of the usual one)", 100)
    dots = "subject" if by_phase.is_group else "trial"
    caption = (
        f"{by_phase.title} by the rhythm's phase and amplitude: each {dots}, means in bins with "
        "their standard errors, and the fits. The phase is an estimate, which flattens the cosine."
    )
    section.figure(by_phase.file("by_rhythm"), caption, figure)
