"""Brain states that a condition can wait for, besides a phase of the first signal."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.gates import Gate, Hold
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import either, has
from thetalock.model.table import NotNegative, Number, Positive, Share, Table


def _check_window(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("a window needs two different edges. Give the lower one first")
    return bounds


Shares = Annotated[tuple[Share, Share], AfterValidator(_check_window)]
Microvolts = Annotated[tuple[NotNegative, NotNegative], AfterValidator(_check_window)]
Degrees = Annotated[Number, Field(ge=-360, le=360)]
_ANGLES = Hold.SECOND_PHASE | Hold.PHASE_DIFFERENCE
_SECOND = has("/second_signal")
_AIMED = either(has("second_phase_deg"), has("phase_difference_deg"))


_POWER, _SECOND_POWER = ("amplitude", Hold.POWER), ("second amplitude", Hold.SECOND_POWER)
_LOCKING = "phase locking", Hold.LOCKING
MEASURES = tuple(
    Gate(column, hold, label, unit, if_unknown=Hold.STATE_UNKNOWN, setting=setting)
    for setting, column, unit, (label, hold) in (
        ("amplitude_quantiles", "amplitude_quantile", "", _POWER),
        ("amplitude_uv", "mean_amplitude_uv", "µV", _POWER),
        ("second_amplitude_quantiles", "second_amplitude_quantile", "", _SECOND_POWER),
        ("second_amplitude_uv", "second_amplitude_uv", "µV", _SECOND_POWER),
        ("locking_quantiles", "locking_quantile", "", _LOCKING),
        ("locking", "locking", "", _LOCKING),
    )
)
STATE_COLUMNS = (*(measure.column for measure in MEASURES), "second_phase_deg")


class State(Table):
    """All that it gives must hold at once."""

    amplitude_quantiles: Shares | None = key(None, "Amplitude (quantiles)")
    """0.8 to 1 is the envelope's strongest fifth of late. It replaces the automatic gates on it."""
    amplitude_uv: Microvolts | None = key(None, rare=True)
    """A fixed window, which does not follow the signal's drift."""
    second_amplitude_quantiles: Shares | None = key(None, shown_if=_SECOND)
    second_amplitude_uv: Microvolts | None = key(None, shown_if=_SECOND, rare=True)
    second_phase_deg: Degrees | None = key(None, "Second signal's phase", shown_if=_SECOND)
    """At the pulse. If the condition's own phase is `any`, the pulse is aimed at this."""
    phase_difference_deg: Degrees | None = key(None, shown_if=_SECOND)
    """The first signal's phase minus the second's: 0 is in phase, and 180 opposed."""
    within_deg: Annotated[Positive, Field(ge=5, lt=180)] = key(30.0, "Tolerance ±", only_if=_AIMED)
    """Of the second phase, and of the difference."""
    locking_quantiles: Shares | None = key(None, "Phase locking (quantiles)", shown_if=_SECOND)
    """How steady the phase difference has been. 0.8 to 1 is the steadiest fifth of late."""
    locking: Shares | None = key(None, "Phase locking (0 to 1)", shown_if=_SECOND, rare=True)
    """The length of the phase difference's mean vector: 1 is constant, and 0 random."""

    @property
    def gates(self) -> list[Gate]:
        """Those on its amplitudes and its locking."""
        windows = ((gate, getattr(self, gate.key)) for gate in MEASURES)
        return [replace(gate, low=edges[0], high=edges[1]) for gate, edges in windows if edges]

    @property
    def holds(self) -> Hold:
        """Those by which it can hold a pulse."""
        holds = Hold(sum({gate.hold for gate in self.gates}))
        if self.second_phase_deg is not None:
            holds |= Hold.SECOND_PHASE
        if self.phase_difference_deg is not None:
            holds |= Hold.PHASE_DIFFERENCE
        return holds

    def words(self) -> str:
        parts = [
            f"{gate.label} between the quantiles {gate.low:g} and {gate.high:g}"
            if gate.key.endswith("quantiles")
            else f"{gate.label} from {gate.low:g} to {gate.high:g} {gate.unit}".strip()
            for gate in self.gates
        ]
        angles = {
            "second phase": self.second_phase_deg,
            "phase difference": self.phase_difference_deg,
        }
        parts += [
            f"{label} {degrees:g}° ± {self.within_deg:g}°"
            for label, degrees in angles.items()
            if degrees is not None
        ]
        return " and ".join(parts)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.holds:
            raise ValueError("this state asks for nothing. Add a window or a phase, or remove it")
        if "within_deg" in self.model_fields_set and not self.holds & _ANGLES:
            raise ValueError(
                "within_deg belongs to second_phase_deg or phase_difference_deg. Add one of them"
            )
        return self


class StateSettings(Table):
    """How states are measured. Each span counts artifact-free time only."""

    amplitude_s: Annotated[NotNegative, Field(le=2)] = key(0.25, "Amplitude is averaged over")
    """0 is the present moment. 0.5 is nearer to "power before the pulse", and slower to follow."""
    locking_s: Annotated[Positive, Field(ge=0.1, le=2)] = key(0.5, "Locking over", shown_if=_SECOND)
    history_s: Annotated[Positive, Field(ge=10, le=600)] = key(60.0, "Quantiles follow the last")
    """Only EEG without artifacts counts."""
