"""What was rewritten for speed gives what the usual library gives, on any number of cores."""

import os
import sys
import warnings
from fractions import Fraction

import mne
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from picard import picard
from scipy import signal, stats

from tests.support import analysis as support
from thetalock.analysis import cores, jobs
from thetalock.analysis.cleaning import room
from thetalock.analysis.cleaning.infomax import infomax
from thetalock.analysis.cleaning.medians import median
from thetalock.analysis.cleaning.resampling import resampled
from thetalock.analysis.data.gather import gather
from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.report import drawing, plots
from thetalock.analysis.report.files import write_csv
from thetalock.analysis.stats.classical import kruskal
from thetalock.analysis.stats.trial_clusters import trial_clusters
from thetalock.dsp.clipping import before_high_pass
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.errors import FaultError, InputError
from thetalock.store.settings_files import load_protocol

RNG = np.random.default_rng


@pytest.mark.parametrize("rates", [(500, 5000), (1000, 1450), (1000, 2048), (1000, 250)])
@pytest.mark.parametrize("beyond", ["constant", "reflect"])
def test_resampling_is_scipys(rates, beyond):
    traces, ratio = RNG(0).standard_normal((1203, 3), np.float32).T, Fraction(*rates)
    expected = signal.resample_poly(traces, *ratio.as_integer_ratio(), axis=1, padtype=beyond)
    np.testing.assert_allclose(resampled(traces, ratio, beyond), expected, atol=1e-5)


@pytest.mark.parametrize("count", [6, 7])
def test_medians_are_numpys(count):
    values = RNG(0).standard_normal((count, count + 2))
    for axis in (0, 1):
        assert (median(values, axis) == np.median(values, axis)).all()


def test_infomax_is_picards_for_peaked_and_flat_sources():
    rng = RNG(0)
    sources = np.vstack([rng.laplace(size=(4, 9000)), rng.uniform(-1, 1, (2, 9000))])
    mixed = rng.standard_normal((6, 6)) @ (sources - sources.mean(axis=1, keepdims=True))
    white = np.linalg.svd(mixed, full_matrices=False)[2] * np.sqrt(9000)
    with warnings.catch_warnings(action="ignore"):
        expected = picard(white, ortho=False, extended=True, whiten=False, random_state=3)[1]
    np.testing.assert_allclose(infomax(white, 3), expected, atol=2e-3)


@pytest.mark.parametrize("share", [0.03, 0.2, 1.0])
def test_graph_measures_are_those_of_networkx(share):
    edges = wpli_network.strongest_edges(RNG(0).random((40, 40)), share)
    (nodes, whole), graph = wpli_network.graph_measures(edges), nx.from_numpy_array(edges)
    for name, of in (("clustering", nx.clustering), ("betweenness", nx.betweenness_centrality)):
        assert nodes[name].to_dict() == pytest.approx(of(graph), abs=1e-12)
    assert whole["global_efficiency"] == pytest.approx(nx.global_efficiency(graph))


def test_tables_are_written_as_pandas_would(tmp_path):
    table = pd.DataFrame(
        {
            "text": ['a,"b"', None, "c\nd"],
            "uv": [1 / 3, np.nan, -0.0],
            "count": [1, 2, 1],
            "some": pd.array([1, None, 3], "Int64"),
            "mixed": [1, True, None],
            "kind": pd.Categorical(["x", "y", None]),
        }
    )
    write_csv(table, tmp_path / "a.csv")
    expected = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
    assert (tmp_path / "a.csv").read_text("utf-8") == expected


