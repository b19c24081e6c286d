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
    gives_way: bool = False
    is_fading: bool = False

    def fade(self) -> None:
        rest = self.samples[max(self.position, 0) :][:_HUSH_SAMPLES]
        self.samples = rest * np.linspace(1, 0, len(rest), dtype=np.float32)[:, None]
        self.position, self.is_fading = 0, True


class Mixer:
    """For each block: `start` the sounds that begin in it, then `fill` it."""

    def __init__(self, most_gain: float = math.inf) -> None:
        """The gains of sounds that play together add up to `most_gain` at most."""
        self._most_gain = most_gain * (1 + 1e-9)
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

    def start(self, samples: Samples, gain: float, row: int, *, gives_way: bool = False) -> bool:
        """Whether it has room. To make that, those fade that give way, the oldest first."""
        playing = [
            each
            for each in self._voices
            if not each.is_fading and each.position + row < len(each.samples)
        ]
        if gives_way and gain + sum(v.gain for v in playing if not v.gives_way) > self._most_gain:
            return False
        total = gain + sum(voice.gain for voice in playing)
        for voice in playing:
            if voice.gives_way and total > self._most_gain:
                voice.fade()
                total -= voice.gain
        self._voices.append(_Voice(samples, gain, -row, gives_way))
        return True

    def hush(self) -> None:
        """Every sound fades at once. The noise goes on."""
        for voice in self._voices:
            voice.fade()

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
