"""Phosphenes: the figures of ERPs, and of voltage and power against the rating."""

import numpy as np
import scipy

from thetalock.analysis.phosphene.across_subjects import SiteAcrossSubjects
from thetalock.analysis.phosphene.measures import (
    AFTER_MS,
    BEFORE_MS,
    WAVELET_HZ,
    WAVELET_REACH_MS,
    within,
)
from thetalock.analysis.phosphene.statistics import Clusters, erp_windows
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, slug_of, span_text
from thetalock.analysis.report.group import MapTests, stack
from thetalock.analysis.stats.classical import mean_and_error
from thetalock.model.arrays import Floats

_SLOPE = "Slope on rating (z)"
_MAPS_ACROSS = 3


def half_labels(site: SiteAcrossSubjects) -> list[str]:
    settings = site.settings.phosphene
    return [f"Rated above {settings.high_rating:g}", f"Rated below {settings.low_rating:g}"]


def erp_figure(section: Section, site: SiteAcrossSubjects) -> None:
    erps, windows = (
        stack(site.after(lambda of, rows: of.erp_uv[:, rows], is_z=False)),
        erp_windows(site),
    )
    if not (len(erps) and windows):
        return
    figure, grid = plots.panels(len(windows), 3, 1.9, width_ratios=[2.6, 0.7, 1.1])
    for (axes, dots, head), (component, (channel, ms)) in zip(grid, windows.items(), strict=True):
        means = erps[..., within(site.times_ms, ms)].mean(axis=-1)
        plots.paired_bands(axes, site.times_ms, erps[:, :, channel], half_labels(site))
        axes.axvspan(*ms, color="#fff2cc", zorder=0)
        plots.time_axis(axes, site.gap_ms)
        plots.zero_line(axes)
        title = plots.titled(component.capitalize(), site.name)
        axes.set(ylabel=f"{site.names[channel]} (µV)", title=title)
        plots.paired_dots(dots, means[..., channel], ["High", "Low"], number=2)
        difference = (means[:, 0] - means[:, 1]).mean(axis=0)
        image = site.scalps.draw(head, difference, np.abs(difference).max(), span_text(ms, "ms"))
        figure.colorbar(image, ax=head, label="High minus low (µV)", shrink=0.8)
    for axes in grid[:-1, 0]:
        axes.set_xlabel("")
    plots.legend_below(figure)
    caption = (
        f"ERPs by rating{at_site(site.name)}"
        + (", with within-subject standard errors" if len(erps) > 1 else "")
        + ". Grey: interpolated. Yellow: the window tested, with each subject's mean beside it."
    )
    section.figure(slug_of("erp", site.name), caption + site.scalps.legend, figure)


def regression_figures(
    section: Section, site: SiteAcrossSubjects, clusters: Clusters, tests: MapTests
) -> None:
    times_ms, settings = site.times_ms, site.settings.phosphene
    voltage = stack(site.after(lambda of, rows: of.voltage_z[rows]))
    curves, mean = voltage[:, site.near].mean(axis=1), voltage.mean(axis=0)
    figure, ((axes, *heads),) = plots.panels(1, 3, 2.0, width_ratios=[2.6, 1, 1])
    interval = mean_and_error(curves)[1] * scipy.stats.t.isf(0.025, max(len(curves) - 1, 1))
    plots.band(axes, times_ms, curves, error=interval, each=True)
    plots.significant_bar(axes, times_ms, group.any_of(clusters.voltage, times_ms.shape))
    plots.zero_line(axes)
    plots.time_axis(axes, site.gap_ms)
    axes.set(ylabel=_SLOPE, title=plots.titled("Voltage", site.name))
    windows_ms = settings.early_ms, settings.late_ms
    maps = np.array([mean[:, within(times_ms, ms)].mean(axis=1) for ms in windows_ms])
    for head, values, ms in zip(heads, maps, windows_ms, strict=True):
        image = site.scalps.draw(head, values, np.abs(maps).max(), span_text(ms, "ms"))
    figure.colorbar(image, ax=heads, label="z", shrink=0.7)
    caption = (
        f"Single-trial regression of voltage on the rating{at_site(site.name)}, averaged over "
        f"{', '.join(site.cluster)}"
        + (": each subject, and the mean with its 95 % interval" if len(curves) > 1 else "")
        + f". {tests.legend(len(curves))}{site.scalps.legend}"
    )
    section.figure(slug_of("regression", site.name), caption, figure)
    table = group.tidy(mean, "z", channel=site.names, ms=times_ms)
    section.table(slug_of("voltage_z", site.name), "", table)
    _power_figure(section, site, clusters, tests)


