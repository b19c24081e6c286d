"""Phosphenes: the figures of power and phase before the pulse."""

from collections.abc import Sequence

import numpy as np

from thetalock.analysis.phosphene import statistics
from thetalock.analysis.phosphene.across_subjects import SiteAcrossSubjects
from thetalock.analysis.phosphene.measures import PHASE_MS, SPECTRUM_HZ, PhospheneResult, in_bands
from thetalock.analysis.phosphene.response_section import half_labels
from thetalock.analysis.phosphene.statistics import BANDS, BIN_DEG, Clusters, Peak
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, number_text, slug_of, span_text
from thetalock.analysis.report.group import Done, MapTests, stack
from thetalock.analysis.stats.classical import within_subject_error
from thetalock.analysis.stats.shuffles import with_shuffles
from thetalock.model.arrays import Floats

_SHADES = ("#fff2cc", "#e3f0e3")


def spectrum_figure(
    section: Section, site: SiteAcrossSubjects, clusters: Clusters, tests: MapTests
) -> None:
    settings = site.settings
    bands_hz = settings.phosphene.alpha_hz, settings.phosphene.beta_hz
    z = stack(site.before(lambda of, rows: of.spectrum_z[rows]))
    figure, ((axes, *heads), (spectra, *dots)) = plots.panels(2, 3, 1.9, width_ratios=[2.2, 1, 1])
    plots.band(axes, SPECTRUM_HZ, z[:, site.near].mean(axis=1), each=True)
    plots.significant_bar(axes, SPECTRUM_HZ, group.any_of(clusters.spectrum, SPECTRUM_HZ.shape))
    plots.zero_line(axes)
    axes.set(ylabel="Slope on rating (z)", title=plots.titled("Power before the pulse", site.name))
    maps = in_bands(z.mean(axis=0), settings).T
    for head, values, band_hz in zip(heads, maps, bands_hz, strict=True):
        image = site.scalps.draw(head, values, np.abs(maps).max(), span_text(band_hz, "Hz"))
    figure.colorbar(image, ax=heads, label="z", shrink=0.7)
    spectra.set(xlabel="Frequency (Hz)", ylabel="Power (log10 µV²/Hz)")
    if len(logs := stack(by_subject := site.before(lambda of, _: of.log_spectra, is_z=False))):
        plots.paired_bands(spectra, SPECTRUM_HZ, logs, half_labels(site))
        spectra.legend()
        for number, (panel, band) in enumerate(zip(dots, BANDS, strict=True)):
            means = in_bands(logs, settings)[..., number]
            plots.paired_dots(panel, means, ["High", "Low"], number=2)
            panel.set_title(band.capitalize())
        table = group.tidy(
            logs, "log_power", subject=list(by_subject), rating=["high", "low"], hz=SPECTRUM_HZ
        )
        section.table(slug_of("spectra", site.name), "", table)
    for band_hz, shade in zip(bands_hz, _SHADES, strict=True):
        for panel in (axes, spectra):
            panel.axvspan(*band_hz, color=shade, lw=0, zorder=0)
    caption = (
        f"The spectrum before the pulse{at_site(site.name)}, over {', '.join(site.cluster)}, with "
        "alpha and beta shaded. Above, its regression on the rating. Below, high and low ratings"
        + (", with within-subject standard errors. Thin lines are subjects" if len(z) > 1 else "")
        + f". {tests.legend(len(z))}{site.scalps.legend}"
    )
    section.figure(slug_of("prestimulus", site.name), caption, figure)
    table = group.tidy(z.mean(axis=0), "z", channel=site.names, hz=SPECTRUM_HZ)
    section.table(slug_of("spectrum_z", site.name), "", table)


def witpc_figure(
    section: Section,
    sites: Sequence[SiteAcrossSubjects],
    clusters: Sequence[Clusters],
    peak: Peak,
    tests: MapTests,
) -> None:
    widths = [2.6] + [1] * len(sites)
    figure, ((axes, *heads),) = plots.panels(1, len(widths), 2.2, width_ratios=widths)
    scores = [stack(site.before(lambda of, rows: of.witpc_z[rows])) for site in sites]
    limit = max(np.abs(z[..., peak.frequency].mean(axis=0)).max() for z in scores)
    for number, (site, z, found) in enumerate(zip(sites, scores, clusters, strict=True)):
        curves = z[:, site.near].mean(axis=1)
        plots.band(
            axes, SPECTRUM_HZ, curves, number, plots.site_label(site.name) or None, each=True
        )
        significant = group.any_of(found.witpc, SPECTRUM_HZ.shape)
        heights = np.where(significant, 0.02 + 0.03 * number, np.nan)
        look = {"color": plots.colour(number), "marker": "s", "ms": 2.5, "mew": 0}
        axes.plot(SPECTRUM_HZ, heights, transform=axes.get_xaxis_transform(), **look)
        title = f"{plots.site_label(site.name)}\n{SPECTRUM_HZ[peak.frequency]:g} Hz".strip()
        image = site.scalps.draw(heads[number], z[..., peak.frequency].mean(axis=0), limit, title)
        table = group.tidy(z.mean(axis=0), "z", channel=site.names, hz=SPECTRUM_HZ, ms=[PHASE_MS])
        section.table(slug_of("witpc_z", site.name), "", table)
    figure.colorbar(image, ax=heads, label="z", shrink=0.7)
    plots.zero_line(axes)
    axes.set(
        xlabel="Frequency (Hz)", ylabel="wITPC (z)", title=f"Phase at {number_text(PHASE_MS)} ms"
    )
    if len(sites) > 1:
        axes.legend()
    legend = tests.legend(max(map(len, scores))).replace("Black marks", "Bars below mark")
    caption = (
        f"wITPC over {', '.join(sites[0].cluster)}, and on the scalp at its alpha peak. Thin lines "
        f"are subjects. {legend}{sites[0].scalps.legend}"
    )
    section.figure("witpc", caption, figure)


