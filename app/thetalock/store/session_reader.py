"""Reads a session file, also one that is being written or was cut off by a crash."""

import dataclasses
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.events import Event, Stamped
from thetalock.store.layout import FORMAT_VERSION

E = TypeVar("E", bound=Event)


class SessionFile:
    """One session, open for reading. Use it in a `with` block."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        try:
            self._file = h5py.File(path, "r", swmr=True)
        except OSError as error:
            raise InputError(f"{path} cannot be opened as a session file: {error}.") from None
        try:
            self._read_header()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def eeg_uv(self, start: int = 0, stop: int | None = None) -> Samples:
        """Samples × channels. Lost samples are NaN."""
        return np.asarray(self._file["eeg/samples"][start:stop])

    def rows(self, name: str) -> int:
        return len(self._file[name])

    def table(self, name: str, rows: slice = slice(None)) -> dict[str, np.ndarray[Any, Any]]:
        """A table's columns by name, with text decoded. `pandas.DataFrame` takes the result."""
        content = self._file[name][rows]
        content = content[: len(np.trim_zeros(content["time_s"], "b"))]  # a crash leaves zeros
        return {
            key: np.char.decode(content[key], "utf-8") if kind.kind == "S" else content[key]
            for key, (kind, _) in content.dtype.fields.items()
        }

    def stamped(self, *kinds: type[Event]) -> list[Stamped]:
        """The events of these kinds, in the order in which they were written."""
        found: dict[int, Stamped] = {}
        for kind in kinds:
            columns = {key: values.tolist() for key, values in self.table(kind.table).items()}
            fields = [field for field in dataclasses.fields(kind) if field.name in columns]
            for row, order in enumerate(columns["order"]):
                cells = {field.name: columns[field.name][row] for field in fields}
                cells |= {f.name: bool(cells[f.name]) for f in fields if f.type is bool}
                stamp = (columns[key][row] for key in ("time_s", "sample", "tick"))
                if order in found:  # a long text goes on
                    cells["text"] = vars(found[order].event)["text"] + cells["text"]
                found[order] = Stamped(kind(**cells), *stamp)
        return [found[order] for order in sorted(found)]

    def events(self, kind: type[E]) -> list[E]:
        return [stamped.event for stamped in self.stamped(kind) if isinstance(stamped.event, kind)]

    def arrays(self, prefix: str = "") -> dict[str, Floats]:
        """The stored arrays whose names start with `prefix`, named without it."""
        found = {}
        for name, start, rows, columns in self._file["arrays/index"][:]:
            if name and name.decode().startswith(prefix):
                values = self._file["arrays/values"][start : start + rows * max(columns, 1)]
                shape = (rows, columns) if columns else (rows,)
                found[name.decode().removeprefix(prefix)] = values.reshape(shape)
        return found

    def _read_header(self) -> None:
        file = self._file
        if "format_version" not in file.attrs or "eeg/samples" not in file:
            raise InputError(f"{self.path} is not a ThetaLock session. Choose another file.")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {file.attrs['format_version']}, from a later "
                "release. Update ThetaLock to open it."
            )
        self.attributes: dict[str, Any] = dict(file.attrs)
        self.rate_hz = float(file["eeg/samples"].attrs["rate_hz"])
        self.samples: int = len(file["eeg/samples"])
        self.channels = [name.decode() for name in file["eeg/channels"][:]]
        self.montage = Montage(self.channels)
        if "scalp" in self.attributes:
            self.montage.scalp = np.array([flag == "1" for flag in self.attributes["scalp"]])
