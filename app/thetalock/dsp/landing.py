"""Where a pulse shows in EEG or EMG, live and offline; and whether pulses keep one lag."""

import math
import statistics
from collections import deque

import numpy as np
from numpy.typing import NDArray

from thetalock.model.arrays import Floats, Mask, Samples

Rows = NDArray[np.intp]
_LEAST_SCALP_UV, _LEAST_MUSCLE_UV = 300.0, 30.0  # from one sample to the next
_FULL_STEPS_HZ = 5000.0  # at higher rates an artifact spreads its rise over more samples
_TIMES_USUAL = 12.0
_ACTIVITY_S, _RESPONSE_S, _TIMES_ACTIVITY = 0.1, 0.06, 9.0  # noise reaches 7 times its median
_FIRST_SHARE = 0.25  # of the steepest step: a filter rings ahead of it, but not this much
_OWN_S = 0.002  # an artifact's steep part
_BEFORE_S, _AFTER_S = 0.004, 0.010
_SHARP = 0.75  # usual MEPs reach 0.6, and filtered or ringing artifacts begin at 0.9
# A brief MEP is sharper, but stays within each of these. The shares are of its range.
_MEP_TURN, _MEP_LEAP, _MEP_TAIL, _LEAST_MEP_MS = 1.3, 0.75, 0.35, 1.6
_BEGUN, _ANEW = 0.15, 3.0
_COARSE_HZ, _SHARP_IF_COARSE = 900.0, 1.7  # there an MEP is itself only a few samples long
_LEAST_MUSCLE_HZ = 400.0  # below it, nothing tells the two apart
_AGREEING, _KEPT = 3, 10


def artifact_rows(samples_uv: Samples, rate_hz: float, *, in_muscle: bool = False) -> Floats:
    """The first row that each artifact changes, in samples × channels.

    An artifact is a step that no brain makes. A muscle's response can be as steep, but is round.
    """
    return _firsts(_steep_rows(samples_uv, rate_hz, in_muscle), rate_hz)


def pulse_rows(samples_uv: Samples, rate_hz: float, scalp: Mask, muscles: Mask) -> Floats:
    """As `artifact_rows`: on the scalp, or else in the muscles."""
    return _firsts(_steep_anywhere(samples_uv, rate_hz, scalp, muscles), rate_hz)


def _firsts(rows: Floats, rate_hz: float) -> Floats:
    return rows[np.diff(rows, prepend=-math.inf) > max(2, _OWN_S * rate_hz)]


def _steep_anywhere(samples_uv: Samples, rate_hz: float, scalp: Mask, muscles: Mask) -> Floats:
    rows = _steep_rows(samples_uv[:, scalp], rate_hz, False)
    return rows if len(rows) else _steep_rows(samples_uv[:, muscles], rate_hz, True)


def _steep_rows(samples_uv: Samples, rate_hz: float, in_muscle: bool) -> Floats:
    if not samples_uv.size:
        return np.zeros(0)
    with np.errstate(invalid="ignore"):
        each_uv = np.abs(samples_uv[1:] - samples_uv[:-1])
    finite = np.isfinite(each_uv)
    steps_uv, known = np.where(finite, each_uv, 0).max(axis=1), np.asarray(finite.any(axis=1))
    if known.sum() < 4 or (in_muscle and rate_hz < _LEAST_MUSCLE_HZ):
        return np.zeros(0)
    usual_uv = min(np.median(half) for half in np.array_split(steps_uv[known], 2))
    least_uv = _LEAST_MUSCLE_UV if in_muscle else _LEAST_SCALP_UV
    least_uv = max(least_uv * min(1.0, _FULL_STEPS_HZ / rate_hz), _TIMES_USUAL * float(usual_uv))
    rows = np.flatnonzero(steps_uv > least_uv)
    if in_muscle:
        rows = _of_spikes(samples_uv, steps_uv, rows, rate_hz)
    else:
        rows = rows[steps_uv[rows] >= _FIRST_SHARE * steps_uv.max()]
    # Where an amplifier sends nothing at the pulse, a later step is only the artifact's tail.
    if len(rows) and not known[known.argmax() : rows[0]].all():
        return np.zeros(0)
    return np.asarray(rows + 1, float)


def _of_spikes(samples_uv: Samples, steps_uv: Floats, rows: Rows, rate_hz: float) -> Rows:
    """Those steep rows that turn within a millisecond, by much of the range around them."""
    own, before, after = (max(2, round(s * rate_hz)) for s in (_OWN_S, _BEFORE_S, _AFTER_S))
    ms, kept = max(1, round(rate_hz / 1e3)), np.zeros(len(rows), bool)
    for row in rows[(rows >= before) & (rows < len(steps_uv) - after)]:
        if steps_uv[row] < steps_uv[row - own : row + own + 1].max():
            continue
        if _is_amid_activity(steps_uv, row, rate_hz):
            continue
        around_uv = samples_uv[row - before : row + after + 1]
        channel = np.nanargmax(np.abs(around_uv[before + 1] - around_uv[before]))
        near_uv = around_uv[max(0, before - 2 * ms) : before + 3 * ms + 1, channel]
        turn_uv = np.abs(near_uv[2 * ms :] - 2 * near_uv[ms:-ms] + near_uv[: -2 * ms]).max()
        least = _SHARP if rate_hz >= _COARSE_HZ else _SHARP_IF_COARSE
        range_uv = float(np.ptp(around_uv[:, channel]))
        if turn_uv > least * range_uv and (
            turn_uv > _MEP_TURN * range_uv
            or _is_no_response(samples_uv[:, channel], row, rate_hz, range_uv)
        ):
            # With its own rise, and the weaker first pulse of a pair.
            leads = (rows <= row) & (rows >= row - after - own)
            kept |= leads & (steps_uv[rows] >= _FIRST_SHARE * steps_uv[row])
    return rows[kept]


