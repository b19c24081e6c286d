"""Phosphenes: ratings, ERPs and what followed the pulse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.phosphene.measures import WAVELET_HZ, WAVELET_MS, PhospheneResult, within
from thetalock.analysis.phosphene.prestimulus_section import report_phase, report_power
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, counted, p_text, slug_of, span_text
from thetalock.analysis.report.group import Done, MapTests
from thetalock.analysis.stats import classical
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.protocol import CATCH

Results = Sequence[Done[PhospheneResult]]


def rated(data: Dataset) -> pd.DataFrame:
    return data.trials[data.trials["used"]].dropna(subset="rating")


def phosphene_section(datasets: Sequence[Dataset], done: Results) -> Section:
    section, settings = Section("Phosphenes"), datasets[0].settings
    trials = pd.concat([rated(data).assign(subject=data.subject) for data in datasets])
    _ratings(section, trials)
    _conditions(section, trials[trials["stimulated"]], datasets[0])
    if not done:
        return section
    group.report_cleaning(section, "phosphene_cleaning", [d.result.sheet for d in done])
    tests, erp_rows, amplitudes = MapTests(settings), [], list[dict[str, Any]]()
    for site, results in group.by_site(done).items():
        erp_rows += _erps(section, site, results, settings, amplitudes)
        _regressions(section, site, results, tests)
    section.table("erp_amplitudes", "", amplitudes)
    section.table(
        "erp_tests", "High minus low ratings (µV): paired t tests over subjects.", erp_rows
    )
    for row in erp_rows:
        if row["p"] < settings.alpha:
            section.summary.append(
                f"The {row['component']} at {row['channel']}{at_site(row['site'])} differed by "
                f"{row['difference']:+.1f} µV between high and low ratings ({p_text(row['p'])})."
            )
    report_power(section, done, tests)
    report_phase(section, done, tests)
    tests.report(section, "phosphene_clusters")
    return section


def _ratings(section: Section, trials: pd.DataFrame) -> None:
    pulsed, catches = trials[trials["stimulated"]], trials[trials["condition"] == CATCH]
    if pulsed.empty:
        section.summary.append("No pulse was rated.")
        return
    without = f", and {catches['rating'].mean():.1f} without one" if len(catches) else ""
    section.summary.append(
        f"The mean rating was {pulsed['rating'].mean():.0f} of 100 after "
        f"{counted(len(pulsed), 'pulse')}{without}."
    )
    sites = sorted(set(pulsed["site"]))
    figure, (row,) = plots.panels(1, len(sites), 1.9, sharey=True)
    edges, width = np.linspace(0, 100, 12), 3.9 if len(catches) else 7.8
    for axes, site in zip(row, sites, strict=True):
        for number, (name, part) in enumerate((("Pulse", pulsed), ("No pulse", catches))):
            subjects = part[part["site"] == site].groupby("subject")["rating"]
            if shares := [100 * np.histogram(of, edges)[0] / len(of) for _, of in subjects]:
                mean, error = classical.mean_and_error(np.array(shares))
                look = {"color": plots.colour(number), "label": name, "hatch": "////" * number}
                centres = edges[:-1] + 0.65 + width * (number + 0.5)
                axes.bar(centres, mean, width, yerr=np.nan_to_num(error), **look)
        axes.set(title=site, xlabel="Rating")
    row[0].set_ylabel("Trials (%)")
    if len(catches):
        row[-1].legend()
    section.figure("ratings", "Ratings in 11 bins.", figure)
    groups = pd.concat([pulsed, catches]).groupby(["subject", "site", "condition"])["rating"]
    means = groups.agg(trials="size", mean_rating="mean", sd="std").reset_index()
    section.table("ratings", "Ratings by condition; catch trials had no pulse.", means)


def _conditions(section: Section, pulsed: pd.DataFrame, data: Dataset) -> None:
    """Ratings across the conditions, for each site that has several."""
    sites = [(site, of) for site, of in pulsed.groupby("site") if of["condition"].nunique() > 1]
    if not sites:
        return
    figure, (row,) = plots.panels(1, len(sites), 1.9, sharey=True)
    rows = []
    for axes, (site, part) in zip(row, sites, strict=True):
        cells = part.pivot_table("rating", "subject", "condition")
        names = [n for n in dict.fromkeys([*data.protocol.conditions, *cells]) if n in cells]
        if len(cells) > 1:
            groups = [cells[name].to_numpy(float) for name in names]
            found = classical.repeated_anova(cells.to_numpy(float), ["condition"])
        else:
            groups = [part.loc[part["condition"] == n, "rating"].to_numpy(float) for n in names]
            found = [classical.kruskal(groups)]
        plots.points(axes, groups, names)
        axes.set_title(site)
        rows += [{"site": site} | test for test in found]
    row[0].set_ylabel("Rating")
    caption = "Ratings by condition: mean and standard error over subjects, or over one's trials."
    section.figure("ratings_by_condition", caption, figure)
    caption = "Ratings across conditions: ANOVA over subjects, or Kruskal-Wallis over one's trials."
    section.table("rating_tests", caption, rows)
    for test in rows:
        p = test.get("p_gg", test["p"])
        verdict = "differed" if p < data.settings.alpha else "did not differ significantly"
        section.summary.append(
            f"Ratings{at_site(test['site'])} {verdict} between the conditions ({p_text(p)})."
        )


def _erps(
    section: Section,
    site: str,
    done: Results,
    all_settings: AnalysisSettings,
    amplitudes: list[dict[str, Any]],
) -> list[dict[str, Any]]:
    settings, times_ms = all_settings.phosphene, done[0].result.measures.times_ms
    names = group.common_channels([d.result.measures.names for d in done])
    subjects = group.by_subject(
        done, lambda r: r.measures.erp_uv[:, group.rows_of(r.measures.names, names)]
    )
    wanted = {
        "early negativity": (settings.early_channel, settings.early_ms),
        "late positivity": (settings.late_channel, settings.late_ms),
    }
    shown = {k: v for k, v in wanted.items() if canonical(v[0]) in map(canonical, names)}
    if len(shown) < len(wanted) or not subjects:
        cause = (
            "a channel that it needs is missing"
            if subjects
            else "no ratings were both high and low"
        )
        section.warnings.append(f"An ERP was left out{at_site(site)}: {cause}.")
    if not (shown and subjects):
        return []
    erps, rows = np.array(list(subjects.values())), []
    figure, grid = plots.panels(len(shown), 2, 1.8, width_ratios=[2.6, 1])
    for (axes, head), (component, (channel, window_ms)) in zip(grid, shown.items(), strict=True):
        (index,) = group.rows_of(names, [channel])
        means = erps[..., within(times_ms, window_ms)].mean(axis=-1)
        labels = (f"Rated above {settings.high_rating:g}", f"Rated below {settings.low_rating:g}")
        for number, label in enumerate(labels):
            plots.band(axes, times_ms, erps[:, number, index], number, label)
        axes.axvspan(*window_ms, color="#fff2cc", zorder=0)
        plots.time_axis(axes, done[0].result.gap_ms)
        plots.zero_line(axes)
        axes.set(ylabel=f"{channel} (µV)", title=component.capitalize() + at_site(site))
        difference = (means[:, 0] - means[:, 1]).mean(axis=0)
        image = plots.scalp(head, difference, names, done[0].data, np.abs(difference).max())
        figure.colorbar(image, ax=head, label="High minus low (µV)", shrink=0.8)
        head.set_title(span_text(window_ms, "ms"))
        key = {"site": site, "component": component, "channel": channel}
        rows.append(key | classical.paired(means[:, 0, index], means[:, 1, index]))
        amplitudes += [
            key | {"subject": subject, "high_uv": high, "low_uv": low}
            for subject, (high, low) in zip(subjects, means[..., index], strict=True)
        ]
    for axes in grid[:-1, 0]:
        axes.set_xlabel("")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    caption = f"ERPs by rating{at_site(site)}. Grey: interpolated. Yellow: the window tested."
    section.figure(slug_of("erp", site), caption, figure)
    return rows


def _regressions(section: Section, site: str, done: Results, tests: MapTests) -> None:
    times_ms = done[0].result.measures.times_ms

    def cluster_mean(result: PhospheneResult) -> Floats:
        of = result.measures
        return np.asarray(of.voltage_z[group.rows_of(of.names, of.cluster)].mean(axis=0))

    voltage = group.stacked(done, cluster_mean)
    power = group.stacked(done, lambda result: result.measures.power_z)
    figure, ((left, right),) = plots.panels(1, 2, 2.3)
    plots.band(left, times_ms, voltage)
    plots.significant_bar(left, times_ms, tests.significant(voltage, site, "voltage", ms=times_ms))
    plots.zero_line(left)
    left.set(ylabel="Slope on rating (z)", title="Voltage" + at_site(site))
    found = tests.significant(power, site, "power change", hz=WAVELET_HZ, ms=WAVELET_MS)
    mesh = plots.image(right, WAVELET_MS, WAVELET_HZ, power.mean(axis=0), found)
    figure.colorbar(mesh, ax=right, label="Slope on rating (z)", pad=0.02)
    right.set(ylabel="Frequency (Hz)", title="Power change" + at_site(site))
    for axes in (left, right):
        plots.time_axis(axes, done[0].result.gap_ms)
    caption = (
        f"Single-trial regression on the rating{at_site(site)}, averaged over "
        f"{', '.join(done[0].result.measures.cluster)}. {tests.legend(len(voltage))}"
    )
    section.figure(slug_of("regression", site), caption, figure)
    names = group.common_channels([d.result.measures.names for d in done])
    every = group.stacked(
        done, lambda r: r.measures.voltage_z[group.rows_of(r.measures.names, names)]
    )
    section.table(
        slug_of("voltage_z", site),
        "",
        group.tidy(every.mean(axis=0), "z", channel=names, ms=times_ms),
    )
    section.table(
        slug_of("power_z", site),
        "",
        group.tidy(power.mean(axis=0), "z", hz=WAVELET_HZ, ms=WAVELET_MS),
    )
