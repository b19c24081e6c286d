"""The gates, and every reason for which a pulse is held."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, IntFlag, auto
from typing import Self

SettingRow = tuple[str, float, str]  # a name, a value and a text, as the table of settings has them


class Scope(Enum):
    """Where a hold comes from, and with that, what it applies to."""

    SIGNAL = auto()  # the EEG: every stimulus
    RHYTHM = auto()  # the EEG: not test pulses or open-loop stimuli, which aim at no phase
    STATE = auto()  # the EEG: conditions that wait for a brain state
    RIG = auto()  # the devices and processes: every stimulus. Only the record shows it
    OUTSIDE = auto()  # a muscle, an input or the coil: the stimuli that its gate is for


class Hold(IntFlag):
    """Stored with each tick as a sum of these bits, so new ones go at the end."""

    BLINK = auto(), "blink", Scope.RHYTHM
    NOISE = auto(), "noise", Scope.RHYTHM
    INSTABILITY = auto(), "unstable rhythm", Scope.RHYTHM
    AMPLITUDE = auto(), "weak rhythm", Scope.RHYTHM
    EXPECTED_ERROR = auto(), "uncertain phase", Scope.RHYTHM
    UNCALIBRATED = auto(), "not calibrated", Scope.RHYTHM
    SETTLING = auto(), "window filling", Scope.SIGNAL
    LOST = auto(), "lost samples", Scope.SIGNAL
    FLAT = auto(), "flat channel", Scope.SIGNAL, "flat"
    RAILED = auto(), "railed channel", Scope.SIGNAL, "railed"
    NOT_FINITE = auto(), "channel not finite", Scope.SIGNAL, "without values"
    STALE = auto(), "samples too old", Scope.RIG
    DELAY = auto(), "loop delay", Scope.RIG
    RECORDER = auto(), "recorder behind", Scope.RIG
    UNATTENDED = auto(), "a window is not responding", Scope.RIG
    STIMULATOR = auto(), "stimulator not ready", Scope.RIG
    ELECTRODE = auto(), "noisy electrode", Scope.RHYTHM, "noisy"
    CLOCK = auto(), "sample clock unsure", Scope.RIG
    MUSCLE = auto(), "muscle not ready", Scope.OUTSIDE
    INPUT = auto(), "outside value", Scope.OUTSIDE
    COIL = auto(), "coil off target or unseen", Scope.OUTSIDE
    RISING_LIMIT = auto(), "the rising limit", Scope.RHYTHM
    STATE_UNKNOWN = auto(), "state not measured yet", Scope.STATE
    POWER = auto(), "wrong amplitude", Scope.STATE
    SECOND_POWER = auto(), "wrong second amplitude", Scope.STATE
    SECOND_PHASE = auto(), "wrong second phase", Scope.STATE
    PHASE_DIFFERENCE = auto(), "wrong phase difference", Scope.STATE
    LOCKING = auto(), "wrong phase locking", Scope.STATE
    EMG = auto(), "EMG device silent or late", Scope.RIG  # only stimuli that depend on it
    TRAIN = auto(), "a train's artifacts", Scope.RIG  # only stimuli that wait for the EEG

    meaning: str
    scope: Scope
    channel: str  # if one channel can cause it, what that channel then is

    def __new__(
        cls, bit: int, meaning: str = "", scope: Scope = Scope.RIG, channel: str = ""
    ) -> Self:
        hold = int.__new__(cls, bit)
        hold._value_, hold.meaning, hold.scope, hold.channel = bit, meaning, scope, channel
        return hold

    def words(self) -> str:
        return ", ".join(hold.meaning for hold in self)


def holds_of(*scopes: Scope) -> Hold:
    return Hold(sum(hold for hold in Hold if hold.scope in scopes))


RHYTHM_HOLDS = holds_of(Scope.RHYTHM, Scope.STATE)
CHANNEL_FAULTS = {hold: hold.channel for hold in Hold if hold.channel}
CHANNEL_HOLDS = Hold(sum(CHANNEL_FAULTS))
NO_HOLD = Hold(0)


@dataclass(frozen=True, slots=True)
class Gate:
    """It holds pulses while a column's value lies outside a window, and for a time after."""

    column: str  # of the table of ticks, or what is measured beside it
    hold: Hold  # whose scope says which stimuli wait
    label: str = ""
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    linger_s: float = 0.0
    if_unknown: Hold | None = None  # what a NaN holds by, if not by `hold`
    conditions: tuple[str, ...] | None = None  # if only these wait
    setting: str = ""  # its key in a protocol, if that is not its column
    # For one whose threshold is one edge of the window, and has a slider:
    closes_above: bool = True
    decades: tuple[float, float] = (-1.0, 3.0)
    tip: str = ""

    @property
    def key(self) -> str:
        return self.setting or self.column

    @property
    def highest(self) -> float:
        """Of its thresholds."""
        return 180.0 if self.unit == "°" else 1e6

    def holds(self, value: float) -> int:
        """As a plain integer, since arithmetic on an enum costs a microsecond each time."""
        if self.low <= value <= self.high:
            return 0
        return int(
            self.if_unknown if self.if_unknown is not None and math.isnan(value) else self.hold
        )

    def applies_to(self, condition: str, *, test: bool) -> bool:
        return self.conditions is None or (condition in self.conditions and not test)


