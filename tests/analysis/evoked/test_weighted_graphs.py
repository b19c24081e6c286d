"""Weighted graphs, against NetworkX."""

import networkx as nx
import numpy as np
import pytest

from thetalock.analysis.evoked.weighted_graphs import weighted_measures
from thetalock.analysis.evoked.wpli_network import strongest_edges


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_each_nodes_measures_are_those_of_networkx(share):
    half = np.triu(np.random.default_rng(0).uniform(0.05, 0.8, (15, 15)), 1)
    wpli = half + half.T
    graph = nx.from_numpy_array(wpli * strongest_edges(wpli, share))
    paths = nx.all_pairs_dijkstra_path_length(graph, weight=lambda *edge: 1 / edge[2]["weight"])
    nodes, clustering = weighted_measures(wpli, share), nx.clustering(graph, weight="weight")
    for node, own in paths:
        lengths = np.array([length for other, length in own.items() if other != node])
        expected = [
            graph.degree(node, weight="weight"),
            clustering[node] * wpli.max(),  # NetworkX scales by the heaviest edge
            lengths.mean() if len(lengths) else np.nan,
            (1 / lengths).sum() / 14,
        ]
        assert list(nodes.loc[node]) == pytest.approx(expected, nan_ok=True)
