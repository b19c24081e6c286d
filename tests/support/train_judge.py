"""The rule on trains of docs/safety.md, by brute force. It shares no code with the program.

A stimulus is the times of its TMS pulses and its percentage of the resting threshold.
"""

import math
from itertools import pairwise

# Wassermann 1998, as printed: seconds at 100, 110 ... 220 %.
PRINTED_S = {
    1: [1800, 1800, 360, 50, 50, 50, 50, 27, 11, 11, 8, 7, 6],
    5: [10, 10, 10, 10, 7.6, 5.2, 3.6, 2.6, 2.4, 1.6, 1.4, 1.6, 1.2],
    10: [5, 5, 4.2, 2.9, 1.3, 0.8, 0.9, 0.8, 0.5, 0.6, 0.4, 0.3, 0.3],
    20: [2.05, 1.6, 1.0, 0.55, 0.35, 0.25, 0.25, 0.15, 0.2, 0.25, 0.2, 0.1, 0.1],
    25: [1.28, 0.84, 0.4, 0.24, 0.2, 0.24, 0.2, 0.12, 0.08, 0.12, 0.12, 0.08, 0.08],
}
SECOND_S = 0.999


def most_pulses(rate_hz, percent):
    rate_hz = next((hz for hz in PRINTED_S if 0.985 * hz < rate_hz <= 1.015 * hz), rate_hz)
    if rate_hz < 1:
        return math.inf
    if percent > 220:
        return 0
    columns = 1 + max(0, math.ceil((percent - 100) / 10))
    if rate_hz > 25:
        return min(5, most_pulses(25, percent))
    row = min(hz for hz in PRINTED_S if hz >= rate_hz)
    return math.floor(min(PRINTED_S[row][:columns]) * rate_hz + 1e-6)


def is_burst(times_s):
    return len(times_s) <= 5 and times_s[-1] - times_s[0] <= 0.5


def is_gentle(stimuli):
    apart = all(b[0] - a[0] >= SECOND_S for (a, _), (b, _) in pairwise(stimuli))
    return apart and all(is_burst(times_s) and percent < 100 for times_s, percent in stimuli)


def stretch_passes(stimuli):
    """Of those that begin in the first of these stimuli, and end in the last."""
    if is_gentle(stimuli):
        return True
    beats = []  # the stimulus, the time and the pulses of each
    for n, (times_s, _) in enumerate(stimuli):
        as_one = is_burst(times_s) and len(stimuli) > 1
        beats += [(n, times_s[0], len(times_s))] if as_one else [(n, at_s, 1) for at_s in times_s]
    percent = max(percent for _, percent in stimuli)
    for first in (i for i, beat in enumerate(beats) if beat[0] == 0):
        for last in (
            j for j, beat in enumerate(beats) if j > first and beat[0] == len(stimuli) - 1
        ):
            pulses = sum(count for *_, count in beats[first : last + 1])
            rate_hz = (pulses - beats[last][2]) / (beats[last][1] - beats[first][1])
            if pulses > most_pulses(rate_hz, percent):
                return False
    return True


def last_passes(stimuli):
    """Whether the last of these may follow the others, if nothing is approved."""
    rests = [
        n for n in range(1, len(stimuli)) if stimuli[n][0][0] - stimuli[n - 1][0][-1] >= 5 - 1e-6
    ]
    train = stimuli[max(rests, default=0) :]
    bursts_s = [times_s[0] for times_s, _ in train if len(times_s) > 1]
    if len(train[-1][0]) > 1 and bursts_s[1:] and bursts_s[-1] - bursts_s[-2] < SECOND_S:
        return False
    return all(stretch_passes(train[first:]) for first in range(len(train)))
