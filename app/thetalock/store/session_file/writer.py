"""Appends to a session file so that a kill at any moment leaves what was flushed."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.events import Array, Stamped
from thetalock.model.stream import StreamInfo
from thetalock.store.session_file import layout

# A flush writes each open chunk whole, so those that fill slowly are small.
_EEG_CHUNK_BYTES, _CHUNK_BYTES = 128 * 1024, 16 * 1024
# Nothing is read back, and HDF5's own cache would slowly grow to 8 MB for every table.
_CACHED_CHUNKS = 8


class SessionWriter:
    def __init__(
        self,
        path: Path,
        stream: StreamInfo,
        attributes: Mapping[str, str | int | float],
        first_sample: int = 0,
        emg: StreamInfo | None = None,
        first_emg_sample: int = 0,
    ) -> None:
        """Lays the whole file out, since SWMR creates no objects. Never overwrites."""
        self._file = file = h5py.File(path, "x", libver=("v110", "v110"))
        file.attrs.update(attributes, format_version=layout.FORMAT_VERSION)
        self._samples = self._create_stream("eeg", stream, first_sample)
        self._emg = emg and self._create_stream("emg", emg, first_emg_sample)
        self._ticks = self._create("ticks", layout.TICK_TYPE)
        self._pool = self._create("arrays/values", np.dtype("<f8"))
        self._index = self._create("arrays/index", layout.ARRAY_INDEX_TYPE)
        self._tables = {
            name: self._create(name, columns)
            for name, columns in layout.ROW_TYPES.items()
            if emg or name not in layout.EMG_TABLES
        }
        self._events = 0
        file.swmr_mode = True
        file.flush()

    def add_samples(self, samples_uv: Samples) -> None:
        _append(self._samples, samples_uv)

    def add_emg(self, samples_uv: Samples) -> None:
        _append(self._emg, samples_uv)

    def add_ticks(self, ticks: Floats) -> None:
        _append(self._ticks, np.rec.fromarrays(list(ticks.T), layout.TICK_TYPE))

    def add_events(self, events: Iterable[Stamped]) -> None:
        numbered = []
        for stamped in events:
            if isinstance(stamped.event, Array):
                self._add_array(stamped.event)
            else:
                numbered.append((self._events, stamped))
                self._events += 1
        for name, rows in layout.tables_of(numbered).items():
            _append(self._tables[name], rows)
            if len(rows) and name == layout.PLANNED_PULSES:
                self._tables[name].flush()  # before their requests

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _create_stream(self, group: str, stream: StreamInfo, first_sample: int) -> Any:
        names = [name.encode(errors="replace") for name in stream.channels]
        text = h5py.string_dtype(length=max(1, *map(len, names)))
        self._file[f"{group}/channels"] = np.array(names, text)
        samples = self._create(f"{group}/samples", np.dtype("<f4"), len(names))
        samples.attrs.update(rate_hz=stream.rate_hz, unit="uV", first_sample=first_sample)
        return samples

    def _create(self, name: str, dtype: np.dtype[Any], *width: int) -> Any:
        chunk_bytes = _EEG_CHUNK_BYTES if width else _CHUNK_BYTES
        rows = chunk_bytes // math.prod(width) // dtype.itemsize
        return self._file.create_dataset(
            name,
            (0, *width),
            dtype,
            maxshape=(None, *width),
            chunks=(rows, *width),
            rdcc_nbytes=_CACHED_CHUNKS * chunk_bytes,
        )

    def _add_array(self, array: Array) -> None:
        rows, *columns = array.values.shape
        entry = (array.name.encode(), len(self._pool), rows, columns[0] if columns else 0)
        _append(self._pool, array.values.ravel())
        self._pool.flush()  # before the index points at it
        _append(self._index, np.array([entry], layout.ARRAY_INDEX_TYPE))


def _append(dataset: Any, rows: np.ndarray[Any, Any]) -> None:
    if len(rows):
        start = dataset.shape[0]
        dataset.resize(start + len(rows), axis=0)
        dataset[start:] = rows
