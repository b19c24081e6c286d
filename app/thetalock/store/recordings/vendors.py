"""Makers' own formats, told apart by their first bytes and companion files, and read by MNE."""

import contextlib
import ctypes
import functools
import locale
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np

from thetalock.model.arrays import Samples
from thetalock.model.errors import InputError
from thetalock.store.recordings import limits, reader_parts
from thetalock.store.recordings.neuroscan import read_neuroscan
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.through_mne import from_raw, open_raw

Reader = Callable[[Path], Recording]
_NIHON = (b"EEG-1100", b"EEG-1200", b"EEG-2100", b"QI-403A", b"DAE-2100")
_NIHON_COMPANIONS = (".21e", ".pnt", ".log")
_OWN_LOCALE = 1  # _ENABLE_PER_THREAD_LOCALE, so that other threads keep theirs
_NEUROSCAN = b"Version 3."
_CURRY = (".dap", ".rs3", ".cef", ".ceo", ".cdt", ".dpa", ".dpo")
_CURRY_HEADERS = {".dat": (".dap",), ".cdt": (".cdt.dpa", ".cdt.dpo")}
_UNREAD = {
    ".trc": "a Micromed recording",
    ".e": "a Nicolet recording",
    ".erd": "a Natus recording",
    ".poly5": "a TMSi recording",
    ".easy": "a Neuroelectrics text file",
    ".smrx": "a CED Spike2 recording in 64 bits",
    ".adicht": "a LabChart recording",
    ".adidat": "a LabChart recording",
    ".bsproj": "a Brainsight project",
    ".xlsx": "an Excel workbook",
    ".xls": "an Excel workbook",
}
_WAYS = {
    ".smrx": "Export it from Spike2 as a 32-bit .smr file, or as MATLAB.",
    **dict.fromkeys((".adicht", ".adidat"), "Export it from LabChart as MATLAB or as text."),
    ".bsproj": "Export its samples from Brainsight as text, with their EMG.",
    **dict.fromkeys((".xlsx", ".xls"), "Save the sheet with the samples as CSV."),
}


def vendor_reader(path: Path) -> Reader | None:
    suffix, start = path.suffix.lower(), _start(path)
    if what := _UNREAD.get(suffix):
        way = _WAYS.get(suffix, "Export it as EDF.")
        raise InputError(f"{path.name} is {what}, which cannot be read. {way}")
    if start.startswith(_NIHON) or suffix == ".21e":
        return _read_nihon
    if start.startswith(_NEUROSCAN) and suffix in (".eeg", ".avg"):
        raise InputError(f"{path.name} holds Neuroscan epochs. Give the continuous .cnt file.")
    if suffix == ".cnt":
        if start.startswith((b"RIFF", b"RF64")):
            return _read_ant
        if start.startswith(_NEUROSCAN):
            return read_neuroscan
        raise InputError(
            f"{path.name} begins neither as ANT's .cnt does nor as Neuroscan's. "
            "Copy it again, or export it as EDF or BrainVision."
        )
    curry_data = suffix == ".dat" and any(
        reader_parts.beside(path, path.stem + end) for end in (".dap", ".rs3")
    )
    if suffix in _CURRY or curry_data:
        return _read_curry
    if suffix in (".mff", ".raw"):
        return _read_egi
    if suffix == ".dat" and start.startswith((b"BCI2000V", b"HeaderLen")):
        return lambda path: from_raw(path, mne.io.read_raw_bci2k(path, verbose="error"))
    return None


def is_nihon(path: Path) -> bool:
    return path.suffix.lower() == ".eeg" and _start(path).startswith(_NIHON)


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(16)


def _opened(path: Path, maker: str, reader: Any) -> Any:
    try:
        return open_raw(reader, path)
    except Exception as error:  # readers raise nearly anything on a damaged file
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path.name} is in {maker} format, but is damaged or of a kind that cannot be read "
            f"({cause}). Copy it again with its companion files, or export it as EDF."
        ) from None


@contextlib.contextmanager
def utf8_paths() -> Iterator[None]:
    """ANT's library hands UTF-8 to `fopen`, which on Windows would miss a path with an umlaut."""
    with contextlib.ExitStack() as undo:
        if sys.platform == "win32":
            per_thread = ctypes.cdll.ucrtbase._configthreadlocale
            undo.callback(per_thread, per_thread(_OWN_LOCALE))
            undo.callback(locale.setlocale, locale.LC_CTYPE, locale.setlocale(locale.LC_CTYPE))
            locale.setlocale(locale.LC_CTYPE, ".UTF8")
        yield


