"""XDF, as LabRecorder writes it: one stream is the EEG, and the others lie beside it."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from thetalock.dsp.trigger_lines import find_markers
from thetalock.model.arrays import Samples
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.recording import OtherStream, Read, Recording
from thetalock.store.recordings.stamps import StampedStretch, carried_over, find_runs, places_of

Stream = dict[str, Any]
_MAGIC = b"XDF:"
_RATE_TOLERANCE = 0.01


def read_xdf(path: Path) -> Recording:
    limits.check_loadable(path, path.stat().st_size)
    notes: list[str] = []
    streams = _load(path, notes)
    eeg = _choose(path, streams, notes)
    stored, runs, events = _signal(path, eeg)
    others, rate_hz = [], stored.rate_hz
    for stream in streams:
        name, marks = str(_field(stream["info"], "name")), _events(stream, runs, rate_hz)
        if stream is not eeg and _is_signal(stream) and len(stream["time_stamps"]):
            try:
                own, own_runs, codes = _signal(path, stream)
            except (InputError, ValueError) as error:
                notes.append(f"Its stream '{name}' is left out: {str(error).rstrip('.')}.")
                continue
            from_eeg = partial(carried_over, runs=runs, to=own_runs)
            to_eeg = partial(carried_over, runs=own_runs, to=runs)
            others.append(OtherStream(name, own, from_eeg, to_eeg))
            places = to_eeg(np.array([at for _, at in codes]) * own.rate_hz)
            marks = [(code, at / rate_hz) for (code, _), at in zip(codes, places, strict=True)]
        notes += reader_parts.outside_notes(marks, stored.seconds, f" of the stream '{name}'")
        events += marks
    markers = reader_parts.by_name(events, stored.seconds).copy
    return replace(stored, markers=markers, notes=(*notes, *stored.notes), streams=tuple(others))


def _signal(
    path: Path, stream: Stream
) -> tuple[Recording, list[StampedStretch], list[tuple[str, float]]]:
    """A stream of samples, its runs, and the markers of its trigger channels."""
    values, rate_hz = stream["time_series"], _rate_hz(stream)
    limits.check_shape(path, values.shape[1], rate_hz)
    if not np.isfinite(stream["time_stamps"]).all():
        raise ValueError("its time stamps are damaged")
    runs = find_runs(stream["time_stamps"], rate_hz)
    samples = runs[-1].end
    limits.check_shape(path, values.shape[1], rate_hz, samples)
    notes, events = _timing_notes(runs, rate_hz), []
    names, types, units = (_described(stream, key) for key in ("label", "type", "unit"))
    if not all(names):
        names = [name or f"Ch{n + 1}" for n, name in enumerate(names)]
        notes.append("It does not name its channels, so they are called Ch1, Ch2 and so on.")
    starts, shifts = np.array([(run.start, run.place - run.start) for run in runs]).T
    montage = Montage(names, types=types)
    for index in reader_parts.trigger_channels(montage):
        units[index] = "code"
        for code, row in find_markers(values[:, index], names[index]):
            events.append((code, (row + shifts[starts <= row][-1]) / rate_hz))
    stored = Recording(path, montage, rate_hz, samples, _with_gaps(values, runs), in_memory=True)
    rails = (reader_parts.TOP_OF_16_BITS,) * len(names) if values.dtype == np.int16 else ()
    stored = replace(stored, notes=tuple(notes), rail_uv=rails)
    return reader_parts.in_microvolts(stored, units), runs, events


class _Shortened(io.FileIO):
    """Ends after its last whole chunk: pyxdf fails on half of one, or makes samples up."""

    def __init__(self, path: Path, end: int) -> None:
        super().__init__(path)
        self._end = end

    def readinto(self, buffer: Any, /) -> int:
        return super().readinto(memoryview(buffer)[: max(0, self._end - self.tell())]) or 0


def _whole_bytes(path: Path) -> int:
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it does not begin as XDF does")
        while (start := file.tell()) < size and (width := file.read(1)[0]) in (1, 4, 8):
            end = start + 1 + width + int.from_bytes(file.read(width), "little")
            if end > size:
                return start
            file.seek(end)
    return size  # past damage in the middle, pyxdf finds its own way


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """pyxdf only logs the damage that it skips."""
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(2**62)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def _load(path: Path, notes: list[str]) -> list[Stream]:
    end = _whole_bytes(path)
    with _complaints() as errors, io.BufferedReader(_Shortened(path, end), 1 << 20) as file:
        # pyxdf's own smoothing would smear every gap below a second over the whole stream.
        streams: list[Stream] = pyxdf.load_xdf(file, dejitter_timestamps=False)[0]
    if errors:
        notes.append("It is damaged, and the parts that cannot be read are left out.")
    elif end < path.stat().st_size or not all("footer" in stream for stream in streams):
        notes.append("It is cut off, or was not closed, and is read as far as it goes.")
    return streams


def _field(node: Any, *keys: str) -> Any:
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _rate_hz(stream: Stream) -> float:
    return float(_field(stream["info"], "nominal_srate"))


def _is_signal(stream: Stream) -> bool:
    return _rate_hz(stream) > 0 and _field(stream["info"], "channel_format") != "string"


def _choose(path: Path, streams: list[Stream], notes: list[str]) -> Stream:
    def listed(some: list[Stream]) -> str:
        return ", ".join(f"'{_field(stream['info'], 'name')}'" for stream in some[:12])

    typed = [s for s in streams if _is_signal(s) and _field(s["info"], "type").upper() == "EEG"]
    signals = [s for s in typed or streams if _is_signal(s) and len(s["time_stamps"])]
    if not signals:
        raise InputError(
            f"{path.name} has no EEG stream with samples at a regular rate. Its streams are: "
            f"{listed(streams) or 'none'}. Check that the amplifier's was recorded."
        )
    chosen = max(signals, key=lambda stream: stream["time_series"].shape[::-1])
    if len(signals) > 1:
        notes.append(
            f"Of the streams {listed(signals)}, {listed([chosen])} is read as the EEG: none has "
            "more channels."
        )
    elif not typed:
        notes.append(f"No stream has the type EEG, so {listed([chosen])} is read.")
    return chosen


def _described(stream: Stream, key: str) -> list[str]:
    listed = _field(stream["info"], "desc", "channels")
    channels = listed.get("channel", []) if isinstance(listed, dict) else []
    if len(channels) != (count := stream["time_series"].shape[1]):
        return [""] * count
    return [str(_field(channel, key)).strip() for channel in channels]


def _timing_notes(runs: list[StampedStretch], rate_hz: float) -> list[str]:
    notes = []
    if gaps := len(runs) - 1:
        lost_s = (runs[-1].end - runs[-1].stop) / rate_hz
        notes.append(
            f"Samples are lost in {gaps} gap{'s' if gaps > 1 else ''}, {lost_s:.3g} s in all."
        )
    real_hz = 1 / max(runs, key=lambda run: run.stop - run.start).step_s
    if abs(real_hz / rate_hz - 1) > _RATE_TOLERANCE:
        notes.append(
            f"It states {rate_hz:g} Hz, which is used, but its time stamps show {real_hz:.4g} Hz. "
            "Check the amplifier's LSL program."
        )
    return notes


def _events(stream: Stream, runs: list[StampedStretch], rate_hz: float) -> list[tuple[str, float]]:
    """From a stream of text, or one of single numbers that come when something happens."""
    text = _field(stream["info"], "channel_format") == "string"
    if not text and (_is_signal(stream) or stream["time_series"].shape[1] != 1):
        return []
    names = (" ".join(row) if text else f"{row[0]:.12g}" for row in stream["time_series"])
    places = places_of(stream["time_stamps"], runs)
    places[(places < 0) & (places > -0.5)] = 0.0  # stamped with the first sample
    return list(zip(names, places / rate_hz, strict=True))


def _with_gaps(values: Any, runs: list[StampedStretch]) -> Read:
    def read(start: int, stop: int) -> Samples:
        result = np.full((stop - start, values.shape[1]), np.nan, np.float32)
        for run in runs:
            low, high, shift = max(start, run.place), min(stop, run.end), run.start - run.place
            if low < high:
                result[low - start : high - start] = values[low + shift : high + shift]
        return result

    return read
