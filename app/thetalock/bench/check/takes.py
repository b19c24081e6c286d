"""The parts of the check that move a line. Each is an ordinary session, guarded and recorded."""

import contextlib
import math
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from thetalock.bench.check.recording import MARK, BenchRecording, read_recording
from thetalock.bench.check.sitting import SKIP, BenchQuestion, Sitting
from thetalock.model.errors import FaultError
from thetalock.model.events import Message, Outcome, Request, Setting, Stamped
from thetalock.model.gates import GATES
from thetalock.model.rig import Rig, role_of
from thetalock.model.sensory import LineTrain, Sound
from thetalock.model.stimulus import Output, Pulse, Stimulus, train
from thetalock.model.table import normalised
from thetalock.session.guide import Reply
from thetalock.session.launch import Choices, prepare
from thetalock.session.link import Ticket, Waiting
from thetalock.session.session import Session
from thetalock.session.trials.dials import set_stimulus
from thetalock.store.weights import write_weights

ARM = "Arm and send"
SPARE_BURSTS = 6  # for those that a busy computer drops
_SETTLE_S = 1.3  # the estimator's window fills, and the sample clock finds its line
_ARMING_S = 3.0
_WINDOW_S = 12.0  # a Magstim can take that long to charge
_TAIL_S = 0.5
_SENSES = ("sound", "flash")


@dataclass(frozen=True)
class BenchPattern:
    """So many bursts of one kind, on one line."""

    name: str
    role: str
    bursts: int
    pulses: int = 1
    spacing_ms: float = 0.0
    target_deg: float = math.nan
    level: float = math.nan  # the highest, for a stimulator that the program sets
    sensory: Sound | LineTrain | None = None  # what each pulse is, where no stimulator gives it

    @property
    def most_pulses(self) -> int:
        return (self.bursts + SPARE_BURSTS) * self.pulses


@dataclass(frozen=True)
class Plan:
    name: str
    source: str  # the one channel that the engine watches; the others may lie open
    patterns: Sequence[BenchPattern] = ()
    frequency_hz: float = 10.0
    interval_s: float = 0.5
    probes: bool = False  # whether the loopback line is pulsed
    stimulator: str = ""  # the one that is plugged in
    keep: Sequence[str] = ()  # further channels to read back


class Take:
    def __init__(self, sitting: Sitting, plan: Plan, session: Session) -> None:
        self._sitting, self._plan, self.session, self.link = sitting, plan, session, session.link

    def connect(self) -> Waiting[None]:
        self._sitting.activity = "Connecting to the amplifier and the trigger box."
        while not (self.session.visit and self.session.current):
            if self.session.visit and (doubt := self.session.guide.prompt) and not doubt.arms:
                self.session.answer(Reply(doubt.choices[-1]))  # open inputs do not look like EEG
            yield
        tuning = self.session.visit.tuning
        source = tuning.montage.index(self._plan.source)
        tuning.mark({index: True for index in range(len(tuning.bad)) if index != source})
        yield from self.link.sleep(_SETTLE_S)

    def arm(self, text: str, role: str) -> Waiting[None]:
        """The one place that arms, and only on the experimenter's answer."""
        yield from self._sitting.ask(BenchQuestion("arm", text, (ARM, SKIP), about=role, arms=True))
        self.session.arm()
        self._sitting.activity = "Arming."
        give_up_s = self.link.now() + _ARMING_S
        while not self.link.board.armed:
            if self.link.now() > give_up_s:
                raise FaultError("The engine did not arm. Repeat the step.")
            yield

    def set_level(self, role: str, level: float) -> Waiting[None]:
        assert self.session.visit
        self._sitting.activity = "Setting the stimulator."
        yield from set_stimulus(self.session.visit, Stimulus((Pulse(0.0, Output(role), level),)))

    def request(self, pattern: BenchPattern, level: float = math.nan) -> Ticket:
        first, now_s = Pulse(0.0, Output(pattern.role), level), self.link.now()
        if own := pattern.sensory:
            first = own.pulse() if isinstance(own, Sound) else own.pulse(first.output)
        stimulus = Stimulus.of(train(first, pattern.pulses, pattern.spacing_ms / 1e3))
        latest_s, target_deg = now_s + self._plan.interval_s + _WINDOW_S, pattern.target_deg
        test = math.isnan(target_deg)
        return self.link.request(
            Request(0, pattern.name, target_deg, now_s, latest_s, stimulus, test=test)
        )

    def send(self, pattern: BenchPattern, level: float = math.nan) -> Waiting[None]:
        """Sends a burst again if the guard cut it short, as it does when the computer is late."""
        whole, outcome = 0, Outcome(0, "")
        for _ in range(pattern.bursts + SPARE_BURSTS):
            self._sitting.activity = f"Sending {whole + 1} of {pattern.bursts}."
            outcome = yield from self.link.outcome(self.request(pattern, level))
            if (whole := whole + outcome.happened) == pattern.bursts:
                return
            if outcome.status in ("expired", "cancelled"):
                break
        yield from self.link.sleep(_TAIL_S)  # a fault behind it has the better words
        raise FaultError(f"The pulses were not sent: {outcome.reason}. Mend that, and repeat.")

    def mark(self, name: str, value: float = math.nan) -> None:
        self.link.record(Setting(MARK + name, value))

    def finish(self) -> Waiting[BenchRecording]:
        """Disarms, closes the file, and reads it back."""
        self._sitting.activity = "Closing the recording."
        self.session.stop()
        yield from self.link.sleep(_TAIL_S)
        self.session.close()
        if self.session.error:
            raise self.session.error
        assert self.session.visit
        return read_recording(self.session.visit.path, [self._plan.source, *self._plan.keep])