def _read_ant(path: Path) -> Recording:
    import antio

    with path.open("rb") as file:
        start = file.read(12)
    promised = int.from_bytes(start[4:] if start.startswith(b"RF64") else start[4:8], "little")
    if promised > path.stat().st_size:  # ANT's library would read past the end
        raise InputError(
            f"{path.name} is in ANT Neuro's format, and is cut off before its index. "
            "Copy it again from the original."
        )
    with utf8_paths():
        raw = _opened(path, "ANT Neuro's", mne.io.read_raw_ant)
        recording = from_raw(path, raw, typed=False, all_volts=True)
        references = antio.parser.read_info(antio.read_cnt(path))[2]
    montage = reader_parts.referenced(recording.montage, references)
    return replace(_read_within(utf8_paths, recording), montage=montage)


def _read_curry(path: Path) -> Recording:
    stem = path.stem.removesuffix(".cdt").removesuffix(".CDT")
    found = (reader_parts.beside(path, stem + suffix) for suffix in (".cdt", ".dat"))
    if not (data := next(filter(None, found), None)):
        raise InputError(
            f"{path.name} belongs to a Curry recording whose samples, {stem}.cdt or {stem}.dat, "
            "are missing. Put them in the same folder."
        )
    headers = [stem + suffix for suffix in _CURRY_HEADERS[data.suffix.lower()]]
    if not any(reader_parts.beside(path, name) for name in headers):
        raise InputError(
            f"{data.name} cannot be read without its Curry header, {headers[0]}. "
            "Put that in the same folder."
        )
    limits.check_loadable(data, data.stat().st_size)
    raw = _opened(data, "Curry's", mne.io.read_raw_curry)
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"{path.name} holds Curry epochs. Give the continuous recording.")
    return from_raw(path, raw, all_volts=True)


def _read_nihon(path: Path) -> Recording:
    data = path
    if path.suffix.lower() in _NIHON_COMPANIONS:
        if not (found := reader_parts.beside(path, f"{path.stem}.eeg")):
            raise InputError(f"{path.name} is a Nihon Kohden companion file. Give the .EEG file.")
        data = found
    # MNE's types go by single letters here, so that FZ, CZ and PZ would be no EEG.
    raw = _opened(data, "Nihon Kohden's", mne.io.read_raw_nihon)
    recording = from_raw(path, raw, typed=False, all_volts=True)
    blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
    seams = np.cumsum([block["n_samples"] for block in blocks])[:-1].tolist()

    def read(start: int, stop: int) -> Samples:  # MNE fails on a stretch that crosses a seam
        cuts = [start, *(seam for seam in seams if start < seam < stop), stop]
        return np.concatenate([recording.read(*part) for part in pairwise(cuts)])

    lacks = {".21E": "the amplifier's standard channel names are used", ".LOG": "it has no events"}
    notes = [
        f"{data.stem}{suffix} is missing, so {effect}."
        for suffix, effect in lacks.items()
        if not data.with_suffix(suffix).exists()
    ]
    notes += (*recording.notes, *reader_parts.seams_notes(len(seams)))
    steps_uv = 1e6 * np.ravel(raw._raw_extras[0]["cal"] * raw._raw_extras[0]["gains"])
    rail_uv = tuple((reader_parts.TOP_OF_16_BITS * steps_uv).tolist())
    return replace(recording, read=read, notes=tuple(notes), rail_uv=rail_uv)


def _read_egi(path: Path) -> Recording:
    # At each reading, mffpy prints that continuous EEG has no categories. That is not our output.
    quiet = functools.partial(contextlib.redirect_stdout, None)
    with quiet():
        raw = _opened(path, "EGI's", mne.io.read_raw_egi)
    # Where a simple binary file states its step in µV, MNE 1.13 gives that as volts.
    in_microvolts = path.is_file() and not np.isclose(raw.info["chs"][0]["cal"], 1e-6, atol=0)
    # Its event channels repeat the annotations.
    recording = from_raw(path, raw, lambda lines: [], 1.0 if in_microvolts else 1e6)
    return _read_within(quiet, recording)


def _read_within(
    context: Callable[[], contextlib.AbstractContextManager[object]], recording: Recording
) -> Recording:
    """For libraries that open the file anew at each reading."""

    def read(start: int, stop: int) -> Samples:
        with context():
            return recording.read(start, stop)

    return replace(recording, read=read)
