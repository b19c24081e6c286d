"""A rig says what is plugged in."""

from itertools import combinations
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.device import (
    BURST_MODE,
    CHANNELS,
    EMULATED,
    AmplifierSettings,
    ButtonBoxSettings,
    Channels,
    Device,
    EmulatorPort,
    Lines,
    Mask,
    Mode,
    Rate,
    StimulatorSettings,
    TriggerSettings,
    by_kind,
)
from thetalock.model.keys.key import About, key
from thetalock.model.keys.shown import either, has, lacks
from thetalock.model.moment import outside_links as links
from thetalock.model.moment.outside_gates import InputName
from thetalock.model.motor.virtual_motor import VirtualMotor
from thetalock.model.stimulus import Output
from thetalock.model.table import (
    Count,
    Name,
    NotNegative,
    Number,
    Percent,
    Positive,
    RuleError,
    Share,
    Table,
    Whole,
)
from thetalock.model.virtual_tasks import VirtualTasks

WORDS = {output.value: f"{output.words} stimulator" for output in Output if output.is_stimulator}
STIMULATORS = tuple(WORDS)
Witness = Literal["trigger", "report", "artifact"]
_WITNESSES = {"trigger": "Its trigger output, wired to the amplifier"}
_WITNESSES |= {"report": "The MagPro's own report", "artifact": "Its artifact in the EEG"}
_BY = About(choices=_WITNESSES, empty="Nothing")
MOST_LATENCY_MS, MOST_DELAY_MS = 100, 500
Latency = Annotated[Positive, Field(le=MOST_LATENCY_MS)]
StatedDelay = Annotated[NotNegative, Field(le=MOST_DELAY_MS)]
_CONFIRMS = either(*map(has, STIMULATORS))
AnyStimulator = Annotated[StimulatorSettings, by_kind(StimulatorSettings)] | None


def role_of(stimulator: str) -> str:
    """Both TMS stimulators are of the same kinds, and their pulses count alike."""
    return Output(stimulator).dose.value


class VirtualAmplifier(AmplifierSettings):
    kind: Literal["virtual"] = key(..., "Virtual subject")
    rate_hz: Rate = 1000.0
    channels: Annotated[Channels | None, CHANNELS] = None
    chunk_ms: Latency = key(4.0, "Samples arrive every")
    late_ms: Annotated[NotNegative, Field(le=500)] = key(0.0, "Their age on arrival")


class FileAmplifier(AmplifierSettings):
    kind: Literal["file"] = key(..., "A recording, played back")
    path: str = key(..., "Recording", path=bool)
    """Relative to the rig file."""
    repeat: bool = key(False, "Play it in a loop")

    @property
    def has_trigger_input(self) -> bool:
        return False


class SimulatedTrigger(TriggerSettings):
    least_lead_ms: ClassVar[float] = 0.1
    kind: Literal["simulated"]
    lines: Lines = Field(default_factory=lambda: Lines(tms=0, electrical=1, tms2=2, flash=4, ttl=5))


class UnlinkedStimulator(StimulatorSettings):
    """Only its trigger input is wired."""

    remote: ClassVar[bool] = False
    kind: Literal["manual", "simulated"] = key(..., choices={"manual": "Any make, set by hand"})
    """Only its trigger input is wired. The console asks you to set a `manual` one's intensity, and
    cannot check it. A `simulated` one sets itself."""
    burst_mode: Annotated[bool, BURST_MODE] = False

    @property
    def makes_bursts(self) -> bool:
        return self.burst_mode

    def mode_refusal(self, mode: Mode, level: float) -> str | None:
        return None  # whoever sets it sees what it can do


