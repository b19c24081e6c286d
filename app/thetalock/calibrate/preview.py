"""What a set of thresholds would cost and give, judged on the calibration data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from thetalock.calibrate.calibration import FittedCalibration
from thetalock.calibrate.estimators.fit import Fit
from thetalock.calibrate.proposals import LENIENT_SHARE, propose
from thetalock.calibrate.rising_limit import design_rising_limit
from thetalock.dsp.circular import circular_sd_deg
from thetalock.dsp.fir import any_around
from thetalock.model.arrays import Floats, Indices, Mask
from thetalock.model.gates import GATES, RISING_STEP_S, Gate, Thresholds

_TRIAL_SPACING_S = 0.1
_TRUTH_MARGIN_S = 0.5
_QUALITY_GATES = ("instability", "amplitude_uv", "expected_error_deg")
_LEAST_COST = 0.01  # of trials
_PACED_STIMULI = 300
_GUESS_DEG = 90.0  # the rising limit gives up a trial before it fires with so little aim


@dataclass(frozen=True)
class Preview:
    stimulated_share: float
    median_wait_s: float
    error_sd_deg: float


class Previewer:
    """Slides a trial's stimulus window along the calibration. The estimates are held-out ones."""

    def __init__(
        self, calibration: FittedCalibration, target_deg: float, window_s: float | Sequence[float]
    ) -> None:
        """Several windows stand for equal shares of the trials."""
        self._calibration, self._windows_s = calibration, np.atleast_1d(window_s).tolist()
        self._rate_hz = rate_hz = calibration.data.rate_hz
        fit, count = calibration.fit, len(calibration.fit.predicted)
        to_target = np.angle(fit.predicted * np.exp(-1j * math.radians(target_deg)))
        step = np.diff(to_target, append=np.nan)
        self._crosses = (to_target <= 0) & (to_target + step > 0) & (step < np.pi)
        self._errors_deg = np.angle(fit.truth * fit.predicted.conj(), deg=True)
        self._errors_deg[count - round(_TRUTH_MARGIN_S * rate_hz) :] = np.nan
        starts = np.arange(0, count, max(1, round(_TRIAL_SPACING_S * rate_hz)))
        lengths = np.round(np.multiply(self._windows_s, rate_hz)).astype(np.intp)
        # A window that is longer than the calibration is judged by its first part.
        ends = starts + np.resize(np.minimum(lengths, count // 2), len(starts))
        unknown = np.cumsum(np.append(np.isnan(fit.predicted), True))
        whole = unknown[np.minimum(ends, count)] == unknown[starts]
        self._starts, self._ends = starts[whole], ends[whole]

    def propose(self, served_share: float | None = None) -> Thresholds:
        """The protocol's gates. With a share, or if the protocol asks for it, a rising limit."""
        calibration, gates = self._calibration, self._calibration.data.gates
        if served_share is None and not gates.patient:
            return calibration.propose()
        lenient = calibration.propose(LENIENT_SHARE)
        if gates.expected_error_deg == "auto":
            lenient = replace(lenient, expected_error_deg=_GUESS_DEG)
        return self._with_rising_limit(lenient, served_share or gates.served_share)

    def open_ticks(self, thresholds: Thresholds) -> Mask:
        values, gates = self._calibration.values, self._calibration.data.gates
        window = self._calibration.fit.estimator.window_ticks
        closed = any_around(np.isnan(values.noise_uv), window)
        linger_ticks = {
            "blink_uv": round(gates.blink_hold_s * self._rate_hz),
            "noise_uv": window,
            "instability": round(gates.instability_hold_s * self._rate_hz),
        }
        for gate in thresholds.gates:
            measured = getattr(values, gate.key)
            if gate.key in linger_ticks:
                closed |= any_around(measured > gate.high, linger_ticks[gate.key])
            else:
                closed |= ~((gate.low <= measured) & (measured <= gate.high))
        return ~closed

    def preview(self, thresholds: Thresholds) -> Preview:
        chances = np.flatnonzero(self._crosses & self.open_ticks(thresholds))
        following = self._taken(chances, thresholds)
        waits, served = following - self._starts, following < self._ends
        if not served.any():
            return Preview(0.0, math.nan, math.nan)
        errors_deg = self._errors_deg[following[served]]
        return Preview(
            float(served.mean()),
            float(np.median(waits[served])) / self._rate_hz,
            circular_sd_deg(errors_deg[np.isfinite(errors_deg)]),
        )

    def paced_wait_s(self, thresholds: Thresholds, interval_s: float) -> float:
        """The mean wait of stimuli that each fall due this long after the one before.

        Open gates come in stretches, so this is not the mean wait from any moment.
        """
        chances = np.flatnonzero(self._crosses & self.open_ticks(thresholds))
        following = self._taken(chances, thresholds)
        served = following < len(self._crosses)
        starts, following = self._starts[served], following[served]
        if not len(starts):
            return math.nan
        due, waits = int(starts[0]), []
        for _ in range(_PACED_STIMULI):
            place = min(int(np.searchsorted(starts, due)), len(starts) - 1)
            waits.append(following[place] - starts[place])
            due = (int(following[place]) + round(interval_s * self._rate_hz)) % (starts[-1] + 1)
        return float(np.mean(waits)) / self._rate_hz

    def costliest(self, thresholds: Thresholds) -> tuple[Gate, float] | None:
        """The gate that costs the most trials, and the share that could be served without it."""
        thresholds = replace(thresholds, rising_limit=None)  # which was made for these gates
        least = self.preview(thresholds).stimulated_share + _LEAST_COST
        without = [
            (gate, self.preview(thresholds.with_limits({gate.key: None})).stimulated_share)
            for gate in thresholds.gates
        ]
        return max((each for each in without if each[1] >= least), key=itemgetter(1), default=None)

    def thresholds_for(self, stimulated_share: float, present: Thresholds) -> Thresholds:
        """The strictest setting of the gates that are on which serves this share of trials.

        A rising limit is made anew. The gates on the rhythm then open only if they must, and those
        on blinks and noise stay as they are.
        """
        if present.rising_limit:
            kept = self._with_rising_limit(present, stimulated_share)
            if self.preview(kept).stimulated_share >= stimulated_share:
                return kept
            opened = self._with_rising_limit(self._opened(present), stimulated_share)
            return opened if self.preview(opened).stimulated_share else present
        calibration = self._calibration
        switches = {g.key: getattr(present, g.key) is not None and "auto" for g in GATES}
        settings = calibration.data.gates.model_copy(update=switches)

        def at(keep: float) -> Thresholds:
            estimator = calibration.signal.estimator
            return propose(calibration.values, calibration.fit.scored, settings, estimator, keep)

        low, high = 0.0, 1.0
        for _ in range(8):
            keep = (low + high) / 2
            enough = self.preview(at(keep)).stimulated_share >= stimulated_share
            low, high = (low, keep) if enough else (keep, high)
        return at(high)

    def _opened(self, present: Thresholds) -> Thresholds:
        """With no gate on the rhythm stricter than was proposed."""
        proposed = self.propose(LENIENT_SHARE)
        limits = {
            gate.key: (max if gate.closes_above else min)(getattr(present, gate.key), own)
            for gate in present.gates
            if gate.key in _QUALITY_GATES and (own := getattr(proposed, gate.key))
        }
        return present.with_limits(limits)

    def _taken(self, chances: Indices, thresholds: Thresholds) -> Indices:
        """For each window, the first chance that the gates take; past its end if there is none."""
        ticks = np.append(chances, len(self._crosses))
        places = np.searchsorted(chances, self._starts)
        if rising := thresholds.rising_limit:
            expected_deg = self._calibration.values.expected_error_deg
            waiting = np.arange(len(places))
            while len(waiting := waiting[ticks[places[waiting]] < self._ends[waiting]]):
                now = ticks[places[waiting]]
                steps_left = (self._ends[waiting] - now) / self._rate_hz // RISING_STEP_S
                limit_deg = np.take(rising.limits_deg, steps_left.astype(np.intp), mode="clip")
                waiting = waiting[~(expected_deg[now] <= limit_deg)]
                places[waiting] += 1
        return np.asarray(ticks[places])

    def _with_rising_limit(self, others: Thresholds, served_share: float) -> Thresholds:
        expected_deg = self._calibration.values.expected_error_deg
        chances_deg = np.where(self._crosses & self.open_ticks(others), expected_deg, np.inf)
        chances_deg = chances_deg[np.isfinite(expected_deg)]
        steps = np.arange(0, len(chances_deg), RISING_STEP_S * self._rate_hz).astype(np.intp)
        best_deg = np.minimum.reduceat(chances_deg, steps)
        rising = design_rising_limit(best_deg, self._windows_s, served_share)
        return replace(others, rising_limit=rising)


def held_out_sd_deg(fit: Fit, keep: float) -> float:
    """An estimator's scatter over the share `keep` of the time in which it is most certain."""
    expected: Floats = fit.expected_error_deg[fit.scored]
    errors_deg = np.angle(fit.truth * fit.predicted.conj(), deg=True)[fit.scored]
    return circular_sd_deg(errors_deg[expected <= np.quantile(expected, keep)])
