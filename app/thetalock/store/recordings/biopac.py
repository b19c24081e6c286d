"""Biopac's AcqKnowledge: its own files and its MATLAB export."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from thetalock.store.recordings import limits, matlab
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.traces import Stretch, Waveform, laid_out, rate_of

logging.getLogger("bioread").addHandler(logging.NullHandler())  # or it adds one that prints


def read_acq(path: Path) -> Recording:
    import bioread

    limits.check_loadable(path, path.stat().st_size)
    if (file := bioread.read_headers(str(path))) is None or file.event_markers is None:
        raise ValueError("it is cut off, or its headers are damaged")
    limits.check_loadable(path, sum(channel.data_length for channel in file.channels))
    file = bioread.read(str(path))
    rate_hz, events = rate_of(1 / file.samples_per_second), file.event_markers
    dates = {e.sample_index: e.date_created_utc for e in events if _begins_segment(e)}
    starts, sweeps = sorted({0, *dates}), []
    for start, stop in zip(starts, [*starts[1:], math.inf], strict=True):
        traces = []
        for n, channel in enumerate(file.channels):
            every = channel.frequency_divider
            first, end = (math.ceil(min(at / every, channel.point_count)) for at in (start, stop))
            words, values = (channel.name, channel.units), channel.raw_data[first:end]
            start_s = (first * every - start) / rate_hz
            scaling = channel.raw_scale_factor, channel.raw_offset
            traces.append(Waveform(n, *words, rate_hz / every, values, start_s, *scaling))
        marks = [
            (e.text or e.type, (e.sample_index - start) / rate_hz)
            for e in events
            if not _begins_segment(e) and start <= e.sample_index < stop
        ]
        date = dates.get(start)
        sweeps.append(Stretch(traces, marks, at_s=date.timestamp() if date else math.nan))
    return laid_out(path, sweeps)


def from_acqknowledge(path: Path, content: dict[str, Any]) -> Recording:
    names, units = (matlab.texts(content[key]) for key in ("labels", "units"))
    if (isi_unit := matlab.as_text(content.get("isi_units")) or "ms") != "ms":
        raise ValueError(f"its horizontal axis is in {isi_unit}, and no time")
    rate_hz, columns = (
        rate_of(content["isi"] / 1e3),
        np.reshape(content["data"], (-1, len(names))).T,
    )
    described = enumerate(zip(names, units, columns, strict=True))
    traces = [Waveform(n, name, unit, rate_hz, values) for n, (name, unit, values) in described]
    return laid_out(path, [Stretch(traces)])


def _begins_segment(event: Any) -> bool:
    """Each acquisition is appended as one. Before version 4, markers had no types."""
    return bool(event.type_code == "apnd" if event.type_code else event.text.startswith("Segment"))
