"""The virtual subject's voluntary activity: a held contraction, efforts and silent periods."""

import re
from statistics import NormalDist

import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.channels import Montage, canonical

_LEFT = re.compile(r"LEFT|(^|[^A-Z])L([^A-Z]|$)|^L(APB|FDI|ADM)")
_LEVEL_S = 0.1  # over which activity is given from peak to peak


class Hand:
    """The first EMG channel is on it. Those that are named for the other side are not."""

    def __init__(self, montage: Montage, muscles: Floats, rate_hz: float, seed: int) -> None:
        """`muscles` weighs each channel, and is 0 outside the EMG."""
        left = np.array([bool(_LEFT.search(canonical(name))) for name in montage.names])
        other = (muscles > 0) & (left != left[muscles.argmax()])
        self.pattern = muscles * ~other
        self.other_pattern = other.astype(float) if other.any() else None
        count = round(_LEVEL_S * rate_hz)
        self._sd_per_uv = 0.5 / NormalDist().inv_cdf((count - 0.375) / (count + 0.25))
        self._rng = np.random.default_rng([seed, 21])
        self.held_uv = 0.0
        self._efforts: list[tuple[range, float]] = []
        self._silences: list[range] = []

    def is_active(self, sample: int) -> bool:
        return self.held_uv > 0 or any(sample in span for span, _ in self._efforts)

    def exert(self, samples: range, level_uv: float) -> None:
        self._efforts.append((samples, level_uv))

    def silence(self, samples: range) -> None:
        self._silences.append(samples)

    def apply(self, samples_uv: Samples, first_sample: int) -> None:
        if not (self.held_uv or self._efforts or self._silences):
            return
        self._silences = [span for span in self._silences if span.stop > first_sample]
        self._efforts = [each for each in self._efforts if each[0].stop > first_sample]
        if not (self.held_uv or self._efforts):
            return
        levels_uv = np.full(len(samples_uv), self.held_uv)
        for span, level_uv in (*self._efforts, *((span, 0.0) for span in self._silences)):
            levels_uv[max(0, span.start - first_sample) : span.stop - first_sample] = level_uv
        samples_uv += np.outer(self._rng.normal(0, self._sd_per_uv * levels_uv), self.pattern)
