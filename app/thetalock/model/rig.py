"""A rig says what is plugged in."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from thetalock.model.channels import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, canonical
from thetalock.model.table import Count, NotNegative, Number, Percent, Positive, Share, Table


def _check_channels(names: tuple[str, ...]) -> tuple[str, ...]:
    keys = [canonical(name) for name in names]
    for name, key in zip(names, keys, strict=True):
        if not key or keys.count(key) > 1:
            raise ValueError(f"the channel name '{name}' is empty or repeated. Give each its own")
    return names


def _check_address(address: str) -> str:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f'give an address and a port, as in "127.0.0.1:50000"; found "{address}"')
    return address


Rate = Annotated[Number, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
Channels = Annotated[
    tuple[str, ...], Field(min_length=1, max_length=MAX_CHANNELS), AfterValidator(_check_channels)
]
Line = Annotated[int, Field(strict=True, ge=0, le=7)]


class _Amplifier(Table):
    not_eeg: tuple[str, ...] = ()
    rail_uv: Positive | None = None


class VirtualAmplifier(_Amplifier):
    kind: Literal["virtual"]
    rate_hz: Rate = 1000.0
    channels: Channels | None = None
    chunk_ms: Annotated[Positive, Field(le=100)] = 4.0
    late_ms: Annotated[NotNegative, Field(le=500)] = 0.0


class FileAmplifier(_Amplifier):
    kind: Literal["file"]
    path: str
    repeat: bool = False


class LslAmplifier(_Amplifier):
    kind: Literal["lsl"]
    stream: Annotated[str, Field(min_length=1)]
    channels: Channels | None = None
    microvolts_per_unit: Positive | None = None
    trigger_channel: str | None = None


class NeurOneAmplifier(_Amplifier):
    kind: Literal["neurone"]
    listen: Annotated[str, AfterValidator(_check_address)]
    rate_hz: Rate
    channels: Channels
    microvolts_per_count: Positive = 0.1
    trigger_channel: bool = False


class Lines(Table):
    tms: Line | None = None
    electrical: Line | None = None
    loopback: Line | None = None
    codes: tuple[Line, ...] = ()

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        used = [self.tms, self.electrical, self.loopback, *self.codes]
        for line in used:
            if line is not None and used.count(line) > 1:
                raise ValueError(f"line {line} has two jobs. Give each job a line of its own")
        return self


class _Trigger(Table):
    pulse_ms: Annotated[Number, Field(ge=0.1, le=10)] = 1.0


class SimulatedTrigger(_Trigger):
    kind: Literal["simulated"]
    lines: Lines = Field(default_factory=lambda: Lines(tms=0, electrical=1))


class SerialTrigger(_Trigger):
    kind: Literal["serial-ttl"]
    port: Annotated[str, Field(min_length=1)]
    baud: Count = 115_200
    lines: Lines


class Stimulator(Table):
    kind: Literal["manual", "simulated"]


class Timing(Table):
    max_sample_age_ms: Annotated[Positive, Field(le=100)] = 20.0
    delay_ms: Annotated[NotNegative, Field(le=100)] = 0.0
    max_delay_ms: Annotated[Positive, Field(le=100)] = 20.0
    loopback_mask: Count | None = None

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_ms > self.max_delay_ms:
            raise ValueError("delay_ms is above max_delay_ms, which holds every pulse. Raise it")
        return self


class Screen(Table):
    monitor: Annotated[int, Field(strict=True, ge=0)] = 0
    fullscreen: bool = True
    window_px: tuple[Count, Count] = (800, 600)
    width_cm: Positive = 52.0
    distance_cm: Positive = 70.0
    photodiode: bool = False


class Buttons(Table):
    yes: str = "j"
    no: str = "f"

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if len({self.yes.lower(), self.no.lower(), "escape"}) < 3:
            raise ValueError("yes and no need a key each, and escape is Stop. Choose others")
        return self


class Sound(Table):
    device: str | None = None
    max_volume: Share = 0.5


class MarkerStream(Table):
    lsl_stream: str | None = None


class VirtualSubject(Table):
    """Thresholds that are left out are drawn from the seed."""

    theta_hz: Annotated[Number, Field(ge=4, le=8)] = 6.3
    theta_snr_db: Annotated[Number, Field(ge=0, le=30)] = 8.0
    mains_hz: Positive = 50.0
    blinks_per_min: NotNegative = 8.0
    motor_threshold_percent: Percent | None = None
    phosphene_threshold_percent: Percent | None = None
    memory_phase_effect: Annotated[Share, Field(le=0.5)] = 0.0
    phosphene_effects: bool = False


class Rig(Table):
    format: Literal[1]
    description: str = ""
    bench: bool = False
    amplifier: Annotated[
        VirtualAmplifier | FileAmplifier | LslAmplifier | NeurOneAmplifier,
        Field(discriminator="kind"),
    ]
    trigger: Annotated[SimulatedTrigger | SerialTrigger, Field(discriminator="kind")]
    tms: Stimulator | None = None
    electrical: Stimulator | None = None
    timing: Timing = Field(default_factory=Timing)
    screen: Screen = Field(default_factory=Screen)
    buttons: Buttons = Field(default_factory=Buttons)
    sound: Sound = Field(default_factory=Sound)
    markers: MarkerStream = Field(default_factory=MarkerStream)
    virtual_subject: VirtualSubject = Field(default_factory=VirtualSubject)

    @property
    def live_eeg(self) -> bool:
        return self.amplifier.kind not in ("virtual", "file")

    @property
    def real_port(self) -> bool:
        return self.trigger.kind != "simulated"

    @property
    def simulated(self) -> bool:
        return not self.live_eeg and not self.real_port

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.real_port and not self.live_eeg and not self.bench:
            raise ValueError(
                "Simulated or replayed EEG must not drive a real port. Use a simulated trigger; "
                "or, with nobody under the coil, put bench = true at the top of the rig"
            )
        for name, stimulator in (("tms", self.tms), ("electrical", self.electrical)):
            if stimulator and stimulator.kind == "simulated" and self.real_port and not self.bench:
                raise ValueError(
                    f'A real port drives a real stimulator. Set [{name}] to kind = "manual"'
                )
        if self.trigger.lines.loopback is not None:
            self._check_loopback()
        return self

    def _check_loopback(self) -> None:
        amplifier = self.amplifier
        if amplifier.kind == "file" or (amplifier.kind == "virtual") == self.real_port:
            raise ValueError(
                "A loopback needs a real amplifier and box, or a virtual amplifier and a "
                "simulated box. Remove lines.loopback"
            )
        if amplifier.kind == "lsl" and amplifier.trigger_channel is None:
            raise ValueError("A loopback over LSL needs the amplifier's trigger_channel. Add it")
