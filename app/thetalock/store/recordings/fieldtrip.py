"""A FieldTrip raw structure in a .mat file. MNE's reader would take its µV for volts."""

from pathlib import Path
from typing import Any

import numpy as np

from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, matlab, reader_parts
from thetalock.store.recordings.recording import Recording


def from_fieldtrip(path: Path, content: dict[str, Any], data: dict[str, Any]) -> Recording:
    """`data` is the structure, among the file's variables `content`."""
    names = matlab.texts(data["label"])
    values = _only_trial(path, data["trial"], len(names))
    rate_hz = float(data.get("fsample") or 1 / np.median(np.diff(np.ravel(data["time"]))))
    limits.check_shape(path, len(names), rate_hz := round(rate_hz, 6))
    events, notes = _events(content, data, rate_hz)
    stored = Recording(
        path,
        Montage(names, types=_described(data, names, "chantype")),
        rate_hz,
        len(values),
        lambda start, stop: values[start:stop],
        notes=notes,
        in_memory=True,
    )
    stored = reader_parts.with_markers(stored, events)
    units = _described(data, names, "chanunit")
    return reader_parts.with_line_markers(reader_parts.in_microvolts(stored, units))


def _only_trial(path: Path, trials: Any, channels: int) -> Any:
    """Samples × channels."""
    if isinstance(trials, list) or np.ndim(trials) == 3:
        if len(trials) != 1:
            raise InputError(
                f"{path.name} holds {len(trials)} trials. Save the continuous data, as "
                "ft_preprocessing returns it without cfg.trl."
            )
        trials = trials[0]
    if len(values := np.atleast_2d(trials)) != channels:
        raise ValueError(f"it has {channels} labels and {len(values)} rows of samples")
    return values.T


def _described(data: dict[str, Any], names: list[str], field: str) -> list[str]:
    """The header still lists the channels that were dropped since."""
    rows = matlab.records([data.get("hdr"), data], "label", field)
    listed = {label: text for label, text in rows if text}
    return [listed.get(name, "") for name in names]


def _events(
    content: dict[str, Any], data: dict[str, Any], rate_hz: float
) -> tuple[list[tuple[str, float]], tuple[str, ...]]:
    """From a variable `event`, or from the structure's own. They count the original's samples."""
    places = [place for place in (content, data, data.get("cfg")) if isinstance(place, dict)]
    lists = (matlab.records(place.get("event"), "sample", "type", "value") for place in places)
    if not (rows := next(filter(None, lists), None)):
        return [], ()
    if not np.size(data.get("sampleinfo", [])):
        return [], ("Its events are left out: without sampleinfo they cannot be placed.",)
    first = float(np.ravel(data["sampleinfo"])[0])
    return [
        ("/".join(filter(None, (kind, value))), (float(sample) - first) / rate_hz)
        for sample, kind, value in rows
        if sample
    ], ()
