"""EEGLAB's .set, with the samples inside it or in a .fdt beside it. They are µV by convention."""

from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, matlab, reader_parts
from thetalock.store.recordings.recording import Read, Recording


def read_eeglab(path: Path) -> Recording:
    """`path` is either file."""
    own = path.suffix.lower() == ".set"
    header = path if own else reader_parts.beside(path, f"{path.stem}.set")
    if not header:
        raise InputError(
            f"{path.name} cannot be read without {path.stem}.set. Put that in the same folder."
        )
    limits.check_loadable(header, header.stat().st_size)
    limits.check_loadable(header, matlab.unpacked_bytes(header))
    content = matlab.load_matlab(header)
    return from_eeglab(path, content.get("EEG", content))


def from_eeglab(path: Path, eeg: dict[str, Any]) -> Recording:
    if missing := [key for key in ("data", "srate", "nbchan", "pnts") if key not in eeg]:
        raise ValueError(f"it is not an EEGLAB data set, since it has no '{missing[0]}'")
    if (epochs := int(eeg.get("trials", 1))) > 1:
        raise InputError(f"{path.name} holds {epochs} epochs. Give the continuous data set.")
    channels, rate_hz, samples = int(eeg["nbchan"]), float(eeg["srate"]), int(eeg["pnts"])
    limits.check_shape(path, channels, rate_hz)
    notes: list[str] = []
    if apart := isinstance(eeg["data"], str):
        read, found = _from_fdt(path, eeg["data"], channels, samples, notes)
        if found < samples:
            notes.append(reader_parts.cut_off_note(found, samples, rate_hz))
        samples = min(found, samples)
    else:
        values = np.reshape(eeg["data"], (channels, samples)).T

        def read(start: int, stop: int) -> Any:
            return values[start:stop]

    described = matlab.records(eeg.get("chanlocs"), "labels", "type")
    if len(described) != channels:
        described = [(f"Ch{n + 1}", "") for n in range(channels)]
        notes.append("It does not name its channels, so they are called Ch1, Ch2 and so on.")
    events = [
        (name, (float(latency) - 1) / rate_hz)
        for latency, name in matlab.records(eeg.get("event"), "latency", "type")
        if latency
    ]
    # EEGLAB puts a boundary half a sample before the start of what it has cut.
    events = [(name, at) for name, at in events if name != "boundary" or at >= 0]
    seams = (name == "boundary" and 0 < at < samples / rate_hz for name, at in events)
    notes += reader_parts.seams_notes(sum(seams))
    montage = Montage([name for name, _ in described], types=[kind for _, kind in described])
    stored = Recording(path, montage, rate_hz, samples, read, dict, (), tuple(notes), not apart)
    stored = reader_parts.with_markers(stored, events)
    return reader_parts.with_line_markers(reader_parts.in_microvolts(stored, ["µV"] * channels))


def _from_fdt(
    path: Path, stated: str, channels: int, samples: int, notes: list[str]
) -> tuple[Read, int]:
    if not (data := reader_parts.companion(path, stated, notes)):
        raise InputError(
            f"{stated}, which holds the samples of {path.name}, is missing. "
            "Put it in the same folder."
        )
    if data.suffix.lower() != ".fdt":
        raise InputError(f"{path.name} keeps its samples in {stated}. Save it again in EEGLAB.")
    limits.check_streamable(data)
    if (size := data.stat().st_size) > 4 * channels * samples:
        raise InputError(
            f"{data.name} is longer than its .set says, so they do not belong together. "
            "Copy both again."
        )
    return reader_parts.read_binary(data, np.dtype("<f4"), channels), size // (4 * channels)
