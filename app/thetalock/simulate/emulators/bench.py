"""An emulator for each device of a rig, wired to each other as in the lab."""

import contextlib
import copy
import itertools
import math
from collections.abc import Callable
from typing import Any, Self

from thetalock.devices.stimulators.magpro import WAVEFORMS
from thetalock.model.errors import InputError
from thetalock.model.events import Request
from thetalock.model.rig import Rig
from thetalock.model.table import lower_case, parse
from thetalock.simulate.emulators import amplifiers, boxes, libraries
from thetalock.simulate.emulators.base import Emulator
from thetalock.simulate.emulators.magpro import MagProEmulator
from thetalock.simulate.emulators.magstim import MagstimEmulator
from thetalock.simulate.emulators.pulse_pal import PulsePalEmulator
from thetalock.simulate.reactions import MOTOR_SITE

_NO_HARDWARE = ("virtual", "file", "simulated", "manual")
_MAKERS: dict[str, Callable[[Rig, Any], Emulator]] = {
    "neurone": amplifiers.NeurOneEmulator,
    "turbolink": amplifiers.TurboLinkEmulator,
    "lsl": amplifiers.LslEmulator,
    "rda": lambda rig, _: amplifiers.RdaEmulator(rig),
    "serial-ttl": lambda _, s: boxes.TtlBoxEmulator(s.clears_after_ms),
    "pulse-pal": lambda *_: PulsePalEmulator(),
    "cedrus": lambda *_: boxes.CedrusEmulator(),
    "cedrus-pad": lambda *_: boxes.CedrusEmulator(),
    "labjack": lambda *_: boxes.LabJackEmulator(),
    "parallel": lambda _, s: boxes.ParallelEmulator(s.address),
    "magpro": lambda _, s: MagProEmulator(s.model, WAVEFORMS.index(s.waveform)),
    "magstim": lambda _, s: MagstimEmulator(s.model, s.unlock_code),
    "ds8r": lambda *_: libraries.Ds8rEmulator(),
    "responsepixx": lambda *_: libraries.ResponsePixxEmulator(),
}


class Bench:
    """Inside a `with` block, `content` is a rig that reaches the emulators and nothing else."""

    def __init__(self, content: dict[str, Any]) -> None:
        self.content = lower_case(copy.deepcopy(content), "The rig") | {"bench": True}
        self.rig = parse(Rig, self.content, "The rig")
        self.emulators: dict[str, Any] = {}  # by the name of their table
        self.on_pulse: Callable[[str, float], None] = lambda stimulator, level: None
        self._running = contextlib.ExitStack()
        self._numbers = itertools.count(1)
        for name, device in self.rig.devices.items():
            if device.kind not in (*_NO_HARDWARE, *_MAKERS):
                raise InputError(f"There is no emulator for the {device.kind}. Change [{name}].")

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as running:
            for name, device in self.rig.devices.items():
                if make := _MAKERS.get(device.kind):
                    self.emulators[name] = emulator = running.enter_context(make(self.rig, device))
                    table = self.content
                    for key in name.split("."):
                        table = table[key]
                    table.update(emulator.keys)
            self._running = running.pop_all()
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
            self._deliver(name, time_s, math.nan)
            return
        before = len(stimulator.pulses)
        stimulator.trigger(time_s)
        for fired_s, level in stimulator.pulses[before:]:  # perhaps late, or a whole train
            self._deliver(name, fired_s, level)

    def _deliver(self, name: str, time_s: float, level: float) -> None:
        delivered: dict[str, Any] = {f"{name}_pulses": 1, "site": MOTOR_SITE}
        delivered["tms_percent" if name == "tms" else "electrical_ma"] = level
        self._notice(name, time_s, Request(next(self._numbers), "", 0, 0, 0, **delivered))
        self.on_pulse(name, level)

    def _conduct(self, line: int, time_s: float) -> None:
        lines = self.rig.trigger.lines
        if line == lines.loopback:
            self._notice("loopback", time_s, None)
        elif line in (lines.tms, lines.electrical):
            self.fire("tms" if line == lines.tms else "electrical", time_s)

    def _notice(self, line: str, time_s: float, request: Request | None) -> None:
        if amplifier := self.emulators.get("amplifier"):
            amplifier.subject.notice_edge(line, time_s, request)