# Those on the EEG. Where the first three have no value, the signal's own holds stand in.
GATES = (
    Gate(
        "blink_uv",
        Hold.BLINK,
        "Blink",
        "µV",
        if_unknown=NO_HOLD,
        decades=(0.7, 3.3),
        tip="The range of the frontal pairs over 50 ms. Above it, pulses wait out the blink.",
    ),
    Gate(
        "noise_uv",
        Hold.NOISE,
        "Noise",
        "µV",
        if_unknown=NO_HOLD,
        decades=(1.0, 3.7),
        tip="The largest range of a good channel over 100 ms. Above it, pulses wait a second.",
    ),
    Gate(
        "instability",
        Hold.INSTABILITY,
        "Instability",
        "Hz²",
        if_unknown=NO_HOLD,
        decades=(-3.5, 2.0),
        tip="How much the rhythm's frequency jumps. Above it, pulses wait half a second.",
    ),
    Gate(
        "amplitude_uv",
        Hold.AMPLITUDE,
        "Amplitude",
        "µV",
        closes_above=False,
        decades=(-1.0, 2.0),
        tip="The rhythm's envelope. Below it, pulses wait.",
    ),
    Gate(
        "expected_error_deg",
        Hold.EXPECTED_ERROR,
        "Expected error",
        "°",
        decades=(0.3, 2.26),
        tip="The scatter that a pulse sent now would have. Above it, pulses wait.",
    ),
)


RISING_STEP_S = 0.04
DEFAULT_SERVED_SHARE = 0.98
PATIENT_SETTING = "gates.patient"


@dataclass(frozen=True)
class RisingLimit:
    """A limit on the expected error that rises as a trial's time runs out. Its key is `patient`."""

    served_share: float  # that it was made for
    longest_s: float  # a request with more time than this is treated as if it had this much
    limits_deg: tuple[float, ...]  # for each RISING_STEP_S that is left, the last moment first

    def limit_deg(self, left_s: float) -> float:
        return self.limits_deg[min(max(int(left_s / RISING_STEP_S), 0), len(self.limits_deg) - 1)]

    def setting(self) -> SettingRow:
        numbers = (self.longest_s, *self.limits_deg)
        return PATIENT_SETTING, self.served_share, " ".join(map(repr, numbers))

    @classmethod
    def from_setting(cls, served_share: float, text: str) -> "RisingLimit":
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
    rising_limit: RisingLimit | None = None

    @property
    def gates(self) -> list[Gate]:
        """Those that are switched on, each with its window."""
        return [
            replace(gate, high=limit) if gate.closes_above else replace(gate, low=limit)
            for gate in GATES
            if (limit := getattr(self, gate.key)) is not None
        ]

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
        if (rising := self.rising_limit) != before.rising_limit:
            changes.append(rising.setting() if rising else (PATIENT_SETTING, math.nan, ""))
        return changes

    def changed(self, name: str, value: float, text: str) -> "Thresholds":
        """After one of those changes."""
        if name == PATIENT_SETTING:
            rising = RisingLimit.from_setting(value, text) if value > 0 else None
            return replace(self, rising_limit=rising)
        return self.with_limits({name.removeprefix("gates."): None if math.isnan(value) else value})