class Confirm(Table):
    """What shows that a stimulator really fired."""

    tms: Annotated[Witness | None, _BY] = key(None, "TMS is confirmed by", only_if=has("/tms"))
    """A missing pulse is a fault. The artifact confirms both TMS stimulators, or neither."""
    tms2: Annotated[Witness | None, _BY] = key(None, "The second TMS by", only_if=has("/tms2"))
    electrical: Annotated[Literal["trigger"] | None, _BY] = key(
        None, "An electrical pulse is confirmed by", only_if=has("/electrical")
    )
    tms_mask: Mask = key(None, "TMS trigger out goes to", only_if=has("tms", "trigger"))
    """The amplifier's trigger bits that the stimulator's output sets."""
    tms2_mask: Mask = key(None, "Second TMS trigger out goes to", only_if=has("tms2", "trigger"))
    electrical_mask: Mask = key(
        None, "Electrical trigger out goes to", only_if=has("electrical", "trigger")
    )
    artifact_channel: str | None = key(None, "Channel by the coil", only_if=has("tms", "artifact"))
    artifact_uv: Positive = key(1000.0, "Smallest artifact", only_if=has("tms", "artifact"))
    """The least step between two samples that counts as a pulse."""
    window_ms: Annotated[Number, Field(ge=5, le=1000)] = key(50.0, "Sign within", only_if=_CONFIRMS)
    """How far from the pulse its sign may lie. A report gets 300 ms more."""

    @property
    def masks(self) -> dict[str, int]:
        """The trigger bits that each stimulator's output sets in the amplifier."""
        return {name: mask for name in STIMULATORS if (mask := getattr(self, f"{name}_mask", 0))}

    @property
    def witnesses(self) -> dict[str, str]:
        """By stimulator, for those that have one."""
        return {name: by for name in STIMULATORS if (by := getattr(self, name, ""))}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in STIMULATORS:
            if (self.witnesses.get(name) == "trigger") != (name in self.masks):
                raise RuleError(
                    f'{name} = "trigger" and {name}_mask go together. Give both', f"{name}_mask"
                )
        if any(one & other for one, other in combinations(self.masks.values(), 2)):
            raise ValueError("two masks share a bit. Give each stimulator an input of its own")
        if (self.tms == "artifact") != bool(self.artifact_channel):
            raise RuleError(
                'tms = "artifact" and artifact_channel go together. Give both', "artifact_channel"
            )
        return self


class Timing(Table):
    max_sample_age_ms: Latency = key(20.0, "Hold pulses if EEG is older than")
    delay_ms: StatedDelay = key(
        0.0, "Loop's delay, measured elsewhere", only_if=lacks("/trigger/lines/loopback")
    )
    """Used without a loopback wire. Pulses leave this much early."""
    filter_delay_ms: StatedDelay = key(0.0, "The EEG lags the trigger input by")
    """The delay of the amplifier's filter, which a loopback bypasses. It is added to the delay.
    The bench check measures it on an EEG input."""
    max_delay_ms: Latency = key(20.0, "Aim only if the delay is at most")
    """A protocol that aims at nothing runs with any delay."""
    loopback_mask: Mask = key(
        None, "Loopback goes to", only_if=has("/trigger/lines/loopback"), empty="Any free input"
    )
    """By default, all bits that `[confirm]` leaves."""
    max_emg_age_ms: Annotated[Positive, Field(le=500)] = key(
        100.0, "Hold pulses if EMG is older than", shown_if=has("/emg")
    )
    """Only pulses that depend on `[emg]`. The muscle gate sees no later tension."""
    emg_delay_ms: StatedDelay = key(0.0, "The EMG device's own delay", shown_if=has("/emg"))
    """From the muscle to the sample's arrival, as its maker states it."""

    def too_late_to_aim(self, delay_ms: float) -> str:
        """Why, and the remedy; or nothing."""
        if delay_ms <= self.max_delay_ms:
            return ""
        needed_ms = min(round(delay_ms) + 5, MOST_LATENCY_MS)  # a measured delay wavers
        remedy = f"No max_delay_ms is above {MOST_LATENCY_MS}, so shorten"
        if delay_ms < MOST_LATENCY_MS:
            setting = f"max_delay_ms = {needed_ms} in the rig's [timing]"
            remedy = f"Set {setting}, which costs accuracy; or shorten"
        return (
            f"The loop's delay is {delay_ms:.0f} ms, and the rig allows {self.max_delay_ms:g} ms, "
            f"so steps that aim by the EEG are refused. {remedy} the amplifier's blocks and "
            "switch its filters off."
        )


class Screen(Table):
    monitor: Whole = key(0, "Monitor (0 is the first)")
    fullscreen: bool = key(True, "Fill the monitor")
    window_px: tuple[Count, Count] = key((800, 600), "Window's size", only_if=lacks("fullscreen"))
    width_cm: Positive = key(52.0, "Picture's width")
    """Sizes in degrees follow from it, and from the distance."""
    distance_cm: Positive = key(70.0, "Viewing distance")
    photodiode: bool = key(False, "Show a patch for a photodiode")
    """In the top left corner. It changes with every scene."""


