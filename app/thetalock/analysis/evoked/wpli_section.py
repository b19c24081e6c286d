"""wPLI, graphs, hubs and phase-amplitude coupling, for each condition and their difference."""

from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.evoked import wpli_network, wpli_tests
from thetalock.analysis.evoked.across_subjects import Measure, SiteGroup
from thetalock.analysis.evoked.wpli_network import BANDS_HZ, COUPLING_BANDS_HZ, COUPLINGS
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, counted, p_text, slug_of, span_text
from thetalock.analysis.stats.tfce import can_reach
from thetalock.model.arrays import Floats

_MOST_LABELS, _LISTED_EDGES = 21, 3
_WPLI: Measure = lambda response, rows: response.wpli[:, rows][:, :, rows]  # noqa: E731


def report_network(section: Section, subjects: SiteGroup) -> None:
    site, names, settings = subjects.site, subjects.names, subjects.settings
    matrices = subjects.with_difference(_WPLI)
    means = {name: values.mean(axis=0) for name, values in matrices.items()}
    _matrix_figure(section, subjects, means)
    first, second = np.triu_indices(len(names), 1)
    pairs = [f"{names[a]}-{names[b]}" for a, b in zip(first, second, strict=True)]
    values = np.array(list(means.values()))[..., first, second]
    edges = group.tidy(values, "wpli", condition=list(means), band=list(BANDS_HZ), pair=pairs)
    section.table(slug_of("wpli", site), "", edges)
    strongest = edges.loc[edges["wpli"].abs().sort_values(ascending=False, kind="stable").index]
    strongest = strongest.groupby(["condition", "band"]).head(_LISTED_EDGES).sort_index()
    section.table(slug_of("strongest_pairs", site), "The strongest pairs in each band.", strongest)
    differences = matrices.get(subjects.difference, np.zeros(0))
    if can_reach(len(differences), settings.alpha):
        test = wpli_tests.pair_test(differences, settings)
        tested = edges[edges["condition"] == subjects.difference].assign(t=test.t, p=test.p)
        caption = (
            f"Pairs whose wPLI differs ({subjects.difference}): sign flips, corrected by max t."
        )
        found = section.table(slug_of("wpli_tests", site), caption, tested[test.p < settings.alpha])
        section.summary.append(f"wPLI differed in {counted(len(found), 'pair')}{at_site(site)}.")
    _hubs(section, subjects, {name: means[name] for name in subjects.conditions})
    rows = [
        {"subject": subject, "condition": condition} | row
        for condition in subjects.conditions
        for subject, bands in subjects.by_subject(condition, _WPLI).items()
        for row in wpli_tests.graph_rows(bands, settings.evoked.edge_share)
    ]
    _compare(
        section, subjects, "graph", "Each subject's graph", pd.DataFrame(rows), ["band", "measure"]
    )


def report_coupling(section: Section, subjects: SiteGroup) -> None:
    site, names, settings = subjects.site, subjects.names, subjects.settings
    near = pick(names, settings.evoked.site_channels, "evoked.site_channels")
    index: Measure = lambda of, rows: wpli_network.modulation_index(of.amplitude_by_phase[:, rows])  # noqa: E731
    means = {name: values.mean(axis=0) for name, values in subjects.with_difference(index).items()}
    labels = ["-".join(pair) for pair in COUPLINGS]
    table = group.tidy(
        np.array(list(means.values())),
        "index",
        condition=list(means),
        coupling=labels,
        channel=names,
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
        figure.colorbar(
            _matrix(axes, cells, limit, signed, "lower"), ax=axes, label="Index × 1000", shrink=0.7
        )
        axes.set_xticks(range(len(slow)), slow, fontsize=7, rotation=45)
        axes.set_yticks(range(len(fast)), fast, fontsize=7)
        axes.set(title=name.replace(" minus ", " minus\n"), xlabel="Phase", ylabel="Amplitude")
        limit = 1e3 * max(np.abs(peer[shown]).max() for peer in peers)
        image = plots.scalp(head, 1e3 * values[shown], names, subjects.first, limit, signed=signed)
        figure.colorbar(image, ax=head, label="Theta-gamma × 1000", shrink=0.8)
    caption = (
        f"Phase-amplitude coupling{at_site(site)}, {span_text(settings.evoked.coupling_ms, 'ms')}: "
        "the modulation index under the coil, and theta-gamma coupling over the scalp. "
        "An evoked wave raises the index too."
    )
    section.figure(slug_of("coupling", site), caption, figure)
    rows = [
        {"subject": subject, "condition": condition, "coupling": label, "value": value}
        for condition in subjects.conditions
        for subject, values in subjects.by_subject(condition, index).items()
        for label, value in zip(labels, values[:, near].mean(axis=1), strict=True)
    ]
    _compare(
        section,
        subjects,
        "coupling",
        "Modulation index under the coil",
        pd.DataFrame(rows),
        ["coupling"],
    )


def _compare(
    section: Section,
    subjects: SiteGroup,
    name: str,
    caption: str,
    values: pd.DataFrame,
    keys: list[str],
) -> None:
    section.table(slug_of(f"{name}_by_subject", subjects.site), "", values)
    table = wpli_tests.compare(values, keys, subjects.conditions, subjects.contrast)
    if "p" in table:
        caption += f", with paired t tests of {subjects.difference}"
        for row in table[table["p_holm"] < subjects.settings.alpha].to_dict("records"):
            what = " ".join(row[key] for key in keys).replace("_", " ").replace("wpli", "wPLI")
            what = f"The graph's {what}" if name == "graph" else f"{what.capitalize()} coupling"
            section.summary.append(
                f"{what}{at_site(subjects.site)} was "
                f"{'higher' if row['difference'] > 0 else 'lower'} for '{subjects.contrast[0]}' "
                f"({p_text(row['p_holm'])}, corrected)."
            )
    section.table(slug_of(name, subjects.site), f"{caption}.", table)


def _hubs(section: Section, subjects: SiteGroup, means: dict[str, Floats]) -> None:
    names, settings, tables = subjects.names, subjects.settings, []
    figure, grid = plots.panels(len(means), len(BANDS_HZ), 1.6)
    for condition, bands in means.items():
        for band, matrix in zip(BANDS_HZ, bands, strict=True):
            nodes = wpli_network.graph_measures(
                wpli_network.strongest_edges(matrix, settings.evoked.edge_share)
            )[0]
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
    ).groupby(["condition", "band"], sort=False)
    listed = hubs["channel"].agg(", ".join).reset_index(name="hubs")
    section.table(slug_of("hubs", subjects.site), "Hubs, the highest scoring first.", listed)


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
    window = span_text(subjects.settings.evoked.network_ms, "ms")
    caption = f"wPLI between all channels{at_site(subjects.site)}, {window}."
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
