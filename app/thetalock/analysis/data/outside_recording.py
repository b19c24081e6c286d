"""A recording made elsewhere, with its pulse markers and a CSV of trials."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from thetalock.analysis.data import bids_events, marked_pulses, muscle_stream, named_channels
from thetalock.analysis.data.dataset import Dataset, Eeg, Piece
from thetalock.analysis.data.marked_trials import MarkedTrials
from thetalock.analysis.options import Gain
from thetalock.model.channels import MAX_RECORDED_CHANNELS, check_stream
from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.recordings.bids_sidecars import sidecar
from thetalock.store.tables import TextTable, read_table

_MAX_TABLE_BYTES = 10_000_000
_TEXTS, _NUMBERS = ("subject", "sitting", "condition", "site", "waits_as"), ("rating", "onset_s")


def table_beside(path: Path, *, bids: bool = True) -> Path | None:
    names = {f"{path.stem}{end}".casefold() for end in ("_trials.csv", ".csv")}
    names.discard(path.name.casefold())
    own = max((p for p in path.parent.iterdir() if p.name.casefold() in names), default=None)
    return own or (sidecar(path, "events.tsv") if bids else None)


def read_outside(
    path: Path,
    protocol: Protocol | None,
    table: Path | None,
    marker: str | None,
    gain: Gain = None,
) -> Dataset:
    recording = open_recording(path)
    recording = replace(recording, markers=cache(recording.markers))  # each may take a whole pass
    if protocol is None:
        raise InputError(
            f"{path.name} is not a ThetaLock session, so it does not say what to analyse. "
            "Add --protocol phosphene, tep-active-sham, mu-phase-mep, or your own."
        )
    muscles = marked_pulses.muscles_of(protocol)
    recording, understood = muscle_stream.with_stand_in(recording, muscles)
    stream = muscle_stream.stream_with(recording, muscles)
    if stream is None:
        recording = named_channels.with_muscles(recording, protocol, muscles)
    if not ((table := table or table_beside(path)) or muscles):
        raise InputError(
            f"{path.name} has no table of trials. Put {path.stem}.csv beside it, or give --trials."
        )
    check_stream(recording.rate_hz, len(recording.montage), path.name, MAX_RECORDED_CHANNELS)
    later_s = marked_pulses.delays_s(recording, marker)
    lines = [name for name in later_s if not len(marked_pulses.onsets_of(recording, name))]
    recording = named_channels.with_triggers(recording, lines)
    recording = marked_pulses.delayed(muscle_stream.with_their_triggers(recording, lines), later_s)
    understood += [
        f"The marker '{n}' is moved by {1e3 * s:+g} ms." for n, s in later_s.items() if s
    ]
    gains: tuple[float, ...] = ()
    second, notes = None, list[str]()
    if stream is None:
        gains = named_channels.gains_of(recording.montage, gain, muscles)
        recording = recording.without_gain(gains)
        understood += named_channels.gains_text(recording.montage, gains)
    else:
        second, said, notes = muscle_stream.emg_of(recording, stream, muscles, gain)
        understood += said
    marked = MarkedTrials(recording, protocol, ",".join(later_s) or marker)
    try:
        trials = _listed(marked, table) if table else marked.alone()
    except InputError as error:  # the cause may be markers that the reader had to leave out
        left_out = (note for note in recording.notes if "marker" in note.lower())
        raise InputError(" ".join([str(error), *left_out])) from None
    trials["sample"], trials["timed"] = trials["onset_s"] * recording.rate_hz, recording.timed
    pulsed = trials["stimulated"]
    return Dataset(
        label=path.stem,
        subject=next(filter(None, trials.get("subject", [])), _subject_of(path)),
        paths=(path, table) if table else (path,),
        protocol=protocol,
        settings=protocol.analysis,
        eeg=Eeg(recording.montage, recording.rate_hz, (Piece(path, 0, recording.samples, gains),)),
        second_stream=second,
        trials=trials,
        stimuli=trials,
        burst_samples=np.sort(trials.loc[pulsed, "sample"].to_numpy(float)),
        given=_conditions_given(protocol, trials),
        bad_channels=list(recording.bad_channels),
        started=recording.started,
        sitting=next(filter(None, trials.get("sitting", [])), _sitting_of(path)).casefold(),
        notes=recording.warnings() + notes + marked.notes,
        understood=marked.understood + understood,
    )


def _listed(marked: MarkedTrials, table: Path) -> pd.DataFrame:
    """The table's trials with their onsets."""
    recording, marker, understood = marked.recording, marked.marker, marked.understood
    known = (*_TEXTS, *_NUMBERS, *marked_pulses.HEADINGS, *bids_events.HEADINGS)
    rows = read_table(table, "table of trials", known, _MAX_TABLE_BYTES)
    if bids_events.is_events(rows):
        listed = len(rows.rows)
        rows, said = bids_events.as_trials(rows, marker, marked.protocol, recording)
        understood.append(said)
        if len(rows.rows) < listed and not marker:
            marked.notes.append(f"{said} If that is wrong, name the pulses with --marker.")
    elif marker and "onset_s" in rows.headings:
        understood.append(f"The pulses' times are those in {table.name}, so --marker is not used.")
    trials = _read_trials(rows)
    if "onset_s" not in trials:
        return marked.in_order(trials)
    inside = trials.loc[trials["stimulated"], "onset_s"].between(0, recording.seconds)
    if not inside.all():
        raise InputError(
            f"{(~inside).sum()} onsets in {table.name} are empty or lie outside the "
            f"{recording.seconds:.0f} s of {recording.path.name}. Give seconds from the first "
            "sample."
        )
    return marked.at_onsets(trials)


def _conditions_given(protocol: Protocol, trials: pd.DataFrame) -> frozenset[str] | None:
    """Those that its table or a stage names. If no stage names any, it could hold any."""
    listed = {name for part in protocol.parts() for name in protocol.condition_names(part)}
    own = set(trials["condition"].str.lower())
    named = {name for name in protocol.conditions if name.lower() in own}
    return frozenset(listed | named) if listed else None


def _subject_of(path: Path) -> str:
    """In BIDS, one subject's sessions and runs share the start of their names."""
    bids = re.fullmatch(r"(sub-[a-z0-9]+)_(.+_)?e[em]g", path.stem, re.IGNORECASE)
    return bids[1] if bids else path.stem


def _sitting_of(path: Path) -> str:
    bids = re.search(r"_(ses-[a-z0-9]+)_", path.stem, re.IGNORECASE)
    return bids[1] if bids else ""


def _read_trials(table: TextTable) -> pd.DataFrame:
    path = table.path
    telling = {"condition", *_NUMBERS, *marked_pulses.HEADINGS}
    if not table.rows or telling.isdisjoint(table.headings):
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
    trials = pd.DataFrame(columns | marked_pulses.motor_columns(table))
    if (outside := (trials["rating"] < 0) | (trials["rating"] > 100)).any():
        raise table.fault(
            table.rows[outside.argmax()], "has a rating outside 0 to 100. Rescale it."
        )
    for name in ("condition", "site"):  # `Active`, `active` and `active.` are one condition
        trials[name] = trials[name].str.normalize("NFKC").str.lower().str.rstrip(".")
    return trials.assign(stimulated=trials["condition"] != CATCH, used=True)
