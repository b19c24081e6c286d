"""Fit a phase estimator to a calibration recording, and measure it on data it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from thetalock.calibrate.fit_calibrated import calibrated_filters
from thetalock.calibrate.fit_data import FitData, Progress
from thetalock.calibrate.fit_error import fit_snr_per_uv
from thetalock.calibrate.fit_state_space import state_space_filters
from thetalock.dsp.fir import sliding_complex_dot
from thetalock.loop.estimator import Estimator
from thetalock.loop.estimator_ar import ArEstimator
from thetalock.loop.estimator_echt import echt_filters
from thetalock.loop.estimator_linear import LinearEstimator
from thetalock.loop.estimator_readout import Readout, lead_ticks, scatter_deg
from thetalock.model.arrays import Complexes, Floats, Mask
from thetalock.model.errors import CalibrationError, InputError

__all__ = ["ESTIMATORS", "Fit", "FitData", "fit_estimator", "unfitted_estimator"]

ESTIMATORS = ("calibrated", "ar", "echt", "state-space")
_LEAST_SCORED_S = 3.0


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimator, and for each calibration tick what it would have said without seeing it."""

    estimator: Estimator
    predicted: Complexes
    expected_error_deg: Floats
    truth: Complexes
    scored: Mask


def unfitted_estimator(
    name: str, source_weights: Floats, rate_hz: float, band_hz: tuple[float, float]
) -> ArEstimator | LinearEstimator:
    """A stand-in until calibration: `ar` for itself, `echt` for the others."""
    if name not in ESTIMATORS:
        raise InputError(f"There is no estimator '{name}'. Choose from {', '.join(ESTIMATORS)}.")
    spatial = np.array(source_weights, np.float64)[:, None]
    readout = Readout.uncalibrated(rate_hz, band_hz)
    if name == "ar":
        return ArEstimator(spatial, readout)
    return LinearEstimator("echt", spatial, echt_filters(rate_hz, band_hz), readout)


def fit_estimator(name: str, data: FitData, progress: Progress = lambda share: None) -> Fit:
    """Fit `name`. `progress` is given the share done, and may raise to cancel."""
    estimator = unfitted_estimator(name, data.source_weights, data.rate_hz, data.band_hz)
    ticks, count = np.flatnonzero(data.scored), data.window_ticks
    if len(ticks) < _LEAST_SCORED_S * data.rate_hz or not np.ptp(data.source_uv[ticks]):
        raise CalibrationError("Too little clean EEG to fit on. Calibrate for longer.")
    leads = lead_ticks(data.rate_hz)
    held_out = np.full((len(data.clean), len(leads)), np.nan, np.complex128)
    if isinstance(estimator, ArEstimator):
        windows = np.lib.stride_tricks.sliding_window_view(data.source_uv, count)
        for start in range(0, len(windows), 500 * (len(windows) // 30000 + 1)):
            progress(start / len(windows))
            part = estimator.predict(windows[start : start + 500].copy())
            held_out[start + count - 1 :][: len(part)] = part
    else:
        if name != "echt":
            design = calibrated_filters if name == "calibrated" else state_space_filters
            estimator = replace(estimator, name=name, filters=design(data, ticks))
        held_out[count - 1 :] = sliding_complex_dot(data.source_uv[:, None], estimator.filters)
    scored = data.scored & np.isfinite(held_out[:, 0])
    ticks = np.flatnonzero(scored)[:: scored.sum() // 3000 + 1]
    snr_per_uv = fit_snr_per_uv(held_out[ticks], data.truth[ticks[:, None] + leads])
    estimator = replace(estimator, readout=replace(estimator.readout, snr_per_uv=snr_per_uv))
    index, _ = estimator.readout.locate(data.lead_s)
    expected = scatter_deg(np.abs(held_out[:, index]) * snr_per_uv[index])
    progress(1.0)
    return Fit(estimator, held_out[:, 0].copy(), expected, data.truth, scored)
