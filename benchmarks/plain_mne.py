"""The evoked and phosphene analyses as a plain MNE script, to compare speed with.

    python benchmarks/plain_mne.py evoked|phosphene FILE

FILE is a session of `tep-active-sham` or `phosphene`, with a 10-5 cap. ThetaLock only opens it, as
MNE's `Raw` and a table of trials. The tables, figures and report go to a temporary folder.

It has the shipped protocols' settings, and fits ICA with as many components, samples and steps as
ThetaLock. It uses MNE's function wherever there is one, and otherwise whole-array NumPy: all
shuffles are one matrix product, and wPLI is written out, since mne-connectivity is not installed.
It does less than ThetaLock: no check of markers, search for spikes, fit of the pulse's tail, probe
of what cleaning keeps, phase at the pulse, review sheets, or report on the visit's conduct.
"""

import sys
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import networkx as nx
import numpy as np
import pandas as pd
from scipy import signal, stats

import thetalock

COMPONENTS, FIT_SAMPLES, SHUFFLES = 30, 36_000, 1000
SITE = ["F5", "F3", "F1", "F7", "AF3", "FC3", "FC5"]
CLUSTER = ["Pz", "P2", "P4", "P6", "POz", "PO4", "PO8", "Oz", "O2"]
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 100)}
WINDOWS_S = [(0.03, 0.055), (0.055, 0.08), (0.08, 0.14), (0.14, 0.25)]


def events_of(rows):
    return np.c_[rows["sample"].round(), np.zeros(len(rows)), np.ones(len(rows))].astype(int)


def cut(raw, rows, from_s, to_s, baseline=None):
    options = {"baseline": baseline, "picks": "eeg", "metadata": rows, "preload": True}
    return mne.Epochs(raw, events_of(rows), None, from_s, to_s, **options)


def reject(epochs, from_s, to_s, limit_uv):
    rms = epochs.get_data(tmin=from_s, tmax=to_s).std(axis=2)
    scores = np.median(stats.zscore(rms, axis=1), axis=0)
    epochs.info["bads"] = np.array(epochs.ch_names)[scores > 3].tolist()
    peaks = np.abs(epochs.get_data(picks="data")).max(axis=(1, 2))
    epochs.drop(peaks > 1e-6 * limit_uv).set_eeg_reference()


