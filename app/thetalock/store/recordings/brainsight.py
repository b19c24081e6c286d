"""Brainsight's text export, in which each sample of the coil's place may hold a sweep of EMG."""

import csv
import math
import re
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path

import numpy as np

from thetalock.model.errors import InputError
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.sample_text import read_sample_text
from thetalock.store.recordings.traces import SWEEP, Stretch, Waveform, laid_out, rate_of
from thetalock.store.tables import TextTable

_HEADINGS = re.compile(r'^[ "]*# *Sample Name *"?([\t,;|])', re.MULTILINE | re.IGNORECASE)
_DATA = re.compile(r"emg data (\d+)")
_ABSENT = ("", "(null)")
_ROUNDING_MS = 0.0005


def read_brainsight(path: Path) -> Recording:
    text = read_sample_text(path)
    table = _samples(path, text)
    channels = {heading: int(n[1]) for heading in table.headings if (n := _DATA.fullmatch(heading))}
    if not channels or not {"emg start", "emg res."} <= set(table.headings):
        raise InputError(
            f"{path.name} is a Brainsight export without EMG waveforms. Export the samples again, "
            "with the EMG's data, start and resolution among their columns."
        )
    unit = "mV" if re.search(r"# *units:.*millivolts", text[:2000], re.IGNORECASE) else "µV"
    sweeps = []
    for line, cells in table.rows:
        row = dict(zip(table.headings, cells, strict=False))
        if not (
            present := [heading for heading in channels if row.get(heading, "") not in _ABSENT]
        ):
            continue
        own = TextTable(path, table.headings, [(line, cells)])
        (start_ms,), (step_ms,) = own.numbers("emg start"), own.numbers("emg res.")
        (end_ms,) = own.numbers("emg end", required=False) if "emg end" in row else [math.nan]
        traces = []
        for heading in present:
            parts = [(line, [cell.strip()]) for cell in row[heading].rstrip("; ").split(";")]
            values = np.array(TextTable(path, [heading], parts).numbers(heading, required=False))
            number = channels[heading]
            rate_hz = _rate_hz(step_ms, end_ms - start_ms, len(values))
            traces.append(Waveform(number, f"EMG {number}", unit, rate_hz, values, start_ms / 1e3))
        sweeps.append(Stretch(traces, (), SWEEP, _moment_s(row.get("date"), row.get("time"))))
    without = len(table.rows) - len(sweeps)
    notes = [f"Samples without EMG are left out: {without} of {len(table.rows)}."]
    return laid_out(path, sweeps, notes if without else [])


def _rate_hz(step_ms: float, span_ms: float, count: int) -> float:
    """The resolution is rounded. The sweep's span says more, unless samples are lacking from it."""
    rate_hz = rate_of(step_ms / 1e3, _ROUNDING_MS / (step_ms or 1))
    rounding_ms = 0.5 * 10 ** -max(1, len(f"{step_ms:f}".rstrip("0").partition(".")[2]))
    # The end may be the last sample's time, or the next one's.
    fits = abs(span_ms * rate_hz / 1e3 - count) <= 1.01
    if fits or not abs(span_ms / count - step_ms) <= rounding_ms + step_ms / count:
        return rate_hz
    return rate_of(span_ms / count / 1e3, 1.01 / count)


def _samples(path: Path, text: str) -> TextTable:
    """The section of the samples, among those of targets and landmarks."""
    if not (start := _HEADINGS.search(text)):
        return TextTable(path, [], [])
    first, lines = text.count("\n", 0, start.start()) + 1, text[start.start() :].split("\n")
    csv.field_size_limit(max(csv.field_size_limit(), *map(len, lines)))
    rows = ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter=start[1]))
    headings = next(rows)
    filled = (row for row in enumerate(rows, first + 1) if any(row[1]) and row[1] != headings)
    section = takewhile(lambda row: not row[1][0].startswith("#"), filled)
    return TextTable(path, [" ".join(h.lower().split()) for h in headings], list(section))


def _moment_s(date: str | None, time: str | None) -> float:
    try:
        return datetime.fromisoformat(f"{date}T{time}").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan
