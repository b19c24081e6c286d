"""Gate thresholds proposed from calibration data, and what counts as clean."""

from dataclasses import dataclass

import numpy as np

from thetalock.dsp.fir import any_around
from thetalock.model.arrays import Floats, Mask
from thetalock.model.design.signals import GateSettings
from thetalock.model.gates import GATES, Thresholds

DEFAULT_KEEP = 0.28
LENIENT_SHARE = 0.98
# Instability holds for long after each peak, and adds nothing to a gate on the expected error.
_OUTLIERS_ONLY_SHARE = 0.999
_BLINK_FACTOR, _NOISE_FACTOR = 2.5, 3.5
_LEAST_BLINK_UV = 150.0  # in quiet EEG a lower limit takes bursts of alpha for blinks
_CLEAN_MARGIN_S = 0.15


@dataclass(frozen=True, eq=False)
class GateValues:
    """For each calibration tick, what the gates measure; NaN where it is unknown."""

    blink_uv: Floats
    noise_uv: Floats
    instability: Floats
    amplitude_uv: Floats
    expected_error_deg: Floats


def propose(
    values: GateValues, clean: Mask, settings: GateSettings, estimator: str, keep: float
) -> Thresholds:
    """Fills in the gates set to "auto". The signal-quality gate lets `keep` of the time through."""
    by_error = settings.expected_error_deg == "auto" and (
        estimator != "ar" or settings.amplitude_uv != "auto"
    )
    error_share, amplitude_share = (keep, LENIENT_SHARE) if by_error else (LENIENT_SHARE, keep)
    stable_share = _OUTLIERS_ONLY_SHARE if by_error else LENIENT_SHARE
    blink_limit_uv, noise_limit_uv = artifact_limits(values.blink_uv, values.noise_uv)
    proposed = {
        "blink_uv": blink_limit_uv,
        "noise_uv": noise_limit_uv,
        "instability": _quantile(values.instability, clean, stable_share),
        "amplitude_uv": _quantile(values.amplitude_uv, clean, 1 - amplitude_share),
        "expected_error_deg": _quantile(values.expected_error_deg, clean, error_share),
    }
    return fixed_thresholds(settings, proposed)


def fixed_thresholds(settings: GateSettings, proposed: dict[str, float]) -> Thresholds:
    """The protocol's own numbers, and `proposed` for those it leaves open."""
    given = {gate.key: getattr(settings, gate.key) for gate in GATES}
    return Thresholds().with_limits(
        {key: proposed.get(key) if own == "auto" else own or None for key, own in given.items()}
    )


def clean_ticks(blink_uv: Floats, noise_uv: Floats, rate_hz: float) -> Mask:
    """Away from blinks, noise, gaps and flat stretches."""
    blink_limit_uv, noise_limit_uv = artifact_limits(blink_uv, noise_uv)
    quiet = (blink_uv <= blink_limit_uv) & (noise_uv <= noise_limit_uv)
    margin = round(_CLEAN_MARGIN_S * rate_hz)
    return ~any_around(~quiet, margin, margin)


def artifact_limits(blink_uv: Floats, noise_uv: Floats) -> tuple[float, float]:
    blink_limit_uv = max(_BLINK_FACTOR * _ordinary_uv(blink_uv), _LEAST_BLINK_UV)
    return blink_limit_uv, _NOISE_FACTOR * _ordinary_uv(noise_uv)


def _ordinary_uv(ranges_uv: Floats) -> float:
    """An ordinary range, which artifacts in a quarter of the time do not move."""
    known = ranges_uv[np.isfinite(ranges_uv)]
    return float(np.quantile(known, 0.75)) if len(known) else 0.0


def _quantile(values: Floats, clean: Mask, share: float) -> float:
    return float(np.quantile(values[clean & np.isfinite(values)], share))
