"""Measures a motor evoked potential and the silence after it, and judges whether it counts."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.dsp.clipping import at_rail, converter_step_uv, is_clipped
from thetalock.dsp.emg_artifacts import (
    ARTIFACT_MS,
    ROOM_MS,
    SLIGHT_SHARE,
    begins_with_a_step,
    burst_ringing_uv,
    outlasts_a_spike,
    without_ringing,
    without_spikes,
)
from thetalock.dsp.hum import SHORT_MS, mains
from thetalock.dsp.voluntary import SILENT_UNTIL_S, ContractedSweep, silent_until_ms, sweep_of
from thetalock.model.arrays import Floats, Mask
from thetalock.model.events import PARTIAL, UNCONFIRMED
from thetalock.model.reasons import NO_REASON, Cause, Reason

EPOCH_S = (-0.1, 0.1)  # before the stimulus's first pulse, and after its test pulse
MEP_MS = (15.0, 60.0)  # a leg muscle's second peak comes after 50 ms
RESPONSE_UV = 50.0  # the least that the field counts as a response
LEAST_BEFORE_MS = 20.0  # of a sweep, to judge the muscle by
_SLACK_MS = 1.01  # a sweep often ends a sample short of its stated length
_REST_UNTIL_MS = -5.0
_NOISE_FROM_MS = -45.0  # what an onset must stand out from
_FAINT_HUM_UV = 8.0  # an amplitude that the fit also finds in a quiet muscle's own noise
_LEAST_TAIL_MS = 25.0  # more than a cycle of mains
_DEAD_SD_UV = 0.15  # under any amplifier's own noise on skin
_SILENT_SD_UV = 0.4  # of a whole sweep, pulse and all. A quiet leg muscle has 0.5 µV or more
_COARSE_UV = (1.0, 25.0)  # a converter's steps that can hide a resting muscle's noise
_LEAK_SHARE, _LEAK_DEGREE = 0.04, 7  # of a response's size; and to follow two slow waves
_LEAST_LEAK_UV = 20.0  # less is a resting muscle's own drift
_LOOSE_HUM_UV = 500.0
_RAILED_MS = 10.0
_MOST_DETOUR = 1.2  # of a decay; a ringing goes to and fro
_EARLIEST_MS = 10.0  # no limb's muscle responds sooner
_LEAST_EARLY_HZ = 1000.0  # slower, few samples lie between a pulse's artifact and the window
_RISE_MS = 6.0  # from an onset to the first large swing
_QUIET_MS = 2.0  # longer than a response lingers at a turn
_PROBLEM_WORDS = {
    Cause.MISSING: "missing samples",
    Cause.RAILED_BY_PULSE: "railed by the pulse",
    Cause.RINGING: "still ringing from the pulse when the window opened",
    Cause.SPIKE: "struck by a stimulator's artifact inside the window",
}
OF_PULSE = Cause.RAILED_BY_PULSE, Cause.RINGING, Cause.SPIKE  # a sham would not cause them


@dataclass(frozen=True, eq=False)
class Mep:
    time_ms: Floats  # from the test pulse
    emg_uv: Floats  # without mains hum, ringing and spikes
    size_uv: float  # peak to peak; NaN if the lead has a problem
    rest_uv: float
    hum_uv: float = math.nan  # its amplitude
    problem: Cause = Cause.NONE  # of the lead
    latency_ms: float = math.nan  # of the onset; NaN without a response
    first_size_uv: float = math.nan  # the first pulse's own, if it ends before the test pulse
    clipped: bool = False  # the amplifier's range cut it, so its size is a lower bound
    artifact_uv: float = 0.0  # peak to peak, of what was taken out of the window
    area_uv_ms: float = math.nan  # of the rectified EMG in the window
    silent_ms: float = math.nan  # from the test pulse until the contraction's activity returns
    sweep: ContractedSweep | None = None  # as far as a silence was sought

    @property
    def silent_from_mep_ms(self) -> float:
        return self.silent_ms - self.latency_ms

    @property
    def problem_words(self) -> str:
        """They complete "The channel is ...", and are empty for a sound lead."""
        if self.problem is Cause.LOOSE:
            return f"picking up {self.hum_uv:.0f} µV of mains hum, as a loose lead does"
        return _PROBLEM_WORDS.get(self.problem, self.problem.value)


def rejection(
    muscle: str,
    mep: Mep | None,
    delivery: str,
    window_uv: tuple[float, float],
    *,
    is_target: bool,
    response_uv: float = RESPONSE_UV,
) -> Reason:
    """The rule both during a visit and in the analysis. `mep` is None if samples were lost.

    `window_uv` bounds the target muscle's activity before the stimulus. A clipped size counts
    only from `response_uv` on, since below that it leaves open whether the muscle responded.
    """
    if delivery in (PARTIAL, UNCONFIRMED):
        return Reason(Cause.PARTIAL if delivery == PARTIAL else Cause.UNCONFIRMED)
    if mep is None:
        return Reason(Cause.MISSING)
    if mep.problem:
        return Reason(mep.problem, words=f"{muscle} was {mep.problem_words}")
    if mep.clipped and mep.size_uv < response_uv:
        words = f"{muscle} was clipped under {response_uv:g} µV: widen the amplifier's range"
        return Reason(Cause.RAILED, words=words)
    low_uv, high_uv = window_uv
    # Only the target muscle is asked to contract, and the others may join in.
    if low_uv <= mep.rest_uv <= high_uv or (low_uv and not is_target):
        return NO_REASON
    slack = mep.rest_uv < low_uv
    state = "too slack" if slack else "too tense" if low_uv else "tense"
    words = f"the muscle was {state} ({mep.rest_uv:.0f} µV, besides {mep.hum_uv:.0f} µV of hum)"
    levels_uv = round(mep.rest_uv), round(mep.hum_uv)
    return Reason(Cause.SLACK if slack else Cause.TENSE, levels_uv, words)


def measure_mep(
    emg_uv: Floats,
    rate_hz: float,
    rail_uv: float = math.inf,
    *,
    window_ms: tuple[float, float] = MEP_MS,
    test_ms: float = 0.0,
    burst_ms: float = 0.0,
    spacing_ms: float = math.inf,
    before_ms: float = -1e3 * EPOCH_S[0],
    contracted_uv: float = RESPONSE_UV,
) -> Mep:
    """`emg_uv` begins `before_ms` ahead of the first pulse, and the test pulse `test_ms` after.

    The last pulse follows that by `burst_ms`, in steps of `spacing_ms`. A file's sweep may be
    shorter, with NaN before and after it. What it has past `EPOCH_S` serves the silent period,
    which is sought if the muscle ranged over more than `contracted_uv` before the stimulus.
    """
    since_first_ms = np.arange(len(emg_uv)) / rate_hz * 1e3 - before_ms
    stop = round(rate_hz * before_ms / 1e3) + samples_after_onset(
        rate_hz, (test_ms + burst_ms) / 1e3
    )
    stop += len(emg_uv) == stop + 1  # an epoch with both its ends
    timing = window_ms, test_ms, burst_ms, spacing_ms
    mep = _measure(emg_uv[:stop], since_first_ms[:stop], rate_hz, rail_uv, *timing)
    if mep.problem or not mep.rest_uv > contracted_uv:
        return mep
    own = since_first_ms - test_ms >= mep.time_ms[0]
    time_ms, emg_uv = since_first_ms[own] - test_ms, emg_uv[own]
    if not (sweep := sweep_of(time_ms, emg_uv, rate_hz, _REST_UNTIL_MS - test_ms)):
        return mep
    emg_uv = emg_uv[: len(sweep.time_ms)]
    railed = at_rail(emg_uv, rail_uv)
    if mep.clipped:  # a file need not state its rail
        railed |= np.isin(emg_uv, (emg_uv.min(), emg_uv.max()))
    return replace(mep, silent_ms=silent_until_ms(sweep, window_ms, railed), sweep=sweep)


def _measure(
    emg_uv: Floats,
    since_first_ms: Floats,
    rate_hz: float,
    rail_uv: float,
    window_ms: tuple[float, float],
    test_ms: float,
    burst_ms: float,
    spacing_ms: float,
) -> Mep:
    own = _own_sweep(emg_uv, since_first_ms, test_ms + window_ms[1])
    emg_uv, since_first_ms = emg_uv[own], since_first_ms[own]
    time_ms = since_first_ms - test_ms
    rest = since_first_ms <= _REST_UNTIL_MS
    response = (time_ms >= window_ms[0]) & (time_ms <= window_ms[1])
    if not (rest.any() and response.any() and np.isfinite(emg_uv[rest | response]).all()):
        return Mep(time_ms, emg_uv, math.nan, math.nan, problem=Cause.MISSING)
    tail = time_ms > window_ms[1]
    usable = tail.sum() >= _LEAST_TAIL_MS * rate_hz / 1e3 and np.isfinite(emg_uv[tail]).all()
    mains_uv = mains(emg_uv, rate_hz, int(rest.sum()), int(tail.sum()) if usable else 0)
    hum_uv = float(np.ptp(mains_uv.sum(axis=0))) / 2
    resting_uv = (emg_uv - mains_uv.sum(axis=0))[rest]
    # Carried into the response, a fit to noise would add more error than it takes away.
    clean_uv = emg_uv - mains_uv[np.abs(mains_uv).max(axis=1) > _FAINT_HUM_UV].sum(axis=0)
    clean_uv -= clean_uv[rest].mean()
    problem = _problem(emg_uv, resting_uv, rest, response, rail_uv, rate_hz)
    if hum_uv > _LOOSE_HUM_UV:
        problem = Cause.LOOSE
    rest_uv = _rest_uv(resting_uv, float(np.ptp(clean_uv[response])))
    if problem:
        return Mep(time_ms, clean_uv, math.nan, rest_uv, hum_uv, problem)
    lately = rest & (since_first_ms >= _NOISE_FROM_MS)
    noise_uv, after = float(clean_uv[lately].std()), time_ms > burst_ms
    plain_uv, bridges = np.where(np.isfinite(clean_uv), clean_uv, np.nan), np.zeros_like(after)
    clipped = is_clipped(emg_uv, response, rail_uv, rate_hz)
    # A rail gives a response corners as sharp as a spike's.
    is_cut = clipped and outlasts_a_spike(clean_uv[response], noise_uv, rate_hz)
    if not is_cut:
        plain_uv[after], bridges[after] = without_spikes(plain_uv[after], noise_uv, rate_hz)
    own_uv, ringing_uv = without_ringing(
        plain_uv, time_ms - burst_ms, window_ms[0] - burst_ms, noise_uv, rate_hz
    )
    if burst_ms and window_ms[0] - burst_ms < ROOM_MS:
        gap_ms = min(spacing_ms, burst_ms, _EARLIEST_MS)
        ringing_uv = burst_ringing_uv(plain_uv, time_ms, response, burst_ms, gap_ms, noise_uv)
    sized_uv, fit_uv = own_uv, (plain_uv - own_uv)[response]
    # A decay's fit is hard to tell from a response's own slow end, so it may only lessen a size.
    if np.abs(np.diff(fit_uv)).sum() < _MOST_DETOUR * np.ptp(fit_uv):
        sized_uv = min(own_uv, plain_uv, key=lambda uv: np.ptp(uv[response]))
    size_uv = float(np.ptp(sized_uv[response]))
    spike_uv = np.ptp((clean_uv - plain_uv)[response])
    pulse_uv = np.ptp(clean_uv[np.abs(time_ms - burst_ms) <= ARTIFACT_MS])
    # A spike beyond the pulse's own may be that pulse, and then the window is in the wrong place.
    is_struck = not is_cut and _is_spike(own_uv[response], bridges[response], rate_hz)
    if is_struck or spike_uv > max(RESPONSE_UV, pulse_uv):
        return Mep(time_ms, clean_uv, math.nan, rest_uv, hum_uv, Cause.SPIKE)
    if size_uv >= RESPONSE_UV and ringing_uv > SLIGHT_SHARE * size_uv:
        return Mep(time_ms, clean_uv, math.nan, rest_uv, hum_uv, Cause.RINGING)
    if bridges[response].any():
        clipped = is_clipped(emg_uv, response & ~bridges, rail_uv, rate_hz)
    first = (since_first_ms >= window_ms[0]) & (since_first_ms <= window_ms[1])
    since = response | ((time_ms >= burst_ms + ARTIFACT_MS) & (time_ms < window_ms[0]))
    onset_ms = _onset_ms(time_ms[since], own_uv[since], response[since], clean_uv[lately], rate_hz)
    return Mep(
        time_ms,
        own_uv,
        size_uv,
        rest_uv,
        hum_uv,
        latency_ms=onset_ms if size_uv >= RESPONSE_UV else math.nan,
        first_size_uv=float(np.ptp(clean_uv[first])) if test_ms >= window_ms[1] else math.nan,
        clipped=clipped,
        artifact_uv=float(np.ptp((clean_uv - own_uv)[response])),
        area_uv_ms=float(np.abs(sized_uv[response]).sum()) * 1e3 / rate_hz,
    )


def samples_after_onset(rate_hz: float, last_pulse_s: float) -> int:
    """How far an epoch reaches. Half a sample rounds up, however its seconds were summed."""
    return round(rate_hz * (last_pulse_s + EPOCH_S[1]) + 1e-3)


def samples_of_sweep(rate_hz: float, last_pulse_s: float, next_stimulus_s: float) -> int:
    """As far as a silent period may last, but not into the rest before the next stimulus."""
    until_s = min(last_pulse_s + SILENT_UNTIL_S, next_stimulus_s + EPOCH_S[0])
    return max(round(rate_hz * until_s), samples_after_onset(rate_hz, last_pulse_s))


def burst_window_ms(window_ms: tuple[float, float], burst_ms: float) -> tuple[float, float]:
    """It opens after the last pulse's artifact, and stays open for that pulse's MEP."""
    return max(window_ms[0], burst_ms + ARTIFACT_MS), window_ms[1] + burst_ms


def without_hum(emg_uv: Floats, rate_hz: float, known: int) -> tuple[Floats, float]:
    """Subtracts the offset and hum of the first `known` samples from all, and gives its size."""
    hum_uv = mains(emg_uv, rate_hz, known, 0).sum(axis=0)
    clean_uv = emg_uv - hum_uv
    return clean_uv - clean_uv[:known].mean(), float(np.ptp(hum_uv)) / 2


def _rest_uv(resting_uv: Floats, size_uv: float) -> float:
    """Without the slow wave that a zero-phase filter sends ahead of a large response."""
    if np.ptp(resting_uv) < 2 * _LEAK_SHARE * size_uv and len(resting_uv) > 4 * _LEAK_DEGREE:
        across = np.linspace(-1, 1, len(resting_uv))
        slow_uv = np.polyval(np.polyfit(across, resting_uv, _LEAK_DEGREE), across)
        far_uv = np.ptp(slow_uv[: len(slow_uv) // 3])  # it grows towards the response
        least_uv = max(_LEAST_LEAK_UV, np.ptp(resting_uv - slow_uv), 3 * far_uv)
        if least_uv < np.ptp(slow_uv) < _LEAK_SHARE * size_uv:
            resting_uv = resting_uv - slow_uv
    return float(np.ptp(resting_uv))


def _is_spike(response_uv: Floats, bridges: Mask, rate_hz: float) -> bool:
    """Whether a spike has hidden a response's peak, or its remains pass for a response."""
    size_uv, peaks = np.ptp(response_uv), [response_uv.argmin(), response_uv.argmax()]
    notable = np.abs(response_uv[peaks]) > 2 * SLIGHT_SHARE * size_uv
    struck = (bridges[peaks] & notable).any() or begins_with_a_step(response_uv, rate_hz)
    return bool(size_uv >= RESPONSE_UV and struck)


