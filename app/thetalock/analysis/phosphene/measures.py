"""Phosphene ratings against the EEG around each pulse, for one site of one visit."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from scipy import fft, ndimage, signal

from thetalock.analysis.cleaning import components
from thetalock.analysis.cleaning.cleaner import Cleaner, pick
from thetalock.analysis.cleaning.epoching import Epochs, Recipe
from thetalock.analysis.cleaning.pulse_gaps import fill_robust_spline
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.stats.shuffles import draw_shuffles, rank_regression, weighted_itpc
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices, Samples
from thetalock.model.errors import InputError

RATE_HZ, HALF_S = 500.0, 1.5
SHOWN_MS, PRESTIMULUS_MS, AT_PULSE_MS = (-200.0, 1000.0), (-1000.0, -50.0), (-200.0, 300.0)
WAVELET_HZ = np.linspace(2.0, 50.0, 40)
WAVELET_CYCLES = np.linspace(3.0, 8.0, 40)
WAVELET_MS = np.arange(-800.0, 1001.0, 20.0)
POWER_BASELINE_MS, PHASE_MS = (-600.0, -100.0), (-600.0, -60.0)
PHASE_TIMES = (PHASE_MS[0] <= WAVELET_MS) & (PHASE_MS[1] >= WAVELET_MS)
SPECTRUM_HZ = np.arange(20, 501) / 10
_SMOOTH_MS = 20.0
_ARTIFACTS = (components.TMS_MUSCLE, components.BLINK, components.LATERAL_EYE)


@dataclass(frozen=True, eq=False)
class PhospheneMeasures:
    names: list[str]
    times_ms: Floats
    ratings: Floats
    erp_uv: Floats  # (high, low) × channels × times; NaN without such trials
    voltage_z: Floats  # channels × times
    power_z: Floats  # wavelets × times, the cluster's mean
    spectrum_z: Floats  # channels × frequencies
    band_z: Floats  # (alpha, beta), of the cluster's mean power
    band_log_power: Floats  # (high, low) × (alpha, beta)
    cluster: list[str]
    witpc_z: Floats  # cluster × wavelets × times before the pulse
    phases_rad: np.ndarray[tuple[int, ...], np.dtype[np.float16]]  # trials × as `witpc_z`, in alpha


@dataclass(frozen=True, eq=False)
class PhospheneResult:
    measures: PhospheneMeasures
    gap_ms: tuple[float, float]
    sheet: Sheet


def analyse_phosphene(data: Dataset, rows: pd.DataFrame, site: str) -> PhospheneResult:
    settings = data.settings.phosphene
    if rows["rating"].nunique() < 2:
        raise InputError("Every pulse has the same rating, so there is nothing to explain.")
    gap_ms = (settings.gap_ms[0], settings.gap_ms[1] + 1e3 * data.burst_s)
    taps = mne.filter.create_filter(None, RATE_HZ, *settings.band_hz, verbose="error")
    recipe = Recipe(HALF_S, RATE_HZ, gap_ms, settings.baseline_ms, fill_robust_spline, taps)
    cleaner = Cleaner(data, rows, recipe, f"phosphene/{site}")
    epochs = cleaner.epochs
    pick(epochs.names, settings.cluster, "phosphene.cluster")
    epochs.subtract_baseline(settings.baseline_ms)
    spared = (*settings.cluster, settings.early_channel, settings.late_channel)
    cleaner.drop_channels(PRESTIMULUS_MS, spared)
    cleaner.average_reference()
    # What every pulse does is left to ICA. A trial goes if it departs from that.
    at_pulse = epochs.uv[..., epochs.span(AT_PULSE_MS)][:, cleaner.good]
    at_pulse -= np.median(at_pulse, axis=0)
    cleaner.drop_epochs(np.abs(at_pulse).max(axis=(1, 2)).astype(float), settings.reject_uv)
    cleaner.remove_components(1, "infomax", _ARTIFACTS, settings.band_hz[1])
    cleaner.interpolate_channels()
    cleaner.good[:] = True
    cleaner.average_reference()
    epochs.subtract_baseline(settings.baseline_ms)
    return PhospheneResult(measure_phosphene(epochs, data.settings), gap_ms, cleaner.sheet)


def measure_phosphene(epochs: Epochs, all_settings: AnalysisSettings) -> PhospheneMeasures:
    settings, ratings = all_settings.phosphene, epochs.rows["rating"].to_numpy(float)
    rng = np.random.default_rng(all_settings.seed)
    shuffles = draw_shuffles(len(ratings), all_settings.shuffles, rng)
    cluster = pick(epochs.names, settings.cluster, "phosphene.cluster")
    halves = (ratings > settings.high_rating, ratings < settings.low_rating)

    def by_rating(values: Samples | Floats) -> Floats:
        empty = np.full(values.shape[1:], np.nan)
        return np.array([values[half].mean(axis=0) if half.any() else empty for half in halves])

    shown = epochs.span(SHOWN_MS)
    width = round(_SMOOTH_MS * epochs.rate_hz / 1e3) | 1
    # Channel by channel, so that a long visit's epochs are not held twice.
    smooth = (ndimage.uniform_filter1d(of, width) for of in epochs.uv[..., shown].swapaxes(0, 1))
    voltage_z = np.array([rank_regression(of, ratings, shuffles)[1] for of in smooth])
    spectra = prestimulus_power(epochs)
    in_bands = [within(SPECTRUM_HZ, band) for band in (settings.alpha_hz, settings.beta_hz)]
    logs = np.log10(spectra[:, cluster] + 1e-20)
    bands = np.stack([logs[..., band].mean(axis=(1, 2)) for band in in_bands], axis=1)
    alpha = within(WAVELET_HZ, settings.alpha_hz)
    power_z, witpc_z, phases = zip(
        *(_wavelet_statistics(epochs, channel, ratings, shuffles) for channel in cluster),
        strict=True,
    )
    return PhospheneMeasures(
        names=epochs.names,
        times_ms=epochs.times_ms[shown],
        ratings=ratings,
        erp_uv=by_rating(epochs.uv[..., shown]),
        voltage_z=voltage_z,
        power_z=np.mean(power_z, axis=0),
        spectrum_z=rank_regression(spectra, ratings, shuffles)[1],
        band_z=rank_regression(bands, ratings, shuffles)[1],
        band_log_power=by_rating(bands),
        cluster=[epochs.names[channel] for channel in cluster],
        witpc_z=np.array(witpc_z),
        phases_rad=np.stack([of[:, alpha] for of in phases], axis=1).astype(np.float16),
    )


def prestimulus_power(epochs: Epochs) -> Samples:
    """Trials × channels × SPECTRUM_HZ, in µV²/Hz."""
    span, size = epochs.span(PRESTIMULUS_MS), round(10 * epochs.rate_hz)
    window = np.hamming(span.stop - span.start).astype(np.float32)
    bins, scale = (10 * SPECTRUM_HZ).round().astype(int), 2 / (epochs.rate_hz * window @ window)
    power = np.empty((*epochs.uv.shape[:2], len(bins)), np.float32)
    for channel in range(power.shape[1]):
        tapered = signal.detrend(epochs.uv[:, channel, span]) * window
        power[:, channel] = np.abs(fft.rfft(tapered, size)[:, bins]) ** 2 * scale
    return power


def within(axis: Floats, bounds: tuple[float, float]) -> Indices:
    return np.flatnonzero((axis >= bounds[0] - 1e-6) & (axis <= bounds[1] + 1e-6))


def _wavelet_statistics(
    epochs: Epochs, channel: int, ratings: Floats, shuffles: Indices
) -> tuple[Floats, Floats, Samples]:
    """One channel's power z, wITPC z and phases."""
    # MNE's wavelets, applied as one product, since only one sample in ten is wanted.
    wavelets = mne.time_frequency.morlet(epochs.rate_hz, WAVELET_HZ, WAVELET_CYCLES, zero_mean=True)
    count, centres = len(epochs.times_ms), np.searchsorted(epochs.times_ms, WAVELET_MS - 1e-6)
    waves = np.empty((len(ratings), len(wavelets), len(centres)), np.complex64)
    for index, wavelet in enumerate(wavelets):
        taps = centres + len(wavelet) // 2 - np.arange(count)[:, None]
        kernel = np.pad(wavelet.astype(np.complex64), 1)[np.clip(taps + 1, 0, len(wavelet) + 1)]
        waves[:, index] = (epochs.uv[:, channel] @ kernel.view(np.float32)).view(np.complex64)
    power = np.abs(waves) ** 2
    baseline = power[..., within(WAVELET_MS, POWER_BASELINE_MS)].mean(axis=2, keepdims=True)
    change = 100 * (power / np.maximum(baseline, 1e-20) - 1)
    phases = np.angle(waves[..., PHASE_TIMES])
    power_z = rank_regression(change, ratings, shuffles)[1]
    return power_z, weighted_itpc(phases, ratings, shuffles)[1], phases
