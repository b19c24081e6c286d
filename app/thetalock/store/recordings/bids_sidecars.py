"""What a BIDS data set says about a recording, in the files beside it."""

import json
import re
from dataclasses import replace
from pathlib import Path

from thetalock.model.cap.kinds import is_off_scalp
from thetalock.model.channels import BY_SOURCE, Montage
from thetalock.store.recordings import reader_parts
from thetalock.store.recordings.recording import Recording
from thetalock.store.tables import read_table
from thetalock.store.text import read_text


def sidecar(path: Path, ending: str) -> Path | None:
    """`sub-1_events.tsv` for `sub-1_eeg.vhdr` or `sub-1_emg.edf`, and the ending `events.tsv`."""
    if not path.stem.lower().endswith(("_eeg", "_emg")):
        return None
    start = path.stem[: -len("eeg")]
    # Each device of one run has its own `recording-` label, and they may share their events.
    starts = (start, re.sub(r"recording-[^_]+_", "", start))
    return next(filter(None, (reader_parts.beside(path, each + ending) for each in starts)), None)


def with_sidecars(recording: Recording) -> Recording:
    """Types and bad channels from `_channels.tsv`, and the reference from `_eeg.json`."""
    montage, bad, notes = recording.montage, recording.bad_channels, recording.notes
    if path := sidecar(recording.path, "channels.tsv"):
        table = read_table(path, "table of channels", ("name", "type", "status"))
        names = table.texts("name") if {"name", "type"} <= set(table.headings) else []
        if set(names) >= set(montage.names):
            montage = _typed(montage, dict(zip(names, table.texts("type"), strict=True)))
            states = table.texts("status") if "status" in table.headings else []
            marked = (n for n, state in zip(names, states, strict=False) if state.lower() == "bad")
            bad = tuple(dict.fromkeys([*bad, *marked]))
        else:
            lacking = next(name for name in montage.names if name not in names)
            notes += (f"{path.name} gives no type for {lacking}, and is not used.",)
    if path := sidecar(recording.path, "eeg.json"):
        try:
            stated = str(json.loads(read_text(path, "sidecar")).get("EEGReference", ""))
        except (ValueError, AttributeError):
            stated, notes = "", (*notes, f"{path.name} is no JSON object, and is not used.")
        if stated.isalnum() and (montage.naming.follows(stated) or is_off_scalp(stated)):
            montage = reader_parts.referenced(montage, [stated] * len(montage))
    return replace(recording, montage=montage, bad_channels=bad, notes=notes)


def _typed(montage: Montage, types: dict[str, str]) -> Montage:
    stated = Montage(montage.names, types=[types[name] for name in montage.names])
    return stated.with_channels(
        old if old.kind_from == BY_SOURCE and not on else replace(new, reference=old.reference)
        for old, new, on in zip(montage.channels, stated.channels, montage.scalp, strict=True)
    )
