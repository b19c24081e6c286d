"""EEG-BIDS. MNE-BIDS lays the data set out, and the EEG and events are streamed into it."""

import hashlib
import json
import re
import tempfile
import unicodedata
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np
import pandas as pd

from thetalock import __version__
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.to_mne import annotations, channel_kinds, event_name
from thetalock.analysis.data.visit_tables import KEY
from thetalock.exports.brainvision import write_brainvision
from thetalock.model.cap.kinds import EEG, EMG
from thetalock.model.events import FREE_TASK
from thetalock.model.gates import GATES
from thetalock.store.text import as_text_cell

_PHASE = "Degrees; 0 is the positive peak and 180 the trough."
_COLUMNS = {
    "sample": "The onset as a sample, counted from 0.",
    "block": "A main block's number, or the kind of stage.",
    "trial": "The trial's number in its block.",
    "task": "The task of the trial.",
    "variant": "The variant of the task.",
    "condition": "The protocol's condition; 'hidden' while the session is blinded.",
    "site": "The site of stimulation.",
    "status": "What became of the request: fired, marked, partial, dropped, expired, cancelled.",
    "reason": "Why there was no stimulus.",
    "target_deg": f"The phase aimed at. {_PHASE}",
    "estimated_phase_deg": f"The phase that the loop predicted for the stimulus. {_PHASE}",
    "hindsight_phase_deg": f"The phase by a zero-phase filter, where unspoilt. {_PHASE}",
    "gate_state": "'open', or what held pulses back, at the stimulus or at its window's end.",
    **{gate.key: f"{gate.label} gate: its value ({gate.unit})." for gate in GATES},
    **{f"{gate.key}_limit": f"{gate.label} gate: its threshold ({gate.unit})." for gate in GATES},
    "answer": "The subject's answer.",
    "correct": "1 for a right answer, 0 for a wrong or missing one.",
    "rating": "The phosphene rating, from 0 to 100.",
    "response_time": "Seconds from the probe's flip to the press.",
    "used": "1 for what the analysis counts: not practice, a test, cut short or repeated later.",
}


def write_bids(
    visit: StoredVisit, root: Path, report: Callable[[float], None], acquisition: str | None = None
) -> Path:
    """`acquisition` tells a second device's recording from the EEG of the same run."""
    target, cap = _free_path(visit, root).update(acquisition=acquisition), visit.eeg.montage
    new = not (root / "dataset_description.json").exists()
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        # Given the whole recording, MNE-BIDS would copy it: twice the time and the disk.
        start = write_brainvision(visit, Path(folder) / "start.vhdr", lambda share: None, 2)
        raw = mne.io.read_raw_brainvision(start).set_annotations(None)
        kinds = channel_kinds(visit)
        # MNE-BIDS writes BrainVision only with an EEG channel, so one stands in for a moment.
        posed = [EEG, *kinds[1:]] if acquisition else kinds
        raw.set_channel_types(dict(zip(raw.ch_names, posed, strict=True)))
        raw.info["bads"] = [name for name in visit.bad_channels if name in raw.ch_names]
        raw.info["line_freq"] = visit.settings.mains_hz
        target = mne_bids.write_raw_bids(raw, target, overwrite=True)
        if new:
            mne_bids.make_dataset_description(
                path=root,
                name=visit.protocol.name,
                generated_by=[{"Name": "ThetaLock", "Version": __version__}],
                overwrite=True,
            )
    placements = {channel.place_from for channel in cap.channels} - {""}
    sidecar = target.copy().update(extension=".json").fpath
    _write_json(
        sidecar,
        json.loads(sidecar.read_text(encoding="utf-8-sig"))
        | (_without_eeg(target, kinds) if acquisition else {})
        | {
            "RecordingDuration": (visit.eeg.samples - 1) / visit.eeg.rate_hz,
            "RecordingType": "continuous" if len(visit.chain.parts) == 1 else "discontinuous",
            "TaskDescription": visit.protocol.description or visit.protocol.name,
            "EEGReference": cap.reference or cap.stated_reference or "n/a",
            "EEGPlacementScheme": ", ".join(sorted(placements)) or "n/a",
            "Manufacturer": "n/a",  # MNE-BIDS guesses it from the file format
            "ThetaLockArm": visit.attributes["arm"] or "n/a",
            "ThetaLockSession": _identity(visit),
        },
    )
    events = target.copy().update(suffix="events", extension=".tsv").fpath
    _events(visit).to_csv(
        events, sep="\t", na_rep="n/a", index=False, float_format="%.12g", lineterminator="\n"
    )
    described = {name: {"Description": text} for name, text in _COLUMNS.items()}
    del described["response_time"]  # BIDS defines it
    _write_json(events.with_suffix(".json"), described)
    return write_brainvision(visit, target.fpath, report)


