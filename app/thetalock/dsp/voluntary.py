"""When a muscle's own activity stops and starts: the silent period, and the onset after a cue.

A change is placed where the running sum of its evidence turns, which needs no smoothing and so
moves no edge.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from thetalock.dsp.hum import mains
from thetalock.model.arrays import Floats, Mask

SILENT_UNTIL_S = 0.5  # after the pulse: the longest sweep that is searched
REACTION_S = (-0.2, 1.5)  # around a cue
_LOBE_MS = 2.0  # of the filter, which passes 60 to 250 Hz and no slow wave
_FILTER_MS = 3 * _LOBE_MS
_LAG_MS = 1.5  # by which it shows an edge late
_HUM_HZ = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0)
_POWER_MS = 15.0
_SILENT_SHARE, _MOST_SHARE = 0.4, 1.5  # of the mean rectified activity before the stimulus
_SILENCE_EVIDENCE_MS = 8.0  # about 25 ms of silence
_RETURN_EVIDENCE_MS = 14.0  # about 30 ms of usual activity, so that a brief burst ends no silence
_LATEST_START_MS = 40.0  # after the MEP's window
_BURST_MS, _LEAST_BURST_UV = 30.0, 8.0
_STIR_MS = 12.0  # activity this near to a stimulus may go on beneath it
_GARVEY_SPREAD, _GARVEY_SAMPLES, _GARVEY_RETURN_MS = 2.66, 5, 5.0


class ContractedSweep(NamedTuple):
    """A contracted muscle around a stimulus."""

    time_ms: Floats  # from the test pulse
    emg_uv: Floats  # as recorded, less its offset
    activity_uv: Floats  # rectified, without hum and slow waves
    before: Mask  # the contraction ahead of the stimulus


def sweep_of(
    time_ms: Floats, emg_uv: Floats, rate_hz: float, until_ms: float
) -> ContractedSweep | None:
    """Up to its first lost sample. The contraction is judged `until_ms`."""
    kept = slice(_unbroken(emg_uv))
    before = ((time_ms <= until_ms) & (time_ms >= time_ms[0] + _FILTER_MS))[kept]
    if before.sum() < _BURST_MS * rate_hz / 1e3:  # too little to tell how strong it was
        return None
    emg_uv = emg_uv[kept] - emg_uv[kept][before].mean()
    activity_uv = np.sqrt(_power(emg_uv, rate_hz, before, 0.05))
    activity_uv[: before.argmax()] = np.nan  # the filter is still filling
    return ContractedSweep(time_ms[kept], emg_uv, activity_uv, before)


def silent_until_ms(sweep: ContractedSweep, window_ms: tuple[float, float], railed: Mask) -> float:
    """When the activity returns.

    NaN unless it was steady before, a clear silence follows the MEP's window, and its end is seen.
    """
    time_ms, _, activity_uv, before = sweep
    share = np.minimum(activity_uv / max(activity_uv[before].mean(), 1e-9), _MOST_SHARE)
    after = time_ms >= window_ms[0]
    for_silence_ms = (_SILENT_SHARE - share) * (time_ms[1] - time_ms[0])
    # Where the contraction has such pauses by itself, one after the pulse says nothing.
    if not after.any() or _rise(for_silence_ms[before]).max() > 0.6 * _SILENCE_EVIDENCE_MS:
        return math.nan
    time_ms, share, railed = time_ms[after], share[after], railed[after]
    evidence_ms = np.cumsum(for_silence_ms[after])
    is_silent = _rise(for_silence_ms[after]) >= _SILENCE_EVIDENCE_MS
    if not is_silent.any():
        return math.nan
    start = int(evidence_ms[: is_silent.argmax()].argmin())
    since = evidence_ms[start:]
    is_back = np.maximum.accumulate(since) - since >= _RETURN_EVIDENCE_MS
    if not is_back.any() or time_ms[start] > window_ms[1] + _LATEST_START_MS:
        return math.nan
    end = start + int(since[: is_back.argmax()].argmax())
    # An amplifier at its rail is silent too, and so nearly is a contraction that drowns in noise.
    last = (time_ms > time_ms[end] - _POWER_MS) & (time_ms <= time_ms[end])
    if railed[last].any() or share[start : end + 1].mean() > 0.75 * _SILENT_SHARE:
        return math.nan
    return float(time_ms[end] - _LAG_MS)


def garvey_silence_ms(time_ms: Floats, mean_uv: Floats, from_ms: float) -> tuple[float, float]:
    """The start and end of the silence in a mean of rectified sweeps, after Garvey et al. 2001."""
    before_uv = mean_uv[(time_ms < -5) & np.isfinite(mean_uv)]
    after = (time_ms >= from_ms) & np.isfinite(mean_uv)
    count = round(_GARVEY_RETURN_MS / (time_ms[1] - time_ms[0]))
    if len(before_uv) < 2 or after.sum() <= max(count, _GARVEY_SAMPLES):
        return math.nan, math.nan
    limit_uv = before_uv.mean() - _GARVEY_SPREAD * np.abs(np.diff(before_uv)).mean()
    time_ms, below = time_ms[after], mean_uv[after] < limit_uv
    starts = np.flatnonzero(sliding_window_view(below, _GARVEY_SAMPLES).all(axis=1))
    ahead = sliding_window_view(~below, count)
    ends = np.flatnonzero(ahead[:, 0] & (ahead.mean(axis=1) >= 0.5))
    if not len(starts) or not len(ends := ends[ends > starts[0]]):
        return math.nan, math.nan
    return float(time_ms[starts[0]]), float(time_ms[ends[0]])


def reaction_ms(
    time_ms: Floats,
    emg_uv: Floats,
    rate_hz: float,
    rest_uv: float,
    stimuli_ms: Iterable[Iterable[float]] = (),
) -> float:
    """The onset of the first lasting burst. Times count from the cue.

    Each of `stimuli_ms` spans a stimulus and its MEP. NaN without a burst, if the muscle ranged
    over `rest_uv` before the cue, or if a stimulus may hide the onset.
    """
    kept = slice(_unbroken(emg_uv))
    time_ms, emg_uv = time_ms[kept], emg_uv[kept]
    hidden = np.zeros(len(time_ms), bool)
    for from_ms, until_ms in stimuli_ms:
        hidden |= (time_ms >= from_ms - _LOBE_MS) & (time_ms <= until_ms + _FILTER_MS)
    before, count = _longest_run((time_ms < 0) & ~hidden), round(_BURST_MS * rate_hz / 1e3)
    if before.sum() < 2 * count or (time_ms >= 0).sum() < count:
        return math.nan
    resting_uv = emg_uv[before]
    if np.ptp(resting_uv - mains(resting_uv, rate_hz, len(resting_uv), 0).sum(axis=0)) > rest_uv:
        return math.nan
    before &= time_ms >= time_ms[before][0] + _FILTER_MS
    power = _power(emg_uv, rate_hz, before, 1.0)
    noise = max(power[before].mean(), (_LEAST_BURST_UV / 6) ** 2)
    after = time_ms >= 0
    time_ms, power, hidden = time_ms[after], power[after], hidden[after]
    is_high = (power > max(9 * noise, _LEAST_BURST_UV**2)) & ~hidden
    lasts = np.flatnonzero(sliding_window_view(is_high, count).mean(axis=1) >= 0.5)
    if not len(lasts):
        return math.nan
    sure = lasts[0] + count
    evidence = np.cumsum(np.where(hidden, 0.0, np.minimum(power / noise, 12.0) - 4.0)[:sure])
    onset, stir = int(evidence.argmin()), round(_STIR_MS * rate_hz / 1e3)
    if not onset or hidden[max(0, onset - stir) : onset + 2].any():
        return math.nan
    # A pulse silences a burst that had just begun, and what follows is then no onset.
    for first in np.flatnonzero(np.diff(hidden[:onset].astype(int)) > 0):
        if is_high[max(0, first - stir) : first + 1].mean() > 0.25:
            return math.nan
    return float(time_ms[onset] - _LAG_MS / 2)


def _rise(steps: Floats) -> Floats:
    """How far their running sum stands above its lowest so far."""
    total = np.cumsum(steps)
    return np.asarray(total - np.minimum.accumulate(total))


def _unbroken(emg_uv: Floats) -> int:
    """How many samples come before the first that is lost."""
    return int(np.append(np.isfinite(emg_uv), False).argmin())


def _longest_run(mask: Mask) -> Mask:
    runs = np.cumsum(~mask)
    return np.asarray(mask & (runs == np.bincount(runs[mask], minlength=1).argmax()))


def _power(emg_uv: Floats, rate_hz: float, before: Mask, quiet_share: float) -> Floats:
    """The square of the fast activity. Hum is learnt where the muscle is quiet.

    Stretches under `quiet_share` of the power `before` all count alike for that.
    """
    lobe = max(1, round(_LOBE_MS * rate_hz / 1e3))
    kernel = np.repeat([1.0, -2.0, 1.0], lobe) / lobe
    fast_uv = np.convolve(np.pad(emg_uv, (len(kernel) - 1, 0), "edge"), kernel, "valid")
    time_s = np.arange(len(fast_uv)) / rate_hz
    turns = np.exp(2j * np.pi * np.outer(time_s, [hz for hz in _HUM_HZ if hz < 0.48 * rate_hz]))
    turns = np.hstack([turns, turns[:, :2] * (time_s - time_s.mean())[:, None]])  # mains wanders
    waves, left_uv = np.hstack([turns.real, turns.imag]), fast_uv
    for _ in range(3):
        local = uniform_filter1d(left_uv**2, round(_POWER_MS * rate_hz / 1e3))
        weights = np.maximum(local, quiet_share * np.mean(left_uv[before] ** 2) + 1e-12) ** -0.5
        sizes = np.linalg.lstsq(waves * weights[:, None], fast_uv * weights, rcond=None)[0]
        left_uv = fast_uv - waves @ sizes
    return np.asarray(left_uv**2)
