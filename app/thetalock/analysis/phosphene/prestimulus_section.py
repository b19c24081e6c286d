"""Phosphenes: what power and phase before the pulse predict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from thetalock.analysis.phosphene.measures import (
    PHASE_TIMES,
    SPECTRUM_HZ,
    WAVELET_HZ,
    WAVELET_MS,
    PhospheneResult,
    within,
)
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, p_text, slug_of, span_text
from thetalock.analysis.report.group import Done, MapTests
from thetalock.analysis.stats import classical
from thetalock.model.arrays import Floats

Results = Sequence[Done[PhospheneResult]]
_BANDS, _PHASE_BINS = ("alpha", "beta"), 7
_PHASE_MS = WAVELET_MS[PHASE_TIMES]
_ANOVA = "Repeated-measures ANOVA of {}. p_gg is Greenhouse-Geisser corrected."


def report_power(section: Section, done: Results, tests: MapTests) -> None:
    rows, values, cells = [], [], []
    for site, results in group.by_site(done).items():
        peaks = _spectrum_figure(section, site, results, tests)
        scores = group.by_subject(results, lambda r: r.measures.band_z)
        cells.append(logs := group.by_subject(results, lambda r: r.measures.band_log_power))
        for index, band in enumerate(_BANDS):
            z = np.array([of[index] for of in scores.values()])
            p = classical.paired(z)["p"] if len(z) > 1 else 2 * stats.norm.sf(abs(z[0]))
            contrast = classical.paired([of[0, index] - of[1, index] for of in logs.values()])
            key = {"site": site, "band": band}
            rows.append(
                key
                | {"subjects": len(z), "z": z.mean(), "p": p, "strongest_at": peaks[index]}
                | {
                    "log_difference": contrast["difference"],
                    "t": contrast["t"],
                    "p_t": contrast["p"],
                }
            )
            for subject, score in zip(scores, z, strict=True):
                high, low = logs[subject][:, index] if subject in logs else (np.nan, np.nan)
                values.append(
                    key | {"subject": subject, "z": score, "log_high": high, "log_low": low}
                )
    table = section.table(
        "prestimulus_power",
        "Power before the pulse. z: its slope on the rating, tested over subjects (with one "
        "subject, against the shuffles). log_difference: log10 power, high minus low ratings.",
        rows,
    )
    section.table("prestimulus_by_subject", "", values)
    found = table[classical.holm(table["p"]) < tests.settings.alpha]
    for row in found.itertuples():
        section.summary.append(
            f"{'Low' if row.z < 0 else 'High'} {row.band} power before the pulse went with higher "
            f"ratings{at_site(row.site)}: z = {row.z:.1f}, {p_text(row.p)}."
        )
    if found.empty:
        section.summary.append("Power before the pulse did not predict the ratings significantly.")
    anova = _anova(cells, ["site", "rating", "band"])
    section.table("power_anova", _ANOVA.format("log power before the pulse"), anova)


def report_phase(section: Section, done: Results, tests: MapTests) -> None:
    sites, settings = group.by_site(done), tests.settings.phosphene
    cluster = group.common_channels([d.result.measures.cluster for d in done])
    alpha = within(WAVELET_HZ, settings.alpha_hz)
    figure, (row,) = plots.panels(1, len(sites) + 1, 2.3)
    means, clustered, meshes = [], [], []
    for axes, (site, results) in zip(row, sites.items(), strict=False):
        z = group.stacked(
            results, lambda r: r.measures.witpc_z[group.rows_of(r.measures.cluster, cluster)]
        )
        means.append(z.mean(axis=0))
        found = tests.significant(z.mean(axis=1), site, "wITPC", hz=WAVELET_HZ, ms=_PHASE_MS)
        clustered += [site] * bool((found & (z.mean(axis=(0, 1)) > 0)).any())
        meshes.append(plots.image(axes, _PHASE_MS, WAVELET_HZ, z.mean(axis=(0, 1)), found))
        axes.set(xlabel="Time from the pulse (ms)", title=site)
        table = group.tidy(means[-1], "z", channel=cluster, hz=WAVELET_HZ, ms=_PHASE_MS)
        section.table(slug_of("witpc_z", site), "", table)
    limit = max(mesh.get_clim()[1] for mesh in meshes)  # one scale, so that the sites compare
    for mesh in meshes:
        mesh.set_clim(-limit, limit)
    figure.colorbar(meshes[-1], ax=row[-2], label="wITPC (z)", pad=0.02)
    row[0].set_ylabel("Frequency (Hz)")
    in_alpha = np.array(means)[:, :, alpha]
    best, channel, wavelet, time = np.unravel_index(in_alpha.argmax(), in_alpha.shape)

    def by_bin(result: PhospheneResult) -> Floats:
        of = result.measures
        phases = of.phases_rad[:, group.rows_of(of.cluster, cluster)[channel], wavelet, time]
        bins = classical.phase_bin(np.degrees(phases.astype(float)), _PHASE_BINS)
        counts = np.bincount(bins, None, _PHASE_BINS)
        mean = np.bincount(bins, of.ratings, _PHASE_BINS) / np.where(counts, counts, np.nan)
        return np.asarray(100 * (mean / of.ratings.mean() - 1))

    centres_deg = np.arange(_PHASE_BINS) * 360 / _PHASE_BINS
    cells, values = [group.by_subject(results, by_bin) for results in sites.values()], []
    for number, (site, subjects) in enumerate(zip(sites, cells, strict=True)):
        if subjects:
            changes = np.array(list(subjects.values()))
            plots.band(row[-1], centres_deg, changes, number, site or "all")
            table = group.tidy(
                changes, "change_percent", subject=list(subjects), bin_deg=centres_deg
            )
            values += table.assign(site=site).to_dict("records")
    plots.zero_line(row[-1])
    peak = {"channel": cluster[channel], "hz": WAVELET_HZ[alpha][wavelet], "ms": _PHASE_MS[time]}
    title = f"{peak['channel']}, {peak['hz']:.1f} Hz, {peak['ms']:.0f} ms".replace("-", "−")
    row[-1].set(
        xlabel="Phase (°)", ylabel="Rating change (%)", title=title, xticks=[0, 90, 180, 270]
    )
    if values and len(sites) > 1:
        figure.legend(loc="outside lower right", ncols=len(sites))
    caption = (
        "Phase before the pulse: wITPC over the cluster, and ratings by phase at its alpha peak. "
        "The peak was chosen on the same data, so the bins overstate the effect."
    )
    section.figure("witpc", caption, figure)
    peak |= {"site": list(sites)[best], "z": in_alpha.max()}
    section.table("witpc_peak", "The largest wITPC in the alpha band.", [peak])
    section.table("rating_by_phase", "", values)
    # Each site's changes are from its own mean, so the site alone can have no effect.
    anova = [row for row in _anova(cells, ["site", "bin"]) if row["effect"] != "site"]
    section.table("phase_anova", _ANOVA.format("ratings by phase bin"), anova)
    section.summary += [
        f"Phase before the pulse predicted the ratings{at_site(s)}." for s in clustered
    ]


def _spectrum_figure(section: Section, site: str, done: Results, tests: MapTests) -> list[str]:
    """Returns each band's strongest channel."""
    settings = tests.settings.phosphene
    names = group.common_channels([d.result.measures.names for d in done])
    cluster = group.common_channels([d.result.measures.cluster for d in done])
    z = group.stacked(done, lambda r: r.measures.spectrum_z[group.rows_of(r.measures.names, names)])
    curves = z[:, group.rows_of(names, cluster)].mean(axis=1)
    figure, ((axes, *heads),) = plots.panels(1, 3, 2.0, width_ratios=[2.2, 1, 1])
    plots.band(axes, SPECTRUM_HZ, curves)
    found = tests.significant(curves, site, "prestimulus power", hz=SPECTRUM_HZ)
    plots.significant_bar(axes, SPECTRUM_HZ, found)
    plots.zero_line(axes)
    title = "Power before the pulse" + at_site(site)
    axes.set(xlabel="Frequency (Hz)", ylabel="Slope on rating (z)", title=title)
    bands = (settings.alpha_hz, settings.beta_hz)
    maps = np.array([z[..., within(SPECTRUM_HZ, band)].mean(axis=(0, 2)) for band in bands])
    for head, values, band in zip(heads, maps, bands, strict=True):
        image = plots.scalp(head, values, names, done[0].data, np.abs(maps).max())
        head.set_title(span_text(band, "Hz"))
    figure.colorbar(image, ax=heads, label="z", shrink=0.7)
    caption = (
        f"Regression of the prestimulus spectrum on the rating{at_site(site)}. "
        + tests.legend(len(curves))
    )
    section.figure(slug_of("prestimulus", site), caption, figure)
    table = group.tidy(z.mean(axis=0), "z", channel=names, hz=SPECTRUM_HZ)
    section.table(slug_of("spectrum_z", site), "", table)
    return [names[index] for index in np.abs(maps).argmax(axis=1)]


def _anova(sites: list[dict[str, Floats]], factors: list[str]) -> list[dict[str, Any]]:
    """Over the subjects who have every site."""
    subjects = sorted(set.intersection(*map(set, sites)))
    values = np.array([[site[subject] for site in sites] for subject in subjects])
    return classical.repeated_anova(values, factors) if subjects else []
