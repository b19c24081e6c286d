"""Lays traces out as an ordinary recording: sweeps, blocks and channels at several rates."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from thetalock.model.arrays import Samples
from thetalock.model.cap.kinds import TRIGGER, kind_by_name
from thetalock.model.cap_words import listed
from thetalock.model.channels import MAX_RATE_HZ, Montage, microvolts_per_unit
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.recording import Read, Recording

Marks = Sequence[tuple[str, float]]
SWEEP = "sweep"  # the marker of one that has no label
_INVENTED_GAP_S, _LONGEST_GAP_S, _LEAD_IN_S = 5.0, 3600.0, 2.0
_LONGEST_SWEEP_S = 10.0  # longer ones are stretches of a recording that was paused


@dataclass(frozen=True, eq=False)
class Waveform:
    """One channel's samples without a gap. Each is `scale * value + offset` in `unit`."""

    number: int  # tells channels of one name apart, and orders them
    name: str
    unit: str
    rate_hz: float
    values: NDArray[Any]
    start_s: float = 0.0  # from its sweep's time zero
    scale: float = 1.0
    offset: float = 0.0
    top: float = math.inf  # the size of `values` at which the converter ends
    kind: str = ""

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.rate_hz

    @property
    def rail(self) -> float:
        """In `unit`. With an offset, the nearer rail's size would also be met by sound samples."""
        top = reader_parts.TOP_OF_16_BITS if self.values.dtype.str[1:] == "i2" else self.top
        return abs(self.scale) * top if abs(self.offset) < abs(self.scale) * top / 100 else math.inf


@dataclass(frozen=True)
class Stretch:
    """Or any stretch that has a time axis of its own."""

    traces: Sequence[Waveform]
    marks: Marks = ()
    label: str = ""  # of the marker at its time zero
    at_s: float = math.nan  # its time zero on the clock of the file

    @property
    def span_s(self) -> tuple[float, float]:
        return min(t.start_s for t in self.traces), max(t.end_s for t in self.traces)


def rate_of(interval_s: float, share: float = 2e-6) -> float:
    """The roundest rate that an interval allows, of which this `share` may be rounding."""
    if not 0 < interval_s < math.inf:
        raise ValueError(f"it gives {interval_s:g} s as the interval between samples")
    rates_hz = (float(f"{1 / interval_s:.{digits}g}") for digits in range(1, 17))
    return next(rate_hz for rate_hz in rates_hz if abs(rate_hz * interval_s - 1) <= share)


def laid_out(path: Path, sweeps: Sequence[Stretch], notes: Sequence[str] = ()) -> Recording:
    """On one sample axis, with NaN wherever nothing was recorded."""
    sweeps = [replace(s, traces=[t for t in s.traces if len(t.values)]) for s in sweeps]
    if not (sweeps := [sweep for sweep in sweeps if sweep.traces]):
        raise InputError(f"{path.name} holds no waveforms. Export it with its EMG or EEG channels.")
    notes, spans_s = list(notes), [sweep.span_s for sweep in sweeps]
    short = len(sweeps) > 1 and max(end - start for start, end in spans_s) <= _LONGEST_SWEEP_S
    # Sweeps that begin at their time zero need it as a marker only if they have no other.
    bare = not any(
        s.marks or any(kind_by_name(t.name) == TRIGGER for t in s.traces) for s in sweeps
    )
    labels = [s.label or (SWEEP if (short and bare) or s.span_s[0] < 0 else "") for s in sweeps]
    if any(labels) and bare and min(start for start, _ in spans_s) >= 0:
        notes.append(
            "Its sweeps hold nothing before their time zero. If the pulse comes later in each, "
            f"say when, as in --marker '{next(filter(None, labels))}+100ms'."
        )
    rate_hz = _common_rate_hz([trace for sweep in sweeps for trace in sweep.traces], notes)
    zeros_s, timed = _zeros_s(sweeps, _LEAD_IN_S if any(labels) else 0.0, notes)
    placed, marks = [], []
    for sweep, label, zero_s, (start_s, _) in zip(sweeps, labels, zeros_s, spans_s, strict=True):
        zero_s = round((zero_s + start_s) * rate_hz) / rate_hz - start_s
        placed += [replace(trace, start_s=zero_s + trace.start_s) for trace in sweep.traces]
        marks += [(name, zero_s + at_s) for name, at_s in [(label, 0.0), *sweep.marks] if name]
    stored = _on_grid(path, placed, rate_hz, notes)
    stored = reader_parts.with_markers(replace(stored, timed=timed), marks)
    return reader_parts.with_line_markers(stored)


def _common_rate_hz(traces: list[Waveform], notes: list[str]) -> float:
    fastest_hz = max(trace.rate_hz for trace in traces)
    rate_hz = fastest_hz / math.ceil(fastest_hz / MAX_RATE_HZ)
    if others := dict.fromkeys(t.name for t in traces if not math.isclose(t.rate_hz, rate_hz)):
        notes.append(f"Channels at another rate are resampled to {rate_hz:g} Hz: {listed(others)}.")
    return rate_hz


