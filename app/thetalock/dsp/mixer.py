"""Sums what one open stream plays: a looping noise, and sounds that each start at a sample."""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.model.arrays import Samples

_HUSH_SAMPLES = round(0.002 * SOUND_RATE_HZ)  # a step would click


@dataclass
class _Voice:
    samples: Samples
    gain: float
    position: int  # of the next block's first row; below 0 while it has not begun


class Mixer:
    """For each block: `start` the sounds that begin in it, then `fill` it."""

    def __init__(self) -> None:
        self.noise: Samples = np.zeros(1, np.float32)
        self.wanted_noise_gain = 0.0
        self._noise_gain, self._noise_position = 0.0, 0
        self._voices: list[_Voice] = []

    @property
    def is_sounding(self) -> bool:
        return bool(self._voices or self._noise_gain)

    @staticmethod
    def row_of(at_s: float, block_s: float) -> int:
        """The first sample that is not before this moment, in a block that leaves at `block_s`."""
        return math.ceil((at_s - block_s) * SOUND_RATE_HZ - 1e-3)

    def start(self, samples: Samples, gain: float, row: int) -> None:
        self._voices.append(_Voice(samples, gain, -row))

    def hush(self) -> None:
        """Every sound fades at once. The noise goes on."""
        for voice in self._voices:
            rest = voice.samples[max(voice.position, 0) :][:_HUSH_SAMPLES]
            fade = np.linspace(1, 0, len(rest), dtype=np.float32)[:, None]
            voice.samples, voice.position = rest * fade, 0

    def fill(self, out: Samples) -> None:
        """`out` is samples × two ears."""
        frames, wanted = len(out), self.wanted_noise_gain
        out.fill(0.0)
        if wanted or self._noise_gain:
            rows = np.arange(self._noise_position, self._noise_position + frames)
            ramp = np.linspace(self._noise_gain, wanted, frames)
            out += (self.noise.take(rows, mode="wrap") * ramp)[:, None]
            self._noise_position, self._noise_gain = int(rows[-1] + 1) % len(self.noise), wanted
        if not self._voices:
            return
        for voice in self._voices:
            part = voice.samples[max(voice.position, 0) : max(voice.position + frames, 0)]
            out[max(-voice.position, 0) :][: len(part)] += voice.gain * part
            voice.position += frames
        self._voices = [each for each in self._voices if each.position < len(each.samples)]
        np.clip(out, -1.0, 1.0, out=out)
