"""Two cleanings of each trial: of what came before the pulse, and of the response."""

from functools import partial

import mne
import numpy as np
import pandas as pd

from thetalock.analysis import cores
from thetalock.analysis.cleaning import components
from thetalock.analysis.cleaning.cleaner import Cleaner, pick
from thetalock.analysis.cleaning.epoching import Recipe, read_before
from thetalock.analysis.cleaning.medians import median
from thetalock.analysis.cleaning.pulse_gaps import fill_robust_spline
from thetalock.analysis.data.dataset import Dataset
from thetalock.model.channels import canonical

RATE_HZ, HALF_S = 500.0, 1.5
PRESTIMULUS_MS, AT_PULSE_MS = (-1000.0, -50.0), (-200.0, 300.0)
_FIRST_PEAKS_MS = 40.0  # past the gap: the window that a decay threatens most
BEFORE = "before the pulse"


def clean_before(data: Dataset, rows: pd.DataFrame, site: str) -> Cleaner:
    """Filter, channels, trials and ICA all rest on the second before the gap, and on no more."""
    settings, name = data.settings.phosphene, f"phosphene/{site}".rstrip("/") + f", {BEFORE}"
    cleaner = Cleaner(data, rows, _recipe(data, -PRESTIMULUS_MS[0] / 1e3), name, read_before)
    _drop_channels_and_trials(cleaner, data)
    cleaner.average_reference()
    cleaner.remove_components(1, "infomax", components.EYES, settings.band_hz[1])
    cleaner.finish()
    return cleaner


def clean_response(data: Dataset, rows: pd.DataFrame, site: str) -> Cleaner:
    settings = data.settings.phosphene
    cleaner = Cleaner(data, rows, _recipe(data, HALF_S), f"phosphene/{site}")
    cleaner.epochs.subtract_baseline(settings.baseline_ms)
    _drop_channels_and_trials(cleaner, data)
    keys = list(map(canonical, cleaner.epochs.names))
    sites = [(settings.early_channel,), (settings.late_channel,), settings.cluster]
    picks = [[n for n, key in enumerate(keys) if key in set(map(canonical, of))] for of in sites]
    end_ms = data.past_burst(settings.gap_ms)[1]
    windows_ms = [settings.early_ms, settings.late_ms, (end_ms, end_ms + _FIRST_PEAKS_MS)]
    cleaner.follow_probe(picks, windows_ms)
    cleaner.remove_pulse_tails()
    classes = (components.TMS_MUSCLE, *components.EYES)
    cleaner.remove_components(1, "infomax", classes, settings.band_hz[1])
    cleaner.finish()
    return cleaner


def _recipe(data: Dataset, half_s: float) -> Recipe:
    settings = data.settings.phosphene
    taps = mne.filter.create_filter(None, RATE_HZ, *settings.band_hz, verbose="error")
    gap_ms = data.past_burst(settings.gap_ms)
    return Recipe(half_s, RATE_HZ, gap_ms, settings.baseline_ms, fill_robust_spline, taps)


def _drop_channels_and_trials(cleaner: Cleaner, data: Dataset) -> None:
    settings, epochs = data.settings.phosphene, cleaner.epochs
    pick(epochs.names, settings.cluster, "phosphene.cluster")
    spared = (*settings.cluster, settings.early_channel, settings.late_channel)
    cleaner.drop_channels(PRESTIMULUS_MS, spared)
    # What every pulse does is removed later. A trial goes if it departs from that.
    span = epochs.span(AT_PULSE_MS if epochs.hold_pulse else PRESTIMULUS_MS)
    median_uv = np.array(
        list(cores.each(partial(median, axis=0), epochs.uv[..., span].swapaxes(0, 1)))
    )
    departures = ((trial[:, span] - median_uv)[cleaner.good] for trial in epochs.uv)
    peaks_uv = np.array([np.abs(uv - uv.mean(axis=0)).max() for uv in departures], float)
    cleaner.drop_epochs(peaks_uv, settings.reject_uv)