def _own_sweep(emg_uv: Floats, time_ms: Floats, until_ms: float) -> slice:
    """Without the NaN at its ends, as far as enough rest and the window's end remain."""
    needed = (time_ms > _SLACK_MS - LEAST_BEFORE_MS) & (time_ms < until_ms - _SLACK_MS)
    kept = np.flatnonzero(np.isfinite(emg_uv) | needed)
    return slice(kept[0], kept[-1] + 1) if len(kept) else slice(None)


def _onset_ms(time_ms: Floats, uv: Floats, window: Mask, rest_uv: Floats, rate_hz: float) -> float:
    """The end of the last quiet before the response's first large swing, even ahead of the window.

    If the response begins on a fading artifact, it is where the two cross the baseline: too late.
    """
    size_uv, opens = np.ptp(uv[window]), int(window.argmax())
    if size_uv < max(RESPONSE_UV, 1.5 * np.ptp(rest_uv)):
        return math.nan
    noise_uv, count = rest_uv.std(), max(2, round(_QUIET_MS * rate_hz / 1e3))
    near, large = np.abs(uv) < max(5 * noise_uv, 0.02 * size_uv), np.abs(uv) > 0.2 * size_uv
    moves_uv = np.ptp(sliding_window_view(rest_uv, min(count + 1, len(rest_uv))), axis=1)
    still_uv = max(2 * float(np.median(moves_uv)), 3 * noise_uv, 0.002 * size_uv)
    is_still = np.ptp(sliding_window_view(uv, count + 1), axis=1) < still_uv
    quiet = count + np.flatnonzero(near[count:] & is_still)
    # Ahead of the window, a slow rise is a filter's or the pulse's.
    soon = np.convolve(large, np.ones(round(_RISE_MS * rate_hz / 1e3)))[-len(uv) :] > 0
    quiet = quiet[window[quiet] | soon[quiet]]
    crosses = np.append(np.diff(np.sign(uv)) != 0, False)
    back = opens + int((near | crosses)[opens:].argmax())  # the pulse's artifact may be fading
    for start in (opens, back):
        if len(before := quiet[quiet < start + large[start:].argmax()]):
            is_known = before[-1] - count >= opens or rate_hz >= _LEAST_EARLY_HZ
            return float(time_ms[before[-1]]) if is_known else math.nan
    return float(time_ms[back]) if back > opens else math.nan


