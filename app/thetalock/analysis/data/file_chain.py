"""A visit's record as pandas tables on one axis of samples."""

from pathlib import Path

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Eeg, Piece
from thetalock.analysis.data.session_emg import SessionEmg
from thetalock.loop.estimators.linear import LinearEstimator
from thetalock.model.arrays import Floats
from thetalock.model.channels import Montage
from thetalock.model.emg_events import EmgClock, EmgGap
from thetalock.model.errors import is_of_the_machine
from thetalock.model.stream import muscle_montage
from thetalock.store.record.files import UNREADABLE, describe
from thetalock.store.record.visit_record import VisitRecord
from thetalock.store.session_file.kept_open import opened
from thetalock.store.session_file.layout import ROW_TYPES, decoded
from thetalock.store.session_file.reader import SessionFile

_SEAM_S = 1.0  # of NaN between the parts of a resumed visit, so that no epoch spans two
_PART_S = 1e7  # each part has its own clock; this much apart, `moment_s` orders them all
_SAMPLE_COLUMNS = ("sample", "onset_sample", "first_sample", "confirmed_sample", "eeg_sample")
_OF_EMG = {EmgClock.table: ["emg_sample", "newest_sample"], EmgGap.table: ["first_sample"]}


class Chain:
    """Tables gain `part` and `moment_s`, and their samples count along the whole visit."""

    def __init__(self, record: VisitRecord) -> None:
        self.record, first = record, record.files[0]
        self.parts, self._offsets = record.files, list[int]()
        self.notes: list[str] = []
        self._files: list[tuple[int, Path]] = []
        self._tables: dict[str, pd.DataFrame] = {}
        pieces: list[Piece] = []
        for number, file in enumerate(record.files):
            offset = pieces[-1].end + round(_SEAM_S * file.rate_hz) if pieces else 0
            self._offsets.append(offset)
            pieces.append(Piece(file.path, offset, file.samples))
            self._files.append((number, file.path))
            for rescue in file.paths[1:]:
                try:
                    with opened(rescue) as tail:
                        tail.check()
                except UNREADABLE as error:
                    self.notes.append(f"{rescue.name} was left out. {describe(error)}")
                    continue
                pieces.append(Piece(rescue, offset + tail.first_sample, tail.samples))
                self._files.append((number, rescue))
        montage = Montage.stored(record.files[-1].attributes)
        self.eeg = Eeg(montage, first.rate_hz, tuple(pieces))
        self._emg_offsets: dict[int, int] = {}  # by part
        self.emg = self._join_emg()
        if first.continues:
            self.notes.append(
                f"It continues {first.continues}, which is missing, unreadable or has other "
                "channels."
            )

    def real_s(self, rows: pd.DataFrame) -> pd.Series:
        """Each row's seconds since the visit began, with the time between its files."""
        files = self.record.files
        starts_s = np.array([(file.started - files[0].started).total_seconds() for file in files])
        parts = rows["part"].to_numpy(int)
        return rows["moment_s"] - parts * _PART_S + starts_s[parts]

    def table(self, name: str) -> pd.DataFrame:
        """A copy, since most are asked for many times."""
        if name not in self._tables:
            self._tables[name] = self._joined(name)
        return self._tables[name].copy()

    def _joined(self, name: str) -> pd.DataFrame:
        frames, own = [], _OF_EMG.get(name, [])
        for number, path in self._files:
            with opened(path) as file:
                frame = self._read(file, name)
            for column in frame.columns.intersection(_SAMPLE_COLUMNS):
                frame[column] += 0 if column in own else self._offsets[number]
            frame[own] += self._emg_offsets.get(number, 0)
            elapsed_s = frame["time_s"] - self.parts[number].attributes["started_s"]
            frames.append(frame.assign(part=number, moment_s=elapsed_s + number * _PART_S))
        whole = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
        if len(self._files) > len(self.parts):  # a rescue repeats what came after the last flush
            whole = whole.drop_duplicates(whole.columns.drop("order"))
        return whole.sort_values("moment_s", kind="stable", ignore_index=True)

    def ticks(self, part: int, start: int, stop: int) -> pd.DataFrame:
        with opened(self.parts[part].path) as file:
            ticks = pd.DataFrame(file.table("ticks", slice(start, stop)))
        return ticks.assign(sample=ticks["sample"] + self._offsets[part])

    def ticks_at(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The newest tick at each row's `part` and `tick`; rows without one are left out."""
        found = {}
        for part, group in rows.dropna(subset="tick").groupby("part"):
            with opened(self.parts[part].path) as file:
                for index, tick in group["tick"].astype(int).items():
                    columns = file.table("ticks", slice(max(tick - 1, 0), tick))
                    if len(columns["time_s"]):
                        found[index] = {key: values[0] for key, values in columns.items()}
        return pd.DataFrame.from_dict(found, orient="index")

    def source_weights(self, part: int, setup: int, of: str = "estimator") -> Floats | None:
        """`of` is "states/second" for the second signal."""
        for path in (path for number, path in self._files if number == part):
            with opened(path) as file:
                if found := file.arrays(f"setup/{setup}/{of}/spatial"):
                    return found[""][:, 0]
        return None

    def calibrated_filter(self, part: int, setup: int) -> LinearEstimator | None:
        """None if that set-up had another estimator, or came before the calibration."""
        named = self.table("settings").query("name == 'setup' and text == 'calibrated'")
        if ((named["part"] == part) & (named["value"] == setup)).any():
            for path in (path for number, path in self._files if number == part):
                with opened(path) as file:
                    if arrays := file.arrays(f"setup/{setup}/estimator/"):
                        return LinearEstimator.from_arrays("calibrated", arrays)
        return None

    def _join_emg(self) -> SessionEmg | None:
        """A visit resumes only with the same EMG device, so each of its files has that or none."""
        pieces: list[Piece] = []
        for number, path in self._files:
            with opened(path) as file:
                if not (stored := file.emg):
                    return None
            seam = round(_SEAM_S * stored.rate_hz)
            offset = self._emg_offsets.setdefault(number, pieces[-1].end + seam if pieces else 0)
            pieces.append(Piece(path, offset + stored.first_sample, stored.samples))
        assert stored
        ties = self.table(EmgClock.table).dropna(subset="eeg_sample").sort_values("eeg_sample")
        return SessionEmg(
            muscle_montage(stored.channels),
            stored.rate_hz,
            tuple(pieces),
            eeg_rate_hz=self.eeg.rate_hz,
            ties=ties[["eeg_sample", "emg_sample"]].to_numpy(float),
        )

    def _read(self, file: SessionFile, name: str) -> pd.DataFrame:
        try:
            return pd.DataFrame(file.table(name))
        except UNREADABLE as error:
            if is_of_the_machine(error):
                raise
            self.notes.append(f"The table /{name} of {file.path.name} cannot be read.")
        return pd.DataFrame(decoded(np.zeros(0, ROW_TYPES[name])))
