"""A rig says what is plugged in."""

from itertools import combinations
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.device import (
    AmplifierSettings,
    ButtonBoxSettings,
    Channels,
    Device,
    Lines,
    Mode,
    Rate,
    StimulatorSettings,
    TriggerSettings,
    by_kind,
)
from thetalock.model.moment import outside_links as links
from thetalock.model.moment.outside_gates import InputName
from thetalock.model.motor.virtual_motor import VirtualMotor
from thetalock.model.stimulus import Output
from thetalock.model.table import Count, NotNegative, Number, Percent, Positive, Share, Table

WORDS = {output.value: f"{output.words} stimulator" for output in Output}
STIMULATORS = tuple(WORDS)
Witness = Literal["trigger", "report", "artifact"]


def role_of(stimulator: str) -> str:
    """Both TMS stimulators are of the same kinds, and their pulses count alike."""
    return Output(stimulator).dose.value


class VirtualAmplifier(AmplifierSettings):
    kind: Literal["virtual"]
    rate_hz: Rate = 1000.0
    channels: Channels | None = None
    chunk_ms: Annotated[Positive, Field(le=100)] = 4.0
    late_ms: Annotated[NotNegative, Field(le=500)] = 0.0


class FileAmplifier(AmplifierSettings):
    kind: Literal["file"]
    path: str
    repeat: bool = False

    @property
    def has_trigger_input(self) -> bool:
        return False


class SimulatedTrigger(TriggerSettings):
    least_lead_ms: ClassVar[float] = 0.1
    kind: Literal["simulated"]
    lines: Lines = Field(default_factory=lambda: Lines(tms=0, electrical=1, tms2=2))


class UnlinkedStimulator(StimulatorSettings):
    """Only its trigger input is wired."""

    remote: ClassVar[bool] = False
    kind: Literal["manual", "simulated"]
    burst_mode: bool = False

    @property
    def makes_bursts(self) -> bool:
        return self.burst_mode

    def mode_refusal(self, mode: Mode, level: float) -> str | None:
        return None  # whoever sets it sees what it can do


class Confirm(Table):
    """What shows that a stimulator really fired."""

    tms: Witness | None = None
    tms2: Witness | None = None
    electrical: Literal["trigger"] | None = None
    tms_mask: Count | None = None
    tms2_mask: Count | None = None
    electrical_mask: Count | None = None
    artifact_channel: str | None = None
    artifact_uv: Positive = 1000.0
    window_ms: Annotated[Number, Field(ge=5, le=1000)] = 50.0

    @property
    def masks(self) -> dict[str, int]:
        """The trigger bits that each stimulator's output sets in the amplifier."""
        return {name: mask for name in STIMULATORS if (mask := getattr(self, f"{name}_mask"))}

    @property
    def witnesses(self) -> dict[str, str]:
        """By stimulator, for those that have one."""
        return {name: by for name in STIMULATORS if (by := getattr(self, name))}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in STIMULATORS:
            if (getattr(self, name) == "trigger") != (name in self.masks):
                raise ValueError(f'{name} = "trigger" and {name}_mask go together. Give both')
        if any(one & other for one, other in combinations(self.masks.values(), 2)):
            raise ValueError("two masks share a bit. Give each stimulator an input of its own")
        if (self.tms == "artifact") != bool(self.artifact_channel):
            raise ValueError('tms = "artifact" and artifact_channel go together. Give both')
        return self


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
    box: Annotated[ButtonBoxSettings, by_kind(ButtonBoxSettings)] | None = None

    @property
    def labels(self) -> dict[str, str]:
        """What the instructions call the two answers."""
        named = self.box or self
        return {"yes": named.yes.upper(), "no": named.no.upper()}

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