def _is_amid_activity(steps_uv: Floats, row: int, rate_hz: float) -> bool:
    """A contraction that begins or ends nearby has steps as steep, before this one or after it."""
    span, response = round(_ACTIVITY_S * rate_hz), round(_RESPONSE_S * rate_hz)
    sides = steps_uv[max(0, row - span) : row], steps_uv[row + response :][:span]
    # Near an end of the samples, that end stands in: the other side may be a silent period.
    ends = steps_uv[: span // 7 + 1], steps_uv[-(span // 7 + 1) :]
    judged = (s if len(s) >= span / 10 else end for s, end in zip(sides, ends, strict=True))
    usual_uv = max(map(np.median, judged))
    return bool(steps_uv[row] < _TIMES_ACTIVITY * usual_uv)


def _is_no_response(uv: Samples, row: int, rate_hz: float, range_uv: float) -> bool:
    """A brief MEP swells, lasts a few milliseconds and dies away, and nothing answers it."""
    ms = max(1, round(rate_hz / 1e3))

    def part(from_ms: float, until_ms: float) -> Samples:
        first, last = (max(0, row + round(at * rate_hz / 1e3)) for at in (from_ms, until_ms))
        own_uv = uv[first : last + 1]
        return own_uv[np.isfinite(own_uv)]

    def steepest_uv(from_ms: float, until_ms: float) -> float:
        own_uv = part(from_ms, until_ms)
        return float(np.abs(own_uv[ms:] - own_uv[:-ms]).max(initial=0.0))

    wave_uv = part(-6, 10) - np.median(part(-12, -4))
    begun = int(np.argmax(np.abs(wave_uv) > _BEGUN * range_uv))
    calm_uv = max(steepest_uv(-30, -8), steepest_uv(8, 13), _LEAST_MUSCLE_UV / _ANEW)
    return bool(
        np.ptp(wave_uv[max(0, begun - 1) : begun + ms + 1]) > _MEP_LEAP * range_uv
        or np.abs(wave_uv).sum() * 1e3 / rate_hz < _LEAST_MEP_MS * range_uv
        or np.ptp(part(5, 20)) > _MEP_TAIL * range_uv
        or steepest_uv(13, 40) > _ANEW * calm_uv
    )


def landed_row(
    samples_uv: Samples,
    rate_hz: float,
    scalp: Mask,
    muscles: Mask,
    expected_row: float,
    lead_s: float = 0.0,
) -> float:
    """The first row that a stimulus changes: on the scalp, or else in the muscles. NaN if none.

    `lead_s` is how long its first pulse goes ahead of the test pulse, perhaps unseen.
    """
    rows = _steep_anywhere(samples_uv, rate_hz, scalp, muscles)
    if not len(rows):
        return math.nan
    first, lead = float(rows[0]), lead_s * rate_hz
    near = max(1.5, min(_OWN_S * rate_hz, lead / 3))  # or one artifact's end passes for the other
    if (np.abs(rows - first - lead) <= near).any():  # both show
        return first
    return min(first, first - lead, key=lambda row: abs(row - expected_row))


class SteadyLag:
    """How much later than aimed pulses land, once several in a row agree on it."""

    def __init__(self, sample_s: float) -> None:
        self._sample_s = sample_s
        self._seen_s: deque[float] = deque(maxlen=_KEPT)
        self.lag_s, self.is_known = 0.0, False

    def observe(self, lag_s: float) -> None:
        self._seen_s.append(lag_s)
        newest = list(self._seen_s)[-_AGREEING:]
        spread_s = self._sample_s + _OWN_S
        if len(newest) < _AGREEING or max(newest) - min(newest) > spread_s:
            return
        middle_s, self.is_known = statistics.median(newest), True
        usual_s = statistics.median(s for s in self._seen_s if abs(s - middle_s) <= spread_s)
        # Sampling alone moves an artifact by half a sample either way.
        if abs(usual_s - self.lag_s) > max(0.001, 0.6 * self._sample_s):
            self.lag_s = usual_s

    def scatter_s(self) -> float:
        """Half of the last ten lay further than this from their median. 0 while fewer came."""
        if len(self._seen_s) < _KEPT:
            return 0.0
        middle_s = statistics.median_low(self._seen_s)
        return statistics.median_low(abs(each_s - middle_s) for each_s in self._seen_s)

    def forget(self) -> None:
        self._seen_s.clear()
