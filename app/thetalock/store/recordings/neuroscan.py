"""Neuroscan's .cnt, which does not state whether its samples have 16 or 32 bits."""

import struct
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from thetalock.model.errors import InputError
from thetalock.store.recordings import limits
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.through_mne import from_raw, open_raw, rails_of_16_bits_uv

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_CHANNELS_AT, _SAMPLES_AT, _EVENTS_AT = 370, 864, 886
_MAX_OFFSET = 2_000_000_000  # beyond it, the header's place of the events has overflowed
_JUDGED_SAMPLES = 5000
_SURELY_32_BITS, _SURELY_16_BITS = 0.1, 0.4


def read_neuroscan(path: Path) -> Recording:
    with path.open("rb") as file:
        if len(header := file.read(_HEADER_BYTES)) < _HEADER_BYTES:
            raise InputError(f"{path.name} is cut off within its Neuroscan header. Copy it again.")
    (channels,) = struct.unpack_from("<H", header, _CHANNELS_AT)
    samples, end = (struct.unpack_from("<i", header, at)[0] for at in (_SAMPLES_AT, _EVENTS_AT))
    limits.check_shape(path, channels, 1.0)
    start, size = _HEADER_BYTES + _CHANNEL_BYTES * channels, path.stat().st_size
    if size < _MAX_OFFSET and not start < end <= size:
        raise InputError(
            f"{path.name} is in Neuroscan's format, and is cut off before its table of events. "
            "Copy it again from the original."
        )
    notes = []
    stated = [bits for bits in (16, 32) if samples * channels * bits == 8 * (end - start)]
    bits = stated[0] if stated else _bits_by_look(path, start, channels, end - start)
    if not stated:
        notes.append(
            f"It does not state the width of its samples. By their look it is {bits} bits."
        )
    raw = open_raw(
        mne.io.read_raw_cnt, path, data_format=f"int{bits}", recompute_n_samples=size < _MAX_OFFSET
    )
    recording = from_raw(path, raw, typed=False)
    rail_uv = rails_of_16_bits_uv(raw) if bits == 16 else ()
    return replace(recording, notes=(*notes, *recording.notes), rail_uv=rail_uv)


def _bits_by_look(path: Path, start: int, channels: int, data_bytes: int) -> int:
    """The upper half of a 32-bit sample barely moves, whereas any 16-bit channel does."""
    rows = min(_JUDGED_SAMPLES, data_bytes // (4 * channels)) if data_bytes > 0 else _JUDGED_SAMPLES
    halves = np.fromfile(path, "<i2", 2 * rows * channels, offset=start).reshape(-1, channels, 2)
    steps = np.abs(np.diff(halves.astype(np.float64), axis=0)).sum(axis=0)
    lower, upper = (float(np.median(half[half > 0])) if half.any() else 0.0 for half in steps.T)
    if upper < _SURELY_32_BITS * lower:
        return 32
    if upper > _SURELY_16_BITS * lower > 0:
        return 16
    raise InputError(
        f"{path.name} is in Neuroscan's format, and shows neither by its header nor by its samples "
        "whether they have 16 or 32 bits. Export it as EDF."
    )
