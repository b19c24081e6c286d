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
from thetalock.analysis.motor.sections.cells import (
    AMPLITUDE_KEYS,
    Cell,
    add_findings,
    differ_in_amplitude,
    each_subject,
)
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
    cosines: list[tuple[Cell, comparisons.Cosine]] = []
    for whole in cells:
        rows = whole.rows[~whole.rows["condition"].isin(references(whole))]
        aims = _aims(whole)
        if rows["time"].any() and not aims:  # a plain measurement around an intervention
            continue
        if (known := rows.dropna(subset="phase_deg")).empty:
            continue
        by_phase = _within(whole, known, known["condition"].map(whole.kin))
        by_power = _within(
            whole, known, known["condition"].map(lambda n, c=whole: _besides_rhythm(c, n))
        )
        cosine = comparisons.cosine(by_phase.rows, whole.settings)
        slope = comparisons.power_slope(_at_one_phase(by_power.rows), whole.settings)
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
            cosines.append((whole, cosine))
        if unfitted := sorted(slope.each.keys() - cosine.weights.keys()):
            section.summary.append(
                f"{whole.title}: No cosine is fitted for {', '.join(unfitted)}, since the phases "
                "that were aimed at or met cover too little of the circle. Add conditions at "
                "other phases, or a random one."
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


def _aims(cell: Cell) -> set[str]:
    """What its conditions select for. Of a recording made elsewhere, what the protocol's do."""
    own = [each for name in cell.names if (each := cell.condition(name))]
    conditions = own or list(cell.protocol.conditions.values()) * (not cell.rows["time"].any())
    # Beside a state, a drawn phase only keeps the phase out of the question.
    asks = {
        "phase": any(
            not isinstance(c.phase_deg, str) or (c.phase_deg == "uniform" and not c.state)
            for c in conditions
        ),
        "power": differ_in_amplitude(conditions),
    }
    return {aim for aim, is_asked in asks.items() if is_asked}


def _besides_rhythm(cell: Cell, name: str) -> str:
    """Equal for conditions that differ only in the phase and the amplitude that they wait for."""
    if not (own := cell.condition(name)):
        return ""
    state = own.state.model_dump(exclude=AMPLITUDE_KEYS, exclude_defaults=True) if own.state else {}
    return f"{own.model_dump_json(include={'tms', 'electrical'})} {state}"


def _at_one_phase(rows: pd.DataFrame) -> pd.DataFrame:
    """The target counts too, since the estimate of the phase has an error."""
    radians = {key: np.radians(rows[key].astype(float)) for key in ("phase_deg", "target_deg")}
    waves = {f"{f.__name__} {key}": f(of) for key, of in radians.items() for f in (np.cos, np.sin)}
    return comparisons.allowing_for(rows, waves)


def _between_arms(cosines: Sequence[tuple[Cell, comparisons.Cosine]]) -> list[Finding]:
    findings = []
    for (a, first), (b, second) in combinations(cosines, 2):
        if {key for key in a.key if a.key[key] != b.key.get(key)} == {"arm"}:
            tags = {key: tag for key, tag in a.tags.items() if key != "arm"}
            both = replace(a, rows=pd.concat([a.rows, b.rows]), tags=tags)
            what = (
                f"Difference in how {{}} follows the phase, arm {a.tags['arm']} against "
                f"{b.tags['arm']}, as the depth of their cosines' difference"
            )
            effect = comparisons.between_cosines(first, second, a.settings)
            findings.append(both.finding(what, effect, main="phase" in _aims(both)))
    return findings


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
