"""What an estimator would have said during calibration, had it not been fitted on that part."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.calibrate.estimators.inputs import DesignMatrix, FitData, Progress, thin, within
from thetalock.dsp.fir import filter_at, project, sliding_complex_dot, windows_at
from thetalock.loop.estimators.ar import ArEstimator
from thetalock.model.arrays import Complexes, Indices

_SAMPLED_TICKS = 3000
_AR_STRETCH_S = 12.0  # several trials long, for the gate preview
_AR_STRETCHES = 10
_AR_BATCHES = 12


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A few leads at every tick, and every lead at a few ticks: both in full would be slow."""

    every_tick: Complexes
    """Ticks × the grid leads asked for; NaN where there is no value."""
    sampled_ticks: Indices
    every_lead: Complexes
    """Sampled ticks × grid leads."""


def held_out_linear(
    design: DesignMatrix, data: FitData, grid: list[int], progress: Progress
) -> HeldOut:
    components, count = project(data.eeg_uv, design.spatial), data.window_ticks
    every_tick = np.full((len(components), len(grid)), np.nan, np.complex128)
    ticks, every_lead = thin(np.flatnonzero(data.scored), _SAMPLED_TICKS), []
    for index, (fold, filters) in enumerate(zip(data.folds, design.fold_filters, strict=True)):
        progress(index / len(data.folds))
        first = max(fold.start, count - 1)
        stretch = components[first - count + 1 : fold.stop]
        every_tick[first : fold.stop] = sliding_complex_dot(stretch, filters[grid])
        every_lead.append(filter_at(components, ticks[within(ticks, fold)], filters))
    return HeldOut(every_tick, ticks, np.concatenate(every_lead))


def held_out_ar(ar: ArEstimator, data: FitData, grid: list[int], progress: Progress) -> HeldOut:
    """`ar` learns nothing, but is costly: of a long recording, evaluate spread stretches."""
    ends = np.arange(ar.window_ticks - 1, len(data.clean))
    stretches = np.array_split(ends, math.ceil(len(ends) / data.rate_hz / _AR_STRETCH_S))
    stretches = [stretch for stretch in stretches if data.scored[stretch].any()]
    chosen = np.unique(np.linspace(0, len(stretches) - 1, _AR_STRETCHES).round().astype(int))
    parts = []
    for index in chosen:
        progress(index / len(stretches))
        for batch in np.array_split(stretches[index], _AR_BATCHES):
            parts.append(ar.predict(windows_at(data.source_uv, batch, ar.window_ticks)))
    ticks, values = np.concatenate([stretches[index] for index in chosen]), np.concatenate(parts)
    every_tick = np.full((len(data.clean), len(grid)), np.nan, np.complex128)
    every_tick[ticks] = values[:, grid]
    sampled = thin(np.flatnonzero(data.scored[ticks]), _SAMPLED_TICKS)
    return HeldOut(every_tick, ticks[sampled], values[sampled])
