"""Paired stimuli: the conditioned MEP over that of the test pulse alone."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from thetalock.analysis.motor.sections import figures
from thetalock.analysis.motor.sections.cells import (
    AMPLITUDE_CAPTION,
    AMPLITUDE_METHODS,
    Cell,
    Test,
    add_findings,
    check_conditions,
    each_subject,
    with_and_without,
)
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section
from thetalock.analysis.stats import comparisons
from thetalock.analysis.stats.effects import Effect
from thetalock.model.design.conditions import Condition

_SMALL_TEST_UV = 200.0


def references(cell: Cell) -> dict[str, str]:
    """For each of its paired conditions, the one that is its ratio's denominator."""
    if "mep_uv" not in cell.rows:
        return {}
    known = {name: each for name in cell.names if (each := cell.condition(name))}
    single = {name: each for name, each in known.items() if each.tms and not _is_pair(each)}
    found = {}
    for name, own in known.items():
        alike = [other for other, each in single.items() if _timing(each) == _timing(own)]
        if own.compare_with in known and own.compare_with != name:
            found[name] = str(own.compare_with)
        elif _is_pair(own) and len(alike) == 1:
            found[name] = alike[0]
    return found


def pair_section(cells: Sequence[Cell]) -> list[Section]:
    section, findings, rows, singles = Section("Paired stimuli"), list[Finding](), [], []
    controls: list[dict[str, Any]] = []
    for cell in cells:
        paired = references(cell)
        by_state = _in_several_states(cell, paired)
        ratios = {n: comparisons.ratio(cell.rows, n, paired[n], cell.settings) for n in paired}
        ratios = {n: cell.of(n, paired[n]).unless_clipped(ratios[n]) for n in paired}
        for name, effect in ratios.items():
            what = f"Change in mean {{}} from {paired[name]} to {name}"
            # That a pair inhibits is known. Given in several states, it asks whether they matter.
            main = not any(name in names for names in by_state)
            findings.append(cell.of(name, paired[name]).finding(what, effect, main=main))
            singles += each_subject(cell, f"{name} over {paired[name]}", effect)
            rows.append(_row(cell, name, paired[name], effect))
        for names in by_state:
            for own, what, run, main in _state_tests(cell, {n: paired[n] for n in names}):
                effect = run(own.at_one_amplitude(names))
                findings.append(own.finding(what, effect, main=main))
                if main and own.amplitudes:
                    test = what.replace(" of {}", "")
                    controls += with_and_without(own, test, effect, run(own.rows))
        if paired and cell.measure.main:
            listed = ", ".join(
                f"{n} {np.exp(t.size):.2f}"
                + (" (clipped)" if cell.of(n, paired[n]).clipped else "")
                for n, t in ratios.items()
                if t.each
            )
            section.summary.append(f"Conditioned over test alone{cell.where}: {listed or 'none'}.")
        _check(section, cell, paired)
        if paired and (cell.measure.main or len(rows) == len(paired)):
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
    if any(len(names) > 2 for c in cells for names in _in_several_states(c, references(c))):
        section.methods[-1] += (
            " Whether it varies with the state was tested once, as the interaction of pair and "
            "state in the regression of log MEP size, in the same way as several conditions."
        )
    if controls:
        section.methods[-1] += AMPLITUDE_METHODS + " Two states were then compared on log sizes."
    return [section]


def _in_several_states(cell: Cell, paired: dict[str, str]) -> list[list[str]]:
    """Conditions that give one and the same pair."""
    alike: dict[str, list[str]] = {}
    for name in paired:
        stimulus = cell.protocol.conditions[name].model_dump_json(include={"tms", "electrical"})
        alike.setdefault(stimulus, []).append(name)
    return [names for names in alike.values() if len(names) > 1]


def _state_tests(cell: Cell, paired: dict[str, str]) -> Iterator[tuple[Cell, str, Test, bool]]:
    """One main test of all the states, and a lead for each two of them."""
    if len(paired) > 2:
        names, against = list(paired), list(paired.values())
        what = f"Spread of the ratio of {{}} over {len(names)} states ({', '.join(names)})"
        run = partial(
            comparisons.any_difference, names=names, settings=cell.settings, against=against
        )
        yield cell.of(*names, *against), what, run, True
    for a, b in combinations(paired, 2):
        ratios = {"first": (b, paired[b]), "second": (a, paired[a])}
        run = partial(comparisons.ratio_contrast, **ratios, settings=cell.settings)
        what = f"Change in the ratio of {{}} from {a} to {b}"
        yield cell.of(a, b, paired[a], paired[b]), what, run, len(paired) == 2


def _is_pair(condition: Condition) -> bool:
    tms, electrical = condition.tms, condition.electrical
    return bool((tms and tms.conditioning) or (electrical and electrical.lead_ms))


def _timing(condition: Condition) -> object:
    return condition.model_dump(exclude={"tms", "electrical", "compare_with"})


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
    if not cell.measure.main:
        return
    for name in cell.names:
        if (own := cell.condition(name)) and _is_pair(own) and name not in paired:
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
    figures.name_places(axes[0, 1], list(ratios))
    figures.label_logs(axes[0, 1], "Conditioned over test alone")
    dots = "subject" if cell.is_group else "trial"
    caption = (
        f"{cell.title}: each {dots} with the geometric mean and its standard error, and the "
        "ratios of means with their 95 % intervals. Under 1 is inhibition."
    )
    section.figure(cell.file("ratios"), caption, figure)
