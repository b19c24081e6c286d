"""What a fit is given, and which of its ticks can be learnt from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thetalock.dsp.hindsight import hindsight_analytic
from thetalock.model.arrays import Complexes, Floats, Mask, Samples

Progress = Callable[[float], None]
WINDOW_S = 1.0
_TRUTH_MARGIN_S = 0.5  # the hindsight kernel has nearly all of its energy within this
_CHUNK_TICKS = 8192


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
        return round(WINDOW_S * self.rate_hz)

    @cached_property
    def source_uv(self) -> Floats:
        return self.project(self.source_weights[:, None])[:, 0]

    @cached_property
    def truth(self) -> Complexes:
        return hindsight_analytic(self.source_uv, self.rate_hz, self.band_hz)

    @cached_property
    def scored(self) -> Mask:
        """Ticks with a clean window behind them and a trustworthy truth."""
        return self.clean_around(self.window_ticks - 1, round(_TRUTH_MARGIN_S * self.rate_hz))

    def clean_around(self, before: int, after: int) -> Mask:
        """Ticks for which everything from `before` ticks earlier to `after` later is clean."""
        dirty = np.cumsum(np.pad(~self.clean, (before + 1, after), constant_values=True))
        return np.asarray(dirty[before + after + 1 :] == dirty[: len(self.clean)])

    def project(self, spatial: Floats) -> Floats:
        """Ticks × components, in double precision without a double copy of all channels."""
        chunks = np.array_split(self.eeg_uv, len(self.eeg_uv) // _CHUNK_TICKS + 1)
        return np.concatenate([chunk.astype(np.float64) @ spatial for chunk in chunks])
