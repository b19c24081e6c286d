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


class _GrowingTable:
    """By h5py's low-level calls. Its indexing works the row type out anew for every write."""

    def __init__(self, dataset: Any) -> None:
        self.dataset, self.rows = dataset, 0
        self._dtype, self._type = dataset.dtype, dataset.id.get_type()

    def append(self, rows: np.ndarray[Any, Any]) -> None:
        if not len(rows):
            return
        rows, stored = np.ascontiguousarray(rows, self._dtype), self.dataset.id
        start, self.rows = self.rows, self.rows + len(rows)
        stored.set_extent((self.rows, *rows.shape[1:]))
        space = stored.get_space()
        space.select_hyperslab((start, 0)[: rows.ndim], rows.shape)
        stored.write(h5py.h5s.create_simple(rows.shape), space, rows, self._type)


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
        self._samples.append(samples_uv)

    def add_emg(self, samples_uv: Samples) -> None:
        assert self._emg
        self._emg.append(samples_uv)

    def add_ticks(self, ticks: Floats) -> None:
        self._ticks.append(np.rec.fromarrays(list(ticks.T), layout.TICK_TYPE))

    def add_events(self, events: Iterable[Stamped]) -> None:
        numbered = []
        for stamped in events:
            if isinstance(stamped.event, Array):
                self._add_array(stamped.event)
            else:
                numbered.append((self._events, stamped))
                self._events += 1
        for name, rows in layout.tables_of(numbered).items():
            self._tables[name].append(rows)
            if len(rows) and name == layout.PLANNED_PULSES:
                self._tables[name].dataset.flush()  # before their requests

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _create_stream(self, group: str, stream: StreamInfo, first_sample: int) -> _GrowingTable:
        names = [name.encode(errors="replace") for name in stream.channels]
        text = h5py.string_dtype(length=max(1, *map(len, names)))
        self._file[f"{group}/channels"] = np.array(names, text)
        samples = self._create(f"{group}/samples", np.dtype("<f4"), len(names))
        samples.dataset.attrs.update(rate_hz=stream.rate_hz, unit="uV", first_sample=first_sample)
        return samples

    def _create(self, name: str, dtype: np.dtype[Any], *width: int) -> _GrowingTable:
        chunk_bytes = _EEG_CHUNK_BYTES if width else _CHUNK_BYTES
        rows = chunk_bytes // math.prod(width) // dtype.itemsize
        dataset = self._file.create_dataset(
            name,
            (0, *width),
            dtype,
            maxshape=(None, *width),
            chunks=(rows, *width),
            rdcc_nbytes=_CACHED_CHUNKS * chunk_bytes,
        )
        return _GrowingTable(dataset)

    def _add_array(self, array: Array) -> None:
        rows, *columns = array.values.shape
        entry = (array.name.encode(), self._pool.rows, rows, columns[0] if columns else 0)
        self._pool.append(array.values.ravel())
        self._pool.dataset.flush()  # before the index points at it
        self._index.append(np.array([entry], layout.ARRAY_INDEX_TYPE))
