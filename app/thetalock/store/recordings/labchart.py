"""What LabChart exports: text, MATLAB and binary. Each of its blocks is a sweep."""

import math
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.channels import microvolts_per_unit
from thetalock.store.recordings import limits, matlab, reader_parts
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.sample_text import Columns, read_sample_text, seconds_in
from thetalock.store.recordings.traces import Stretch, Waveform, laid_out, rate_of
from thetalock.store.text import decode, to_number

BLOCK_START = re.compile(r'^[ "]*Interval= *"?([\t;,|])', re.MULTILINE | re.IGNORECASE)
_KEY = re.compile(r'[ "]*[A-Za-z]+=')
_QUANTITY = re.compile(r"([-+\d.,]+(?:[eE][-+]?\d+)?)\s*(.*)")
_BINARY_HEADER, _BINARY_CHANNEL = struct.Struct("<4s4xd28xd4i"), struct.Struct("<32s32s2d16x")
_BINARY_TYPES = {1: "<f8", 2: "<f4", 3: "<i2"}
_DAY_S = 86_400.0
_HEADROOM = 1.1  # a PowerLab measures a little past its stated range


def read_labchart_text(path: Path) -> Recording:
    text = read_sample_text(path)
    starts, line, sweeps = list(BLOCK_START.finditer(text)), 1, []
    for before, start, end in zip([None, *starts], starts, [*starts[1:], None], strict=False):
        line += text.count("\n", before.start() if before else 0, start.start())
        lines = text[start.start() : end.start() if end else None].split("\n")
        sweeps.append(_block(path, lines, start[1], line))
    return laid_out(path, sweeps)


def from_labchart(path: Path, content: dict[str, Any]) -> Recording:
    names, units = matlab.texts(content["titles"]), matlab.texts(content["unittext"])
    comments = matlab.texts(content.get("comtext"))

    def table(key: str, usual: float = math.nan) -> Any:
        """Blocks × channels."""
        values = content.get(key, np.full(np.size(content["datastart"]), usual))
        return np.reshape(values, (len(names), -1)).T.astype(float)

    keys = ("datastart", "dataend", "samplerate", "unittextmap", "rangemax")
    blocks = np.stack([*map(table, keys), table("scaleunits", 1), table("scaleoffset", 0)], axis=2)
    data, noted = np.ravel(content["data"]), np.reshape(content.get("com", []), (-1, 5)).astype(int)
    days = np.broadcast_to(np.ravel(content.get("blocktimes", math.nan)), len(blocks))
    sweeps = []
    for number, (block, day) in enumerate(zip(blocks, days, strict=True)):
        traces = []
        for n, (first, last, rate_hz, unit, top, scale, offset) in enumerate(block.tolist()):
            if first > 0:  # or the channel was off
                values, words = data[int(first) - 1 : int(last)], (names[n], units[int(unit) - 1])
                trace = Waveform(n, *words, rate_hz, values, 0.0, scale, scale * offset)
                traces.append(_with_range(trace, top))
        marks = [
            (comments[text - 1], tick / float(np.ravel(content["tickrate"])[number]))
            for _, _, tick, _, text in noted[noted[:, 1] == number + 1].tolist()
        ]
        sweeps.append(Stretch(traces, marks, at_s=day * _DAY_S))
    return laid_out(path, sweeps)


def read_adibin(path: Path) -> Recording:
    limits.check_loadable(path, path.stat().st_size)
    content = path.read_bytes()
    magic, step_s, before_s, count, promised, timed, kind = _BINARY_HEADER.unpack_from(content)
    if magic != b"CFWB" or kind not in _BINARY_TYPES:
        raise ValueError("it does not begin as such a file does")
    limits.check_shape(path, count, rate_hz := rate_of(step_s))
    start = _BINARY_HEADER.size + count * _BINARY_CHANNEL.size
    dtype, width = np.dtype(_BINARY_TYPES[kind]), count + bool(timed)
    samples = min(promised, (len(content) - start) // (width * dtype.itemsize))
    columns = np.frombuffer(content, dtype, samples * width, start).reshape(-1, width).T[-count:]
    traces = []
    for n, row in enumerate(_BINARY_CHANNEL.iter_unpack(content[_BINARY_HEADER.size : start])):
        name, unit = (decode(field.split(b"\0")[0]).strip() for field in row[:2])
        scaling = (1.0, 0.0) if dtype.kind == "f" else (row[2], row[2] * row[3])
        traces.append(Waveform(n, name, unit, rate_hz, columns[n], -max(before_s, 0.0), *scaling))
    notes = [reader_parts.cut_off_note(samples, promised, rate_hz)] if samples < promised else []
    return laid_out(path, [Stretch(traces)], notes)


def _block(path: Path, lines: list[str], separator: str, line: int) -> Stretch:
    """`line` is where it begins in the file."""
    header: dict[str, list[str]] = {}
    for n, text in enumerate(lines):
        if _KEY.match(text):
            key, *cells = (cell.strip(' "') for cell in text.rstrip(separator).split(separator))
            header[key.lower().rstrip("=")], lines[n] = cells, ""
        elif text.strip(f' "{separator}'):
            break
    comments = {line + n: text.split("#")[1:] for n, text in enumerate(lines) if "#" in text}
    body = "\n".join(text.partition("#")[0].rstrip('"' * ("#" in text)) for text in lines)
    columns = Columns.parse(path, body, separator, line)
    names = header.get("channeltitle") or [""] * (columns.width - 1)
    step, step_unit = _quantity(header["interval"][0])
    rate_hz = rate_of(step * (seconds_in(step_unit) or 1.0))
    # The time may be left out, or be followed by the date.
    if (first := columns.width - len(names)) < 0:
        raise ValueError(f"the block at row {line} has fewer columns than channel titles")
    times_s = columns.numbers(0, "time") if first and not columns.is_text(0) else np.zeros(1)
    if len(times_s) > 1 and not abs((times_s[-1] - times_s[0]) * rate_hz + 1 - len(times_s)) < 1:
        raise ValueError(f"the times in the block at row {line} do not fit its interval")
    start_s, traces = min(float(times_s[0]), 0.0), []  # later ones may count from midnight
    for n, name in enumerate(names):
        stated, converted = (
            [*header.get(key, []), *[""] * n, ""][n] for key in ("range", "unitname")
        )
        top, unit = _quantity(stated) if converted in ("", "*") else (math.inf, converted)
        trace = Waveform(n, name, unit, rate_hz, columns.numbers(first + n, name), start_s)
        traces.append(_with_range(trace, top))
    rows = np.searchsorted(columns.lines, list(comments)).tolist()
    marks = [  # each begins with its channel's number, or a star for all
        (text.partition(" ")[2].strip(f' "{separator}') or "comment", start_s + row / rate_hz)
        for row, texts in zip(rows, comments.values(), strict=True)
        for text in texts
    ]
    day, _ = _quantity([*header.get("exceldatetime", []), ""][0])
    return Stretch(traces, marks, at_s=day * _DAY_S)


def _quantity(text: str) -> tuple[float, str]:
    found = _QUANTITY.fullmatch(text)
    return (to_number(found[1]), found[2]) if found else (math.nan, "")


def _with_range(trace: Waveform, top: float) -> Waveform:
    """A channel that LabChart computed states a range too, which its samples need not keep."""
    if not microvolts_per_unit(trace.unit) or (np.abs(trace.values) > _HEADROOM * top).any():
        return trace
    return replace(trace, top=top) if top > 0 else trace
