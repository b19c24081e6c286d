"""wPLI, graphs, hubs and phase-amplitude coupling, for each condition and their difference."""

from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.evoked import statistics, wpli_network
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.weighted_graphs import report_weighted
from thetalock.analysis.evoked.wpli_network import BANDS_HZ, COUPLING_BANDS_HZ, COUPLINGS
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, slug_of, span_text
from thetalock.model.arrays import Floats

_MOST_LABELS, _LISTED_EDGES = 21, 3
_HUB_COLUMNS = ["degree", "path_length", "clustering", "betweenness", "hub_score"]


def edge_table(subjects: SiteGroup, means: dict[str, Floats]) -> pd.DataFrame:
    names = subjects.names
    first, second = np.triu_indices(len(names), 1)
    pairs = [f"{names[a]}-{names[b]}" for a, b in zip(first, second, strict=True)]
    values = group.stack(means)[..., first, second]
    return group.tidy(values, "wpli", condition=list(means), band=list(BANDS_HZ), pair=pairs)


def report_network(section: Section, subjects: SiteGroup) -> None:
    site = subjects.site
    means = {name: of.mean(axis=0) for name, of in subjects.with_difference(subjects.wpli).items()}
    _matrix_figure(section, subjects, means)
    edges = section.table(slug_of("wpli", site), "", edge_table(subjects, means))
    strongest = edges.loc[edges["wpli"].abs().sort_values(ascending=False, kind="stable").index]
    strongest = strongest.groupby(["condition", "band"]).head(_LISTED_EDGES).sort_index()
    section.table(slug_of("strongest_pairs", site), "The strongest pairs in each band.", strongest)
    statistics.compare_pairs(section, subjects, edges[edges["condition"] == subjects.difference])
    _hubs(section, subjects, {name: means[name] for name in subjects.conditions})
    values = statistics.compare_graphs(section, subjects)
    _subjects_figure(section, subjects, "graph", values, "measure", "band")
    report_weighted(section, subjects)
    counts = [
        {"recording": each.data.label, "condition": condition, "trials": len(of.site_trials_uv)}
        | {"trials_used": of.matched}
        for each in subjects.done
        for condition, of in each.result.responses.items()
    ]
    caption = "wPLI and coupling fall as trials are added, so compared conditions give as many."
    section.table(slug_of("network_trials", site), caption, counts)


def report_coupling(section: Section, subjects: SiteGroup) -> None:
    site, names, settings = subjects.site, subjects.names, subjects.settings
    near, indices = subjects.near, subjects.with_difference(subjects.coupling)
    means = {name: values.mean(axis=0) for name, values in indices.items()}
    labels = ["-".join(pair) for pair in COUPLINGS]
    table = group.tidy(
        group.stack(means), "index", condition=list(means), coupling=labels, channel=names
    )
    section.table(slug_of("coupling_by_channel", site), "", table)
    figure, grid = plots.panels(2, len(means), 1.9)
    slow, fast = list(COUPLING_BANDS_HZ)[:-1], list(COUPLING_BANDS_HZ)[1:]
    shown = labels.index("theta-gamma")
    for (axes, head), (name, values) in zip(grid.T, means.items(), strict=True):
        signed = name == subjects.difference
        peers = [values] if signed else [means[condition] for condition in subjects.conditions]
        cells = np.full((len(fast), len(slow)), np.nan)
        for (phase, amplitude), value in zip(COUPLINGS, values[:, near].mean(axis=1), strict=True):
            cells[fast.index(amplitude), slow.index(phase)] = 1e3 * value
        limit = 1e3 * max(np.abs(peer[:, near].mean(axis=1)).max() for peer in peers)
        image = _matrix(axes, cells, limit, signed, "lower")
        figure.colorbar(image, ax=axes, label="Index × 1000", shrink=0.7)
        axes.set_xticks(range(len(slow)), slow, fontsize=7, rotation=45)
        axes.set_yticks(range(len(fast)), fast, fontsize=7)
        axes.set(title=name.replace(" minus ", " minus\n"), xlabel="Phase", ylabel="Amplitude")
        limit = 1e3 * max(np.abs(peer[shown]).max() for peer in peers)
        image = plots.scalp(head, 1e3 * values[shown], names, subjects.first, limit, signed=signed)
        figure.colorbar(image, ax=head, label="Theta-gamma × 1000", shrink=0.8)
    window = span_text(subjects.first.past_burst(settings.evoked.coupling_ms), "ms")
    caption = (
        f"Phase-amplitude coupling{at_site(site)}, {window}: "
        "the modulation index under the coil, and theta-gamma coupling over the scalp. "
        "An evoked wave raises the index too."
    )
    section.figure(slug_of("coupling", site), caption, figure)
    values = statistics.compare_coupling(section, subjects)
    bands = values["coupling"].str.split("-", expand=True)
    values = values.assign(phase=bands[0] + " phase", amplitude=bands[1])
    values["value"] *= 1e3
    _subjects_figure(section, subjects, "coupling", values, "phase", "amplitude")


