"""A recording with its cap fully described: the reference as a channel, and places."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from thetalock.head.cap_places import placed
from thetalock.model.cap import naming
from thetalock.model.cap.ten_five import canonical
from thetalock.model.errors import InputError
from thetalock.model.signal import with_zeros
from thetalock.store.recordings.recording import Recording


def with_cap(
    recording: Recording,
    reference: str | None = None,
    montage: str | None = None,
    folder: Path = Path(),
) -> Recording:
    """`reference` is absent from the recording or flat. `montage` is as `placed` takes it."""
    cap = recording.montage
    if reference := reference or cap.reference or _evident_reference(recording):
        cap = cap.with_reference(reference)
    recorded = (cap.is_reference & cap.scalp)[: len(recording.montage)]
    if recorded.any() and not recording.is_flat(int(recorded.argmax())):
        raise InputError(
            f"{cap.reference} carries a signal in {recording.path.name}, so it is not the "
            "reference. Name the electrode that is absent or all zeros, or none."
        )
    cap = placed(cap, montage, folder, recording.digitised)
    if len(cap) == len(recording.montage):
        return replace(recording, montage=cap)
    return replace(recording, montage=cap, read=lambda *rows: with_zeros(recording.read(*rows)))


def _evident_reference(recording: Recording) -> str:
    """A flat channel that the recording itself calls its reference."""
    cap = recording.montage
    called = {canonical(cap.stated_reference), *naming.VERTEX}
    if cap.naming.system == naming.NUMBERED and cap.naming.layout:
        called |= {"CZ", "E33", "E65", "E129", "E257"} & {cap.keys[np.flatnonzero(cap.scalp)[-1]]}
    found = (n for n, key in enumerate(cap.keys) if key in called and cap.scalp[n])
    return next((cap.electrodes[n] for n in found if recording.is_flat(n)), "")
