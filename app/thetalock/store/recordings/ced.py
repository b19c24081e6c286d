"""Signal and Spike2, by Cambridge Electronic Design: their own files and their MATLAB exports."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.cap_words import listed
from thetalock.store.recordings import limits, matlab
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.traces import SWEEP, Stretch, Waveform, laid_out, rate_of
from thetalock.store.text import decode

_CFS_HEADER = struct.Struct("<8s14xi16x3h8xH76xi40x")
_CFS_CHANNEL = struct.Struct("<22p10p10pBBh2x")
_CFS_VARIABLE = struct.Struct("<22pB11xh")
_CFS_FRAME = struct.Struct("<4xi22x")
_CFS_TRACE = struct.Struct("<2i4f")
_CFS_TYPES = ("i1", "u1", "<i2", "<u2", "<i4", "<f4", "<f8")  # and then text
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_LEVEL, _MARKER = 4, 5  # Spike2's kinds of channel


def read_cfs(path: Path) -> Recording:
    limits.check_loadable(path, path.stat().st_size)
    content = path.read_bytes()
    magic, size, count, of_file, of_frame, frames, table = _CFS_HEADER.unpack_from(content)
    if not magic.startswith(b"CEDFILE"):
        raise ValueError("it does not begin as such a file does")
    if size > len(content) or not table:
        raise ValueError("it is cut off, or was not closed")
    at = _CFS_HEADER.size
    channels = list(_CFS_CHANNEL.iter_unpack(content[at : (at := at + count * _CFS_CHANNEL.size)]))
    at += (of_file + 1) * _CFS_VARIABLE.size
    variables = list(_CFS_VARIABLE.iter_unpack(content[at : at + of_frame * _CFS_VARIABLE.size]))
    sweeps, unread = [], {}
    for frame in struct.unpack_from(f"<{frames}i", content, table):
        (data,), traces = _CFS_FRAME.unpack_from(content, frame), []
        at = frame + _CFS_FRAME.size
        for n, (name, unit, x_unit, kind, uneven, stride) in enumerate(channels):
            first, points, scale, offset, step, start = _CFS_TRACE.unpack_from(content, at)
            at += _CFS_TRACE.size
            if points and uneven:
                unread[decode(name)] = True
            elif points:
                values = np.ndarray(points, _CFS_TYPES[kind], content, data + first, (stride,))
                scaling = (1.0, 0.0) if values.dtype.kind == "f" else (scale, offset)
                per_x = _SECONDS.get(decode(x_unit), 1.0)
                rate_hz, start_s = rate_of(step * per_x), float(f"{start * per_x:.7g}")
                words = decode(name), decode(unit)
                traces.append(Waveform(n, *words, rate_hz, values, start_s, *scaling))
        own = {name.lower(): _cfs_value(content, at + to, kind) for name, kind, to in variables}
        sweeps.append(_frame(traces, *(own.get(k, "") for k in (b"statel", b"state", b"start"))))
    notes = [f"Channels that are no waveforms are not read: {listed(unread)}."] if unread else []
    return laid_out(path, sweeps, notes)


def from_signal(path: Path, waves: list[dict[str, Any]]) -> Recording:
    sweeps = []
    for wave in waves:
        channels = matlab.records(wave.get("chaninfo"), "number", "title", "units")
        frames = matlab.records(wave.get("frameinfo"), "number", "label", "state", "start")
        values = np.reshape(wave["values"], (int(wave["points"]), len(channels), -1)).T
        per_x = _SECONDS.get(matlab.as_text(wave.get("xunits")), 1.0)
        rate_hz, start_s = rate_of(wave["interval"] * per_x), float(wave["start"]) * per_x
        for rows, (_, *about) in zip(values, frames or [("",) * 4] * len(values), strict=True):
            named = enumerate(zip(channels, rows, strict=True))
            traces = [Waveform(n, c[1], c[2], rate_hz, row, start_s) for n, (c, row) in named]
            sweeps.append(_frame(traces, *about))
    return laid_out(path, sweeps)


def read_smr(path: Path) -> Recording:
    from neo.rawio.spike2rawio import Spike2RawIO

    limits.check_loadable(path, path.stat().st_size)
    file = Spike2RawIO(str(path), try_signal_grouping=False)
    file.parse_header()
    traces, marks = [], []
    for part in range(file.segment_count(0)):
        for n, channel in enumerate(file.header["signal_channels"]):
            values = file.get_analogsignal_chunk(0, part, stream_index=n)[:, 0]
            words = str(channel["name"]), str(channel["units"])
            start_s, scaling = file.get_signal_t_start(0, part, n), channel[["gain", "offset"]]
            rate_hz = rate_of(1 / channel["sampling_rate"])
            traces.append(Waveform(n, *words, rate_hz, values, start_s, *scaling.tolist()))
    for n, (title, number, _) in enumerate(file.header["event_channels"].tolist()):
        ticks, _, labels = file.get_event_timestamps(0, 0, n, 0.0, limits.MAX_HOURS * 3600.0)
        times_s, kind = (
            file.rescale_event_timestamp(ticks),
            file._channel_infos[int(number)]["kind"],
        )
        if kind == _MARKER:
            labels = [_code(title, int(label) & 0xFF) for label in labels]
        marks += _marks(title, times_s, labels, kind == _LEVEL)
    return laid_out(path, [Stretch(traces, marks)])


def from_spike2(path: Path, channels: dict[str, dict[str, Any]]) -> Recording:
    traces, marks = [], []
    for n, (key, channel) in enumerate(channels.items()):
        title = matlab.as_text(channel["title"]) or key
        times_s = np.ravel(channel.get("times", []))
        if "values" in channel and "codes" not in channel:
            values, rate_hz = np.ravel(channel["values"]), rate_of(channel["interval"])
            # Only the times of the samples show where sampling was paused.
            firsts = np.flatnonzero(np.diff(times_s[: len(values)]) > 1.5 / rate_hz) + 1
            starts_s = [float(channel.get("start", 0.0)), *times_s[firsts]]
            unit = matlab.as_text(channel.get("units"))
            parts = zip(np.split(values, firsts), starts_s, strict=True)
            traces += [Waveform(n, title, unit, rate_hz, part, start_s) for part, start_s in parts]
        elif len(times_s) and "values" not in channel:
            labels = [""] * len(times_s)
            if "text" in channel:
                labels = [matlab.as_text(text) for text in matlab.as_list(channel["text"])]
            elif "codes" in channel:
                labels = [_code(title, int(c)) for c in np.reshape(channel["codes"], (-1, 4))[:, 0]]
            marks += _marks(title, times_s, labels, "level" in channel)
    return laid_out(path, [Stretch(traces, marks)])


def _cfs_value(content: bytes, at: int, kind: int) -> str:
    if kind < len(_CFS_TYPES):
        return matlab.as_text(np.frombuffer(content, _CFS_TYPES[kind], 1, at))
    return decode(content[at + 1 : at + 1 + content[at]]).strip()


def _frame(traces: list[Waveform], label: str, state: str, start: str) -> Stretch:
    label = label or (f"State {state}" if state not in ("", "0") else SWEEP)
    return Stretch(traces, (), label, float(start or math.nan))


def _code(title: str, code: int) -> str:
    return chr(code) if title == "Keyboard" and 32 < code < 127 else str(code)


def _marks(title: str, times_s: Any, labels: Any, is_level: bool) -> list[tuple[str, float]]:
    """A level channel holds both edges of each pulse."""
    names = ("/".join(filter(None, (title, str(label).strip("\0")))) for label in labels)
    return list(zip(names, map(float, times_s), strict=True))[:: 2 if is_level else 1]
