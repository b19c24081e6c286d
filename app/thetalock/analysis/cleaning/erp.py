"""The cleaning of ERPs. Nothing is cut out, unless a stimulator fired within an epoch."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from thetalock.analysis import cores
from thetalock.analysis.cleaning import components
from thetalock.analysis.cleaning.cleaner import Cleaner
from thetalock.analysis.cleaning.epoching import Epochs, Recipe
from thetalock.analysis.cleaning.pulse_gaps import fill_cubic
from thetalock.analysis.data.dataset import Dataset
from thetalock.model.arrays import Floats, Mask, Samples

RATE_HZ, HALF_S = 250.0, 1.5
_NO_GAP_MS = (-0.5, 0.5)  # only tells the cleaner where the response begins
_GROSS_UV, _DECAY_MS = 1000.0, 200.0


def clean_erps(data: Dataset, rows: pd.DataFrame, pulse_samples: Floats) -> Cleaner:
    """`pulse_samples` are those of every TMS and electrical pulse. All rows share the filters."""
    settings, has_pulses = data.settings.erp, bool(len(pulse_samples))
    gap_ms = data.settings.evoked.gap_ms if has_pulses else _NO_GAP_MS
    recipe = Recipe(HALF_S, RATE_HZ, gap_ms, settings.baseline_ms, fill_cubic)
    cleaner = Cleaner(replace(data, burst_samples=pulse_samples), rows, recipe, "erp")
    epochs, used_ms = cleaner.epochs, (settings.baseline_ms[0], end_ms(data))
    sections = scipy.signal.butter(2, settings.band_hz, "bandpass", fs=RATE_HZ, output="sos")
    if settings.band_hz[1] > data.settings.mains_hz - 15:
        notch_hz = data.settings.mains_hz + np.array([-2, 2])
        notch = scipy.signal.butter(2, notch_hz, "bandstop", fs=RATE_HZ, output="sos")
        sections = np.vstack([sections, notch])

    def filter_(trial: Samples) -> None:
        trial[:] = scipy.signal.sosfiltfilt(
            sections, trial, padtype="even", padlen=trial.shape[1] - 1
        )

    cores.for_each(filter_, epochs.uv)
    epochs.subtract_baseline(settings.baseline_ms)

    def peaks_uv() -> Floats:
        """A pulse's decay is no reason to lose its trial."""
        decays = near_pulses(data, epochs, pulse_samples, (gap_ms[0], gap_ms[1] + _DECAY_MS))
        judged = zip(epochs.uv, epochs.during(used_ms) & ~decays, strict=True)
        return np.array([np.abs(uv[cleaner.good][:, at]).max(initial=0.0) for uv, at in judged])

    cleaner.drop_channels(used_ms, [name for each in settings.windows for name in each.channels])
    # The eyes' components are fitted without the worst epochs, and the limit is kept after them.
    fitted = peaks_uv() < max(_GROSS_UV, settings.reject_uv)
    epochs.uv[~fitted & fitted.any()] = 0.0
    cleaner.average_reference()
    cleaner.remove_components(1, "infomax", components.EYES, settings.band_hz[1])
    epochs.subtract_baseline(settings.baseline_ms)
    judged_uv = np.where(fitted, peaks_uv(), max(_GROSS_UV, settings.reject_uv))
    cleaner.drop_epochs(judged_uv, settings.reject_uv)
    cleaner.finish()
    return cleaner


def end_ms(data: Dataset) -> float:
    return max(window.ms[1] for window in data.settings.erp.windows)


def near_pulses(
    data: Dataset, epochs: Epochs, pulse_samples: Floats, around_ms: tuple[float, float]
) -> Mask:
    """Trials × times: whether a pulse lies so that this stretch around it holds the moment."""
    per_ms, pulses = data.eeg.rate_hz / 1e3, np.sort(pulse_samples)
    at = epochs.rows["sample"].to_numpy(float)[:, None] + epochs.times_ms * per_ms
    begun, ended = (np.searchsorted(pulses, at - ms * per_ms) for ms in around_ms)
    return np.asarray(begun > ended)
