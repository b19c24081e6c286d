"""What a motor recording made elsewhere needs: its muscles, and trials from its markers alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.named_channels import trigger_hint
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats
from thetalock.model.cap_words import listed
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.recordings.any_format import Recording
from thetalock.store.tables import TextTable

Muscles = str | Sequence[str] | None  # "APB,FDI", or a list
_TEXTS, _NUMBERS = ("when", "arm"), ("tms_percent", "percent_of_threshold", "after_min")
HEADINGS = (*_TEXTS, *_NUMBERS)
_WHENS = ("", "before", "intervention", "after")
_ONE_STIMULUS_S = 0.12  # markers closer than this are the pulses of a pair or a burst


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


def trials_at_markers(recording: Recording, marker: str | None) -> tuple[pd.DataFrame, str]:
    """Each marker is a condition of that name. With a sentence on which they are."""
    markers = recording.markers()
    has = listed((f"'{name}' {len(at)} times" for name, at in markers.items()), 20)
    if not marker and len(markers) != 1:
        raise InputError(
            f"{recording.path.name} has {has or 'no markers'}.{trigger_hint(recording)} Name "
            "the pulse's marker or channel with --marker, or give the pulses' onset_s in a table "
            "with --trials."
        )
    names = dict.fromkeys(filter(None, map(str.strip, marker.split(","))) if marker else markers)
    found = {name: onsets_of(recording, name) if marker else markers[name] for name in names}
    if (lacking := [name for name, at in found.items() if not len(at)]) or not found:
        raise InputError(
            f"{recording.path.name} has no marker '{lacking[0] if lacking else marker}'. "
            f"It has {has or 'none'}.{trigger_hint(recording)} Name the pulse's with --marker."
        )
    trials = pd.concat(pd.DataFrame({"condition": n, "onset_s": at}) for n, at in found.items())
    trials = trials.sort_values("onset_s", kind="stable", ignore_index=True)
    said = f"The pulses are at {listed(f'{n!r} ({len(at)} times)' for n, at in found.items())}."
    starts = ~(trials["onset_s"].diff() < _ONE_STIMULUS_S)
    ends_s = trials.groupby(starts.cumsum())["onset_s"].transform("max")
    trials = trials.assign(marked_lead_s=ends_s - trials["onset_s"])[starts]
    if several := int((trials["marked_lead_s"] > 0).sum()):
        said += f" {several} stimuli have several markers, and their MEP is timed from the last."
    trials = trials.assign(site="", rating=np.nan, stimulated=True, used=True)
    return trials.reset_index(drop=True), said


def electrical_leads_s(protocol: Protocol, conditions: pd.Series) -> pd.Series:
    """The check of the markers needs them: the artifact comes only with the TMS pulse."""
    leads_s = {
        name.lower(): protocol.stimulus(condition).summary.electrical_lead_s
        for name, condition in protocol.conditions.items()
    }
    return conditions.str.lower().map(leads_s).astype(float).fillna(0.0)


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
