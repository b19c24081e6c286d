"""EDF and BDF through MNE, with what it passes over: odd units, pauses and mixed rates."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import mne
import numpy as np

from thetalock.model.arrays import Samples
from thetalock.model.cap.kinds import TRIGGER, kind_by_name
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.recording import Read, Recording
from thetalock.store.recordings.through_mne import from_raw
from thetalock.store.text import decode, to_number

_FIELD_BYTES = 256  # of the header's first part, and for each signal
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15[\d.]*)?\x14([^\0]*)")
_MOST_ASYMMETRY = 0.001


@dataclass(frozen=True)
class _Header:
    value_bytes: int
    discontinuous: bool
    records: int  # -1 while it was being recorded
    record_s: float
    labels: list[str]
    units: list[str]
    counts: list[int]  # samples in a record
    rails: list[float]  # in each signal's unit

    @property
    def annotations(self) -> list[bool]:
        return [label in ("EDF Annotations", "BDF Annotations") for label in self.labels]

    def offset(self, record: int, signal: int = 0) -> int:
        values = record * sum(self.counts) + sum(self.counts[:signal])
        return _FIELD_BYTES * (1 + len(self.labels)) + values * self.value_bytes


def read_edf(path: Path) -> Recording:
    header = _read_header(path)
    size = path.stat().st_size - header.offset(0)
    records, rest = divmod(size, header.offset(1) - header.offset(0))
    if records < 1:
        raise InputError(f"{path.name} is cut off before its first samples. Copy it again.")
    if header.discontinuous:
        _refuse_pauses(path, header, records)
    raw = _open(path, header)
    signals = np.flatnonzero(~np.array(header.annotations))
    # MNE takes every unit but uV and mV for volts. Undo its scale, to apply the header's.
    per_volt = 1 / raw._raw_extras[0]["units"]
    stored = from_raw(path, raw, per_volt=per_volt, typed=False)
    length, notes = stored.samples // records, []
    if records < header.records or (rest and header.records < 0):
        promised = max(header.records, 0) * length
        notes.append(reader_parts.cut_off_note(stored.samples, promised, stored.rate_hz))
    if (slower := np.array(header.counts)[signals] != length).any():
        stored = replace(stored, read=_by_records(stored, length))
        names = [name for name, slow in zip(raw.ch_names, slower, strict=True) if slow]
        listed = ", ".join([*names[:5], "..."] if len(names) > 5 else names)
        notes.append(f"Channels at another rate are resampled to {stored.rate_hz:g} Hz: {listed}.")
    notes += reader_parts.outside_notes(_annotations(path, header, records), stored.seconds)
    stored = replace(stored, rail_uv=tuple(header.rails[n] for n in signals))
    units = [header.units[n] for n in signals]
    for channel in reader_parts.trigger_channels(stored.montage):
        units[channel] = "code"
    return reader_parts.in_microvolts(replace(stored, notes=tuple(notes)), units)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        start = file.read(_FIELD_BYTES)
        if not start.startswith((b"0", b"\xffBIOSEMI")):
            raise ValueError("it does not begin as EDF or BDF does")
        if len(start) < _FIELD_BYTES:
            raise ValueError("it is cut off within its header")
        limits.check_shape(path, count := int(_text(start[252:])), 1.0)
        if len(rest := file.read(count * _FIELD_BYTES)) < count * _FIELD_BYTES:
            raise ValueError("it is cut off within its header")

    def column(before: int, width: int) -> list[str]:
        return [_text(rest[before * count + n * width :][:width]) for n in range(count)]

    header = _Header(
        value_bytes=2 if start.startswith(b"0") else 3,
        discontinuous=start[195:197] == b"+D",
        records=int(_text(start[236:244])),
        record_s=float(_text(start[244:252])),
        labels=column(0, 16),
        units=column(96, 8),
        counts=[int(text) for text in column(216, 8)],
        rails=list(map(_rail, *(column(before, 8) for before in (104, 112, 120, 128)))),
    )
    if all(header.annotations):
        raise InputError(f"{path.name} holds only annotations. Give the file with the EEG.")
    if (header.value_bytes == 3) != (path.suffix.lower() == ".bdf"):
        kind = "bdf" if header.value_bytes == 3 else "edf"
        raise InputError(f"{path.name} is {kind.upper()} inside. Rename it to {path.stem}.{kind}.")
    return header


def _rail(*fields: str) -> float:
    """A converter's range is symmetric. Any other was fitted to the samples by an export."""
    try:
        low, high, least, most = map(to_number, fields)
        half_step = abs((high - low) / (most - least)) / 2
    except (ValueError, ZeroDivisionError):
        return math.inf
    symmetric = abs(low + high) < _MOST_ASYMMETRY * abs(high - low)
    return min(abs(low), abs(high)) - half_step if symmetric else math.inf


def _annotations(path: Path, header: _Header, records: int) -> Iterator[tuple[str, float]]:
    """All of them: MNE drops those outside the samples without a word."""
    first_s = None
    with path.open("rb", buffering=0) as file:
        for record, signal in product(range(records), np.flatnonzero(header.annotations).tolist()):
            file.seek(header.offset(record, signal))
            content = file.read(header.counts[signal] * header.value_bytes)
            for onset, texts in _ANNOTATION.findall(content):
                first_s = float(onset) if first_s is None else first_s
                named = filter(None, texts.split(b"\x14"))
                yield from ((decode(text), float(onset) - first_s) for text in named)


def _text(field: bytes) -> str:
    return decode(field.replace(b"\x83\xca", b"u").replace(b"\0", b" ")).strip()  # Shift JIS µ


def _open(path: Path, header: _Header) -> Any:
    reader = mne.io.read_raw_bdf if header.value_bytes == 3 else mne.io.read_raw_edf
    most = max(n for n, text in zip(header.counts, header.annotations, strict=True) if not text)
    # MNE cuts a trigger channel to 17 bits, which suits BioSemi's word and spoils a voltage.
    # But only a channel that it knows as one escapes resampling.
    slower = {label for label, n in zip(header.labels, header.counts, strict=True) if n < most}
    words = [
        label
        for label in header.labels
        if kind_by_name(label) == TRIGGER and (label.lower() == "status" or label in slower)
    ]
    # Latin-1 hands each annotation's bytes on as they are.
    raw = reader(path, stim_channel=words or None, encoding="latin-1", verbose="error")
    texts = set(raw.annotations.description)
    raw.annotations.rename({text: decode(text.encode("latin-1")) for text in texts})
    return raw


def _refuse_pauses(path: Path, header: _Header, records: int) -> None:
    """MNE would close the pauses up, and every later marker would be off."""
    if not any(header.annotations):
        return
    starts_s = []
    with path.open("rb") as file:
        for record in (0, records - 1):
            file.seek(header.offset(record, header.annotations.index(True)))
            starts_s.append(float(re.split(b"[\x14\x15]", file.read(64))[0]))
    if (paused_s := starts_s[1] - starts_s[0] - (records - 1) * header.record_s) > 0.001:
        raise InputError(
            f"{path.name} is discontinuous (EDF+D), with pauses of {paused_s:g} s in all. "
            "Export one continuous part of it."
        )


def _by_records(stored: Recording, length: int) -> Read:
    """MNE shifts a slower channel unless it is asked for whole records, and rings at the edges."""

    def read(start: int, stop: int) -> Samples:
        first = max(0, start // length - 1) * length
        last = min((stop // length + 2) * length, stored.samples)
        return stored.read(first, last)[start - first : stop - first]

    return read
