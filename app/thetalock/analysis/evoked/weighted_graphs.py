"""The graphs of the strongest edges again, with each edge as heavy as its wPLI."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.wpli_network import BANDS_HZ, strongest_edges
from thetalock.analysis.report.findings import Section, slug_of
from thetalock.analysis.stats import classical
from thetalock.model.arrays import Floats


def weighted_measures(wpli: Floats, edge_share: float) -> pd.DataFrame:
    """For each node. Clustering is Onnela's, unscaled, and an edge is 1 / wPLI long."""
    weights = wpli * strongest_edges(wpli, edge_share)
    roots, degrees = np.cbrt(weights), (weights > 0).sum(axis=1)
    lengths = np.divide(1, weights, out=np.zeros(weights.shape), where=weights > 0)
    distances = pd.DataFrame(shortest_path(lengths)).replace(0, np.inf)
    return pd.DataFrame(
        {
            "strength": weights.sum(axis=1),
            "clustering": np.diag(roots @ roots @ roots) / np.maximum(degrees * (degrees - 1), 1),
            "path_length": distances.replace(np.inf, np.nan).mean(axis=1),
            "efficiency": (1 / distances).sum(axis=1) / (len(weights) - 1),
        }
    )


def report_weighted(section: Section, subjects: SiteGroup) -> None:
    """They give no verdict, since they mostly repeat the mean wPLI, which has one."""
    share, site, nodes = subjects.settings.evoked.edge_share, subjects.site, []
    for condition in subjects.conditions:
        for subject, bands in subjects.by_subject(condition, subjects.wpli).items():
            nodes += [
                weighted_measures(matrix, share).assign(
                    subject=subject, condition=condition, band=band, channel=subjects.names
                )
                for band, matrix in zip(BANDS_HZ, bands, strict=True)
            ]
    table = section.table(slug_of("weighted_nodes", site), "", pd.concat(nodes, ignore_index=True))
    values = table.drop(columns="channel").melt(
        ["subject", "condition", "band"], var_name="measure"
    )
    rows = []
    for (band, measure), own in values.groupby(["band", "measure"], sort=False):
        cells = own.groupby(["subject", "condition"])["value"].mean().unstack()
        rows.append({"band": band, "measure": measure} | dict(cells[subjects.conditions].mean()))
        if subjects.contrast and len(cells) > 1:
            rows[-1] |= classical.paired(*(cells[each] for each in subjects.contrast))
    caption = "Each subject's weighted graph, as the mean over its nodes. Exploratory"
    if "p" in (means := pd.DataFrame(rows)):
        means["p_holm"] = classical.holm(means["p"])
        caption += f", with paired t tests of {subjects.difference}"
    section.table(slug_of("weighted_graph", site), f"{caption}.", means)
