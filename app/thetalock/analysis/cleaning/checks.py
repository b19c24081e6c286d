"""Warnings about what cleaning would otherwise do without a word."""

import math

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.model.arrays import Mask

LEAST_TRIALS = 3  # for a condition to be averaged
_LEAST_TO_COMPARE = 5  # with fewer, a permutation test can hardly reach p < 0.05
_SEARCHED_MS = (-300.0, 300.0)
_DECAY_MS = 5.0  # what peaks this soon after the gap is the pulse's own tail
_LEAST_UV, _TIMES_USUAL, _SAME_MS = 300.0, 10.0, 10.0
_WIDEST_GAP_MS = (-40, 100)


def stray_artifacts(
    epochs: Epochs, good: Mask, gap_ms: tuple[float, float], burst_ms: float, key: str
) -> list[str]:
    """A pulse's artifact at one latency outside the gap means that the markers are off.

    `gap_ms` is longer than the setting `key` by `burst_ms`.
    """
    searched = epochs.during(_SEARCHED_MS) & ~epochs.during(gap_ms)
    times_ms, found = epochs.times_ms[searched], []
    sizes_uv = np.array([np.abs(trial[:, searched][good]).max(axis=0) for trial in epochs.uv])
    peaks_uv, peaks_ms = sizes_uv.max(axis=1), times_ms[sizes_uv.argmax(axis=1)]
    large = peaks_uv > np.maximum(_LEAST_UV, _TIMES_USUAL * np.median(sizes_uv, axis=1))
    large &= (peaks_ms < gap_ms[0]) | (peaks_ms > gap_ms[1] + _DECAY_MS)
    for condition, trials in epochs.rows.groupby("condition").indices.items():
        if not len(hit := trials[large[trials]]):
            continue
        at_ms = float(np.median(peaks_ms[hit]))
        hit = hit[np.abs(peaks_ms[hit] - at_ms) <= _SAME_MS]
        if len(hit) < max(LEAST_TRIALS, len(trials) / 3):
            continue
        wider = (
            math.floor(min(gap_ms[0], peaks_ms[hit].min() - 4)),
            math.ceil(round(max(gap_ms[1], peaks_ms[hit].max() + 10) - burst_ms, 6)),
        )
        fits = _WIDEST_GAP_MS[0] <= wider[0] and wider[1] <= _WIDEST_GAP_MS[1]
        latency = f"{at_ms:.0f} ms".replace("-", "−")
        found.append(
            f"In {len(hit)} of {len(trials)} '{condition}' trials an artifact of "
            f"{np.median(peaks_uv[hit]):,.0f} µV lies at {latency}, outside {key}. If it is the "
            f"pulse, the markers come {'late' if at_ms < 0 else 'early'}: give the true times as "
            "onset_s in the table of trials"
            + (f", or set {key} = [{wider[0]}, {wider[1]}]." if fits else ".")
        )
    return found


def thinned_conditions(conditions: pd.Series, kept: Mask, *, compared: bool) -> list[str]:
    """`compared` says that the conditions are averaged and set against each other."""
    found = []
    for condition, flags in pd.Series(kept).groupby(conditions.to_numpy()):
        left, had = int(flags.sum()), len(flags)
        start = f"Cleaning left {left} of {had} '{condition}' trials"
        if compared and left < LEAST_TRIALS:
            found.append(f"{start}, too few: the condition and its contrast are left out.")
        elif compared and left < min(had, _LEAST_TO_COMPARE):
            found.append(f"{start}, too few for its contrast to show anything.")
        elif 2 * left < had:
            found.append(f"{start}. Check why in the cleaning table.")
    return found
