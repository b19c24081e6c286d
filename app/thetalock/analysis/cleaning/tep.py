"""The cleaning of TMS-evoked potentials: the pulse's tail, then TESA's two rounds of ICA."""

from functools import partial

import numpy as np
import pandas as pd
import scipy

from thetalock.analysis.cleaning import components
from thetalock.analysis.cleaning.cleaner import Cleaner, pick
from thetalock.analysis.cleaning.epoching import Recipe
from thetalock.analysis.cleaning.pulse_gaps import Traces, fill_cubic
from thetalock.analysis.data.dataset import Dataset

RATE_HZ, HALF_S = 1000.0, 2.0
CHANNEL_WINDOW_MS, FIRST_ROUND_MS, NOTCH_HALF_WIDTH_HZ = (20.0, 300.0), 200.0, 2.0
_SECOND_ROUND = (
    *(components.TMS_MUSCLE, *components.EYES, components.MUSCLE),
    *(components.ELECTRODE, components.HEARTBEAT),
)


def clean_evoked(
    data: Dataset, rows: pd.DataFrame, site: str, name: str = "evoked"
) -> tuple[Cleaner, float]:
    """With the largest average just after the gap, before any artifact was removed.

    All rows go through the same filters, so that cleaning cannot make their conditions differ.
    """
    settings, gap_ms = data.settings.evoked, data.past_burst(data.settings.evoked.gap_ms)
    recipe = Recipe(HALF_S, RATE_HZ, gap_ms, settings.baseline_ms, _zero)
    cleaner = Cleaner(data, rows, recipe, f"{name}/{site}")
    epochs = cleaner.epochs
    near = pick(epochs.names, settings.site_channels, "evoked.site_channels")
    gap, after = epochs.span(gap_ms), epochs.span((gap_ms[1] + 1, gap_ms[1] + 10))
    epochs.uv[..., gap] = 0.0
    cleaner.drop_channels(CHANNEL_WINDOW_MS, settings.site_channels)
    peaks_uv = np.array([np.abs(trial).max(axis=1)[cleaner.good].max() for trial in epochs.uv])
    cleaner.drop_epochs(peaks_uv, settings.reject_uv, compared=True)
    early = np.array([trial[cleaner.good, after] for trial in epochs.uv])
    groups = epochs.rows.groupby("condition").indices.values()
    after_gap_uv = max(float(np.abs(early[trials].mean(axis=0)).max()) for trials in groups)

    windows_ms = list(map(data.past_burst, settings.windows_ms))
    lacking = [name for name in settings.site_channels if name not in data.eeg.montage]
    cleaner.follow_probe([near] * len(windows_ms), windows_ms, lacking)
    cleaner.remove_pulse_tails()
    epochs.uv[..., gap] = 0.0
    # Fitted on whole epochs, the brief artifacts are outvoted and come out mixed with EEG.
    near_ms = data.past_burst((-FIRST_ROUND_MS, FIRST_ROUND_MS))
    cleaner.remove_components(1, "fastica", [components.TMS_MUSCLE], settings.band_hz[1], near_ms)
    notch_hz = data.settings.mains_hz + np.array([-1, 1]) * NOTCH_HALF_WIDTH_HZ
    # As in TESA, "order 4" is the band filter's own order: two poles at each edge.
    band = scipy.signal.butter(2, settings.band_hz, "bandpass", fs=RATE_HZ, output="sos")
    notch = scipy.signal.butter(2, notch_hz, "bandstop", fs=RATE_HZ, output="sos")
    sections = np.vstack([band, notch])
    cleaner.filter_in_time(
        partial(scipy.signal.sosfiltfilt, sections, padtype="even", padlen=round(RATE_HZ))
    )
    cleaner.remove_components(2, "infomax", _SECOND_ROUND, settings.band_hz[1])
    for trial in epochs.uv:
        fill_cubic(trial, gap, RATE_HZ)
    cleaner.finish()
    return cleaner, after_gap_uv


def _zero(traces: Traces, gap: slice, rate_hz: float) -> None:
    traces[:, gap] = 0.0
