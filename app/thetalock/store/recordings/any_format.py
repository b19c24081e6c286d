"""Opens any recording. docs/files.md says which formats are read, and how."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from thetalock.model.arrays import Samples
from thetalock.model.errors import InputError, ThetaLockError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.bids_sidecars import with_sidecars
from thetalock.store.recordings.recording import Markers, Recording

__all__ = ["RECORDING_SUFFIXES", "Recording", "is_recording", "open_recording", "release_memory"]

# Of recordings made elsewhere: one suffix for each, where it has several files.
RECORDING_SUFFIXES = (
    *(".vhdr", ".edf", ".bdf", ".fif", ".set", ".xdf", ".mat", ".nxe"),
    *(".cnt", ".gdf", ".cdt", ".dap", ".mff", ".raw"),
    *(".cfs", ".smr", ".acq", ".adibin"),
)

_OPEN_FORMATS = (".vhdr", ".vmrk", ".edf", ".bdf", ".fif", ".set", ".fdt", ".xdf", ".mat", ".nxe")

# Of the recordings that must be loaded whole, only the last one used stays in memory.
_loaded: dict[tuple[Path, int, int], Recording] = {}


def open_recording(path: Path | str) -> Recording:
    path = Path(path)
    with _reading(path):
        try:
            path.stat()
        except (FileNotFoundError, NotADirectoryError):  # which is also how a lost drive looks
            raise InputError(f"The recording {path} does not exist. Check the path.") from None
    if path.suffix.lower() in (".h5", ".hdf5"):
        return _open_session(path)
    where = path.absolute()
    return _guarded(path, lambda: _open_outside(where), _open_outside(path))


def _guarded(path: Path, load: Callable[[], Recording], recording: Recording) -> Recording:
    """Names the file in its errors, and holds on to nothing that was loaded whole."""
    kept = None if recording.in_memory else recording
    channels, samples = len(recording.montage), recording.samples

    def read(start: int, stop: int) -> Samples:
        if start >= (stop := min(stop, samples)):
            return np.empty((0, channels), np.float32)
        with _reading(path):
            return (kept or load()).read(start, stop)

    def markers() -> Markers:
        with _reading(path):
            return (kept or load()).markers()

    def load_stream(number: int) -> Recording:
        return load().streams[number].recording

    streams = tuple(
        replace(stream, recording=_guarded(path, partial(load_stream, n), stream.recording))
        for n, stream in enumerate(recording.streams)
    )
    return replace(recording, path=path, read=read, markers=markers, streams=streams)


def is_recording(path: Path) -> bool:
    """Made elsewhere; and of its several files, the one that stands for it."""
    if path.suffix.lower() == ".eeg":  # BrainVision's samples, unless it is Nihon Kohden's
        from thetalock.store.recordings.vendors import is_nihon

        return is_nihon(path)
    from thetalock.store.recordings.programs import holds_samples

    return path.suffix.lower() in RECORDING_SUFFIXES or holds_samples(path)


def release_memory() -> None:
    """A recording that was loaded whole will be loaded again if it is read once more."""
    _loaded.clear()


def _open_session(path: Path) -> Recording:
    from thetalock.store.session_file.kept_open import opened

    with opened(path) as session:
        montage, rate_hz, samples = session.montage, session.rate_hz, session.samples
        notes = (reader_parts.cut_off_note(samples, None, rate_hz),) if session.cut_off else ()
        rail_uv = tuple(session.arrays("amplifier/").get("rail_uv", ()))

    def read(start: int, stop: int) -> Samples:
        with opened(path, for_samples=True) as session:
            return session.eeg_uv(start, stop)

    return Recording(path, montage, rate_hz, samples, read, notes=notes, rail_uv=rail_uv)


def _open_outside(path: Path) -> Recording:
    with _reading(path):
        status = path.stat()
        key = (path.absolute(), status.st_size, status.st_mtime_ns)
        if recording := _loaded.get(key):
            return recording
        if path.is_file() and not status.st_size:
            raise InputError(f"{path.name} is empty. Copy it again from the original.")
        limits.check_streamable(path)
        recording = with_sidecars(_reader(path)(path.absolute()))
    if not recording.samples:
        raise InputError(f"{path.name} holds no samples. Copy it again from the original.")
    limits.check_shape(path, len(recording.montage), recording.rate_hz, recording.samples)
    if recording.in_memory:
        release_memory()
        _loaded[key] = recording
    return recording


def _reader(path: Path) -> Callable[[Path], Recording]:
    """Each is imported when it is needed, since their libraries are slow to load."""
    suffix = Path(path.name.lower().replace(".fif.gz", ".fif")).suffix
    has_header = suffix in (".eeg", ".dat") and reader_parts.beside(path, f"{path.stem}.vhdr")
    if suffix not in _OPEN_FORMATS and not has_header:
        from thetalock.store.recordings.programs import program_reader

        if own := program_reader(path):
            return own
        if path.is_dir() and not suffix:  # some makers' recordings are folders
            raise InputError(f"{path} is a folder. Give one recording in it.")
        from thetalock.store.recordings.vendors import vendor_reader

        if own := vendor_reader(path):
            return own
    match suffix:
        case ".vhdr" | ".vmrk" | ".eeg" | ".dat":
            from thetalock.store.recordings.brainvision import read_brainvision as reader
        case ".edf" | ".bdf":
            from thetalock.store.recordings.edf import read_edf as reader
        case ".set" | ".fdt":
            from thetalock.store.recordings.eeglab import read_eeglab as reader
        case ".mat":
            from thetalock.store.recordings.programs import read_matlab as reader
        case ".xdf":
            from thetalock.store.recordings.xdf import read_xdf as reader
        case ".fif":
            from thetalock.store.recordings.through_mne import read_fif as reader
        case ".nxe":
            from thetalock.store.recordings.through_mne import read_nexstim as reader
        case _:
            from thetalock.store.recordings.through_mne import read_other as reader
    return reader


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ThetaLockError:
        raise
    except Exception as error:  # readers raise nearly anything on a damaged file
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as a recording: {cause.rstrip('.')}. "
            "Check that it is whole, or export it as EDF, BrainVision or FIF."
        ) from None
