"""What a recording made elsewhere needs: its muscles, its markers and its table's columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thetalock.analysis.data.dataset import Dataset
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.recordings.any_format import Recording
from thetalock.store.tables import TextTable

Muscles = str | Sequence[str] | None  # "APB,FDI", or a list
LONGEST_PAIR_S = 0.26  # LICI is tested up to 250 ms
_TEXTS, _NUMBERS = ("when", "arm"), ("tms_percent", "percent_of_threshold", "after_min")
HEADINGS = (*_TEXTS, *_NUMBERS)
_DELAYED = re.compile(r"(.+?) *([+-]) *(\d+(?:\.\d+)?) *ms", re.IGNORECASE)
_WHENS = ("", "before", "intervention", "after")


def given_muscles(protocol: Protocol, muscles: Muscles) -> Protocol:
    return protocol.model_copy(update={"analysis": _with_muscles(protocol.analysis, muscles)})


def use_muscles(datasets: Sequence[Dataset], muscles: Muscles) -> None:
    """In place of those that their protocols name."""
    for data in datasets if muscles is not None else ():
        data.settings = _with_muscles(data.settings, muscles)
        montage = data.eeg.montage.with_muscles(data.settings.motor.muscles)
        data.eeg = replace(data.eeg, montage=montage)
        if len(datasets) == 1:  # among several, one that lacks them is named and left out
            data.emg.montage.indices(data.settings.motor.muscles, "--muscles")


def muscles_of(protocol: Protocol) -> tuple[str, ...]:
    return protocol.analysis.motor.over(protocol.motor).muscles


def is_marker(name: str, wanted: str) -> bool:
    """`S1` is `Stimulus/S  1`. Several are parted by commas."""
    keys = {"".join(each.split()).casefold() for each in wanted.split(",")}
    return any("".join(form.split()).casefold() in keys for form in (name, name.split("/")[-1]))


def onsets_of(recording: Recording, wanted: str) -> Floats:
    markers = recording.markers().items()
    chosen = [at for name, at in markers if is_marker(name, wanted)]
    if not chosen:  # a port's upper lines rest high where nothing is wired to them
        low_bytes = ((str(int(name) & 0xFF), at) for name, at in markers if name.isdecimal())
        chosen = [at for name, at in low_bytes if is_marker(name, wanted)]
    return np.sort(np.concatenate([np.zeros(0), *chosen]))


def delays_s(recording: Recording, marker: str | None) -> dict[str, float]:
    """Each name in `marker`, and how much later its pulses come, as in `sweep+100ms`."""
    found = {}
    for name in filter(None, map(str.strip, (marker or "").split(","))):
        if (parts := _DELAYED.fullmatch(name)) and not len(onsets_of(recording, name)):
            found[parts[1]] = float(parts[2] + parts[3]) / 1e3
        else:
            found[name] = 0.0
    return found


def delayed(recording: Recording, later_s: dict[str, float]) -> Recording:
    if not any(later_s.values()):
        return recording
    markers = {
        name: at_s + next((s for wanted, s in later_s.items() if is_marker(name, wanted)), 0.0)
        for name, at_s in recording.markers().items()
    }
    return replace(recording, markers=markers.copy)


def motor_columns(table: TextTable) -> dict[str, object]:
    """Those of a table of trials that place a stimulus in a motor design."""
    columns: dict[str, object] = {
        name: table.numbers(name, required=False) for name in _NUMBERS if name in table.headings
    }
    texts = {n: [t.lower() for t in table.texts(n)] for n in _TEXTS if n in table.headings}
    for row, when in zip(table.rows, texts.get("when", ()), strict=False):
        if when not in _WHENS:
            raise table.fault(
                row, f"has '{when:.40}' as its when. Give before, intervention or after."
            )
    return columns | texts


def _with_muscles(settings: AnalysisSettings, muscles: Muscles) -> AnalysisSettings:
    if muscles is None:
        return settings
    parts = muscles.replace(";", ",").split(",") if isinstance(muscles, str) else muscles
    if not (names := {canonical(name): name.strip() for name in parts if name.strip()}):
        raise InputError("--muscles names no channel. Give the EMG channels, as in APB,FDI.")
    motor = settings.motor.model_copy(update={"muscles": tuple(names.values())})
    return settings.model_copy(update={"motor": motor})
