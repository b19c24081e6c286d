"""wPLI, graph measures, hubs and phase-amplitude coupling."""

from itertools import combinations, groupby
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import fft
from scipy.sparse.csgraph import shortest_path
from scipy.special import entr

from thetalock.analysis import cores
from thetalock.analysis.cleaning.epoching import detrended
from thetalock.model.arrays import Floats, Indices, Mask, Samples

BANDS_HZ = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, 100.0)}
COUPLING_BANDS_HZ = {"delta": (1.0, 4.0), **BANDS_HZ}
COUPLINGS = list(combinations(COUPLING_BANDS_HZ, 2))  # phase, amplitude
PHASE_BINS, TAPER_SHARE = 18, 0.1
_BLOCK_TRIALS = 16  # so that their products stay in the cache


def wpli(trials_uv: Samples, rate_hz: float, highest_hz: float) -> Floats:
    """Bands × channels × channels, across trials × channels × times.

    The taper is flat-topped, since a Hann window would mute the early response.
    """
    hz = fft.rfftfreq(trials_uv.shape[2], 1 / rate_hz)
    hz = hz[hz <= BANDS_HZ["gamma"][1] + 1e-6]
    taper = scipy.signal.windows.tukey(trials_uv.shape[2], TAPER_SHARE).astype(np.float32)
    spectra = np.array([fft.rfft(detrended(of) * taper)[:, : len(hz)].copy() for of in trials_uv])

    def at_one_frequency(trials: Samples) -> Floats:
        signed, unsigned = np.zeros((2, trials.shape[1], trials.shape[1]))
        for some in (slice(at, at + _BLOCK_TRIALS) for at in range(0, len(trials), _BLOCK_TRIALS)):
            half = trials.imag[some, :, None] * trials.real[some, None]
            lags = half - half.swapaxes(1, 2)
            signed += lags.sum(axis=0)
            unsigned += np.abs(lags, out=lags).sum(axis=0)
        return np.asarray(np.abs(signed) / np.maximum(unsigned, 1e-30))

    by_hz = np.array(list(cores.each(at_one_frequency, spectra.transpose(2, 0, 1).copy())))
    bands = ((low, min(high, max(highest_hz, low + 5))) for low, high in BANDS_HZ.values())
    return np.array([by_hz[(hz >= a - 1e-6) & (hz <= b + 1e-6)].mean(axis=0) for a, b in bands])


def strongest_edges(strengths: Floats, share: float) -> Mask:
    rows, columns = np.triu_indices(len(strengths), 1)
    order = np.argsort(-strengths[rows, columns], kind="stable")[: max(1, round(share * len(rows)))]
    edges = np.zeros(strengths.shape, bool)
    edges[rows[order], columns[order]] = True
    return edges | edges.T


def graph_measures(edges: Mask) -> tuple[pd.DataFrame, dict[str, float]]:
    """For each node, and for the whole graph. Path lengths count the nodes that can be reached."""
    links = edges.astype(float)
    apart, degrees = shortest_path(links, "FW"), edges.sum(axis=1)
    steps = pd.DataFrame(np.where(np.isfinite(apart) & (apart > 0), apart, np.nan))
    triangles = (links @ links * links).sum(axis=1)  # each counts twice
    nodes = pd.DataFrame(
        {
            "degree": degrees,
            "clustering": triangles / np.maximum(degrees * (degrees - 1), 1),
            "path_length": steps.mean(axis=1),
            "betweenness": _betweenness(links, apart),
        }
    )
    # A node with one neighbour or none has no clustering to speak of, so it earns no point.
    clustering = nodes["clustering"].where(nodes["degree"] > 1)
    criteria = (clustering, nodes["path_length"], -nodes["degree"], -nodes["betweenness"])
    nodes["hub_score"] = sum((lowest.rank() <= len(nodes) / 5).astype(int) for lowest in criteria)
    nodes["hub"] = nodes["hub_score"] >= 2
    whole = {
        "clustering": float(nodes["clustering"].mean()),
        "path_length": float(np.nanmean(steps.to_numpy())),
        "global_efficiency": float(
            np.nansum(1 / steps.to_numpy()) / (len(edges) * (len(edges) - 1))
        ),
        "betweenness": float(nodes["betweenness"].mean()),
    }
    return nodes, whole


def _betweenness(links: Floats, apart: Floats) -> Floats:
    """Brandes's, from all sources at once. NetworkX takes ten times as long on a large cap."""
    count, farthest = len(links), int(apart[np.isfinite(apart)].max())
    paths, through = np.eye(count), np.zeros(links.shape)  # source × node
    for step in range(1, farthest + 1):
        paths += (paths * (apart == step - 1)) @ links * (apart == step)
    for step in range(farthest, 1, -1):
        shares = (apart == step) * (1 + through) / np.maximum(paths, 1)
        through += shares @ links * (apart == step - 1) * paths
    # Rounded, so that nodes which are alike share their rank.
    return np.asarray(through.sum(axis=0) / max((count - 1) * (count - 2), 1)).round(14)


def modulation_index(mean_amplitudes: Floats) -> Floats:
    """Tort's index, from the mean amplitude in each phase bin (the last axis)."""
    shares = mean_amplitudes / np.maximum(mean_amplitudes.sum(axis=-1, keepdims=True), 1e-300)
    return np.asarray(1 - entr(shares).sum(axis=-1) / np.log(shares.shape[-1]))


def amplitude_by_phase(
    epochs_uv: Samples,
    trials: Indices,
    rate_hz: float,
    window: Mask,
) -> Floats:
    """(Whole trials, trials without their average) × couplings × channels × bins.

    Whole epochs are filtered, so the window has no edges.
    """
    hz = np.fft.fftfreq(epochs_uv.shape[2], 1 / rate_hz)
    gains = {}
    for band, edges_hz in COUPLING_BANDS_HZ.items():
        sections = scipy.signal.butter(4, edges_hz, "bandpass", fs=rate_hz, output="sos")
        # The filter run both ways, and the Hilbert transform, as one product.
        response = np.abs(scipy.signal.freqz_sos(sections, np.abs(hz), fs=rate_hz)[1]) ** 2
        gains[band] = (2 * (hz > 0) * response).astype(np.float32)
    taper = scipy.signal.windows.tukey(len(hz), 0.2).astype(np.float32)

    def channel_bins(channel_uv: Samples) -> list[Floats]:
        spectra = fft.fft(channel_uv[trials] * taper)
        waves = {
            band: fft.ifft(spectra * gain, overwrite_x=True)[:, window]
            for band, gain in gains.items()
        }
        return [_binned(waves), _binned({band: of - of.mean(axis=0) for band, of in waves.items()})]

    return np.moveaxis(np.array(list(cores.each(channel_bins, epochs_uv.swapaxes(0, 1)))), 0, 2)


def _binned(waves: dict[str, Any]) -> Floats:
    """Couplings × bins, from each band's analytic signal."""
    sizes = {band: np.abs(waves[band]).ravel() for band in BANDS_HZ}
    means = []
    for slow, couplings in groupby(COUPLINGS, lambda pair: pair[0]):
        bins = np.floor(np.angle(waves[slow]).ravel() / (2 * np.pi) * PHASE_BINS).astype(int)
        bins += PHASE_BINS * (bins < 0)
        counts = np.maximum(np.bincount(bins, None, PHASE_BINS), 1)
        means += [np.bincount(bins, sizes[fast], PHASE_BINS) / counts for _, fast in couplings]
    return np.array(means)