def remove_components(epochs, method, fitted=None, muscle=False):
    fitted = epochs if fitted is None else fitted
    options = {"ortho": False, "extended": True} if method == "picard" else {}
    ica = mne.preprocessing.ICA(
        COMPONENTS,
        method=method,
        fit_params=options | {"tol": 1e-4},
        max_iter=100 if method == "picard" else 150,
        rng=0,
    )
    ica.fit(fitted, decim=-(-len(fitted) * len(fitted.times) // FIT_SAMPLES))
    maps = pd.DataFrame(stats.zscore(ica.get_components()), ica.ch_names)
    bad = np.zeros(COMPONENTS, bool)
    if method == "picard":
        bad |= maps.reindex(["Fp1", "Fp2"]).mean().abs() > 2.5
        bad |= maps.reindex(["F7", "F8"]).prod() < -4
    if epochs.tmax > 0:
        sources = ica.get_sources(epochs)
        average = np.abs(sources.get_data(copy=False).mean(axis=0))
        after = (epochs.times > 0.03) & (epochs.times < 0.06)
        bad |= average[:, after].mean(axis=1) > 8 * average.mean(axis=1)
    if muscle:
        spectrum = sources[::3].compute_psd("welch", 7, 70, picks="all", n_fft=1000)
        power = np.log(spectrum.get_data(picks="all").mean(axis=0))
        bad |= np.polyfit(np.log(spectrum.freqs), power.T, 1)[0] > -0.31
        bad |= maps.abs().max() > 4
    ica.apply(epochs, exclude=np.flatnonzero(bad).tolist())


def evoked(visit, report, out):
    rows = visit.stimuli.query("used and stimulated").dropna(subset="sample")
    epochs = cut(visit.raw(), rows, -2, 2, (-0.5, -0.15))
    gap = {"tmin": -0.005, "tmax": 0.03}
    mne.preprocessing.fix_stim_artifact(epochs, **gap)
    epochs.resample(1000, method="polyphase")
    reject(epochs, 0.03, 0.3, 1000)
    before = epochs.average()
    remove_components(epochs, "fastica", epochs.copy().crop(-0.2, 0.2))
    mne.preprocessing.fix_stim_artifact(epochs, **gap)
    for low, high in ((0.5, 100), (52, 48)):
        epochs.filter(low, high, method="iir", iir_params={"order": 2, "ftype": "butter"})
    remove_components(epochs, "picard", muscle=True)
    epochs.interpolate_bads().set_eeg_reference().apply_baseline((-0.5, -0.15))
    report.add_figure(before.crop(-0.1, 0.5).plot(show=False), "Before cleaning")

    sides = {name: epochs[f"condition == '{name}'"] for name in ("active", "sham")}
    averages = {name: each.average().crop(-0.1, 0.5) for name, each in sides.items()}
    report.add_figure(mne.viz.plot_compare_evokeds(averages, SITE, combine="mean"), "Site")
    averages["difference"] = mne.combine_evoked(list(averages.values()), [1, -1])
    for name, average in averages.items():
        average.to_data_frame(long_format=True).to_csv(out / f"tep_{name}.csv")
        report.add_figure(average.plot_joint([0.045, 0.06, 0.1, 0.18, 0.28], show=False), name)
    at_site = [each.get_data(SITE, tmin=0.03, tmax=0.5).mean(axis=1) for each in sides.values()]
    mne.stats.permutation_cluster_test(at_site, n_permutations=SHUFFLES, tail=1, rng=0)
    for from_s, to_s in WINDOWS_S:
        means = [e.get_data(SITE, tmin=from_s, tmax=to_s).mean(axis=(1, 2)) for e in sides.values()]
        stats.ttest_ind(*means, method=stats.PermutationMethod(n_resamples=SHUFFLES))
    for name, whole in sides.items():
        for own, is_shown in ((whole, True), (whole.copy().subtract_evoked(), False)):
            matrices, indices = wpli(own), coupling(own)
            nodes = [graph_measures(matrix) for matrix in matrices]
            if is_shown:
                figure, grid = plt.subplots(3, len(matrices), layout="constrained")
                for axes, matrix, table, index in zip(
                    grid.T, matrices, nodes, indices, strict=False
                ):
                    figure.colorbar(axes[0].imshow(matrix))
                    mne.viz.plot_topomap(table["degree"], own.info, axes=axes[1], show=False)
                    mne.viz.plot_topomap(index, own.info, axes=axes[2], show=False)
                report.add_figure(figure, f"Networks, {name}")
                pd.concat(nodes).to_csv(out / f"nodes_{name}.csv")
                pd.Series(np.ravel(matrices)).to_csv(out / f"wpli_{name}.csv")


def wpli(epochs):
    data = signal.detrend(epochs.get_data(tmin=0.03, tmax=0.5))
    spectra = np.fft.rfft(data * signal.windows.tukey(data.shape[2], 0.1))
    hz, found = np.fft.rfftfreq(data.shape[2], 1 / epochs.info["sfreq"]), []
    for low, high in list(BANDS.values())[1:]:
        own = spectra[..., (hz >= low) & (hz <= high)]
        lags = (own[:, :, None] * own[:, None].conj()).imag
        found.append((np.abs(lags.sum(axis=0)) / (np.abs(lags).sum(axis=0) + 1e-30)).mean(axis=2))
    return found


def graph_measures(matrix):
    least = np.quantile(matrix[np.triu_indices(len(matrix), 1)], 0.8)
    graph = nx.from_numpy_array(matrix >= least)
    measures = nx.clustering, nx.closeness_centrality, nx.betweenness_centrality
    nx.global_efficiency(graph)
    return pd.DataFrame(
        {"degree": dict(graph.degree)} | {of.__name__: of(graph) for of in measures}
    )


def coupling(epochs):
    """Tort's modulation index, for each pair of bands and each channel."""
    epochs, waves, indices = epochs.copy().decimate(2), {}, []
    for band, (low, high) in BANDS.items():
        own = epochs.copy().filter(low, high, method="iir").apply_hilbert()
        waves[band] = np.hstack(own.get_data(tmin=0.03, tmax=0.5))
    for slow, fast in combinations(BANDS, 2):
        bins = np.floor(np.angle(waves[slow]) / (2 * np.pi) * 18).astype(int) % 18
        pairs = zip(bins, np.abs(waves[fast]), strict=True)
        means = [np.bincount(at, sizes, 18) / np.bincount(at, None, 18) for at, sizes in pairs]
        indices.append(1 - stats.entropy(means, axis=1) / np.log(18))
    return indices


def phosphene(visit, report, out):
    raw = visit.raw()
    trials = visit.trials.query("used and stimulated").dropna(subset=["sample", "rating"])
    for site, rows in trials.groupby("site"):
        before = cut(raw, rows, -1, -0.011).resample(500, method="polyphase")
        before.apply_function(signal.detrend, channel_wise=False).filter(0.5, 50)
        after = cut(raw, rows, -1.5, 1.5)
        mne.preprocessing.fix_stim_artifact(after, tmin=-0.01, tmax=0.04)
        after.resample(500, method="polyphase").filter(0.5, 50).apply_baseline((-0.2, -0.01))
        for epochs in (before, after):
            reject(epochs, -1, -0.05, 1000)
            remove_components(epochs, "picard")
            epochs.interpolate_bads().set_eeg_reference()
        after.apply_baseline((-0.2, -0.01))

        spectrum = before.compute_psd(
            "welch", 2, 50, -1, -0.05, n_fft=5000, n_per_seg=475, average=None, output="complex"
        )
        waves = spectrum.get_data()[..., 0]
        maps = {"spectrum": rank_z(np.abs(waves), before), "witpc": witpc_z(waves, before)}
        hz, cycles = np.linspace(2, 50, 40), np.linspace(3, 8, 40)
        for name, epochs, from_s, to_s in (("before", before, -0.8, 0), ("after", after, 0.04, 1)):
            # At 250 Hz, and with room for the longest wavelet.
            data = epochs.get_data(tmin=-1 if name == "before" else 0.04)[..., ::2]
            data = np.pad(data, [(0, 0), (0, 0), (0, max(0, 610 - data.shape[2]))])
            first = 50 if name == "before" else 0
            kept = slice(first, first + round(250 * (to_s - from_s)), 5)
            power = mne.time_frequency.tfr_array_morlet(
                data, 250, hz, cycles, decim=kept, output="power"
            )
            maps[f"power_{name}"] = rank_z(power, epochs)
            maps[f"voltage_{name}"] = rank_z(epochs.get_data(tmin=-0.2, tmax=1), epochs)

        near = mne.pick_channels(after.ch_names, CLUSTER)
        figure, grid = plt.subplots(2, len(maps), layout="constrained", figsize=(14, 5))
        for (axes, head), (name, z) in zip(grid.T, maps.items(), strict=True):
            mean = z[near].mean(axis=0)
            axes.plot(mean) if mean.ndim == 1 else figure.colorbar(axes.pcolormesh(mean))
            mne.viz.plot_topomap(z.reshape(len(z), -1).mean(1), after.info, axes=head, show=False)
            pd.Series((z if z.ndim == 2 else mean).ravel()).to_csv(out / f"{name}_{site}.csv")
        report.add_figure(figure, f"Ratings, {site}")
        halves = {of: after[of].average().crop(-0.2, 1) for of in ("rating > 55", "rating < 45")}
        report.add_figure(mne.viz.plot_compare_evokeds(halves, CLUSTER, combine="mean"), site)
        difference = mne.combine_evoked(list(halves.values()), [1, -1])
        report.add_figure(difference.plot_joint([0.2, 0.5], show=False), f"Difference, {site}")


def with_shuffles(values):
    shuffled = np.random.default_rng(0).permuted(np.tile(values, (SHUFFLES, 1)), axis=1)
    return np.vstack([values, shuffled]) - values.mean()


def z_of(every):
    return (every[0] - every[1:].mean(axis=0)) / every[1:].std(axis=0)


def rank_z(data, epochs):
    weights = with_shuffles(stats.rankdata(epochs.metadata["rating"]))
    ranks = (stats.rankdata(of.reshape(len(of), -1), axis=0) for of in data.swapaxes(0, 1))
    return np.reshape([z_of(weights @ each) for each in ranks], data.shape[1:])


def witpc_z(waves, epochs):
    weights = with_shuffles(epochs.metadata["rating"].to_numpy())
    return np.array([z_of(np.abs(weights @ (of / np.abs(of)))) for of in waves.swapaxes(0, 1)])


if __name__ == "__main__":
    analyses = {"evoked": evoked, "phosphene": phosphene}
    if len(sys.argv) != 3 or sys.argv[1] not in analyses:
        raise SystemExit(__doc__)
    plt.switch_backend("agg")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        page = mne.Report(image_format="svg")
        analyses[sys.argv[1]](thetalock.open_session(sys.argv[2]), page, Path(folder))
        page.save(Path(folder, "report.html"), open_browser=False)