def _without_eeg(target: Any, kinds: list[str]) -> dict[str, int]:
    """Puts the first channel right in the table of channels, and returns the true counts."""
    path = target.copy().update(suffix="channels", extension=".tsv").fpath
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, encoding="utf-8-sig")
    table.loc[0, ["type", "description"]] = kinds[0].upper(), "n/a"
    table.to_csv(path, sep="\t", index=False, lineterminator="\n")
    return {f"{kind.upper()}ChannelCount": kinds.count(kind) for kind in (EEG, EMG)}


def _events(visit: StoredVisit) -> pd.DataFrame:
    """Each trial at its stimulus, or at its start if it had none; then all other events."""
    trials = visit.trials[visit.trials["task"] != FREE_TASK]  # whose events are their stimuli
    trials = trials.rename(columns={"response_time_s": "response_time"})
    stimuli = visit.stimuli.dropna(subset="sample")
    stimuli = stimuli.assign(trial_type=[event_name(row) for row in stimuli.itertuples()])
    trials = trials.join(stimuli.set_index(KEY)["trial_type"], KEY)
    trials["trial_type"] = [
        name if isinstance(name, str) else f"no-stimulus/{condition}".rstrip("/")
        for name, condition in zip(trials["trial_type"], trials["condition"], strict=True)
    ]
    trials["onset_s"] = trials["onset_s"].fillna(trials["start_s"])
    free = stimuli[~stimuli.set_index(KEY).index.isin(trials.set_index(KEY).index)]
    marks = annotations(visit, visit.chain).rename(columns={"name": "trial_type"})
    marks = marks[~marks["trial_type"].isin(stimuli["trial_type"])]
    names = ["onset_s", "duration_s", "trial_type", *_COLUMNS]
    records = [row for part in (trials, free, marks) for row in part.to_dict("records")]
    events = pd.DataFrame(records, columns=names).astype({"used": float, "onset_s": float})
    events["sample"] = (events["onset_s"] * visit.eeg.rate_hz).round()
    events = events[events["sample"].between(0, visit.eeg.samples - 1)]
    events = events.assign(
        onset_s=events["sample"] / visit.eeg.rate_hz, duration_s=events["duration_s"].fillna(0)
    )
    events = events.rename(columns={"onset_s": "onset", "duration_s": "duration"})
    return events.sort_values("onset", kind="stable").map(_cell)


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return as_text_cell(" ".join(cell.replace('"', "'").split())) or np.nan
    return cell if np.isfinite(cell) else np.nan


def _free_path(visit: StoredVisit, root: Path) -> Any:
    """Exporting a session again replaces its own run, and never another's."""
    path = mne_bids.BIDSPath(
        subject=_label(visit.subject),
        session=f"{int(visit.attributes['visit']):02d}",
        task=_label(visit.protocol.name.title()),
        datatype="eeg",
        suffix="eeg",
        root=root,
    )
    for run in count(1):
        sidecar = path.copy().update(run=run, extension=".json").fpath
        if not sidecar.exists() or _identity(visit) in sidecar.read_text("utf-8", "replace"):
            break
    return path.update(run=run)


def _identity(visit: StoredVisit) -> str:
    return _checksum(f"{visit.subject} {visit.attributes['started']}")[:16]


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _label(text: str) -> str:
    """Letters and digits. An ID that loses other letters gets a checksum, so that none merge."""
    plain = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))
    return plain if plain and text.isascii() else plain + _checksum(text)[:6]


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
