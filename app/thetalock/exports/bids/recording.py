"""One device's samples, with their sidecar, channels and electrodes."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from thetalock.analysis.data.mains import mains_hz
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.to_mne import channel_kinds
from thetalock.exports.bdf import bdf_labels, bdf_samples, write_bdf
from thetalock.exports.bids import files
from thetalock.exports.bids.files import UNKNOWN, RunName, Sidecar
from thetalock.exports.brainvision import write_brainvision
from thetalock.exports.electrodes import MeasuredCap
from thetalock.model.cap.kinds import EEG, EMG
from thetalock.model.keys.paths import is_file_name
from thetalock.model.motor.muscles import MAXIMUM
from thetalock.plan.levels import is_found, setting_dose
from thetalock.store.record.impedances import impedances

_COUNTED = ("EEG", "EOG", "ECG", "EMG", "Misc", "Trigger")
_IMPEDANCES: dict[str, str | tuple[str, str]] = {
    "impedance": ("As last read in the visit.", "kOhm"),
    "impedance_below": ("Where it was not read singly, what it was found to be below.", "kOhm"),
}
_FRAME = (
    "x runs through the ears to the right, y through the nasion, and z up. The points are only "
    "turned and moved into this frame: neither scaled nor fitted to a head."
)


def datatype_of(visit: StoredVisit) -> str:
    return EEG if visit.eeg.montage.scalp.any() else EMG


def write_recording(
    visit: StoredVisit,
    name: RunName,
    stem: Path,
    cap: MeasuredCap | None,
    own: Sidecar,
    report: Callable[[float], None],
) -> Path:
    """`stem` is its path up to the suffix, and `own` goes into its sidecar."""
    eeg, datatype, kinds = visit.eeg, datatype_of(visit), channel_kinds(visit)
    read = impedances(visit.chain.record)
    kohm = {channel: each.kohm for channel, each in read.items() if not each.is_bound}
    sidecar = {
        "TaskName": name.task,
        "TaskDescription": visit.protocol.description or visit.protocol.name,
        "Manufacturer": UNKNOWN,
        "PowerLineFrequency": mains_hz(visit) or UNKNOWN,
        "SamplingFrequency": eeg.rate_hz,
        "SoftwareFilters": UNKNOWN,
        "HardwareFilters": UNKNOWN,
        "RecordingType": "continuous" if len(visit.chain.parts) == 1 else "discontinuous",
        "ThetaLockArm": visit.attributes["arm"] or UNKNOWN,
        "ThetaLockThresholds": _thresholds(visit),
    }
    channels = pd.DataFrame({"name": eeg.montage.names, "type": [kind.upper() for kind in kinds]})
    channels = channels.assign(units="µV", low_cutoff=np.nan, high_cutoff=np.nan, description="")
    channels = channels.assign(
        sampling_frequency=eeg.rate_hz,
        status=np.where(channels["name"].isin(visit.bad_channels), "bad", "good"),
        status_description="",
    )
    if read.keys() & set(eeg.montage.names):
        bounds = {channel: each.kohm for channel, each in read.items() if each.is_bound}
        channels["impedance"] = channels["name"].map(kohm)
        channels["impedance_below"] = channels["name"].map(bounds)
        files.write_json(Path(f"{stem}_channels.json"), files.described(_IMPEDANCES))
    if datatype == EMG:
        channels = channels.assign(description=channels["name"], name=bdf_labels(eeg.montage.names))
    more = _of_eeg(visit, kinds) if datatype == EEG else _of_emg(visit, kinds)
    files.write_json(Path(f"{stem}_{datatype}.json"), sidecar | more | own)
    files.write_tsv(Path(f"{stem}_channels.tsv"), channels)
    if datatype == EMG:
        return write_bdf(eeg, Path(f"{stem}_emg.bdf"), report)
    if cap:
        _write_electrodes(cap, kohm, name, stem)
    return write_brainvision(visit, Path(f"{stem}_eeg.vhdr"), report)


def _of_eeg(visit: StoredVisit, kinds: list[str]) -> Sidecar:
    cap = visit.eeg.montage
    origins = {channel.place_from for channel in cap.channels} - {""}
    schemes = {"the lab's own" if is_file_name(origin) else origin for origin in origins}
    return {
        "RecordingDuration": (visit.eeg.samples - 1) / visit.eeg.rate_hz,
        "EEGReference": cap.reference or cap.stated_reference or UNKNOWN,
        "EEGGround": UNKNOWN,
        "EEGPlacementScheme": ", ".join(sorted(schemes)) or UNKNOWN,
        **{f"{kind}ChannelCount": kinds.count(kind.lower()) for kind in _COUNTED},
    }


def _of_emg(visit: StoredVisit, kinds: list[str]) -> Sidecar:
    return {
        "RecordingDuration": bdf_samples(visit.eeg) / visit.eeg.rate_hz,
        "EMGReference": UNKNOWN,
        "EMGPlacementScheme": "Other",
        "EMGPlacementSchemeDescription": "Not recorded. A channel is named after its muscle.",
        "EMGChannelCount": kinds.count(EMG),
    }


def _thresholds(visit: StoredVisit) -> Sidecar:
    """Each with every value that it had, in their order."""
    changes, found = visit.changes, {}
    own = changes["name"].map(is_found).astype(bool) | (changes["name"] == MAXIMUM)
    for setting, values in changes[own & (changes["value"] > 0)].groupby("name")["value"]:
        name, unit = setting.partition(".")[2], setting_dose(setting).unit
        if setting == MAXIMUM:
            name, unit = "maximal_contraction_uv", "uV"
        found[name] = {"Values": values[values.diff() != 0].tolist(), "Units": unit}
    return found


def _write_electrodes(cap: MeasuredCap, kohm: dict[str, float], name: RunName, stem: Path) -> None:
    table = pd.DataFrame(np.round(list(cap.electrodes_m.values()), 6), columns=["x", "y", "z"])
    table.insert(0, "name", list(cap.electrodes_m))
    if kohm:
        table["impedance"] = table["name"].map(kohm)
    files.write_tsv(Path(f"{stem}_space-CapTrak_electrodes.tsv"), table)
    landmarks = dict(zip(("NAS", "LPA", "RPA"), cap.fiducials_m.round(6).tolist(), strict=True))
    system = {
        "EEGCoordinateSystem": "CapTrak",
        "EEGCoordinateUnits": "m",
        "EEGCoordinateSystemDescription": f"{cap.origin} {_FRAME}",
        "AnatomicalLandmarkCoordinates": landmarks,
        "AnatomicalLandmarkCoordinateSystem": "CapTrak",
        "AnatomicalLandmarkCoordinateUnits": "m",
    }
    files.write_json(stem.with_name(f"{name.of_task}_space-CapTrak_coordsystem.json"), system)
