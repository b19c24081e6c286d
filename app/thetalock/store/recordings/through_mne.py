"""FIF, Nexstim, and whatever else MNE can read."""

import bisect
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from thetalock.dsp.trigger_lines import find_markers
from thetalock.model.arrays import Floats, Samples
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError, is_of_the_machine
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.recording import Digitised, Markers, Recording

Lines = dict[str, Callable[[], Floats]]  # by name, what reads a whole trigger channel
Triggers = Callable[[Lines], list[tuple[str, int]]]  # each marker's name and sample
_FIFF = mne.io.constants.FIFF
_SUM_CHANNELS = ("STI101", "STI 014")  # they hold the codes of the single lines
_NEXSTIM_SAMPLE_BYTES = 128
_NEXSTIM_RISE_V = 3.05  # from one sample to the next; FieldTrip asks for as much


def read_fif(path: Path) -> Recording:
    lowered = path.with_name(path.name.lower())  # MNE insists on `.fif`
    usable = [path] if path.name.endswith((".fif", ".fif.gz")) else []
    usable += [lowered] if lowered.exists() and lowered.samefile(path) else []
    options = {"allow_maxshield": "yes", "verbose": "warning"}
    with warnings.catch_warnings(record=True) as said, mne.utils.catch_logging():
        warnings.simplefilter("always")
        if usable:
            raw = mne.io.read_raw_fif(usable[0], **options)
        else:
            limits.check_loadable(path, path.stat().st_size)
            with path.open("rb") as file:
                raw = mne.io.read_raw_fif(file, preload=True, **options)
    recording = replace(from_raw(path, raw), in_memory=not usable)
    if not any("Invalid tag" in str(warning.message) for warning in said):
        return recording
    samples = bisect.bisect(range(recording.samples), False, key=lambda at: _fails(recording, at))
    note = reader_parts.cut_off_note(samples, None, recording.rate_hz)
    return replace(recording, samples=samples, notes=(note,))


def read_nexstim(path: Path) -> Recording:
    raw = mne.io.read_raw_eximia(path, verbose="error")
    # A step is 0.076 µV, which MNE 1.13 gives as 0.076 V.
    per_volt = 1.0 if raw.info["chs"][-1]["cal"] > 1e-3 else 1e6
    recording = from_raw(path, raw, _nexstim_triggers, per_volt)
    recording = replace(recording, rail_uv=rails_of_16_bits_uv(raw, per_volt))
    if path.stat().st_size % _NEXSTIM_SAMPLE_BYTES:
        note = reader_parts.cut_off_note(recording.samples, None, recording.rate_hz)
        return replace(recording, notes=(note,))
    return recording


def open_raw(reader: Any, path: Path, **options: Any) -> Any:
    """MNE drops the markers outside the samples. `from_raw` passes its count of them on."""
    with warnings.catch_warnings(record=True) as said, mne.utils.catch_logging():
        warnings.simplefilter("always")
        raw = reader(path, verbose="warning", **options)
    counts = re.findall(r"Omitted (\d+) annotation", " ".join(str(each.message) for each in said))
    raw.info["temp"] = tuple(f"Markers left out, as outside the recording: {n}." for n in counts)
    return raw


def read_other(path: Path) -> Recording:
    try:
        return from_raw(path, open_raw(mne.io.read_raw, path))
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
    raise InputError(
        f"{path.name} cannot be read: it is no known kind of recording. Export it as EDF, "
        "BrainVision, or CSV with a column of times."
    )


def _line_markers(lines: Lines) -> list[tuple[str, int]]:
    chosen = [name for name in lines if name in _SUM_CHANNELS][:1] or list(lines)
    return [marker for name in chosen for marker in find_markers(lines[name](), name)]


def from_raw(
    path: Path,
    raw: Any,
    triggers: Triggers = _line_markers,
    per_volt: Any = 1e6,
    *,
    typed: bool = True,
    all_volts: bool = False,
) -> Recording:
    """`per_volt` multiplies the channels that MNE gives in volts: one number, or one for each.

    Unless the format is `typed`, MNE's channel types are only its guesses.
    With `all_volts`, it has scaled every input to volts, also those that it gives no unit.
    """
    types = np.array(raw.get_channel_types())
    volts = [channel["unit"] == _FIFF.FIFF_UNIT_V for channel in raw.info["chs"]]
    scale = np.where((np.array(volts) | all_volts) & (types != "stim"), per_volt, 1.0)
    rate_hz, samples = float(raw.info["sfreq"]), int(raw.n_times)

    def read(start: int, stop: int) -> Samples:
        data = raw.get_data(start=start, stop=stop, verbose="error")
        return np.ascontiguousarray(data.T * scale, np.float32)

    montage = Montage(raw.ch_names, types=types.tolist() if typed else ())

    def whole(channel: int) -> Floats:
        return np.asarray(raw.get_data([channel], verbose="error")[0] * scale[channel])

    def markers() -> Markers:
        onsets_s = raw.annotations.onset - raw.first_time
        noted = zip(map(str, raw.annotations.description), onsets_s, strict=True)
        channels = reader_parts.trigger_channels(montage)
        lines: Lines = {raw.ch_names[n]: partial(whole, n) for n in channels}
        found = ((name, at / rate_hz) for name, at in triggers(lines))
        return reader_parts.by_name([*noted, *found], samples / rate_hz)

    bad = tuple(raw.info["bads"])
    digitised = _digitised(raw) if typed else None
    stored = Recording(path, montage, rate_hz, samples, read, markers, bad, digitised=digitised)
    return replace(stored, started=raw.info["meas_date"], notes=raw.info.get("temp", ()))


def rails_of_16_bits_uv(raw: Any, per_volt: float = 1e6) -> tuple[float, ...]:
    steps = np.array([channel["cal"] * channel["range"] for channel in raw.info["chs"]])
    return tuple(np.abs(reader_parts.TOP_OF_16_BITS * steps * per_volt).tolist())


def _digitised(raw: Any) -> Digitised | None:
    points = [p for p in raw.info["dig"] or () if p["kind"] == _FIFF.FIFFV_POINT_CARDINAL]
    marks = {int(point["ident"]): 1e3 * point["r"] for point in points}
    order = (_FIFF.FIFFV_POINT_NASION, _FIFF.FIFFV_POINT_LPA, _FIFF.FIFFV_POINT_RPA)
    places = {
        channel["ch_name"]: 1e3 * channel["loc"][:3]
        for channel in raw.info["chs"]
        if channel["kind"] == _FIFF.FIFFV_EEG_CH and np.nan_to_num(channel["loc"][:3]).any()
    }
    if not places or not all(ident in marks for ident in order):
        return None
    return Digitised(places, np.array([marks[ident] for ident in order], np.float64))


def _nexstim_triggers(lines: Lines) -> list[tuple[str, int]]:
    """Its trigger lines are voltages whose size is known. Each rise is named after its line."""
    found = []
    for name, read in lines.items():
        rising = np.diff(read()) > _NEXSTIM_RISE_V
        found += [(name, int(at) + 1) for at in np.flatnonzero(np.diff(1 * rising, prepend=0) > 0)]
    return found


def _fails(recording: Recording, sample: int) -> bool:
    try:
        recording.read(sample, sample + 1)
    except (ValueError, RuntimeError, OSError) as error:
        if is_of_the_machine(error):  # which must not pass for the file's end
            raise
        return True
    return False
