"""Paired stimuli: the conditioned MEP over that of the test pulse alone."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import (
    AMPLITUDE_CAPTION,
    AMPLITUDE_METHODS,
    Cell,
    add_findings,
    check_conditions,
    each_subject,
    with_and_without,
)
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.trials import estimated
from thetalock.analysis.stats.values import as_log_means
from thetalock.model.design import kinship

_SMALL_TEST_UV = 200.0


def references(cell: Cell) -> dict[str, str]:
    """For each of its paired conditions, the one that is its ratio's denominator."""
    return kinship.references(cell.protocol, cell.names) if "mep_uv" in cell.rows else {}


def ratio(cell: Cell, name: str, reference: str) -> Effect:
    """The log of one mean size over another, as published: without covariates."""
    rows, factor = cell.of(name, reference).rows, Factor.of("condition", (name, reference))
    rows = rows.assign(value=as_log_means(rows, ["subject", "recording", "stratum", "condition"]))
    asked = Contrast((factor,), least_trials=1)
    return estimated(rows, asked, cell.settings, each=True).effect(cell.settings)


def pair_section(cells: Sequence[Cell]) -> list[Section]:
    section, findings, rows, singles = Section("Paired stimuli"), list[Finding](), [], []
    controls: list[dict[str, Any]] = []
    for cell in cells:
        paired = references(cell)
        by_state = kinship.in_several_states(cell.protocol, paired)
        ratios = {n: ratio(cell, n, paired[n]) for n in paired}
        ratios = {n: cell.of(n, paired[n]).unless_clipped(ratios[n]) for n in paired}
        for name, effect in ratios.items():
            what = f"Change in mean {{}} from {paired[name]} to {name}"
            findings.append(cell.of(name, paired[name]).finding(what, effect))
            singles += each_subject(cell, f"{name} over {paired[name]}", effect)
            rows.append(_row(cell, name, paired[name], effect))
        for names in by_state:
            for states, what in _state_tests(names):
                against = [paired[name] for name in states]
                own, factor = cell.of(*states, *against), Factor.of("condition", states)
                effect = next(effects := own.tests(factor.less(against), states))
                findings.append(own.finding(what, effect))
                for plain in effects if len(states) == len(names) else ():
                    controls += with_and_without(own, what.replace(" of {}", ""), effect, plain)
        if paired and cell.measure.is_target:
            listed = ", ".join(
                f"{n} {np.exp(t.size):.2f}"
                + (" (clipped)" if cell.of(n, paired[n]).clipped else "")
                for n, t in ratios.items()
                if t.each
            )
            section.summary.append(
                f"Conditioned over test alone{cell.where}: {listed or 'none'}. These ratios are of "
                "arithmetic means, while a question compares geometric ones."
            )
        _check(section, cell, paired)
        if paired and (cell.measure.is_target or len(rows) == len(paired)):
            _figure(section, cell, paired, ratios)
    if not rows:
        return []
    add_findings(section, findings)
    caption = "Ratios of mean sizes. A group's is the geometric mean of its subjects' ratios."
    section.table("mep_ratios", caption, rows)
    section.table("mep_ratios_by_subject", "Each subject's own change, and its test.", singles)
    section.table("mep_ratios_amplitude_control", AMPLITUDE_CAPTION, controls)
    section.methods.append(
        "The effect of a conditioning stimulus is the mean conditioned MEP over the mean MEP of "
        "the test pulse alone, both timed from the test pulse. "
        + (
            "The subjects' log ratios were tested by Student's t."
            if any(cell.is_group for cell in cells)
            else f"It was tested against {cells[0].settings.shuffles:,} shuffles of the labels, or "
            "by Welch's t on batches of trials where conditions came in runs."
        )
    )
    if any(kinship.in_several_states(cell.protocol, references(cell)) for cell in cells):
        section.methods[-1] += (
            " Whether it varies with the state was tested as the interaction of pair and state in "
            "the regression of log MEP size."
        )
    section.methods[-1] += AMPLITUDE_METHODS if controls else ""
    return [section]


def _state_tests(names: list[str]) -> Iterator[tuple[list[str], str]]:
    """Of all the states together, and of each two of them."""
    if len(names) > 2:
        yield names, f"Spread of the ratio of {{}} over {len(names)} states ({', '.join(names)})"
    for a, b in combinations(names, 2):
        yield [b, a], f"Change in the ratio of {{}} from {a} to {b}"


def _row(cell: Cell, name: str, reference: str, effect: Effect) -> dict[str, Any]:
    own, alone = (cell.rows[cell.rows["condition"] == each] for each in (name, reference))
    return {
        **cell.key,
        "condition": name,
        "compared_with": reference,
        "lead_ms": own["lead_ms"].median(),
        "subjects": len(effect.each),
        "trials": len(own),
        "clipped": cell.of(name, reference).clipped,
        "mean_uv": own.groupby("subject")["mep_uv"].mean().mean(),
        "alone_uv": alone.groupby("subject")["mep_uv"].mean().mean(),
        "ratio": np.exp(effect.size),
        "ci_low": np.exp(effect.ci_low),
        "ci_high": np.exp(min(effect.ci_high, 50)),
    }


def _check(section: Section, cell: Cell, paired: dict[str, str]) -> None:
    if not cell.measure.is_target:
        return
    for name in cell.names:
        if (own := cell.condition(name)) and kinship.is_pair(own) and name not in paired:
            section.warnings.append(
                f"{cell.title}: {name} has no ratio, since no single condition of the test pulse "
                "alone has usable trials with its timing. Name one with compare_with."
            )
    alone = cell.rows[cell.rows["condition"].isin(paired.values())]
    for recording, own_rows in alone.groupby("recording"):
        if own_rows["mep_uv"].mean() < _SMALL_TEST_UV and not cell.is_curve:
            section.warnings.append(
                f"{recording}: The test pulse alone gave under {_SMALL_TEST_UV:g} µV, which leaves "
                "little room for inhibition."
            )
    if paired:
        check_conditions(section, cell, list({*paired, *paired.values()}))


def _figure(
    section: Section, cell: Cell, paired: dict[str, str], ratios: dict[str, Effect]
) -> None:
    figure, axes = plots.panels(1, 2, 2.6)
    names = [name for name in cell.names if name in {*paired, *paired.values()}]
    figures.by_condition(axes[0, 0], cell.rows[cell.rows["condition"].isin(names)], names)
    figures.label_logs(axes[0, 0], "MEP size (µV)")
    for place, effect in enumerate(ratios.values()):
        each = [own.size for own in effect.each.values()]
        across = place + np.linspace(-0.15, 0.15, len(each)) * (len(each) > 1)
        figures.dots(axes[0, 1], across, each, 0.6)
        reach = np.nan_to_num(min(effect.ci_high - effect.size, 3.0))
        axes[0, 1].errorbar(place, effect.size, reach, fmt="o", ms=4, color="black")
    plots.zero_line(axes[0, 1])
    plots.name_places(axes[0, 1], list(ratios))
    figures.label_logs(axes[0, 1], "Conditioned over test alone")
    dots = "subject" if cell.is_group else "trial"
    caption = (
        f"{cell.title}: each {dots} with the geometric mean and its standard error, and the "
        "ratios of means with their 95 % intervals. Under 1 is inhibition."
    )
    section.figure(cell.file("ratios"), caption, figure)
