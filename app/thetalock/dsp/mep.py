"""Measures a motor evoked potential, and whether the lead can be believed."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats, Mask

EPOCH_S = (-0.1, 0.1)
MEP_MS = (15.0, 50.0)
_REST_UNTIL_MS = -5.0
_MAINS_HZ = np.add.outer((50.0, 60.0), np.linspace(-0.5, 0.5, 21)).ravel()
_HARMONICS = (1, 2, 3)
_DEAD_SD_UV = 0.15  # under any amplifier's own noise on skin
_LOOSE_HUM_UV = 500.0
_RAILED_MS = 10.0


@dataclass(frozen=True, eq=False)
class Mep:
    time_ms: Floats
    emg_uv: Floats  # without mains hum
    size_uv: float  # peak to peak; NaN if the lead has a problem
    rest_uv: float
    hum_uv: float = math.nan  # its amplitude
    problem: str = ""  # completes "The channel is ..."


def measure_mep(emg_uv: Floats, rate_hz: float, rail_uv: float = math.inf) -> Mep:
    """`emg_uv` spans EPOCH_S around the pulse."""
    time_ms = (EPOCH_S[0] + np.arange(len(emg_uv)) / rate_hz) * 1e3
    rest = time_ms <= _REST_UNTIL_MS
    response = (time_ms >= MEP_MS[0]) & (time_ms <= MEP_MS[1])
    if not np.isfinite(emg_uv[rest | response]).all():
        return Mep(time_ms, emg_uv, math.nan, math.nan, problem="missing samples")
    clean_uv, hum_uv = without_hum(emg_uv, rate_hz, int(rest.sum()))
    problem = _problem(emg_uv, clean_uv, rest, response, rail_uv)
    if hum_uv > _LOOSE_HUM_UV:
        problem = f"picking up {hum_uv:.0f} µV of mains hum, as a loose lead does"
    size_uv = math.nan if problem else float(np.ptp(clean_uv[response]))
    return Mep(time_ms, clean_uv, size_uv, float(np.ptp(clean_uv[rest])), hum_uv, problem)


def without_hum(emg_uv: Floats, rate_hz: float, known: int) -> tuple[Floats, float]:
    """Subtracts the offset and hum of the first `known` samples from all, and gives its size.

    A notch would ring with the pulse, and a fit across the response would take some of it.
    """
    waves, solvers = _hum_models(rate_hz, len(emg_uv), known)
    fitted_uv = np.einsum("ftk,fk->ft", waves, solvers @ emg_uv[:known])
    hum_uv = fitted_uv[((fitted_uv - emg_uv)[:, :known] ** 2).sum(axis=1).argmin()]
    return emg_uv - hum_uv, float(np.ptp(hum_uv)) / 2


@functools.lru_cache(maxsize=4)
def _hum_models(rate_hz: float, count: int, known: int) -> tuple[Floats, Floats]:
    """For each frequency that mains may have: its waves, and their least-squares solver."""
    hz = np.multiply.outer(_MAINS_HZ, _HARMONICS)[:, None]
    radians = 2 * np.pi * hz * np.arange(count)[:, None] / rate_hz
    present = hz < 0.48 * rate_hz
    offset = np.ones((len(_MAINS_HZ), count, 1))
    waves = np.concatenate([offset, np.cos(radians) * present, np.sin(radians) * present], axis=2)
    return waves, np.linalg.pinv(waves[:, :known])


def _problem(raw_uv: Floats, clean_uv: Floats, rest: Mask, response: Mask, rail_uv: float) -> str:
    if np.abs(raw_uv[rest]).max() >= rail_uv or np.abs(raw_uv[response]).min() >= rail_uv:
        return "railed"
    if min(raw_uv[response].std(), clean_uv[rest].std()) < _DEAD_SD_UV:
        return "flat"
    # An amplifier that the pulse has railed may come back within the window, and mimic a response.
    count = max(3, round(response.sum() * _RAILED_MS / (MEP_MS[1] - MEP_MS[0])))
    return "railed by the pulse" if not np.ptp(raw_uv[response][:count]) else ""