def _power_figure(
    section: Section, site: SiteAcrossSubjects, clusters: Clusters, tests: MapTests
) -> None:
    before = stack(site.before(lambda of, rows: of.power_z[rows]))
    after = stack(site.after(lambda of, rows: of.power_z[rows]))
    times_ms = np.concatenate([BEFORE_MS, AFTER_MS])
    power = np.concatenate([before.mean(axis=0), after.mean(axis=0)], axis=2)[site.near].mean(0)
    early = group.any_of(clusters.power_before, before.shape[2:])
    found = np.hstack([early, group.any_of(clusters.power_after, after.shape[2:])])
    figure, ((axes,),) = plots.panels(1, 1, 2.4)
    mesh = plots.image(axes, times_ms, WAVELET_HZ, power, found)
    figure.colorbar(mesh, ax=axes, label=_SLOPE, pad=0.02)
    limits = axes.get_xlim()
    look = {"facecolor": "none", "edgecolor": "#555555", "hatch": "///", "lw": 0.6, "alpha": 0.4}
    reach_ms = site.gap_ms[0] - WAVELET_REACH_MS, site.gap_ms[1] + WAVELET_REACH_MS
    axes.fill_betweenx(WAVELET_HZ, *reach_ms, **look)
    plots.time_axis(axes, site.gap_ms)
    axes.set(ylabel="Frequency (Hz)", title=plots.titled("Power change", site.name), xlim=limits)
    caption = (
        f"Single-trial regression of Morlet power on the rating{at_site(site.name)}, averaged over "
        f"{', '.join(site.cluster)}. Hatched: the wavelet touches the pulse. It is cut short "
        "there, and sees no sample from the other side. " + tests.legend(len(after))
    )
    section.figure(slug_of("power_change", site.name), caption, figure)
    table = group.tidy(power, "z", hz=WAVELET_HZ, ms=times_ms)
    section.table(slug_of("power_z", site.name), "", table)
    patches = {}
    for maps, ms, masks in (
        (before, BEFORE_MS, clusters.power_before),
        (after, AFTER_MS, clusters.power_after),
    ):
        for mask in masks:
            hz, at = WAVELET_HZ[mask.any(axis=1)].round(), ms[mask.any(axis=0)]
            title = f"{span_text((hz[0], hz[-1]), 'Hz')}\n{span_text((at[0], at[-1]), 'ms')}"
            patches[title] = maps[:, :, mask].mean(axis=2)
    if patches:
        _patches_figure(section, site, patches)


def _patches_figure(section: Section, site: SiteAcrossSubjects, patches: dict[str, Floats]) -> None:
    """`patches` has subjects × channels for each cluster."""
    rows = -(-len(patches) // _MAPS_ACROSS)
    figure, grid = plots.panels(rows, 2 * _MAPS_ACROSS, 1.6, width_ratios=[3, 1] * _MAPS_ACROSS)
    limit = max(np.abs(z.mean(axis=0)).max() for z in patches.values())
    for (head, dots), (title, z) in zip(grid.reshape(-1, 2), patches.items(), strict=False):
        image = site.scalps.draw(head, z.mean(axis=0), limit, title)
        plots.paired_dots(dots, z[:, site.near].mean(axis=1, keepdims=True), [""])
        plots.zero_line(dots)
    for axes in grid.flat[2 * len(patches) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=grid, label="z", shrink=0.7)
    caption = (
        f"Morlet power's slope on the rating{at_site(site.name)}, averaged over each significant "
        f"cluster: on the scalp, and for each subject.{site.scalps.legend}"
    )
    section.figure(slug_of("power_maps", site.name), caption, figure)
    means = np.array([z.mean(axis=0) for z in patches.values()])
    titles = [title.replace("\n", ", ") for title in patches]
    table = group.tidy(means, "z", cluster=titles, channel=site.names)
    section.table(slug_of("power_maps", site.name), "", table)
