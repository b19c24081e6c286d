"""FIF, which MNE writes block by block."""

from pathlib import Path

import mne

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.exports.electrodes import MeasuredCap
from thetalock.exports.pulses import marks


def write_fif(visit: StoredVisit, path: Path, cap: MeasuredCap | None) -> list[Path]:
    """Over 2 GB it takes several files."""
    raw, table = visit.raw(), marks(visit)
    with mne.use_log_level("error"):
        raw.set_annotations(
            mne.Annotations(table["onset_s"], table["duration_s"], table["name"].tolist())
        )
        raw.set_montage(None)  # FIF would store a template's places as digitised points
        if cap:
            montage = mne.channels.make_dig_montage(
                cap.electrodes_m, *cap.fiducials_m, coord_frame="head"
            )
            raw.set_montage(montage, on_missing="ignore")
            raw.info["description"] = cap.origin
        return list(raw.save(path, overwrite=True))
