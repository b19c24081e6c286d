"""An emulator for each device of a rig, wired to each other as in the lab."""

import contextlib
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

from thetalock.devices.stimulators.magpro import WAVEFORMS
from thetalock.model.errors import InputError
from thetalock.model.events import Request
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.model.rig import STIMULATORS, Rig
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.model.table import normalised, parse
from thetalock.simulate.emulators import amplifiers, boxes, libraries, navigators
from thetalock.simulate.emulators.base import Emulator
from thetalock.simulate.emulators.duomag import DuoMagEmulator
from thetalock.simulate.emulators.magpro import MagProEmulator
from thetalock.simulate.emulators.magstim import MagstimEmulator
from thetalock.simulate.emulators.nidaq import NiDaqEmulator
from thetalock.simulate.emulators.pulse_pal import PulsePalEmulator
from thetalock.simulate.emulators.sound_card import EarphoneEmulator

_NO_HARDWARE = ("virtual", "file", "simulated", "manual")
_UNWIRED = "coil"  # a pulse that shows at no trigger output
_MAKERS: dict[str, Callable[[Rig, Any], Emulator]] = {
    "neurone": amplifiers.NeurOneEmulator,
    "turbolink": amplifiers.TurboLinkEmulator,
    "lsl": amplifiers.LslEmulator,
    "rda": amplifiers.RdaEmulator,
    "nidaqmx": NiDaqEmulator,
    "serial-ttl": lambda _, s: boxes.TtlBoxEmulator(s.clears_after_ms),
    "pulse-pal": lambda *_: PulsePalEmulator(),
    "cedrus": lambda *_: boxes.CedrusEmulator(),
    "cedrus-pad": lambda *_: boxes.CedrusEmulator(),
    "labjack": lambda *_: boxes.LabJackEmulator(),
    "parallel": lambda _, s: boxes.ParallelEmulator(s.address),
    "magpro": lambda _, s: MagProEmulator(s.model, WAVEFORMS.index(s.waveform), s.charge_delay_ms),
    "magstim": lambda _, s: MagstimEmulator(
        s.model, s.unlock_code, power=(s.power_supplies, s.mains_v) if s.mains_v else None
    ),
    "duomag": lambda _, s: DuoMagEmulator(s.max_rate_hz),
    "ds8r": lambda *_: libraries.Ds8rEmulator(),
    "brainsight": lambda _, s: navigators.BrainsightEmulator(s.coil),
    "localite": lambda _, s: navigators.LocaliteEmulator(s.coil_number, keeps_open=s.keep_open),
    "responsepixx": lambda *_: libraries.ResponsePixxEmulator(),
}


class Bench:
    """Inside a `with` block, `content` is a rig that reaches the emulators and nothing else."""

    def __init__(self, content: dict[str, Any]) -> None:
        self.content = normalised(Rig, content | {"bench": True}, "The rig")
        self.rig = parse(Rig, self.content, "The rig")
        # Inputs and a task are the lab's own programs, which can run at a desk as they are.
        navigator = self.rig.navigation
        self.devices = self.rig.devices | ({"navigation": navigator} if navigator else {})
        self.emulators: dict[str, Any] = {}  # by the name of their table
        self.on_pulse: Callable[[str, float], None] = lambda stimulator, level: None
        self.earphones: EarphoneEmulator | None = None
        self._running = contextlib.ExitStack()
        self._numbers = itertools.count(1)
        for name, device in self.devices.items():
            if device.kind not in (*_NO_HARDWARE, *_MAKERS):
                raise InputError(f"There is no emulator for the {device.kind}. Change [{name}].")

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as running:
            for name, device in self.devices.items():
                if make := _MAKERS.get(device.kind):
                    self.emulators[name] = emulator = running.enter_context(make(self.rig, device))
                    table = self.content
                    for key in name.split("."):
                        table = table[key]
                    table.update(emulator.keys)
            if self.rig.sound.gives_sounds:
                self.earphones = running.enter_context(EarphoneEmulator())
                self.earphones.on_sound = partial(self._perceive, "sound")
                self.content["sound"].update(self.earphones.keys)
            self._running = running.pop_all()
        if {"amplifier", "emg"} <= self.emulators.keys():
            self.emulators["emg"].subject.brain = self.emulators["amplifier"].subject
        if box := self.emulators.get("trigger"):
            box.outputs.on_rise = self._conduct
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def take_ds8r_codes(self) -> bool:
        """Gives the rig its emulated DS8R's enable codes. Returns whether it has one."""
        unit = self.emulators.get("electrical")
        if not isinstance(unit, libraries.Ds8rEmulator):
            return False
        codes = {"enabled_code": unit.enabled_code, "disabled_code": unit.disabled_code}
        self.content["electrical"].update(codes)
        return True

    def fire(self, name: str, time_s: float) -> None:
        """As its trigger input does, or the button on its coil. A manual one always fires."""
        if not (stimulator := self.emulators.get(name)):
            self._deliver(name, [(time_s, math.nan)])
            return
        before = len(stimulator.pulses)
        stimulator.trigger(time_s)
        if fired := stimulator.pulses[before:]:  # perhaps late, or a whole train
            self._deliver(name, fired, outputs_each=getattr(stimulator, "outputs_each", True))

    def _deliver(
        self, name: str, fired: list[tuple[float, float]], *, outputs_each: bool = True
    ) -> None:
        """The subject is told what the stimulator did, not what was asked of it."""
        pulses = tuple(Pulse(at_s - fired[0][0], Output(name), level) for at_s, level in fired)
        stimulus = Stimulus(pulses, anchor=int(len(pulses) == 2))
        site = "" if name == "tms2" else MOTOR_SITE
        request = Request(next(self._numbers), "", 0, 0, 0, stimulus, site)
        for number, (fired_s, level) in enumerate(fired):
            self._notice(name if outputs_each or not number else _UNWIRED, fired_s, request)
            self.on_pulse(name, level)

    def _conduct(self, line: int, time_s: float) -> None:
        lines = self.rig.trigger.lines
        if line == lines.loopback:
            self._notice("loopback", time_s, None)
        for name in (name for name in ("flash", "ttl") if getattr(lines, name) == line):
            self._perceive(name, time_s)
        for name in (name for name in STIMULATORS if getattr(lines, name) == line):
            self.fire(name, time_s)

    def _perceive(self, name: str, time_s: float) -> None:
        """The subject is told when the rig expects it, as the engine would tell it."""
        self._deliver(name, [(time_s + self.rig.stated_lags_s.get(name, 0.0), math.nan)])

    def _notice(self, line: str, time_s: float, request: Request | None) -> None:
        for amplifier in filter(None, map(self.emulators.get, ("amplifier", "emg"))):
            amplifier.subject.notice_edge(line, time_s, request)
