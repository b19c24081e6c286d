"""What a stimulator leaves in an EMG sweep: a ringing or decay after the pulse, and spikes."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from thetalock.model.arrays import Complexes, Floats, Mask

ARTIFACT_MS = 3.0  # a pulse's own spike is over by then
_FIT_FROM_MS = (ARTIFACT_MS, 6.0, 9.0)  # an amplifier may take a while to be linear again
_LEAST_FIT_MS, _LEAST_FIT_SAMPLES = 5.0, 4
ROOM_MS = ARTIFACT_MS + _LEAST_FIT_MS  # from a pulse to the window, for a fit of its ringing
_LATELY_MS, _FADED_MS = 6.0, 4.0  # longer than a ringing stays near zero
_PROOF_MS = 3.0
SLIGHT_SHARE = 0.1  # of a response's size, which an artifact may add
_DOUBTED_SHARE = 0.1  # of what an imperfect fit takes out of the window
_QUIET_UV = 12.0  # what rings no more than this stays far from a response's size
_MOST_MODES = 5  # a ringing takes two, and a decay one
_MS_A_MODE, _GAIN = 2.3, 0.9  # a further one needs samples, and must lower the cost
_SHOWN_MS, _LONGEST_PENCIL = 60.0, 120
_LONGEST_MS = 300.0  # of a time constant
_LEAST_STEP_HZ, _STILL_SAMPLES, _STEP_SHARE = 1000.0, 3, 0.48
_FLANK_MS, _SHARPER, _LEAST_SPIKE_UV = 4.0, 6.0, 20.0
_TOP_SHARE, _LEAP_MS = 0.9, 0.7


def without_ringing(
    uv: Floats, time_ms: Floats, opens_ms: float, noise_uv: float, rate_hz: float
) -> tuple[Floats, float]:
    """The sweep less the last pulse's ringing or decay, and how much of that may be left.

    Times count from that pulse. What comes before `opens_ms` is no response, and shows the rest.
    """
    quiet_uv = _quiet_uv(noise_uv)
    after = np.flatnonzero(time_ms >= ARTIFACT_MS)
    after = after[np.logical_and.accumulate(np.isfinite(uv[after]))]
    lately = after[(time_ms[after] < opens_ms) & (time_ms[after] >= opens_ms - _LATELY_MS)]
    level_uv = float(np.abs(uv[lately]).max(initial=0.0))
    early = after[time_ms[after] <= opens_ms + 1]
    is_struck = level_uv > quiet_uv and np.abs(uv[early]).max() > 2 * quiet_uv
    if not is_struck:
        return uv, 0.0
    best = uv, 2 * level_uv
    for from_ms in _FIT_FROM_MS:
        own = after[time_ms[after] >= from_ms]
        known = int((time_ms[own] < opens_ms).sum())
        if opens_ms - from_ms < _LEAST_FIT_MS or known < _LEAST_FIT_SAMPLES:
            break
        left_uv = uv.copy()
        left_uv[own] -= _ringing(uv[own], time_ms[own] - time_ms[own[0]], known, noise_uv)
        # A fit that fails as the window opens would pass its own error off as a response.
        misses_uv = left_uv[own[time_ms[own] <= opens_ms + _PROOF_MS]]
        if _is_noise(misses_uv, noise_uv):
            return left_uv, 0.0
        error_uv = 2 * float(max(np.abs(misses_uv).max() - 3 * noise_uv, misses_uv.std()))
        later = own[known:]
        error_uv += _DOUBTED_SHARE * float(np.ptp((uv - left_uv)[later]))
        error_uv += abs(float(np.median(left_uv[later])))  # a response comes back to rest
        if error_uv < min(best[1], level_uv / 2, SLIGHT_SHARE * np.ptp(left_uv[later])):
            best = left_uv, error_uv
    count = max(3, round(_FADED_MS * rate_hz / 1e3))
    faded = np.convolve(np.abs(uv[early]) <= quiet_uv, np.ones(count)).max() >= count
    return (uv, 0.0) if faded else best  # what comes after a quiet is the muscle's


def burst_ringing_uv(
    uv: Floats, time_ms: Floats, window: Mask, burst_ms: float, gap_ms: float, noise_uv: float
) -> float:
    """How much a burst's last pulse may add to a window that opens too soon for a fit.

    Times count from the first pulse. It rings as the last does, and alone for `gap_ms`.
    """
    gap = (time_ms >= ARTIFACT_MS) & (time_ms < gap_ms)
    if not gap.any():  # pulses so close show nothing between them
        return 2 * float(np.abs(uv[window & (time_ms <= time_ms[window][0] + 1)]).max())
    loud_ms = time_ms[gap & (np.abs(uv) > _quiet_uv(noise_uv))]
    if not len(loud_ms):
        return 0.0
    most_uv = 2 * float(np.nanmax(np.abs(uv[gap])))
    if time_ms[gap][-1] - loud_ms[-1] < _PROOF_MS:
        return most_uv
    faded = window & (time_ms > burst_ms + loud_ms[-1])
    return min(most_uv, float(np.ptp(uv[window]) - np.ptp(uv[faded])))


def _ringing(uv: Floats, ms: Floats, known: int, noise_uv: float) -> Floats:
    """The damped waves of a filter that was struck, as the first `known` samples show them.

    Later samples count as far as they agree, so a response among them stays out of the fit.
    """
    shown = ms <= _SHOWN_MS
    for values in _starts(uv[shown], ms[shown], [min(_MOST_MODES + 2, shown.sum() // 4)]):
        fit_uv = _waves(values, ms)
        if _is_noise((uv - fit_uv)[shown], noise_uv) and _fades(fit_uv, known):
            return fit_uv  # there is no response, so far more samples can be believed
    # A response may fill most of what follows, and must not outvote what came before it.
    weights = np.where(np.arange(len(uv)) < known, 1.0, 0.5)

    def misses_uv(values: Floats) -> Floats:
        return weights * (_waves(values, ms) - uv)

    def slopes(values: Floats) -> Floats:
        modes, sizes = _modes(values, ms)
        timed = modes * sizes * ms[:, None]
        return weights[:, None] * np.hstack([-timed.real, -timed.imag, modes.real, -modes.imag])

    best_uv, least = np.zeros(len(uv)), np.inf
    most = min(_MOST_MODES, (known - 2) // 2, int(ms[known] / _MS_A_MODE))
    for start in _starts(uv[:known], ms[:known], range(1, most + 1)):
        fit = least_squares(
            misses_uv,
            start,
            slopes,
            (np.repeat([1 / _LONGEST_MS, -np.inf, -np.inf, -np.inf], len(start) // 4), np.inf),
            loss="cauchy",
            f_scale=3 * max(noise_uv, 1.0),
            x_scale="jac",
            ftol=1e-3,
            max_nfev=30,
        )
        if fit.cost < _GAIN * least and _fades(fit_uv := _waves(fit.x, ms), known):
            best_uv, least = fit_uv, fit.cost
        elif len(start) > 4 and _is_noise((uv - best_uv)[:known], noise_uv):
            break
    return best_uv


def _starts(uv: Floats, ms: Floats, orders: Iterable[int]) -> Iterator[Floats]:
    """For each order, the decays, frequencies and sizes that the matrix pencil method gives."""
    spans = sliding_window_view(uv, min(len(uv) // 2 + 1, _LONGEST_PENCIL))
    basis = np.linalg.svd(spans, full_matrices=False)[2].T
    for order in orders:
        shift = np.linalg.lstsq(basis[:-1, :order], basis[1:, :order], rcond=None)[0]
        poles = np.linalg.eigvals(shift).astype(complex)
        rates = np.log(poles[poles.imag >= 0] + 1e-9) / ms[1]
        decay = np.maximum(-rates.real, 1.01 / _LONGEST_MS)
        modes = np.exp(np.outer(ms, 1j * rates.imag - decay))
        sizes = np.linalg.lstsq(np.hstack([modes.real, -modes.imag]), uv, rcond=1e-9)[0]
        yield np.concatenate([decay, rates.imag, sizes])


def _modes(values: Floats, ms: Floats) -> tuple[Complexes, Complexes]:
    decay, turn, real, imaginary = values.reshape(4, -1)
    return np.exp(np.outer(ms, 1j * turn - decay)), real + 1j * imaginary


def _waves(values: Floats, ms: Floats) -> Floats:
    return np.asarray(np.matmul(*_modes(values, ms)).real)


def _fades(fit_uv: Floats, known: int) -> bool:
    return bool(np.abs(fit_uv[known:]).max() < np.abs(fit_uv[:known]).max())


def _is_noise(uv: Floats, noise_uv: float) -> bool:
    return bool(
        np.abs(uv).max() <= _quiet_uv(noise_uv) and uv.std() <= 1.5 * max(noise_uv, 1.5) + 1
    )


def _quiet_uv(noise_uv: float) -> float:
    return max(_QUIET_UV, 4 * noise_uv)


def without_spikes(uv: Floats, noise_uv: float, rate_hz: float) -> tuple[Floats, Mask]:
    """The samples with each spike bridged by a line, and where those lines are.

    A spike turns both ways within 3 ms, far more sharply than its flanks. No muscle is so brief.
    """
    turns, flank = np.diff(uv, 2), max(3, round(_FLANK_MS * rate_hz / 1e3))
    found = []
    for width in range(3, min(int(ARTIFACT_MS * rate_hz / 1e3) + 2, len(turns) - 2 * flank) + 1):
        spans = sliding_window_view(turns, width + 2 * flank)
        sharp_uv = np.minimum(spans[:, flank:-flank].max(1), -spans[:, flank:-flank].min(1))
        beside_uv = np.abs(np.hstack([spans[:, :flank], spans[:, -flank:]])).max(axis=1)
        for place in np.flatnonzero(sharp_uv > _SHARPER * beside_uv):
            first = place + flank
            found.append(((beside_uv[place] + noise_uv) * width / sharp_uv[place], first, width))
    bridged_uv, bridges = uv.copy(), np.zeros(len(uv), bool)
    for _, first, width in sorted(found):
        span = slice(first + 1, first + width + 1)
        line_uv = np.linspace(uv[span][0], uv[span][-1], width)
        size_uv = np.ptp(uv[span] - line_uv)
        if size_uv > max(_LEAST_SPIKE_UV, 5 * noise_uv) and not bridges[span].any():
            bridged_uv[span], bridges[span] = line_uv, True
    return bridged_uv, bridges


def outlasts_a_spike(uv: Floats, noise_uv: float, rate_hz: float) -> bool:
    """Whether a clipped wave is a muscle's: it comes to a rail by degrees, and stays for long."""
    top = np.abs(uv) > _TOP_SHARE * np.abs(uv).max()
    first = int(top.argmax())
    foot = np.logical_and.accumulate(np.abs(uv[:first][::-1]) > _quiet_uv(noise_uv))
    return bool(top.sum() > ARTIFACT_MS * rate_hz / 1e3 and foot.sum() > _LEAP_MS * rate_hz / 1e3)


def begins_with_a_step(uv: Floats, rate_hz: float) -> bool:
    """Whether it leaps from stillness to half its size between two samples, as no muscle does."""
    steps_uv = np.abs(np.diff(uv))
    if rate_hz < _LEAST_STEP_HZ or len(steps_uv) <= _STILL_SAMPLES:
        return False
    spans = sliding_window_view(steps_uv, _STILL_SAMPLES + 1)
    least_uv = np.maximum(_STEP_SHARE * np.ptp(uv), 10 * spans[:, :-1].max(axis=1))
    return bool((spans[:, -1] > least_uv).any())
