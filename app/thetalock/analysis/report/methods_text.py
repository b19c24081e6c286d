"""A methods section, filled in from what the files say was really used."""

from collections.abc import Sequence
from importlib import metadata

from thetalock import __version__
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report.findings import Section, counted
from thetalock.analysis.report.procedure import describe, range_text
from thetalock.analysis.report.sample import Sample

_NOT_LISTED = (
    *("gates.", "bad.", "calibration.", "setup", "filter.recipe", "left_s.", "trigger"),
    *("coil.", "max_age_ms"),
)


def methods_section(sample: Sample, made: dict[str, list[Section]]) -> Section:
    """`made` has the sections of each analysis that gave a result."""
    section, datasets = Section("Methods"), sample.with_data or sample.datasets
    first = datasets[0]
    visits = [data for data in datasets if isinstance(data, StoredVisit)]
    section.blocks.append(" ".join([_recording(datasets), *(describe(visits) if visits else [])]))
    section.blocks += [text for each in made.values() for part in each for text in part.methods]
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("mne", "scipy", "numpy"))
    section.blocks.append(
        f"The analysis used ThetaLock {__version__} ({libraries}) with seed {first.settings.seed}."
    )
    results = [
        {"session": visit.label, "setting": row.name, "value": row.value, "note": row.text}
        for visit in sample.visits
        for row in visit.changes.drop_duplicates("name", keep="last").itertuples()
        if not row.name.startswith(_NOT_LISTED + (("dial.", "mode.") if visit.blinded else ()))
    ]
    section.table("settings", "Thresholds and other values found during each visit.", results)
    return section


def _recording(datasets: Sequence[Dataset]) -> str:
    counts = [int(data.eeg.montage.scalp.sum()) for data in datasets]
    rate = f"at {range_text(data.eeg.rate_hz for data in datasets)} Hz"
    subjects = counted(len({data.subject for data in datasets}), "subject")
    emg_hz = [data.emg.rate_hz for data in datasets if data.second_stream]
    if not max(counts):
        text = f"Signals were recorded {rate} in {subjects}, without EEG."
    else:
        text = f"EEG was recorded from {range_text(counts)} channels {rate} in {subjects}."
    if emg_hz:
        text += f" EMG was recorded by a second device at {range_text(emg_hz)} Hz."
    if datasets[0].simulated:
        text += " This was a rehearsal: the signals were simulated or replayed."
    return text