@contextlib.contextmanager
def open_take(sitting: Sitting, plan: Plan) -> Iterator[Take]:
    with tempfile.TemporaryDirectory(prefix="thetalock-") as scratch:
        protocol, rig = Path(scratch, "protocol.toml"), Path(scratch, "bench-check.toml")
        write_weights(Path(scratch, "source.csv"), {plan.source: 1.0})
        protocol.write_text(tomli_w.dumps(_protocol(plan)), encoding="utf-8")
        rig.write_text(tomli_w.dumps(_rig(sitting, plan)), encoding="utf-8")
        launch = prepare(Choices(str(protocol), str(rig), "bench", sitting.new_path(plan.name)))
        session = sitting.session = Session(launch)
        session.link.board.records_triggers = True
        session.link.listeners.append(partial(_pass_warnings_on, sitting))
        try:
            yield Take(sitting, plan, session)
        finally:
            sitting.session = None
            session.close()


def _pass_warnings_on(sitting: Sitting, message: object) -> None:
    """The engine's, which are about the devices. The session's are about a subject."""
    match message:
        case Stamped(Message("warning", text)) if text not in sitting.warnings:
            sitting.warnings.append(text)


def _rig(sitting: Sitting, plan: Plan) -> dict[str, Any]:
    """The lab's rig, less what is unplugged for this part."""
    whole = normalised(Rig, tomllib.loads(sitting.rig_file.text), "The rig")
    rig: dict[str, Any] = {"bench": True}  # nobody is under the coil
    rig |= {key: whole[key] for key in ("format", "amplifier", "trigger", *_SENSES) if key in whole}
    rig["amplifier"].pop("montage", None)  # no place matters here, and it may be a subject's file
    rig["description"] = f"A part of a bench check: {plan.name}."
    rig |= {role: {"kind": "manual"} for role in sitting.roles}
    rig["timing"] = timing = whole.get("timing", {})
    if plan.probes:
        timing["loopback_mask"] = sitting.rig.loopback_mask & 0x7FFFFFFF
    else:
        # The loopback's figure stands in for it, so that its input is free for a cable. A delay
        # past the limit is judged afterwards; holding the pulses would only hide its cause.
        rig["trigger"]["lines"].pop("loopback", None)
        timing |= {"delay_ms": sitting.allowed_ms, "max_delay_ms": 100.0}
    if role := plan.stimulator:
        rig[role] = whole[role]
        confirm, kept = whole.get("confirm", {}), {role, f"{role}_mask", "window_ms"}
        if confirm.get(role) == "artifact":
            kept |= {"tms", "tms2", "artifact_channel", "artifact_uv"}
        rig["confirm"] = {key: value for key, value in confirm.items() if key in kept}
    return rig


def _protocol(plan: Plan) -> dict[str, Any]:
    """Its limits are what the experimenter was told. No stage of it is ever begun."""
    safety: dict[str, Any] = {"min_interval_s": plan.interval_s, "max_tms_pulses": 0}
    conditions: dict[str, Any] = {}
    stages: list[dict[str, Any]] = [{"kind": "signal-check"}]
    for pattern in plan.patterns:
        if own := pattern.sensory:  # a visit loads the sounds that its stages have
            table = own.model_dump(exclude_unset=True)
            conditions[pattern.name] = {"phase_deg": "any", pattern.role: table}
            safety["max_sound_db"] = pattern.level
            stages.append({"kind": "stimulation", "seconds": 10.0, "conditions": [pattern.name]})
            continue
        role = role_of(pattern.role)
        count = f"max_{role}_pulses"
        safety[count] = safety.get(count, 0) + pattern.most_pulses
        if not math.isnan(pattern.level):
            safety[f"max_{Output(role).level_key}"] = pattern.level
        burst: dict[str, float] = {"pulses": pattern.pulses}
        if pattern.pulses > 1:
            burst["rate_hz"] = 1e3 / pattern.spacing_ms
        phase = "any" if math.isnan(pattern.target_deg) else pattern.target_deg
        conditions[pattern.name] = {"phase_deg": phase, role: burst}
    band_hz = [plan.frequency_hz - 1.5, plan.frequency_hz + 1.5]
    return {
        "format": 1,
        "name": "Bench check",
        "signal": {"source": "source.csv", "band_hz": band_hz, "estimator": "echt"},
        "gates": {gate.key: False for gate in GATES},
        "safety": safety,
        "conditions": conditions,
        "stages": stages,
    }
