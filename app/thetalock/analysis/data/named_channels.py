"""What a user says of the channels of a recording made elsewhere: muscles, trigger and gain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from thetalock.analysis.options import Gain
from thetalock.dsp.landing import artifact_rows
from thetalock.dsp.trigger_lines import find_markers
from thetalock.model.arrays import Floats, Samples
from thetalock.model.cap import kinds
from thetalock.model.cap_words import listed
from thetalock.model.channels import BY_NAME, BY_USER, Montage, canonical
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.signal import signal_names
from thetalock.store.recordings.recording import Recording
from thetalock.store.text import to_number

_MOST_SPARE_INPUTS = 16
_GAINS = (1e-9, 1e9)
_EDGE_SAMPLES = 2.5


def with_muscles(recording: Recording, protocol: Protocol, muscles: Sequence[str]) -> Recording:
    """Beside named muscles, a few channels that nothing puts on the scalp are no cap either."""
    for muscle in muscles:
        recording.montage.index(muscle, "the MEP analysis (see --muscles)")
    cap = recording.montage.with_muscles(muscles)
    scalp = [c for c in cap.channels if c.kind == kinds.EEG]
    is_cap = (
        len(scalp) > _MOST_SPARE_INPUTS
        or recording.digitised
        or any(c.place_from for c in scalp)
        or any(map(cap.has_channel, signal_names(protocol.signal.source, cap)))
    )
    if muscles and not is_cap:
        cap = cap.with_channels(
            replace(c, kind=kinds.OTHER, kind_from=BY_NAME) if c in scalp else c
            for c in cap.channels
        )
    return replace(recording, montage=cap)


def gains_of(montage: Montage, gain: Gain, muscles: Sequence[str]) -> tuple[float, ...]:
    """For each channel. A bare number is the muscles' if there are any, and else the scalp's."""
    if gain is None:
        return ()
    if isinstance(gain, Mapping):
        parts = [(name, str(value)) for name, value in gain.items()]
    else:
        parts = [part.rpartition("=")[::2] for part in str(gain).replace(";", ",").split(",")]
    parts = sorted((name.strip(), value) for name, value in parts)  # a name overrules a bare number
    try:
        stated = {name: to_number(value) for name, value in parts}
    except ValueError:
        stated = {}
    if len(stated) < len(parts) or not all(_GAINS[0] <= v <= _GAINS[1] for v in stated.values()):
        raise InputError(
            f"'{gain!s:.60}' is no gain. Give --gain a number above 0, as in 1000 or 0.5, or one "
            "for each channel, as in APB=1000,FDI=500."
        )
    gains = np.ones(len(montage))
    usual = [c.kind == (kinds.EMG if muscles else kinds.EEG) for c in montage.channels]
    for name, value in stated.items():
        gains[montage.index(name, "--gain") if name else usual] = value
    return tuple(gains.tolist())


def gains_text(montage: Montage, gains: Sequence[float]) -> list[str]:
    names: dict[float, list[str]] = {}
    for name, gain in zip(montage.names, gains, strict=False):
        names.setdefault(gain, []).append(name)
    return [f"A gain of {g:.9g} was taken out of {listed(n)}." for g, n in names.items() if g != 1]


def with_triggers(recording: Recording, names: Sequence[str]) -> Recording:
    """A channel among these names becomes a marker: a line's edges, or a signal's artifacts."""
    cap, found = recording.montage, {}
    for name in filter(cap.has_channel, names):
        # Biopac gives all of its digital lines one name.
        lines = [n for n, own in enumerate(cap.names) if canonical(own) == canonical(name)]
        lines = lines or [cap.index(name, "--marker")]
        in_muscle = cap.channels[lines[0]].kind == kinds.EMG
        is_signal = in_muscle or bool(cap.channels[lines[0]].place_from)
        onsets_s = [
            artifact_rows(line[:, None], recording.rate_hz, in_muscle=in_muscle) / recording.rate_hz
            if is_signal
            else _edges_s(line, recording)
            for line in _whole(recording, lines)
        ]
        found[name] = np.unique(np.concatenate(onsets_s))
        cap = cap.with_channels(
            replace(c, kind=kinds.TRIGGER, kind_from=BY_USER) if n in lines and not is_signal else c
            for n, c in enumerate(cap.channels)
        )
    markers = cache(lambda: recording.markers() | {n: at for n, at in found.items() if len(at)})
    return replace(recording, montage=cap, markers=markers)


def trigger_hint(recording: Recording) -> str:
    """A sentence on the channels that jump between levels, if there are any."""
    channels = recording.montage.channels
    spare = [n for n, c in enumerate(channels) if c.kind in (kinds.TRIGGER, kinds.OTHER)]
    spare += [n for n, c in enumerate(channels) if c.kind == kinds.EEG and not c.place_from]
    spare, found = spare[:_MOST_SPARE_INPUTS], []
    for n, line in zip(spare, _whole(recording, spare), strict=True):
        if count := len(_edges_s(line, recording)):
            away = np.abs(line - np.nanmedian(line))
            shares = away / np.nanmax(away)
            if ((shares > 0.2) & (shares < 0.6)).sum() < (shares >= 0.6).sum():
                found.append(f"'{channels[n].name}' ({count} pulses)")
    return f" These channels look like trigger lines: {listed(found)}." if found else ""


def _whole(recording: Recording, channels: list[int]) -> Samples:
    """Channels × samples."""
    blocks = recording.blocks() if channels else [np.zeros((0, 0), np.float32)]
    return np.concatenate([block[:, channels] for block in blocks]).T


def _edges_s(line: Samples, recording: Recording) -> Floats:
    samples = np.array([at for _, at in find_markers(line, "")], float)
    edges = samples[np.diff(samples, prepend=-np.inf) > _EDGE_SAMPLES]
    return np.asarray(edges / recording.rate_hz)
