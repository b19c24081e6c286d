"""What a set of thresholds would cost and give, judged on the calibration data."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.calibrate.calibration import Calibration
from thetalock.calibrate.estimators.fit import Fit
from thetalock.calibrate.proposals import propose
from thetalock.dsp.circular import circular_sd_deg
from thetalock.model.arrays import Floats, Mask
from thetalock.model.gates import GATES, Thresholds

_TRIAL_SPACING_S = 0.1
_TRUTH_MARGIN_S = 0.5


@dataclass(frozen=True)
class Preview:
    stimulated_share: float
    median_wait_s: float
    error_sd_deg: float


class Previewer:
    """Slides a trial's stimulus window along the calibration. The estimates are held-out ones."""

    def __init__(self, calibration: Calibration, target_deg: float, window_s: float) -> None:
        self._calibration = calibration
        self._rate_hz = rate_hz = calibration.data.rate_hz
        fit = calibration.fit
        to_target = np.angle(fit.predicted * np.exp(-1j * math.radians(target_deg)))
        step = np.diff(to_target, append=np.nan)
        self._crosses = (to_target <= 0) & (to_target + step > 0) & (step < np.pi)
        self._errors_deg = np.angle(fit.truth * fit.predicted.conj(), deg=True)
        self._errors_deg[len(step) - round(_TRUTH_MARGIN_S * rate_hz) :] = np.nan
        self._window = round(window_s * rate_hz)
        starts = np.arange(0, len(step) - self._window, max(1, round(_TRIAL_SPACING_S * rate_hz)))
        unknown = np.cumsum(np.isnan(fit.predicted))
        self._starts = starts[unknown[starts + self._window] == unknown[starts]]

    def open_ticks(self, thresholds: Thresholds) -> Mask:
        values, gates = self._calibration.values, self._calibration.data.gates
        window = self._calibration.fit.estimator.window_ticks
        closed = _linger(np.isnan(values.noise_uv), window)
        lingering = (
            (values.blink_uv, thresholds.blink_uv, round(gates.blink_hold_s * self._rate_hz)),
            (values.noise_uv, thresholds.noise_uv, window),
            (
                values.instability,
                thresholds.instability,
                round(gates.instability_hold_s * self._rate_hz),
            ),
        )
        for measured, limit, ticks in lingering:
            if limit is not None:
                closed |= _linger(measured > limit, ticks)
        if thresholds.amplitude_uv is not None:
            closed |= ~(values.amplitude_uv >= thresholds.amplitude_uv)
        if thresholds.expected_error_deg is not None:
            closed |= ~(values.expected_error_deg <= thresholds.expected_error_deg)
        return ~closed

    def preview(self, thresholds: Thresholds) -> Preview:
        chances = np.flatnonzero(self._crosses & self.open_ticks(thresholds))
        following = np.append(chances, np.iinfo(np.intp).max)[
            np.searchsorted(chances, self._starts)
        ]
        waits = following - self._starts
        served = waits < self._window
        if not served.any():
            return Preview(0.0, math.nan, math.nan)
        errors_deg = self._errors_deg[following[served]]
        return Preview(
            float(served.mean()),
            float(np.median(waits[served])) / self._rate_hz,
            circular_sd_deg(errors_deg[np.isfinite(errors_deg)]),
        )

    def thresholds_for(self, stimulated_share: float, present: Thresholds) -> Thresholds:
        """The strictest setting of the gates that are on which serves this share of trials."""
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


def held_out_sd_deg(fit: Fit, keep: float) -> float:
    """An estimator's scatter over the share `keep` of the time in which it is most certain."""
    expected: Floats = fit.expected_error_deg[fit.scored]
    errors_deg = np.angle(fit.truth * fit.predicted.conj(), deg=True)[fit.scored]
    return circular_sd_deg(errors_deg[expected <= np.quantile(expected, keep)])


def _linger(events: Mask, ticks: int) -> Mask:
    counts = np.cumsum(np.pad(events, (ticks + 1, 0)))
    return np.asarray(counts[ticks + 1 :] > counts[: len(events)])
