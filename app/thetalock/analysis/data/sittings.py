"""A subject's files of one sitting, read as one, so that they share one cleaning."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import accumulate

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset, Eeg
from thetalock.model.arrays import Samples

_LONGEST = timedelta(hours=8)
_SEAM_S = 10.0  # of NaN between files: no epoch, with its filter's margin, spans two


def same_sitting(first: Dataset, second: Dataset) -> bool:
    """By the names of their sittings, or else by their dates. Files that have neither are."""
    if first.subject != second.subject or first.sitting != second.sitting:
        return False
    if first.sitting or first.started is None or second.started is None:
        return True
    return abs(first.started - second.started) <= _LONGEST


def can_join(first: Dataset, second: Dataset) -> bool:
    def cap(data: Dataset) -> object:
        montage = data.eeg.montage
        return sorted(np.array(montage.keys)[montage.scalp]), montage.reference, data.eeg.rate_hz

    return same_sitting(first, second) and cap(first) == cap(second)


@dataclass(frozen=True)
class JoinedEeg(Eeg):
    """In the first file's order of channels. One that a file lacks is NaN there."""

    parts: tuple[tuple[int, Eeg], ...]  # each with its offset

    def read(self, start: int, stop: int) -> Samples:
        result = np.full((stop - start, len(self.montage)), np.nan, np.float32)
        for offset, part in self.parts:
            low, high = max(start, offset), min(stop, offset + part.samples)
            if low < high:
                own = part.montage.keys
                pairs = [(n, own.index(k)) for n, k in enumerate(self.montage.keys) if k in own]
                here, there = map(list, zip(*pairs, strict=True))
                rows = part.read(low - offset, high - offset)
                result[low - start : high - start, here] = rows[:, there]
        return result


def joined(files: Sequence[Dataset]) -> Dataset:
    """Its tables gain `recording`. Review decisions are kept beside the first file."""
    first = files[0]
    if len(files) == 1:
        return first
    seam, cap = round(_SEAM_S * first.eeg.rate_hz), first.eeg.montage
    offsets = accumulate((data.eeg.samples + seam for data in files[:-1]), initial=0)
    placed = list(zip(offsets, files, strict=True))

    def table(name: str) -> pd.DataFrame:
        parts = ((at, data.label, getattr(data, name)) for at, data in placed)
        moved = [of.assign(sample=of["sample"] + at, recording=label) for at, label, of in parts]
        return pd.concat(moved, ignore_index=True)

    pieces = (p._replace(offset=p.offset + at) for at, data in placed for p in data.eeg.pieces)
    bad = {
        key
        for data in files
        for name, key in zip(data.eeg.montage.names, data.eeg.montage.keys, strict=True)
        if name in data.bad_channels
    }
    longest = max(files, key=lambda data: data.burst_s)
    return Dataset(
        label=" + ".join(data.label for data in files),
        subject=first.subject,
        paths=tuple(path for data in files for path in data.paths),
        protocol=longest.protocol,
        settings=first.settings,
        eeg=JoinedEeg(cap, first.eeg.rate_hz, tuple(pieces), tuple((a, d.eeg) for a, d in placed)),
        trials=table("trials"),
        stimuli=table("stimuli"),
        burst_samples=np.concatenate([data.burst_samples + at for at, data in placed]),
        given=longest.given,
        bad_channels=[name for name, key in zip(cap.names, cap.keys, strict=True) if key in bad],
        blinded=first.blinded,
        simulated=first.simulated,
        started=first.started,
        files=len(files),
        notes=[
            f"The review decisions in {data.review_path.name} are not used, since they were made "
            "on that file alone. Review the cleaning again, and delete it."
            for data in files[1:]
            if data.review_path.exists()
        ],
        markers_moved=any(data.markers_moved for data in files),
        understood=[text for data in files for text in data.understood],
    )
