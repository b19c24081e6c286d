"""A recording made elsewhere, with its pulse markers and a CSV of trials."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from thetalock.analysis.dataset import Dataset, Eeg, Piece
from thetalock.model.arrays import Floats
from thetalock.model.channels import check_stream
from thetalock.model.errors import InputError
from thetalock.model.protocol import CATCH, Protocol
from thetalock.store.recordings import open_recording, scale_warning
from thetalock.store.text import read_rows, to_number

RECORDING_SUFFIXES = (".vhdr", ".edf", ".bdf", ".fif", ".set", ".nxe", ".cnt", ".gdf")
_MAX_TABLE_BYTES = 10_000_000
_EMPTY = ("", "n/a", "na", "nan")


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
    markers, bad = _markers_s(path)
    if "onset_s" not in trials:
        onsets_s = _choose(markers, marker, (int(pulsed.sum()), len(trials)), path)
        trials.loc[pulsed | (len(onsets_s) == len(trials)), "onset_s"] = onsets_s
    trials["sample"] = trials["onset_s"] * recording.rate_hz
    if not (inside := trials.loc[pulsed, "sample"].between(0, recording.samples)).all():
        raise InputError(
            f"{(~inside).sum()} onsets in {table.name} are empty or lie outside the "
            f"{recording.seconds:.0f} s of {path.name}. Give seconds from the first sample."
        )
    subjects = [name for name in trials.get("subject", []) if name]
    warning = scale_warning(recording.median_sd_uv())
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
        bad_channels=bad,
        notes=[warning] if warning else [],
    )
    if not {"phosphene", "evoked"} & set(data.analyses()):
        raise InputError(
            f"The protocol '{protocol.name}' has no analysis for a recording made elsewhere. "
            'Put run = ["evoked"] or ["phosphene"] in its [analysis] table.'
        )
    return data


def _read_trials(path: Path) -> pd.DataFrame:
    rows = read_rows(path, "table of trials", _MAX_TABLE_BYTES)
    header = [cell.lower() for cell in rows[0]] if rows else []
    if len(rows) < 2 or not {"condition", "rating", "onset_s"} & set(header):
        raise InputError(
            f"{path.name} is not a table of trials. Give it a row for each trial, under a heading "
            "with condition or rating, and if needed site, subject and onset_s."
        )
    for number, row in enumerate(rows[1:], 2):
        if any(row[len(header) :]):
            raise InputError(f"Row {number} of {path.name} has more cells than headings. Mend it.")
    cells = {
        name: [row[index] if index < len(row) else "" for row in rows[1:]]
        for index, name in enumerate(header)
        if name in ("subject", "condition", "site", "rating", "onset_s")
    }
    trials = pd.DataFrame({"condition": "pulse", "site": "", "rating": np.nan} | cells)
    for name in {"rating", "onset_s"} & set(cells):
        trials[name] = [_number(cell, name, row, path) for row, cell in enumerate(cells[name], 2)]
    if not trials["rating"].dropna().between(0, 100).all():
        raise InputError(f"{path.name} has ratings outside 0 to 100. Rescale them.")
    for name in ("condition", "site"):  # `Active` and `active` are one condition
        trials[name] = trials[name].str.lower()
    return trials.assign(stimulated=trials["condition"] != CATCH, used=True)


def _number(cell: str, column: str, row: int, path: Path) -> float:
    try:
        return np.nan if cell.lower() in _EMPTY else to_number(cell)
    except ValueError:
        raise InputError(
            f"Row {row} of {path.name} has '{cell:.40}' as its {column}. Give a number."
        ) from None


def _markers_s(path: Path) -> tuple[dict[str, Floats], list[str]]:
    """Onsets by marker name, from annotations and trigger channels; and the bad channels."""
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        raw = mne.io.read_raw(path)
        names = np.array([" ".join(text.split()) for text in raw.annotations.description])
        onsets_s = raw.annotations.onset - raw.first_time
        found = {str(name): onsets_s[names == name] for name in np.unique(names)}
        if "stim" in raw.get_channel_types():
            events = mne.find_events(raw, shortest_event=1)
            onsets_s = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
            found |= {str(code): onsets_s[events[:, 2] == code] for code in set(events[:, 2])}
    return found, list(raw.info["bads"])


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
