"""Reads a session file, also one that is being written or was cut off by a crash."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.events import Event, PlannedStep, Request, Stamped, StepChange
from thetalock.model.reasons import Reason
from thetalock.model.stimulus import Output, Pulse, Stimulus, StimulusSummary
from thetalock.store.session_file import older
from thetalock.store.session_file.intact import (
    DAMAGE,
    damaged,
    open_hdf5,
    promised_bytes,
    was_left_open,
)
from thetalock.store.session_file.layout import (
    EMG_TABLES,
    FORMAT_VERSION,
    PLANNED_PULSES,
    ROW_TYPES,
    Columns,
    decoded,
    tables_of,
)
from thetalock.store.settings_files import stored_protocol

E = TypeVar("E", bound=Event)
R = TypeVar("R")
_RETRIES_S = (0.005, 0.05)  # while a file is open, the recorder may be in mid-write
_MOST_ROWS_KEPT = 5000  # of a table, since a visit's record asks for each several times


@dataclasses.dataclass(frozen=True)
class StoredEmg:
    """The stream of a rig's `[emg]`."""

    rate_hz: float
    channels: tuple[str, ...]
    first_sample: int
    samples: int


class SessionFile:
    """One session, open for reading. Use it in a `with` block.

    Damage raises InputError where it is met. `cut_off` says that the file lacks its end.
    """

    samples: int
    emg: StoredEmg | None

    def __init__(self, path: Path | str, *, _samples_only: bool = False) -> None:
        self.path, self._samples_only = Path(path), _samples_only
        self.left_open = was_left_open(self.path)
        self._datasets: dict[str, Any] = {}
        self._kept: dict[type[Event], list[tuple[int, Stamped]]] = {}
        self._guarded(self._open)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._datasets.clear()
        self._kept.clear()
        self._closer.close()

    def check(self) -> None:
        """Raises InputError unless every object and every index of chunks can be read."""

        def walk(_: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                item.id.get_storage_size()

        self._guarded(lambda: self._file.visititems(walk))

    def eeg_uv(self, start: int = 0, stop: int | None = None) -> Samples:
        """Samples × channels. Lost samples are NaN."""
        rows = slice(*slice(start, stop).indices(self.samples))
        return self._guarded(lambda: np.asarray(self._datasets["eeg/samples"][rows]))

    def emg_uv(self, start: int = 0, stop: int | None = None) -> Samples:
        """Likewise of the EMG device, by its own samples. Only if the session has `emg`."""
        rows = slice(*slice(start, stop).indices(self.emg.samples if self.emg else 0))
        return self._guarded(lambda: np.asarray(self._file["emg/samples"][rows]))

    def rows(self, name: str) -> int:
        return len(self._dataset(name))

    def table(self, name: str, rows: slice = slice(None)) -> Columns:
        """A table's columns by name, with text decoded. `pandas.DataFrame` takes the result.

        An older file gives today's tables and columns too.
        """
        dataset = self._dataset(name)
        return self._guarded(lambda: older.columns(name, _columns(dataset[rows]), self._version))

    def has_holes(self, name: str) -> bool:
        """Whether rows of a table were wiped. Only a crash may leave some empty, at the end."""
        orders = self.table(name)["order"]
        lost_end = not self.left_open and len(orders) < self.rows(name)
        return lost_end or bool((np.diff(orders) < 0).any() or (orders[1:2] == 0).any())

    def stamped(self, *kinds: type[Event]) -> list[Stamped]:
        """The events of these kinds, in the order in which they were written."""
        found: dict[int, Stamped] = {}
        for kind in kinds:
            for order, stamped in self._numbered(kind):
                found[order] = _continued(found[order], stamped) if order in found else stamped
        return [found[order] for order in sorted(found)]

    def events(self, kind: type[E]) -> list[E]:
        return [stamped.event for stamped in self.stamped(kind) if isinstance(stamped.event, kind)]

    def arrays(self, prefix: str = "") -> dict[str, Floats]:
        """The stored arrays whose names start with `prefix`, named without it."""
        return self._guarded(lambda: self._arrays(prefix))

    def _numbered(self, kind: type[Event]) -> list[tuple[int, Stamped]]:
        """An event for each row, with its `order`."""
        if kind in self._kept:
            return self._kept[kind]
        rows, found = self._rows(kind.table), []
        if kind is Request:
            self._add_stimuli(rows)
        names = [field.name for field in dataclasses.fields(kind)]
        for row in rows:
            cells = {name: row[name] for name in names}
            if "reason_code" in row:
                cells["reason"] = Reason.stored(row["reason_code"], row["reason"])
            stamped = Stamped(kind(**cells), row["time_s"], row["sample"], row["tick"])
            found.append((row["order"], stamped))
        if len(found) <= _MOST_ROWS_KEPT and not self.left_open:
            self._kept[kind] = found
        return found

    def _rows(self, name: str) -> list[dict[str, Any]]:
        columns = {
            key: (values.astype(bool) if values.dtype == np.uint8 else values).tolist()
            for key, values in (self.table(name) if self.rows(name) else {}).items()
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def has_column(self, table: str, column: str) -> bool:
        """Whether it is stored. One that came later than the file reads as its default."""
        return column in (self._dataset(table).dtype.names or ())

    def _add_stimuli(self, requests: list[dict[str, Any]]) -> None:
        """Where its pulses are not all there, a request's own row still says how many they are."""
        planned: dict[int, list[dict[str, Any]]] = {}
        for row in self._rows(PLANNED_PULSES):
            if row["output"]:
                planned.setdefault(row["order"], []).append(row | {"output": Output(row["output"])})
        for request in requests:
            summary = _summary(request)
            rows = planned.get(request["order"], [])
            pulses = tuple(Pulse(*(row[key] for key in Pulse._fields)) for row in rows)
            stimulus = Stimulus(pulses, next((n for n, r in enumerate(rows) if r["anchor"]), 0))
            stored = stimulus.count(Output.TMS), stimulus.count(Output.ELECTRICAL)
            is_whole = stored == (summary.tms_pulses, summary.electrical_pulses)
            request["stimulus"] = stimulus if is_whole else older.stimulus_of(summary)

    def _arrays(self, prefix: str) -> dict[str, Floats]:
        found, pool = {}, self._file["arrays/values"]
        for name, start, rows, columns in self._file["arrays/index"][:]:
            if name and name.decode().startswith(prefix):
                values = pool[start : start + rows * max(columns, 1)]
                shape = (rows, columns) if columns else (rows,)
                found[name.decode().removeprefix(prefix)] = values.reshape(shape)
        return found

    def _dataset(self, name: str) -> Any:
        """Raises KeyError for a table that the file ought to have, or that none has."""
        if name in self._datasets and not self.left_open:
            return self._datasets[name]
        if self._guarded(lambda: name in self._file):
            self._datasets[name] = self._guarded(lambda: self._file[name])
            return self._datasets[name]
        if not (older.may_lack(name, self._version) or (name in EMG_TABLES and not self.emg)):
            raise KeyError(name)
        return tables_of(self._implied(name)).get(name, np.zeros(0, ROW_TYPES[name]))

    def _implied(self, name: str) -> Iterator[tuple[int, Stamped]]:
        """The events of a table that came later, where the rest of the file tells them."""
        if name == PLANNED_PULSES:
            for row in self._rows(Request.table):
                request = Request(row["request"], "", 0, 0, 0, older.stimulus_of(_summary(row)))
                yield row["order"], Stamped(request, row["time_s"], row["sample"], row["tick"])
        elif name == PlannedStep.table:
            design = stored_protocol(self.attributes, f"The protocol inside {self.path.name}")
            names = {}
            with suppress(InputError, KeyError):  # the protocol alone gives them too
                names = {change.step: change.name for change in self.events(StepChange)}
            steps = older.plan(design, self.attributes, names)
            for order, step in enumerate(steps, -len(steps)):
                yield order, Stamped(step, self.attributes["started_s"], math.nan, 0)

    def _guarded(self, action: Callable[[], R]) -> R:
        for wait_s in _RETRIES_S if self.left_open else ():
            try:
                return action()
            except DAMAGE:
                time.sleep(wait_s)
        try:
            return action()
        except DAMAGE as error:
            raise damaged(self.path, error) from None

    def _open(self) -> None:
        with ExitStack() as stack:
            self._file = stack.enter_context(open_hdf5(self.path))
            self._read_header()
            if not self._samples_only:  # this takes most of the time
                self._read_description()
            self.cut_off = False
            if self.left_open and promised_bytes(self.path) > (size := self.path.stat().st_size):
                self._drop_missing_end(size)
            self._closer = stack.pop_all()

    def _drop_missing_end(self, size: int) -> None:
        """What lies past the end would read as zeros."""

        def walk(name: str, item: Any) -> None:
            def note(chunk: Any) -> None:
                if chunk.byte_offset + chunk.size > size:
                    self.cut_off = True
                    if name == "eeg/samples":
                        self.samples = min(self.samples, chunk.chunk_offset[0])
                    elif name == "emg/samples" and self.emg:
                        kept = min(self.emg.samples, chunk.chunk_offset[0])
                        self.emg = dataclasses.replace(self.emg, samples=kept)

            if isinstance(item, h5py.Dataset) and item.chunks:
                item.id.chunk_iter(note)

        self._file.visititems(walk)

    def _read_header(self) -> None:
        file = self._file
        if "format_version" not in file.attrs or "eeg/samples" not in file:
            raise InputError(f"{self.path} is not a ThetaLock session. Choose another file.")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, from a later release. "
                "Update ThetaLock to open it."
            )
        self._version = int(version)
        samples = self._datasets["eeg/samples"] = file["eeg/samples"]
        self.rate_hz = float(samples.attrs["rate_hz"])
        self.first_sample = int(samples.attrs.get("first_sample", 0))
        self.samples = len(samples)
        self.emg = None
        if "emg" in file:
            emg, names = file["emg/samples"], tuple(n.decode() for n in file["emg/channels"][:])
            rate_hz, first = float(emg.attrs["rate_hz"]), int(emg.attrs["first_sample"])
            if not 0 < rate_hz < math.inf or emg.shape[1:] != (len(names),):
                raise ValueError("its EMG's rate or channels do not fit its samples")
            self.emg = StoredEmg(rate_hz, names, first, len(emg))

    def _read_description(self) -> None:
        self.channels = [name.decode() for name in self._file["eeg/channels"][:]]
        self.attributes = older.attributes(self._file.attrs, self.channels)
        self.montage = Montage.stored(self.attributes)
        shape = self._datasets["eeg/samples"].shape
        if not 0 < self.rate_hz < math.inf or shape[1:] != self.montage.scalp.shape:
            raise ValueError("its rate or its channels do not fit its samples")


def _continued(earlier: Stamped, later: Stamped) -> Stamped:
    """A long text goes on in the next row."""
    cells = vars(later.event) | {"text": vars(earlier.event)["text"] + vars(later.event)["text"]}
    return later._replace(event=type(later.event)(**cells))


def _summary(request: dict[str, Any]) -> StimulusSummary:
    return StimulusSummary(*(request[key] for key in StimulusSummary._fields))


def _columns(content: Any) -> Columns:
    return decoded(content[: len(np.trim_zeros(content["time_s"], "b"))])  # a crash leaves zeros
