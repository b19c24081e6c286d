"""TMS-evoked potentials and their maps, active against sham."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.evoked import statistics
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.measures import EvokedResult
from thetalock.analysis.evoked.methods import methods_text
from thetalock.analysis.evoked.wpli_section import report_coupling, report_network
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.cleaning import report_cleaning, report_steps
from thetalock.analysis.report.findings import Finding, Section, at_site, slug_of, span_text
from thetalock.analysis.report.group import Done, MapTests
from thetalock.analysis.report.scalps import Scalps
from thetalock.analysis.report.withholding import report_kept, report_withheld
from thetalock.model.arrays import Floats, Indices

MUSCLE_UV = 150.0
_MOST_PEAKS, _PEAKS_UNTIL_MS, _PEAKS_APART_MS = 5, 350.0, 15
_LEAST_HALF_WINDOW_MS, _HALF_WINDOW_SHARE = 15.0, 0.15


def evoked_section(done: Sequence[Done[EvokedResult]]) -> list[Section]:
    section, settings = Section("Evoked potentials and networks"), done[0].data.settings
    tests, sites = MapTests(settings), []
    for site, results in group.by_site(done).items():
        subjects = SiteGroup(site, results)
        if not subjects.conditions:
            section.warnings.append(f"No condition has enough clean epochs{at_site(site)}.")
            continue
        sites.append(subjects)
        doubts = [f"{text[:-1]}{at_site(site)}." for text in subjects.doubts()]
        section.warnings += doubts
        section.blocks += doubts
        _potentials(section, subjects, tests)
        report_network(section, subjects)
        report_coupling(section, subjects)
    section.outcomes += statistics.window_outcomes(sites)
    tests.report(section, "evoked_clusters")
    report_withheld(section)
    cleaned = [Done(each.data, each.site, each.result.cleaned) for each in done]
    section.methods = methods_text(cleaned, sites, tests)
    return [section, _cleaning(done, cleaned)]


def _cleaning(done: Sequence[Done[EvokedResult]], cleaned: list[Done[Cleaned]]) -> Section:
    section = Section("Cleaning of the evoked potentials", about_visit=True)
    report_cleaning(section, "evoked_cleaning", [each.result.sheet for each in cleaned])
    report_steps(section, "tep_cleaning", cleaned, done[0].data.settings.evoked.site_channels)
    report_kept(section, "tep_kept", cleaned)
    section.warnings += [
        f"{each.data.label}: Artifacts still reach over {MUSCLE_UV:g} µV just after the gap, and "
        "cleaning had to remove them. Check the earliest peaks, or lengthen evoked.gap_ms."
        for each in done
        if each.result.after_gap_uv > MUSCLE_UV
    ]
    return section


def _potentials(section: Section, subjects: SiteGroup, tests: MapTests) -> None:
    site, names, times_ms = subjects.site, subjects.names, subjects.times_ms
    waves = subjects.with_difference(lambda response, rows: response.average_uv[rows])
    means, first = {name: of.mean(axis=0) for name, of in waves.items()}, subjects.conditions[0]
    clusters = statistics.compare_potentials(section, subjects, tests)
    _waves_figure(section, subjects, means, clusters, tests)
    table = group.tidy(group.stack(means), "uv", condition=list(means), channel=names, ms=times_ms)
    section.table(slug_of("tep", site), "", table)
    _windows_figure(section, subjects, statistics.compare_windows(section, subjects))
    peaks = _peaks(means[first], times_ms, subjects.gap_ms)
    _maps(section, subjects, means, peaks)
    rows: list[dict[str, Any]] = [
        {"ms": times_ms[at], **{name: of[subjects.near, at].mean() for name, of in means.items()}}
        for at in peaks
    ]
    caption = f"The site's mean at the peaks{at_site(site)}, in µV."
    section.table(slug_of("tep_peaks", site), caption, rows)
    listed = ", ".join(f"{row[first]:+.1f} µV at {row['ms']:.0f} ms" for row in rows)
    section.summary.append(f"Under the coil{at_site(site)}, '{first}' gave {listed}.")


def _waves_figure(
    section: Section,
    subjects: SiteGroup,
    means: dict[str, Floats],
    clusters: list[Finding],
    tests: MapTests,
) -> None:
    conditions, times_ms, near = subjects.conditions, subjects.times_ms, subjects.near
    people, count = sorted({d.data.subject for d in subjects.done}), len(subjects.paired)
    figure, grid = plots.panels(len(conditions) + 1 + (count > 1), 1, 1.5, sharex=True)
    limit = 1.05 * max(np.abs(means[c][:, subjects.after_gap]).max() for c in conditions)
    for number, ((axes,), condition) in enumerate(zip(grid, conditions, strict=False)):
        colour = plots.colour(plots.number_of(condition, number))
        plots.butterfly(axes, times_ms, means[condition], color="#999999", lw=0.4)
        plots.butterfly(axes, times_ms, means[condition][near], color=colour, lw=0.7)
        axes.set(title=plots.titled(condition, subjects.site), ylim=(-limit, limit))
    axes, curves = grid[len(conditions), 0], subjects.with_difference(subjects.site_mean)
    if len(cells := subjects.cells(subjects.site_mean)) == len(people) > 1:
        plots.paired_bands(axes, times_ms, cells, conditions, each=True)
        errors = "each subject, and within-subject standard errors"
    else:
        for number, name in enumerate(conditions):
            values = curves[name] if len(people) > 1 else subjects.site_trials(name, people[0])
            plots.band(axes, times_ms, values, number, name, each=len(people) > 1)
        errors = f"standard errors over {'subjects' if len(people) > 1 else 'trials'}"
    axes.set_title("Mean of " + ", ".join(subjects.names[index] for index in near))
    axes.legend(ncols=len(conditions))
    if count > 1:
        plots.band(grid[-1, 0], times_ms, curves[subjects.difference], len(conditions), each=True)
        plots.zero_line(grid[-1, 0])
        grid[-1, 0].set_title(subjects.difference)
    spans_ms = [each.span_ms for each in clusters if each.span_ms and not each.withheld]
    found = [(start <= times_ms) & (times_ms <= end) for start, end in spans_ms]
    plots.significant_bar(grid[-1, 0], times_ms, group.any_of(found, times_ms.shape))
    for (axes,) in grid:
        plots.time_axis(axes, subjects.gap_ms)
        axes.set_ylabel("Potential (µV)")
        axes.label_outer()
    caption = (
        f"Evoked potentials{at_site(subjects.site)}: every channel, with the site's in colour; "
        f"below, their mean, with {errors}. Grey: interpolated."
    )
    if count:
        caption += f" {tests.legend(count)}" if count > 1 else " Black marks a significant cluster."
    if why := group.withheld_reasons(clusters):
        caption += f" A cluster without a verdict is not marked: {why}."
    section.figure(slug_of("tep", subjects.site), caption, figure)


def _windows_figure(section: Section, subjects: SiteGroup, cells: dict[str, pd.DataFrame]) -> None:
    if not cells or len(next(iter(cells.values()))) < 2:
        return
    figure, (row,) = plots.panels(1, len(cells), 1.9, sharey=True)
    for axes, (window, of) in zip(row, cells.items(), strict=True):
        plots.paired_dots(axes, of.to_numpy(float), list(of))
        plots.zero_line(axes)
        axes.set_title(window)
    row[0].set_ylabel("Potential (µV)")
    caption = (
        f"Each subject's mean under the coil{at_site(subjects.site)}, in the windows that the "
        "protocol sets. Bars are within-subject standard errors."
    )
    section.figure(slug_of("tep_windows", subjects.site), caption, figure)


def _peaks(average_uv: Floats, times_ms: Floats, gap_ms: tuple[float, float]) -> Indices:
    """The most prominent peaks of global field power."""
    inside = np.flatnonzero((times_ms > gap_ms[1]) & (times_ms <= gap_ms[1] + _PEAKS_UNTIL_MS))
    field = average_uv[:, inside].std(axis=0)
    peaks, found = scipy.signal.find_peaks(
        field, distance=_PEAKS_APART_MS, prominence=field.max() / 10
    )
    chosen = np.sort(peaks[np.argsort(-found["prominences"])[:_MOST_PEAKS]])
    return inside[chosen if len(chosen) else [field.argmax()]]


def peak_windows(peaks_ms: Floats, gap_end_ms: float) -> Floats:
    """Peaks × (from, to). None reaches into the gap, nor past halfway to the next peak."""
    half_ms = np.maximum(_LEAST_HALF_WINDOW_MS, _HALF_WINDOW_SHARE * peaks_ms)
    between_ms = (peaks_ms[1:] + peaks_ms[:-1]) / 2
    starts_ms = np.maximum(peaks_ms - half_ms, [gap_end_ms, *between_ms])
    ends_ms = np.minimum(peaks_ms + half_ms, [*between_ms, np.inf])
    return np.column_stack([starts_ms, ends_ms]).round()


def _maps(section: Section, subjects: SiteGroup, means: dict[str, Floats], peaks: Indices) -> None:
    times_ms, scalps = subjects.times_ms, Scalps(subjects.names, subjects.first, subjects.site)
    windows = {
        span_text((start_ms, end_ms), "ms"): (times_ms > start_ms) & (times_ms <= end_ms)
        for start_ms, end_ms in peak_windows(times_ms[peaks], subjects.gap_ms[1])
    }
    maps = np.array([[of[:, at].mean(axis=1) for at in windows.values()] for of in means.values()])
    figure, grid = plots.panels(len(means), len(windows), 1.3)
    for row, name, of in zip(grid, means, maps, strict=True):
        for axes, window, values in zip(row, windows, of, strict=True):
            image = scalps.draw(axes, values, np.abs(maps).max(), window if axes in grid[0] else "")
        row[0].set_ylabel(name.replace(" minus ", " minus\n"))
    figure.colorbar(image, ax=grid, label="Potential (µV)", shrink=0.7)
    caption = (
        f"Scalp maps{at_site(subjects.site)}: means over a window around each peak of global "
        f"field power.{scalps.legend}"
    )
    section.figure(slug_of("tep_maps", subjects.site), caption, figure)
    table = group.tidy(
        maps, "uv", condition=list(means), window=list(windows), channel=subjects.names
    )
    section.table(slug_of("tep_maps", subjects.site), "", table)
