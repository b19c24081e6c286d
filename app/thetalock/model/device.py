"""What every device's table in a rig has in common, and how a `kind` finds its table."""

import functools
import importlib
import math
import pkgutil
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from thetalock.model.channels import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, canonical
from thetalock.model.keys.key import About, key
from thetalock.model.keys.paths import is_file_name
from thetalock.model.keys.shown import has
from thetalock.model.stimulus import Output
from thetalock.model.table import Count, NotEmpty, Number, Positive, RuleError, Table

_DRIVERS = "thetalock.devices"
ON_LINES: tuple[Output, ...] = tuple(output for output in Output if output is not Output.SOUND)


def _check_channels(names: tuple[str, ...]) -> tuple[str, ...]:
    keys = [canonical(name) for name in names]
    for name, own in zip(names, keys, strict=True):
        if not own or keys.count(own) > 1:
            raise ValueError(f"the channel name '{name}' is empty or repeated. Give each its own")
    return names


def _check_address(address: str) -> str:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f'give an address and a port, as in "127.0.0.1:50000"; found "{address}"')
    return address


Address = Annotated[str, AfterValidator(_check_address)]
Listen = Annotated[Address, About("Listen on (address:port)", empty="such as 0.0.0.0:50000")]
Rate = Annotated[Number, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ), About("Sampling rate")]
Channels = Annotated[
    tuple[str, ...], Field(min_length=1, max_length=MAX_CHANNELS), AfterValidator(_check_channels)
]
Line = Annotated[int, Field(strict=True, ge=0, le=7)]
SerialPort = Annotated[NotEmpty, About("Serial port", empty="such as COM3 or /dev/ttyUSB0")]
Baud = Annotated[Count, About("Speed (baud)")]
Mask = Annotated[Annotated[Count, Field(le=2**32)] | None, About(refers="inputs")]
EmulatorPort = Annotated[int, Field(strict=True, ge=1, le=65535)]
EMULATED = About(help="Set by `thetalock emulate`. Leave it out.", shown_if=lambda *_: False)
CHANNELS = About("Channel names", "In the order in which they are sent.", editor="channels")
BURST_MODE = About(
    "It makes each burst from one trigger",
    "Off: each pulse gets a trigger.",
    only_if=lambda _, at: at == ("tms",),
)
WiredLine = Annotated[Line | None, About(refers="outputs", empty="Not wired")]


class Mode(NamedTuple):
    """What a TMS stimulator makes of one trigger."""

    pulses: int = 1
    interval_ms: float = 0.0
    first_level: float = 0.0  # of a pair's conditioning pulse; 0 where all pulses are alike

    @property
    def is_pair(self) -> bool:
        return self.first_level != 0

    def words(self, level: float) -> str:
        """`level` is that of a pair's second pulse, or NaN where the panel decides."""
        apart = f"{self.interval_ms:g} ms"
        strength = f" at {level:g} % of output" if level > 0 else ""
        if self.is_pair:
            return f"pairs from one trigger: {self.first_level:g} %, then {level:g} % {apart} later"
        if self.pulses > 1:
            return f"bursts from one trigger: {self.pulses} pulses {apart} apart{strength}"
        return f"single pulses{strength}"


SINGLE = Mode()


class Device(Table):
    """A subclass that narrows `kind` to one word can be named in a rig."""

    kind: str

    @classmethod
    def of_each_kind(cls) -> Mapping[str, type[Table]]:
        return kinds(cls)

    def driver(self) -> Any:
        """A driver that has opened nothing yet. None where the runtime itself stands in."""
        return None


OF_CAP = About(only_if=lambda _, at: at != ("emg",))


class AmplifierSettings(Device):
    not_eeg: Annotated[tuple[str, ...], OF_CAP] = key((), "Other channels off the scalp", rare=True)
    reference: Annotated[NotEmpty | None, OF_CAP] = key(
        None, "Reference electrode", empty="such as FCz"
    )
    """The amplifier leaves it out, or sends it as zeros."""
    montage: Annotated[NotEmpty | None, OF_CAP] = key(
        None, "Places of a cap without 10-5 names", rare=True, path=is_file_name
    )
    """One of MNE's montages, such as biosemi128, or a file of positions relative to the rig."""
    scale: Positive = key(1.0, "Multiply samples by", rare=True)
    """Leave it at 1 unless the samples' size is called implausible."""
    rail_uv: Positive | None = key(None, "Inputs saturate at", rare=True)
    """Pulses are held there."""

    @property
    def is_live(self) -> bool:
        """Whether its samples come from a person."""
        return self.kind not in ("virtual", "file")

    @property
    def has_trigger_input(self) -> bool:
        return True


