"""An estimator's reading for the moment of a pulse, from samples that end before it."""

import math

import numpy as np

from thetalock.dsp.decimate import SMOOTH, Decimator
from thetalock.loop.estimators.base import Estimate, Estimator
from thetalock.model.arrays import Samples

BEFORE_PULSE_S = 0.01  # an amplifier's filter can spread an artifact backwards
READ_S = 1.1
HEEDED_S = 1.01  # of that, the window and its first tick: no earlier pulse may lie in it


def span_before(sample: float, rate_hz: float) -> tuple[int, int]:
    """The start and stop of all that is read for a pulse at this sample."""
    stop = math.floor(sample - BEFORE_PULSE_S * rate_hz) + 1
    return stop - round(READ_S * rate_hz), stop


def estimate_at(
    estimator: Estimator, stretch_uv: Samples, sample: float, rate_hz: float
) -> Estimate | None:
    """`stretch_uv` is `span_before` the sample. None if it has gaps, or the source is flat."""
    used = estimator.spatial.any(axis=1)
    if not np.isfinite(stretch_uv[:, used]).all():
        return None
    components = stretch_uv[:, used] @ estimator.spatial[used]
    if not np.ptp(components[:, 0]):
        return None
    decimator = Decimator(rate_hz, components.shape[1])
    whole = components[len(components) % decimator.step :] - components.mean(axis=0)
    ticks = decimator.push(whole.astype(np.float32))[:, SMOOTH].astype(np.float64)
    lead_s = (sample - (span_before(sample, rate_hz)[1] - 1)) / rate_hz
    return estimator.estimate(ticks[-estimator.window_ticks :], lead_s + decimator.delay_s)
