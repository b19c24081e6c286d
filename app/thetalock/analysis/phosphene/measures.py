"""Phosphene ratings against the EEG around each pulse, for one site of one sitting."""

from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import mne
import numpy as np
import pandas as pd
import scipy
from scipy import ndimage

from thetalock.analysis import cores
from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.cleaning.epoching import Epochs, detrended
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.phosphene.cleaning import PRESTIMULUS_MS, clean_before, clean_response
from thetalock.analysis.phosphene.correlations import RatingLink, link
from thetalock.analysis.phosphene.pulse_phase import with_phase
from thetalock.analysis.phosphene.ratings import Ratings
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices, Samples
from thetalock.model.errors import InputError

SHOWN_MS = (-200.0, 1000.0)
WAVELET_HZ, WAVELET_CYCLES = np.linspace(2.0, 50.0, 40), np.linspace(3.0, 8.0, 40)
WAVELET_REACH_MS = 3e3 * WAVELET_CYCLES / (2 * np.pi * WAVELET_HZ)  # three SDs
BEFORE_MS, AFTER_MS = np.arange(-800.0, 0.0, 20.0), np.arange(0.0, 1001.0, 20.0)
SPECTRUM_HZ = np.arange(20, 501) / 10
PHASE_MS = sum(PRESTIMULUS_MS) / 2  # the moment that the FFT's phases are given for
SMOOTH_MS = 20.0
_LEAST_PHASES = 10
_OF_TRIAL = ["recording", "step", "block", "sample", "site", "condition", "rating", "target_deg"]
_SPARE_MS = 10.0  # where epochs end before the gap depends on the recording's rate


@dataclass(frozen=True, eq=False)
class Prestimulus:
    """From samples before the pulse alone."""

    ratings: Ratings
    spectrum_z: Floats  # channels × SPECTRUM_HZ
    witpc_z: Floats  # channels × SPECTRUM_HZ
    power_z: Samples  # channels × WAVELET_HZ × BEFORE_MS
    voltage_z: Floats  # channels × times, from SHOWN_MS[0] to just before the gap
    log_spectra: Floats  # (high, low) × SPECTRUM_HZ, the cluster's mean
    band_z: Floats  # (alpha, beta), of the cluster's mean power
    band_r: Floats  # the same as Spearman's r, without the drift
    bands_uv: Floats  # trials × (alpha, beta): the cluster's amplitude
    phases_rad: np.ndarray[tuple[int, ...], np.dtype[np.float16]]  # trials × cluster × alpha


@dataclass(frozen=True, eq=False)
class AtPulse:
    """The rating against the alpha phase at the pulse's own moment."""

    trials: pd.DataFrame  # `rating`, `phase_deg`, `phase_by` and `phase_of`
    witpc_z: float
    best_deg: float  # where ratings are highest
    link: RatingLink  # of the rating with a cosine at that phase


@dataclass(frozen=True, eq=False)
class PhospheneResponse:
    times_ms: Floats
    erp_uv: Floats  # (high, low) × channels × times; NaN without such trials
    voltage_z: Floats  # channels × times
    power_z: Samples  # channels × WAVELET_HZ × AFTER_MS


@dataclass(frozen=True, eq=False)
class PhospheneResult:
    names: list[str]
    cluster: list[str]
    gap_ms: tuple[float, float]
    before: Prestimulus
    after: PhospheneResponse | None
    cleaned: list[Cleaned] = field(default_factory=list)  # before the pulse, then the response
    trouble: str = ""  # why there is no response
    at_pulse: AtPulse | None = None
    # Those kept before the pulse, with `phase_deg`, `amplitude_uv` of alpha and that of beta.
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    projected: PhospheneResponse | None = None  # its potentials, without a fitted decay's map

    @property
    def sheets(self) -> list[Sheet]:
        return [each.sheet for each in self.cleaned]


def analyse_phosphene(data: Dataset, rows: pd.DataFrame, site: str) -> PhospheneResult:
    """What happens after the pulse cannot even cost the results from before it."""
    if rows["rating"].nunique() < 2:
        raise InputError("Every pulse has the same rating, so there is nothing to explain.")
    cleaner = clean_before(data, rows, site)
    names, cleaned = cleaner.epochs.names, [cleaner.record]
    before, after, trouble = measure_before(cleaner.epochs, data.settings), None, ""
    dropped = [item.key for item in cleaner.sheet.removed("channel")]
    kept = with_phase(data, cleaner.epochs.rows, dropped)
    at_pulse, (alpha_uv, beta_uv) = measure_at_pulse(kept, data.settings), before.bands_uv.T
    trials = kept[kept.columns.intersection(_OF_TRIAL)].assign(
        phase_deg=kept.get("phase_deg", np.nan), amplitude_uv=alpha_uv, beta_amplitude_uv=beta_uv
    )
    settings = data.settings.phosphene
    gap_ms = data.past_burst(settings.gap_ms)
    projected = None
    del cleaner  # a long visit's epochs are not held twice
    try:
        cleaner = clean_response(data, rows, site)
    except InputError as error:
        trouble = str(error)
    else:
        after = measure_response(cleaner.epochs, data.settings, gap_ms[1])
        if decay := cleaner.record.decay:
            for trial in cleaner.epochs.uv:
                trial -= np.outer(decay[0], decay[1] @ trial)
            erp_uv, voltage_z = _potentials(cleaner.epochs, data.settings)
            projected = replace(after, erp_uv=erp_uv, voltage_z=voltage_z)
        cleaned.append(cleaner.record)
    cluster = [names[n] for n in pick(names, settings.cluster, "phosphene.cluster")]
    return PhospheneResult(
        names, cluster, gap_ms, before, after, cleaned, trouble, at_pulse, trials, projected
    )


def measure_at_pulse(rows: pd.DataFrame, settings: AnalysisSettings) -> AtPulse | None:
    if "phase_deg" not in rows or len(rows := rows.dropna(subset="phase_deg")) < _LEAST_PHASES:
        return None
    ratings, phases_rad = Ratings.of(rows, settings), np.radians(rows[["phase_deg"]].to_numpy())
    z = ratings.witpc().of(phases_rad)[1]
    best = (ratings.steady - ratings.steady.mean()) @ np.exp(1j * phases_rad[:, 0])
    trials = rows[["rating", "phase_deg", "phase_by", "phase_of"]]
    own = link(ratings.values, np.c_[np.cos(phases_rad), np.sin(phases_rad)], ratings.basis)
    return AtPulse(trials, float(z[0]), float(np.angle(best, deg=True) % 360), own)


def measure_before(epochs: Epochs, all_settings: AnalysisSettings) -> Prestimulus:
    settings, ratings = all_settings.phosphene, Ratings.of(epochs.rows, all_settings)
    regression, witpc = ratings.regression(), ratings.witpc()
    cluster = pick(epochs.names, settings.cluster, "phosphene.cluster")
    span, kernel = epochs.span(PRESTIMULUS_MS), fourier_kernel(epochs.rate_hz)

    def spectra_of(channel: int) -> np.ndarray[tuple[int, ...], np.dtype[np.complex64]]:
        return np.asarray((detrended(epochs.uv[:, channel, span]) @ kernel).view(np.complex64))

    def scores(channel: int) -> tuple[Floats, Floats]:
        spectra = spectra_of(channel)
        return regression.of(np.abs(spectra))[1], witpc.of(np.angle(spectra))[1]

    spectrum_z, witpc_z = zip(*cores.each(scores, range(len(epochs.names))), strict=True)
    spectra = np.stack(list(map(spectra_of, cluster)), axis=1)
    logs = np.log10(np.abs(spectra) ** 2 + 1e-20).mean(axis=1)
    ranks = scipy.stats.rankdata(np.c_[ratings.values, in_bands(logs, all_settings)], axis=0)
    widths_hz = np.ptp([settings.alpha_hz, settings.beta_hz], axis=1)
    return Prestimulus(
        ratings=ratings,
        spectrum_z=np.array(spectrum_z),
        witpc_z=np.array(witpc_z),
        power_z=_power_z(epochs, BEFORE_MS, ratings),
        voltage_z=_voltage_z(epochs, (SHOWN_MS[0], settings.gap_ms[0] - _SPARE_MS), ratings),
        log_spectra=ratings.halves() @ logs,
        band_z=regression.of(in_bands(logs, all_settings))[1],
        band_r=np.array([link(ranks[:, 0], ranks[:, [n]], ratings.basis).r for n in (1, 2)]),
        bands_uv=np.sqrt(2 * widths_hz * in_bands((np.abs(spectra) ** 2).mean(1), all_settings)),
        phases_rad=np.angle(spectra[..., within(SPECTRUM_HZ, settings.alpha_hz)]).astype("f2"),
    )


