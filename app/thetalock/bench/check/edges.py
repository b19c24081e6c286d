"""Finds a trigger cable's rising edges in a recording. Mathematics only."""

from dataclasses import dataclass

import numpy as np

from thetalock.bench.check.recording import BenchRecording, Burst
from thetalock.model.arrays import Floats

_LEAST_STEP_UV = 300.0
_STEP_SHARE = 0.35  # a pulse between two samples shows at half its height; ringing stays below
_BASELINE_S = 0.1
_EARLY_S, _LATE_S = 0.1, 0.3  # an edge belongs to a burst from before its start to after its end


@dataclass(frozen=True)
class Input:
    """Where a cable is seen: as trigger bits, or as steps on an EEG channel."""

    bits: int = 0
    channel: str = ""
    step_uv: float = 0.0  # of a rising edge, with its sign
    pulse_s: float = 0.0

    def __str__(self) -> str:
        return self.channel or f"trigger input {self.bits}"

    def edges(self, recording: BenchRecording) -> Floats:
        """In samples."""
        if not self.channel:  # some amplifiers repeat the bits for as long as a line is high
            return _firsts(np.array([at for at, bits in recording.triggers if bits & self.bits]), 1)
        trace = recording.channel(self.channel) / self.step_uv
        before = round(_BASELINE_S * recording.rate_hz)
        rises = [  # coming back from an undershoot is a step too, but leads only to the baseline
            row + 0.5
            for row in np.flatnonzero(np.diff(trace) > _STEP_SHARE).tolist()
            if trace[row + 1] - np.nanquantile(trace[max(row - before, 0) : row + 1], 0.35)
            > _STEP_SHARE
        ]
        return _firsts(np.array(rises), self.pulse_s * recording.rate_hz + 2)


def find_inputs(recording: BenchRecording, channel: str, pulse_s: float) -> list[Input]:
    """The trigger inputs that saw any edge; or `channel`, if one is named and saw any."""
    if not channel:
        return [Input(bits) for bits in sorted({bits for _, bits in recording.triggers})]
    steps_uv = np.diff(recording.channel(channel))
    steps_uv = steps_uv[np.isfinite(steps_uv)]
    sizes_uv = np.abs(steps_uv)
    if not len(sizes_uv) or sizes_uv.max() < max(_LEAST_STEP_UV, 30 * np.median(sizes_uv)):
        return []
    first_uv = steps_uv[sizes_uv > _STEP_SHARE * sizes_uv.max()][0]  # lines begin low
    return [Input(0, channel, float(np.copysign(sizes_uv.max(), first_uv)), pulse_s)]


def share_out(recording: BenchRecording, edges: Floats) -> tuple[dict[Burst, Floats], Floats]:
    """Each burst's edges, and those that belong to none."""
    owned, rest = {}, edges
    for burst in reversed(recording.bursts):
        first = burst.samples[0] - _EARLY_S * recording.rate_hz
        inside = (rest >= first) & (rest <= burst.samples[-1] + _LATE_S * recording.rate_hz)
        owned[burst], rest = rest[inside], rest[~inside]
    return dict(reversed(owned.items())), rest


def _firsts(samples: Floats, gap: float) -> Floats:
    """The first of each run of samples that are at most `gap` apart."""
    samples = np.sort(samples)
    return samples[np.diff(samples, prepend=-np.inf) > gap + 1e-6]
