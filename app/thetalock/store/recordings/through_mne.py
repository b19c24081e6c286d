"""FIF, Nexstim, and whatever else MNE can read."""

import bisect
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from thetalock.model.arrays import Samples
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.recording import Markers, Recording

Triggers = Callable[[Any], list[tuple[str, float]]]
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
    recording = from_raw(path, raw, _analogue_triggers, per_volt)
    if path.stat().st_size % _NEXSTIM_SAMPLE_BYTES:
        note = reader_parts.cut_off_note(recording.samples, None, recording.rate_hz)
        return replace(recording, notes=(note,))
    return recording


def read_other(path: Path) -> Recording:
    try:
        return from_raw(path, mne.io.read_raw(path, verbose="error"))
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
    raise InputError(
        f"{path.name} cannot be read: it is no known kind of recording. Give a .vhdr, .edf, .bdf, "
        ".fif, .set, .xdf, .mat, .nxe or .h5 file."
    )


def coded_triggers(raw: Any, mask: int = 2**31 - 1) -> list[tuple[str, float]]:
    names = _trigger_channels(raw)
    return [
        marker
        for name in [name for name in names if name in _SUM_CHANNELS][:1] or names
        for marker in reader_parts.trigger_codes(
            np.nan_to_num(_channel(raw, name)).astype(np.int64) & mask, raw.info["sfreq"]
        )
    ]


def from_raw(
    path: Path, raw: Any, triggers: Triggers = coded_triggers, per_volt: Any = 1e6
) -> Recording:
    """`per_volt` multiplies the channels that MNE gives in volts: one number, or one for each."""
    types = np.array(raw.get_channel_types())
    volts = [channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for channel in raw.info["chs"]]
    scale = np.where(volts & (types != "stim"), per_volt, 1.0)
    rate_hz, samples = float(raw.info["sfreq"]), int(raw.n_times)

    def read(start: int, stop: int) -> Samples:
        data = raw.get_data(start=start, stop=stop, verbose="error")
        return np.ascontiguousarray(data.T * scale, np.float32)

    def markers() -> Markers:
        onsets_s = raw.annotations.onset - raw.first_time
        noted = zip(map(str, raw.annotations.description), onsets_s, strict=True)
        return reader_parts.by_name([*noted, *triggers(raw)], samples / rate_hz)

    montage = reader_parts.typed_montage(raw.ch_names, types)
    return Recording(path, montage, rate_hz, samples, read, markers, tuple(raw.info["bads"]))


def _analogue_triggers(raw: Any) -> list[tuple[str, float]]:
    """Nexstim records its trigger lines as voltages. Each rise is named after its line."""
    found = []
    for name in _trigger_channels(raw):
        line = _channel(raw, name)
        rising = 1.0 * (np.diff(line, prepend=line[0]) > _NEXSTIM_RISE_V)
        found += [(name, at_s) for _, at_s in reader_parts.trigger_codes(rising, raw.info["sfreq"])]
    return found


def _trigger_channels(raw: Any) -> list[str]:
    return [raw.ch_names[pick] for pick in mne.pick_types(raw.info, stim=True, exclude=[])]


def _channel(raw: Any, name: str) -> Any:
    return raw.get_data([raw.ch_names.index(name)], verbose="error")[0]


def _fails(recording: Recording, sample: int) -> bool:
    try:
        recording.read(sample, sample + 1)
    except (ValueError, RuntimeError, OSError):
        return True
    return False
