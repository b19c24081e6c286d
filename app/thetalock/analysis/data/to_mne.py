"""A visit as MNE's `Raw` and `Epochs`, without loading it."""

from itertools import pairwise
from typing import Any

import mne
import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset, Eeg
from thetalock.analysis.data.file_chain import Chain
from thetalock.analysis.data.mains import mains_hz
from thetalock.analysis.data.positions import place
from thetalock.model.arrays import Floats
from thetalock.model.cap.kinds import OTHER, TRIGGER
from thetalock.model.emg_events import EmgGap
from thetalock.model.errors import InputError
from thetalock.model.events import FREE_TASK, Gap
from thetalock.store.session_file.kept_open import opening_once

LOST = "BAD_ACQ_SKIP"  # MNE's filters and epochs step over this name
_BLOCK_VALUES = 4_000_000


class SessionRaw(mne.io.BaseRaw):  # type: ignore[misc]
    def __init__(self, info: Any, eeg: Eeg) -> None:
        super().__init__(
            info,
            last_samps=[eeg.samples - 1],
            filenames=[eeg.pieces[0].path],
            raw_extras=[{"eeg": eeg}],
            orig_format="single",
            verbose="error",
        )

    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        eeg: Eeg = self._raw_extras[fi]["eeg"]
        size = _BLOCK_VALUES // len(eeg.montage)
        for first in range(start, stop, size):
            block = finite(eeg.read(first, min(first + size, stop))).T[idx].astype(float) * 1e-6
            columns = slice(first - start, first - start + block.shape[1])
            data[:, columns] = block * cals.reshape(-1, 1) if mult is None else mult @ block


def finite(samples_uv: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """One NaN would spread through any filter, so what was lost becomes zero."""
    samples_uv[~np.isfinite(samples_uv)] = 0.0
    return samples_uv


def channel_kinds(visit: Dataset) -> list[str]:
    """A trigger channel holds codes where MNE would expect volts, so it counts as `misc`."""
    return [OTHER if c.kind == TRIGGER else c.kind for c in visit.eeg.montage.channels]


@opening_once()
def as_raw(visit: Dataset, chain: Chain) -> Any:
    eeg = visit.eeg
    if not eeg.samples:
        raise InputError(f"{visit.label} holds no EEG. Choose another session.")
    info = mne.create_info(list(eeg.montage.names), eeg.rate_hz, channel_kinds(visit), "error")
    info["bads"] = [name for name in visit.bad_channels if name in info.ch_names]
    info["line_freq"] = mains_hz(visit)
    raw = SessionRaw(place(info, visit), eeg)
    raw.set_meas_date(visit.started)
    marks = annotations(visit, chain)
    marks = mne.Annotations(marks["onset_s"], marks["duration_s"], marks["name"].tolist())
    return raw.set_annotations(marks, verbose="error")


def annotations(visit: Dataset, chain: Chain) -> pd.DataFrame:
    """Stimuli, markers, scenes and stretches without samples: `onset_s`, `duration_s`, `name`."""
    rate_hz, pieces = visit.eeg.rate_hz, visit.eeg.pieces
    stimuli = visit.stimuli.dropna(subset="sample")
    rows = [(round(row.sample), 0, event_name(row)) for row in stimuli.itertuples()]
    flips = chain.table("flips").dropna(subset="sample")
    if not visit.hides_waits:
        samples = visit.eeg.from_eeg(flips["sample"])
        rows += [
            (round(at), 0, f"scene/{s}") for at, s in zip(samples, flips["scene"], strict=True)
        ]
    gaps = chain.table((EmgGap if visit.eeg is chain.emg else Gap).table)
    rows += [(row.first_sample, row.rows, LOST) for row in gaps.itertuples()]
    rows += [(a.end, b.offset - a.end, LOST) for a, b in pairwise(pieces) if b.offset > a.end]
    rows = sorted(row for row in rows if 0 <= row[0] < visit.eeg.samples)
    return pd.DataFrame(
        [(at / rate_hz, count / rate_hz, name) for at, count, name in rows],
        columns=["onset_s", "duration_s", "name"],
    )


def event_name(stimulus: Any) -> str:
    kind = "test" if stimulus.test else "marker" if stimulus.stimulation == "none" else "stimulus"
    return f"{kind}/{stimulus.condition}" if stimulus.condition else kind


def as_epochs(visit: Dataset, chain: Chain, tmin: float, tmax: float, **options: Any) -> Any:
    trials = visit.trials
    rows = trials[trials["used"] & (trials["task"] != FREE_TASK)].dropna(subset="sample")
    if rows.empty:
        rows = visit.stimuli[visit.stimuli["used"]].dropna(subset="sample")
    if rows.empty:
        raise InputError(f"{visit.label} has no stimulus to cut epochs around. Use raw().")
    codes = {name: code for code, name in enumerate(sorted(set(rows["condition"])), 1)}
    events = np.zeros((len(rows), 3), int)
    events[:, 0], events[:, 2] = rows["sample"].round(), rows["condition"].map(codes)
    defaults = {"baseline": None, "metadata": rows.reset_index(drop=True), "verbose": "error"}
    return mne.Epochs(as_raw(visit, chain), events, codes, tmin, tmax, **(defaults | options))
