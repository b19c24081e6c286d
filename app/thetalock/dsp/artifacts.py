"""Counts pulses by their artifacts as the samples come, with the threshold that a rig states."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Samples

_GAP_S = 0.002


@dataclass
class Artifact:
    """It grows while later samples continue it."""

    first_sample: int
    last_sample: int
    step_uv: float  # the largest
    before_uv: float


class ArtifactFinder:
    """On one channel, block by block. A stretch at the amplifier's rail is one artifact."""

    def __init__(self, rate_hz: float, least_step_uv: float) -> None:
        self._gap_samples, self._least_step_uv = max(_GAP_S * rate_hz, 2), least_step_uv
        self._last_uv = math.nan
        self._open: Artifact | None = None

    def push(self, values_uv: Samples, first_sample: int) -> list[Artifact]:
        """The artifacts that begin in this block."""
        with np.errstate(all="ignore"):
            before_uv = np.append(self._last_uv, values_uv[:-1])
            steps_uv = np.abs(values_uv - before_uv)
        self._last_uv, begun = float(values_uv[-1]), []
        jumps = steps_uv > self._least_step_uv
        if not (self._open or jumps.any()):
            return []
        for row in np.flatnonzero(jumps | (steps_uv == 0)).tolist():
            sample, artifact = first_sample + row, self._open
            if artifact and sample - artifact.last_sample <= self._gap_samples:
                if jumps[row] or abs(values_uv[row] - artifact.before_uv) > self._least_step_uv:
                    artifact.last_sample = sample
                    artifact.step_uv = max(artifact.step_uv, float(steps_uv[row]))
            elif jumps[row]:
                self._open = Artifact(sample, sample, float(steps_uv[row]), float(before_uv[row]))
                begun.append(self._open)
        last_sample = first_sample + len(values_uv) - 1
        if self._open and last_sample - self._open.last_sample >= self._gap_samples:
            self._open = None
        return begun
