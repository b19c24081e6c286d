"""What a fit is given, and what every estimator's fit derives from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from thetalock.dsp.fir import any_around, project, windows_at
from thetalock.dsp.hindsight import hindsight_analytic
from thetalock.loop.estimators.readout import lead_ticks
from thetalock.model.arrays import Complexes, Floats, Indices, Mask, Samples

Progress = Callable[[float], None]

FOLDS = 5
_WINDOW_S = 1.0
_KERNEL_CORE_S = 0.3  # the hindsight kernel has nearly all of its energy within this
_WHITENER_S = 0.12
_WHITENER_FLOOR = 1e-6  # of the power, so that a noiseless signal has a model too


@dataclass(frozen=True, eq=False)
class FitData:
    """Calibration EEG at the tick rate."""

    eeg_uv: Samples
    """Ticks × channels, finite."""
    rate_hz: float
    source_weights: Floats
    usable: Mask
    """Channels that may be used beside the source."""
    clean: Mask
    """For each tick; False during blinks, noise and gaps, and at seams between stretches."""
    band_hz: tuple[float, float]
    lead_s: float = 0.0
    """The loop's usual lead, at which the held-out expected error is reported."""

    @property
    def window_ticks(self) -> int:
        return round(_WINDOW_S * self.rate_hz)

    @cached_property
    def source_uv(self) -> Floats:
        return project(self.eeg_uv, self.source_weights)

    @cached_property
    def truth(self) -> Complexes:
        """Clean ticks are spared distant artifacts, which ring through the kernel's skirts."""
        steps = np.diff(self.source_uv, prepend=self.source_uv[0])
        bridged_uv = np.cumsum(np.where(self._clean_around(1, 0), steps, 0.0))
        bridged, plain = (
            hindsight_analytic(each, self.rate_hz, self.band_hz)
            for each in (bridged_uv, self.source_uv)
        )
        core = int(_KERNEL_CORE_S * self.rate_hz)
        return np.where(self._clean_around(core, core), bridged, plain)

    @cached_property
    def scored(self) -> Mask:
        """Ticks with a clean window behind them and a trustworthy truth at every lead."""
        after = int(_KERNEL_CORE_S * self.rate_hz) + int(lead_ticks(self.rate_hz)[-1])
        return self._clean_around(self.window_ticks - 1, after)

    @cached_property
    def training_ticks(self) -> Indices:
        """Ticks with a clean window behind them and a clean next sample."""
        return np.flatnonzero(self._clean_around(self.window_ticks - 1, 1))

    @cached_property
    def folds(self) -> list[slice]:
        """Consecutive blocks that cover the recording, with equally many scored ticks."""
        inner = [int(part[0]) for part in np.array_split(np.flatnonzero(self.scored), FOLDS)[1:]]
        return [slice(*ends) for ends in pairwise([0, *inner, len(self.clean)])]

    @cached_property
    def whitener(self) -> Floats:
        """Taps, newest first, that leave only what the source's recent past does not predict."""
        steps = np.diff(self.source_uv, prepend=self.source_uv[0])
        order = round(_WHITENER_S * self.rate_hz)
        rows = windows_at(steps, thin(self.training_ticks, 30_000), order + 1)[:, ::-1].copy()
        gram = rows.T @ rows
        past = gram[1:, 1:] + _WHITENER_FLOOR * gram[0, 0] * np.eye(order)
        return np.convolve([1.0, -1.0], np.r_[1.0, -np.linalg.solve(past, gram[1:, 0])])

    def _clean_around(self, before: int, after: int) -> Mask:
        return ~any_around(~self.clean, before, after, outside=True)


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """A linear estimator's weights. Filters are leads × ticks × components."""

    spatial: Floats
    filters: Complexes
    fold_filters: list[Complexes]
    """For each of `FitData.folds`, the filters fitted without it."""


def thin(ticks: Indices, most: int) -> Indices:
    """At most `most` of the ticks, at random: even steps could lock to a rhythm or the mains."""
    if len(ticks) <= most:
        return ticks
    return np.sort(np.random.default_rng(0).choice(ticks, most, replace=False))


def within(ticks: Indices, fold: slice) -> Mask:
    return np.asarray((ticks >= fold.start) & (ticks < fold.stop))
