"""Appends to a session file so that a kill at any moment leaves what was flushed."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.events import Array, Event, Request, Stamped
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
    ) -> None:
        """Lays the whole file out, since SWMR creates no objects. Never overwrites."""
        self._file = file = h5py.File(path, "x", libver=("v110", "v110"))
        file.attrs.update(attributes, format_version=layout.FORMAT_VERSION)
        names = [name.encode(errors="replace") for name in stream.channels]
        text = h5py.string_dtype(length=max(1, *map(len, names)))
        file["eeg/channels"] = np.array(names, text)
        self._samples = self._create("eeg/samples", np.dtype("<f4"), len(names))
        self._samples.attrs.update(rate_hz=stream.rate_hz, unit="uV", first_sample=first_sample)
        self._ticks = self._create("ticks", layout.TICK_TYPE)
        self._pool = self._create("arrays/values", np.dtype("<f8"))
        self._index = self._create("arrays/index", layout.ARRAY_INDEX_TYPE)
        self._tables = {
            name: self._create(name, columns) for name, columns in layout.ROW_TYPES.items()
        }
        self._events = 0
        file.swmr_mode = True
        file.flush()

    def add_samples(self, samples_uv: Samples) -> None:
        _append(self._samples, samples_uv)

    def add_ticks(self, ticks: Floats) -> None:
        rows = np.empty(len(ticks), layout.TICK_TYPE)
        for name, column in zip(layout.TICK_TYPE.names or (), ticks.T, strict=True):
            rows[name] = column
        _append(self._ticks, rows)

    def add_events(self, events: Iterable[Stamped]) -> None:
        rows: dict[str, list[tuple[Any, ...]]] = {layout.PLANNED_PULSES: []}
        for event, *stamp in events:
            if isinstance(event, Array):
                self._add_array(event)
                continue
            for name, values in _rows(event):
                for cells in _cells(name, values):
                    rows.setdefault(name, []).append((*stamp, self._events, *cells))
            self._events += 1
        for name, new in rows.items():
            _append(self._tables[name], np.array(new, layout.ROW_TYPES[name]))
            if new and name == layout.PLANNED_PULSES:
                self._tables[name].flush()  # before their requests

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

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


def _rows(event: Event) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each with the name of its table."""
    values = {field.name: getattr(event, field.name) for field in dataclasses.fields(event)}
    if isinstance(event, Request):
        values |= event.stimulus.summary._asdict()
        for n, pulse in enumerate(event.stimulus.pulses):
            own = {"request": event.request, "anchor": n == event.stimulus.anchor}
            yield layout.PLANNED_PULSES, pulse._asdict() | own
    yield event.table, values


def _cells(table: str, given: dict[str, Any]) -> list[list[Any]]:
    """One row, or several with one `order` where a `text` is too long for its column."""
    columns = layout.ROW_TYPES[table]
    values = {name: given[name] for name in (columns.names or ())[len(layout.STAMP_COLUMNS) :]}
    pieces = {
        name: layout.split_text(value, columns[name].itemsize)
        for name, value in values.items()
        if isinstance(value, str)
    }
    first = values | {name: parts[0].encode() for name, parts in pieces.items()}
    more = [first | {"text": part.encode()} for part in pieces.get("text", [])[1:]]
    return [list(row.values()) for row in (first, *more)]
