"""The subject's own filter: forecast the EEG, then read the phase as hindsight would.

An autoregression learns from every sample's one-step error, which is more independent evidence
than the slow hindsight phase offers. Forecast and hindsight kernel are both linear, so together
they fold into one filter on the window.
"""

import numpy as np

from thetalock.calibrate.estimators.autoregression import Autoregression
from thetalock.calibrate.estimators.forecast import Forecaster
from thetalock.calibrate.estimators.inputs import DesignMatrix, FitData, Progress, thin, within
from thetalock.dsp.fir import band_pass_taps, filter_at, project
from thetalock.loop.estimators.readout import lead_ticks
from thetalock.model.arrays import Floats

_OTHER_COMPONENTS = 16
_PENALTIES = (600.0, 4000.0, 30_000.0)  # the prior's worth in ticks, so more data outweighs it
_PATTERN_TICKS = 5000
_JUDGED_TICKS = 2500


def design_calibrated(data: FitData, progress: Progress) -> DesignMatrix:
    """Fit the filters, with the shrinkage that predicts held-out blocks best."""
    spatial = _spatial(data)
    components = project(data.eeg_uv, spatial)
    model = Autoregression(data, components, lambda share: progress(0.6 * share))
    forecaster = Forecaster(data)
    ticks = thin(np.flatnonzero(data.scored), _JUDGED_TICKS)
    losses = np.zeros(len(_PENALTIES))
    for index, fold in enumerate(data.folds):
        progress(0.6 + 0.4 * index / len(data.folds))
        now = [forecaster.filters(model.weights(each, index), leads=1) for each in _PENALTIES]
        ends = ticks[within(ticks, fold)]
        missed = filter_at(components, ends, np.concatenate(now)) - data.truth[ends, None]
        losses += model.trust[ends] ** 2 @ np.abs(missed) ** 2
    best, leads = _PENALTIES[np.argmin(losses)], len(lead_ticks(data.rate_hz))
    withouts = (None, *range(len(data.folds)))
    final, *by_fold = (forecaster.filters(model.weights(best, fold), leads) for fold in withouts)
    return DesignMatrix(spatial, final, by_fold)


def _spatial(data: FitData) -> Floats:
    """The source, then the strongest patterns that it lacks near the band, each as strong as it."""
    low, high = data.band_hz
    wide_hz = (low / 2, min(2 * high, 0.45 * data.rate_hz))
    taps = np.convolve(data.whitener, band_pass_taps(data.window_ticks // 4, data.rate_hz, wide_hz))
    ticks = thin(data.training_ticks, _PATTERN_TICKS)
    news = np.zeros((len(ticks), len(data.usable)))
    for age, tap in enumerate(taps):
        news += tap * data.eeg_uv[ticks - age]
    source, others = news @ data.source_weights, news[:, data.usable]
    if others.size:  # so that the amplifier's reference does not matter
        others -= others.mean(axis=1, keepdims=True)
    shared = source @ others / (source @ source)
    rest = others - np.outer(source, shared)
    powers, patterns = np.linalg.eigh(rest.T @ rest)
    # References and interpolated channels leave directions that hold only rounding error.
    kept = np.flatnonzero(powers > 1e-6 * np.sum(others**2))[::-1][:_OTHER_COMPONENTS]
    patterns = patterns[:, kept] * np.sqrt(source @ source / powers[kept])
    weights = -np.outer(data.source_weights, shared @ patterns)
    weights[data.usable] += patterns
    return np.column_stack([data.source_weights, weights])
