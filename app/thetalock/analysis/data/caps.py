"""Completes each data set's cap, and turns the analyses' 10-5 names into its own electrodes."""

from dataclasses import replace
from pathlib import Path

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.positions import places
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.head.cap_places import placed
from thetalock.head.recorded_cap import with_cap
from thetalock.model.analysis_settings import TEN_FIVE_MONTAGE, AnalysisSettings
from thetalock.model.cap.naming import TEN_FIVE
from thetalock.model.cap_words import describe, doubts, listed, readings
from thetalock.model.channels import canonical
from thetalock.model.keys.paths import is_file_name
from thetalock.store.recordings.any_format import open_recording


def with_whole_cap(data: Dataset, reference: str | None, montage: str, folder: Path) -> Dataset:
    """`montage` is a name in MNE, or a file relative to `folder`."""
    cap, notes = data.eeg.montage, list(data.notes)
    muscles = data.settings.motor.over(data.protocol.motor).muscles
    # Channels with odd names beside a muscle are a cap after all, if a montage places them.
    if not (cap.scalp.any() or isinstance(data, StoredVisit) or montage == TEN_FIVE_MONTAGE):
        cap = open_recording(data.paths[0]).montage.with_muscles(muscles)
    if muscles and not cap.scalp.any():  # EMG alone
        return data
    cap.require_common_reference()
    by_names = cap.naming.system == TEN_FIVE and not is_file_name(montage)
    given = None if by_names or montage == TEN_FIVE_MONTAGE else montage
    given = given and given.replace("{subject}", data.subject)
    if isinstance(data, StoredVisit):
        cap = placed(cap, given, folder)
        if reference and canonical(reference) != canonical(cap.reference):
            notes.append("--reference is not used: a session has the reference that its rig named.")
    else:
        recording = replace(open_recording(data.paths[0]), montage=cap)
        cap = with_cap(recording, reference, given, folder).montage
    understood = [*data.understood, *describe(cap)]
    eeg = replace(data.eeg, montage=cap)
    return replace(data, eeg=eeg, notes=notes + doubts(cap), understood=understood)


def cap_tag(data: Dataset) -> str:
    """Equal for caps whose labels mean the same places, so that they may be pooled."""
    cap = data.eeg.montage
    return "10-5" if cap.naming.system == TEN_FIVE else cap.naming.layout or cap.naming.system


def left_out(data: Dataset) -> list[str]:
    """A warning if cleaning will pass over scalp channels."""
    cap, known = data.eeg.montage, places(data)
    names = [
        name
        for n, (name, key) in enumerate(zip(cap.names, cap.keys, strict=True))
        if cap.scalp[n] and (key not in known or cap.keys.index(key) != n)
    ]
    if not names:
        return []
    return [
        f"The analysis leaves out {len(names)} of {cap.scalp.sum()} EEG channels, which have no "
        f"place in the montage or appear twice: {listed(names)}."
    ]


def on_this_cap(
    data: Dataset, keys: dict[str, tuple[str, ...]]
) -> tuple[AnalysisSettings, list[str]]:
    """Its settings with the cap's own labels in place of 10-5 names, and how they were found."""
    cap, settings, said = data.eeg.montage, data.settings, []
    for analysis, own_keys in keys.items():
        table, changes = getattr(settings, analysis), dict[str, object]()
        for key in own_keys:
            one = isinstance(value := getattr(table, key), str)
            names = [value] if one else list(value)
            said += readings(cap, names, f"{analysis}.{key}")
            if cap.are_places(names):
                found = [cap.stand_ins.get(canonical(name)) for name in names]
            else:
                found = [cap.index(name, key) if name in cap else None for name in names]
            own = tuple(dict.fromkeys(cap.electrodes[n] for n in found if n is not None))
            lacking = [name for name, n in zip(names, found, strict=True) if n is None]
            if own and lacking:
                said.append(f"{analysis}.{key} goes without {listed(lacking)}: the cap has none.")
            if cap.are_places(names) and not own:  # the cap's own F3 must not pass for that place
                own = tuple(name for name in names if not cap.has_channel(name))
            if own and cap.naming.system != TEN_FIVE:
                changes[key] = own[0] if one else own
        settings = settings.model_copy(update={analysis: table.model_copy(update=changes)})
    return settings, said
