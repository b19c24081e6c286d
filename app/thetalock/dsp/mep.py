"""Measures a motor evoked potential."""

from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats

EPOCH_S = (-0.1, 0.1)
MEP_MS = (15.0, 50.0)
_REST_UNTIL_MS = -5.0


@dataclass(frozen=True, eq=False)
class Mep:
    time_ms: Floats
    emg_uv: Floats
    size_uv: float  # peak to peak; NaN if samples are missing
    rest_uv: float


def measure_mep(emg_uv: Floats, rate_hz: float) -> Mep:
    """`emg_uv` spans EPOCH_S around the pulse."""
    time_ms = (EPOCH_S[0] + np.arange(len(emg_uv)) / rate_hz) * 1e3
    rest = time_ms <= _REST_UNTIL_MS
    emg_uv = emg_uv - emg_uv[rest].mean()
    response = (time_ms >= MEP_MS[0]) & (time_ms <= MEP_MS[1])
    return Mep(time_ms, emg_uv, float(np.ptp(emg_uv[response])), float(np.ptp(emg_uv[rest])))