def _zeros_s(
    sweeps: Sequence[Stretch], lead_s: float, notes: list[str]
) -> tuple[list[float], bool]:
    """Where each sweep's time zero comes to lie, and whether the gaps are the real ones."""
    pairs = list(pairwise(sweeps))
    least_s = np.array([one.span_s[1] - other.span_s[0] for one, other in pairs])
    steps_s = np.array([other.at_s - one.at_s for one, other in pairs])
    # Sweeps that follow without a gap may seem to overlap by a sample.
    if not (timed := bool((steps_s > 0.99 * least_s).all())):
        steps_s = least_s + _INVENTED_GAP_S
        notes.append(
            f"It does not say when each of its {len(sweeps)} parts was recorded. They are laid out "
            f"{_INVENTED_GAP_S:g} s apart, so times across them are not real, and no intervals "
            "are reported."
        )
    elif (steps_s > least_s + _LONGEST_GAP_S).any():
        notes.append("Pauses of over an hour are shortened to an hour.")
    steps_s = steps_s.clip(least_s, least_s + _LONGEST_GAP_S)
    return list(accumulate(steps_s.tolist(), initial=lead_s - sweeps[0].span_s[0])), timed


def _on_grid(path: Path, traces: list[Waveform], rate_hz: float, notes: list[str]) -> Recording:
    by_channel: dict[tuple[int, str], list[Waveform]] = {}
    for trace in sorted(traces, key=lambda trace: (trace.number, trace.start_s)):
        by_channel.setdefault((trace.number, trace.name), []).append(trace)
    firsts = [own[0] for own in by_channel.values()]
    limits.check_shape(path, len(firsts), rate_hz, round(max(t.end_s for t in traces) * rate_hz))
    montage = Montage([t.name or f"Ch{t.number + 1}" for t in firsts], (), [t.kind for t in firsts])
    if any(microvolts_per_unit(trace.unit) for trace in firsts):  # a force in N is no electrode
        foreign = [bool(t.unit) and not microvolts_per_unit(t.unit) for t in firsts]
        montage = montage.without_scalp(np.array(foreign))
    lines = [channel.kind == TRIGGER for channel in montage.channels]
    columns = [
        [_at_rate(_in_unit(trace, own[0].unit), rate_hz, is_line) for trace in own]
        for own, is_line in zip(by_channel.values(), lines, strict=True)
    ]
    spans = sorted({_span(trace) for column in columns for trace in column})
    stored = Recording(
        path,
        montage,
        rate_hz,
        max(stop for _, stop in spans),
        _reader(columns),
        notes=tuple(notes),
        in_memory=True,
        rail_uv=tuple(
            max(_in_unit(t, own[0].unit).rail for t in own) for own in by_channel.values()
        ),
        spans=tuple(spans) if any(len(column) > 1 for column in columns) or spans[0][0] else (),
    )
    units = ["code" if is_line else t.unit for t, is_line in zip(firsts, lines, strict=True)]
    return reader_parts.in_microvolts(stored, units)


def _in_unit(trace: Waveform, unit: str) -> Waveform:
    """LabChart's blocks each have their own."""
    own, wanted = microvolts_per_unit(trace.unit), microvolts_per_unit(unit)
    factor = own / wanted if own and wanted else 1.0
    return replace(trace, unit=unit, scale=factor * trace.scale, offset=factor * trace.offset)


def _at_rate(trace: Waveform, rate_hz: float, is_line: bool) -> Waveform:
    """A trigger line keeps its levels."""
    if math.isclose(trace.rate_hz, rate_hz):
        return replace(trace, rate_hz=rate_hz)
    first, stop = math.ceil(trace.start_s * rate_hz - 1e-6), round(trace.end_s * rate_hz)
    at = (np.arange(first, stop) / rate_hz - trace.start_s) * trace.rate_hz
    before = (at + 1e-6).astype(int).clip(0, len(trace.values) - 1)
    values = np.asarray(trace.values, np.float32)
    if is_line:
        result = values[before]
    else:
        known, ratio = np.nan_to_num(values), trace.rate_hz / rate_hz
        if ratio > 1:
            taps = signal.firwin(2 * round(8 * ratio) + 1, 0.9 / ratio)
            known = ndimage.convolve1d(known, taps, mode="nearest")
        result = ndimage.map_coordinates(known, at[None], mode="nearest")
        result[np.isnan(values[before])] = np.nan
    return replace(trace, rate_hz=rate_hz, values=result, start_s=first / rate_hz)


def _span(trace: Waveform) -> tuple[int, int]:
    first = round(trace.start_s * trace.rate_hz)
    return first, first + len(trace.values)


def _reader(columns: list[list[Waveform]]) -> Read:
    spans = [[_span(trace) for trace in column] for column in columns]

    def read(start: int, stop: int) -> Samples:
        result = np.full((stop - start, len(columns)), np.nan, np.float32)
        for row, column, own in zip(result.T, columns, spans, strict=True):
            begin = bisect.bisect(own, start, key=lambda span: span[1])
            for n in range(begin, bisect.bisect_left(own, (stop, 0))):
                trace, (first, end) = column[n], own[n]
                low, high = max(start, first), min(stop, end)
                values = trace.values[low - first : high - first].astype(np.float64)
                row[low - start : high - start] = trace.scale * values + trace.offset
        return result

    return read
