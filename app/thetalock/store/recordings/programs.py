"""Which acquisition program a file comes from, by its suffix or by what it holds."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from thetalock.model.cap_words import listed
from thetalock.model.errors import InputError, ThetaLockError
from thetalock.store.recordings import biopac, ced, labchart, limits, matlab, neurone, plain_table
from thetalock.store.recordings.brainsight import read_brainsight
from thetalock.store.recordings.eeglab import from_eeglab
from thetalock.store.recordings.fieldtrip import from_fieldtrip
from thetalock.store.recordings.recording import Recording
from thetalock.store.text import decode

Reader = Callable[[Path], Recording]
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
_START_BYTES = 65_536
_BRAINSIGHT = re.compile(r"Created by: *Brainsight|# *Sample Name\b", re.IGNORECASE)
# What a file is, and another way to get its samples.
_SIGNAL = "a CED Signal recording", "export it from Signal as MATLAB"
_SPIKE2 = "a CED Spike2 recording", "export it from Spike2 as MATLAB"
_BIOPAC = "a Biopac AcqKnowledge recording", "save it in AcqKnowledge as MATLAB or EDF"
_LABCHART = "a LabChart export", "export it from LabChart as MATLAB or text, with its block header"
_NEURONE = "a NeurOne session", "export it from NeurOne as BrainVision or EDF"
_BY_SUFFIX: dict[str, tuple[Reader, tuple[str, str]]] = {
    ".cfs": (ced.read_cfs, _SIGNAL),
    ".smr": (ced.read_smr, _SPIKE2),
    ".acq": (biopac.read_acq, _BIOPAC),
    ".adibin": (labchart.read_adibin, _LABCHART),
    ".ses": (neurone.read_neurone, _NEURONE),
}


def program_reader(path: Path) -> Reader | None:
    suffix = path.suffix.lower()
    if found := _BY_SUFFIX.get(".ses" if neurone.session_of(path) else suffix):
        return partial(_read_as, *found)
    if suffix == ".bin" and _start(path).startswith(b"CFWB"):
        return partial(_read_as, *_BY_SUFFIX[".adibin"])
    if suffix not in _TEXT_SUFFIXES:
        return None
    if labchart.BLOCK_START.search(text := _text_start(path)):
        return partial(_read_as, labchart.read_labchart_text, _LABCHART)
    return read_brainsight if _BRAINSIGHT.search(text) else plain_table.read_plain_table


def holds_samples(path: Path) -> bool:
    """For a NeurOne session's folder, and for text that is no table of trials or of results."""
    if path.is_dir():
        return neurone.session_of(path) == path
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        return False
    if _BRAINSIGHT.search(text := _text_start(path)):
        return "EMG Data" in text
    return bool(labchart.BLOCK_START.search(text)) or plain_table.has_time_column(text)


def read_matlab(path: Path) -> Recording:
    limits.check_loadable(path, path.stat().st_size)
    limits.check_loadable(path, matlab.unpacked_bytes(path))
    content = {k: v for k, v in matlab.load_matlab(path).items() if not k.startswith("__")}

    def having(*fields: str) -> dict[str, Any]:
        every = {**content, "": content}.items()
        return {k: v for k, v in every if isinstance(v, dict) and v.keys() >= set(fields)}

    if len(found := having("trial", "label")) > 1:
        raise InputError(
            f"{path.name} holds {len(found)} FieldTrip data structures ({listed(found)}). "
            "Save just one, as ft_preprocessing returns it."
        )
    if found:
        return from_fieldtrip(path, content, *found.values())
    if isinstance(content.get("EEG"), dict):
        return from_eeglab(path, content["EEG"])
    if found := having("values", "chaninfo"):
        with _named(path, *_SIGNAL):
            return ced.from_signal(path, list(found.values()))
    if found := having("title", "length"):
        with _named(path, *_SPIKE2):
            return ced.from_spike2(path, found)
    if "" in having("data", "isi"):
        with _named(path, *_BIOPAC):
            return biopac.from_acqknowledge(path, content)
    if "" in having("data", "datastart"):
        with _named(path, *_LABCHART):
            return labchart.from_labchart(path, content)
    raise InputError(
        f"The variables of {path.name} ({listed(content)}) are not those of FieldTrip, EEGLAB, "
        "Signal, Spike2, AcqKnowledge or LabChart's standard export. Export it from one of these, "
        "or save the samples as CSV beside a column of times."
    )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def _text_start(path: Path) -> str:
    return "\n".join(decode(_start(path)).splitlines())


def _read_as(reader: Reader, words: tuple[str, str], path: Path) -> Recording:
    with _named(path, *words):
        return reader(path)


@contextmanager
def _named(path: Path, what: str, way: str) -> Iterator[None]:
    try:
        yield
    except ThetaLockError:
        raise
    except Exception as error:  # readers raise nearly anything on a damaged file
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        raise InputError(
            f"{path.name} is {what}, but cannot be read: {cause}. Copy it again, or {way}."
        ) from None
