"""TMS-evoked potentials and their maps, active against sham."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import signal

from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.measures import MUSCLE_UV, EvokedResult
from thetalock.analysis.evoked.wpli_section import report_coupling, report_network
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, p_text, slug_of, span_text
from thetalock.analysis.report.group import Done, MapTests
from thetalock.analysis.stats.trial_clusters import trial_clusters
from thetalock.model.arrays import Floats, Indices, Mask

_MOST_PEAKS, _PEAKS_UNTIL_MS, _PEAKS_APART_MS = 5, 350.0, 15


def evoked_section(done: Sequence[Done[EvokedResult]]) -> Section:
    section, settings = Section("Evoked potentials and networks"), done[0].data.settings
    group.report_cleaning(section, "evoked_cleaning", [d.result.sheet for d in done])
    for each in done:
        if each.result.after_gap_uv > MUSCLE_UV:
            section.warnings.append(
                f"{each.data.label}: Artifacts still reach {each.result.after_gap_uv:.0f} µV just "
                f"after the gap, which is over {MUSCLE_UV:g} µV. "
                "ICA had to remove them: check the earliest peaks, or "
                "lengthen evoked.gap_ms."
            )
    tests = MapTests(settings)
    for site, results in group.by_site(done).items():
        subjects = SiteGroup(site, results)
        if not subjects.conditions:
            section.warnings.append(f"No condition has enough clean epochs{at_site(site)}.")
            continue
        _potentials(section, subjects, tests)
        report_network(section, subjects)
        report_coupling(section, subjects)
    tests.report(section, "evoked_clusters")
    return section


def _potentials(section: Section, subjects: SiteGroup, tests: MapTests) -> None:
    site, names, first = subjects.site, subjects.names, subjects.done[0].result
    times_ms, settings = first.times_ms, subjects.settings
    near = pick(names, settings.evoked.site_channels, "evoked.site_channels")
    waves = subjects.with_difference(lambda response, rows: response.average_uv[rows])
    means = {name: values.mean(axis=0) for name, values in waves.items()}
    conditions = subjects.conditions
    figure, grid = plots.panels(len(conditions) + 1, 1, 1.6, sharex=True)
    for (axes,), condition in zip(grid, conditions, strict=False):
        axes.plot(times_ms, means[condition].T, color="#777777", lw=0.4)
        axes.plot(times_ms, means[condition][near].T, color=plots.colour(1), lw=0.7)
        limit = 1.05 * max(
            np.abs(means[c][:, times_ms > first.gap_ms[1]]).max() for c in conditions
        )
        axes.set(title=condition + at_site(site), ylim=(-limit, limit))
    alone, last = len(waves[conditions[0]]) == 1, grid[-1, 0]
    curves = {
        c: subjects.site_trials(c) if alone else waves[c][:, near].mean(axis=1) for c in conditions
    }
    for number, (condition, values) in enumerate(curves.items()):
        plots.band(last, times_ms, values, number, condition)
    last.set_title("Mean of " + ", ".join(names[index] for index in near))
    last.legend(ncols=len(conditions))
    if subjects.contrast and subjects.difference in waves:
        after = times_ms > first.gap_ms[1]
        if alone:
            found = _between_trials(
                section, subjects, [curves[c][:, after] for c in subjects.contrast], times_ms[after]
            )
        else:
            maps = waves[subjects.difference][:, near].mean(axis=1)[:, after]
            found = tests.significant(maps, site, subjects.difference, ms=times_ms[after])
        plots.significant_bar(last, times_ms[after], found)
    for (axes,) in grid:
        plots.time_axis(axes, first.gap_ms)
        axes.set_ylabel("Potential (µV)")
        axes.label_outer()
    caption = (
        f"Evoked potentials{at_site(site)}: every channel, with the site's in colour; below, their "
        f"mean and standard error over {'trials' if alone else 'subjects'}. Grey: interpolated."
    )
    if subjects.contrast and subjects.difference in waves:
        count = len(waves[subjects.difference])
        caption += " Black marks a significant difference." if alone else f" {tests.legend(count)}"
    section.figure(slug_of("tep", site), caption, figure)
    table = group.tidy(
        np.array(list(means.values())), "uv", condition=list(means), channel=names, ms=times_ms
    )
    section.table(slug_of("tep", site), "", table)
    peaks = _peaks(means[conditions[0]], times_ms, first.gap_ms)
    _maps(section, subjects, means, peaks)
    rows: list[dict[str, Any]] = [
        {"ms": times_ms[at], **{name: mean[near, at].mean() for name, mean in means.items()}}
        for at in peaks
    ]
    section.table(
        slug_of("tep_peaks", site), f"The site's mean at the peaks{at_site(site)}, in µV.", rows
    )
    listed = ", ".join(f"{row[conditions[0]]:+.1f} µV at {row['ms']:.0f} ms" for row in rows)
    section.summary.append(f"Under the coil{at_site(site)}, '{conditions[0]}' gave {listed}.")


def _between_trials(
    section: Section, subjects: SiteGroup, trials: list[Floats], times_ms: Floats
) -> Mask:
    found, rows = np.zeros(len(times_ms), bool), []
    for cells, p in trial_clusters(trials, subjects.settings):
        found[cells] = True
        span = (times_ms[cells].min(), times_ms[cells].max())
        uv = trials[0][:, cells].mean() - trials[1][:, cells].mean()
        rows.append({"from_ms": span[0], "to_ms": span[1], "difference_uv": uv, "p": p})
        section.summary.append(
            f"{subjects.difference.capitalize()} was {uv:+.1f} µV around "
            f"{span_text(span, 'ms')} ({p_text(p)})."
        )
    if not rows:
        section.summary.append(f"{subjects.difference.capitalize()} was nowhere significant.")
    caption = f"Where {subjects.difference} is significant: cluster test over one subject's trials."
    section.table(slug_of("tep_trial_clusters", subjects.site), caption, rows)
    return found


def _peaks(average_uv: Floats, times_ms: Floats, gap_ms: tuple[float, float]) -> Indices:
    """The most prominent peaks of global field power."""
    inside = np.flatnonzero((times_ms > gap_ms[1]) & (times_ms <= gap_ms[1] + _PEAKS_UNTIL_MS))
    field = average_uv[:, inside].std(axis=0)
    peaks, found = signal.find_peaks(field, distance=_PEAKS_APART_MS, prominence=field.max() / 10)
    chosen = np.sort(peaks[np.argsort(-found["prominences"])[:_MOST_PEAKS]])
    return inside[chosen if len(chosen) else [field.argmax()]]


def _maps(section: Section, subjects: SiteGroup, means: dict[str, Floats], peaks: Indices) -> None:
    figure, grid = plots.panels(len(means), len(peaks), 1.3)
    limit = max(np.abs(mean[:, peaks]).max() for mean in means.values())
    for row, (name, mean) in zip(grid, means.items(), strict=True):
        for axes, at in zip(row, peaks, strict=True):
            image = plots.scalp(axes, mean[:, at], subjects.names, subjects.first, limit)
        row[0].set_ylabel(name.replace(" minus ", " minus\n"))
    for axes, at in zip(grid[0], peaks, strict=True):
        axes.set_title(f"{subjects.done[0].result.times_ms[at]:.0f} ms")
    figure.colorbar(image, ax=grid, label="Potential (µV)", shrink=0.7)
    caption = f"Scalp maps at the peaks of global field power{at_site(subjects.site)}."
    section.figure(slug_of("tep_maps", subjects.site), caption, figure)
