"""The gates, and every reason for which a pulse is held."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntFlag, auto

SettingRow = tuple[str, float, str]  # a name, a value and a text, as the table of settings has them


class Hold(IntFlag):
    """Stored with each tick as a sum of these bits, so new ones go at the end."""

    BLINK = auto()
    NOISE = auto()
    INSTABILITY = auto()
    AMPLITUDE = auto()
    EXPECTED_ERROR = auto()
    UNCALIBRATED = auto()
    SETTLING = auto()
    LOST = auto()
    FLAT = auto()
    RAILED = auto()
    NOT_FINITE = auto()
    STALE = auto()
    DELAY = auto()
    RECORDER = auto()
    UNATTENDED = auto()
    STIMULATOR = auto()
    ELECTRODE = auto()
    CLOCK = auto()
    MUSCLE = auto()
    INPUT = auto()
    COIL = auto()
    PATIENCE = auto()
    STATE_UNKNOWN = auto()
    POWER = auto()
    SECOND_POWER = auto()
    SECOND_PHASE = auto()
    PHASE_DIFFERENCE = auto()
    LOCKING = auto()

    def words(self) -> str:
        return ", ".join(_WORDS[hold] for hold in self)


_WORDS = {
    Hold.BLINK: "blink",
    Hold.NOISE: "noise",
    Hold.INSTABILITY: "unstable rhythm",
    Hold.AMPLITUDE: "weak rhythm",
    Hold.EXPECTED_ERROR: "uncertain phase",
    Hold.UNCALIBRATED: "not calibrated",
    Hold.SETTLING: "window filling",
    Hold.LOST: "lost samples",
    Hold.FLAT: "flat channel",
    Hold.RAILED: "railed channel",
    Hold.NOT_FINITE: "channel not finite",
    Hold.STALE: "samples too old",
    Hold.DELAY: "loop delay",
    Hold.RECORDER: "recorder behind",
    Hold.UNATTENDED: "a window is not responding",
    Hold.STIMULATOR: "stimulator not ready",
    Hold.ELECTRODE: "noisy electrode",
    Hold.CLOCK: "sample clock unsure",
    Hold.MUSCLE: "muscle not ready",
    Hold.INPUT: "outside value",
    Hold.COIL: "coil off target or unseen",
    Hold.PATIENCE: "the patient gate",
    Hold.STATE_UNKNOWN: "state not measured yet",
    Hold.POWER: "wrong amplitude",
    Hold.SECOND_POWER: "wrong second amplitude",
    Hold.SECOND_PHASE: "wrong second phase",
    Hold.PHASE_DIFFERENCE: "wrong phase difference",
    Hold.LOCKING: "wrong phase locking",
}

# Set only while a request waits for a brain state.
STATE_HOLDS = (
    Hold.STATE_UNKNOWN
    | Hold.POWER
    | Hold.SECOND_POWER
    | Hold.SECOND_PHASE
    | Hold.PHASE_DIFFERENCE
    | Hold.LOCKING
)
# Holds about the rhythm. A test pulse aims at no phase, so these do not apply to it.
RHYTHM_HOLDS = (
    Hold.BLINK
    | Hold.NOISE
    | Hold.INSTABILITY
    | Hold.AMPLITUDE
    | Hold.EXPECTED_ERROR
    | Hold.UNCALIBRATED
    | Hold.ELECTRODE
    | Hold.PATIENCE
    | STATE_HOLDS
)
# Holds that one channel can cause, and what that channel then is.
CHANNEL_FAULTS = {
    Hold.FLAT: "flat",
    Hold.RAILED: "railed",
    Hold.NOT_FINITE: "without values",
    Hold.ELECTRODE: "noisy",
}
CHANNEL_HOLDS = Hold(sum(CHANNEL_FAULTS))
# Holds that are handed to the loop, which cannot see their causes in the EEG.
SYSTEM_HOLDS = (
    Hold.STALE
    | Hold.DELAY
    | Hold.RECORDER
    | Hold.UNATTENDED
    | Hold.STIMULATOR
    | Hold.CLOCK
    | Hold.MUSCLE
    | Hold.INPUT
    | Hold.COIL
)


@dataclass(frozen=True)
class Gate:
    key: str  # in protocols, in Thresholds and in the tick table
    label: str
    unit: str
    hold: Hold
    closes_above: bool = True


GATES = (
    Gate("blink_uv", "Blink", "µV", Hold.BLINK),
    Gate("noise_uv", "Noise", "µV", Hold.NOISE),
    Gate("instability", "Instability", "Hz²", Hold.INSTABILITY),
    Gate("amplitude_uv", "Amplitude", "µV", Hold.AMPLITUDE, closes_above=False),
    Gate("expected_error_deg", "Expected error", "°", Hold.EXPECTED_ERROR),
)


PATIENCE_STEP_S = 0.04
DEFAULT_SERVED_SHARE = 0.98
PATIENT_SETTING = "gates.patient"


@dataclass(frozen=True)
class Patience:
    """The patient gate: a limit on the expected error that rises as a trial's time runs out."""

    served_share: float  # that it was made for
    longest_s: float  # a request with more time than this is treated as if it had this much
    limits_deg: tuple[float, ...]  # for each PATIENCE_STEP_S that is left, the last moment first

    def limit_deg(self, left_s: float) -> float:
        return self.limits_deg[min(max(int(left_s / PATIENCE_STEP_S), 0), len(self.limits_deg) - 1)]

    def setting(self) -> SettingRow:
        numbers = (self.longest_s, *self.limits_deg)
        return PATIENT_SETTING, self.served_share, " ".join(map(repr, numbers))

    @classmethod
    def from_setting(cls, served_share: float, text: str) -> "Patience":
        longest_s, *limits_deg = map(float, text.split())
        return cls(served_share, longest_s, tuple(limits_deg))


@dataclass(frozen=True)
class Thresholds:
    """None switches a gate off."""

    blink_uv: float | None = None
    noise_uv: float | None = None
    instability: float | None = None
    amplitude_uv: float | None = None
    expected_error_deg: float | None = None
    patience: Patience | None = None

    def with_limits(self, limits: Mapping[str, float | None]) -> "Thresholds":
        """By the gates' keys."""
        return Thresholds(**{**vars(self), **limits})

    def changes_from(self, before: "Thresholds") -> list[SettingRow]:
        """As the session file keeps them."""
        values = {gate.key: getattr(self, gate.key) for gate in GATES}
        changes = [
            (f"gates.{key}", math.nan if value is None else value, "")
            for key, value in values.items()
            if value != getattr(before, key)
        ]
        if self.patience != before.patience:
            changes.append(
                self.patience.setting() if self.patience else (PATIENT_SETTING, math.nan, "")
            )
        return changes

    def changed(self, name: str, value: float, text: str) -> "Thresholds":
        """After one of those changes."""
        if name == PATIENT_SETTING:
            return replace(self, patience=Patience.from_setting(value, text) if value > 0 else None)
        return self.with_limits({name.removeprefix("gates."): None if math.isnan(value) else value})
