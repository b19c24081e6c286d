"""What one part of the check recorded. Every judgement is made from this alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.events import Confirmation, Delay, PulseResult, Request, Setting
from thetalock.model.rig import role_of
from thetalock.store.session_file.reader import SessionFile

TRIGGER, MARK = "trigger", "bench."  # names in the file's table of settings
_BLOCK_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Burst:
    """The pulses of one request that left the computer."""

    condition: str
    stimulator: str
    samples: Floats  # where the engine expects each in the recording
    spacing_s: float  # as asked for


@dataclass(frozen=True, eq=False)
class BenchRecording:
    rate_hz: float
    channels: tuple[str, ...]
    samples_uv: Samples
    triggers: Sequence[tuple[float, int]] = ()  # the sample, and the amplifier's trigger bits
    bursts: Sequence[Burst] = ()
    marks: dict[str, float] = field(default_factory=dict)  # the sample of each named moment
    delays_ms: Sequence[float] = ()  # of the loopback's probes
    confirmed: int = 0  # pulses that were seen to fire
    lost_share: float = 0.0

    def channel(self, name: str) -> Floats:
        return self.samples_uv[:, self.channels.index(name)].astype(np.float64)

    def sent(self, condition: str) -> list[Burst]:
        return [burst for burst in self.bursts if burst.condition == condition]

    def in_ms(self, samples: float) -> float:
        return 1e3 * samples / self.rate_hz


def read_recording(path: Path, only: Sequence[str] | None = None) -> BenchRecording:
    """`only` spares the memory for channels that no judgement needs."""
    with SessionFile(path) as file:
        names = tuple(dict.fromkeys(file.channels if only is None else only))
        columns = [file.channels.index(name) for name in names]
        parts, lost = [np.empty((0, len(names)), np.float32)], 0
        for first in range(0, file.samples, _BLOCK_SAMPLES):
            block = file.eeg_uv(first, first + _BLOCK_SAMPLES)
            lost += int(np.isnan(block).all(axis=1).sum())
            parts.append(block[:, columns])
        triggers, marks = [], {}
        for setting, _, sample, _ in file.stamped(Setting):
            assert isinstance(setting, Setting)
            if setting.name == TRIGGER:
                triggers.append((setting.value, int(setting.text)))
            elif setting.name.startswith(MARK):
                marks[setting.name.removeprefix(MARK)] = sample
        return BenchRecording(
            file.rate_hz,
            names,
            np.concatenate(parts),
            triggers,
            _bursts(file),
            marks,
            [delay.delay_ms for delay in file.events(Delay)],
            len(file.events(Confirmation)),
            lost / max(file.samples, 1),
        )


def _bursts(file: SessionFile) -> list[Burst]:
    requests = {request.request: request for request in file.events(Request)}
    sent: dict[tuple[int, str], list[float]] = {}
    for pulse, _, sample, _ in file.stamped(PulseResult):
        assert isinstance(pulse, PulseResult)
        if not math.isnan(pulse.actual_s):
            sent.setdefault((pulse.request, pulse.stimulator), []).append(sample)
    return [
        Burst(
            requests[number].condition,
            stimulator,
            np.array(samples),
            getattr(requests[number].stimulus.summary, f"{role_of(stimulator)}_spacing_s", 0.0),
        )
        for (number, stimulator), samples in sent.items()
    ]