class Buttons(Table):
    yes: str = key("j", "Key for yes")
    """A key, or mouse-left, mouse-middle or mouse-right."""
    no: str = key("f", "Key for no")
    box: Annotated[ButtonBoxSettings, by_kind(ButtonBoxSettings)] | None = key(None, "Button box")

    @property
    def labels(self) -> dict[str, str]:
        """What the instructions call the two answers."""
        named = self.box or self
        return {"yes": named.yes.upper(), "no": named.no.upper()}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if len({self.yes.lower(), self.no.lower(), "escape"}) < 3:
            raise RuleError(
                "yes and no need a key each, and escape is Stop. Choose others", "yes", "no"
            )
        return self


class SoundCard(Table):
    device: str | None = key(None, "Part of the sound device's name", empty="the system's own")
    max_volume: Share = key(0.5, "Loudest masking noise (0 to 1)")
    full_scale_db: Annotated[Number, Field(ge=40, le=140)] | None = key(
        None, "Level of a full-scale tone (dB SPL)", empty="not measured"
    )
    """At the ear, at the volume settings that visits use. A person hears no tone, click or file
    without it."""
    ahead_ms: Annotated[Number, Field(ge=10, le=500)] = key(
        30.0, "The card gets each sound early by"
    )
    """It must cover the card's buffer; `thetalock doctor` says what that needs. The phase is
    foreseen over this time, so less is better."""
    lag_ms: Annotated[Number, Field(ge=-100, le=MOST_DELAY_MS)] | None = key(
        None, "A sound arrives later than the card says by", empty="not measured"
    )
    """The bench check measures it, and the loop allows for it. A person hears no sound as a
    stimulus without it."""
    emulator_port: Annotated[EmulatorPort | None, EMULATED] = None

    @property
    def gives_sounds(self) -> bool:
        """Whether the lab has set it up for more than the masking noise."""
        return self.full_scale_db is not None or self.lag_ms is not None

    @property
    def scale_db(self) -> float:
        """A rehearsal needs no measured level, and is soft on most computers."""
        return self.full_scale_db or 110.0

    @property
    def lead_s(self) -> float:
        """From handing a sound over to its arrival at the ear."""
        return (self.ahead_ms + (self.lag_ms or 0.0)) / 1e3


class Flash(Table):
    lag_ms: Annotated[NotNegative, Field(le=MOST_LATENCY_MS)] = key(0.0, "The lamp lights late by")
    """The bench check measures it, and the line rises this much early. A bare LED has none."""


class MarkerStream(Table):
    lsl_stream: str | None = key(None, "Send task events to the LSL stream")


class VirtualErp(Table):
    p3_uv: Annotated[Number, Field(ge=-100, le=100)] = key(..., "P3")
    """What this condition adds to the mean at Pz from 300 to 400 ms."""


class VirtualSubject(VirtualMotor):
    """Thresholds that are left out are drawn from the seed."""

    theta_hz: Annotated[Number, Field(ge=4, le=8)] = 6.3
    theta_snr_db: Annotated[Number, Field(ge=0, le=30)] = key(8.0, "Theta's SNR")
    """At the best electrode, against the average."""
    mains_hz: Positive = 50.0
    filter_delay_ms: Annotated[NotNegative, Field(le=200)] = key(
        0.0, "Its amplifier's filter delay"
    )
    """By so much its EEG and EMG lag the trigger input, also behind an emulator."""
    blinks_per_min: NotNegative = 8.0
    motor_threshold_percent: Percent | None = key(None, empty="drawn from the seed")
    phosphene_threshold_percent: Percent | None = key(None, empty="drawn from the seed")
    person: Annotated[int, Field(ge=0, lt=2**32)] | None = key(
        None, "Seed of its thresholds", rare=True, empty="that of the ID's first visit"
    )
    memory_phase_effect: Annotated[Share, Field(le=0.5)] = 0.0
    """The accuracy that TMS adds at the trough, and takes at the peak."""
    tasks: VirtualTasks = key(VirtualTasks, "In a lab's own task")
    phosphene_effects: bool = False
    """Low alpha power and alpha phase predict occipital phosphenes, and low beta power parietal
    ones. A seen one changes the EEG after it."""
    erp_uv: Annotated[NotNegative, Field(le=100)] = key(6.0, "Size of its N1")
    """A negative wave 100 ms after a sound, at Cz; and after a flash or a scene's onset, at Oz."""
    erps: dict[Name, VirtualErp] = key(dict, "ERPs by condition", rare=True, entry="condition")
    """A name may also be a value in a task's table of trials."""
    erp_phase_effect: Annotated[Share, Field(le=0.9)] = 0.0
    """The share by which its N1 is larger at the trough of the occipital alpha rhythm, and smaller
    at the peak."""
    sound_lag_ms: Annotated[NotNegative, Field(le=MOST_DELAY_MS)] = key(0.0, "Its earphones' lag")
    """By so much a sound reaches it later than the card says, also behind an emulator."""
    flash_lag_ms: Annotated[NotNegative, Field(le=MOST_LATENCY_MS)] = key(0.0, "Its lamp's lag")


