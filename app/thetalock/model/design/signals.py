"""Which rhythm is followed, and the gates on it."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from thetalock.model.gates import DEFAULT_SERVED_SHARE
from thetalock.model.keys.key import About, Where, key
from thetalock.model.keys.paths import is_weights_file
from thetalock.model.keys.shown import both, has, has_eeg, lacks
from thetalock.model.moment.outside_gates import CoilGate, InputGate, InputName
from thetalock.model.table import NotEmpty, NotNegative, Number, RuleError, Share, Table, is_number

EstimatorName = Literal["calibrated", "ar", "echt", "state-space"]
BEAMFORMER, NO_EEG = "beamformer", "none"
MAX_BAND_HZ = 45.0


def _gate_setting(value: Any) -> Any:
    if value is False:
        return False
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    if is_number(value) and value > 0:
        return float(value)
    raise ValueError(f'give a positive number, "auto" or false; found {value!r}')


GateSetting = Annotated[
    float | Literal["auto", False],
    PlainValidator(_gate_setting),
    About(choices={"auto": "From the calibration", False: "Off"}, shown_if=has_eeg),
]
GateHold = Annotated[NotNegative, About(usual=(0, 20), shown_if=has_eeg, rare=True)]
_SOURCES = {
    "C3:FC1,FC5,CP1,CP5": "Left sensorimotor: C3 against its neighbours",
    "C4:FC2,FC6,CP2,CP6": "Right sensorimotor: C4 against its neighbours",
    "Fz": "Fz against the mean of all",
    BEAMFORMER: "A beamformer for a place in the brain",
}
_ESTIMATORS = {"calibrated": "Learnt from this subject", "ar": "Autoregressive, as published"}
_ESTIMATORS |= {"echt": "Endpoint-corrected Hilbert", "state-space": "Kalman filter"}


def check_band(band_hz: tuple[float, float], at: Where = ()) -> None:
    low, high = band_hz
    if not (low >= 2 and low + 1 <= high <= MAX_BAND_HZ):
        raise RuleError(
            f"the band {low:g} to {high:g} Hz cannot be followed. Give the low edge first, "
            f"at least 1 Hz apart, from 2 to {MAX_BAND_HZ:g} Hz",
            (*at, "band_hz"),
        )


class SignalSettings(Table):
    source: NotEmpty = key(..., choices=_SOURCES, path=is_weights_file)
    """`Fz` is against the mean of the good scalp channels, and `C3:FC1,FC5` against their mean. Or
    a CSV with `channel` and `weight`, or `beamformer`."""
    band_hz: tuple[Number, Number] = key(..., "Rhythm's band")
    """Within 2 to 45 Hz."""
    estimator: EstimatorName = key("calibrated", "Phase estimator", choices=_ESTIMATORS)
    """The learnt one is the most accurate, and needs a calibration stage."""

    @property
    def is_beamformer(self) -> bool:
        return self.source.strip().lower() == BEAMFORMER

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        check_band(self.band_hz)
        return self


class GateSettings(Table):
    blink_uv: GateSetting = key("auto", "Blink, above", usual=(1, math.inf))
    """Pulses wait while the blink pairs range over more than this."""
    noise_uv: GateSetting = key("auto", "Noise, above", usual=(1, math.inf))
    """Pulses wait after any good channel ranges over more than this."""
    instability: GateSetting = key("auto", "Unstable rhythm, above (Hz²)")
    """Pulses wait after the frequency jumps by more than this."""
    amplitude_uv: GateSetting = key("auto", "Weak rhythm, below")
    expected_error_deg: GateSetting = key("auto", "Expected phase error, above")
    keep: Annotated[Share, Field(gt=0)] | None = key(
        None, "Share of time to keep (0 to 1)", shown_if=both(has_eeg, lacks("patient"))
    )
    """The share of calibration time that the quality gate lets through."""
    patient: bool = key(False, "Rising limit: choosy at first, less so later", shown_if=has_eeg)
    """Pulses hit the phase better, and come later. Off is the published, fixed threshold."""
    served_share: Annotated[Share, Field(ge=0.1)] = key(
        DEFAULT_SERVED_SHARE, "Trials to serve (0.1 to 1)", shown_if=has("patient")
    )
    """The share in which the rising limit aims to give a pulse. Lower is more exact."""
    blink_pairs: tuple[tuple[str, str], ...] = key(
        (("Fp1", "Pz"), ("Fp2", "Pz")), "Channels that show blinks", shown_if=has_eeg, rare=True
    )
    blink_hold_s: GateHold = key(0.7, "Wait after a blink")
    instability_hold_s: GateHold = key(0.5, "Wait after a jump in frequency")
    inputs: dict[InputName, InputGate] = key(
        dict, "Outside values", entry="input", fresh={"at_least": 0.5}
    )
    """Pulses wait for a value from an LSL stream. Its name is that of an input of the rig."""
    coil: CoilGate | None = key(None, "Hold pulses while the coil is off its target")
    """Needs Brainsight or Localite in the rig. Pulses also wait while the coil is unseen."""
