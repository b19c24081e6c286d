"""Fit a phase estimator to a calibration recording, and measure it on data it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from thetalock.calibrate.estimators.calibrated import design_calibrated
from thetalock.calibrate.estimators.expected_error import fit_readout
from thetalock.calibrate.estimators.held_out import held_out_ar, held_out_linear
from thetalock.calibrate.estimators.inputs import FOLDS, DesignMatrix, FitData, Progress
from thetalock.calibrate.estimators.state_space import design_state_space
from thetalock.loop.estimators.ar import ArEstimator
from thetalock.loop.estimators.base import Estimator
from thetalock.loop.estimators.echt import echt_filters
from thetalock.loop.estimators.linear import LinearEstimator
from thetalock.loop.estimators.readout import Readout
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
    """The causal analytic signal at lead 0; NaN where it was not computed."""
    expected_error_deg: Floats
    """At `FitData.lead_s`, so that it is distributed as the gate will see it."""
    truth: Complexes
    """The analytic signal in hindsight."""
    scored: Mask
    """Where both can be trusted."""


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
    _check(data)
    index, _ = estimator.readout.locate(data.lead_s)
    grid = [0, index, index + 1]
    if isinstance(estimator, ArEstimator):
        held_out = held_out_ar(estimator, data, grid, progress)
    else:
        if name == "echt":
            design = DesignMatrix(estimator.spatial, estimator.filters, [estimator.filters] * FOLDS)
        else:
            make = design_calibrated if name == "calibrated" else design_state_space
            design = make(data, lambda share: progress(0.8 * share))
        estimator = LinearEstimator(name, design.spatial, design.filters, estimator.readout)
        held_out = held_out_linear(design, data, grid, lambda share: progress(0.8 + 0.2 * share))
    readout, expected_error_deg = fit_readout(data, held_out)
    progress(1.0)
    predicted = held_out.every_tick[:, 0].copy()
    scored = data.scored & np.isfinite(predicted)
    estimator = replace(estimator, readout=readout)
    return Fit(estimator, predicted, expected_error_deg, data.truth, scored)


def _check(data: FitData) -> None:
    scored_s = np.count_nonzero(data.scored) / data.rate_hz
    if scored_s < _LEAST_SCORED_S:
        raise CalibrationError(
            f"Only {scored_s:.1f} s of the {len(data.clean) / data.rate_hz:.1f} s of calibration "
            f"lie well inside clean stretches, and a fit needs {_LEAST_SCORED_S:g} s. Calibrate "
            "for longer, mark noisy channels as bad, and ask the subject to blink less."
        )
    if np.median(np.abs(data.truth[data.scored])) <= 1e-9 * np.abs(data.source_uv).max():
        raise CalibrationError(
            "The source signal is flat during calibration. Check its electrodes, and that the "
            "signal does not subtract a channel from itself."
        )
