"""A bench check with no hardware: emulators, and a technician who does what the check asks."""

import contextlib
import dataclasses
import sys
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import tomli_w

from thetalock.bench.check.sitting import NO, YES, BenchQuestion
from thetalock.devices.clock import RealClock
from thetalock.model.errors import InputError
from thetalock.model.rig import STIMULATORS, Rig
from thetalock.simulate.emulators import workbench as wiring
from thetalock.simulate.emulators.bench import Bench
from thetalock.store.settings_files import Loaded, parse_text

_BURST_S = 0.3
_NEEDS = {
    "swapped-lines": ("tms", "electrical"),
    "swapped-loopback": ("tms", "loopback"),
    "sticking-line": ("tms",),
    "slow-lamp": ("flash",),
}


class Technician:
    """Follows the instructions, and reports what the panels and the oscilloscope show."""

    def __init__(self, workbench: wiring.Workbench, panels: Mapping[str, Any]) -> None:
        self._workbench, self._panels = workbench, panels
        self.fired: Counter[str] = Counter()

    def do(self, question: BenchQuestion) -> tuple[str, str]:
        """Returns the choice, and what is typed with it."""
        bench, about, typed = self._workbench, question.about, ""
        choice, generator = question.choices[0], bench.generator
        match question.key:
            case "ready":
                bench.cables, typed = dict.fromkeys(STIMULATORS), "a virtual technician"
            case "sine" | "test signal":
                bench.generator = wiring.Generator(about or None)
                typed = f"{bench.generator.peak_to_peak_uv:g}"
            case "pulses" if generator:
                bench.generator = dataclasses.replace(generator, duty=0.25)
            case "electrodes" | "cap" if question.entry:
                bench.generator, typed = None, question.entry.proposed
            case "move":
                bench.generator = wiring.Generator(about)
            case "tap":
                bench.tapped = about
            case "trigger input":
                self._plug(about, wiring.TRIGGER_INPUT)
            case "eeg input":
                self._plug(about, typed := self._spare)
            case "sensor":
                self._plug(about, typed := self._spare)
            case "scope":
                self._plug(about, wiring.SCOPE)
            case "caught":
                choice = YES if bench.scope_s else NO
            case "count":
                typed = str(len(self._last_burst_s()))
            case "spacing":
                first_s, second_s, *_ = self._last_burst_s()
                typed = f"{1e3 * (second_s - first_s):.1f}"
            case "stimulator":
                self._plug(about, wiring.STIMULATOR)
                self.fired.clear()
            case "panel":
                typed = f"{self._panels[about].level:g}"
            case "fired":
                typed = str(self.fired[about])
            case "enabled":
                choice = YES if self._panels[about].armed else NO
            case "repeat" | "connect":
                choice = question.choices[-1]
        return choice, typed

    @property
    def _spare(self) -> str:
        """A channel that the generator is not on."""
        generator, names = self._workbench.generator, self._workbench.stream.channels
        return next(name for name in names if not generator or name != generator.electrode)

    def _plug(self, role: str, place: str) -> None:
        self._workbench.cables = dict.fromkeys(STIMULATORS) | {role: place}
        self._workbench.tapped = None
        self._workbench.scope_s.clear()

    def _last_burst_s(self) -> list[float]:
        edges_s = self._workbench.scope_s
        return [edge_s for edge_s in edges_s if edge_s > edges_s[-1] - _BURST_S]


@contextlib.contextmanager
def rehearse(
    rig_file: Loaded[Rig], faults: Collection[str] = ()
) -> Iterator[tuple[Loaded[Rig], Technician]]:
    """A copy of the rig that reaches only emulators, which have these faults."""
    rig = rig_file.value
    for fault in faults:
        if fault not in wiring.FAULTS:
            raise InputError(
                f"There is no fault '{fault}'. Choose among {', '.join(wiring.FAULTS)}."
            )
        if any(getattr(rig.trigger.lines, job) is None for job in _NEEDS.get(fault, ())):
            lines = " and ".join(_NEEDS[fault])
            raise InputError(f"The fault {fault} needs a rig with the lines {lines}. Choose one.")
    with Bench(tomllib.loads(rig_file.text)) as bench, _prompt_threads():
        if not {"amplifier", "trigger"} <= bench.emulators.keys():
            raise InputError(
                "This rig has no amplifier and trigger box to emulate. Choose another."
            )
        amplifier = bench.emulators["amplifier"]
        workbench = wiring.Workbench(bench.rig, amplifier.subject.open(), RealClock(), faults)
        technician = Technician(workbench, bench.emulators)
        workbench.fire = bench.fire
        workbench.start()
        amplifier.subject = workbench
        bench.emulators["trigger"].outputs.on_rise = workbench.conduct
        if bench.earphones:
            bench.earphones.on_sound = workbench.hear
        bench.on_pulse = lambda name, level: technician.fired.update([name])
        bench.take_ds8r_codes()  # a sound rig's codes are those of its own unit
        text = tomli_w.dumps(bench.content)
        yield Loaded(parse_text(Rig, text, "The rig"), text, rig_file.folder), technician


@contextlib.contextmanager
def _prompt_threads() -> Iterator[None]:
    """The wires are threads beside the check. Python's usual turn of 5 ms would show as jitter."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(0.0002)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
