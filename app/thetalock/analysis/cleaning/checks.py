"""Warnings about what cleaning would otherwise do without a word."""

import pandas as pd

from thetalock.model.arrays import Mask

LEAST_TRIALS = 3  # for a condition to be averaged
_LEAST_TO_COMPARE = 5  # with fewer, a permutation test can hardly reach p < 0.05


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
