"""BDF, written record by record. BIDS takes EMG in no other format but EDF."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from thetalock.analysis.data.dataset import Eeg
from thetalock.analysis.data.to_mne import finite
from thetalock.model.arrays import Samples

_TOP, _LARGEST_UV = 2**23 - 1, 9_999_999  # of a sample; what the header has room for
_LABEL_BYTES = 16


def bdf_labels(names: tuple[str, ...]) -> list[str]:
    """Up to 16 ASCII characters, and all different."""
    labels: list[str] = []
    for number, name in enumerate(names, 1):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        label = " ".join(plain.split())[:_LABEL_BYTES].strip()
        while not label or label in labels:
            label = f"{number}-{label}"[:_LABEL_BYTES].strip()
        labels.append(label)
    return labels


def bdf_samples(eeg: Eeg) -> int:
    """With the zeros that fill its last record."""
    size = _record(eeg).numerator
    return math.ceil(eeg.samples / size) * size


def write_bdf(eeg: Eeg, path: Path, report: Callable[[float], None]) -> Path:
    """Each channel's 24 bits span its own largest value. The header has no date."""
    count, record = len(eeg.montage), _record(eeg)
    records = bdf_samples(eeg) // record.numerator
    tops_uv = np.ones(count)
    for block in _blocks(eeg):
        tops_uv = np.maximum(tops_uv, np.ceil(np.abs(block).max(axis=0)))
    tops_uv = np.minimum(tops_uv, _LARGEST_UV)
    header: list[tuple[int, Sequence[object]]] = [
        (80, ["X X X X", "Startdate X X X X"]),
        (8, ["01.01.85", "00.00.00", 256 * (count + 1)]),
        (44, ["24BIT"]),
        (8, [records, record.denominator]),
        (4, [count]),
        (_LABEL_BYTES, [*bdf_labels(eeg.montage.names)]),
        (80, [""] * count),
        (8, ["uV"] * count),
        (8, [int(sign * top) for sign in (-1, 1) for top in tops_uv]),
        (8, [-_TOP] * count + [_TOP] * count),
        (80, [""] * count),
        (8, [record.numerator] * count),
        (32, [""] * count),
    ]
    text = "".join(str(cell).ljust(width) for width, cells in header for cell in cells)
    with path.open("wb") as file:
        file.seek(8 + len(text))
        for number, block in enumerate(_blocks(eeg), 1):
            counts = np.ascontiguousarray(((block / tops_uv).clip(-1, 1) * _TOP).round().T, "<i4")
            file.write(counts.view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
            report(number / records)
        file.seek(0)  # written last, so that a cancelled export does not open
        file.write(b"\xffBIOSEMI" + text.encode("ascii"))
    return path


def _record(eeg: Eeg) -> Fraction:
    """Whole samples in whole seconds."""
    return Fraction(eeg.rate_hz).limit_denominator(100)


def _blocks(eeg: Eeg) -> Iterator[Samples]:
    size = _record(eeg).numerator
    return (finite(eeg.read(first, first + size)) for first in range(0, eeg.samples, size))
