"""MEP size by the phase and the power that the stimuli really met."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.phase_before import phase_methods
from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import Cell, add_findings, each_subject
from thetalock.analysis.motor.sections.pairs import references
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section
from thetalock.analysis.stats.classical import phase_bin
from thetalock.analysis.stats.contrasts import Factor, Slope
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.regression import LEAST_FOR_FIT
from thetalock.analysis.stats.trials import Subjects, best_phase
from thetalock.analysis.stats.values import predictor
from thetalock.dsp.circular import phase_labels
from thetalock.model.design import kinship
from thetalock.model.design.question import AMPLITUDE, PHASE

_PHASE_BINS, _POWER_BINS = 8, 5
_COSINE = Slope("phase_deg", is_phase=True)


def rhythm_section(cells: Sequence[Cell]) -> list[Section]:
    section, findings = Section("MEP size by the phase and power really met"), list[Finding]()
    fits: list[dict[str, Any]] = []
    slopes: list[dict[str, Any]] = []
    cosines: list[Cell] = []
    for whole in cells:
        rows = whole.rows[~whole.rows["condition"].isin(references(whole))]
        if rows["time"].any() and not _aims(whole):  # a plain measurement around an intervention
            continue
        if (known := rows.dropna(subset="phase_deg")).empty:
            continue
        known = known.assign(doublings=predictor(known, AMPLITUDE))
        by_phase, by_power = (_within(whole, known, name) for name in (PHASE, AMPLITUDE))
        fitted = by_phase.estimated(slope=_COSINE)
        cosine, best = fitted.effect(whole.settings), best_phase(fitted.estimate(whole.settings))
        slope = by_power.estimated(slope=Slope("doublings"), also=[PHASE]).effect(whole.settings)
        if not (cosine.each or slope.each):
            section.summary.append(
                f"{whole.title}: Too few trials for a fit on phase or power, which takes "
                f"{LEAST_FOR_FIT} in a subject."
            )
            continue
        is_first = not findings
        what = "Change in {} from the worst phase to the best, by a cosine fit"
        if cosine.each:
            findings.append(whole.finding(what, cosine))
            cosines.append(by_phase)
            fits += _fit_rows(whole, fitted, cosine, best[0])
        if unfitted := sorted(slope.each.keys() - cosine.each.keys()):
            section.summary.append(
                f"{whole.title}: No cosine is fitted for {', '.join(unfitted)}, since the phases "
                "that were aimed at or met cover too little of the circle. Add conditions at "
                "other phases, or more trials at random ones."
            )
        what = "Change in {} for each doubling of the rhythm's amplitude"
        findings.append(whole.finding(what, slope))
        slopes += each_subject(whole, "for each doubling", slope)
        if cosine.p < whole.settings.alpha and whole.measure.is_target:
            section.summary.append(
                f"By the fit{whole.where}, MEPs are largest at {best[0]:.0f}° "
                f"(95 % CI ±{best[1]:.0f}°). The trough is 180°."
            )
        if whole.measure.is_target or is_first:
            _figure(section, by_phase, by_power, (cosine.size, best[0]), slope)
    if not findings:
        section.blocks += section.summary
        return [section] if section.summary else []
    if between := _between_arms(cosines):
        section.summary.append(
            "An effect in one arm and none in another is no evidence that they differ. The test "
            "between the arms' cosines asks that."
        )
    add_findings(section, between + findings)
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
    section.methods[-1] += " The slope on amplitude allowed for the phases aimed at and met."
    if between:
        section.methods[-1] += (
            " Arms were compared by the difference of their cosine and sine weights: within "
            "subjects like a cosine, and otherwise by Hotelling's T² with unequal covariances."
        )
    return [section]


def _aims(cell: Cell) -> bool:
    """Whether its conditions wait for a phase or an amplitude."""
    own = [each for name in cell.names if (each := cell.condition(name))]
    return any(each.phase_deg != "any" or each.state for each in own)


def _between_arms(cells: Sequence[Cell]) -> list[Finding]:
    findings = []
    for a, b in combinations(cells, 2):
        if {key for key in a.key if a.key[key] != b.key.get(key)} == {"arm"}:
            tags = {key: tag for key, tag in a.tags.items() if key != "arm"}
            both = replace(a, rows=pd.concat([a.rows, b.rows]), tags=tags)
            what = (
                f"Difference in how {{}} follows the phase, arm {a.tags['arm']} against "
                f"{b.tags['arm']}, as the depth of their cosines' difference"
            )
            fitted = both.estimated(Factor.of("arm", (a.tags["arm"], b.tags["arm"])), slope=_COSINE)
            findings.append(both.finding(what, fitted.effect(a.settings)))
    return findings


def _within(cell: Cell, rows: pd.DataFrame, varied: str) -> Cell:
    kinds = rows["condition"].map(kinship.kinds(cell.protocol, cell.names, varied))
    return replace(cell, rows=rows.assign(stratum=rows.groupby(["stratum", kinds]).ngroup()))


def _fit_rows(
    cell: Cell, fitted: Subjects, cosine: Effect, best_deg: float
) -> list[dict[str, Any]]:
    rows = [
        (subject, effect.n, effect, best_phase(fitted.groups[0][subject])[0])
        for subject, effect in cosine.each.items()
    ]
    if len(rows) > 1:
        rows.insert(0, ("all", sum(row[1] for row in rows), cosine, best_deg))
    return [
        cell.key
        | {"subject": subject, "trials": trials, "depth_percent": cell.measure.shown(effect.size)}
        | {"best_deg": own_deg, "p": effect.p}
        for subject, trials, effect, own_deg in rows
    ]


def _figure(
    section: Section, by_phase: Cell, by_power: Cell, cosine: tuple[float, float], slope: Effect
) -> None:
    """`cosine` has the depth and the best phase."""
    figure, ((left, right),) = plots.panels(1, 2, 2.6, width_ratios=[3, 2], sharey=True)
    rows, half_deg = by_phase.rows, 180 / _PHASE_BINS
    phases_deg = (rows["phase_deg"] + half_deg) % 360 - half_deg
    bins = pd.Series(phase_bin(rows["phase_deg"], _PHASE_BINS), rows.index)
    figures.binned(left, rows, phases_deg, bins)
    degrees = np.linspace(-half_deg, 360 - half_deg, 73)
    wave = cosine[0] / 2 * np.cos(np.radians(degrees - cosine[1]))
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
