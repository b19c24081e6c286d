"""What the readers of recordings share: companion files, bare samples, units and markers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from thetalock.dsp.trigger_lines import find_markers
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.cap.kinds import EMG, OTHER, TRIGGER, UNSTATED
from thetalock.model.cap_words import listed
from thetalock.model.channels import Montage, microvolts_per_unit
from thetalock.store.recordings.recording import Markers, Read, Recording

TOP_OF_16_BITS = 32766.5  # half a step inside, so that rounding hides no sample at the rail
_MAX_SD_IN_VOLTS = 0.002
_NOISE_IN = {"V": (0.0, 2e-4), "mV": (2e-4, 0.2), "µV": (0.2, np.inf)}  # of a muscle


def beside(path: Path, name: str) -> Path | None:
    """The file of that name in the same folder, in any case, as Windows would find it."""
    if (exact := path.parent / name).is_file():
        return exact
    found = (p for p in sorted(path.parent.iterdir()) if p.name.casefold() == name.casefold())
    return next((p for p in found if p.is_file()), None)


def companion(header: Path, stated: str, notes: list[str]) -> Path | None:
    """The file that a header names. Renaming a recording's files leaves the old name in it."""
    name = PureWindowsPath(stated.replace("$b", header.stem))
    named, namesake = beside(header, name.name), beside(header, header.stem + name.suffix)
    if namesake and namesake != named:
        notes.append(
            f"{header.name} names {name.name}, but seems renamed: {namesake.name} is used."
        )
    return namesake or named


def read_binary(
    path: Path, dtype: np.dtype[Any], channels: int, offset: int = 0, row_length: int = 0
) -> Read:
    """Sample after sample; or with `row_length`, channel after channel."""

    def read(start: int, stop: int) -> Samples:
        with path.open("rb") as file:

            def values(first: int, count: int) -> Samples:
                file.seek(offset + first * dtype.itemsize)
                return np.frombuffer(file.read(count * dtype.itemsize), dtype, count)

            if row_length:
                rows = [values(n * row_length + start, stop - start) for n in range(channels)]
                return np.stack(rows, axis=1)
            return values(start * channels, (stop - start) * channels).reshape(-1, channels)

    return read


def referenced(montage: Montage, references: Sequence[str]) -> Montage:
    """With the reference that a file states for each channel, where the names state none."""
    return montage.with_channels(
        replace(channel, reference=channel.reference or reference.strip())
        for channel, reference in zip(montage.channels, references, strict=True)
    )


def in_microvolts(
    stored: Recording, units: Sequence[str], steps: Floats | None = None
) -> Recording:
    """`stored` reads the file's own numbers, each worth `steps` of its channel's unit.

    Its rails are in those numbers too.
    """
    stated = np.array([microvolts_per_unit(unit) or np.nan for unit in units])
    voltage, montage = np.isfinite(stated), stored.montage
    unstated = np.array([unit.strip().upper() in UNSTATED for unit in units])
    if (voltage & montage.scalp).any():
        montage = montage.without_scalp(~(voltage | unstated))
    factors = np.nan_to_num(stated, nan=1.0) * (1.0 if steps is None else steps)
    # Without a cap, any channel may be a muscle.
    maybe = (EMG,) if montage.scalp.any() else (EMG, OTHER)
    scalp = montage.scalp & ~voltage
    muscles = unstated & [c.kind in maybe for c in montage.channels]

    def scaled(by: Floats) -> Recording:
        def read(start: int, stop: int) -> Samples:
            return np.ascontiguousarray(stored.read(start, stop) * by, np.float32)

        rail_uv = np.abs(np.multiply(stored.rail_uv, by)).tolist() if stored.rail_uv else ()
        return replace(stored, montage=montage, read=read, rail_uv=tuple(rail_uv))

    def guess_units(gains: Floats) -> tuple[Floats, list[str]]:
        return _guessed(scaled(factors / gains), units, scalp, muscles)

    guessed_uv, notes = guess_units(np.ones(len(units)))
    notes = [*stored.notes, *notes]
    return replace(scaled(factors * guessed_uv), notes=tuple(notes), guess_units=guess_units)