def measure_response(
    epochs: Epochs, settings: AnalysisSettings, gap_end_ms: float | None = None
) -> PhospheneResponse:
    """Its wavelets are cut short at the gap, so that power before the pulse cannot reach in."""
    later = epochs.span((gap_end_ms or settings.phosphene.gap_ms[1], np.inf))
    response = replace(epochs, uv=epochs.uv[..., later], times_ms=epochs.times_ms[later])
    power_z = _power_z(response, AFTER_MS, Ratings.of(epochs.rows, settings))
    times_ms = epochs.times_ms[epochs.span(SHOWN_MS)]
    return PhospheneResponse(times_ms, *_potentials(epochs, settings), power_z)


def _potentials(epochs: Epochs, settings: AnalysisSettings) -> tuple[Floats, Floats]:
    """The ERPs of high and low ratings, and the voltage's z."""
    ratings = Ratings.of(epochs.rows, settings)
    # Channel by channel, so that a long visit's epochs are not held twice.
    halves, channels = ratings.halves(), epochs.uv[..., epochs.span(SHOWN_MS)].swapaxes(0, 1)
    erp_uv = np.stack([halves @ of for of in channels], axis=1)
    return erp_uv, _voltage_z(epochs, SHOWN_MS, ratings)


@cache
def fourier_kernel(rate_hz: float) -> Samples:
    """Times × SPECTRUM_HZ as complex pairs: the padded Hamming FFT, whose square is in µV²/Hz."""
    times_ms = np.arange(PRESTIMULUS_MS[0], PRESTIMULUS_MS[1] + 1e-6, 1e3 / rate_hz)
    seconds = (times_ms - PHASE_MS) / 1e3
    window = np.hamming(len(seconds))
    window *= np.sqrt(2 / (rate_hz * window @ window))
    waves = window[:, None] * np.exp(-2j * np.pi * np.outer(seconds, SPECTRUM_HZ))
    return np.asarray(waves.astype(np.complex64).view(np.float32))


@lru_cache(2)
def wavelet_kernel(
    first_ms: float, count: int, rate_hz: float, centres_ms: tuple[float, ...]
) -> Samples:
    """Times × (WAVELET_HZ × centres) as complex pairs: MNE's wavelets, cut at the epoch's ends."""
    wavelets = mne.time_frequency.morlet(rate_hz, WAVELET_HZ, WAVELET_CYCLES, zero_mean=True)
    centres = np.round((np.array(centres_ms) - first_ms) * rate_hz / 1e3).astype(int)
    lags = centres - np.arange(count)[:, None]
    parts = [
        np.pad(w.astype(np.complex64), 1)[np.clip(lags + len(w) // 2 + 1, 0, len(w) + 1)]
        for w in wavelets
    ]
    return np.asarray(np.hstack(parts).view(np.float32))


def in_bands(spectra: Floats, settings: AnalysisSettings) -> Floats:
    """The last axis, SPECTRUM_HZ, becomes (alpha, beta)."""
    bands = settings.phosphene.alpha_hz, settings.phosphene.beta_hz
    return np.stack([spectra[..., within(SPECTRUM_HZ, b)].mean(axis=-1) for b in bands], axis=-1)


def within(axis: Floats, bounds: tuple[float, float]) -> Indices:
    return np.flatnonzero((axis >= bounds[0] - 1e-6) & (axis <= bounds[1] + 1e-6))


def _voltage_z(epochs: Epochs, window_ms: tuple[float, float], ratings: Ratings) -> Floats:
    regression = ratings.regression()
    width = round(SMOOTH_MS * epochs.rate_hz / 1e3) | 1
    channels = epochs.uv[..., epochs.span(window_ms)].swapaxes(0, 1)
    scores = cores.each(lambda of: regression.of(ndimage.uniform_filter1d(of, width))[1], channels)
    return np.array(list(scores))


def _power_z(epochs: Epochs, centres_ms: Floats, ratings: Ratings) -> Samples:
    """A baseline that all trials share leaves their ranks as they are, so none is computed.

    A trial's own would cancel an effect before the pulse, and mirror it after.
    """
    regression = ratings.regression()
    times_ms = epochs.times_ms[::2]  # the band ends far below half the rate
    kernel = wavelet_kernel(times_ms[0], len(times_ms), epochs.rate_hz / 2, tuple(centres_ms))

    def channel_z(trials_uv: Samples) -> Floats:
        # A wavelet that is cut short responds to a level, such as the baseline leaves.
        return regression.of(np.abs((detrended(trials_uv) @ kernel).view(np.complex64)))[1]

    scores = np.array(list(cores.each(channel_z, epochs.uv[..., ::2].swapaxes(0, 1))), np.float32)
    return scores.reshape(-1, len(WAVELET_HZ), len(centres_ms))