class Rig(Table):
    format: Literal[1]
    description: str = key("", private=True)
    bench: bool = key(False, "Bench use only, nobody under the coil")
    """Lets simulated EEG drive a real port."""
    emulated: Annotated[bool, EMULATED] = False
    amplifier: Annotated[AmplifierSettings, by_kind(AmplifierSettings)]
    emg: Annotated[AmplifierSettings, by_kind(AmplifierSettings)] | None = key(None, "EMG device")
    """Only if the muscles are not on the amplifier. It has its own rate and clock."""
    trigger: Annotated[TriggerSettings, by_kind(TriggerSettings)] = key(..., "Trigger box")
    tms: AnyStimulator = key(None, "TMS stimulator")
    tms2: AnyStimulator = key(None, "Second TMS stimulator")
    electrical: AnyStimulator = key(None, "Electrical stimulator")
    confirm: Confirm = key(Confirm, "Pulse confirmation")
    timing: Timing = Field(default_factory=Timing)
    screen: Screen = key(Screen, "Subject's screen")
    buttons: Buttons = Field(default_factory=Buttons)
    sound: SoundCard = key(SoundCard, "Sound card")
    flash: Flash = key(Flash, "Lamp for flashes", shown_if=has("trigger/lines/flash"))
    markers: MarkerStream = Field(default_factory=MarkerStream)
    inputs: Annotated[dict[InputName, links.AnyInput], Field(max_length=8)] = key(
        dict, "Outside values", entry="input", fresh={"kind": "lsl"}
    )
    """Slow values from other programs, such as an eye tracker. A protocol gates on them by name."""
    navigation: links.AnyNavigator | None = None
    outside_task: links.AnyTaskLink | None = key(None, "The lab's own task")
    outlets: links.Outlets = key(links.Outlets, "LSL outlets")
    virtual_subject: VirtualSubject = key(VirtualSubject, shown_if=has("amplifier/kind", "virtual"))

    @property
    def outside(self) -> dict[str, Device]:
        """The links to other programs, by the name of their table."""
        named: dict[str, Device | None] = {f"inputs.{name}": s for name, s in self.inputs.items()}
        named |= {"navigation": self.navigation, "outside_task": self.outside_task}
        return {name: link for name, link in named.items() if link}

    @property
    def live_eeg(self) -> bool:
        return self.amplifier.is_live

    @property
    def real_port(self) -> bool:
        return self.trigger.kind != "simulated"

    @property
    def sees_pulses(self) -> bool:
        """Whether the trigger's pulses can show in the amplifier's samples."""
        return self.amplifier.kind != "file" and self.live_eeg == self.real_port

    @property
    def simulated(self) -> bool:
        return not (self.live_eeg or self.real_port or (self.emg and self.emg.is_live))

    @property
    def rehearses(self) -> bool:
        """Its visits are kept apart from a study's real ones."""
        return not self.real_port or (self.emulated and self.bench)

    @property
    def names_hardware(self) -> bool:
        navigated = self.navigation and self.navigation.kind != links.SIMULATED
        return bool(not self.simulated or self.buttons.box or navigated)

    @property
    def devices(self) -> dict[str, Device]:
        """By the name of their table."""
        tables = ("amplifier", "emg", "trigger", *STIMULATORS)
        named = {name: getattr(self, name) for name in tables}
        named["buttons.box"] = self.buttons.box
        return {name: device for name, device in named.items() if device}

    @property
    def remote_stimulators(self) -> dict[str, StimulatorSettings]:
        return {name: s for name in STIMULATORS if (s := getattr(self, name)) and s.remote}

    @property
    def stated_lags_s(self) -> dict[str, float]:
        """From leaving the card, or the line's rise, to the subject."""
        return {"sound": (self.sound.lag_ms or 0.0) / 1e3, "flash": self.flash.lag_ms / 1e3}

    def lead_s(self, output: Output) -> float:
        """How long before a pulse of this output the engine must act."""
        if output is Output.SOUND:
            return self.sound.lead_s
        return self.flash.lag_ms / 1e3 if output is Output.FLASH else 0.0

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
            for text in stimulator.cautions(confirmed=name in self.confirm.witnesses)
        ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.real_port and not self.live_eeg and not self.bench:
            raise RuleError(
                "Simulated or replayed EEG must not drive a real port. Use a simulated trigger; "
                "or, with nobody under the coil, put bench = true at the top of the rig",
                "trigger",
                "bench",
            )
        for name in STIMULATORS:
            stimulator = getattr(self, name)
            if stimulator and stimulator.makes_bursts and name != "tms":
                raise RuleError(
                    f"Only [tms] can make its own bursts. Turn that off in [{name}]", name
                )
            if stimulator and stimulator.kind == "simulated" and self.real_port and not self.bench:
                raise RuleError(
                    f'A real port drives a real stimulator. Set [{name}] to kind = "manual"', name
                )
        if self.real_port and not self.bench:
            links.check_nothing_is_made_up(self.outside)
        if self.trigger.lines.loopback is not None:
            self._check_loopback()
        if self.emg:
            self._check_emg(self.emg)
        self._check_devices()
        self._check_confirm()
        return self

    def _check_emg(self, emg: AmplifierSettings) -> None:
        if self.real_port and not emg.is_live and not self.bench:
            raise RuleError(
                "Simulated or replayed EMG must not steer a real port. Name the real device, or "
                "remove [emg]",
                "emg",
            )
        for name in (name for name in ("not_eeg", "reference", "montage") if getattr(emg, name)):
            raise RuleError(f"[emg] has no cap. Remove its {name}", ("emg", name))

    def _check_devices(self) -> None:
        for name, stimulator in self.remote_stimulators.items():
            if role_of(name) not in stimulator.serves:
                raise RuleError(
                    f"A {stimulator.kind} cannot be [{name}]. Choose another kind", name
                )
            if not self.real_port:
                raise RuleError(
                    f"A simulated trigger cannot fire the {stimulator.kind}. Name the trigger "
                    f'box, or set [{name}] to kind = "simulated"',
                    name,
                )
        if self.sound.emulator_port and not self.bench:
            raise RuleError("[sound] leads to an emulator. Remove its emulator_port", "sound")
        if self.sound.lead_s <= 0:
            raise RuleError("In [sound], lag_ms undoes ahead_ms. Raise ahead_ms", "sound")
        ports: dict[str, str] = {}
        for name, device in self.devices.items():
            if getattr(device, "emulator_port", None) and not self.bench:
                raise RuleError(f"[{name}] leads to an emulator. Remove its emulator_port", name)
            port = getattr(device, "port", "").lower()
            if port and ports.setdefault(port, name) != name:
                raise RuleError(
                    f"[{ports[port]}] and [{name}] name the same port. Correct one",
                    ports[port],
                    name,
                )

    def _check_confirm(self) -> None:
        confirm, amplifier = self.confirm, self.amplifier
        for name, by in confirm.witnesses.items():
            if by == "report" and not ((own := getattr(self, name)) and own.reports_pulses):
                raise RuleError(
                    f"The stimulator [{name}] reports no pulses. "
                    'Confirm by "trigger" or "artifact"',
                    ("confirm", name),
                )
        if (confirm.tms2 == "artifact") != bool(self.tms2 and confirm.tms == "artifact"):
            raise RuleError(
                "The EEG shows the artifacts of both TMS stimulators. Confirm both by their "
                "artifact, or neither",
                "confirm",
            )
        if (confirm.masks or confirm.tms == "artifact") and not self.sees_pulses:
            raise RuleError(
                "This amplifier cannot see this trigger's pulses. Remove [confirm]", "confirm"
            )
        if confirm.masks and not amplifier.has_trigger_input:
            raise RuleError(
                "Confirming by trigger needs the amplifier's trigger_channel. Add it", "amplifier"
            )
        if self.loopback_mask & sum(confirm.masks.values()):
            raise RuleError(
                "loopback_mask shares a bit with [confirm]. Give each its own input",
                "timing.loopback_mask",
            )

    def _check_loopback(self) -> None:
        amplifier = self.amplifier
        if amplifier.kind == "file" or (amplifier.kind == "virtual") == self.real_port:
            raise RuleError(
                "A loopback needs a real amplifier and box, or a virtual amplifier and a "
                "simulated box. Remove lines.loopback",
                "trigger.lines.loopback",
            )
        if not amplifier.has_trigger_input:
            raise RuleError(
                "A loopback over LSL needs the amplifier's trigger_channel. Add it", "amplifier"
            )
