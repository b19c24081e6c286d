"""What every step of the check works with: its questions, its results, and what it has learnt."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from thetalock.bench.check.edges import Input
from thetalock.bench.check.recording import BenchRecording
from thetalock.model.arrays import Floats
from thetalock.model.cap.kinds import TRIGGER
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError, ThetaLockError
from thetalock.model.rig import STIMULATORS, Rig
from thetalock.model.stream import StreamInfo
from thetalock.session.link import Waiting
from thetalock.session.session import Session
from thetalock.store.certificates import Result, State
from thetalock.store.settings_files import Loaded
from thetalock.store.text import to_number

DONE, SKIP, YES, NO = "Done", "Skip", "Yes", "No"
_SHOWN_S = 2.0


class SkippedError(ThetaLockError):
    """The experimenter passed over a step, or it cannot be done with what is at hand."""


class StoppedError(SkippedError):
    def __init__(self) -> None:
        super().__init__("Stop was pressed.")


@dataclass(frozen=True)
class Entry:
    """Something to type, which goes with the first choice."""

    label: str
    read: Callable[[str], Any]  # raises InputError
    proposed: str = ""


@dataclass(frozen=True, eq=False)
class BenchQuestion:
    key: str  # stays the same when the words change
    text: str
    choices: tuple[str, ...] = (DONE, SKIP)
    entry: Entry | None = None
    about: str = ""  # a stimulator's table, or an electrode
    arms: bool = False  # the first choice arms
    neutral: bool = False  # it asks what was seen, so no choice is the obvious one


class BenchAnswer(NamedTuple):
    choice: str
    value: Any = None


class Trace(NamedTuple):
    """The last thing that was measured, for the eye."""

    channel: str
    time_s: Floats
    values_uv: Floats
    edges_s: Floats


@dataclass
class Sitting:
    rig_file: Loaded[Rig]
    folder: Path  # for the recordings
    question: BenchQuestion | None = None
    answer: BenchAnswer | None = None
    activity: str = ""
    results: dict[str, Result] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    trace: Trace | None = None
    session: Session | None = None  # while the engine runs
    stream: StreamInfo | None = None
    generator_uv: float = 0.0  # peak to peak; 0 without a generator
    loopback_ms: float | None = None
    loopback_inputs: list[Input] = field(default_factory=list)
    _measured_on: dict[str, str] = field(default_factory=dict)
    _numbers: "itertools.count[int]" = field(default_factory=lambda: itertools.count(1))

    @property
    def rig(self) -> Rig:
        return self.rig_file.value

    @property
    def roles(self) -> list[str]:
        """The stimulators that have a trigger line."""
        rig = self.rig
        return [
            role
            for role in STIMULATORS
            if getattr(rig, role) and getattr(rig.trigger.lines, role) is not None
        ]

    @property
    def montage(self) -> Montage:
        assert self.stream
        cap = Montage(self.stream.channels, self.rig.amplifier.not_eeg, self.stream.types)
        return cap.with_reference(self.stream.reference) if self.stream.reference else cap

    @property
    def inputs(self) -> list[str]:
        """The channels that a lead can feed."""
        cap = self.montage
        return [
            channel.name
            for channel, is_reference in zip(cap.channels, cap.is_reference, strict=True)
            if not is_reference and channel.kind != TRIGGER
        ]

    @property
    def allowed_ms(self) -> float:
        """The delay that a session on this rig would allow for, besides the filter's."""
        known_ms = self.rig.timing.delay_ms if self.loopback_ms is None else self.loopback_ms
        return max(min(known_ms, 100.0 - self.rig.timing.filter_delay_ms), 0.0)

    def ask(self, question: BenchQuestion) -> Waiting[BenchAnswer]:
        """Raises SkippedError if the answer is Skip."""
        self.question, self.answer, self.activity = question, None, ""
        try:
            while (answer := self.answer) is None:
                yield
        finally:
            self.question = None
        if answer.choice == SKIP:
            raise SkippedError("Skipped.")
        return answer

    def note(self, *results: Result) -> None:
        self.results |= {result.name: result for result in results}

    def find(self, name: str, state: State, text: str) -> None:
        self.note(Result.of(name, state, text))

    def state(self, name: str) -> State:
        return self.results[name].state if name in self.results else "not measured"

    def show(self, recording: BenchRecording, channel: str, edges: Floats | None = None) -> None:
        """Two seconds of a channel, from shortly before the first edge."""
        rate_hz, edges = recording.rate_hz, np.empty(0) if edges is None else edges
        first = max(0, round(edges[0] - 0.2 * rate_hz)) if len(edges) else 0
        values_uv = recording.channel(channel)[first : first + round(_SHOWN_S * rate_hz)]
        edges_s = (edges[edges < first + len(values_uv)] - first) / rate_hz
        self.trace = Trace(channel, np.arange(len(values_uv)) / rate_hz, values_uv, edges_s)

    def falls_to(self, role: str, name: str) -> bool:
        """Whether this cable is to give a result that any could. It may mend only its own."""
        if self.state(name) == "not measured":
            self._measured_on[name] = role
        return self._measured_on.get(name) == role

    def new_path(self, what: str) -> Path:
        return self.folder / f"{next(self._numbers):02}-{what}"

    def channel_entry(self, label: str, proposed: str) -> Entry:
        montage = self.montage
        return Entry(label, lambda text: montage.names[montage.index(text, "the check")], proposed)


def number_entry(label: str, lowest: float, highest: float, proposed: str = "") -> Entry:
    def read(text: str) -> float:
        with contextlib.suppress(ValueError):
            if lowest <= (number := to_number(text)) <= highest:
                return number
        found = f"“{text.strip()}” will not do. " if text.strip() else ""
        raise InputError(f"{found}Type a number from {lowest:g} to {highest:g}.")

    return Entry(label, read, proposed)
