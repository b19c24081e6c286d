"""The muscles of a recording made elsewhere, where a second device or no name stands for them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from thetalock.analysis.data import named_channels
from thetalock.analysis.data.dataset import Eeg, Piece
from thetalock.analysis.options import Gain
from thetalock.model.arrays import Floats
from thetalock.model.cap.kinds import TRIGGER
from thetalock.model.cap_words import listed
from thetalock.model.channels import MAX_RECORDED_CHANNELS, check_stream
from thetalock.model.errors import InputError
from thetalock.store.recordings.any_format import Recording, open_recording
from thetalock.store.recordings.reader_parts import by_name
from thetalock.store.recordings.recording import OtherStream

_NAMELESS = re.compile(r"(EMG|Ch(an(nel)?)?|ADC)[\W_]*\d*", re.IGNORECASE)


@dataclass(frozen=True)
class StreamEmg(Eeg):
    number: int  # among the file's other streams

    def from_eeg(self, eeg_samples: ArrayLike) -> Floats:
        return self._stream.from_eeg(np.asarray(eeg_samples, float))

    @property
    def _stream(self) -> OtherStream:
        return open_recording(self.pieces[0].path).streams[self.number]

    @cached_property
    def _recordings(self) -> list[Recording]:
        return [self._stream.recording.without_gain(self.pieces[0].gains)]


def stream_with(recording: Recording, muscles: Sequence[str]) -> int | None:
    """Which of its other streams holds them. None if the EEG's does, or if it has no other."""
    if not recording.streams or all(name in recording.montage for name in muscles):
        return None
    for number, stream in enumerate(recording.streams):
        if all(name in stream.recording.montage for name in muscles):
            return number
    every = {"the EEG": recording} | {f"'{s.name}'": s.recording for s in recording.streams}
    has = "; ".join(f"{name} has {listed(own.montage.names)}" for name, own in every.items())
    raise InputError(
        f"No stream of {recording.path.name} has {' and '.join(muscles)}: {has}. "
        "Name the muscles of one stream with --muscles."
    )


def emg_of(
    recording: Recording, number: int, muscles: Sequence[str], gain: Gain
) -> tuple[Eeg, list[str], list[str]]:
    """That stream, how it was read, and the doubts about it."""
    name, own = recording.streams[number].name, recording.streams[number].recording
    check_stream(own.rate_hz, len(own.montage), f"The stream '{name}'", MAX_RECORDED_CHANNELS)
    montage = own.montage.with_muscles(muscles)
    montage = montage.without_scalp(montage.scalp)
    gains = named_channels.gains_of(montage, gain, muscles)
    emg = StreamEmg(montage, own.rate_hz, (Piece(own.path, 0, own.samples, gains),), number)
    said = f"The muscles are in the stream '{name}', at {own.rate_hz:g} Hz."
    doubts = replace(own, montage=montage).without_gain(gains).warnings()
    notes = [f"The stream '{name}': {doubt}" for doubt in doubts]
    return emg, [said, *named_channels.gains_text(montage, gains)], notes


def with_stand_in(recording: Recording, muscles: Sequence[str]) -> tuple[Recording, list[str]]:
    """Its only signal is the one muscle, if it has a number for a name, as Brainsight's have."""
    cap = recording.montage
    names = [channel.name for channel in cap.channels if channel.kind != TRIGGER]
    alone = len(names) == len(muscles) == 1 and not recording.streams
    if not alone or muscles[0] in cap or not _NAMELESS.fullmatch(names[0]):
        return recording, []
    cap = cap.with_channels(
        c if c.kind == TRIGGER else replace(c, name=muscles[0], electrode=muscles[0])
        for c in cap.channels
    )
    said = f"Its only signal, {names[0]}, is taken for {muscles[0]}."
    return replace(recording, montage=cap), [said]


def with_their_triggers(recording: Recording, names: Sequence[str]) -> Recording:
    """Adds markers for those of these names that are channels of its other streams."""
    marks = [
        (name, at / recording.rate_hz)
        for stream in recording.streams
        for name, at_s in named_channels.with_triggers(stream.recording, names).markers().items()
        for at in stream.to_eeg(at_s * stream.recording.rate_hz)
    ]
    found = by_name(marks, recording.seconds)
    return replace(recording, markers=cache(lambda: found | recording.markers()))
