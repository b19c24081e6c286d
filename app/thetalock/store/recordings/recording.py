"""A recording as microvolts, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from thetalock.dsp.gate_values import FLAT_UV
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.channels import Montage

Read = Callable[[int, int], Samples]  # from, up to: samples × channels
Guess = Callable[[Floats], tuple[Floats, list[str]]]  # gains: µV for each number, and its notes
Markers = dict[str, Floats]  # by name: seconds from the first sample

_BLOCK_VALUES = 2_000_000
_SD_STRETCHES, _SD_STRETCH_S = 30, 10.0
PLAUSIBLE_SD_UV = (0.1, 20_000.0)
MAX_SD_WITHIN_1_S_UV = 2000.0  # without drift and pulses, a thousandfold error shows


@dataclass(frozen=True, eq=False)
class Digitised:
    """Positions stored with a recording."""

    electrodes_mm: dict[str, Floats]
    fiducials_mm: Floats  # nasion, left ear, right ear


@dataclass(frozen=True)
class Recording:
    path: Path
    montage: Montage
    rate_hz: float
    samples: int
    read: Read
    markers: Callable[[], Markers] = dict  # on demand, since it may take a pass through the file
    bad_channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what the reader had to assume or leave out
    in_memory: bool = False
    digitised: Digitised | None = None
    started: datetime | None = None
    rail_uv: tuple[float, ...] = ()  # where each channel's converter ends, if the file says so
    spans: tuple[tuple[int, int], ...] = ()  # where its samples lie, if it has long gaps
    timed: bool = True  # or the gaps between its sweeps are invented
    streams: tuple["OtherStream", ...] = ()
    guess_units: Guess | None = None  # of the channels that state none

    @property
    def seconds(self) -> float:
        return self.samples / self.rate_hz

    def without_gain(self, gains: tuple[float, ...]) -> "Recording":
        """Each channel, and its rail, divided by its gain. Markers stay as they were found."""
        if not gains:
            return self
        by, notes = np.array(gains), self.notes
        if self.guess_units:  # the gain has misled the first guess
            (old_uv, old), (new_uv, new) = map(self.guess_units, (np.ones_like(by), by))
            by, notes = by * old_uv / new_uv, (*(n for n in notes if n not in old), *new)
        divisors = by.astype(np.float32)
        return replace(
            self,
            read=lambda *rows: self.read(*rows) / divisors,
            rail_uv=tuple((self.rail_uv / by).tolist()) if self.rail_uv else (),
            notes=notes,
        )

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Samples]:
        stop = self.samples if stop is None else min(stop, self.samples)
        size = _BLOCK_VALUES // len(self.montage)
        for first in range(start, stop, size):
            yield self.read(first, min(first + size, stop))

    def is_flat(self, channel: int) -> bool:
        columns = (block[:, channel] for block in self._stretches(1.0))
        known = (column[np.isfinite(column)] for column in columns)
        return all(np.ptp(values) < FLAT_UV for values in known if len(values))

    def median_sd_uv(self) -> float:
        """The median over EEG channels. A long recording is judged on evenly spread stretches."""
        return self._median_sd_uv

    @cached_property
    def _median_sd_uv(self) -> float:
        count, total, squares = np.zeros((3, len(self.montage)))
        for block in self._stretches(_SD_STRETCH_S):
            count += len(block)
            if (unknown := ~np.isfinite(block)).any():
                block[unknown] = 0.0
                count -= unknown.sum(axis=0)
            total += np.einsum("tc->c", block)  # BLAS's threads would mostly wait
            squares += np.einsum("tc,tc->c", block, block)
        chosen = self._judged() & (count > 1)
        if not chosen.any():
            return 0.0
        variance = squares[chosen] / count[chosen] - (total[chosen] / count[chosen]) ** 2
        return float(np.median(np.sqrt(np.maximum(variance, 0.0))))

    def warnings(self) -> list[str]:
        """What every user of the recording should be told."""
        if not self.samples:
            return [*self.notes, "It holds no EEG."]
        sd_uv = self.median_sd_uv()
        plausible = PLAUSIBLE_SD_UV[0] <= sd_uv <= PLAUSIBLE_SD_UV[1]
        if plausible and self._sd_within_1_s_uv() <= MAX_SD_WITHIN_1_S_UV:
            return list(self.notes)
        return [
            *self.notes,
            f"The channels' median SD is {sd_uv:.3g} µV, which is implausible. "
            "Check the unit that the file states. In an analysis, --gain takes a gain out.",
        ]

    def noise(self) -> Floats:
        """How far each channel's samples usually lie from their middle. 0 for a flat one."""
        values = np.concatenate(list(self._stretches(1.0)))
        known = (column[np.isfinite(column)] for column in values.T)
        aways = (np.abs(column - np.median(column)) for column in known)
        return np.array([np.median(away[away > 0]) if away.any() else 0.0 for away in aways])

    def _judged(self) -> Mask:
        """The scalp; or else the muscles, beside which a line of 5 V may lie; or else all."""
        muscles = self.montage.muscles
        return next(m for m in (self.montage.scalp, muscles, np.ones_like(muscles)) if m.any())

    def _sd_within_1_s_uv(self) -> float:
        chosen = self._judged()
        with np.errstate(invalid="ignore"):
            sds_uv = np.array([block[:, chosen].std(axis=0) for block in self._stretches(1.0)])
        known = sds_uv[np.isfinite(sds_uv)]
        return float(np.median(known)) if len(known) else 0.0

    def _stretches(self, seconds: float) -> Iterator[Floats]:
        size = max(1, round(min(seconds * self.rate_hz, _BLOCK_VALUES / len(self.montage))))
        spans = self.spans or ((0, self.samples),)
        step = max(size, sum(stop - start for start, stop in spans) // _SD_STRETCHES)
        parts = [(at, stop) for start, stop in spans for at in range(start, stop, step)]
        for start, stop in parts[:: max(1, len(parts) // _SD_STRETCHES)]:
            yield self.read(start, min(start + size, stop)).astype(np.float64)


@dataclass(frozen=True)
class OtherStream:
    """One that a file holds beside its EEG, at its own rate and on its own clock."""

    name: str
    recording: Recording
    from_eeg: Callable[[Floats], Floats]  # its samples at the moments of these of the EEG
    to_eeg: Callable[[Floats], Floats]