def bins_figure(
    section: Section,
    sites: Sequence[SiteAcrossSubjects],
    changes: list[dict[str, Floats]],
    peak: Peak,
) -> None:
    if not any(changes):
        return
    figure, (row,) = plots.panels(1, len(sites), 2.0, sharey=True)
    for number, (axes, site, of) in enumerate(zip(row, sites, changes, strict=True)):
        if len(values := stack(of)):
            plots.band(axes, BIN_DEG, values, number, error=within_subject_error(values), each=True)
        plots.zero_line(axes)
        axes.set(xlabel="Phase (°)", title=plots.site_label(site.name), xticks=[0, 90, 180, 270])
    row[0].set_ylabel("Rating change (%)")
    caption = (
        f"Ratings in seven bins of the phase at {_peak_words(sites[0], peak)}, as it was at "
        f"{number_text(PHASE_MS)} ms, the window's middle. Thin lines are subjects. The peak was "
        "chosen on the same data, so the bins overstate the effect."
    )
    section.figure("rating_by_phase", caption, figure)


def example_figure(section: Section, sites: Sequence[SiteAcrossSubjects], peak: Peak) -> None:
    def score(site: SiteAcrossSubjects, done: Done[PhospheneResult]) -> float:
        (channel,) = group.rows_of(done.result.names, [site.cluster[peak.channel]])
        return float(done.result.before.witpc_z[channel, peak.frequency])

    site, done = max(((s, each) for s in sites for each in s.done), key=lambda of: score(*of))
    ratings, phases = done.result.before.ratings, statistics.phases_at(done.result, site, peak)
    vectors, values = np.exp(1j * phases), ratings.phase_weights
    weights = with_shuffles(values, ratings.shuffles(), ratings.basis) + values.mean()
    means = vectors @ weights / len(values)
    figure, ((plain, weighted, chance),) = plots.panels(1, 3, 2.0)
    centred = ", centred" if site.settings.phosphene.centre_ratings else ""
    for axes, ends, title in (
        (plain, vectors, "Each trial's phase"),
        (weighted, vectors * weights[:, 0], f"Scaled by its rating{centred}"),
    ):
        rays = np.outer(ends, [0, 1, np.nan]).ravel()
        axes.plot(rays.real, rays.imag, color=plots.colour(0), lw=0.3, alpha=0.6)
        axes.plot([0, ends.mean().real], [0, ends.mean().imag], color=plots.colour(1), lw=2.5)
        reach = 1.05 * np.abs(ends).max()
        axes.set(title=title, aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
        axes.set_axis_off()
    chance.hist(np.abs(means[1:]), 30, color="#999999")
    chance.axvline(abs(means[0]), color=plots.colour(1), lw=2)
    title = f"z = {number_text(score(site, done))}"
    chance.set(xlabel="Length of the mean", ylabel="Shuffles", title=title)
    caption = (
        f"How wITPC is made: {done.data.subject}{at_site(site.name)} at {_peak_words(site, peak)}, "
        "with 0° to the right and the mean in orange. This is the strongest case, not a usual one."
    )
    section.figure("witpc_example", caption, figure)


def sites_figure(section: Section, sites: Sequence[SiteAcrossSubjects], peak: Peak) -> None:
    cells = {name: group.paired(of) for name, of in statistics.site_contrasts(sites, peak).items()}
    if len(sites) < 2 or min(map(len, cells.values())) < 2:
        return
    figure, (row,) = plots.panels(1, len(cells), 1.9)
    for axes, (name, values) in zip(row, cells.items(), strict=True):
        plots.paired_dots(axes, values, [plots.site_label(site.name) for site in sites])
        plots.zero_line(axes)
        axes.set_title(name)
    caption = "The sites against each other, before the pulse. A line is a subject."
    section.figure("between_sites", caption, figure)


def _peak_words(site: SiteAcrossSubjects, peak: Peak) -> str:
    return f"{site.cluster[peak.channel]}, {SPECTRUM_HZ[peak.frequency]:g} Hz"