class VirtualSubject(VirtualMotor):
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
    amplifier: Annotated[AmplifierSettings, by_kind(AmplifierSettings)]
    trigger: Annotated[TriggerSettings, by_kind(TriggerSettings)]
    tms: Annotated[StimulatorSettings, by_kind(StimulatorSettings)] | None = None
    tms2: Annotated[StimulatorSettings, by_kind(StimulatorSettings)] | None = None
    electrical: Annotated[StimulatorSettings, by_kind(StimulatorSettings)] | None = None
    confirm: Confirm = Field(default_factory=Confirm)
    timing: Timing = Field(default_factory=Timing)
    screen: Screen = Field(default_factory=Screen)
    buttons: Buttons = Field(default_factory=Buttons)
    sound: Sound = Field(default_factory=Sound)
    markers: MarkerStream = Field(default_factory=MarkerStream)
    inputs: Annotated[dict[InputName, links.AnyInput], Field(max_length=8)] = Field(
        default_factory=dict
    )
    navigation: links.AnyNavigator | None = None
    outside_task: links.AnyTaskLink | None = None
    outlets: links.Outlets = Field(default_factory=links.Outlets)
    virtual_subject: VirtualSubject = Field(default_factory=VirtualSubject)

    @property
    def outside(self) -> dict[str, Device]:
        """The links to other programs, by the name of their table."""
        named: dict[str, Device | None] = {f"inputs.{name}": s for name, s in self.inputs.items()}
        named |= {"navigation": self.navigation, "outside_task": self.outside_task}
        return {name: link for name, link in named.items() if link}

    @property
    def live_eeg(self) -> bool:
        return self.amplifier.kind not in ("virtual", "file")

    @property
    def real_port(self) -> bool:
        return self.trigger.kind != "simulated"

    @property
    def simulated(self) -> bool:
        return not self.live_eeg and not self.real_port

    @property
    def devices(self) -> dict[str, Device]:
        """By the name of their table."""
        named = {name: getattr(self, name) for name in ("amplifier", "trigger", *STIMULATORS)}
        named["buttons.box"] = self.buttons.box
        return {name: device for name, device in named.items() if device}

    @property
    def remote_stimulators(self) -> dict[str, StimulatorSettings]:
        return {name: s for name in STIMULATORS if (s := getattr(self, name)) and s.remote}

    @property
    def loopback_mask(self) -> int:
        return self.timing.loopback_mask or ~sum(self.confirm.masks.values())

    @property
    def trigger_inputs(self) -> dict[str, int]:
        """The trigger bits that the amplifier must hear, by what they are needed for."""
        whose = {"tms": "TMS", "tms2": "the second TMS stimulator's", "electrical": "electrical"}
        masks = {f"confirming {whose[name]} pulses": m for name, m in self.confirm.masks.items()}
        wired = self.trigger.lines.loopback is not None
        return masks | ({"the loopback": self.loopback_mask} if wired else {})

    @property
    def arming_words(self) -> str:
        words = dict.fromkeys(s.arming_words for s in self.remote_stimulators.values())
        return " ".join(filter(None, words))

    @property
    def cautions(self) -> list[str]:
        """What is known to be risky before any device is asked."""
        return [
            text
            for name, stimulator in self.remote_stimulators.items()
            for text in stimulator.cautions(confirmed=bool(getattr(self.confirm, name)))
        ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.real_port and not self.live_eeg and not self.bench:
            raise ValueError(
                "Simulated or replayed EEG must not drive a real port. Use a simulated trigger; "
                "or, with nobody under the coil, put bench = true at the top of the rig"
            )
        for name in STIMULATORS:
            stimulator = getattr(self, name)
            if stimulator and stimulator.makes_bursts and name != "tms":
                raise ValueError(f"Only [tms] can make its own bursts. Turn that off in [{name}]")
            if stimulator and stimulator.kind == "simulated" and self.real_port and not self.bench:
                raise ValueError(
                    f'A real port drives a real stimulator. Set [{name}] to kind = "manual"'
                )
        if self.real_port and not self.bench:
            links.check_nothing_is_made_up(self.outside)
        if self.trigger.lines.loopback is not None:
            self._check_loopback()
        self._check_devices()
        self._check_confirm()
        return self

    def _check_devices(self) -> None:
        for name, stimulator in self.remote_stimulators.items():
            if role_of(name) not in stimulator.serves:
                raise ValueError(f"A {stimulator.kind} cannot be [{name}]. Choose another kind")
            if not self.real_port:
                raise ValueError(
                    f"A simulated trigger cannot fire the {stimulator.kind}. Name the trigger "
                    f'box, or set [{name}] to kind = "simulated"'
                )
        ports: dict[str, str] = {}
        for name, device in self.devices.items():
            if getattr(device, "emulator_port", None) and not self.bench:
                raise ValueError(f"[{name}] leads to an emulator. Remove its emulator_port")
            port = getattr(device, "port", "").lower()
            if port and ports.setdefault(port, name) != name:
                raise ValueError(f"[{ports[port]}] and [{name}] name the same port. Correct one")

    def _check_confirm(self) -> None:
        confirm, amplifier = self.confirm, self.amplifier
        for name, by in confirm.witnesses.items():
            if by == "report" and not ((own := getattr(self, name)) and own.reports_pulses):
                raise ValueError(
                    f'The stimulator [{name}] reports no pulses. Confirm by "trigger" or "artifact"'
                )
        if (confirm.tms2 == "artifact") != bool(self.tms2 and confirm.tms == "artifact"):
            raise ValueError(
                "The EEG shows the artifacts of both TMS stimulators. Confirm both by their "
                "artifact, or neither"
            )
        sees_pulses = amplifier.kind != "file" and self.live_eeg == self.real_port
        if (confirm.masks or confirm.tms == "artifact") and not sees_pulses:
            raise ValueError("This amplifier cannot see this trigger's pulses. Remove [confirm]")
        if confirm.masks and not amplifier.has_trigger_input:
            raise ValueError("Confirming by trigger needs the amplifier's trigger_channel. Add it")
        if self.loopback_mask & sum(confirm.masks.values()):
            raise ValueError("loopback_mask shares a bit with [confirm]. Give each its own input")

    def _check_loopback(self) -> None:
        amplifier = self.amplifier
        if amplifier.kind == "file" or (amplifier.kind == "virtual") == self.real_port:
            raise ValueError(
                "A loopback needs a real amplifier and box, or a virtual amplifier and a "
                "simulated box. Remove lines.loopback"
            )
        if not amplifier.has_trigger_input:
            raise ValueError("A loopback over LSL needs the amplifier's trigger_channel. Add it")
