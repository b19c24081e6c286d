"""What every analysis starts from: EEG that stays on disk, and tables of what happened when."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Samples
from thetalock.model.channels import Montage
from thetalock.model.design.design import Design
from thetalock.model.signal import with_zeros
from thetalock.model.stage import INTERVENTION
from thetalock.model.stimulus import Stimulus
from thetalock.store.recordings.any_format import Recording, open_recording

HIDDEN = "hidden"


class Piece(NamedTuple):
    """The first `samples` of a file, placed at `offset`."""

    path: Path
    offset: int
    samples: int
    gains: tuple[float, ...] = ()  # to take out of each channel

    @property
    def end(self) -> int:
        return self.offset + self.samples


@dataclass(frozen=True)
class Eeg:
    """One sample axis over one or more files."""

    montage: Montage
    rate_hz: float
    pieces: tuple[Piece, ...]

    @property
    def samples(self) -> int:
        return max(piece.end for piece in self.pieces)

    def read(self, start: int, stop: int) -> Samples:
        """Samples × channels in µV; NaN wherever no file has them."""
        result = np.full((stop - start, len(self.montage)), np.nan, np.float32)
        for piece, recording in zip(self.pieces, self._recordings, strict=True):
            low, high = max(start, piece.offset), min(stop, piece.end)
            if low < high:
                rows = recording.read(low - piece.offset, high - piece.offset)
                whole = rows.shape[1] == len(self.montage)  # or it lacks its reference
                result[low - start : high - start] = rows if whole else with_zeros(rows)
        return result

    def rail_uv(self, channel: str, sample: int) -> float:
        """Where its converter ends, in the file that holds this sample. Infinite if unknown."""
        for piece, file in zip(self.pieces, self._recordings, strict=True):
            if piece.offset <= sample < piece.end and file.rail_uv and channel in file.montage:
                return file.rail_uv[file.montage.index(channel)]
        return np.inf

    def from_eeg(self, eeg_samples: ArrayLike) -> Floats:
        """Its own samples at the moments of these samples of the EEG."""
        return np.asarray(eeg_samples, float)

    @cached_property
    def _recordings(self) -> list[Recording]:
        return [open_recording(piece.path).without_gain(piece.gains) for piece in self.pieces]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_recordings"}


@dataclass(kw_only=True, repr=False)
class Dataset:
    """`trials` and `stimuli` both have `sample`, `condition`, `site`, `stimulated` and `used`."""

    label: str
    subject: str
    paths: tuple[Path, ...]
    protocol: Design
    settings: AnalysisSettings
    eeg: Eeg
    second_stream: Eeg | None = None  # EMG from a device of its own
    trials: pd.DataFrame
    stimuli: pd.DataFrame
    burst_samples: Floats  # where each real burst began, test pulses included
    given: frozenset[str] | None = None  # the conditions that it can hold; None: any
    bad_channels: list[str] = field(default_factory=list)
    blinded: bool = False
    hides_waits: bool = False  # blinded, and the delay of a stimulus would tell its condition
    simulated: bool = False
    started: datetime | None = None
    sitting: str = ""  # its name, if the files give one
    files: int = 1  # that were joined into this one
    markers_moved: bool = False
    notes: list[str] = field(default_factory=list)  # doubts
    understood: list[str] = field(default_factory=list)  # how its channels and markers were read

    def __repr__(self) -> str:
        return f"<{self.label}: {len(self.trials)} trials, {len(self.eeg.montage)} channels>"

    @property
    def emg(self) -> Eeg:
        """Where the muscles are, at their own rate. `emg.from_eeg` places a `sample` in it."""
        return self.second_stream or self.eeg

    @property
    def burst_s(self) -> float:
        """The longest burst. Every condition loses this much, so that they stay comparable.

        An intervention's train is none, unless a response to it is measured.
        """
        parts = self.protocol.parts()
        parts = (p for p in parts if p.traits.when != INTERVENTION or p.traits.read_outs)
        measured = {name for part in parts for name in self.protocol.condition_names(part)}
        own = self._stimuli_given().items()
        return longest_dosed_s(each for name, each in own if name in measured or not each.is_train)

    @property
    def burst_ends(self) -> Floats:
        """For each of `burst_samples`, a sample by which its burst or train is over."""
        longest_s = longest_dosed_s(self._stimuli_given().values())
        return self.burst_samples + longest_s * self.eeg.rate_hz

    def _stimuli_given(self) -> dict[str, Stimulus]:
        own = self.protocol.conditions.items()
        given = ((name, each) for name, each in own if self.given is None or name in self.given)
        return {name: self.protocol.stimulus(each) for name, each in given}

    def past_burst(self, window_ms: tuple[float, float]) -> tuple[float, float]:
        """What lies after the pulse counts from a burst's last one."""
        start_ms, end_ms = (ms + 1e3 * self.burst_s * (ms >= 0) for ms in window_ms)
        return start_ms, end_ms

    @property
    def review_path(self) -> Path:
        return self.paths[0].with_name(f"{self.paths[0].stem}.review.json")


def longest_dosed_s(stimuli: Iterable[Stimulus]) -> float:
    """From a stimulator's first pulse to the last."""
    spans_s = (each.slowest.dosed_span_s for each in stimuli)
    return max((last_s - first_s for first_s, last_s in spans_s), default=0.0)


def weighted_sum(samples_uv: Samples, weights: Floats) -> Floats:
    """Channels without weight may be NaN."""
    used = samples_uv[:, weights != 0]
    return np.asarray(np.where(np.isfinite(used), used, np.nan) @ weights[weights != 0])
