"""A recording made elsewhere, with its pulse markers and a CSV of trials."""

from pathlib import Path

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset, Eeg, Piece
from thetalock.model.arrays import Floats
from thetalock.model.channels import check_stream
from thetalock.model.errors import InputError
from thetalock.model.protocol import CATCH, Protocol
from thetalock.store.recordings.any_format import RECORDING_SUFFIXES, open_recording
from thetalock.store.tables import read_table

__all__ = ["RECORDING_SUFFIXES", "read_outside", "table_beside"]

_MAX_TABLE_BYTES = 10_000_000
_TEXTS, _NUMBERS = ("subject", "condition", "site"), ("rating", "onset_s")


def table_beside(path: Path) -> Path | None:
    names = {f"{path.stem}{end}".casefold() for end in ("_trials.csv", ".csv")}
    return max((p for p in path.parent.iterdir() if p.name.casefold() in names), default=None)


def read_outside(
    path: Path, protocol: Protocol | None, table: Path | None, marker: str | None
) -> Dataset:
    recording = open_recording(path)
    if protocol is None:
        raise InputError(
            f"{path.name} is not a ThetaLock session, so it does not say what to analyse. "
            "Add --protocol phosphene, --protocol tep-active-sham, or your own."
        )
    if not (table := table or table_beside(path)):
        raise InputError(
            f"{path.name} has no table of trials. Put {path.stem}.csv beside it, or give --trials."
        )
    check_stream(recording.rate_hz, len(recording.montage), path.name)
    trials = _read_trials(table)
    pulsed = trials["stimulated"]
    if "onset_s" not in trials:
        onsets_s = _choose(recording.markers(), marker, (int(pulsed.sum()), len(trials)), path)
        trials.loc[pulsed | (len(onsets_s) == len(trials)), "onset_s"] = onsets_s
    trials["sample"] = trials["onset_s"] * recording.rate_hz
    if not (inside := trials.loc[pulsed, "sample"].between(0, recording.samples)).all():
        raise InputError(
            f"{(~inside).sum()} onsets in {table.name} are empty or lie outside the "
            f"{recording.seconds:.0f} s of {path.name}. Give seconds from the first sample."
        )
    subjects = [name for name in trials.get("subject", []) if name]
    data = Dataset(
        label=path.stem,
        subject=subjects[0] if subjects else path.stem,
        paths=(path, table),
        protocol=protocol,
        settings=protocol.analysis,
        eeg=Eeg(recording.montage, recording.rate_hz, (Piece(path, 0, recording.samples),)),
        trials=trials,
        stimuli=trials,
        burst_samples=np.sort(trials.loc[pulsed, "sample"].to_numpy(float)),
        bad_channels=list(recording.bad_channels),
        notes=recording.warnings(),
    )
    if not {"phosphene", "evoked"} & set(data.analyses()):
        raise InputError(
            f"The protocol '{protocol.name}' has no analysis for a recording made elsewhere. "
            'Put run = ["evoked"] or ["phosphene"] in its [analysis] table.'
        )
    return data


def _read_trials(path: Path) -> pd.DataFrame:
    table = read_table(path, "table of trials", _TEXTS + _NUMBERS, _MAX_TABLE_BYTES)
    if not table.rows or not {"condition", *_NUMBERS} & set(table.headings):
        raise InputError(
            f"{path.name} is not a table of trials. Give it a row for each trial, under a heading "
            "with condition or rating, and if needed site, subject and onset_s."
        )
    columns: dict[str, object] = {"condition": "pulse", "site": "", "rating": np.nan}
    for name in table.headings:
        if name in _TEXTS:
            columns[name] = table.texts(name, required=name == "condition")
        elif name in _NUMBERS:
            columns[name] = table.numbers(name, required=False)
    trials = pd.DataFrame(columns)
    if (outside := (trials["rating"] < 0) | (trials["rating"] > 100)).any():
        raise table.fault(
            table.rows[outside.argmax()], "has a rating outside 0 to 100. Rescale it."
        )
    for name in ("condition", "site"):  # `Active`, `active` and `active.` are one condition
        trials[name] = trials[name].str.normalize("NFKC").str.lower().str.rstrip(".")
    return trials.assign(stimulated=trials["condition"] != CATCH, used=True)


def _choose(
    markers: dict[str, Floats], wanted: str | None, counts: tuple[int, int], path: Path
) -> Floats:
    listed = ", ".join(f"'{name}' {len(at)} times" for name, at in list(markers.items())[:20])
    has = f"It has {listed or 'no markers'}."
    if wanted is None:
        fitting = [onsets for onsets in markers.values() if len(onsets) in counts]
        if len(fitting) == 1:
            return fitting[0]
        raise InputError(
            f"The table lists {counts[0]} pulses, but {path.name} has not just one marker that "
            f"often. {has} Name the pulse's with --marker, or add a column onset_s."
        )
    names = {"".join(name.split()).casefold() for name in wanted.split(",")}
    chosen = [
        onsets
        for name, onsets in markers.items()
        if names & {"".join(form.split()).casefold() for form in (name, name.split("/")[-1])}
    ]
    onsets_s = np.sort(np.concatenate([np.zeros(0), *chosen]))
    if len(onsets_s) not in counts:
        raise InputError(
            f"The table lists {counts[0]} pulses, but {path.name} has '{wanted}' "
            f"{len(onsets_s)} times. {has} Mend the table, or choose another marker."
        )
    return onsets_s
