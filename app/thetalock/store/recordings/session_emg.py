"""What a session recorded from an EMG device of its own, as a recording."""

from pathlib import Path

from thetalock.model.arrays import Samples
from thetalock.model.stream import muscle_montage
from thetalock.store.recordings.recording import Recording
from thetalock.store.session_file.kept_open import opened


def open_emg(path: Path) -> Recording | None:
    """None if the session's rig had no `[emg]`."""
    with opened(path) as session:
        if not (emg := session.emg):
            return None
        rail_uv = tuple(session.arrays("emg/").get("rail_uv", ()))

    def read(start: int, stop: int) -> Samples:
        with opened(path, for_samples=True) as session:
            return session.emg_uv(start, stop)

    montage = muscle_montage(emg.channels)
    return Recording(path, montage, emg.rate_hz, emg.samples, read, rail_uv=rail_uv)
