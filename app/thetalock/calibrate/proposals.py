"""Gate thresholds proposed from calibration data, and what counts as clean."""

from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.gates import GATES, Thresholds
from thetalock.model.protocol import GateSettings

DEFAULT_KEEP = 0.3
_LENIENT_SHARE = 0.98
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
    error_share, amplitude_share = (keep, _LENIENT_SHARE) if by_error else (_LENIENT_SHARE, keep)
    proposed = {
        "blink_uv": _outlier_limit(values.blink_uv, 2.5),
        "noise_uv": _outlier_limit(values.noise_uv, 3.0),
        "instability": _quantile(values.instability, clean, _LENIENT_SHARE),
        "amplitude_uv": _quantile(values.amplitude_uv, clean, 1 - amplitude_share),
        "expected_error_deg": _quantile(values.expected_error_deg, clean, error_share),
    }
    return fixed_thresholds(settings, proposed)


def fixed_thresholds(settings: GateSettings, proposed: dict[str, float]) -> Thresholds:
    """The protocol's own numbers, and `proposed` for those it leaves open."""
    given = {gate.key: getattr(settings, gate.key) for gate in GATES}
    return Thresholds(
        **{
            key: proposed.get(key) if setting == "auto" else setting or None
            for key, setting in given.items()
        }
    )


def clean_ticks(blink_uv: Floats, noise_uv: Floats, rate_hz: float) -> Mask:
    """Away from blinks, noise, gaps and flat stretches."""
    quiet = (blink_uv <= _outlier_limit(blink_uv, 2.5)) & (
        noise_uv <= _outlier_limit(noise_uv, 3.0)
    )
    margin = round(_CLEAN_MARGIN_S * rate_hz)
    dirty = np.cumsum(np.pad(~quiet, (margin + 1, margin)))
    return np.asarray(dirty[2 * margin + 1 :] == dirty[: len(quiet)])


def _outlier_limit(ranges_uv: Floats, factor: float) -> float:
    """A multiple of an ordinary range, which artifacts in a quarter of the time do not move."""
    known = ranges_uv[np.isfinite(ranges_uv)]
    return factor * float(np.quantile(known, 0.75)) if len(known) else 0.0


def _quantile(values: Floats, clean: Mask, share: float) -> float:
    return float(np.quantile(values[clean & np.isfinite(values)], share))