def _guessed(
    numbers: Recording, units: Sequence[str], scalp: Mask, muscles: Mask
) -> tuple[Floats, list[str]]:
    """What each number of these channels is worth in µV, and the notes that say so."""
    montage, worth_uv, notes = numbers.montage, np.ones(len(units)), []
    if scalp.any():
        only = replace(numbers, montage=montage.without_scalp(~scalp))
        volts = 0 < only.median_sd_uv() < _MAX_SD_IN_VOLTS
        worth_uv[scalp] = 1e6 if volts else 1.0
        first = int(scalp.argmax())
        which = montage.names[first] + (" and others" if scalp.sum() > 1 else "")
        what = f"the unit '{units[first]}'" if units[first].strip() else "no unit"
        taken = "volts, since the numbers are so small" if volts else "µV"
        notes.append(f"It states {what} for {which}. They are taken as {taken}.")
    if muscles.any():
        noise = numbers.noise()
        for unit, (least, most) in _NOISE_IN.items():
            if (own := muscles & (noise > least) & (noise <= most)).any():
                worth_uv[own] = microvolts_per_unit(unit) or 1.0
                which = listed(np.compress(own, montage.names).tolist())
                notes.append(f"It states no unit for {which}. By the noise, it is {unit}.")
    return worth_uv, notes


def cut_off_note(samples: int, promised: int | None, rate_hz: float) -> str:
    of = f" of {promised / rate_hz:.1f} s" if promised else ""
    return f"It is cut off, and is read as far as it goes: {samples / rate_hz:.1f} s{of}."


def seams_notes(count: int) -> list[str]:
    note = f"It was paused or cut in {count} place{'s' if count > 1 else ''}, where the EEG jumps."
    return [note] if count else []


def by_name(markers: Iterable[tuple[str, float]], seconds: float) -> Markers:
    """Those within the recording, in the order of time."""
    found: dict[str, list[float]] = {}
    for name, onset_s in markers:
        if 0 <= onset_s < seconds:
            found.setdefault(" ".join(name.split()), []).append(onset_s)
    return {name: np.sort(found[name]) for name in sorted(found)}


def outside_notes(markers: Iterable[tuple[str, float]], seconds: float, of: str = "") -> list[str]:
    """About those that `by_name` leaves out. `of` says whose they are."""
    outside = [(name, at) for name, at in markers if at < 0 or at >= seconds]
    sides = {
        "before its start": [(name, -at) for name, at in outside if at < 0],
        "after its end": [(name, at - seconds) for name, at in outside if at >= 0],
    }
    notes = []
    for side, found in sides.items():
        if found:
            names, away_s = zip(*found, strict=True)
            ends = dict.fromkeys(f"{round(s, 3):,.12g}" for s in (min(away_s), max(away_s)))
            which = listed(dict.fromkeys(f"'{' '.join(name.split())}'" for name in names), 5)
            notes.append(
                f"Left out, as outside the recording: {len(found)} marker{'s' * (len(found) > 1)}"
                f"{of} ({which}), {' to '.join(ends)} s {side}."
            )
    return notes


def with_markers(recording: Recording, markers: Sequence[tuple[str, float]]) -> Recording:
    notes = (*recording.notes, *outside_notes(markers, recording.seconds))
    return replace(recording, markers=by_name(markers, recording.seconds).copy, notes=notes)


def trigger_channels(montage: Montage) -> list[int]:
    return [n for n, channel in enumerate(montage.channels) if channel.kind == TRIGGER]


def with_line_markers(recording: Recording) -> Recording:
    """Adds those of its trigger channels to the markers that a file lists."""
    if not (lines := trigger_channels(recording.montage)):
        return recording

    def markers() -> Markers:
        found = [(name, at) for name, each in recording.markers().items() for at in each]
        known = set(found)  # EEGLAB, for one, keeps the channel that its events came from
        values = np.concatenate([block[:, lines] for block in recording.blocks()])
        for line, channel in zip(values.T, lines, strict=True):
            marks = find_markers(line, recording.montage.names[channel])
            timed = ((name, at / recording.rate_hz) for name, at in marks)
            found += [marker for marker in timed if marker not in known]
        return by_name(found, recording.seconds)

    return replace(recording, markers=markers)