def test_results_are_the_same_on_more_cores_and_from_a_file_on_disk(tmp_path, monkeypatch):
    uv, rows = support.network_trials(RNG(0), 12)
    path = support.as_recording(tmp_path / "lab_raw.fif", uv, rows, 1000, "p1")
    text = load_protocol("tep-active-sham").text + "[analysis.cleaning]\ncomponents = 8\n"
    (tmp_path / "quick.toml").write_text(text, "utf-8")
    (job,) = jobs.plan(
        *gather(path, protocol=load_protocol(tmp_path / "quick.toml").value).datasets
    )
    alone = jobs._run(0, job, 1)[1].responses["active"]
    monkeypatch.setattr(room, "MOST_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(room, "_HANDED_BACK_S", 0.005)
    shared = jobs._run(0, job, 3)[1].responses["active"]
    assert (alone.average_uv == shared.average_uv).all()
    assert (alone.induced.wpli == shared.induced.wpli).all()
    assert (alone.whole.amplitude_by_phase == shared.whole.amplitude_by_phase).all()


def test_epochs_that_the_disk_cannot_hold_are_refused(monkeypatch):
    with pytest.raises(InputError, match="limit for one site is 20 GB"):
        room.room_for(10_000, 128, 4000)
    monkeypatch.setattr(room, "_SPARE_BYTES", 10**18)
    with pytest.raises(FaultError, match="Free some space"):
        room.room_for(2000, 128, 4000)


@pytest.mark.skipif(sys.platform != "linux", reason="Windows takes the space by itself")
def test_epochs_take_their_space_on_the_disk_at_once(monkeypatch):
    """Or jobs side by side would each count on the same space, and die when it runs out."""
    monkeypatch.setattr(room, "MOST_IN_MEMORY_BYTES", 0)
    mapped, taken_bytes = room.mmap.mmap, []

    def noting(number, size):
        taken_bytes.append(512 * os.fstat(number).st_blocks)
        return mapped(number, size)

    monkeypatch.setattr(room.mmap, "mmap", noting)
    assert room.room_for(10, 32, 1000).nbytes <= taken_bytes[0]


def test_cores_keep_the_order_and_pass_on_an_error():
    with cores.using(3):
        assert list(cores.each(abs, range(0, -50, -1))) == list(range(50))
        with pytest.raises(ZeroDivisionError):
            cores.for_each(lambda number: 1 / number, [1, 0, 2])


@pytest.mark.parametrize("size_uv", [0.0, 1.0])
def test_clusters_of_trials_are_those_of_mne(size_uv):
    trials = [
        signal.lfilter([1], [1, -0.8], sd * RNG(count).normal(size=(count, 90)))
        for count, sd in ((14, 1.0), (31, 0.5))
    ]
    trials[0][:, :20] += size_uv
    trials[0][:, 70:] -= 2 * size_uv
    settings = AnalysisSettings(shuffles=300)

    def welch_squared(first, second):
        errors = first.var(0, ddof=1) / len(first) + second.var(0, ddof=1) / len(second)
        return (first.mean(0) - second.mean(0)) ** 2 / errors

    threshold = stats.f.isf(settings.alpha, 1, 43)
    _, clusters, p_values, _ = mne.stats.permutation_cluster_test(
        trials, threshold, 300, tail=1, stat_fun=welch_squared, rng=settings.seed, verbose="error"
    )
    theirs = [(list(np.arange(90)[at]), p) for (at,), p in zip(clusters, p_values, strict=True)]
    assert len(theirs) > 1
    assert [(list(times), p) for times, p in trial_clusters(trials, settings)] == theirs
    assert not trial_clusters([np.ones((5, 9)), np.ones((6, 9))], settings)


def test_kruskal_and_wallis_with_ties_is_that_of_scipy():
    groups = [RNG(count).integers(0, 9, count) + count // 10 for count in (1, 7, 12, 20)]
    found = kruskal(groups)
    assert (found["h"], found["p"]) == pytest.approx(tuple(stats.kruskal(*groups)))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_high_pass_of_scipy_is_undone(order):
    uv = RNG(0).normal(size=(3, 200))
    passed = signal.sosfilt(signal.butter(order, 20, "high", fs=5000, output="sos"), uv)
    np.testing.assert_allclose(before_high_pass(passed, order, 20 / 5000), uv, atol=1e-8)


def test_a_figure_is_the_one_that_matplotlib_alone_draws(monkeypatch):
    def drawn():
        figure, ((waves, cells),) = plots.panels(1, 2)
        waves.plot([0, 1], [1e7, 1e7 + 3])
        waves.set(title="Title", xlabel="Time", ylabel="Size")
        figure.colorbar(cells.imshow(np.eye(3)), ax=[waves, cells], label="Share")
        return drawing.svg_of(figure)

    with plots.style():
        quick = drawn()
        monkeypatch.setattr(drawing, "_ASKED_OFTEN", ())
        assert quick == drawn()