def _problem(
    raw_uv: Floats, resting_uv: Floats, rest: Mask, response: Mask, rail_uv: float, rate_hz: float
) -> Cause:
    if at_rail(raw_uv[rest], rail_uv).any() or at_rail(raw_uv[response], rail_uv).all():
        return Cause.RAILED
    if rest.sum() < SHORT_MS * rate_hz / 1e3:  # the fit of hum has taken most of the noise
        resting_uv = raw_uv[rest]
    count, step_uv = max(3, round(_RAILED_MS * rate_hz / 1e3)), converter_step_uv(raw_uv)
    opening_uv, finite_uv = raw_uv[response][:count], raw_uv[np.isfinite(raw_uv)]
    at_rest = abs(opening_uv[0] - np.median(raw_uv[rest])) < 1.5 * step_uv
    # A lead that only flickers by a step, with a pulse and all, has not shown that it is alive.
    is_coarse = _COARSE_UV[0] < step_uv < _COARSE_UV[1] and raw_uv[rest].std() < step_uv
    if is_coarse and at_rest and np.ptp(finite_uv) > 2.5 * step_uv:
        return Cause.NONE
    if min(raw_uv[response].std(), resting_uv.std()) < _DEAD_SD_UV:
        return Cause.FLAT
    if finite_uv.std() < _SILENT_SD_UV:
        return Cause.FLAT
    # An amplifier that the pulse has railed may come back within the window, and mimic a response.
    return Cause.NONE if np.ptp(opening_uv) else Cause.RAILED_BY_PULSE
