"""SciPy's `resample_poly` as matrix products, which take a tenth of its time on a large cap."""

from fractions import Fraction
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from thetalock.model.arrays import Samples

_LEAST_BLOCK = 32  # of new samples; a longer one multiplies more zeros


def resampled(
    traces: Samples, ratio: Fraction, beyond: Literal["constant", "reflect"] = "constant"
) -> Samples:
    """Of channels × times. Beyond their ends they are zero, or mirrored."""
    if ratio == 1:
        return traces
    weights, reach = _block_weights(ratio)
    count, (width, block) = (
        -(-traces.shape[1] * ratio.numerator // ratio.denominator),
        weights.shape,
    )
    step, blocks = int(block / ratio), -(-count // block)
    padded = np.pad(traces, [(0, 0), (reach, blocks * step + reach - traces.shape[1])], beyond)
    windows = sliding_window_view(padded, width, axis=1)[:, ::step].swapaxes(0, 1)
    return np.asarray((windows @ weights).swapaxes(0, 1).reshape(len(traces), -1)[:, :count])


@lru_cache(8)
def _block_weights(ratio: Fraction) -> tuple[Samples, int]:
    """Old samples × a block of new ones, and how many old ones it reaches past each of its ends."""
    up, down = ratio.as_integer_ratio()
    half, periods = 10 * max(up, down), -(-_LEAST_BLOCK // up)
    taps = up * scipy.signal.firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", 5.0))
    reach = half // up + 1
    lags = down * np.arange(periods * up) - up * np.arange(-reach, periods * down + reach)[:, None]
    return np.pad(taps, 1)[np.clip(lags + half + 1, 0, len(taps) + 1)].astype(np.float32), reach
