"""The frequency of the mains where a recording was made."""

from dataclasses import replace

import numpy as np

from thetalock.analysis.data.dataset import Dataset
from thetalock.store.record.files import UNREADABLE

_MAINS_HZ = (50.0, 60.0)
_STRETCH_S, _LEAST_STRETCHES, _MOST_STRETCHES = 1.0, 2, 30
_REACH_HZ = 13.0  # from their middle: only these frequencies are looked at
_LEAST_PEAK = 10.0  # times the power of the frequencies beside it


def mains_hz(data: Dataset) -> float | None:
    """As the protocol states it, or else as the samples show it. None if they do not."""
    if "mains_hz" in data.settings.model_fields_set:
        return data.settings.mains_hz
    try:
        stretches = _quiet_stretches(data)
    except UNREADABLE:
        return None  # whatever needs those samples says so
    if len(stretches) < _LEAST_STRETCHES:
        return None
    size = len(stretches[0])
    hz = np.fft.rfftfreq(size, 1 / data.eeg.rate_hz)
    near, taper = np.abs(hz - np.mean(_MAINS_HZ)) < _REACH_HZ, np.hanning(size + 1)[:-1]
    spectra = (np.fft.rfft((each - each[0]).T * taper)[:, near].T for each in stretches)
    hz, power = hz[near], np.sum([np.abs(each) ** 2 for each in spectra], axis=0)
    power = power[:, (power > 0).all(axis=0)]  # without flat channels
    if not power.size:
        return None
    peaks = {}
    for each in _MAINS_HZ:
        away = np.abs(hz - each)
        beside = np.median(power[(away > 1.5) & (away < 7.5)], axis=0)
        peaks[each] = np.quantile(power[away.argmin()] / beside, 0.75)
    found = [each for each, peak in peaks.items() if peak > _LEAST_PEAK]
    return found[0] if len(found) == 1 else None


def with_mains(data: Dataset) -> Dataset:
    """So that a notch falls where the hum is."""
    found = mains_hz(data) if data.eeg.montage.scalp.any() else None
    own = data.settings.model_copy(update={"mains_hz": found}) if found else data.settings
    return replace(data, settings=own)


def _quiet_stretches(data: Dataset) -> list[np.ndarray]:
    """Whole ones without a stimulus, since a burst at 50 Hz would pass for mains."""
    eeg, size = data.eeg, round(_STRETCH_S * data.eeg.rate_hz)
    quiet = np.ones(eeg.samples // size, bool)
    for at, end in zip(data.burst_samples, data.burst_ends + 0.1 * eeg.rate_hz, strict=True):
        quiet[max(int(at // size), 0) : max(int(end // size) + 1, 0)] = False
    starts = np.flatnonzero(quiet) * size
    chosen = starts[:: max(len(starts) // _MOST_STRETCHES, 1)].tolist()
    stretches = (eeg.read(start, start + size) for start in chosen)
    return [each for each in stretches if np.isfinite(each).all()]
