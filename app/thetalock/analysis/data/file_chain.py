"""The files of one visit, resumed and rescued ones included, read as one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Eeg, Piece
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.store.session_file.layout import ROW_TYPES
from thetalock.store.session_file.reader import SessionFile

SESSION_SUFFIXES = (".h5", ".hdf5")
# What h5py and numpy raise on a file that was cut off or overwritten.
DAMAGE = (InputError, OSError, KeyError, RuntimeError, ValueError, TypeError)
_SEAM_S = 1.0  # of NaN between the parts of a resumed visit, so that no epoch spans two
_PART_S = 1e7  # each part has its own clock; this much apart, `moment_s` orders them all
_SAMPLE_COLUMNS = ("sample", "onset_sample", "first_sample", "confirmed_sample")
# Older files lack the others.
_IN_EVERY_FILE = {
    *("requests", "decisions", "pulses", "outcomes", "hits", "settings", "log", "gaps", "delays"),
    *("steps", "flips", "trials", "threshold_trials"),
}


@dataclass(frozen=True)
class Part:
    path: Path
    offset: int
    attributes: dict[str, Any]


def find_chains(paths: list[Path]) -> tuple[list[list[Path]], dict[Path, str]]:
    """Files in the order in which they continue each other; and why some would not open."""
    continues: dict[Path, Path | None] = {}
    streams, problems = {}, {}
    for path in paths:
        try:
            with SessionFile(path) as file:
                file.check()
                if (rescued := file.attributes.get("rescues")) is not None:
                    if path.with_name(Path(rescued).name) not in paths:
                        problems[path] = f"It holds only the last moments of {rescued}."
                    continue
                earlier = Path(file.attributes.get("continues", "")).name
                continues[path] = path.with_name(earlier) if earlier else None
                streams[path] = (file.rate_hz, file.channels)
        except DAMAGE as error:
            problems[path] = describe(error)
    following = {
        earlier: path
        for path, earlier in continues.items()
        if earlier and streams.get(earlier) == streams[path]
    }
    chains = [[path] for path in continues if path not in following.values()]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains, problems


def describe(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    cause = " ".join(str(error).split())[:200].rstrip(".")
    return f"It is damaged ({type(error).__name__}: {cause}). Try `thetalock recover`."


class Chain:
    """Tables gain `part` and `moment_s`, and their samples count along the whole visit."""

    def __init__(self, paths: list[Path]) -> None:
        self.parts: list[Part] = []
        self.notes: list[str] = []
        self._files: list[tuple[int, Path]] = []
        pieces: list[Piece] = []
        for number, path in enumerate(paths):
            with SessionFile(path) as file:
                offset = pieces[-1].end + round(_SEAM_S * file.rate_hz) if pieces else 0
                self.parts.append(Part(path, offset, file.attributes))
                pieces.append(Piece(path, offset, file.samples))
                montage, rate_hz = file.montage, file.rate_hz
            self._files.append((number, path))
            if (rescue := path.with_name(f"{path.stem}_rescue.h5")).exists():
                try:
                    first, count = _extent(rescue)
                except DAMAGE as error:
                    self.notes.append(f"{rescue.name} was left out. {describe(error)}")
                    continue
                pieces.append(Piece(rescue, offset + first, count))
                self._files.append((number, rescue))
        self.eeg = Eeg(montage, rate_hz, tuple(pieces))
        if earlier := self.parts[0].attributes.get("continues"):
            self.notes.append(
                f"It continues {earlier}, which is missing, unreadable or has other channels."
            )

    def table(self, name: str) -> pd.DataFrame:
        frames = []
        for number, path in self._files:
            with SessionFile(path) as file:
                frame = self._read(file, name)
            part = self.parts[number]
            for column in frame.columns.intersection(_SAMPLE_COLUMNS):
                frame[column] += part.offset
            elapsed_s = frame["time_s"] - part.attributes.get("started_s", 0.0)
            frames.append(frame.assign(part=number, moment_s=elapsed_s + number * _PART_S))
        whole = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
        if len(self._files) > len(self.parts):  # a rescue repeats what came after the last flush
            whole = whole.drop_duplicates(whole.columns.drop("order"))
        return whole.sort_values("moment_s", kind="stable", ignore_index=True)

    def ticks(self, part: int, start: int, stop: int) -> pd.DataFrame:
        with SessionFile(self.parts[part].path) as file:
            ticks = pd.DataFrame(file.table("ticks", slice(start, stop)))
        return ticks.assign(sample=ticks["sample"] + self.parts[part].offset)

    def ticks_at(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The newest tick at each row's `part` and `tick`; rows without one are left out."""
        found = {}
        for part, group in rows.dropna(subset="tick").groupby("part"):
            with SessionFile(self.parts[part].path) as file:
                for index, tick in group["tick"].astype(int).items():
                    columns = file.table("ticks", slice(max(tick - 1, 0), tick))
                    if len(columns["time_s"]):
                        found[index] = {key: values[0] for key, values in columns.items()}
        return pd.DataFrame.from_dict(found, orient="index")

    def source_weights(self, part: int, setup: int) -> Floats | None:
        for path in (path for number, path in self._files if number == part):
            with SessionFile(path) as file:
                if found := file.arrays(f"setup/{setup}/estimator/spatial"):
                    return found[""][:, 0]
        return None

    def _read(self, file: SessionFile, name: str) -> pd.DataFrame:
        try:
            return pd.DataFrame(file.table(name))
        except DAMAGE as error:
            if name in _IN_EVERY_FILE or not isinstance(error, KeyError):
                self.notes.append(f"The table /{name} of {file.path.name} cannot be read.")
        if name not in ROW_TYPES:
            return pd.DataFrame({"time_s": np.zeros(0), "order": np.zeros(0)})
        empty = np.zeros(0, ROW_TYPES[name])
        columns = {key: empty[key] for key in empty.dtype.names or ()}
        return pd.DataFrame(
            {k: v.astype(str) if v.dtype.kind == "S" else v for k, v in columns.items()}
        )


def _extent(rescue: Path) -> tuple[int, int]:
    with SessionFile(rescue) as file:
        file.check()
        return file.first_sample, file.samples