def _subjects_figure(
    section: Section, subjects: SiteGroup, name: str, values: pd.DataFrame, by: str, along: str
) -> None:
    """A panel for each `by`, with a cluster of conditions for each `along`."""
    if values["subject"].nunique() < 2:
        return
    panels, conditions = list(values.groupby(by, sort=False)), subjects.conditions
    figure, grid = plots.wrapped_panels(len(panels), 2, 1.6)
    shifts = np.linspace(-0.22, 0.22, len(conditions)) * (len(conditions) > 1)
    for axes, (title, part) in zip(grid, panels, strict=True):
        for place, (_, of) in enumerate(part.groupby(along, sort=False)):
            cells = of.pivot(index="subject", columns="condition", values="value")
            plots.paired_dots(
                axes,
                cells[conditions].to_numpy(float),
                places=place + shifts,
                conditions=conditions,
            )
        plots.name_places(axes, list(dict.fromkeys(part[along])))
        axes.set_title(title.replace("_", " ").capitalize().replace("wpli", "wPLI"))
    what = "graph" if name == "graph" else "modulation index × 1000 under the coil"
    caption = (
        f"Each subject's {what}{at_site(subjects.site)}. From left to right in each band: "
        f"{', '.join(conditions)}. Bars are within-subject standard errors."
    )
    section.figure(slug_of(f"{name}_by_subject", subjects.site), caption, figure)


def _hubs(section: Section, subjects: SiteGroup, means: dict[str, Floats]) -> None:
    names, settings, tables = subjects.names, subjects.settings, []
    figure, grid = plots.panels(len(means), len(BANDS_HZ), 1.6)
    for condition, bands in means.items():
        for band, matrix in zip(BANDS_HZ, bands, strict=True):
            edges = wpli_network.strongest_edges(matrix, settings.evoked.edge_share)
            nodes, _ = wpli_network.graph_measures(edges)
            tables.append(nodes.assign(condition=condition, band=band, channel=names))
    limit = max(nodes["degree"].max() for nodes in tables)
    for axes, nodes in zip(grid.flat, tables, strict=True):
        degrees, hubs = nodes["degree"].to_numpy(float), nodes["hub"].to_numpy(bool)
        image = plots.scalp(axes, degrees, names, subjects.first, limit, signed=False, marked=hubs)
    _label_grid(grid, list(means))
    figure.colorbar(image, ax=grid, label="Degree", shrink=0.7)
    caption = (
        f"Degree in the graph of the strongest {100 * settings.evoked.edge_share:g} % of the mean "
        f"wPLI{at_site(subjects.site)}. White dots are hubs; any graph has some, even of noise."
    )
    section.figure(slug_of("hubs", subjects.site), caption, figure)
    section.table(slug_of("nodes", subjects.site), "", pd.concat(tables, ignore_index=True))
    hubs = pd.concat(
        nodes[nodes["hub"]].sort_values(["hub_score", "degree"], ascending=False, kind="stable")
        for nodes in tables
    )
    listed = hubs.groupby(["condition", "band"], sort=False)["channel"].agg(", ".join)
    caption = "Hubs, the highest scoring first."
    section.table(slug_of("hubs", subjects.site), caption, listed.reset_index(name="hubs"))
    caption = "Each hub's measures. It scores a point for each in which it is in the best fifth."
    columns = ["condition", "band", "channel", *_HUB_COLUMNS]
    section.table(slug_of("hub_measures", subjects.site), caption, hubs[columns])


def _matrix_figure(section: Section, subjects: SiteGroup, means: dict[str, Floats]) -> None:
    figure, grid = plots.panels(
        len(means), len(BANDS_HZ), 1.6, subplot_kw={"xticks": [], "yticks": []}
    )
    ticks = range(0, len(subjects.names), -(-len(subjects.names) // _MOST_LABELS))
    labels = [subjects.names[tick] for tick in ticks]
    for row, (name, bands) in zip(grid, means.items(), strict=True):
        signed = name == subjects.difference
        peers = [bands] if signed else [means[condition] for condition in subjects.conditions]
        for axes, matrix in zip(row, bands, strict=True):
            image = _matrix(axes, matrix, float(np.abs(peers).max()), signed, "upper")
            axes.tick_params(labelsize=5, length=1.5)
        row[0].set_yticks(ticks, labels)
        figure.colorbar(image, ax=row, label="wPLI", shrink=0.8, pad=0.02)
    for axes in grid[-1]:
        axes.set_xticks(ticks, labels, rotation=90)
    _label_grid(grid, list(means))
    window = span_text(subjects.first.past_burst(subjects.settings.evoked.network_ms), "ms")
    caption = f"wPLI between all channels{at_site(subjects.site)}, {window}, evoked waves included."
    section.figure(slug_of("wpli", subjects.site), caption, figure)


def _matrix(axes: Any, values: Floats, limit: float, signed: bool, origin: str) -> Any:
    colours, limit = "RdBu_r" if signed else "Reds", max(limit, 1e-9)
    return axes.imshow(
        values, colours, vmin=-limit * signed, vmax=limit, origin=origin, interpolation="none"
    )


def _label_grid(grid: Any, rows: list[str]) -> None:
    for axes, (band, edges_hz) in zip(grid[0], BANDS_HZ.items(), strict=True):
        axes.set_title(f"{band}, {span_text(edges_hz, 'Hz')}")
    for axes, name in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(name.replace(" minus ", " minus\n"))