class Lines(Table):
    tms: WiredLine = key(None, "TMS trigger in", only_if=has("/tms"))
    tms2: WiredLine = key(None, "Second TMS trigger in", only_if=has("/tms2"))
    electrical: WiredLine = key(None, "Electrical trigger in", only_if=has("/electrical"))
    flash: WiredLine = key(None, "Lamp for flashes")
    ttl: WiredLine = key(None, "Plain TTL pulses")
    """They count towards no dose, so this line must not lead to a stimulator."""
    loopback: WiredLine = key(None, "Amplifier's trigger in (loopback)")
    """It measures the loop's delay."""
    codes: tuple[Line, ...] = key((), "Task codes (three lines, counted from 0)", rare=True)

    @property
    def used(self) -> list[int]:
        jobs = (*(getattr(self, output) for output in ON_LINES), self.loopback, *self.codes)
        return [line for line in jobs if line is not None]

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        for line in self.used:
            if self.used.count(line) > 1:
                jobs = (name for name, own in self if own == line)
                raise RuleError(f"line {line} has two jobs. Give each job a line of its own", *jobs)
        return self


class TriggerSettings(Device):
    least_lead_ms: ClassVar[float] = 1.0  # between two stimulators; USB sends once a millisecond
    most_stimulators: ClassVar[int] = 3  # in one stimulus
    pulse_ms: Annotated[Number, Field(ge=0.1, le=10)] = key(1.0, "Trigger pulse's length")
    lines: Lines = key(..., "Which output goes to")

    @property
    def only_pulse_ms(self) -> float | None:
        """The one length that its pulses can have, if the box itself ends them."""
        return None

    def refusal(self, offsets_s: list[float]) -> str | None:
        """Why the box cannot raise lines at these times after a burst's start, and the remedy."""
        return None


class StimulatorSettings(Device):
    serves: ClassVar[tuple[str, ...]] = ("tms", "electrical")
    remote: ClassVar[bool] = True  # set, armed and read by the program
    reports_pulses: ClassVar[bool] = False
    level_step: ClassVar[float] = 1.0  # % of output, or mA

    @property
    def arming_words(self) -> str:
        """What the experimenter must have in mind at each arming."""
        return ""

    def cautions(self, *, confirmed: bool) -> list[str]:
        """What each session warns of. `confirmed`: the rig checks that its pulses fire."""
        return []

    def refusal(self, rate_hz: float) -> str | None:
        """Why the stimulator cannot follow triggers at this rate, and the remedy."""
        return None

    def highest_level(self, times_s: Sequence[float]) -> float:
        """Up to which it follows triggers at these times."""
        return math.inf

    def least_period_s(self, pulses: int, level: float) -> float:
        """From one train's onset to the next, where its power is bounded."""
        return 0.0

    @property
    def makes_bursts(self) -> bool:
        """Whether a burst gets one edge, and not one for each pulse."""
        return False

    def mode_refusal(self, mode: Mode, level: float) -> str | None:
        """Why it cannot make this pair or burst of one trigger. A level not yet known is NaN."""
        return (
            f"a {self.kind} gives one pulse for each trigger, and cannot recharge to another "
            f'intensity within {mode.interval_ms:g} ms. Use stimulator = "second" with a [tms2]'
        )

    def ratio_refusal(self, ratio: float) -> str | None:
        """Why a pair's second pulse cannot be this many times its first, and the remedy."""
        return None

    def nearest_mode(self, mode: Mode, level: float) -> Mode:
        """For one that cannot set a conditioning pulse freely."""
        return mode

    def least_repeat_s(self, mode: Mode, level: float) -> float:
        """From the last trigger of one stimulus to the first of the next."""
        return 0.0

    def change_s(self, level: float, mode: Mode, next_level: float, next_mode: Mode) -> float:
        """How long it needs from the one setting to the other."""
        return 0.0


class ButtonBoxSettings(Device):
    yes: str = key(..., "Button for yes")
    no: str = key(..., "Button for no")

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if self.yes == self.no:
            raise ValueError("yes and no need a button each. Choose another")
        return self


def kinds(role: type[Device]) -> dict[str, type[Device]]:
    """The tables that can fill a role, by their `kind`."""
    _import_drivers()
    found = dict.fromkeys(get_args(role.model_fields["kind"].annotation), role)
    for table in role.__subclasses__():
        found |= kinds(table)
    return dict(sorted(found.items()))


def by_kind(role: type[Device]) -> BeforeValidator:
    def choose(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if "kind" not in given:
            raise ValueError("'kind' is missing. Add it")
        known, kind = kinds(role), str(given["kind"])
        if kind not in known:
            raise ValueError(f"unknown kind '{kind}'. Choose among {', '.join(map(repr, known))}")
        return known[kind].model_validate(given)

    return BeforeValidator(choose)


@functools.cache
def _import_drivers() -> None:
    """By name, as plug-ins are: no list of devices exists that a new one would have to join."""
    folders = importlib.import_module(_DRIVERS).__path__
    for module in pkgutil.walk_packages(folders, f"{_DRIVERS}."):
        importlib.import_module(module.name)
