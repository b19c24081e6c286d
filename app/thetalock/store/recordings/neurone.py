"""A session of Bittium's NeurOne: a folder with its protocol, and in it one for each phase."""

import math
import struct
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from defusedxml import ElementTree

from thetalock.store.recordings import reader_parts
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.traces import Marks, Stretch, Waveform, laid_out

_EVENT = struct.Struct("<8x2i4xiQ24x2Q16x")
_PORTS = {1: "A", 2: "B", 3: "EightBit", 4: "SyncBox Button", 5: "SyncBox EXT", 6: "Software"}
_TYPES = {1: "Stimulation", 2: "Video", 3: "Mute", 5: "Out"}
_CODE, _COMMENT = 4, 6
_RANGES = ("RangeMinimum", "RangeMaximum", "RangeAsCalibratedMinimum", "RangeAsCalibratedMaximum")


def session_of(path: Path) -> Path | None:
    """The session's folder, for it or for any of its own folders and files."""
    if path.is_file() and path.suffix.lower() == ".ses":
        path = path.with_suffix("")
    elif path.is_file() and path.suffix.lower() in (".bin", ".xml"):
        path = path.parent
    for folder in (path, path.parent)[: 1 + path.name.isdecimal()]:
        names = ("Protocol.xml", "Session.xml")
        if folder.is_dir() and all((folder / name).is_file() for name in names):
            return folder
    return None


def read_neurone(path: Path) -> Recording:
    """All of its phases, unless `path` is one of them or lies in one."""
    if not (folder := session_of(path)):
        raise ValueError("its folder, with Protocol.xml and Session.xml, is not beside it")
    protocol = ElementTree.parse(folder / "Protocol.xml").getroot()
    if not (inputs := protocol.findall("{*}TableInput")):
        raise ValueError("its Protocol.xml lists no inputs")
    inputs.sort(key=lambda each: int(_text(each, "InputNumber", "PhysicalInputNumber")))
    rate_hz = float(_text(protocol, "TableProtocol/{*}ActualSamplingFrequency"))
    begun = {
        PureWindowsPath(_text(phase, "Folder")).name: _text(phase, "StartDateTime")
        for phase in ElementTree.parse(folder / "Session.xml").findall("{*}TableSessionPhase")
    }
    phases = [phase for phase in _numbered(folder, "") if path.is_relative_to(phase)]
    sweeps, notes = [], []
    for phase in phases or _numbered(folder, ""):
        traces, first = [], 0
        for data in _numbered(phase, ".bin"):
            samples, rest = divmod(data.stat().st_size, 4 * len(inputs))
            if samples:
                columns = np.memmap(data, "<i4", "r", shape=(samples, len(inputs))).T
                described = enumerate(zip(inputs, columns, strict=True))
                traces += [_trace(n, *each, rate_hz, first) for n, each in described]
            first += samples
            notes += [reader_parts.cut_off_note(first, None, rate_hz)] if rest else []
        stamp = begun.get(phase.name)
        at_s = datetime.fromisoformat(stamp).timestamp() if stamp else math.nan
        sweeps.append(Stretch(traces, _events(phase, rate_hz), at_s=at_s))
    if len(sweeps) > 1:
        notes.append(f"Its {len(sweeps)} phases are joined. For one alone, give its folder.")
    return laid_out(path, sweeps, notes)


def _numbered(folder: Path, suffix: str) -> list[Path]:
    found = (p for p in folder.iterdir() if p.stem.isdecimal() and p.suffix.lower() == suffix)
    return sorted(found, key=lambda path: int(path.stem))


def _text(element: Any, *tags: str) -> str:
    return str(next(filter(None, (element.findtext(f"{{*}}{tag}") for tag in tags)), "")).strip()


def _trace(number: int, about: Any, values: Any, rate_hz: float, first: int) -> Waveform:
    """Once calibrated, its numbers are nanovolts."""
    scale, offset, top = 1.0, 0.0, math.inf
    if all(stated := [_text(about, tag) for tag in _RANGES]):
        least, most, low, high = map(float, stated)
        scale, top = (high - low) / (most - least), 0.99999 * min(-least, most)
        offset = low - scale * least
    name, kind = _text(about, "Name"), _text(about, "SignalType")
    return Waveform(number, name, "nV", rate_hz, values, first / rate_hz, scale, offset, top, kind)


def _events(phase: Path, rate_hz: float) -> Marks:
    files = (reader_parts.beside(phase / "1.bin", name) for name in ("events.bin", "eventData.bin"))
    events, comments = (path.read_bytes() if path else b"" for path in files)
    whole, marks = events[: len(events) - len(events) % _EVENT.size], []
    for kind, port, code, sample, length, offset in _EVENT.iter_unpack(whole):
        name = f"{_PORTS.get(port, 'Unknown')} - {_TYPES.get(kind, 'Unknown')}"
        if kind == _COMMENT:
            name = comments[offset : offset + length].decode("utf-16-le", "replace") or "comment"
        marks.append((str(code) if kind == _CODE else name, sample / rate_hz))
    return marks
