"""The whole calibration: fit the estimator, and learn what the gates will see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thetalock.calibrate import proposals
from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.electrode_norms import learn_norms
from thetalock.calibrate.estimators.fit import Fit, FitData, fit_estimator
from thetalock.calibrate.estimators.inputs import Progress
from thetalock.calibrate.states import learn_states
from thetalock.loop.setup import Setup, make_setup
from thetalock.loop.states.watch import StateSetup
from thetalock.model.arrays import Floats
from thetalock.model.design.signals import SignalSettings
from thetalock.model.gates import Thresholds
from thetalock.model.protocol import Protocol


@dataclass(frozen=True, eq=False)
class FittedCalibration:
    data: CalibrationData
    signal: SignalSettings
    fit: Fit
    values: proposals.GateValues
    states: StateSetup | None = None

    @cached_property
    def setup(self) -> Setup:
        data, estimator = self.data, self.fit.estimator
        setup = make_setup(
            estimator, data.montage, data.bad, data.gates, calibrated=True, states=self.states
        )
        return replace(setup, norms=learn_norms(data, self.fit, setup.watched, self.signal.band_hz))

    def refit(self, estimator: str, lead_s: float, progress: Progress) -> Fit:
        """Another estimator, on the same data and source."""
        source_weights = self.fit.estimator.spatial[:, 0]
        given = _fit_data(self.data, source_weights, self.signal, lead_s)
        return fit_estimator(estimator, given, progress)

    def with_states(
        self, protocol: Protocol, second_weights: Floats | None, lead_s: float, progress: Progress
    ) -> "FittedCalibration":
        second = None
        if (signal := protocol.second_signal) and second_weights is not None:
            given = _fit_data(self.data, second_weights, signal, lead_s)
            second = fit_estimator(signal.estimator, given, progress)
        return replace(self, states=learn_states(self.data, self.fit, second, protocol.states))

    def propose(self, keep: float | None = None) -> Thresholds:
        gates = self.data.gates
        keep = keep or gates.keep or proposals.DEFAULT_KEEP
        return proposals.propose(self.values, self.fit.scored, gates, self.signal.estimator, keep)


def calibrate(
    data: CalibrationData,
    source_weights: Floats,
    signal: SignalSettings,
    lead_s: float,
    progress: Progress = lambda share: None,
) -> FittedCalibration:
    """`lead_s` is how far the loop usually has to look past its newest tick."""
    fit = fit_estimator(signal.estimator, _fit_data(data, source_weights, signal, lead_s), progress)
    values = proposals.GateValues(
        data.blink_uv,
        data.noise_uv,
        data.instability(source_weights, signal.band_hz),
        np.abs(fit.predicted),
        fit.expected_error_deg,
    )
    return FittedCalibration(data, signal, fit, values)


def _fit_data(
    data: CalibrationData, source_weights: Floats, signal: SignalSettings, lead_s: float
) -> FitData:
    return FitData(
        data.eeg_uv, data.rate_hz, source_weights, data.good, data.clean, signal.band_hz, lead_s
    )
