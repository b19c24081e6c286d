"""TMS-evoked potentials of one site of one visit: two rounds of ICA, then networks and coupling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

from thetalock.analysis.cleaning import components
from thetalock.analysis.cleaning.checks import LEAST_TRIALS
from thetalock.analysis.cleaning.cleaner import Cleaner, pick
from thetalock.analysis.cleaning.epoching import Epochs, Recipe
from thetalock.analysis.cleaning.pulse_gaps import Traces, fill_cubic
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.evoked import wpli_network
from thetalock.model.arrays import Floats

RATE_HZ, HALF_S = 1000.0, 2.0
SHOWN_MS, CHANNEL_WINDOW_MS = (-100.0, 500.0), (20.0, 300.0)
MUSCLE_UV, NOTCH_HALF_WIDTH_HZ = 150.0, 2.0
FIRST_ROUND_MS = 200.0
_SECOND_ROUND = (
    *(components.BLINK, components.LATERAL_EYE, components.MUSCLE),
    *(components.ELECTRODE, components.HEARTBEAT),
)


@dataclass(frozen=True, eq=False)
class Response:
    """To one condition."""

    average_uv: Floats  # channels × times
    site_trials_uv: Floats  # trials × times
    wpli: Floats  # bands × channels × channels
    amplitude_by_phase: Floats  # couplings × channels × bins


@dataclass(frozen=True, eq=False)
class EvokedResult:
    names: list[str]
    times_ms: Floats
    gap_ms: tuple[float, float]
    responses: dict[str, Response]
    sheet: Sheet
    after_gap_uv: float  # the largest average just after the gap, before any ICA


def analyse_evoked(data: Dataset, rows: pd.DataFrame, site: str) -> EvokedResult:
    cleaner, after_gap_uv = clean_evoked(data, rows, site)
    epochs = cleaner.epochs
    times_ms = epochs.times_ms[epochs.span(SHOWN_MS)]
    responses = measure_evoked(data, epochs)
    return EvokedResult(
        epochs.names, times_ms, _gap_ms(data), responses, cleaner.sheet, after_gap_uv
    )


def clean_evoked(data: Dataset, rows: pd.DataFrame, site: str) -> tuple[Cleaner, float]:
    """All conditions go through the same filters, so that cleaning cannot make them differ."""
    settings, gap_ms = data.settings.evoked, _gap_ms(data)
    recipe = Recipe(HALF_S, RATE_HZ, gap_ms, settings.baseline_ms, _zero)
    cleaner = Cleaner(data, rows, recipe, f"evoked/{site}")
    epochs = cleaner.epochs
    pick(epochs.names, settings.site_channels, "evoked.site_channels")
    gap, after = epochs.span(gap_ms), epochs.span((gap_ms[1] + 1, gap_ms[1] + 10))
    epochs.uv[..., gap] = 0.0
    cleaner.drop_channels(CHANNEL_WINDOW_MS, settings.site_channels)
    peaks_uv = np.array([np.abs(trial[cleaner.good]).max() for trial in epochs.uv])
    cleaner.drop_epochs(peaks_uv, settings.reject_uv, compared=True)
    early = epochs.uv[..., after][:, cleaner.good]
    groups = epochs.rows.groupby("condition").indices.values()
    after_gap_uv = max(float(np.abs(early[trials].mean(axis=0)).max()) for trials in groups)

    # Fitted on whole epochs, the brief artifacts are outvoted and come out mixed with EEG.
    near_ms = (-FIRST_ROUND_MS, FIRST_ROUND_MS + 1e3 * data.burst_s)
    cleaner.remove_components(1, "fastica", [components.TMS_MUSCLE], settings.band_hz[1], near_ms)
    notch_hz = data.settings.mains_hz + np.array([-1, 1]) * NOTCH_HALF_WIDTH_HZ
    # As in TESA, "order 4" is the band filter's own order: two poles at each edge.
    sections = np.vstack(
        [
            signal.butter(2, settings.band_hz, "bandpass", fs=RATE_HZ, output="sos"),
            signal.butter(2, notch_hz, "bandstop", fs=RATE_HZ, output="sos"),
        ]
    )
    for trial in epochs.uv:
        fill_cubic(trial, gap, RATE_HZ)
        trial[:] = signal.sosfiltfilt(sections, trial, padtype="even", padlen=round(RATE_HZ))
        trial[:, gap] = 0.0
    cleaner.remove_components(2, "infomax", _SECOND_ROUND, settings.band_hz[1])
    fill_cubic(epochs.uv, gap, RATE_HZ)
    cleaner.interpolate_channels()
    cleaner.good[:] = True  # the reference is then the same for every subject
    cleaner.average_reference()
    epochs.subtract_baseline(settings.baseline_ms)
    return cleaner, after_gap_uv


def measure_evoked(data: Dataset, epochs: Epochs) -> dict[str, Response]:
    settings, shown = data.settings.evoked, epochs.span(SHOWN_MS)
    site = pick(epochs.names, settings.site_channels, "evoked.site_channels")
    groups = {
        condition: trials
        for condition, trials in epochs.rows.groupby("condition").indices.items()
        if len(trials) >= LEAST_TRIALS
    }
    # wPLI and the modulation index both fall as trials are added, so each condition gives as many.
    fewest = min(map(len, groups.values()), default=0)
    network_span = epochs.span(_past_gap(settings.network_ms, data))
    coupling = epochs.during(_past_gap(settings.coupling_ms, data))
    highest_hz = min(settings.band_hz[1], 0.45 * data.eeg.rate_hz)
    responses = {}
    for condition, trials in groups.items():
        even = trials[np.linspace(0, len(trials) - 1, fewest).round().astype(int)]
        waves = epochs.uv[trials, :, shown]
        responses[condition] = Response(
            waves.mean(axis=0, dtype=np.float64),
            waves[:, site].mean(axis=1, dtype=np.float64),
            wpli_network.wpli((epochs.uv[n, :, network_span] for n in even), RATE_HZ, highest_hz),
            wpli_network.amplitude_by_phase(epochs.uv[..., ::2], even, RATE_HZ / 2, coupling[::2]),
        )
    return responses


def _gap_ms(data: Dataset) -> tuple[float, float]:
    start_ms, end_ms = data.settings.evoked.gap_ms
    return start_ms, end_ms + 1e3 * data.burst_s


def _past_gap(window_ms: tuple[float, float], data: Dataset) -> tuple[float, float]:
    """A burst's windows count from its last pulse."""
    return window_ms[0] + 1e3 * data.burst_s, window_ms[1] + 1e3 * data.burst_s


def _zero(traces: Traces, gap: slice, rate_hz: float) -> None:
    traces[:, gap] = 0.0
